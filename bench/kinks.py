"""What it costs to write a 1-norm as it is, beside writing its epigraph form by hand."""

from functools import partial

import numpy as np

import fbactr as fb
from bench.measure import best_time
from bench.report import duration, figure, table


def follower(variable: fb.Variable, misfit, weight, entries, epigraph: bool) -> fb.Level:
    """Minimise the misfit plus a weight times the 1-norm of some entries."""
    if not epigraph:
        return fb.Level(variable, minimize=misfit + weight * abs(entries).sum())
    magnitudes = fb.Variable(entries.shape)
    rows = [entries <= magnitudes, -entries <= magnitudes]
    return fb.Level([variable, magnitudes], minimize=misfit + weight * magnitudes.sum(), subject_to=rows)


def lasso(size: int, epigraph: bool) -> fb.Problem:
    """Choose the penalty on `size` features by three-fold cross-validation."""
    random = np.random.default_rng(0)
    features = random.normal(size=(4 * size, size))
    targets = features[:, ::5].sum(axis=1) + 2 * random.normal(size=4 * size)
    log_penalty, fits, error = fb.Variable(bounds=(-6, 1)), [], 0
    for fold in range(3):
        weights, held_out = fb.Variable(size), np.arange(4 * size) % 3 == fold
        squares = (features @ weights - targets) ** 2
        fits.append(follower(weights, squares[~held_out].mean(), np.exp(log_penalty), weights, epigraph))
        error += squares[held_out].mean()
    return fb.Problem(fb.Level(log_penalty, minimize=error), fits)


def denoising(size: int, epigraph: bool) -> fb.Problem:
    """Choose the weight on total variation that best restores a staircase of `size` samples."""
    random = np.random.default_rng(0)
    clean = random.normal(size=10).repeat(size // 10)
    weight, signal = fb.Variable(bounds=(0.01, 10)), fb.Variable(size)
    misfit = np.sum((signal - clean - 0.4 * random.normal(size=size)) ** 2)
    leader = fb.Level(weight, minimize=np.sum((signal - clean) ** 2))
    return fb.Problem(leader, follower(signal, misfit, weight, np.diff(signal), epigraph))


UNITS = {lasso: "features", denoising: "samples"}


def _solve(model, size: int, epigraph: bool) -> fb.Result:
    return fb.solve(model(size, epigraph))


def run() -> str:
    """Time each model from building it to its answer."""
    rows = []
    for model, size in ((lasso, 20), (lasso, 50), (denoising, 200), (denoising, 1000)):
        solves = [partial(_solve, model, size, epigraph) for epigraph in (False, True)]
        results, (written, epigraph) = [solve() for solve in solves], map(best_time, solves)
        values = [f"{each.fun:.6g}" if each.certificate.proved else "unproved" for each in results]
        times = [duration(written), duration(epigraph), figure(epigraph / written)]
        rows.append([f"{model.__name__}, {size:,} {UNITS[model]}", *times, *values])
    times = ["time, as written", "time, epigraph", "ratio"]
    return table(["model", *times, "value, as written", "value, epigraph"], rows)
