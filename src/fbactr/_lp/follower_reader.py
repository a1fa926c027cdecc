"""Reads a follower with integer variables from a model's graph, as the matrices of its own MILP."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from fbactr._core.base import joined
from fbactr._core.convexity import Degrees
from fbactr._core.graph import gradient, inputs_reached
from fbactr._core.linear import CsrMatrix, split_derivatives
from fbactr._core.tape import Evaluator, Tape
from fbactr._lp.expansion import expanded, with_product_inputs
from fbactr._lp.indicators import with_envelopes
from fbactr._lp.integer_follower import IntegerFollower, linear_follower
from fbactr._lp.linear_bilevel import IMPLIED, LinearBilevel
from fbactr._lp.matrices import Flags, Floats, Indices, Matrix, inequalities
from fbactr._model import ModelError
from fbactr._model.lowered import LoweredLevel, LoweredModel, Point
from fbactr._reformulation.diagnosis import term_of


class Lifting(NamedTuple):
    """The columns for a follower's products with binaries, whose indices follow those of a point.

    They are a ``function`` of the point's entries at ``indices``. The rows ``matrix @ z + offsets``, in those
    entries and then in them, are at most 0 or ``equal`` to it just where that is so.
    """

    indices: Indices
    function: Callable[[Floats], Floats]
    is_integer: Flags
    matrix: Matrix
    offsets: Floats
    equal: Flags


_Reading = tuple[IntegerFollower, Lifting | None]


class IntegerFollowerReader:
    """Reads one follower's matrices at any parameters. Raises ``ModelError`` unless it is linear.

    A binary times a bounded linear form counts as linear, and gets a ``Lifting``.
    """

    def __init__(self, lowered: LoweredModel, number: int) -> None:
        self._lowered, self.number, level = lowered, number, lowered.followers[number]
        graph = lowered.graph
        integers = lowered.integers
        own = [*level.integers, *range(level.first, level.last)]
        used = inputs_reached(graph, joined((level.objective, level.rows)))
        (self._parameters,) = used[integers.stop : len(lowered.defaults)].nonzero()
        used[own] = True
        (indices,) = used[: integers.stop].nonzero()
        self._columns = np.append(
            indices[indices >= integers.start], indices[indices < lowered.variable_count]
        )
        (self._own,) = np.isin(self._columns, own).nonzero()
        costs = gradient(graph, [level.objective], [graph.constant(1)], self._columns[self._own])
        self._latest: tuple[bytes, _Reading] | None = None  # with its parameters
        self._fault, self._product_count = self._nonlinearity(level, costs), 0
        if self._fault is None:
            self._tape = Tape(graph, joined((costs, level.rows)), self._columns)
            self._input_count = graph.input_count
        elif used[lowered.variable_count : integers.start].any():  # it has another's multipliers
            raise self._error()
        else:
            self._lift(level)

    def _lift(self, level: LoweredLevel) -> None:
        """Make a tape with an input for each product with a binary, if that leaves its rows linear."""
        lowered, graph, integers = self._lowered, self._lowered.graph, self._lowered.integers
        self._box = lowered.stated_bounds()
        is_binary = (np.arange(integers.stop) >= integers.start) & (self._box[0] > -1) & (self._box[1] < 2)
        degrees, functions = Degrees(graph, integers.stop, is_binary), joined((level.objective, level.rows))
        is_too_high = degrees.of(functions) > np.append(2, np.ones(len(level.rows)))
        if is_too_high.any() or not len(degrees.binary_products(functions)):
            raise self._error()
        graph, functions, inputs = with_product_inputs(
            graph, functions, len(lowered.defaults), lambda copy: Degrees(copy, integers.stop, is_binary)
        )
        self._tape = Tape(graph, functions, joined((self._columns, inputs)))
        self._input_count, self._product_count = graph.input_count, len(inputs)

    def _error(self, remark: str = "") -> ModelError:
        follower = self._lowered.describe_follower(self.number)
        return ModelError(
            f"{follower} has integer variables, so it must be linear, but {self._fault}{remark}"
        )

    def _nonlinearity(self, level: LoweredLevel, costs: Indices) -> str | None:
        lowered = self._lowered
        degrees = Degrees(lowered.graph, lowered.integers.stop)
        if (row := degrees.first_above(level.rows, 1)) is not None:
            return f"{level.describe(row)} has {term_of(lowered, degrees, int(level.rows[row]))}"
        if (position := self._first_nonlinear(degrees, costs)) is not None:
            variable = lowered.describe_variable(int(self._columns[self._own[position]]))
            cause = "depends on its own variables, or on a nonlinear function of the others'"
            return f"its objective is nonlinear: the cost of {variable} {cause}"
        return None

    def _first_nonlinear(self, degrees: Degrees, costs: Indices) -> int | None:
        """The first cost that is not an affine function of the others' variables."""
        lowered, graph = self._lowered, self._lowered.graph
        barred = np.append(
            self._columns[self._own], np.arange(lowered.variable_count, lowered.integers.start)
        )
        if (position := degrees.first_above(costs, 1)) is not None:
            return position
        if degrees.first_above(costs, 0) is None or not inputs_reached(graph, costs)[barred].any():
            return None
        return next(k for k in range(len(costs)) if inputs_reached(graph, costs[k : k + 1])[barred].any())

    def at(self, point: Point) -> tuple[IntegerFollower, Floats]:
        """The follower at a point's parameters, and the point with the values of any lifting's columns."""
        follower, lifting = self.read(point)
        if lifting is None:
            return follower, point
        lifted = lifting.function(point[lifting.indices])
        return follower, np.append(point[: len(self._lowered.defaults)], lifted)

    def read(self, point: Point) -> _Reading:
        """The follower's matrices at the parameters of a point. They are shared, so do not change them."""
        lowered, latest = self._lowered, self._latest
        parameters = point[lowered.integers.stop : len(lowered.defaults)]
        key = parameters[self._parameters].tobytes()
        if latest is None or latest[0] != key or lowered.graph.externals:  # which may change their answers
            origin = np.zeros(self._input_count)
            origin[lowered.integers.stop : len(lowered.defaults)] = parameters
            with np.errstate(all="ignore"):
                found = self._read_lifted(origin) if self._product_count else (self._read(origin), None)
            self._latest = latest = key, found
        return latest[1]

    def _read(self, origin: Floats) -> IntegerFollower:
        lowered, own, columns = self._lowered, self._own, self._columns
        level = lowered.followers[self.number]
        values, jacobian, _ = Evaluator(self._tape).derivatives(
            origin, np.zeros(len(columns)), np.zeros(self._tape.output_count)
        )
        jacobian.eliminate_zeros()
        costs, offsets = np.split(values, [len(own)])
        full, limits = inequalities(jacobian[len(own) :], -offsets, level.equalities)
        is_integer = columns >= lowered.integers.start
        prices = jacobian[: len(own)] if jacobian.indptr[len(own)] else None
        follower = linear_follower(self.number, own, costs, full, limits, is_integer, prices)
        return follower._replace(own=columns[own], others=columns[follower.others])

    def _read_lifted(self, origin: Floats) -> tuple[IntegerFollower, Lifting]:
        lowered, columns, size = self._lowered, self._columns, len(self._columns)
        equal, weights = lowered.followers[self.number].equalities, np.eye(1, self._tape.output_count)[0]
        values, *derivatives = Evaluator(self._tape).derivatives(
            origin, np.zeros(self._tape.variable_count), weights, CsrMatrix
        )
        cost, matrix, hessian = split_derivatives(*derivatives)
        is_own = np.isin(np.arange(size), self._own)
        system = LinearBilevel.single_level(
            0.0, cost, matrix.tocsr(), values[1:], equal, columns >= lowered.integers.start
        )
        system = system._replace(curvature=hessian, owner=is_own.astype(np.intp))
        reduced = expanded(system, {}, self._product_count)[0]
        system = with_envelopes(reduced.system.within(*self._box[:, columns]))
        (own,) = np.isnan(reduced.forward(np.where(is_own, np.nan, 0))).nonzero()
        prices = system.hessian[own]
        if prices[:, own].nnz:
            raise self._error()
        if np.count_nonzero(system.row_owner == IMPLIED) < 4 * len(system.indicators):
            raise self._error(". A product with a binary would do, if the other factor had moderate bounds")
        full, limits = inequalities(system.matrix, -system.offsets, system.equal)
        follower = linear_follower(
            self.number,
            own,
            system.cost[own],
            full,
            limits,
            system.is_integer,
            prices if prices.nnz else None,
        )
        indices = np.append(columns, len(lowered.defaults) + np.arange(len(system.cost) - size))
        new = slice(len(equal), None)
        rows = system.matrix[new], system.offsets[new], system.equal[new]
        lifting = Lifting(columns, lambda z: reduced.forward(z)[size:], system.is_integer[size:], *rows)
        return follower._replace(own=indices[own], others=indices[follower.others]), lifting
