"""The sparse null space against NumPy's singular value and eigenvalue decompositions."""

import numpy as np
import pytest
import scipy.sparse as sp
from numpy.testing import assert_allclose
from scipy.linalg import null_space

from fbactr._core.linalg import Definiteness, DenseNullSpace
from fbactr_probes import Probe, SparseProbe

SEEDS = range(12)


def random_rows(rng, rows, size, per_row=3):
    matrix = np.zeros((rows, size))
    for row in matrix:
        columns = rng.choice(size, min(size, rng.integers(1, per_row + 2)), replace=False)
        row[columns] = rng.uniform(0.3, 1, len(columns)) * rng.choice([-1, 1], len(columns))
        row /= np.linalg.norm(row)
    return matrix


def random_equations(rng, redundant=0):
    size = rng.integers(10, 150)
    matrix = random_rows(rng, rng.integers(3, size // 2 + 1), size, rng.choice([2, 4, 30]))
    return np.vstack([matrix, random_rows(rng, redundant, len(matrix), 1) @ matrix])


def hidden_by_equations(rng, equations):
    """An indefinite matrix that is zero on the null space."""
    product = equations.T @ random_rows(rng, *equations.shape, 1)
    return product + product.T


def factored(equations, hessian=None):
    rows, size = equations.shape
    probe = SparseProbe(equations, sp.csr_array((size, size) if hessian is None else hessian))
    assert probe.factor(range(rows))
    return probe


def assert_tangent(equations, step):
    assert np.linalg.norm(equations @ step) <= 1e-12 * np.linalg.norm(step)


def assert_close(actual, expected, tolerance):
    assert np.linalg.norm(actual - expected) <= tolerance * np.linalg.norm(expected)


def reduced_minimiser(equations, curvature, gradient):
    basis = null_space(equations)
    return -basis @ np.linalg.pinv(basis.T @ curvature @ basis, 1e-12) @ basis.T @ gradient


@pytest.mark.parametrize("redundant", [0, 5])
@pytest.mark.parametrize("seed", SEEDS)
def test_projection_and_least_norm_match_the_pseudoinverse(seed, redundant):
    rng = np.random.default_rng(seed)
    equations = random_equations(rng, redundant)
    inverse, probe = np.linalg.pinv(equations, 1e-12), factored(equations)
    vector = rng.normal(size=equations.shape[1])
    projected, multipliers = probe.project(vector)
    assert_close(projected, vector - inverse @ equations @ vector, 1e-12)
    assert_close(vector + equations.T @ multipliers, projected, 1e-12)
    assert_tangent(equations, projected)
    assert_close(probe.least_norm(equations @ vector), -inverse @ equations @ vector, 1e-12)


@pytest.mark.parametrize(("inconsistency", "tolerance"), [(1e-10, 1e-9), (1e-6, 1e-9), (1, 1e-3)])
@pytest.mark.parametrize("seed", SEEDS)
def test_inconsistent_equations_get_least_squares(seed, inconsistency, tolerance):
    rng = np.random.default_rng(seed)
    equations = random_equations(rng, 5)
    rows, size = equations.shape
    residual = equations @ rng.normal(size=size) + inconsistency * rng.normal(size=rows)
    expected = -np.linalg.pinv(equations, 1e-12) @ residual
    assert_close(factored(equations).least_norm(residual), expected, tolerance)


def test_rows_of_any_length_count():
    rng = np.random.default_rng(0)
    equations = random_rows(rng, 30, 80)
    lengths, vector = 10.0 ** rng.uniform(-7, 6, (30, 1)), rng.normal(size=80)
    basis = null_space(equations)
    assert_close(factored(lengths * equations).project(vector)[0], basis @ basis.T @ vector, 1e-9)


def test_refinement_resolves_singular_values_below_the_regulariser():
    size = 6000  # the smallest singular value is 7e-8
    equations = sp.diags([-0.25, 0.5, -0.25], offsets=[-1, 0, 1], shape=(size, size))
    solution = np.sin(np.linspace(0, 3, size)) + np.linspace(0, 1, size) ** 2
    assert_close(factored(equations).least_norm(-equations @ solution), solution, 1e-6)


@pytest.mark.parametrize("penalty", [1, 1e8])
@pytest.mark.parametrize("seed", SEEDS)
def test_convex_only_on_the_null_space_gives_the_minimiser(seed, penalty):
    rng = np.random.default_rng(seed)
    equations = random_equations(rng, seed % 3)
    rows, size = equations.shape
    penalised, unused = random_rows(rng, 3, size), random_rows(rng, 5, size)
    hessian = np.diag(rng.uniform(0.1, 2, size)) + 10 * hidden_by_equations(rng, equations)
    gradient = rng.normal(size=size)
    probe = SparseProbe(np.vstack([gradient, unused, penalised, equations]), hessian, unusable=[0])
    assert probe.factor(range(9, 9 + rows), [6, 7, 8], penalty)
    definiteness, step, _ = probe.newton(gradient, 1)
    assert definiteness == Definiteness.CONVEX
    expected = reduced_minimiser(equations, hessian + penalty * penalised.T @ penalised, gradient)
    assert_close(step, expected, 1e-11 + 1e-14 * penalty)
    assert_tangent(equations, step)


def flat_model(rng):
    equations = random_equations(rng, 3)
    root = random_rows(rng, equations.shape[1] // 4, equations.shape[1])
    hessian = root.T @ root + hidden_by_equations(rng, equations)
    return equations, hessian, null_space(np.vstack([equations, root]))


@pytest.mark.parametrize("seed", SEEDS)
def test_flat_directions_without_gradient_are_left_alone(seed):
    rng = np.random.default_rng(seed)
    equations, hessian, flat = flat_model(rng)
    gradient = rng.normal(size=len(hessian))
    gradient -= flat @ flat.T @ gradient
    definiteness, step, _ = factored(equations, hessian).newton(gradient, 1e6)
    assert definiteness == Definiteness.FLAT
    assert_close(step, reduced_minimiser(equations, hessian, gradient), 1e-6)
    assert_tangent(equations, step)


@pytest.mark.parametrize("seed", SEEDS)
def test_flat_directions_with_gradient_are_followed_to_the_radius(seed):
    rng = np.random.default_rng(seed)
    equations, hessian, flat = flat_model(rng)
    gradient = rng.normal(size=len(hessian))
    definiteness, step, _ = factored(equations, hessian).newton(gradient, 1e3)
    assert definiteness == Definiteness.FLAT
    downhill = -flat.T @ gradient
    assert_close(flat.T @ step, 1e3 * downhill / np.linalg.norm(downhill), 0.1)
    assert_tangent(equations, step)


@pytest.mark.parametrize("depth", [1e-6, 1, 1e5])
@pytest.mark.parametrize("seed", SEEDS)
def test_negative_curvature_is_found(seed, depth):
    rng = np.random.default_rng(seed)
    equations = random_equations(rng, 2)
    basis, size = null_space(equations), equations.shape[1]
    hessian = np.diag(rng.uniform(0, 2, size)) + hidden_by_equations(rng, equations)
    hessian -= (np.linalg.eigvalsh(basis.T @ hessian @ basis)[0] + depth) * np.eye(size)
    gradient = rng.normal(size=size) * (seed % 2)
    definiteness, step, direction = factored(equations, hessian).newton(gradient, 1)
    assert definiteness == Definiteness.INDEFINITE
    assert np.linalg.norm(direction) == pytest.approx(1)
    assert direction @ hessian @ direction < -depth / 8
    assert gradient @ step + step @ hessian @ step / 2 <= 0
    assert np.linalg.norm(step) <= 2
    assert_tangent(equations, direction)
    assert_tangent(equations, step)


@pytest.mark.parametrize("smoothing", [1, 1e-6, 1e-12])
def test_a_smoothed_obstacle_problem_gets_the_same_steps_as_the_dense_null_space(smoothing):
    size = 40
    rng, gap, identity = np.random.default_rng(5), np.sin(np.linspace(0, 6 * np.pi, size)), np.eye(size)
    total = np.sqrt(gap**2 + 2 * smoothing)
    height, force = (total + gap) / 2, (total - gap) / 2
    stiffness = 3 * identity - np.eye(size, k=1) - np.eye(size, k=-1)
    equations = np.block([
        [-identity / 4, stiffness / 4, -identity / 4],
        [0 * identity, np.diag(force / total), np.diag(height / total)],
    ])  # fmt: skip
    hessian = np.diag(np.concatenate([np.full(size, 0.2), 2 + 1 / total, np.zeros(size)]))
    residual, gradient = rng.normal(size=2 * size), rng.normal(size=3 * size)
    sparse = factored(equations, hessian)
    dense = Probe(DenseNullSpace(3 * size, 2 * size), equations, hessian)
    assert_close(sparse.least_norm(residual), dense.least_norm(residual), 1e-11)
    assert_close(sparse.project(gradient)[1], dense.project(gradient)[1], 1e-11)
    assert_close(sparse.newton(gradient, 1)[1], dense.newton(gradient, 1)[1], 1e-9)


def test_a_remembered_shift_saves_factorizations_until_forgotten():
    size = 600
    rotation = np.linalg.qr(np.random.default_rng(5).normal(size=(size, size)))[0]
    convex, probe = (
        factored(np.ones((1, size)), rotation * np.linspace(least, 5, size) @ rotation.T) for least in (1, -5)
    )

    def polls(probe, definiteness):
        """A factorization looks for an interruption once in so many flops."""
        probe.interrupt_after(10**6)
        assert probe.newton(np.arange(size) * 1e-5, 1)[0] == definiteness
        return 10**6 - probe.polls_left

    one_factorization = polls(convex, Definiteness.CONVEX)

    def cost():
        return round(polls(probe, Definiteness.INDEFINITE) / one_factorization)

    first = cost()
    assert cost() == 1 < first
    probe.reset()
    assert cost() == first


def test_two_null_spaces_keep_their_own_factors_as_the_rows_change():
    rng = np.random.default_rng(1)
    jacobian, hessian, vector = random_rows(rng, 90, 60), np.eye(60), rng.normal(size=60)
    first = SparseProbe(jacobian, hessian)
    probes = [first, SparseProbe(jacobian, hessian, twin=first)]
    for _ in range(10):
        choices = [np.sort(rng.choice(90, rng.integers(1, 30), replace=False)) for _ in probes]
        assert all(probe.factor(chosen) for probe, chosen in zip(probes, choices, strict=True))
        for probe, chosen in zip(probes, choices, strict=True):
            expected = reduced_minimiser(jacobian[chosen], hessian, vector)
            assert_close(probe.newton(vector, 1)[1], expected, 1e-11)


@pytest.mark.parametrize("equations", [np.zeros((0, 3)), np.zeros((2, 3))])
def test_no_equations_leave_the_whole_space(equations):
    probe = factored(equations, np.diag([1.0, 2, 4]))
    assert_allclose(probe.newton([1, 1, 1], 1)[1], [-1, -0.5, -0.25])
    assert_allclose(probe.least_norm(np.ones(len(equations))), 0)


def test_an_empty_null_space_is_convex():
    rng = np.random.default_rng(2)
    definiteness, step, _ = factored(rng.normal(size=(12, 8)), -np.eye(8)).newton(np.ones(8), 1)
    assert definiteness == Definiteness.CONVEX
    assert_allclose(step, 0, atol=1e-15)


def test_a_dense_row_over_linear_unknowns_stays_sparse():
    size = 20_000
    equations, gradient = np.full((1, size), size**-0.5), np.linspace(0, 1, size)
    probe = factored(equations)
    assert probe.plan.entries < 10 * size
    definiteness, step, _ = probe.newton(gradient, 2)
    assert definiteness == Definiteness.FLAT
    assert_close(step, 2 * (0.5 - gradient) / np.linalg.norm(0.5 - gradient), 1e-6)


def test_a_grid_is_ordered_with_little_fill():
    side = 100
    line = sp.diags([-1.0, 2.5, -1.0], offsets=[-1, 0, 1], shape=(side, side))
    hessian = sp.kronsum(line, line)
    probe = factored(np.zeros((0, side**2)), hessian)
    assert probe.plan.entries < side**3 / 3  # a third of the band
    assert_allclose(hessian @ probe.newton(np.ones(side**2), 1)[1], -1, rtol=1e-12)


def test_quasi_dense_rows_that_couple_blocks_are_ordered_last():
    side, copies = 5, 25
    path = sp.diags([1.0, -1], offsets=[0, -1], shape=(side, side - 1))
    network = sp.hstack([sp.kron(path, sp.identity(side), "csr"), sp.kron(sp.identity(side), path, "csr")])
    nodes, links = network.shape
    totals = sp.kron(np.ones((1, copies)), sp.identity(links), "csr")
    equations = sp.vstack([sp.kron(sp.identity(copies), network, "csr"), totals])
    probe = factored(equations)
    assert probe.plan.entries < copies * (nodes * links + 10 * links)
    assert_tangent(equations, probe.project(np.sin(np.arange(copies * links)))[0])


@pytest.mark.parametrize("curvature", [0, 1])
def test_a_dense_regression_with_residuals_as_unknowns_is_solved(curvature):
    rng = np.random.default_rng(6)
    data, targets = rng.normal(size=(400, 50)) * (rng.random((400, 50)) < 0.8) / 7, rng.normal(size=400)
    hessian = sp.diags(np.concatenate([np.full(50, curvature), np.ones(400)]))
    probe = factored(np.hstack([data, -np.eye(400)]), hessian)
    definiteness, step, _ = probe.newton(np.concatenate([np.zeros(50), -targets]), 1)
    assert definiteness == Definiteness.CONVEX
    assert_close(step[:50], np.linalg.solve(data.T @ data + curvature * np.eye(50), data.T @ targets), 1e-11)


@pytest.mark.parametrize("bad", [np.nan, np.inf, 1e300])
def test_numbers_that_overflow_fail_cleanly(bad):
    equations = np.array([[1.0, bad, 0], [0, 1, 1]])
    assert not SparseProbe(equations, np.eye(3)).factor([0, 1])
    assert (
        factored(equations[1:], np.diag([1, bad * 1e300, 1])).newton(np.ones(3), 1)[0] == Definiteness.UNKNOWN
    )


def test_a_long_factorization_can_be_interrupted():
    equations = np.random.default_rng(3).normal(size=(300, 400))
    probe = factored(equations)
    probe.interrupt_after(2)
    assert not probe.refactor()
    probe.interrupt_after(10**6)
    assert probe.refactor()
    assert_tangent(equations / 20, probe.project(np.ones(400))[0])


def test_a_factor_that_cannot_fit_is_refused():
    size = 40_000
    indices = np.random.default_rng(4).integers(size, size=(2, 30 * size))
    hessian = sp.coo_array((np.ones(30 * size), indices), shape=(size, size))
    with pytest.raises(MemoryError, match="too large"):
        SparseProbe(np.zeros((0, size)), hessian)


def test_a_dense_row_that_accumulates_along_a_chain_delays_few_pivots():
    n = 2000
    dynamics = sp.hstack([sp.eye(n - 1, n, 1) - sp.eye(n - 1, n), -sp.eye(n - 1) / n])
    equations = sp.vstack([dynamics, np.repeat([[1.0, 0.0]], [n, n - 1], axis=1)]).tocsr()
    gradient = np.cos(np.arange(2 * n - 1) / n)
    probe = factored(equations, 1e-4 * sp.eye(2 * n - 1))
    probe.interrupt_after(4)  # polls, which count flops; with every pivot delayed there are 17
    definiteness, step, _ = probe.newton(gradient, 1e9)
    assert definiteness == Definiteness.CONVEX
    assert_close(1e-4 * step, -probe.project(gradient)[0], 1e-8)
