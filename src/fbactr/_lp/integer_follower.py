"""A follower with integer variables, as the matrices of its own MILP."""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from fbactr._core.base import joined
from fbactr._core.convexity import Degrees
from fbactr._core.graph import gradient, inputs_reached
from fbactr._core.tape import Evaluator, Tape
from fbactr._lp.big_m import explicit_bounds, inequalities, tighten_coefficients
from fbactr._lp.matrices import Flags, Floats, Indices, Matrix, stacked, units, widened
from fbactr._model import ModelError
from fbactr._model.lowered import LoweredLevel, LoweredModel, Point
from fbactr._reformulation.diagnosis import term_of


class IntegerFollower(NamedTuple):
    """Minimises ``cost @ y`` between ``lower`` and ``upper``, with ``matrix @ y + linking @ x <= limits``.

    It is follower ``number``, from 0. ``own`` has the indices of y in a point, and ``others`` those of x.
    The linking constraints, which are the rows that have any of x, come first.
    """

    number: int
    own: Indices
    is_integer: Flags
    others: Indices
    cost: Floats
    lower: Floats
    upper: Floats
    matrix: Matrix
    linking: Matrix
    limits: Floats

    @property
    def linking_row_count(self) -> int:
        return int(np.count_nonzero(np.diff(self.linking.indptr)))

    def within(self, lower: Floats, upper: Floats, is_integer: Flags) -> "IntegerFollower":
        """The same with tightened big-M coefficients, for an x that has these bounds and integer entries."""
        size, count = len(self.own), len(self.limits)
        box = units(np.arange(size + len(lower)), size + len(lower))
        rows = stacked(self.forms()[box.shape[0] :][:count], box, -box)
        limits = np.concatenate((self.limits, self.upper, upper, -self.lower, -lower))
        rows, limits = tighten_coefficients(
            rows, limits, np.zeros(len(limits), bool), np.append(self.is_integer, is_integer)
        )
        return self._replace(matrix=rows[:count, :size], linking=rows[:count, size:], limits=limits[:count])

    def mixed_row(self, first_integer: int) -> tuple[int, int] | None:
        """The indices of a continuous x and a continuous y that share a row. The integers' come last."""
        x, y = self.linking[:, self.others < first_integer], self.matrix[:, ~self.is_integer]
        for row in np.flatnonzero(np.diff(x.indptr) * np.diff(y.indptr))[:1]:
            theirs = self.others[self.others < first_integer][x.indices[x.indptr[row]]]
            return int(theirs), int(self.own[~self.is_integer][y.indices[y.indptr[row]]])
        return None

    def forms(self) -> Matrix:
        """The linear forms in (y, x) that decide its choice: the entries, rows, their x parts and cost."""
        size, width = len(self.own), len(self.own) + len(self.others)
        linking = self.linking @ units(np.arange(size, width), width)
        cost = sparse.csr_array(self.cost[None])
        rows = widened(self.matrix, width) + linking
        return stacked(units(np.arange(width), width), rows, linking[: self.linking_row_count], cost)


class IntegerFollowerReader:
    """Reads one follower's matrices at any parameters. Raises ``ModelError`` unless it is linear."""

    def __init__(self, lowered: LoweredModel, number: int) -> None:
        self._lowered, self.number, level = lowered, number, lowered.followers[number]
        graph, integers, own = (
            lowered.graph,
            lowered.integers,
            [*level.integers, *range(level.first, level.last)],
        )
        used = inputs_reached(graph, joined((level.objective, level.rows)))
        (self._parameters,) = used[integers.stop : len(lowered.defaults)].nonzero()
        used[own] = True
        (indices,) = used[: integers.stop].nonzero()
        self._columns = np.append(
            indices[indices >= integers.start], indices[indices < lowered.variable_count]
        )
        (self._own,) = np.isin(self._columns, own).nonzero()
        costs = gradient(graph, [level.objective], [graph.constant(1)], self._columns[self._own])
        self._require_linear(level, costs)
        self._tape = Tape(graph, joined((costs, level.rows)), self._columns)
        self._latest: tuple[bytes, IntegerFollower] | None = None  # with its parameters

    def _require_linear(self, level: LoweredLevel, costs: Indices) -> None:
        lowered = self._lowered
        degrees = Degrees(lowered.graph, lowered.integers.stop)
        if (row := degrees.first_above(level.rows, 1)) is not None:
            fault = f"{level.describe(row)} has {term_of(lowered, degrees, int(level.rows[row]))}"
        elif (position := degrees.first_above(costs, 0)) is not None:
            variable = lowered.describe_variable(int(self._columns[self._own[position]]))
            fault = f"its objective is nonlinear: the cost of {variable} depends on a variable"
        else:
            return
        follower = lowered.describe_follower(self.number)
        raise ModelError(f"{follower} has integer variables, so it must be linear, but {fault}")

    def follower(self, point: Point) -> IntegerFollower:
        """The follower's matrices at the parameters of a point. They are shared, so do not change them."""
        lowered, latest = self._lowered, self._latest
        parameters = point[lowered.integers.stop : len(lowered.defaults)]
        key = parameters[self._parameters].tobytes()
        if latest is None or latest[0] != key or lowered.graph.externals:  # which may change their answers
            self._latest = latest = key, self._read(parameters)
        return latest[1]

    @np.errstate(all="ignore")
    def _read(self, parameters: Floats) -> IntegerFollower:
        lowered, own, columns = self._lowered, self._own, self._columns
        level, origin = lowered.followers[self.number], np.zeros(lowered.graph.input_count)
        origin[lowered.integers.stop : len(lowered.defaults)] = parameters
        values, jacobian, _ = Evaluator(self._tape).derivatives(
            origin, np.zeros(len(columns)), np.zeros(self._tape.output_count)
        )
        jacobian.eliminate_zeros()
        costs, offsets = np.split(values, [len(own)])
        full, limits = inequalities(jacobian[len(own) :], -offsets, level.equalities)
        is_integer = columns >= lowered.integers.start
        lower, upper = explicit_bounds(full, limits, is_integer)
        matrix = full[:, own]
        lengths, own_lengths = np.diff(full.indptr), np.diff(matrix.indptr)
        (kept,) = ((own_lengths > 0) & (lengths > 1)).nonzero()
        kept = kept[np.argsort((lengths == own_lengths)[kept], kind="stable")]
        others = np.setdiff1d(full[kept].indices, own).astype(np.intp)
        indices, rows = (
            (columns[own], is_integer[own], columns[others]),
            (matrix[kept], full[kept][:, others]),
        )
        return IntegerFollower(self.number, *indices, costs, lower[own], upper[own], *rows, limits[kept])
