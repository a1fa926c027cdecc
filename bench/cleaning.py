"""Data hyper-cleaning: weights for mislabelled samples, beside an implicit-gradient solver for this model."""

from functools import partial
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import linalg, optimize, special

import fbactr as fb
from bench.measure import best_time
from bench.report import duration, figure, table

SIZES = ((100, 10), (500, 20))  # training samples and features
HELD_OUT, MISLABELLED, RIDGE = 300, 0.3, 0.01
Array = NDArray[np.float64]


class Margins(NamedTuple):
    """A row for each sample, whose product with a classifier is positive if that agrees with its label."""

    training: Array
    validation: Array


def draw(samples: int, features: int) -> Margins:
    """Label Gaussian points by a noisy hyperplane, and flip some of the training labels."""
    random = np.random.default_rng(0)
    points = random.standard_normal((samples + HELD_OUT, features))
    scores = points @ random.standard_normal(features) / np.sqrt(features)
    labels = np.sign(scores + 0.3 * random.standard_normal(len(points)))
    labels[random.permutation(samples)[: int(MISLABELLED * samples)]] *= -1
    margins = labels[:, None] * points
    return Margins(margins[:samples], margins[samples:])


def with_fbactr(data: Margins) -> float:
    """Build the model and solve it with the default multistart. Return the validation loss, or NaN."""
    samples, features = data.training.shape
    weights, classifier = fb.Variable(samples, bounds=(0, 1)), fb.Variable(features)
    losses = np.logaddexp(0, -data.training @ classifier)
    problem = fb.Problem(
        leader=fb.Level(weights, minimize=np.logaddexp(0, -data.validation @ classifier).mean()),
        follower=fb.Level(
            classifier, minimize=weights @ losses / samples + RIDGE / 2 * np.sum(classifier**2)
        ),
    )
    result = fb.solve(problem)
    return result.fun if result.success else np.nan


def by_hand(data: Margins) -> float:
    """Run L-BFGS-B on the implicit gradient. Newton's method fits each classifier, from the one before."""
    samples, features = data.training.shape
    classifier = np.zeros(features)

    def loss_and_gradient(weights: Array) -> tuple[float, Array]:
        while True:
            errors = special.expit(-data.training @ classifier)
            hessian = (data.training.T * (weights * errors * (1 - errors) / samples)) @ data.training
            factor = linalg.cho_factor(hessian + RIDGE * np.eye(features), check_finite=False)
            descent = (weights * errors / samples) @ data.training - RIDGE * classifier
            step = linalg.cho_solve(factor, descent, check_finite=False)
            classifier[:] += step / max(1, np.linalg.norm(step))
            if np.linalg.norm(step) < 1e-7:
                break
        margins = data.validation @ classifier
        gradient = -special.expit(-margins) @ data.validation / HELD_OUT
        adjoint = linalg.cho_solve(factor, gradient, check_finite=False)
        return np.logaddexp(0, -margins).mean(), errors * (data.training @ adjoint) / samples

    start, options = np.full(samples, 0.5), {"ftol": 1e-11, "gtol": 1e-8}
    return optimize.minimize(
        loss_and_gradient, start, method="L-BFGS-B", jac=True, bounds=optimize.Bounds(0, 1), options=options
    ).fun


def run() -> str:
    """Time both from the data to the answer."""
    rows = []
    for size in SIZES:
        solvers = [partial(solver, draw(*size)) for solver in (with_fbactr, by_hand)]
        values, (own, peer) = [f"{solver():.6f}" for solver in solvers], map(best_time, solvers)
        rows.append(
            ["{} × {}".format(*size), values[0], duration(own), values[1], duration(peer), figure(peer / own)]
        )
    headings = ["samples × features", "fbactr's value", "its time", "peer's value", "its time", "ratio"]
    return table(headings, rows)
