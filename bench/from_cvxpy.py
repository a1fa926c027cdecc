"""What it costs to state a model in CVXPY, beside stating it directly."""

from functools import partial
from typing import Any

import numpy as np

import fbactr as fb
from bench.measure import best_time
from bench.report import duration, figure, table

ROWS, FEATURES = 2000, 200
PENALTIES = (0.1, 1000)


def data() -> list[Any]:
    """The features and the targets for training, and as many for validation."""
    random = np.random.default_rng(0)
    features = random.normal(size=(2, ROWS, FEATURES))
    targets = features[..., ::10].sum(axis=-1) + 4 * random.normal(size=(2, ROWS))
    return [features[0], targets[0], features[1], targets[1]]


def direct(model: str, X: Any, t: Any, held_X: Any, held_t: Any) -> fb.Result:
    """State the model in NumPy's terms, and solve it."""
    penalty, w = fb.Variable(bounds=PENALTIES), fb.Variable(FEATURES)
    if model == "lasso":
        fit, error = np.sum((X @ w - t) ** 2), np.sum((held_X @ w - held_t) ** 2)
    else:
        fit, error = (np.logaddexp(0, -np.sign(b) * (A @ w)).sum() for A, b in ((X, t), (held_X, held_t)))
    follower = fb.Level(w, minimize=fit + penalty * np.linalg.norm(w, 1))
    return fb.solve(fb.Problem(fb.Level(penalty, minimize=error), follower))


def through_cvxpy(model: str, X: Any, t: Any, held_X: Any, held_t: Any) -> fb.Result:
    """State the model as two CVXPY problems with a parameter, and solve it."""
    import cvxpy as cp

    penalty, w = cp.Parameter(nonneg=True), cp.Variable(FEATURES)
    if model == "lasso":
        fit, error = cp.sum_squares(X @ w - t), cp.sum_squares(held_X @ w - held_t)
    else:
        pairs = ((X, t), (held_X, held_t))
        fit, error = (cp.sum(cp.logistic(-cp.multiply(np.sign(b), A @ w))) for A, b in pairs)
    upper = cp.Problem(cp.Minimize(error), [penalty >= PENALTIES[0], penalty <= PENALTIES[1]])
    lower = cp.Problem(cp.Minimize(fit + penalty * cp.norm1(w)))
    return fb.solve(fb.from_cvxpy(upper, follower=lower, leader_variables=[penalty]))


def run() -> str:
    """Time each model from the data to its answer."""
    rows, arrays = [], data()
    for model in ("lasso", "sparse logistic regression"):
        solves = [partial(state, model, *arrays) for state in (through_cvxpy, direct)]
        values = [
            f"{each.fun:.7g}" if (each := solve()).certificate.proved else "unproved" for solve in solves
        ]
        read, stated = (best_time(solve, budget=1, runs=5) for solve in solves)
        rows.append([model, duration(read), duration(stated), figure(stated / read), *values])
    return table(["model", "time, CVXPY", "time, direct", "ratio", "value, CVXPY", "value, direct"], rows)
