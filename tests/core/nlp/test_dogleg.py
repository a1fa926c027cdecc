"""Tests the Cauchy steps and the doglegs against the paper's formulas and guarantees."""

from dataclasses import dataclass

import numpy as np
import pytest
from numpy.linalg import norm
from numpy.testing import assert_allclose
from numpy.typing import ArrayLike, NDArray
from scipy.linalg import null_space

from fbactr._core.linalg import Definiteness, DenseNullSpace
from fbactr_probes import Probe

Array = NDArray[np.float64]
RADII = [1e-6, 0.1, 0.5, 2.0, 10.0, 1e4]


@dataclass
class Subproblem:
    probe: Probe
    equations: Array
    residual: Array
    curvature: Array
    gradient: Array
    basis: Array

    def model(self, step: Array) -> float:
        return float(self.gradient @ step + step @ self.curvature @ step / 2)


@pytest.fixture(params=range(24))
def problem(request: pytest.FixtureRequest) -> Subproblem:
    """Convex, singular and indefinite in turn; every fourth has a dependent row."""
    seed = request.param
    random = np.random.default_rng(seed)
    size = int(random.integers(3, 40 if seed % 5 == 0 else 9))
    equations = random.normal(size=(random.integers(1, size), size))
    if seed % 4 == 0:
        equations = np.vstack([equations, equations.sum(axis=0)])
    root, penalised = random.normal(size=(size, size)), random.normal(size=(1, size))
    hessian = [root @ root.T, np.outer(root[0], root[0]), root + root.T][seed % 3]
    return Subproblem(
        probe=Probe(DenseNullSpace(size, len(equations)), equations, hessian, penalised, 2.0),
        equations=equations,
        residual=random.normal(size=len(equations)),
        curvature=hessian + 2 * penalised.T @ penalised,
        gradient=random.normal(size=size),
        basis=null_space(equations, rcond=1e-12),
    )


def unconstrained(hessian: ArrayLike) -> Probe:
    size = np.shape(hessian)[0]
    return Probe(DenseNullSpace(size, 0), np.zeros((0, size)), hessian)


def test_normal_cauchy_step_is_equation_21(problem: Subproblem) -> None:
    gradient = problem.equations.T @ problem.residual
    for radius in [*RADII, np.inf]:
        expected = -gradient * min(
            norm(gradient) ** 2 / norm(problem.equations @ gradient) ** 2, radius / norm(gradient)
        )
        step, length = problem.probe.normal_cauchy(problem.residual, radius)
        assert_allclose([*step, length], [*expected, norm(expected)], rtol=1e-10)


def test_tangential_cauchy_step_is_equation_25(problem: Subproblem) -> None:
    gradient = problem.basis @ problem.basis.T @ problem.gradient
    curvature = gradient @ problem.curvature @ gradient
    for radius in RADII:
        expected = -gradient * min(
            norm(gradient) ** 2 / curvature if curvature > 0 else np.inf, radius / norm(gradient)
        )
        step, length = problem.probe.tangential_cauchy(gradient, radius)
        assert_allclose([*step, length], [*expected, norm(expected)], rtol=1e-10)


def test_cauchy_step_without_curvature_or_radius_is_the_negative_gradient() -> None:
    step, length = unconstrained(-np.eye(2)).tangential_cauchy([3, 4], np.inf)
    assert_allclose([*step, length], [-3, -4, 5])


def test_cauchy_steps_without_gradient_are_zero() -> None:
    probe = Probe(DenseNullSpace(2, 2), [[1, 1], [1, 1]], -np.eye(2))
    for step, length in [probe.normal_cauchy([1, -1], np.inf), probe.tangential_cauchy([0, 0], 1)]:
        assert [*step, length] == [0, 0, 0]


def test_normal_step_gives_the_cauchy_decrease_within_the_radius(problem: Subproblem) -> None:
    matrix, residual = problem.equations, problem.residual
    gradient_norm = norm(matrix.T @ residual)
    for radius in RADII:
        step = problem.probe.normal_step(residual, radius)
        cauchy, _ = problem.probe.normal_cauchy(residual, radius)
        decrease = norm(residual) ** 2 - norm(residual + matrix @ step) ** 2
        assert norm(step) <= radius * (1 + 1e-14)
        assert norm(residual + matrix @ step) <= norm(residual + matrix @ cauchy) + 1e-13
        assert decrease >= gradient_norm * min(radius, gradient_norm / norm(matrix, 2) ** 2) - 1e-13
        assert_allclose(problem.basis.T @ step, 0, atol=1e-12 * norm(step))


def test_tangential_step_gives_the_cauchy_decrease_within_the_radius(problem: Subproblem) -> None:
    gradient = problem.basis @ problem.basis.T @ problem.gradient
    curvature = norm(problem.basis.T @ problem.curvature @ problem.basis, 2)
    for radius in RADII:
        _, step = problem.probe.tangential_step(problem.gradient, radius)
        cauchy, _ = problem.probe.tangential_cauchy(gradient, radius)
        assert norm(step) <= radius * (1 + 1e-14)
        assert problem.model(step) <= problem.model(cauchy) * (1 - 1e-10)
        cauchy_decrease = norm(gradient) * min(radius, norm(gradient) / curvature) / 2
        assert -problem.model(step) >= cauchy_decrease * (1 - 1e-10)
        assert_allclose(problem.equations @ step, 0, atol=1e-12 * norm(step))


@pytest.mark.parametrize("share", [0.25, 0.999, 1.0])
def test_both_steps_lie_on_the_leg_from_cauchy_to_newton(share: float) -> None:
    # ½‖c + A s‖² with A = diag(1, 2) and c = (1, 1/2) has the gradient (1, 1) and the Hessian diag(1, 4).
    cauchy, newton = np.array([-0.4, -0.4]), np.array([-1, -0.25])
    expected = cauchy + share * (newton - cauchy)
    normal = Probe(DenseNullSpace(2, 2), np.diag([1, 2])).normal_step([1, 0.5], norm(expected))
    _, tangential = unconstrained(np.diag([1, 4])).tangential_step([1, 1], norm(expected))
    assert_allclose([normal, tangential], [expected, expected], rtol=1e-12)


def test_a_saddle_without_gradient_is_left() -> None:
    probe = Probe(DenseNullSpace(3, 1), [[0, 0, 1]], np.diag([1, -1, -5]))
    definiteness, step = probe.tangential_step(np.zeros(3), 2)
    assert definiteness == Definiteness.INDEFINITE
    assert_allclose(np.abs(step), [0, 2, 0])


def test_the_hard_case_is_completed_along_the_negative_curvature() -> None:
    _, step = unconstrained(np.diag([-1, 1])).tangential_step([0, 6], 5)
    assert_allclose([abs(step[0]), step[1]], [4, -3])


def test_rounding_in_the_projected_gradient_is_not_followed() -> None:
    matrix = np.random.default_rng(0).normal(size=(3, 8))
    definiteness, step = Probe(DenseNullSpace(8, 3), matrix).tangential_step(matrix.T @ [1e3, -2e3, 5], 1e4)
    assert definiteness == Definiteness.FLAT
    assert not step.any()


@pytest.mark.parametrize("hessian", [np.eye(2), np.zeros((2, 2)), -np.eye(2)])
def test_no_radius_gives_no_step(hessian: Array) -> None:
    assert not unconstrained(hessian).tangential_step([1, 2], 0)[1].any()


def test_a_failed_factorization_falls_back_on_the_cauchy_step() -> None:
    definiteness, step = unconstrained(np.diag([np.nan, 1])).tangential_step([3, 4], 1)
    assert definiteness == Definiteness.UNKNOWN
    assert_allclose(step, [-0.6, -0.8])


def test_a_newton_point_that_overflows_falls_back_on_the_cauchy_step() -> None:
    step = Probe(DenseNullSpace(2, 2), np.diag([1e-280, 1])).normal_step([1e100, 1], 5)
    assert_allclose(step, [0, -1], atol=1e-15)
