"""Compiles and scales the single-level program around a solution, so that its numbers are comparable."""

import copy
from functools import cached_property
from typing import NamedTuple, TypeVar

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from fbactr._core.base import joined
from fbactr._core.tape import Evaluator, Tape
from fbactr._lp.matrices import ROUNDING, Flags, Floats, Indices, Matrix, matrix_of, rescaled, rows_of, times
from fbactr._reformulation.conditions import KktConditions
from fbactr._reformulation.model import Model, copied

ACTIVE_TOL = 1e-7  # of its size, within which a slack or a multiplier is zero
_LARGE_SIZE = 50
_APART = 1e-3  # scales, beyond which a point is another
NOISE_FLOOR = 1e-6  # of the largest sum of terms, below which another may be only rounding

_Entry = TypeVar("_Entry", bound=np.generic)


class SensitivityProgram:
    """The single-level program. Its functions are the objective, the rows, and each pair's two operands.

    It is not presolved, which would hide that a dual is not unique. The last of the followers may be rival
    replies, each with one of the ``value_rows``.
    """

    def __init__(self, smooth: Model, rival_count: int = 0) -> None:
        self.smooth, self.rival_count = smooth, rival_count
        self.value_rows = slice(len(smooth.leader.rows) - rival_count, len(smooth.leader.rows))
        conditions = KktConditions(copied(smooth), skipped=np.zeros(smooth.graph.input_count, bool))
        self._graph, self.unknowns, leader, _, pairs = conditions.reduced
        self._functions = joined((leader.objective, leader.rows, pairs))
        self.variable_count, self.first_operand = len(smooth.unknowns), len(leader.rows)
        self.conditions = slice(conditions.first_condition, self.first_operand)
        self.equalities = np.concatenate((leader.equalities, np.zeros(pairs.size, bool)))
        self.first_order = Tape(self._graph, self._functions, self.unknowns, 1)
        self._extended: dict[bytes, Tape] = {}

    @cached_property
    def second_order(self) -> Tape:
        return Tape(self._graph, self._functions, self.unknowns)

    def partner(self, operand: int) -> int:
        """The row of the other operand of a pair."""
        return self.first_operand + ((operand - self.first_operand) ^ 1)

    def pairs_of(self, rows: NDArray[_Entry]) -> NDArray[_Entry]:
        """A view of the operands' entries, with a row for each pair."""
        return rows[self.first_operand :].reshape(-1, 2)

    def tape_with(self, indices: Indices) -> Tape:
        """The tape that has these inputs as further variables."""
        if (key := indices.tobytes()) not in self._extended:
            self._extended[key] = Tape(self._graph, self._functions, joined((self.unknowns, indices)))
        return self._extended[key]


class Expansion(NamedTuple):
    """The rows and derivatives at a point. The ``hessian`` is of the Lagrangian."""

    gradient: Floats
    rows: Floats
    jacobian: Matrix
    hessian: Matrix


class ScaledProgram:
    """The program in units fitted at a point.

    A step of 1 changes an unknown by its ``scales``, and a row by about 1 of its ``sizes``. In those units, a
    row is active if it is within its ``margins``.
    """

    def __init__(self, program: SensitivityProgram, inputs: Floats, variable_scales: Floats) -> None:
        self.program, self.inputs, self.variable_scales = program, inputs, variable_scales
        point = inputs[program.unknowns]
        weights = np.zeros(program.first_order.output_count)
        values, jacobian, _ = Evaluator(program.first_order).derivatives(inputs, point, weights)
        self.objective = float(values[0])
        self.scales = abs(point)
        self.scales[: len(variable_scales)] = np.maximum(self.scales[: len(variable_scales)], variable_scales)
        conditions, is_dual = (
            jacobian[1:][program.conditions],
            np.arange(len(point)) >= program.variable_count,
        )
        costs = abs(values[1:][program.conditions] - times(conditions, point * is_dual))
        costs += times(abs(conditions), self.scales * ~is_dual)
        cheapest = self._scale_multipliers(abs(conditions), costs, is_dual)
        sizes = times(abs(jacobian), self.scales)
        self.sizes = np.where(sizes > 0, sizes, 1.0)
        self.sizes[0] = 1.0
        # As in the certificate, a large size alone does not let a large slack pass for none.
        terms = np.maximum(times(abs(jacobian), abs(point)), _LARGE_SIZE)
        self.margins = ACTIVE_TOL * np.minimum(terms / self.sizes, 1)[1:]
        # Nor does a penalty, which makes its follower's multipliers large, hide a reduced cost.
        operands = jacobian[1 + program.first_operand :]
        resolution = np.maximum(ACTIVE_TOL * cheapest / self.scales, ROUNDING)
        alone = np.flatnonzero(np.diff(operands.indptr) == 1)
        np.fmin.at(
            self.margins, program.first_operand + alone, resolution[operands.indices[operands.indptr[alone]]]
        )

    def _scale_multipliers(self, conditions: Matrix, costs: Floats, is_dual: Flags) -> Floats:
        """Scale each follower's multiplier to the other terms in its KKT conditions, which have these sizes.

        The condition of a variable with no cost has only multipliers, so it takes its size from the others.
        Return the least value of each multiplier that would match one of the ``costs``.
        """
        has_cost, unscaled = costs > ROUNDING * times(conditions, self.scales), is_dual
        for chosen, counts_own in ((has_cost, True), (~has_cost, False)):
            terms = times(conditions, self.scales * (counts_own | ~unscaled))
            terms = np.where(
                terms > 0, np.maximum(terms, NOISE_FLOOR * terms.max(initial=0)), typical_size(terms)
            )
            least = _least_to_match(conditions, np.where(chosen, terms, np.inf))
            found = unscaled & (least < np.inf)
            self.scales[found], unscaled = np.maximum(self.scales, least)[found], unscaled & ~found
        self.scales[unscaled] = np.maximum(self.scales[unscaled], 1)
        return np.where(is_dual, _least_to_match(conditions, np.where(has_cost, costs, np.inf)), np.inf)

    def with_objective_size(self, size: float) -> "ScaledProgram":
        other = copy.copy(self)
        other.sizes = np.append(size, self.sizes[1:])
        return other

    def is_apart(self, inputs: Floats, variables: Indices, integers: Indices) -> bool:
        """Whether an input vector differs from the program's own in these variables or integers."""
        moves = abs(inputs - self.inputs[: len(inputs)])
        return bool((moves[variables] > _APART * self.scales[variables]).any() or moves[integers].any())

    def moved(self, inputs: Floats, step: Floats) -> Floats:
        moved = inputs.copy()
        moved[self.program.unknowns] += self.scales * step
        return moved

    def expansion(self, inputs: Floats, multipliers: Floats | None = None) -> Expansion:
        """Evaluate the rows and derivatives. The Hessian is empty without the ``multipliers``."""
        program = self.program
        tape = program.first_order if multipliers is None else program.second_order
        return self._expanded(tape, inputs, program.unknowns, self.scales, multipliers)

    def parameter_derivatives(
        self, inputs: Floats, multipliers: Floats, indices: Indices
    ) -> tuple[Matrix, Matrix]:
        """The derivatives of the Lagrangian's gradient, and of the rows, by the inputs at these indices."""
        count, scales = len(self.scales), np.append(self.scales, np.ones(len(indices)))
        every = joined((self.program.unknowns, indices))
        _, _, jacobian, hessian = self._expanded(
            self.program.tape_with(indices), inputs, every, scales, multipliers
        )
        return hessian[:count, count:], jacobian[:, count:]

    def _expanded(
        self, tape: Tape, inputs: Floats, indices: Indices, scales: Floats, multipliers: Floats | None
    ) -> Expansion:
        weights = np.append(1, np.zeros(len(self.sizes) - 1) if multipliers is None else multipliers)
        values, jacobian, lower = Evaluator(tape).derivatives(inputs, inputs[indices], weights / self.sizes)
        jacobian, count = rescaled(jacobian, self.sizes, scales), len(scales)
        first, gradient = jacobian.indptr[1], np.zeros(count)
        gradient[jacobian.indices[:first]] = jacobian.data[:first]
        entries = jacobian.data[first:], jacobian.indices[first:], jacobian.indptr[1:] - first
        rows, columns = rows_of(lower), lower.indices
        halves = lower.data * scales[rows] * scales[columns] / (1 + (rows == columns))
        hessian = matrix_of(
            np.tile(halves, 2), np.append(rows, columns), np.append(columns, rows), (count, count)
        )
        jacobian = sparse.csr_array(entries, shape=(len(values) - 1, count))
        return Expansion(gradient, (values / self.sizes)[1:], jacobian, hessian)


def _least_to_match(matrix: Matrix, terms: Floats) -> Floats:
    """For each column, the least factor that makes one of its entries as large as that row's ``terms``."""
    least = np.full(matrix.shape[1], np.inf)
    with np.errstate(all="ignore"):
        np.fmin.at(least, matrix.indices, terms[rows_of(matrix)] / matrix.data)
    return np.where(least > 0, least, np.inf)


def constraint_terms(jacobian: Matrix, multipliers: Floats) -> Floats:
    """The size of the rows' terms in each equation of stationarity."""
    return np.asarray(abs(multipliers) @ abs(jacobian), float)


def typical_size(sizes: Floats) -> float:
    """The median of the sizes that are above rounding, so that neither noise nor a few penalties decide."""
    return float(np.median(sizes[sizes > NOISE_FLOOR**2 * sizes.max()])) if sizes.any() else 1.0


def random_weights(count: int, seed: int = 0) -> Floats:
    """Draw weights that no structure of the model cancels."""
    generator = np.random.default_rng((count, seed))
    return np.copysign(generator.uniform(0.5, 1, count), generator.normal(size=count))
