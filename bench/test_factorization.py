"""Times the sparse LDLᵀ against SuperLU on the same matrices: ``pytest bench/test_factorization.py``.

Each matrix is [I Aᵀ; A −δ] for the smoothed KKT system of a bilevel problem. ``splu`` orders the matrix
on every call, so it is also timed on a matrix that is already in its best order, with diagonal pivots.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
import pytest
import scipy.sparse as sp
from pytest_benchmark.fixture import BenchmarkFixture
from scipy.sparse.linalg import splu

from fbactr_probes import SparseProbe

SYMMETRIC = {"diag_pivot_thresh": 0, "options": {"SymmetricMode": True}}


def complementarity_partials(count: int) -> tuple[sp.sparray, sp.sparray]:
    """The two derivatives of Fischer–Burmeister rows at ε = 0.01, half of them near each branch."""
    gap = np.random.default_rng(0).normal(size=count)
    first = (np.sqrt(gap**2 + 0.02) + gap) / 2
    second = first - gap
    return sp.diags_array(-second / (first + second)), sp.diags_array(-first / (first + second))


def obstacle(size: int = 10_000) -> sp.sparray:
    stiffness = sp.diags_array([-1.0, 3, -1], offsets=[-1, 0, 1], shape=(size, size))
    identity = sp.eye_array(size)
    return sp.block_array([[-identity, stiffness, -identity], [None, *complementarity_partials(size)]])


def tolls(side: int = 5) -> sp.sparray:
    """Tolls, flows by origin, their multipliers, potentials and link flows, on a grid."""
    path = sp.diags_array([1.0, -1], offsets=[0, -1], shape=(side, side - 1))
    one_way = sp.hstack([sp.kron(path, sp.eye_array(side), "csr"), sp.kron(sp.eye_array(side), path, "csr")])
    nodes, links = side**2, 2 * one_way.shape[1]
    conservation = sp.kron(sp.eye_array(nodes), sp.hstack([one_way, -one_way]), "csr")
    total = sp.kron(np.ones((1, nodes)), sp.eye_array(links), "csr")
    return sp.block_array([
        [total.T, None, -sp.eye_array(nodes * links), conservation.T, total.T],
        [None, *complementarity_partials(nodes * links), None, None],
        [None, conservation, None, None, None],
        [None, total, None, None, -sp.eye_array(links)],
    ])  # fmt: skip


def dense_data(size: int = 100) -> sp.sparray:
    """Residuals of a dense regression, each an unknown with its defining equation."""
    return sp.hstack([np.random.default_rng(0).normal(size=(8 * size, size)), -sp.eye_array(8 * size)])


class System:
    def __init__(self, jacobian: sp.sparray) -> None:
        rows, size = jacobian.shape
        self.equations = sp.csr_array(sp.diags_array(jacobian.power(2).sum(axis=1) ** -0.5) @ jacobian)
        self.hessian, self.gradient = sp.eye_array(size), np.sin(np.arange(size))
        blocks = [[self.hessian, self.equations.T], [self.equations, -1e-12 * sp.eye_array(rows)]]
        self.augmented = sp.block_array(blocks, format="csc")
        self.probe = self.analyse()
        self.probe.factor(range(rows))

    def analyse(self) -> SparseProbe:
        return SparseProbe(self.equations, self.hessian)

    def order_and_factorise(self) -> Any:
        return splu(self.augmented, "MMD_AT_PLUS_A", **SYMMETRIC)


@pytest.fixture(scope="module", params=[obstacle, tolls, dense_data])
def system(request: pytest.FixtureRequest) -> System:
    return System(request.param())


@pytest.fixture
def run(benchmark: BenchmarkFixture, request: pytest.FixtureRequest) -> Callable[[Callable[[], Any]], Any]:
    benchmark.group = request.node.callspec.id
    return lambda function: benchmark.pedantic(function, rounds=7)


def test_fbactr_analysis(run: Callable[..., Any], system: System) -> None:
    run(system.analyse)


def test_fbactr_factorization(run: Callable[..., Any], system: System) -> None:
    assert run(system.probe.refactor)


def test_fbactr_iteration(run: Callable[..., Any], system: System) -> None:
    residual = system.equations @ system.gradient
    run(lambda: system.probe.iterate(residual, system.gradient, 1e6))


def test_splu_default(run: Callable[..., Any], system: System) -> None:
    factor = run(lambda: splu(system.augmented))
    rhs = np.concatenate([system.gradient, np.zeros(system.equations.shape[0])])
    projected = factor.solve(rhs)[: len(system.gradient)]
    np.testing.assert_allclose(system.probe.project(system.gradient)[0], projected, atol=1e-5)


def test_splu_minimum_degree(run: Callable[..., Any], system: System) -> None:
    run(system.order_and_factorise)


def test_splu_already_ordered(run: Callable[..., Any], system: System) -> None:
    order = np.argsort(system.order_and_factorise().perm_c)
    ordered = sp.csc_array(system.augmented[order][:, order])
    run(lambda: splu(ordered, "NATURAL", **SYMMETRIC))
