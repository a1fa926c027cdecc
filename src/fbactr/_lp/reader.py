"""Reads a model's KKT conditions from its graph, as a ``LinearBilevel``."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from fbactr._core import CorePoint
from fbactr._core.base import Control, joined
from fbactr._core.convexity import ConvexityProver, Degrees
from fbactr._core.graph import Graph, compacted, inputs_reached, substitute
from fbactr._core.linear import (
    LARGEST_BLOCK,
    CsrMatrix,
    NotConvex,
    TooLarge,
    cholesky_factor,
    split_derivatives,
)
from fbactr._core.tape import Evaluator, Tape
from fbactr._lp.indicators import expanded
from fbactr._lp.integer_follower import IntegerFollower, IntegerFollowerReader
from fbactr._lp.linear_bilevel import LinearBilevel, Reduced
from fbactr._lp.matrices import Floats, Matrix
from fbactr._model.halting import until_halted
from fbactr._model.lowered import LoweredModel
from fbactr._reformulation import Reformulation
from fbactr._reformulation.diagnosis import Names, Unsupported
from fbactr._reformulation.model import Nodes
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
        functions, self._bilinear_rows = joined([leader.objective, *rows, signs, operands]), structure.bilinear_rows
        self._input_count, self._product_count, self._gradients = graph.input_count, 0, structure.stationarity
        self.structure = structure
        if self._integer_count and len(structure.degrees(graph).binary_products(functions)):
            graph, functions, indices = self._with_product_inputs(graph, functions)
        self._tape = Tape(graph, functions, indices)

    def _with_product_inputs(self, graph: Graph, functions: Nodes) -> tuple[Graph, Nodes, Nodes]:
        """A copy with an input for each product with a binary, the functions and the factors, and the unknowns.

        A quadratic objective keeps its products, which strong duality may yet remove.
        """
        reformulation = self._reformulation
        graph, functions = compacted(graph, functions, np.arange(reformulation.input_count))
        first = int(Degrees(graph, reformulation.first_parameter).first_above(functions[:1], 2) is None)
        nodes, binary, other = self.structure.degrees(graph).binary_products(functions[first:]).T
        inputs = graph.inputs(len(nodes))
        self._input_count, self._product_count = graph.input_count, len(nodes)
        linear = substitute(graph, joined([functions[first:], binary.copy(), other.copy()]), nodes.copy(), inputs)
        return graph, joined([functions[:first], linear]), joined([self.indices, inputs])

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
        for row in until_halted(self._bilinear_rows, control):
            weights = (np.arange(len(weights)) == 1 + row).astype(float)
            derivatives = evaluator.derivatives(origin, np.zeros(size), weights, CsrMatrix)[1:]
            hessians[row] = split_derivatives(*derivatives)[2].tocsr()
        followers = tuple(
            self._follower(each, inputs) for each in until_halted(self._integer_followers, control)
        )
        numbers = [values, jacobian.data, lower.data, *(each.cost for each in followers)]
        numbers += [each.data for each in hessians.values()]
        numbers += [each.prices.data for each in followers if each.prices is not None]
        if not np.isfinite(np.concatenate(numbers)).all():
            raise Unsupported("it has a coefficient that is NaN or infinite")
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
            followers,
        )
        for index, convexity in enumerate(reformulation.convexities):
            if not convexity.always:
                self._require_convex(system, index, origin)
        if self._product_count:
            return Reading(*expanded(system, hessians, self._product_count))
        return Reading(Reduced(system), hessians)

    def unknowns(self, columns: Sequence[int]) -> list[int]:
        """Where a ``CorePoint`` has these columns. One that stands for a product is past its end."""
        return [int(self.indices[k]) if k < len(self.indices) else self._input_count for k in columns]

    def _require_convex(self, system: LinearBilevel, index: int, origin: Floats) -> None:
        reformulation, name = self._reformulation, self._lowered.describe_follower(index)
        graph, follower = reformulation.presolved.graph, reformulation.presolved.followers[index]
        if self._product_count:
            factors = self.structure.degrees(graph).binary_products(self._gradients[index])[:, 2]
            if inputs_reached(graph, factors.copy())[follower.first : follower.last].any():
                raise Unsupported(f"the objective of {name} is not quadratic: binaries change its curvature")
        inputs = np.resize(origin, graph.input_count)
        if not ConvexityProver(reformulation.convexities[index]).holds_at(inputs):
            raise Unsupported(f"the objective of {name} is not convex: it has {self._concave_term(system, index)}")

    def _follower(self, reader: IntegerFollowerReader, inputs: CorePoint) -> IntegerFollower:
        """An integer follower whose indices are columns of the system."""
        follower, indices = (
            reader.follower(self._reformulation.warm_start(inputs)),
            self._reformulation.indices(),
        )
        is_mixed = follower.has_mixed_row(follower.others >= self._lowered.integers.start)
        return follower._replace(
            own=indices[follower.own],
            others=indices[follower.others],
            is_parametric=is_mixed or follower.prices is not None,
        )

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
