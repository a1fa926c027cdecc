"""The centres and scales that static scaling chooses."""

import numpy as np
import pytest
import scipy.sparse

from fbactr._core.graph import Graph, Op
from fbactr._core.scaling import Scaler

INF = np.inf


class Formulas:
    """Builds formulas in ``z = factor * variable + shift``; a function may be an array of nodes."""

    def __init__(self, count, factor=1.0, shift=0.0, others=()):
        self.graph = Graph()
        self.factor, self.shift = np.broadcast_to(factor, count), np.broadcast_to(shift, count)
        self.inputs = np.r_[np.full(count, np.nan), others]
        nodes = self.graph.inputs(self.inputs.size)
        self.z, self.others = self.plus(self.times(nodes[:count], factor), shift), nodes[count:]

    def apply(self, op, *arguments):
        return self.graph.apply(op, *map(np.atleast_1d, arguments))

    def plus(self, nodes, offset):
        return self.graph.add(np.atleast_1d(nodes), 1, self.graph.constants(offset), 1)

    def times(self, nodes, factor):
        return self.apply(Op.MULTIPLY, nodes, self.graph.constants(factor))

    def distance(self, nodes, target):
        return self.apply(Op.SQUARE, self.plus(nodes, -np.asarray(target)))

    def matrix(self, matrix, nodes):
        matrix = scipy.sparse.csr_matrix(matrix)
        return self.graph.sums(matrix.indptr, nodes[matrix.indices], matrix.data)

    def total(self, *parts):
        terms = np.hstack(parts)
        return self.graph.sums([0, terms.size], terms)

    def scales(self, objectives, rows=(), lower=-INF, upper=INF):
        """The centres and scales of z."""
        size, box = self.graph.size, [(np.asarray(end) - self.shift) / self.factor for end in (lower, upper)]
        functions = np.hstack([*objectives, *rows])
        counts = np.isnan(self.inputs).sum(), self.inputs.size
        scaler = Scaler(self.graph, functions, len(objectives), *box, *counts)
        scaler.scales(self.inputs + 7)  # which must leave no trace
        centre, scale = scaler.scales(self.inputs)
        fresh = Scaler(self.graph, functions, len(objectives), *box, *counts).scales(self.inputs)
        assert np.array_equal((centre, scale), fresh)
        assert self.graph.size == size
        assert ((box[0] <= centre) & (centre <= box[1]) & np.isfinite(centre)).all()
        assert ((scale > 0) & (scale < INF)).all()
        return centre * self.factor + self.shift, scale * self.factor


def within(values, low, high):
    return bool(np.all((low <= values) & (values <= high)))


def test_no_observations_give_the_origin_and_unit_scale():
    model = Formulas(2)
    centre, scale = model.scales([model.plus(model.z[0], 500)])
    assert centre.tolist() == [0, 0]
    assert scale.tolist() == [1, 1]


def test_a_box_alone_maps_to_plus_or_minus_one():
    model = Formulas(1)
    assert np.ravel(model.scales([model.z], lower=200, upper=260)) == pytest.approx([230, 30], rel=1e-2)


def test_an_expanded_square_is_scaled_to_its_minimum():
    model = Formulas(1)
    centre, scale = model.scales([model.total(model.distance(model.z, 0), model.times(model.z, -600))])
    assert within((300 - centre) / scale, 0.3, 3)


def test_the_argument_of_a_sine_has_size_one():
    model = Formulas(1)
    centre, scale = model.scales([model.apply(Op.SIN, model.plus(model.times(model.z, 50), -100))])
    assert [*centre, *scale] == pytest.approx([2, 0.02], rel=1e-2)


def test_a_kink_is_a_reference_point():
    model = Formulas(1)
    kink = model.apply(Op.MAXIMUM, model.times(model.z, 2), model.plus(model.z, 70))
    assert model.scales([kink])[0] == pytest.approx([70])


def test_a_row_carries_centre_and_scale_to_a_free_variable():
    model = Formulas(2)
    row = model.plus(model.matrix([[100, -1]], model.z), 1000)
    centre, scale = model.scales([model.z[1]], [row], [0, -INF], [2, INF])
    assert centre == pytest.approx([1, 1100])
    assert scale == pytest.approx([1, 100], rel=2e-2)


def test_parameters_count_as_their_values_and_multipliers_as_unknowns():
    model = Formulas(1, others=[np.nan, 40])
    multiplier, parameter = model.others
    gap = model.graph.add(model.z, 1, parameter, -1)
    objective = model.total(model.distance(gap, 0), model.apply(Op.MULTIPLY, model.z, multiplier))
    assert np.ravel(model.scales([objective])) == pytest.approx([20, 20], rel=5e-2)


@pytest.mark.parametrize("lower", [0, -1e6, -INF])
def test_big_m_bounds_do_not_dominate(lower):
    model = Formulas(2)
    rows = [model.plus(model.z, -1e6), model.plus(model.total(model.z), -10)]
    centre, scale = model.scales([model.total(model.distance(model.z, [1, 2]))], rows, lower, 1e6)
    assert within(centre, 0, 2)
    assert within(scale, 0.3, 10)


def test_a_tiny_regulariser_does_not_dominate():
    model = Formulas(2)
    leader = model.total(model.times(model.distance(model.z, [1, 0]), [1, 1e-8]))
    follower = model.distance(model.matrix([[1, -1]], model.z), 0)
    assert within(model.scales([leader, follower], lower=[0, -INF], upper=[3, INF])[1], 0.3, 5)


@pytest.mark.parametrize("op", [op for op in Op if op >= Op.MULTIPLY])
@pytest.mark.parametrize("number", [0, 1e-300, 1e300, INF, np.nan])
def test_scales_stay_finite_whatever_the_numbers(op, number):
    model = Formulas(2)
    arguments = model.plus(model.times(model.z, [number, 1]), [1, number])
    node = model.apply(op, *arguments[: 2 if op < Op.SQUARE else 1])
    model.scales([model.total(node, model.z)], [node], [0, 1], [INF, 1])


def mixed_problem(model, weights, order):
    x, y, w = model.z
    leader = model.total(model.distance(model.z, [5, -0.5, 30]), model.apply(Op.MULTIPLY, x, y))
    follower = model.total(model.apply(Op.EXP, model.matrix([[-1, 2, 0]], model.z)), model.distance(w, 0))
    rows = model.plus(model.matrix([[-3, 1, 0], [1, -0.5, 0.1], [0, 1, 1]], model.z), [3, -4, -27])
    functions = model.times(np.r_[leader, follower, rows[order]], weights)
    return model.scales(functions[:2], functions[2:], [0, 0, -INF], [8, INF, INF])


@pytest.mark.parametrize("seed", range(20))
def test_units_origin_and_order_do_not_matter(seed):
    random = np.random.default_rng(seed)
    centre, scale = mixed_problem(Formulas(3), 1, [0, 1, 2])
    model = Formulas(3, 10 ** random.uniform(-2, 2, 3), random.uniform(-10, 10, 3))
    moved_centre, moved_scale = mixed_problem(model, 10 ** random.uniform(-2, 2, 5), random.permutation(3))
    assert moved_centre == pytest.approx(centre, abs=1e-9)
    assert moved_scale == pytest.approx(scale, rel=0.1)


@pytest.mark.parametrize("count", [100, 20_000])
def test_targets_that_pass_through_zero_leave_a_vector_alike(count):
    model = Formulas(2 * count)
    x, y = np.split(model.z, 2)
    stiffness = scipy.sparse.diags([-1.0, 3.0, -1.0], [-1, 0, 1], shape=(count, count))
    wave = np.sin(np.linspace(0, 6 * np.pi, count))
    leader = model.total(model.distance(y, np.maximum(wave, 0)), model.times(model.distance(x, wave), 0.1))
    follower = model.total(
        model.apply(Op.MULTIPLY, y, model.matrix(stiffness / 2, y)), model.apply(Op.MULTIPLY, x, y)
    )
    _, scale = model.scales([leader, follower], [model.times(y, -1)], np.repeat([-INF, 0], count))
    assert within(scale, 0.1, 3)
    assert all(part.max() < 3 * part.min() for part in np.split(scale, 2))


def test_gaussian_coefficients_leave_a_vector_alike():
    random, model = np.random.default_rng(0), Formulas(50)
    data = random.normal(size=(200, 50))
    fit = model.total(model.distance(model.matrix(data, model.z), data @ random.normal(size=50)))
    assert within(model.scales([fit, model.matrix(data[:1], model.z)])[1], 0.5, 2)


@pytest.mark.parametrize("factor", [np.repeat([1, 100], [90, 10]), np.geomspace(0.01, 100, 100)])
def test_neighbours_in_different_units_keep_their_own_scales(factor):
    model = Formulas(100, factor)
    assert within(model.scales([model.total(model.distance(model.z, 2))], lower=0)[1], 0.9, 1.1)


def test_every_prefix_of_a_long_sum_can_be_a_row():
    model = Formulas(20_000)
    rows = [0]
    for node in model.z[1:].tolist():
        rows.append(model.graph.add(rows[-1], 1, node, 1))
    assert within(model.scales([rows[-1]], [rows], -1, 1)[1], 0.1, 2)


def test_mismatched_arguments_are_refused():
    model = Formulas(2)
    with pytest.raises(ValueError, match="length"):
        Scaler(model.graph, [0], 0, [0, 0], [1], 2, 2)
    with pytest.raises(ValueError, match="length"):
        Scaler(model.graph, [0], 0, [0, 0], [1, 1], 2, 2).scales([0])
    with pytest.raises(IndexError, match="node 99"):
        Scaler(model.graph, [99], 0, [0, 0], [1, 1], 2, 2)
