"""What a tape promises besides exact derivatives: sparsity, lifting, data, externals and limits."""

from dataclasses import dataclass
from decimal import Decimal, localcontext

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from fbactr._core.graph import Graph, Op, gradient
from fbactr._core.tape import Evaluator, Tape


def total(graph, terms):
    return int(graph.sums([0, len(terms)], terms)[0])


def product(graph, matrix, nodes):
    rows, columns = matrix.shape
    return graph.sums(np.arange(rows + 1) * columns, np.tile(nodes, rows), matrix)


def running_sums(graph, terms):
    sums = [int(terms[0])]
    for term in terms[1:].tolist():
        sums.append(graph.add(sums[-1], 1, term, 1))
    return np.array(sums)


def sum_of_squares(graph, terms):
    return total(graph, graph.apply(Op.SQUARE, terms))


def dense(tape, point, weights, inputs=()):
    outputs, jacobian, hessian = Evaluator(tape).derivatives(inputs, point, weights)
    return outputs, jacobian.toarray(), hessian.toarray()


def test_outputs_may_repeat_or_be_constants_or_inputs():
    graph = Graph()
    x, data = graph.inputs(2)
    square = graph.apply(Op.SQUARE, x)
    scaled = graph.apply(Op.MULTIPLY, x, graph.apply(Op.EXP, data))
    tape = Tape(graph, [square, square, graph.constant(7), x, data, scaled], [x])
    graph.inputs(10_000)
    outputs, jacobian, hessian = dense(tape, [3], [1, 2, 3, 4, 5, 6], [np.nan, 2])
    assert_allclose(outputs, [9, 9, 7, 3, 2, 3 * np.exp(2)])
    assert_allclose(jacobian.ravel(), [6, 6, 0, 1, 0, np.exp(2)])
    assert hessian.item() == 6
    assert tape.nonlinear_outputs == [True, True, False, False, False, False]


def test_a_tape_may_be_empty():
    graph = Graph()
    x = graph.inputs(1)
    assert dense(Tape(graph, [], []), [], [])[1].shape == (0, 0)
    assert dense(Tape(graph, [], x), [1], [])[2].tolist() == [[0]]
    assert dense(Tape(graph, graph.apply(Op.SQUARE, x), []), [], [1], [3])[0] == 9


@pytest.mark.parametrize(("order", "first", "second"), [(0, 0, 0), (1, 6, 0), (2, 6, 2)])
def test_patterns_beyond_the_order_are_empty(order, first, second):
    graph = Graph()
    x = graph.inputs(1)
    results = dense(Tape(graph, graph.apply(Op.SQUARE, x), x, order), [3], [1])
    assert [result.item() for result in results] == [9, first, second]


def test_an_output_of_weight_zero_leaves_no_nan_in_the_hessian():
    graph = Graph()
    x = int(graph.inputs(1)[0])
    root = graph.apply(Op.SQRT, x)
    outputs = [graph.apply(Op.EXP, root), graph.apply(Op.MULTIPLY, root, x), graph.apply(Op.SIN, x)]
    tape = Tape(graph, outputs, [x])
    values, jacobian, hessian = dense(tape, [-1], [0, 0, 1])
    assert np.isnan(values[:2]).all()
    assert np.isnan(jacobian[:2]).all()
    assert_allclose(hessian, [[np.sin(1)]])
    assert np.isnan(dense(tape, [-1], [1, 0, 1])[2].item())


def test_bad_arguments_are_refused():
    graph = Graph()
    x, data = graph.inputs(2)
    with pytest.raises(ValueError, match="distinct inputs"):
        Tape(graph, [x], [x, x])
    with pytest.raises(IndexError, match="not in the graph"):
        Tape(graph, [-1], [x])
    with pytest.raises(ValueError, match="order must be"):
        Tape(graph, [x], [x], 3)
    with pytest.raises(ValueError, match="must be data"):
        Tape(graph, graph.fischer_burmeister([x, x, data, data, x]), [x])
    with pytest.raises(ValueError, match="the point must have 1 entries"):
        Evaluator(Tape(graph, [x], [x])).values([], [1, 2])
    with pytest.raises(ValueError, match="reads input 1"):
        Evaluator(Tape(graph, [data], [x])).values([0], [1])


def test_the_sum_of_a_long_chain_of_running_sums_is_one_row():
    graph = Graph()
    x = graph.inputs(100_000)
    tape = Tape(graph, [total(graph, running_sums(graph, x))], x)
    assert_array_equal(Evaluator(tape).derivatives([], x, [1])[1].data, np.arange(len(x), 0, -1))


@pytest.mark.parametrize("density", [1, 0.3])
@pytest.mark.parametrize("op", [Op.SQUARE, Op.EXP])
def test_regression_matches_its_closed_form_and_is_not_lifted(op, density):
    random = np.random.default_rng(0)
    matrix = random.normal(size=(500, 210)) * (random.random((500, 210)) < density) / 10
    point = random.normal(size=210)
    graph = Graph()
    y = graph.inputs(210)
    loss = total(graph, graph.apply(op, product(graph, matrix, y)))
    norm = graph.apply(Op.SQRT, loss)
    tape = Tape(graph, [loss, norm, *gradient(graph, [loss], [graph.constant(1)], y)], y, lift=True)
    outputs, jacobian, hessian = dense(tape, point, [3] + [0] * 211)
    residuals = matrix @ point
    first, second = (2 * residuals, np.full(500, 2)) if op == Op.SQUARE else (np.exp(residuals),) * 2
    assert tape.lifted_count == 0
    assert_allclose(outputs[2:], first @ matrix, atol=1e-10)
    assert_allclose(jacobian[0], first @ matrix, atol=1e-10)
    assert_allclose(jacobian[2:], matrix.T * second @ matrix, atol=1e-10)
    assert_allclose(hessian, np.tril(3 * matrix.T * second @ matrix), atol=1e-10)


def link_flows(graph, x):
    links = graph.sums(np.arange(0, len(x) + 1, 24), x.reshape(24, -1).T)
    return total(graph, graph.apply(Op.POWER, links, graph.constant(4)))


def norm(graph, x):
    return graph.apply(Op.SQRT, sum_of_squares(graph, x))


def variance(graph, x):
    return sum_of_squares(graph, graph.add(x, 1, total(graph, x), -1 / len(x)))


def stock_levels(graph, x):
    return sum_of_squares(graph, running_sums(graph, x))


def with_gradient(model, size):
    graph = Graph()
    x = graph.inputs(size)
    objective = model(graph, x)
    return graph, [objective, *gradient(graph, [objective], [graph.constant(1)], x)], x


@pytest.mark.parametrize("model", [link_flows, norm, variance, stock_levels])
def test_eliminating_the_lifted_variables_restores_the_derivatives(model):
    size, random = 240, np.random.default_rng(1)
    plain, lifted = (Tape(*with_gradient(model, size), lift=lift) for lift in (False, True))
    point, weights = random.normal(size=size), random.normal(size=size + 1)
    full = Evaluator(lifted).completed([], point)
    outputs, jacobian, _ = dense(lifted, full, np.zeros(lifted.output_count))
    rows, definitions = np.split(jacobian, [size + 1])
    basis = np.vstack([np.eye(size), -np.linalg.solve(definitions[:, size:], definitions[:, :size])])
    multipliers = -np.linalg.solve(definitions[:, size:].T, weights @ rows[:, size:])
    lower = dense(lifted, full, [*weights, *multipliers])[2]
    restored = outputs[: size + 1], rows @ basis, np.tril(basis.T @ (lower + np.tril(lower, -1).T) @ basis)
    assert not outputs[size + 1 :].any()
    for actual, expected in zip(restored, dense(plain, point, weights), strict=True):
        assert_allclose(actual, expected, rtol=1e-9, atol=1e-9)
    assert 4 * (lifted.jacobian_size + lifted.hessian_size) < plain.jacobian_size + plain.hessian_size


@pytest.mark.parametrize("model", [link_flows, norm, variance, stock_levels])
def test_lifting_keeps_a_large_tape_sparse(model):
    tape = Tape(*with_gradient(model, 24_000), lift=True)
    assert tape.jacobian_size + tape.hessian_size < 25 * 24_000


def test_small_tapes_and_plain_constraints_are_not_lifted():
    assert Tape(*with_gradient(norm, 100), lift=True).lifted_count == 0
    graph = Graph()
    x = graph.inputs(1000)
    budget = total(graph, x)
    bounds = [graph.add(budget, 1, budget, 0, -1), graph.add(budget, -1, budget, 0)]
    assert Tape(graph, [sum_of_squares(graph, x), *bounds], x, lift=True).lifted_count == 0


@pytest.mark.parametrize(
    ("model", "name"), [(norm, "Hessian"), (variance, "Jacobian"), (stock_levels, "Jacobian")]
)
def test_a_huge_dense_derivative_is_refused(model, name):
    graph = Graph()
    x = graph.inputs(50_000)
    with pytest.raises(MemoryError, match=f"{name} needs at least .* a variable of its own"):
        Tape(graph, [model(graph, x)], x)


@dataclass(frozen=True)
class Exponential:
    """scale · exp(rates @ point)"""

    rates: tuple
    scale: float = 1

    def value(self, point):
        with np.errstate(over="raise"):
            return self.scale * np.exp(point @ self.rates)

    def gradient(self, point):
        return self.value(point) * np.array(self.rates)

    def hessian(self, point):
        return self.value(point) * np.outer(self.rates, self.rates)

    def partial(self, index):
        return Exponential(self.rates, self.scale * self.rates[index])


def test_an_external_function_agrees_with_its_formula_to_third_order():
    graph, rates = Graph(), (0.3, -0.5, 0.7, 0.2)
    x, y, data = graph.inputs(3)
    arguments = [graph.apply(Op.MULTIPLY, x, y), data, y, y]
    results = []
    for node in (
        graph.external(Exponential(rates), arguments),
        graph.apply(Op.EXP, int(graph.sums([0, 4], arguments, rates)[0])),
    ):
        term = graph.apply(Op.SIN, node)
        tape = Tape(graph, [term, *gradient(graph, [term], [data], [x, y])], [x, y])
        results.append(dense(tape, [0.4, 0.9], [1, 2, 3], [0, 0, 1.5]))
    for actual, expected in zip(*results, strict=True):
        assert_allclose(actual, expected, rtol=1e-12)


@pytest.mark.parametrize("is_variable", [True, False])
def test_an_external_exception_propagates(is_variable):
    graph = Graph()
    x = graph.inputs(2)
    evaluator = Evaluator(Tape(graph, [graph.external(Exponential((1,)), x[:1])], [x[1 - is_variable]]))
    with pytest.raises(FloatingPointError):
        evaluator.values([1e6, 0], [1e6])
    assert evaluator.values([0, 0], [0]) == 1


def test_an_external_derivative_of_the_wrong_size_is_refused():
    class Short(Exponential):
        def gradient(self, point):
            return point[:1]

    graph = Graph()
    x = graph.inputs(2)
    with pytest.raises(ValueError, match="gradient must have 2 entries, not 1"):
        dense(Tape(graph, [graph.external(Short((1, 1)), x)], x), [0, 0], [1])


def fischer_burmeister(inputs):
    graph = Graph()
    nodes = graph.inputs(5)
    return dense(Tape(graph, graph.fischer_burmeister(nodes), nodes[:2]), inputs[:2], [1], inputs)


@pytest.mark.parametrize("smoothing", [0, 1e-14, 1])
@pytest.mark.parametrize(("a", "b"), [(-1e8, -1e-9), (-1e-9, -1e7), (2, -3), (1, 4), (-1e-120, -3e-120)])
def test_fischer_burmeister_loses_no_digits(a, b, smoothing):
    value, jacobian, hessian = fischer_burmeister([a, b, 2, 0.5, smoothing])
    with localcontext(prec=400):
        u, v = 2 * Decimal(a), Decimal(b) / 2
        root = (u * u + v * v + Decimal(smoothing)).sqrt()
        first = [root + u + v, 2 * (1 + u / root), (1 + v / root) / 2]
        second = [4 * (root**2 - u * u) / root**3, -u * v / root**3, (root**2 - v * v) / root**3 / 4]
    actual = [*value, *jacobian[0], *hessian[np.tril_indices(2)]]
    assert_allclose(actual, np.array(first + second, dtype=float), rtol=1e-14)


def test_fischer_burmeister_is_finite_at_its_kink():
    value, jacobian, hessian = fischer_burmeister([0, 0, 1, 1, 0])
    assert value == 0
    assert_allclose(np.linalg.norm(jacobian - 1), 1)
    assert not hessian.any()


@pytest.mark.parametrize(
    "order",
    [
        np.r_[:40],
        np.r_[39:-1:-1],
        np.r_[50, 52, 3:33, 45],
        np.r_[50, 51, 33:3:-1, 45, 44],
        np.r_[:18, 59:29:-1],
        np.r_[:60:2],
    ],
)
def test_a_long_sum_is_the_same_wherever_its_adjacent_terms_lie(order):
    random, graph = np.random.default_rng(0), Graph()
    x, point, weights = graph.inputs(60), random.normal(size=60), random.normal(size=len(order))
    output = graph.apply(Op.SQUARE, graph.sums([0, len(order)], x[order], weights))
    value, jacobian, _ = dense(Tape(graph, output, x), point, [1])
    assert_allclose(value, (weights @ point[order]) ** 2)
    assert_allclose(jacobian[0, order], 2 * (weights @ point[order]) * weights)


def test_the_rounding_of_a_long_sum_does_not_grow_with_its_length():
    graph, count = Graph(), 2**16
    variables = graph.inputs(count)
    evaluator = Evaluator(Tape(graph, graph.sums([0, count], variables), variables, 0))
    point = np.full(count, 0.1)
    assert evaluator.values(point, point)[0] == pytest.approx(0.1 * count, rel=4e-15, abs=0)
