"""A model with linear KKT conditions and a quadratic objective, as matrices."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from fbactr._core import CorePoint
from fbactr._core.base import Budget, Control, joined
from fbactr._core.convexity import ConvexityProver
from fbactr._core.linear import (
    LARGEST_BLOCK,
    CsrMatrix,
    NotConvex,
    TooLarge,
    cholesky_factor,
    split_derivatives,
)
from fbactr._core.tape import Evaluator, Tape
from fbactr._lp.big_m import explicit_bounds, inequalities, tighten_coefficients
from fbactr._lp.integer_follower import IntegerFollower, IntegerFollowerReader
from fbactr._lp.matrices import Flags, Floats, Indices, Matrix, stacked
from fbactr._model.halting import until_halted
from fbactr._model.lowered import LoweredModel
from fbactr._reformulation import Reformulation
from fbactr._reformulation.diagnosis import Names, Unsupported
from fbactr._reformulation.structure import Structure

TOO_LARGE = f"the products in the leader's objective link more than {LARGEST_BLOCK} variables"


class LinearBilevel(NamedTuple):
    """Minimise ``constant + cost @ z + z @ hessian @ z / 2`` with ``matrix @ z + offsets <= 0``.

    The rows that are ``equal`` are 0, as is one of the two rows in each of ``pairs``. A follower's constraint
    has its multiplier for a ``partner``, and its stationarity in a variable has that variable. Other rows
    have -1. The product of a row and its partner is 0 at every feasible point.
    """

    constant: float
    cost: Floats
    curvature: "Matrix | CsrMatrix"
    rows: "Matrix | CsrMatrix"
    """These two are the ``hessian`` and the ``matrix``, of which a small model never needs SciPy's forms."""
    offsets: Floats
    equal: Flags
    pairs: Indices
    partner: Indices
    owner: Indices
    """By column: 0 for the leader, and otherwise the follower's number."""
    row_owner: Indices
    """By row: 0 for the leader's, a follower's number for one that it stated, and otherwise -1."""
    is_integer: Flags
    follower_count: int
    followers: tuple[IntegerFollower, ...]
    """Those with integers, whose rows here are only the KKT conditions in their other variables."""
    products: Indices = np.zeros((0, 3), np.intp)
    """In each row, the first column is the product of the other two."""

    @property
    def hessian(self) -> Matrix:
        return self.curvature.tocsr()

    @property
    def matrix(self) -> Matrix:
        return self.rows.tocsr()

    def is_multiplier(self) -> Flags:
        flags = np.zeros(len(self.cost), bool)
        flags[self.partner[(self.partner >= 0) & (self.row_owner > 0)]] = True
        return flags

    def explicit_bounds(self) -> tuple[Floats, Floats]:
        """The bounds that rows with one entry state."""
        return explicit_bounds(*inequalities(self.matrix, -self.offsets, self.equal), self.is_integer)

    def is_binary(self) -> Flags:
        lower, upper = self.explicit_bounds()
        return self.is_integer & (lower > -1) & (upper < 2)

    def with_rows(self, matrix: Matrix, offsets: Floats, equal: bool) -> "LinearBilevel":
        """With more rows, which hold at every bilevel-feasible point."""
        none = np.full(len(offsets), -1)
        return self._replace(
            rows=stacked(self.matrix, matrix),
            offsets=np.append(self.offsets, offsets),
            equal=np.append(self.equal, np.full(len(offsets), equal)),
            partner=np.append(self.partner, none),
            row_owner=np.append(self.row_owner, none),
        )


class Reduced(NamedTuple):
    """A ``system`` with the same optimum as another. Its points may be NaN where they are not known."""

    system: LinearBilevel
    forward: Callable[[Floats], Floats] = lambda z: z
    backward: Callable[[Floats, Budget], Floats] = lambda z, _: z

    def then(self, other: "Reduced") -> "Reduced":
        return Reduced(
            other.system,
            lambda z: other.forward(self.forward(z)),
            lambda z, budget: self.backward(other.backward(z, budget), budget),
        )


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
        self._tape = Tape(graph, joined([leader.objective, *rows, signs, operands]), indices)

    def system(self, inputs: CorePoint, control: Control) -> LinearBilevel:
        """The matrices at a point's parameters. Raises ``Unsupported`` unless they are finite and convex."""
        reformulation, size = self._reformulation, len(self.indices)
        origin = np.zeros(reformulation.single.graph.input_count)
        origin[reformulation.first_parameter : len(inputs)] = inputs[reformulation.first_parameter :]
        weights = np.zeros(self._tape.output_count)
        weights[0] = 1
        values, jacobian, lower = Evaluator(self._tape).derivatives(
            origin, np.zeros(size), weights, CsrMatrix
        )
        followers = tuple(
            self._follower(each, inputs) for each in until_halted(self._integer_followers, control)
        )
        numbers = [values, jacobian.data, lower.data, *(each.cost for each in followers)]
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
            if not (convexity.always or ConvexityProver(convexity).holds_at(origin)):
                follower, term = self._lowered.describe_follower(index), self._concave_term(system, index)
                raise Unsupported(f"the objective of {follower} is not convex: it has {term}")
        return _without_big_m(system, control) if self._integer_count else system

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


def _without_big_m(system: LinearBilevel, control: Control) -> LinearBilevel:
    is_integer, (lower, upper) = system.is_integer, system.explicit_bounds()
    matrix, limits = tighten_coefficients(system.matrix, -system.offsets, system.equal, is_integer)
    followers = (
        each.within(lower[each.others], upper[each.others], is_integer[each.others])
        for each in until_halted(system.followers, control)
    )
    return system._replace(rows=matrix, offsets=-limits, followers=tuple(followers))
