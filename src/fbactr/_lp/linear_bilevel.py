"""A model with linear KKT conditions and a quadratic objective, as matrices."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from fbactr._core import CorePoint
from fbactr._core.base import Control, joined
from fbactr._core.convexity import ConvexityProver
from fbactr._core.tape import Evaluator, Tape
from fbactr._lp.big_m import explicit_bounds, inequalities, tighten_coefficients
from fbactr._lp.integer_follower import IntegerFollower, IntegerFollowerReader
from fbactr._lp.matrices import Flags, Floats, Indices, Matrix, rows_of
from fbactr._lp.squares import NotConvex, TooLarge, cholesky_factor
from fbactr._model.halting import until_halted
from fbactr._model.lowered import LoweredModel
from fbactr._reformulation import Reformulation
from fbactr._reformulation.diagnosis import Names, Unsupported
from fbactr._reformulation.structure import Structure


class LinearBilevel(NamedTuple):
    """Minimise ``constant + cost @ z + z @ hessian @ z / 2`` with ``matrix @ z + offsets <= 0``.

    The rows that are ``equal`` are 0, as is one of the two rows in each of ``pairs``. A follower's constraint
    has its multiplier for a ``partner``, and its stationarity in a variable has that variable. Other rows
    have -1. The product of a row and its partner is 0 at every feasible point.
    """

    constant: float
    cost: Floats
    hessian: Matrix
    matrix: Matrix
    offsets: Floats
    equal: Flags
    pairs: Indices
    partner: Indices
    indices: Indices
    """Where each column is in a ``CorePoint``."""
    owner: Indices
    """By column: 0 for the leader, and otherwise the follower's number."""
    integer_count: int
    """The first so many columns are integers."""
    followers: tuple[IntegerFollower, ...]
    """Those with integers, whose rows here are only the KKT conditions in their other variables."""


class LinearBilevelReader:
    """Reads the ``LinearBilevel`` of a model with no ``nonlinearity``, at any parameters."""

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
        self._indices = indices = reformulation.single.unknowns.astype(np.intp)
        column = np.full(reformulation.first_parameter, -1)
        column[indices] = np.arange(len(indices))
        self._owner = np.zeros(len(indices), np.intp)
        rows, partners = [model.rows, *structure.stationarity], [np.full(len(leader.rows), -1)]
        partners += [column[follower.multipliers] for follower in followers]
        for number, follower in enumerate(followers, 1):
            partners.append(column[follower.first : follower.last])
            self._owner[partners[-1]] = self._owner[column[follower.multipliers]] = number

        partner, count = np.concatenate(partners), sum(map(len, rows))
        (paired,) = (~model.equalities & (model.multipliers >= 0)).nonzero()
        signs = graph.add(model.multipliers[paired], -1, 0, 0)
        own = count + len(paired) + np.arange(operands.size).reshape(-1, 2)
        self._pairs = np.concatenate((np.column_stack((paired, count + np.arange(len(paired)))), own))
        self._partner = np.concatenate((partner, np.full(len(paired) + operands.size, -1)))
        self._equal = self._partner >= 0
        self._equal[: len(model.rows)] = model.equalities
        self._tape = Tape(graph, joined([leader.objective, *rows, signs, operands]), indices)

    def system(self, inputs: CorePoint, control: Control) -> LinearBilevel:
        """The matrices at a point's parameters. Raises ``Unsupported`` unless they are finite and convex."""
        reformulation, size = self._reformulation, len(self._indices)
        origin = np.zeros(reformulation.single.graph.input_count)
        origin[reformulation.first_parameter : len(inputs)] = inputs[reformulation.first_parameter :]
        weights = np.zeros(self._tape.output_count)
        weights[0] = 1
        values, jacobian, lower = Evaluator(self._tape).derivatives(origin, np.zeros(size), weights)
        followers = tuple(
            self._follower(each, inputs) for each in until_halted(self._integer_followers, control)
        )
        if not all(
            np.isfinite(numbers).all()
            for numbers in (values, jacobian.data, lower.data, *(each.cost for each in followers))
        ):
            raise Unsupported("it has a coefficient that is NaN or infinite")
        lower.data[rows_of(lower) == lower.indices] /= 2
        hessian, matrix = (lower + lower.T).tocsr(), jacobian[1:]
        for each in (hessian, matrix):
            each.eliminate_zeros()
            each.sort_indices()
        system = LinearBilevel(
            float(values[0]),
            jacobian[:1].toarray()[0],
            hessian,
            matrix,
            values[1:],
            self._equal,
            self._pairs,
            self._partner,
            self._indices,
            self._owner,
            self._integer_count,
            followers,
        )
        for index, convexity in enumerate(reformulation.convexities):
            if not (convexity.always or ConvexityProver(convexity).holds_at(origin)):
                follower, term = self._lowered.describe_follower(index), self._concave_term(system, index)
                raise Unsupported(f"the objective of {follower} is not convex: it has {term}")
        return _without_big_m(system, control) if system.integer_count else system

    def _follower(self, reader: IntegerFollowerReader, inputs: CorePoint) -> IntegerFollower:
        """An integer follower whose indices are columns of the system."""
        follower, indices = (
            reader.follower(self._reformulation.warm_start(inputs)),
            self._reformulation.indices(),
        )
        if mixed := follower.mixed_row(self._lowered.integers.start):
            theirs, own = map(self._lowered.describe_variable, mixed)
            raise Unsupported(
                f"a constraint of {self._lowered.describe_follower(follower.number)} has both its own "
                f"continuous variable {own} and {theirs}, which is continuous too. An optimum need not exist "
                "then, and no finite set of replies bounds it; make one of the two an integer"
            )
        return follower._replace(own=indices[follower.own], others=indices[follower.others])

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
    rows, is_integer = (
        (system.matrix, -system.offsets, system.equal),
        np.arange(len(system.cost)) < system.integer_count,
    )
    (matrix, limits), (lower, upper) = (
        tighten_coefficients(*rows, is_integer),
        explicit_bounds(*inequalities(*rows), is_integer),
    )
    followers = (
        each.within(lower[each.others], upper[each.others], is_integer[each.others])
        for each in until_halted(system.followers, control)
    )
    return system._replace(matrix=matrix, offsets=-limits, followers=tuple(followers))
