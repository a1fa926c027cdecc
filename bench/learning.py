"""Hyperparameters tuned on real-sized data, beside the implicit gradient that a specialist would derive.

Each rival solves the lower level by a warm-started Newton method, takes the hypergradient by one more solve
with the same factors, and gives both to L-BFGS-B. The quicker of one BLAS thread and all of them counts.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy import linalg, optimize, sparse, special
from threadpoolctl import threadpool_limits

import fbactr as fb
from bench.measure import Answer, Measurement, in_new_process
from bench.report import duration, figure, table

LOG_PENALTY, LOG_WEIGHT, ROUNDING = (-9.0, 3.0), (-7.0, 0.0), 0.02
CAP_SECONDS, RUNS = 120, 3


def samples(shape: tuple[int, int], labelled: bool) -> list[np.ndarray]:
    """Return training rows, their targets, validation rows and theirs. A third of the features matter."""
    random, (rows, features) = np.random.default_rng(0), shape
    data = random.normal(size=shape)
    data[:, 1:] += 0.4 * data[:, :-1]
    signal = data[:, ::3] @ random.normal(size=(features + 2) // 3) / np.sqrt(features / 3)
    targets = signal + 0.8 * random.normal(size=rows)
    targets, half = np.sign(targets) if labelled else targets, rows // 2
    return [data[:half], targets[:half], data[half:], targets[half:]]


def picture(side: int) -> list[np.ndarray]:
    """Return a square image of overlapping rectangles, and a noisy copy."""
    random, clean = np.random.default_rng(0), np.zeros((side, side))
    for _ in range(10):
        (top, bottom), (left, right) = np.sort(random.integers(side, size=(2, 2)))
        clean[top:bottom, left:right] += random.uniform(-0.5, 0.5)
    return [clean, clean + 0.1 * random.normal(size=clean.shape)]


def squared_error(rows, targets, weights):
    return np.mean((rows @ weights - targets) ** 2)


def logistic_loss(rows, labels, weights):
    return np.mean(np.logaddexp(0, -labels * (rows @ weights)))


def penalised_fit(loss: Callable, rows, targets, held_rows, held_targets) -> fb.Problem:
    """Choose a ridge penalty for each feature by the loss on held-out rows."""
    log_penalty, weights = fb.Variable(rows.shape[1], bounds=LOG_PENALTY), fb.Variable(rows.shape[1])
    fit = fb.Level(weights, minimize=loss(rows, targets, weights) + np.exp(log_penalty) @ weights**2)
    return fb.Problem(fb.Level(log_penalty, minimize=loss(held_rows, held_targets, weights)), fit)


def denoising(clean, noisy) -> fb.Problem:
    """Choose the weight of a smoothed total variation by the restored image's error."""
    log_weight, image = fb.Variable(bounds=LOG_WEIGHT), fb.Variable(clean.shape)
    down, across = image[1:, :-1] - image[:-1, :-1], image[:-1, 1:] - image[:-1, :-1]
    variation = np.sqrt(down**2 + across**2 + ROUNDING**2).sum()
    restore = fb.Level(image, minimize=np.sum((image - noisy) ** 2) / 2 + np.exp(log_weight) * variation)
    return fb.Problem(fb.Level(log_weight, minimize=np.sum((image - clean) ** 2)), restore)


def quasi_newton(evaluate: Callable, count: int, bounds: tuple[float, float]) -> float:
    """Return the least value that L-BFGS-B finds from the centre of a box."""
    start, options = np.full(count, np.mean(bounds)), {"ftol": 1e-7, "gtol": 0}
    return optimize.minimize(evaluate, start, jac=True, bounds=[bounds] * count, options=options).fun


def ridge_by_hand(rows, targets, held_rows, held_targets) -> float:
    """Work with the two Gram matrices alone."""
    gram, moment = rows.T @ rows / len(rows), targets @ rows / len(rows)
    held_gram, held_moment = (
        held_rows.T @ held_rows / len(held_rows),
        held_targets @ held_rows / len(held_rows),
    )

    def evaluate(log_penalty):
        factor = linalg.cho_factor(gram + np.diag(np.exp(log_penalty)), check_finite=False)
        weights = linalg.cho_solve(factor, moment, check_finite=False)
        pull = held_gram @ weights - held_moment
        adjoint = linalg.cho_solve(factor, 2 * pull, check_finite=False)
        return weights @ (pull - held_moment) + np.mean(held_targets**2), -np.exp(
            log_penalty
        ) * weights * adjoint

    return quasi_newton(evaluate, rows.shape[1], LOG_PENALTY)


def logistic_by_hand(rows, labels, held_rows, held_labels) -> float:
    """Take whole Newton steps from the last fit."""
    signed, held = rows * labels[:, None], held_rows * held_labels[:, None]
    weights = np.zeros(rows.shape[1])

    def evaluate(log_penalty):
        curvature, decrement = 2 * np.exp(log_penalty), np.inf
        while decrement > 1e-8:
            wrong = special.expit(-(signed @ weights))
            scaled = signed * np.sqrt(wrong * (1 - wrong) / len(signed))[:, None]
            factor = linalg.cho_factor(scaled.T @ scaled + np.diag(curvature), check_finite=False)
            gradient = curvature * weights - wrong @ signed / len(signed)
            step = linalg.cho_solve(factor, gradient, check_finite=False)
            decrement = gradient @ step
            weights[:] -= step / (1 + np.sqrt(decrement) * (decrement > 0.01))
        margins = held @ weights
        adjoint = linalg.cho_solve(factor, special.expit(-margins) @ held / len(held), check_finite=False)
        return np.logaddexp(0, -margins).mean(), curvature * weights * adjoint

    return quasi_newton(evaluate, rows.shape[1], LOG_PENALTY)


def denoising_by_hand(clean, noisy) -> float:
    """Use the primal-dual Newton method of Chan, Golub and Mulet, with a banded Cholesky factor."""
    side, size = len(clean), clean.size
    first, step = sparse.eye(side - 1, side), sparse.eye(side - 1, side, k=1) - sparse.eye(side - 1, side)
    down, across = sparse.kron(step, first, "csr"), sparse.kron(first, step, "csr")
    image, duals, scale = noisy.flatten(), np.zeros((2, down.shape[0])), np.sum((noisy - clean) ** 2)

    def evaluate(log_weight):
        weight, largest = np.exp(log_weight[0]), np.inf
        while largest > 1e-4:
            slopes = np.array([down @ image, across @ image])
            root = np.sqrt(np.sum(slopes**2, axis=0) + ROUNDING**2)
            unit = slopes / root
            own, mixed = (1 - duals * unit) / root, -np.sum(duals * unit[::-1], axis=0) / (2 * root)
            first_row = sparse.diags(own[0]) @ down + sparse.diags(mixed) @ across
            second_row = sparse.diags(mixed) @ down + sparse.diags(own[1]) @ across
            hessian = sparse.eye(size) + weight * (down.T @ first_row + across.T @ second_row)
            band = np.zeros((side + 1, size), order="F")
            for offset in (0, 1, side - 1, side):
                band[offset, : size - offset] = hessian.diagonal(-offset)
            factor = linalg.cholesky_banded(band, overwrite_ab=True, lower=True, check_finite=False), True
            gradient = image - noisy.ravel() + weight * (unit[0] @ down + unit[1] @ across)
            move = -linalg.cho_solve_banded(factor, gradient, check_finite=False)
            duals[:] = unit + np.array([first_row @ move, second_row @ move])
            duals[:] /= np.maximum(1, np.hypot(*duals))
            image[:] += move
            largest = abs(move).max()
        error = image - clean.ravel()
        adjoint = linalg.cho_solve_banded(factor, 2 * error, check_finite=False)
        return error @ error / scale, np.array([adjoint @ (image - noisy.ravel()) / scale])

    return scale * quasi_newton(evaluate, 1, LOG_WEIGHT)


@dataclass(frozen=True)
class Family:
    """How to make the data of a size, and from the data the model and the rival's value."""

    data: Callable
    model: Callable[..., fb.Problem]
    rival: Callable[..., float]
    sizes: tuple  # one to warm up on, and two whose data are ten times apart


_TABLES = (400, 20), (4_000, 100), (20_000, 200)
FAMILIES = {
    "ridge": Family(
        partial(samples, labelled=False), partial(penalised_fit, squared_error), ridge_by_hand, _TABLES
    ),
    "logistic": Family(
        partial(samples, labelled=True), partial(penalised_fit, logistic_loss), logistic_by_hand, _TABLES
    ),
    "denoising": Family(picture, denoising, denoising_by_hand, (24, 50, 158)),
}
_data: list[np.ndarray] = []  # of the measured process, made before its clock starts


def with_fbactr(family: str) -> Answer:
    result = fb.solve(FAMILIES[family].model(*_data))
    return Answer(result.success and result.certificate.proved, result.fun, np.zeros(0))


def by_hand(threads: int | None, family: str) -> Answer:
    with threadpool_limits(threads):
        return Answer(True, FAMILIES[family].rival(*_data), np.zeros(0))


def prepare(solver: Callable[[str], Answer], family: str, size) -> None:
    """Warm a solver up, and make the data."""
    _data[:] = FAMILIES[family].data(FAMILIES[family].sizes[0])
    solver(family)
    _data[:] = FAMILIES[family].data(size)


def measure(solvers: list[Callable[[str], Answer]], family: str, size) -> Measurement:
    """Return the quickest of several runs of each solver."""
    runs = [
        in_new_process(partial(prepare, solver, family, size), partial(solver, family), CAP_SECONDS)
        for solver in solvers * RUNS
    ]
    return min(runs, key=lambda run: run.seconds)


def run() -> str:
    """Time each model from stating it to its certified answer."""
    rows = []
    for name, family in FAMILIES.items():
        for size in family.sizes[1:]:
            own = measure([with_fbactr], name, size)
            rival = measure([partial(by_hand, 1), partial(by_hand, None)], name, size)
            cells = [f"{name}, {' × '.join(f'{n:,}' for n in np.broadcast_to(size, 2))}"]
            for each in (own, rival):
                memory = f"{each.peak_bytes / 2**20:.0f} MB" if each.peak_bytes else ""
                cells += [
                    duration(each.seconds),
                    memory,
                    "failed" if each.value is None else f"{each.value:.6g}",
                ]
            rows.append([*cells, figure(rival.seconds / own.seconds)])
    return table(
        ["model", "fbactr's time", "memory", "value", "rival's time", "memory", "value", "ratio"], rows
    )
