"""Enumerates the branch NLPs that meet at a solution, and finds the active set of each.

A branch fixes one operand of a complementarity pair at zero, as in the piecewise programming of Luo, Pang and
Ralph (1996).
"""

from collections.abc import Iterator
from functools import cache, cached_property, partial

import numpy as np
from scipy import sparse

from fbactr._lp.matrices import LAST_DIGITS, Flags, Floats, Matrix, times, unit_rows
from fbactr._sensitivity.errors import NOT_STATIONARY, NoDerivative, NotStationary
from fbactr._sensitivity.kkt import KktEquations, RectangularEquations
from fbactr._sensitivity.linear import relative_interior
from fbactr._sensitivity.multipliers import MultiplierEstimate, fit_multipliers
from fbactr._sensitivity.program import (
    ACTIVE_TOL,
    NOISE_FLOOR,
    Expansion,
    ScaledProgram,
    constraint_terms,
    random_weights,
    typical_size,
)

_MAX_FITS = 200
NEWTON_STEPS = 3
_MAX_CORRECTION = 1e-2  # scales, by which Newton's method may move a solution
_ROUNDS = 5  # of estimating the active set
_ERROR_SAMPLES = 3
_FLAT_EDGE = 1e-9  # the curvature below which an edge is flat
_SIGNIFICANT = 10  # times its estimated error, from which a multiplier is not zero

_Choice = tuple[int, ...]


class SolutionBranch:
    """One branch NLP at the solution, with its active set.

    The ``strongly_active`` rows stay zero along it, and the ``weakly_active`` ones have no multiplier. Its
    ``inputs`` and ``multipliers`` are the solution's after Newton's method, and ``at`` is the expansion
    there. A change along ``dual_interior`` makes every strongly active inequality's multiplier positive.
    """

    def __init__(self, scaled: ScaledProgram, inputs: Floats, multipliers: Floats, equalities: Flags) -> None:
        self.inputs, self.equalities = inputs, equalities
        at = scaled.expansion(inputs, multipliers)
        if not (np.isfinite(multipliers).all() and np.isfinite(at.hessian.data).all()):
            raise NotStationary(NOT_STATIONARY)
        unit = typical_size(_objective_terms(at)[_off_bounds(at)])
        self.scaled = scaled = scaled.with_objective_size(unit * scaled.sizes[0])
        self.multipliers = multipliers / unit
        self.at = scaled.expansion(inputs, self.multipliers)
        shares = self.multipliers * times(abs(self.at.jacobian), 1 / self._terms())
        strong = equalities | (shares > _SIGNIFICANT * LAST_DIGITS)
        rivals = scaled.program.value_rows
        strong[rivals] |= (self.at.rows > scaled.margins)[rivals]  # the point may lie just past a jump
        for _ in range(_ROUNDS):
            self._assume_active_set(strong)
            strong = self._refine()
            confirmed = strong | self._reclassified
            active = confirmed | self._within_margins()
            if (confirmed == self.strongly_active).all() and (active == self.active).all():
                return
        raise NotStationary(NOT_STATIONARY)

    @classmethod
    def fitted(cls, scaled: ScaledProgram, estimate: MultiplierEstimate) -> "SolutionBranch":
        return cls(scaled, scaled.inputs, estimate.values, estimate.equalities)

    @property
    def size(self) -> int:
        """The number of unknowns and multipliers."""
        return len(self.scaled.scales) + len(self.multipliers)

    @property
    def active(self) -> Flags:
        return self.strongly_active | self.weakly_active

    @cached_property
    def tangent_equations(self) -> KktEquations:
        """The KKT equations of all the active rows. The ``equations`` have only the strongly active ones."""
        return KktEquations(self.at, self.active) if self.weakly_active.any() else self.equations

    @cached_property
    def ties(self) -> KktEquations | RectangularEquations:
        """Equations whose null space is the directions along the solutions and their multipliers."""
        if self.weakly_active.any():
            return RectangularEquations(self.at, self.active, self.strongly_active)
        return self.equations

    @property
    def is_regular(self) -> bool:
        """Whether the active rows are linearly independent, and determine every unknown."""
        return self.tangent_equations.regular

    @property
    def biactive(self) -> Flags:
        """Which pairs have both operands at zero."""
        return np.asarray(self.scaled.program.pairs_of(self.active).all(axis=1))

    @cached_property
    def has_flat_edge(self) -> bool:
        """Whether a weakly active row can be left with no curvature, as x y can along either axis."""
        if not len(rows := len(self.scaled.scales) + np.flatnonzero(self.weakly_active)):
            return False
        responses = self.tangent_equations.least_squares(unit_rows(rows, self.size).T.toarray())
        return bool((-responses[rows].diagonal() <= _FLAT_EDGE).any())

    def normals(self, rows: Flags) -> Matrix:
        """The gradients of these rows, as columns."""
        return sparse.csr_array(self.at.jacobian[np.flatnonzero(rows)].T)

    def _terms(self) -> Floats:
        """The size of each equation of stationarity."""
        terms = _objective_terms(self.at) + constraint_terms(self.at.jacobian, self.multipliers)
        return np.maximum(terms, NOISE_FLOOR)

    def _within_margins(self) -> Flags:
        return self.at.rows > -self.scaled.margins

    def _assume_active_set(self, strong: Flags) -> None:
        """Set the active set. A row is strongly active if any valid multipliers give it one."""
        self.multipliers[~strong] = 0
        weak, self._reclassified = self._within_margins() & ~strong, np.zeros_like(strong)
        self.dual_interior = np.zeros(len(strong))
        if weak.any():
            found = relative_interior(self.normals(strong), self.normals(weak))
            self.dual_interior[strong], self.dual_interior[weak], self._reclassified[weak] = found
        self.strongly_active, self.weakly_active = strong | self._reclassified, weak & ~self._reclassified
        self.at = self.scaled.expansion(self.inputs, self.multipliers)

    def _refine(self) -> Flags:
        """Take Newton steps, and flag the equalities and the rows whose multiplier exceeds its error."""
        scaled, count = self.scaled, len(self.scaled.scales)
        self.equations = KktEquations(self.at, self.strongly_active)
        for _ in range(NEWTON_STEPS):
            step, change = np.split(self.equations.correction(self.at, self.multipliers), [count])
            if not abs(step).max(initial=0) < _MAX_CORRECTION:
                raise NotStationary(NOT_STATIONARY)
            self.inputs, self.multipliers = scaled.moved(self.inputs, step), self.multipliers + change
            self.at = scaled.expansion(self.inputs, self.multipliers)
            if (abs(np.append(step, change / np.maximum(abs(self.multipliers), 1))) <= LAST_DIGITS).all():
                break
        gradient, rows, jacobian, _ = self.at
        self.equations.move_to(self.at)
        residuals = abs(np.append(gradient + self.multipliers @ jacobian, rows * self.strongly_active))
        sizes = np.append(self._terms(), np.ones(len(rows)))
        allowed = NOISE_FLOOR * sizes
        allowed[:count] += LAST_DIGITS * sizes[:count].max(initial=0) * (not self.equations.regular)
        if not (residuals <= allowed).all():
            raise NotStationary(NOT_STATIONARY)
        if (
            crossed := rows > NOISE_FLOOR
        ).any():  # by a variable that is free, so the next steps must hold it
            return np.asarray(self.strongly_active | crossed)
        # A few random errors of the size of the residuals and of rounding show how far they carry.
        signs = random_weights(len(sizes) * _ERROR_SAMPLES).reshape(-1, _ERROR_SAMPLES)
        errors = self.equations.least_squares((residuals + LAST_DIGITS * sizes)[:, None] * signs)[count:]
        return np.asarray(self.equalities | (self.multipliers > _SIGNIFICANT * abs(errors).max(axis=1)))

    def determines(self, unknowns: Floats) -> bool:
        """Whether this linear combination of the unknowns has just one value."""
        return self.equations.solve(np.append(unknowns, 0 * self.multipliers)) is not None


class Branches:
    """Enough branches to cover all points nearby. There may be very many, so each is made as it is reached.

    Mostly the solution is strongly stationary and one will do, whose biactive pairs are mere inequalities.
    """

    def __init__(self, scaled: ScaledProgram) -> None:
        fit = cache(partial(fit_multipliers, scaled))
        self.scaled, self.fit = scaled, fit
        self.branch = cache(lambda chosen: SolutionBranch.fitted(scaled, fit(chosen)))

    def __iter__(self) -> Iterator[SolutionBranch]:
        return map(self.branch, self.choices())

    def choices(self) -> Iterator[_Choice]:
        """Yield the operands that each branch fixes at zero, depth first."""
        pending: list[_Choice] = [()]
        for _ in range(_MAX_FITS):
            if (operand := self.fit(chosen := pending.pop()).branch_on) is None:
                yield chosen
            else:
                pending += (*chosen, self.scaled.program.partner(operand)), (*chosen, operand)
            if not pending:
                return
        raise NoDerivative("too many branches meet at the solution to tell whether they agree")


def _objective_terms(at: Expansion) -> Floats:
    """The size of the objective's derivative by each unknown, within a step of 1."""
    return abs(at.gradient) + times(abs(at.hessian), np.ones(len(at.gradient)))


def _off_bounds(at: Expansion) -> Flags:
    """The unknowns that are not on a bound, where a penalty would set the scale of nothing else."""
    bounds = np.flatnonzero((np.diff(at.jacobian.indptr) == 1) & (at.rows > -ACTIVE_TOL))
    return ~np.isin(np.arange(len(at.gradient)), at.jacobian[bounds].indices)
