"""Hyperparameter tuning: choose the penalty of a logistic regression by its validation loss."""

import numpy as np
from scipy import optimize

import fbactr as fb

random = np.random.default_rng(0)
features = random.normal(size=(240, 10))
labels = np.sign(features @ random.normal(size=10) + 2 * random.normal(size=240))
training, validation = np.split(labels[:, None] * features, [40])


# These two work on numbers and on variables alike.
def loss(samples, weights):
    return np.mean(np.logaddexp(0, -samples @ weights))


def training_loss(weights, log_penalty):
    return loss(training, weights) + np.exp(log_penalty) * np.sum(weights**2)


log_penalty = fb.Variable(name="log_penalty", bounds=(-8, 2))
weights = fb.Variable(10, name="weights")
problem = fb.Problem(
    leader=fb.Level(log_penalty, minimize=loss(validation, weights)),
    follower=fb.Level(weights, minimize=training_loss(weights, log_penalty)),
)
result = fb.solve(problem)
print(result)


# The slow way, as a check: train afresh for each penalty that a scalar search tries.
def validation_loss(value):
    return loss(validation, optimize.minimize(training_loss, np.zeros(10), (value,), tol=1e-8).x)


nested = optimize.minimize_scalar(validation_loss, bounds=(-8, 2))
assert result.success
np.testing.assert_allclose(result.fun, nested.fun, rtol=1e-6)
