"""Values and derivatives up to the third, against CasADi."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from fbactr._core.graph import Graph, Op, gradient
from fbactr._core.tape import Evaluator, Tape

casadi = pytest.importorskip("casadi")

# Each operation's counterpart, and an interval within its domain.
UNARY = {
    Op.SQUARE: (lambda a: a**2, -2, 2),
    Op.RECIPROCAL: (lambda a: 1 / a, 0.5, 2),
    Op.SQRT: (casadi.sqrt, 0.5, 2),
    Op.EXP: (casadi.exp, -1, 1),
    Op.EXPM1: (casadi.expm1, -1, 1),
    Op.LOG: (casadi.log, 0.5, 2),
    Op.LOG1P: (casadi.log1p, -0.5, 2),
    Op.SIN: (casadi.sin, -3, 3),
    Op.COS: (casadi.cos, -3, 3),
    Op.TAN: (casadi.tan, -1, 1),
    Op.ARCSIN: (casadi.asin, -0.7, 0.7),
    Op.ARCCOS: (casadi.acos, -0.7, 0.7),
    Op.ARCTAN: (casadi.atan, -2, 2),
    Op.SINH: (casadi.sinh, -1, 1),
    Op.COSH: (casadi.cosh, -1, 1),
    Op.TANH: (casadi.tanh, -2, 2),
    Op.ARCSINH: (casadi.asinh, -2, 2),
    Op.ARCCOSH: (casadi.acosh, 1.5, 3),
    Op.ARCTANH: (casadi.atanh, -0.7, 0.7),
    Op.ERF: (casadi.erf, -2, 2),
    Op.ERFC: (lambda a: 1 - casadi.erf(a), -2, 2),
    Op.EXPIT: (lambda a: 1 / (1 + casadi.exp(-a)), -2, 2),
    Op.ABS: (casadi.fabs, -2, 2),
    Op.SIGN: (casadi.sign, -2, 2),
}
BINARY = {
    Op.MULTIPLY: (lambda a, b: a * b, -2, 2),
    Op.POWER: (lambda a, b: a**b, 0.5, 2),
    Op.MAXIMUM: (casadi.fmax, -2, 2),
    Op.LOGADDEXP: (lambda a, b: casadi.log(casadi.exp(a) + casadi.exp(b)), -2, 2),
    Op.ARCTAN2: (casadi.atan2, 0.5, 2),
    Op.HUBER: (lambda a, b: casadi.if_else(b < a, b**2 / 2, a * (b - a / 2)), 0.5, 2),
    Op.REL_ENTR: (lambda a, b: a * casadi.log(a / b), 0.5, 2),
    Op.XLOGY: (lambda a, b: a * casadi.log(b), 0.5, 2),
}
OPERATIONS = UNARY | BINARY


class Twins:
    """Random expressions, built both in a graph and in CasADi."""

    def __init__(self, seed, input_count):
        self.random = np.random.default_rng(seed)
        self.graph = Graph()
        self.symbols = casadi.SX.sym("z", input_count)
        self.inputs = self.random.uniform(-1, 1, input_count)
        self.nodes = [*self.graph.inputs(input_count), self.graph.constant(1.5)]
        self.twins = [*casadi.vertsplit(self.symbols), casadi.SX(1.5)]

    def value(self, twin):
        return casadi.Function("f", [self.symbols], [twin])(self.inputs).full()

    def argument(self, low, high):
        """An earlier expression, shifted into the interval if it is outside."""
        index = self.random.integers(len(self.nodes))
        node, twin = self.nodes[index], self.twins[index]
        value = self.value(twin).item()
        if low < value < high:
            return node, twin
        shift = self.random.uniform(low, high) - value
        return self.graph.add(node, 1, node, 0, shift), twin + shift

    def add_operation(self, op):
        function, low, high = OPERATIONS[op]
        nodes, twins = zip(*(self.argument(low, high) for _ in range(1 + (op in BINARY))), strict=True)
        self.nodes.append(self.graph.apply(op, *nodes))
        self.twins.append(function(*twins))

    def add_sum(self, longest):
        chosen = self.random.integers(len(self.nodes), size=self.random.integers(1, longest + 1))
        weights = self.random.uniform(-1, 1, len(chosen))
        self.nodes.append(self.graph.sums([0, len(chosen)], np.take(self.nodes, chosen), weights)[0])
        self.twins.append(sum(float(w) * self.twins[i] for w, i in zip(weights, chosen, strict=True)))

    def grow(self, count, operations, longest):
        for _ in range(count):
            if self.random.random() < 0.45:
                self.add_sum(longest)
            else:
                self.add_operation(operations[self.random.integers(len(operations))])

    def pick(self, count):
        chosen = [*self.random.integers(len(self.nodes), size=count), -1]
        return np.take(self.nodes, chosen), casadi.vertcat(*(self.twins[i] for i in chosen))

    def check(self, nodes, twins, variables):
        weights = self.random.uniform(-1, 1, len(nodes))
        symbols = self.symbols[variables.tolist()]
        evaluator = Evaluator(Tape(self.graph, nodes, variables))
        evaluator.derivatives(self.inputs / 2, self.inputs[variables] / 3, weights[::-1])
        outputs, jacobian, hessian = evaluator.derivatives(self.inputs, self.inputs[variables], weights)
        expected = self.value(casadi.hessian(casadi.dot(casadi.DM(weights), twins), symbols)[0])
        assert_allclose(outputs, self.value(twins).ravel(), rtol=1e-9, atol=1e-10)
        assert_allclose(jacobian.toarray(), self.value(casadi.jacobian(twins, symbols)), 1e-9, 1e-10)
        assert_allclose(hessian.toarray(), np.tril(expected), rtol=1e-9, atol=1e-10)
        assert jacobian.has_canonical_format
        assert hessian.has_canonical_format

    def check_gradient(self, nodes, twins, variables):
        """The first inputs weigh the terms, and are held fixed only in the first derivative."""
        seeds = self.random.integers(3, size=len(nodes))
        by = variables[: len(variables) // 2 + 1]
        expected = casadi.jacobian(twins, self.symbols[by.tolist()]).T @ self.symbols[seeds.tolist()]
        self.check(gradient(self.graph, nodes, seeds, by), expected, variables)


@pytest.mark.parametrize("op", OPERATIONS, ids=lambda op: op.name)
def test_each_operation_has_three_exact_derivatives(op):
    model = Twins(int(op), 3)
    for _ in range(6):
        model.add_operation(op)
    nodes, twins = np.array(model.nodes), casadi.vertcat(*model.twins)
    model.check(nodes, twins, np.arange(3))
    model.check_gradient(nodes, twins, np.arange(3))


@pytest.mark.parametrize("seed", range(60))
def test_random_expressions_have_three_exact_derivatives(seed):
    wide = seed % 3 == 0
    model = Twins(seed, 40 if wide else 6)
    model.grow(40, list(OPERATIONS) if seed % 2 else [Op.SQUARE, Op.MULTIPLY], 25 if wide else 3)
    variables = model.random.permutation(len(model.inputs))[2:]
    model.check(*model.pick(5), variables)
    model.check_gradient(*model.pick(3), variables)


def test_gradient_by_an_unused_variable_is_zero():
    graph = Graph()
    x, y = graph.inputs(2)
    assert gradient(graph, [graph.apply(Op.SIN, x)], [graph.constant(1)], [y])[0] == graph.constant(0)


def test_gradient_refuses_bad_arguments():
    graph = Graph()
    x, y = graph.inputs(2)
    one = graph.constant(1)
    with pytest.raises(ValueError, match="differ in length"):
        gradient(graph, [x, y], [one], [x])
    with pytest.raises(ValueError, match="distinct inputs"):
        gradient(graph, [x], [one], [one])
    with pytest.raises(IndexError, match="not in the graph"):
        gradient(graph, [x], [99], [x])
    with pytest.raises(ValueError, match="only by a tape"):
        gradient(graph, graph.fischer_burmeister([x, y, one, one, one]), [one], [x])


def test_equal_nodes_are_one_however_many_read_the_same_argument():
    graph = Graph()
    *others, hub = graph.inputs(500).tolist()
    products = graph.apply(Op.MULTIPLY, np.array(others), hub)
    size = graph.size
    assert len(set(products.tolist())) == len(others)
    assert graph.apply(Op.MULTIPLY, hub, np.array(others[::-1])).tolist() == products.tolist()[::-1]
    assert graph.size == size
