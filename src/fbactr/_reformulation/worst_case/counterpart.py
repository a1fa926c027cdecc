"""The robust counterpart of a function that is affine in the adversary's variables (Ben-Tal and Nemirovski).

Over polytopes, ellipsoids and their intersections, its worst case is the least value of a conic dual.
"""

import itertools
from typing import NamedTuple

import numpy as np
from scipy import sparse

from fbactr._core.base import joined
from fbactr._core.convexity import Degrees
from fbactr._core.graph import Graph, Op, Separation, compacted, gradient, inputs_reached, substitute
from fbactr._core.linear import components
from fbactr._model.data import Flags
from fbactr._reformulation.model import Nodes
from fbactr._reformulation.worst_case.builder import NO_NODES, GraphLevel, SubproblemBuilder
from fbactr._reformulation.worst_case.evaluation import differentiate, evaluate

_SINGULAR = 1e-12  # the ratio of the least to the largest eigenvalue, in a Hessian with a unit diagonal

Matrix = sparse.csr_array


class _Squares(NamedTuple):
    """A quadratic function as the sum of the squares of some affine ``entries``, plus a ``rest``."""

    entries: Nodes
    rest: float


class ConicSet:
    """An uncertainty set as rows ``matrix @ v + offsets`` that are at most 0, equal to it, or in cones.

    The variables v are the adversary's, and then epigraph variables for kinks. Each of the ``cones`` lists
    rows, the first of which is at least the 2-norm of the others. The set falls into connected components,
    and those with an integer variable or any other kind of row are left out.
    """

    def __init__(self, graph: Graph, adversary: GraphLevel, is_integer: Flags) -> None:
        self._variables = adversary.variables
        self._graph, rows = compacted(graph, adversary.rows, adversary.variables.tolist())
        self._inputs = np.arange(len(adversary.variables), dtype=np.int32)
        self._cones: list[Nodes] = []
        self._others = [joined((np.flatnonzero(is_integer[adversary.variables]),))]
        equations, inequalities = rows[adversary.equalities], self._linearised(rows[~adversary.equalities])
        is_linear = Degrees(self._graph, self._graph.input_count).of(equations) < 2
        groups = equations[is_linear], inequalities, *self._cones, equations[~is_linear], *self._others
        ends, count = np.cumsum(list(map(len, groups))), self._graph.input_count
        self._offsets, matrix, _ = differentiate(self._graph, joined(groups), self._inputs)

        # The variables of a row, and the rows of a cone, belong to one component.
        heads = np.arange(ends[-1])
        for first, last in itertools.pairwise(ends[1 : 2 + len(self._cones)]):
            heads[first:last] = first
        owners = count + heads.repeat(np.diff(matrix.indptr))
        labels = components(count + len(heads), matrix.indices, owners)
        self._labels, self._row_labels = labels[:count], labels[count + heads]
        self._is_conic = ~np.isin(self._labels, self._row_labels[ends[1 + len(self._cones)] :])
        self._matrix, self._heads, self._ends = matrix, heads, ends

    def _linearised(self, rows: Nodes) -> Nodes:
        """Linear inequalities for these, given the cones and the epigraph variables that it adds."""
        linear = [NO_NODES]
        while len(rows):
            degrees = Degrees(self._graph, self._graph.input_count).of(rows)
            linear.append(rows[degrees < 2])
            for row in rows[degrees == 2].tolist():
                self._add_ellipsoid(row)
            rows = self._lifted(rows[degrees > 2])
        return joined(linear)

    def _add_ellipsoid(self, row: int) -> None:
        found = _as_squares(self._graph, row, self._inputs)
        if found and found.rest <= 0:
            self._cones.append(joined((self._graph.constant((-found.rest) ** 0.5), found.entries)))
        else:
            self._others.append(joined((row,)))

    def _lifted(self, rows: Nodes) -> Nodes:
        """Rows with an epigraph variable for each convex kink, and the rows that bound those variables."""
        graph = self._graph
        found = Separation(graph, rows, [], graph.input_count)
        numbers, nodes = found.terms[:, 0], found.terms[:, 1].copy()
        is_kink = Degrees(graph, graph.input_count).of(nodes) > 1
        candidates = np.unique(nodes[is_kink]).tolist()
        pieces = {node: each for node in candidates if (each := self._pieces(node)) is not None}
        is_known = np.isin(nodes, list(pieces))
        is_other = np.isin(np.arange(len(rows)), numbers[is_kink & ~(is_known & (found.weights > 0))])
        self._others.append(rows[is_other])
        kinks = np.unique(nodes[is_kink & ~is_other[numbers]])
        epigraphs = graph.inputs(len(kinks))
        self._inputs = joined((self._inputs, epigraphs))
        lifted = [substitute(graph, rows[~is_other], kinks, epigraphs)]
        for kink, epigraph in zip(kinks.tolist(), epigraphs.tolist(), strict=True):
            if graph.operation(kink)[0] is Op.SQRT:
                self._cones.append(joined((epigraph, pieces[kink])))
            else:
                lifted.append(graph.add(pieces[kink], 1, epigraph, -1))
        return joined(lifted)

    def _pieces(self, node: int) -> Nodes | None:
        """The functions of which a node is the maximum, or the affine ones of which it is the 2-norm."""
        graph, (op, arguments) = self._graph, self._graph.operation(node)
        if op is Op.MAXIMUM:
            return arguments
        if op is Op.ABS:
            return joined((arguments, graph.add(arguments, -1, 0, 0)))
        if op is not Op.SQRT or Degrees(graph, graph.input_count).of(arguments)[0] != 2:
            return None
        found = _as_squares(graph, int(arguments[0]), self._inputs)
        if not found or found.rest < 0:
            return None
        return joined((found.entries, graph.constants([found.rest**0.5] * (found.rest > 0))))

    def dualisable(self, graph: Graph, functions: Nodes, numbers: list[int]) -> list[int]:
        """The numbers of those functions that have no variable of a component that is left out."""
        others = self._variables[~self._is_conic[: len(self._variables)]]
        if not len(others):
            return numbers
        return [k for k in numbers if not inputs_reached(graph, functions[k : k + 1])[others].any()]

    def counterpart(self, builder: SubproblemBuilder, function: int) -> GraphLevel:
        """The dual of an affine function's worst case, in a graph with the same inputs as the set's."""
        graph, own = builder.graph, self._variables
        (used,) = inputs_reached(graph, [function])[own].nonzero()
        labels = np.unique(self._labels[used])
        (columns,), (rows,) = (np.isin(each, labels).nonzero() for each in (self._labels, self._row_labels))
        derivatives = np.full(len(self._labels), builder.zero, np.int32)
        derivatives[used] = gradient(graph, [function], [graph.constant(1)], own[used])
        matrix = self._matrix[rows][:, columns]
        limits, limited = self._bounds(matrix, joined((rows,)))
        duals, variables, cones = self._duals(builder, joined((rows,)), limits)
        transposed = sparse.csr_array(matrix.T)
        products = graph.sums(transposed.indptr, duals[transposed.indices], transposed.data)
        residuals = graph.add(derivatives[columns], 1, products, -1)
        weights = 1 / matrix.data[matrix.indptr[limits]]
        duals[limits] = graph.sums(np.arange(len(limits) + 1), residuals[limited], weights)
        nominal = substitute(graph, [function], own[used], np.full(len(used), builder.zero))
        value = builder.total(joined((nominal, duals)), np.append(1, -self._offsets[rows]))
        signs = graph.add(duals[(rows >= self._ends[0]) & (rows < self._ends[1])], -1, 0, 0)
        dual = GraphLevel(variables, value).with_rows(np.delete(residuals, limited), equal=True)
        return dual.with_rows(joined((signs, cones)))

    def _bounds(self, matrix: Matrix, rows: Nodes) -> tuple[Nodes, Nodes]:
        """The positions of one bound, nearest to 0, for each variable that has any, and of those variables.

        Its multiplier is the slack of that variable's dual constraint, which then stays convex if it was.
        """
        is_inequality = (rows >= self._ends[0]) & (rows < self._ends[1])
        (bounds,) = (is_inequality & (np.diff(matrix.indptr) == 1)).nonzero()
        bounds = bounds[matrix.data[matrix.indptr[bounds]] != 0]
        bounds = bounds[np.argsort(abs(self._offsets[rows[bounds]]), kind="stable")]
        variables, firsts = np.unique(matrix.indices[matrix.indptr[bounds]], return_index=True)
        return joined((bounds[firsts],)), joined((variables,))

    def _duals(self, builder: SubproblemBuilder, rows: Nodes, skipped: Nodes) -> tuple[Nodes, Nodes, Nodes]:
        """The multiplier of each row or else 0, the variables among those, and the rows of the dual cones."""
        graph, heads = builder.graph, np.flatnonzero((rows >= self._ends[1]) & (rows == self._heads[rows]))
        is_variable = ~np.isin(np.arange(len(rows)), skipped)
        is_variable[heads] = np.diff(self._matrix.indptr)[rows[heads]] > 0  # a constant radius needs none
        duals, cones = np.full(len(rows), builder.zero, np.int32), list[int]()
        duals[is_variable] = variables = builder.variables(int(is_variable.sum()))
        for head, end in itertools.pairwise([*heads.tolist(), len(rows)]):
            length = graph.apply(Op.SQRT, builder.total(graph.apply(Op.SQUARE, duals[head + 1 : end])))
            if is_variable[head]:
                cones.append(graph.add(length, 1, int(duals[head]), 1))
            else:
                duals[head] = graph.add(length, -1, 0, 0)
        return duals, variables, np.array(cones, np.int32)


def _as_squares(graph: Graph, node: int, inputs: Nodes) -> _Squares | None:
    """A quadratic as it was written, or by its Hessian's eigenvectors. None if those show no one minimum."""
    found = Separation(graph, [node], [], graph.input_count)
    terms = found.terms[:, 1].copy()
    operations = list(map(graph.operation, terms.tolist()))
    if (found.weights > 0).all() and all(op is Op.SQUARE for op, _ in operations):
        bases = joined([arguments for _, arguments in operations])
        rest = substitute(graph, [node], terms, np.full(len(terms), graph.constant(0)))
        entries = graph.sums(np.arange(len(bases) + 1), bases, np.sqrt(found.weights))
        return _Squares(entries, float(evaluate(graph, rest)[0]))
    variables = inputs[inputs_reached(graph, [node])]
    (constant,), derivatives, lower = differentiate(graph, [node], variables, order=2)
    sizes = np.sqrt(abs(lower.diagonal()))
    if not (sizes.all() and np.isfinite(lower.data).all()):
        return None
    curvatures, directions = np.linalg.eigh(lower.toarray() / sizes / sizes[:, None] / 2)
    if curvatures[0] <= _SINGULAR * curvatures[-1]:
        return None
    factor = np.sqrt(curvatures)[:, None] * directions.T * sizes
    shifts = directions.T @ (derivatives.toarray()[0] / sizes) / np.sqrt(curvatures) / 2
    sums = graph.sums(np.arange(len(sizes) + 1) * len(sizes), np.tile(variables, len(sizes)), factor.ravel())
    return _Squares(graph.add(sums, 1, graph.constants(shifts), 1), float(constant - shifts @ shifts))
