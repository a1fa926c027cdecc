"""The single-level program around a solution, in units that make its numbers comparable."""

import copy
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse

from fbactr._core.base import joined
from fbactr._core.tape import Evaluator, Tape
from fbactr._model.matrices import Floats, Indices, Matrix, rescaled, rows_of, times
from fbactr._reformulation import Reformulation
from fbactr._reformulation.conditions import KktConditions
from fbactr._reformulation.model import copied

ACTIVE = 1e-7  # of its size, within which a slack or a multiplier is zero
_LARGE_SIZE = 50
FLOOR = 1e-6  # of the largest sum of terms, below which another may be only rounding


class Program:
    """Its functions are the objective, the rows, and the two sides of each pair in turn.

    It is not presolved, which would hide that a price is not unique.
    """

    def __init__(self, reformulation: Reformulation) -> None:
        smooth = copied(reformulation.smooth)
        conditions = KktConditions(smooth, skipped=np.zeros(len(smooth.unknowns), bool))
        self._graph, self.unknowns, leader, _, pairs = conditions.reduced
        self._functions = joined((leader.objective, leader.rows, pairs))
        self.variable_count, self.first_side = len(smooth.unknowns), len(leader.rows)
        self.conditions = slice(conditions.first_condition, self.first_side)
        self.equalities = np.concatenate((leader.equalities, np.zeros(pairs.size, bool)))
        self.slopes = Tape(self._graph, self._functions, self.unknowns, 1)
        self._wider: dict[bytes, Tape] = {}

    @cached_property
    def curvatures(self) -> Tape:
        return Tape(self._graph, self._functions, self.unknowns)

    def partner(self, side: int) -> int:
        """The other side of its pair, among the rows."""
        return self.first_side + ((side - self.first_side) ^ 1)

    def by(self, places: Indices) -> Tape:
        """With these inputs as further variables."""
        if (key := places.tobytes()) not in self._wider:
            self._wider[key] = Tape(self._graph, self._functions, joined((self.unknowns, places)))
        return self._wider[key]


class Expansion(NamedTuple):
    """The ``hessian`` is of the Lagrangian."""

    gradient: Floats
    rows: Floats
    jacobian: Matrix
    hessian: Matrix


class Neighbourhood:
    """A step of 1 changes an unknown by its ``scales``, and a row by about 1 of its ``sizes``.

    In those units, a row is on its limit if it is within its ``margins``.
    """

    def __init__(self, program: Program, inputs: Floats, variable_scales: Floats) -> None:
        self.program, self.inputs = program, inputs
        point = inputs[program.unknowns]
        weights = np.zeros(program.slopes.output_count)
        _, slopes, _ = Evaluator(program.slopes).derivatives(inputs, point, weights)
        self.scales = abs(point)
        self.scales[: len(variable_scales)] = np.maximum(self.scales[: len(variable_scales)], variable_scales)
        self._scale_prices(abs(slopes[1:][program.conditions]))
        sizes = times(abs(slopes), self.scales)
        self.sizes = np.where(sizes > 0, sizes, 1.0)
        self.sizes[0] = 1.0
        # As in the certificate, a large size alone does not let a large slack pass for none.
        terms = np.maximum(times(abs(slopes), abs(point)), _LARGE_SIZE)
        self.margins = ACTIVE * np.minimum(terms / self.sizes, 1)[1:]

    def _scale_prices(self, conditions: Matrix) -> None:
        """A follower's multiplier matters at the size of the other terms in its conditions."""
        terms, least = times(conditions, self.scales), np.full(len(self.scales), np.inf)
        terms = np.maximum(terms, FLOOR * terms.max(initial=0))
        with np.errstate(all="ignore"):
            np.fmin.at(least, conditions.indices, terms[rows_of(conditions)] / conditions.data)
        prices = slice(self.program.variable_count, None)
        self.scales[prices] = np.maximum(self.scales, np.where((0 < least) & (least < np.inf), least, 1))[
            prices
        ]

    def with_objective_size(self, size: float) -> "Neighbourhood":
        other = copy.copy(self)
        other.sizes = np.append(size, self.sizes[1:])
        return other

    def moved(self, inputs: Floats, step: Floats) -> Floats:
        moved = inputs.copy()
        moved[self.program.unknowns] += self.scales * step
        return moved

    def expansion(self, inputs: Floats, multipliers: Floats | None = None) -> Expansion:
        """Its Hessian is empty without the ``multipliers``."""
        program = self.program
        tape = program.slopes if multipliers is None else program.curvatures
        return self._expanded(tape, inputs, program.unknowns, self.scales, multipliers)

    def response(self, inputs: Floats, multipliers: Floats, places: Indices) -> tuple[Matrix, Matrix]:
        """The derivatives of the Lagrangian's gradient, and of the rows, by the inputs at these places."""
        count, scales = len(self.scales), np.append(self.scales, np.ones(len(places)))
        every = joined((self.program.unknowns, places))
        _, _, jacobian, hessian = self._expanded(self.program.by(places), inputs, every, scales, multipliers)
        return hessian[:count, count:], jacobian[:, count:]

    def _expanded(
        self, tape: Tape, inputs: Floats, places: Indices, scales: Floats, multipliers: Floats | None
    ) -> Expansion:
        weights = np.append(1, np.zeros(len(self.sizes) - 1) if multipliers is None else multipliers)
        values, slopes, lower = Evaluator(tape).derivatives(inputs, inputs[places], weights / self.sizes)
        slopes, lower = rescaled(slopes, self.sizes, scales), rescaled(lower, 1 / scales, scales)
        hessian = sparse.csr_array(lower + sparse.tril(lower, -1).T)
        return Expansion(slopes[[0]].toarray()[0], (values / self.sizes)[1:], slopes[1:], hessian)


def pulls(jacobian: Matrix, multipliers: Floats) -> Floats:
    """The size of the rows' terms in each equation of stationarity."""
    return np.asarray(abs(multipliers) @ abs(jacobian), float)


def typical(sizes: Floats) -> float:
    """Of those that are more than rounding, so that neither noise nor a few penalties decide."""
    return float(np.median(sizes[sizes > FLOOR**2 * sizes.max()])) if sizes.any() else 1.0
