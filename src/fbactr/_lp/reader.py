"""Reads a model's KKT conditions from its graph, as a ``LinearBilevel``."""

from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from fbactr._core import CorePoint
from fbactr._core.base import Control, joined
from fbactr._core.convexity import ConvexityProver, Degrees
from fbactr._core.graph import inputs_reached
from fbactr._core.linear import (
    LARGEST_BLOCK,
    CsrMatrix,
    NotConvex,
    TooLarge,
    cholesky_factor,
    split_derivatives,
)
from fbactr._core.tape import Evaluator, Tape
from fbactr._lp.expansion import expanded, with_product_inputs
from fbactr._lp.follower_reader import IntegerFollowerReader, Lifting
from fbactr._lp.integer_follower import IntegerFollower
from fbactr._lp.linear_bilevel import LinearBilevel, Reduced
from fbactr._lp.matrices import Floats, Indices, Matrix, padded, unit_rows
from fbactr._model.halting import until_halted
from fbactr._model.lowered import LoweredModel, Point
from fbactr._reformulation import Reformulation
from fbactr._reformulation.diagnosis import NOT_FINITE, Names, Nonconvex, Unsupported
from fbactr._reformulation.structure import Structure

TOO_LARGE = f"the products in the leader's objective link more than {LARGEST_BLOCK} variables"


class Reading(NamedTuple):
    """A system with columns for its products with binaries. Some rows lack their terms in ``hessians``."""

    reduced: Reduced
    hessians: dict[int, Matrix]


class LinearBilevelReader:
    """Reads the ``LinearBilevel`` of a model with no ``nonlinearity``, at any parameters.

    ``indices`` says where each column is in a ``CorePoint``.
    """

    def __init__(
        self,
        lowered: LoweredModel,
        reformulation: Reformulation,
        structure: Structure,
        integer_followers: Sequence[IntegerFollowerReader],
    ) -> None:
        self._integer_followers, self._integer_count = integer_followers, structure.integer_count
        self.names, self._lowered, self._reformulation = Names(lowered, reformulation), lowered, reformulation
        graph, _, leader, followers, operands = model = reformulation.presolved
        self.indices = indices = reformulation.single.unknowns
        size, stated, equalities, multipliers = len(indices), model.rows, model.equalities, model.multipliers
        column = np.empty(reformulation.first_parameter, np.intp)
        column[indices] = numbers = np.arange(size)
        self._owner, self._is_integer = np.zeros(size, np.intp), numbers < self._integer_count
        rows = [stated, *structure.stationarity]
        partners = [column[follower.multipliers] for follower in followers]
        for number, follower in enumerate(followers, 1):
            partners.append(column[follower.first : follower.last])
            self._owner[partners[-1]] = self._owner[partners[number - 1]] = number

        first, count = len(leader.rows), sum(map(len, rows))
        paired = first + (~equalities[first:]).nonzero()[0]
        signs, total = graph.add(multipliers[paired], -1, 0, 0), count + len(paired) + operands.size
        self._pairs = np.empty((len(paired) + len(operands), 2), np.intp)
        self._pairs[: len(paired), 0], self._pairs[: len(paired), 1] = (
            paired,
            np.arange(count, count + len(paired)),
        )
        self._pairs.ravel()[2 * len(paired) :] = np.arange(total - operands.size, total)
        self._partner, self._row_owner = np.zeros((2, total), np.intp) - 1
        self._partner[first:count] = joined(partners)
        self._equal = self._partner >= 0
        self._equal[: len(stated)] = equalities
        stated_by = np.zeros(reformulation.first_parameter + 1, np.intp)  # by multiplier, of which -1 is none
        for number, follower in enumerate(reformulation.smooth.followers, 1):
            stated_by[follower.multipliers] = number
        self._row_owner[: len(stated)] = stated_by[multipliers]
        functions = joined([leader.objective, *rows, signs, operands])
        self._input_count, self._product_count, self.structure = graph.input_count, 0, structure
        if self._integer_count and len(structure.degrees(graph).binary_products(functions)):
            # A quadratic objective keeps its products, which strong duality may yet remove.
            kept = int(Degrees(graph, reformulation.first_parameter).first_above(functions[:1], 2) is None)
            graph, functions, inputs = with_product_inputs(
                graph, functions, reformulation.input_count, structure.degrees, kept
            )
            indices = joined((indices, inputs))
            self._input_count = graph.input_count
            self._product_count = len(inputs)
        self._tape = Tape(graph, functions, indices)

    def read(self, inputs: CorePoint, control: Control) -> Reading:
        """The matrices at a point's parameters. Raises ``Unsupported`` unless they are finite and convex."""
        reformulation, size = self._reformulation, len(self.indices) + self._product_count
        origin = np.zeros(self._input_count)
        origin[reformulation.first_parameter : len(inputs)] = inputs[reformulation.first_parameter :]
        weights = np.zeros(self._tape.output_count)
        weights[0] = 1
        evaluator = Evaluator(self._tape)
        values, jacobian, lower = evaluator.derivatives(origin, np.zeros(size), weights, CsrMatrix)
        hessians = {}
        for row in until_halted(self.structure.bilinear_rows, control):
            weights = (np.arange(len(weights)) == 1 + row).astype(float)
            derivatives = evaluator.derivatives(origin, np.zeros(size), weights, CsrMatrix)[1:]
            hessians[row] = split_derivatives(*derivatives)[2].tocsr()
        point = reformulation.warm_start(inputs) if self._integer_followers else Point(inputs)
        readings = [each.read(point) for each in until_halted(self._integer_followers, control)]
        followers = [follower for follower, _ in readings]
        numbers = [values, jacobian.data, lower.data, *(each.cost for each in followers)]
        numbers += [each.data for each in hessians.values()]
        numbers += [each.prices.data for each in followers if each.prices is not None]
        if not np.isfinite(np.concatenate(numbers)).all():
            raise Unsupported(NOT_FINITE)
        cost, matrix, hessian = split_derivatives(jacobian, lower)
        system = LinearBilevel(
            float(values[0]),
            cost,
            hessian,
            matrix,
            values[1:],
            self._equal,
            self._pairs,
            self._partner,
            self._owner,
            self._row_owner,
            self._is_integer,
            len(reformulation.convexities),
            (),
        )
        for index, convexity in enumerate(reformulation.convexities):
            if not convexity.always:
                self._require_convex(system, index, origin)
        reduced = Reduced(system)
        if self._product_count:
            reduced, hessians = expanded(system, hessians, self._product_count)
        for each in readings:
            reduced = self._with_follower(reduced, *each)
        width = len(reduced.system.cost)
        return Reading(reduced, {row: padded(each, width, width) for row, each in hessians.items()})

    def unknowns(self, columns: Sequence[int]) -> list[int]:
        """Where a ``CorePoint`` has these columns. One that stands for a product is past its end."""
        return [int(self.indices[k]) if k < len(self.indices) else self._input_count for k in columns]

    def _require_convex(self, system: LinearBilevel, index: int, origin: Floats) -> None:
        reformulation, name = self._reformulation, self._lowered.describe_follower(index)
        graph, follower = reformulation.presolved.graph, reformulation.presolved.followers[index]
        if self._product_count:
            gradient = self.structure.stationarity[index]
            factors = self.structure.degrees(graph).binary_products(gradient)[:, 2]
            if inputs_reached(graph, factors.copy())[follower.first : follower.last].any():
                raise Nonconvex(f"the objective of {name} is not quadratic: binaries change its curvature")
        inputs = np.resize(origin, graph.input_count)
        if not ConvexityProver(reformulation.convexities[index]).holds_at(inputs):
            raise Nonconvex(
                f"the objective of {name} is not convex: it has {self._concave_term(system, index)}"
            )

    def _with_follower(self, reduced: Reduced, follower: IntegerFollower, lifting: Lifting | None) -> Reduced:
        """With an integer follower whose indices are columns of the system, which also gets its lifting."""
        system, columns, size = reduced.system, self._columns, len(reduced.system.cost)
        if lifting is not None:
            count, read = len(lifting.is_integer), columns[lifting.indices]
            columns = np.append(columns, size + np.arange(count))
            used = np.append(read, size + np.arange(count))
            system, rows = (
                system.with_columns(lifting.is_integer),
                lifting.matrix @ unit_rows(used, size + count),
            )
            for equal in (False, True):
                (chosen,) = (lifting.equal == equal).nonzero()
                system = system.with_rows(rows[chosen].sorted_indices(), lifting.offsets[chosen], equal)
            reduced = reduced.then(
                Reduced(system, lambda z: np.append(z, lifting.function(z[read])), lambda z, _: z[:size])
            )
        own, others = columns[follower.own], columns[follower.others]
        is_parametric = follower.has_mixed_row(system.is_integer[others]) or follower.prices is not None
        follower = follower._replace(own=own, others=others, is_parametric=is_parametric)
        return reduced._replace(system=system._replace(followers=(*system.followers, follower)))

    @cached_property
    def _columns(self) -> Indices:
        """The column of each index of a point."""
        return self._reformulation.indices()[: len(self._lowered.defaults)]

    def _concave_term(self, system: LinearBilevel, index: int) -> str:
        follower = self._reformulation.presolved.followers[index]
        rows = np.flatnonzero((follower.first <= system.partner) & (system.partner < follower.last))
        try:
            cholesky_factor(system.matrix[rows][:, follower.first : follower.last])
        except NotConvex as error:
            return self.names.product([follower.first + column for column in error.columns])
        except TooLarge:
            return "more products than can be shown to be convex"
        return "an abs, a maximum or another term that it may gain from"
