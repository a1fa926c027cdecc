"""Tune a lasso by cross-validation. Each fold's fit is a follower, written with its 1-norm."""

import numpy as np

import fbactr as fb

random = np.random.default_rng(0)
features = random.normal(size=(60, 12))
targets = features[:, :3] @ [2, -1, 0.5] + random.normal(size=60)
folds = [np.arange(60) % 3 == k for k in range(3)]


def misfit(rows, weights):
    return np.mean((features[rows] @ weights - targets[rows]) ** 2)


log_penalty = fb.Variable(name="log_penalty", bounds=(-6, 1))
fits, error = [], 0
for k, held_out in enumerate(folds):
    weights = fb.Variable(12, name=f"weights{k}")
    loss = misfit(~held_out, weights) / 2 + np.exp(log_penalty) * np.linalg.norm(weights, 1)
    fits.append(fb.Level(weights, minimize=loss))
    error += misfit(held_out, weights) / len(folds)

result = fb.solve(fb.Problem(fb.Level(log_penalty, minimize=error), fits))
print(result)


# The slow way, as a check: fit by proximal gradient steps, for a row of penalties at once.
def errors_by_grid(log_penalties):
    total = 0
    for held_out in folds:
        X, y = features[~held_out], targets[~held_out]
        step, fitted = len(y) / np.linalg.norm(X, 2) ** 2, np.zeros((len(log_penalties), 12))
        for _ in range(1000):
            fitted -= step * (fitted @ X.T - y) @ X / len(y)
            fitted = np.sign(fitted) * np.maximum(abs(fitted) - step * np.exp(log_penalties)[:, None], 0)
        total += np.array([misfit(held_out, each) for each in fitted]) / len(folds)
    return total


at_result, *on_grid = errors_by_grid(np.append(result[log_penalty], np.linspace(-6, 1, 141)))
assert result.success
assert result.certificate.proved
np.testing.assert_allclose(result.fun, at_result, rtol=1e-7)
assert result.fun <= min(on_grid)
