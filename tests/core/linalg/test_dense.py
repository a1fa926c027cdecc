"""The dense null space against NumPy's pseudoinverse, and on quadratics with known spectra."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from numpy.typing import ArrayLike, NDArray

from fbactr._core.linalg import Definiteness, DenseNullSpace
from fbactr_probes import Probe

Array = NDArray[np.float64]

# Unknowns and equations; between them they take every path, plain loops and LAPACK alike.
SHAPES = [
    (0, 0),
    (0, 2),
    (1, 0),
    (1, 1),
    (5, 0),
    (5, 3),
    (6, 6),
    (4, 9),
    (15, 10),
    (30, 3),
    (80, 72),
    (90, 45),
]
# Equations and directions left free.
SPLITS = [(0, 3), (2, 3), (5, 6), (4, 12), (0, 33), (3, 20), (50, 33)]


def probe_of(equations: ArrayLike, hessian: ArrayLike | None = None) -> Probe:
    rows, size = np.shape(equations)
    return Probe(DenseNullSpace(size, rows), equations, hessian)


def jacobian(kind: str, size: int, rows: int, random: np.random.Generator) -> Array:
    matrix = random.normal(size=(rows, size))
    if kind == "low rank":
        rank = min(rows, size) // 2
        return matrix[:, :rank] @ random.normal(size=(rank, size))
    if kind == "sparse":
        return matrix * (random.random((rows, size)) * size < 2)
    if kind == "bounds" and size:
        count = len(matrix[::2])
        matrix[::2] = (
            random.choice([-3, -1, 0.5, 2], (count, 1)) * np.eye(size)[random.integers(size, size=count)]
        )
    return matrix


def assert_agrees_with_pseudoinverse(probe: Probe, matrix: Array, random: np.random.Generator) -> None:
    residual, vector = random.normal(size=matrix.shape[0]), random.normal(size=matrix.shape[1])
    inverse = np.linalg.pinv(matrix, rcond=1e-12)
    projected, multipliers = probe.project(vector)
    assert_allclose(probe.least_norm(residual), -inverse @ residual, rtol=1e-8, atol=1e-9)
    assert_allclose(multipliers, -inverse.T @ vector, rtol=1e-8, atol=1e-9)
    assert_allclose(projected, vector - inverse @ (matrix @ vector), atol=1e-9)
    assert_allclose(matrix @ projected, 0, atol=1e-11)


def minimiser(matrix: Array, curvature: Array, gradient: Array) -> Array:
    _, singular, right = np.linalg.svd(matrix)
    basis = right[np.count_nonzero(singular > 1e-10) :].T
    return np.asarray(-basis @ np.linalg.solve(basis.T @ curvature @ basis, basis.T @ gradient))


def with_spectrum(rows: int, spectrum: ArrayLike, seed: int = 0) -> tuple[Probe, Array, Array]:
    """A probe, its equations, and the eigenvectors of its reduced Hessian, which has the given spectrum."""
    random = np.random.default_rng(seed)
    size = rows + np.size(spectrum)
    normals, vectors = np.hsplit(np.linalg.qr(random.normal(size=(size, size)))[0], [rows])
    equations = (np.eye(rows) + random.normal(size=(rows, rows)) / (4 * size**0.5)) @ normals.T
    coupling = normals @ random.normal(size=(rows, size)) / size
    return probe_of(equations, vectors * spectrum @ vectors.T + coupling + coupling.T), equations, vectors


@pytest.mark.parametrize("kind", ["dense", "low rank", "sparse", "bounds"])
@pytest.mark.parametrize(("size", "rows"), SHAPES)
def test_solves_are_those_of_the_pseudoinverse(size: int, rows: int, kind: str) -> None:
    random = np.random.default_rng(size + rows)
    for _ in range(4):
        matrix = jacobian(kind, size, rows, random)
        assert_agrees_with_pseudoinverse(probe_of(matrix), matrix, random)


@pytest.mark.parametrize("kind", ["dense", "low rank"])
@pytest.mark.parametrize("size", [70, 100])
def test_many_general_rows_may_be_independent_or_not(size: int, kind: str) -> None:
    random = np.random.default_rng(size)
    matrix = jacobian(kind, size, 70, random)
    assert_agrees_with_pseudoinverse(probe_of(matrix), matrix, random)


def test_a_reused_space_remembers_nothing() -> None:
    random = np.random.default_rng(0)
    space = DenseNullSpace(7, 10)
    for kind in 25 * ["dense", "low rank", "sparse", "bounds"]:
        matrix, chosen = jacobian(kind, 7, 10, random), random.random(10) < random.random()
        assert_agrees_with_pseudoinverse(Probe(space, matrix, chosen=chosen), matrix[chosen], random)


@pytest.mark.parametrize(("size", "rows"), [(8, 5), (90, 45)])
@pytest.mark.parametrize("repeated", [0, 3])
def test_rank_ignores_the_lengths_of_rows(size: int, rows: int, repeated: int) -> None:
    random = np.random.default_rng(1)
    matrix, point = random.normal(size=(rows, size)), random.normal(size=size)
    scaled = np.vstack([matrix, matrix[:repeated]]) * np.logspace(-12, 12, rows + repeated)[:, None]
    shortest = np.linalg.pinv(matrix) @ matrix @ point
    assert_allclose(probe_of(scaled).least_norm(-scaled @ point), shortest, atol=1e-11)
    assert_allclose(probe_of(scaled).project(point)[0], point - shortest, atol=1e-11)


@pytest.mark.parametrize(("angle", "free"), [(1e-9, 0.0), (1e-13, 1.0)])
def test_rows_are_dependent_only_when_nearly_parallel(angle: float, free: float) -> None:
    projected, _ = probe_of([[1, 1, 0], [1e6, 1e6, 1e6 * angle]]).project([0, 0, 1])
    assert_allclose(projected, [0, 0, free], atol=1e-6)


def test_dependence_that_no_single_row_shows_is_found() -> None:
    """Each row is far from the span of those before it, yet the least singular value is 2⁻⁷⁰."""
    matrix = np.eye(70) - 2 * np.eye(70, k=-1)
    matrix = matrix @ np.linalg.qr(np.random.default_rng(0).normal(size=(70, 70)))[0]
    assert_agrees_with_pseudoinverse(probe_of(matrix), matrix, np.random.default_rng(1))


@pytest.mark.parametrize("bad", [np.nan, np.inf])
def test_a_jacobian_that_is_not_finite_is_refused(bad: float) -> None:
    assert not probe_of([[1, bad], [1, 2]]).factor()
    assert not probe_of([[0, bad]]).factor()


def test_more_equations_than_there_is_room_for_are_refused() -> None:
    assert not Probe(DenseNullSpace(2, 1), np.eye(2)).factor()


def test_impossible_sizes_are_errors() -> None:
    with pytest.raises(ValueError, match="-1 unknowns"):
        DenseNullSpace(-1, 2)
    with pytest.raises(MemoryError, match="too many"):
        DenseNullSpace(100_000, 100_000)


@pytest.mark.parametrize("kind", ["dense", "low rank", "sparse", "bounds"])
@pytest.mark.parametrize(("size", "rows"), SHAPES)
def test_newton_point_minimises_a_convex_model(size: int, rows: int, kind: str) -> None:
    random = np.random.default_rng(size + rows)
    matrix, root = jacobian(kind, size, rows, random), random.normal(size=(size, size))
    hessian, gradient = root @ root.T + np.eye(size), random.normal(size=size)
    penalised = jacobian("bounds", size, 4, random)
    probe = Probe(DenseNullSpace(size, rows), matrix, hessian, penalised, 3.0, active=[0, 1, 3])
    curvature = hessian + 3 * penalised[[0, 1, 3]].T @ penalised[[0, 1, 3]]
    definiteness, step, _ = probe.newton(gradient, 1e-3)
    assert definiteness == Definiteness.CONVEX
    assert_allclose(step, minimiser(matrix, curvature, gradient), atol=1e-10)


@pytest.mark.parametrize(("size", "rows"), [(6, 3), (40, 2), (40, 15)])
def test_newton_point_follows_every_change_to_the_model(size: int, rows: int) -> None:
    random = np.random.default_rng(0)
    hessian, penalised = np.eye(size) + 0.1, random.normal(size=(3 * size, size))
    probe = probe_of(random.normal(size=(rows, size)), hessian)
    for change in 2 * ["rows", "rows", "hessian", "rows", "equations"]:
        if change == "hessian":
            probe.hessian.values[:] *= 2
            hessian *= 2
        elif change == "equations":
            probe.equations.values[:] = random.normal(size=rows * size)
            assert probe.factor()
        active, gradient = random.random(3 * size) < random.random(), random.normal(size=size)
        probe.penalise(penalised, 0.5, active)
        curvature = hessian + 0.5 * penalised[active].T @ penalised[active]
        expected = minimiser(probe.equations.values.reshape(rows, size), curvature, gradient)
        assert_allclose(probe.newton(gradient, 1)[1], expected, atol=1e-10)


@pytest.mark.parametrize(("rows", "free"), SPLITS)
def test_ill_conditioning_is_not_taken_for_flatness(rows: int, free: int) -> None:
    spectrum = np.logspace(0, 10, free)
    probe, _, vectors = with_spectrum(rows, spectrum)
    definiteness, step, _ = probe.newton(vectors @ np.ones(free), 1e3)
    assert definiteness == Definiteness.CONVEX
    assert_allclose(vectors.T @ step, -1 / spectrum, atol=1e-5)


def test_huge_curvature_on_a_fixed_unknown_does_not_flatten_the_rest() -> None:
    definiteness, step, _ = probe_of([[1, 0, 0]], np.diag([1e24, 1, 2])).newton([1e20, 1, 1], 10)
    assert definiteness == Definiteness.CONVEX
    assert_allclose(step, [0, -1, -0.5], atol=1e-15)


@pytest.mark.parametrize("flat", [1, 2])
@pytest.mark.parametrize(("rows", "free"), SPLITS)
def test_flat_directions_without_gradient_are_left_alone(rows: int, free: int, flat: int) -> None:
    curved = np.arange(free) >= flat
    for seed in range(10):
        probe, equations, vectors = with_spectrum(rows, curved * np.linspace(1, 9, free), seed)
        gradient = vectors @ (curved * np.linspace(1, 9, free)) + equations.sum(axis=0)
        definiteness, step, _ = probe.newton(gradient, 1e4)
        assert definiteness == Definiteness.FLAT
        assert_allclose(step, -vectors @ curved, atol=1e-10)


@pytest.mark.parametrize("component", [1e-9, 1e-3])
@pytest.mark.parametrize(("rows", "free"), SPLITS)
def test_a_flat_direction_with_gradient_is_followed_to_the_radius(
    rows: int, free: int, component: float
) -> None:
    probe, _, vectors = with_spectrum(rows, np.arange(free))
    definiteness, step, _ = probe.newton(vectors @ [component, *range(1, free)], 100)
    assert definiteness == Definiteness.FLAT
    assert_allclose(vectors.T @ step, [-np.sqrt(100**2 - (free - 1))] + (free - 1) * [-1], rtol=1e-4)


@pytest.mark.parametrize(("size", "rows"), [(1, 0), (5, 3), (30, 3)])
def test_a_linear_model_is_followed_downhill_to_the_radius(size: int, rows: int) -> None:
    random = np.random.default_rng(0)
    matrix, gradient = random.normal(size=(rows, size)), random.normal(size=size)
    projected = gradient - np.linalg.pinv(matrix) @ matrix @ gradient
    definiteness, step, _ = probe_of(matrix).newton(gradient, 7)
    assert definiteness == Definiteness.FLAT
    assert_allclose(step, -7 * projected / np.linalg.norm(projected), atol=1e-12)


@pytest.mark.parametrize(("rows", "free"), SPLITS)
def test_indefinite_step_solves_the_trust_region_subproblem(rows: int, free: int) -> None:
    spectrum, components = np.linspace(-2, 5, free), np.random.default_rng(0).normal(size=free)
    probe, _, vectors = with_spectrum(rows, spectrum)
    solution = -vectors @ (components / (spectrum + 2.5))
    definiteness, step, direction = probe.newton(vectors @ components, np.linalg.norm(solution))
    assert definiteness == Definiteness.INDEFINITE
    assert_allclose(step, solution, atol=1e-5)
    assert_allclose(np.abs(direction), np.abs(vectors[:, 0]), atol=1e-12)


@pytest.mark.parametrize("magnitude", [1e-100, 1, 1e100])
@pytest.mark.parametrize("component", [0, 1e-13, 1e-7])
@pytest.mark.parametrize("repeats", [1, 2])
@pytest.mark.parametrize(("rows", "free"), SPLITS)
def test_the_hard_case_reaches_the_least_value(
    rows: int, free: int, repeats: int, component: float, magnitude: float
) -> None:
    spectrum = np.r_[repeats * [-2], np.linspace(1, 5, free - repeats)]
    components = np.r_[repeats * [component], spectrum[repeats:] + 2]
    _, equations, vectors = with_spectrum(rows, spectrum)
    probe = probe_of(equations, magnitude * vectors * spectrum @ vectors.T)
    definiteness, step = probe.tangential_step(magnitude * vectors @ components, 10)
    coordinates = vectors.T @ step
    assert definiteness == Definiteness.INDEFINITE
    assert_allclose(coordinates[repeats:], -1, atol=1e-5)
    assert_allclose(np.linalg.norm(coordinates), 10)


def test_the_negative_curvature_direction_of_a_banded_hessian_is_its_lowest_mode() -> None:
    _, step, direction = probe_of(np.zeros((0, 20)), np.eye(20, k=-1)).newton(np.zeros(20), 1)
    mode = np.sin(np.arange(1, 21) * 20 * np.pi / 21)
    assert_allclose(direction * np.sign(direction[0]), mode / np.linalg.norm(mode), atol=1e-12)
    assert not step.any()


@pytest.mark.parametrize("bad", [np.nan, np.inf])
@pytest.mark.parametrize("equations", [np.zeros((0, 3)), np.ones((1, 3))])
def test_a_model_that_is_not_finite_has_unknown_definiteness(equations: Array, bad: float) -> None:
    assert probe_of(equations, np.diag([1, bad, 1])).newton(np.ones(3), 1)[0] == Definiteness.UNKNOWN
    assert probe_of(equations, np.eye(3)).newton([1, bad, 1], 1)[0] == Definiteness.UNKNOWN


def test_negative_curvature_at_the_level_of_rounding_is_flat() -> None:
    definiteness, step, _ = probe_of(np.zeros((0, 2)), np.diag([-1e-13, 1])).newton([0, 2], 1e3)
    assert definiteness == Definiteness.FLAT
    assert_allclose(step, [0, -2], atol=1e-15)
