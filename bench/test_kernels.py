"""Times each step kernel beside its NumPy or SciPy equivalent: ``pytest bench/test_kernels.py``.

A call through the probe adds some tenths of a microsecond, so ``iteration`` and ``factor`` repeat inside
compiled code instead, and the times in their groups are for ``REPEATS`` runs.
"""

from collections.abc import Callable

import numpy as np
import pytest
import scipy.linalg
from numpy.typing import NDArray
from pytest_benchmark.fixture import BenchmarkFixture

from fbactr._core.linalg import DenseNullSpace
from fbactr_probes import Probe

Array = NDArray[np.float64]
REPEATS = 20
RADIUS = 1e3


class System:
    """A dense convex subproblem, with the kernels as they would be written in NumPy and SciPy."""

    def __init__(self, size: int, rows: int) -> None:
        random = np.random.default_rng(0)
        root = random.normal(size=(size, size))
        self.equations, self.hessian = random.normal(size=(rows, size)), root @ root.T + np.eye(size)
        self.residual, self.gradient = random.normal(size=rows), random.normal(size=size)
        self.probe = Probe(DenseNullSpace(size, rows), self.equations, self.hessian)
        self.factor()

    def factor(self) -> None:
        rows = len(self.equations)
        q, r, self.pivots = scipy.linalg.qr(self.equations.T, pivoting=True, check_finite=False)
        self.normals, self.basis, self.triangle = q[:, :rows], q[:, rows:], r[:rows]

    def least_norm(self) -> Array:
        ordered = self.residual[self.pivots]
        return -self.normals @ scipy.linalg.solve_triangular(self.triangle, ordered, "T", check_finite=False)

    def project(self) -> tuple[Array, Array]:
        along, multipliers = self.normals.T @ self.gradient, np.empty_like(self.residual)
        multipliers[self.pivots] = -scipy.linalg.solve_triangular(self.triangle, along, check_finite=False)
        return self.gradient - self.normals @ along, multipliers

    def newton(self) -> Array:
        factors = scipy.linalg.cho_factor(self.basis.T @ self.hessian @ self.basis, check_finite=False)
        return -self.basis @ scipy.linalg.cho_solve(factors, self.basis.T @ self.gradient, check_finite=False)

    def normal_cauchy(self) -> Array:
        gradient = self.equations.T @ self.residual
        image, square = self.equations @ gradient, gradient @ gradient
        return -min(square / (image @ image), RADIUS / square**0.5) * gradient

    def tangential_cauchy(self) -> Array:
        gradient, square = self.gradient, self.gradient @ self.gradient
        return -min(square / (gradient @ self.hessian @ gradient), RADIUS / square**0.5) * gradient

    def repeat(self, only_factor: bool) -> None:
        for _ in range(REPEATS):
            self.factor()
            if not only_factor:
                self.project()
                self.basis @ (self.basis.T @ self.gradient)
                self.least_norm()
                self.newton()


KERNELS: dict[str, tuple[Callable[[System], object], Callable[[System], object]]] = {
    "iteration": (
        lambda s: s.probe.iterate(s.residual, s.gradient, RADIUS, REPEATS),
        lambda s: s.repeat(False),
    ),
    "factor": (
        lambda s: s.probe.iterate(s.residual, s.gradient, RADIUS, REPEATS, True),
        lambda s: s.repeat(True),
    ),
    "least_norm": (lambda s: s.probe.least_norm(s.residual), System.least_norm),
    "project": (lambda s: s.probe.project(s.gradient), System.project),
    "newton": (lambda s: s.probe.newton(s.gradient, RADIUS), System.newton),
    "normal_cauchy": (lambda s: s.probe.normal_cauchy(s.residual, RADIUS), System.normal_cauchy),
    "tangential_cauchy": (lambda s: s.probe.tangential_cauchy(s.gradient, RADIUS), System.tangential_cauchy),
}


@pytest.mark.benchmark(max_time=0.1)
@pytest.mark.parametrize("library", ["fbactr", "scipy"])
@pytest.mark.parametrize(("size", "rows"), [(5, 3), (15, 10), (200, 100)])
@pytest.mark.parametrize("kernel", KERNELS)
def test_kernel(benchmark: BenchmarkFixture, kernel: str, size: int, rows: int, library: str) -> None:
    benchmark.group = f"{kernel}, {size} unknowns, {rows} equations"
    benchmark(KERNELS[kernel][library == "scipy"], System(size, rows))
