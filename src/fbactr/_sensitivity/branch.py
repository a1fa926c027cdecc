"""Enumerates the branch NLPs that meet at a solution, and differentiates the solution of each.

A branch fixes one operand of a complementarity pair at zero, as in the piecewise programming of Luo, Pang and
Ralph (1996).
"""

from collections.abc import Callable

import numpy as np

from fbactr._lp.matrices import Flags, Floats, Indices, Matrix, stacked, times
from fbactr._sensitivity.kkt import (
    KktEquations,
    MultiplierEstimate,
    admits_positive_multiplier,
    fit_multipliers,
)
from fbactr._sensitivity.program import (
    ACTIVE_TOL,
    NOISE_FLOOR,
    Expansion,
    ScaledProgram,
    constraint_terms,
    typical_size,
)

_MAX_FITS = 200
_NEWTON_STEPS = 3
_MAX_CORRECTION = 1e-2  # scales, by which Newton's method may move a solution
_ROUNDS = 4  # of estimating the active set
_CONTINUATION_STEP = 1e-3  # scales
SHORT_STEP = 1e-6  # scales: the step within which a function must be smooth
_JUMP = 1e-6  # of the derivative, from which it is no rounding
_SMOOTH = 0.75  # over half the distance, a continuous derivative changes by less than this share


class NoDerivative(ValueError):
    def __init__(self, cause: str) -> None:
        super().__init__(f"there is no derivative, because {cause}")


_NOT_STATIONARY = (
    "the KKT conditions do not describe this solution. It may lie where the follower's reply jumps, or "
    "where a derivative is infinite"
)
ACTIVE_SET_CHANGE = (
    "the solution is not differentiable here: a constraint starts or stops to bind as the parameter moves"
)


class SolutionBranch:
    """One branch NLP at the solution, with its active set.

    The ``strongly_active`` rows stay zero along it, and the ``weakly_active`` ones have no multiplier. Its
    ``inputs`` and ``multipliers`` are the solution's after Newton's method.
    """

    def __init__(self, scaled: ScaledProgram, fitted: MultiplierEstimate) -> None:
        self.inputs, self._equalities = scaled.inputs, fitted.equalities
        at = scaled.expansion(self.inputs, fitted.values)
        if not (np.isfinite(fitted.values).all() and np.isfinite(at.hessian.data).all()):
            raise NoDerivative(_NOT_STATIONARY)
        unit = typical_size(_objective_terms(at)[_off_bounds(at)])
        self.scaled = scaled = scaled.with_objective_size(unit)
        self.multipliers = fitted.values / unit
        self._at = scaled.expansion(self.inputs, self.multipliers)
        for _ in range(_ROUNDS):
            self._estimate_active_set()
            if self._newton_confirms_active_set():
                break
        else:
            raise NoDerivative(_NOT_STATIONARY)
        self._tangent_equations = self.equations
        if self.weakly_active.any():
            self._tangent_equations = KktEquations(self._at, self.strongly_active | self.weakly_active)

    @property
    def is_regular(self) -> bool:
        """Whether the active rows are linearly independent, and determine every unknown."""
        return self._tangent_equations.regular

    def _terms(self) -> Floats:
        """The size of each equation of stationarity."""
        terms = _objective_terms(self._at) + constraint_terms(self._at.jacobian, self.multipliers)
        return np.maximum(terms, NOISE_FLOOR)

    def _strong(self) -> Flags:
        """The rows that are equalities on this branch, or whose multiplier is positive beyond rounding."""
        shares = self.multipliers * times(abs(self._at.jacobian), 1 / self._terms())
        return self._equalities | (shares > ACTIVE_TOL)

    def _active(self) -> Flags:
        return self._at.rows > -self.scaled.margins

    def _estimate_active_set(self) -> None:
        self.strongly_active = self._strong()
        self.multipliers[~self.strongly_active] = 0
        self.weakly_active = self._active() & ~self.strongly_active
        self._reclassified = np.zeros_like(self.strongly_active)
        if self.weakly_active.any():
            self._reclassified = admits_positive_multiplier(
                self._at, self.strongly_active, self.weakly_active
            )
        self.strongly_active |= self._reclassified
        self.weakly_active &= ~self._reclassified
        self._at = self.scaled.expansion(self.inputs, self.multipliers)

    def _newton_confirms_active_set(self) -> bool:
        """Refine the point, and check the active set. A multiplier or slack that was only error vanishes."""
        scaled, self.equations = self.scaled, KktEquations(self._at, self.strongly_active)
        for _ in range(_NEWTON_STEPS):
            step, change = self.equations.correction(self._at, self.multipliers)
            if not abs(step).max(initial=0) < _MAX_CORRECTION:
                raise NoDerivative(_NOT_STATIONARY)
            self.inputs, self.multipliers = scaled.moved(self.inputs, step), self.multipliers + change
            self._at = scaled.expansion(self.inputs, self.multipliers)
        gradient, rows, jacobian, _ = self._at
        self.equations.move_to(self._at)
        stationarity = (gradient + self.multipliers @ jacobian) / self._terms()
        errors = stationarity, rows[self.strongly_active], rows.clip(0)
        if not all((abs(each) <= NOISE_FLOOR).all() for each in errors):
            raise NoDerivative(_NOT_STATIONARY)
        strong = self._strong() | self._reclassified
        weak = self._active() & ~strong
        return bool((strong == self.strongly_active).all() and (weak == self.weakly_active).all())

    def determines(self, step_weights: Floats, multiplier_weights: Floats) -> bool:
        """Whether this linear combination of the unknowns and multipliers has just one value."""
        rhs = np.concatenate((step_weights, multiplier_weights[self.equations.active]))
        return self.equations.solve(rhs) is not None

    def tangents(self, indices: Indices, move: Floats) -> tuple[Floats, Floats]:
        """Differentiate the unknowns and the multipliers, with a column for each of these inputs.

        The model itself must be smooth along a ``move`` of them.
        """
        active = self._tangent_equations.active

        def rhs(length: float) -> Matrix:
            inputs = self.inputs.copy()
            inputs[indices] += length * SHORT_STEP * move
            gradient_rates, row_rates = self.scaled.parameter_derivatives(inputs, self.multipliers, indices)
            return stacked(gradient_rates, row_rates[active])

        if is_nonsmooth(rhs, SHORT_STEP * move):
            raise NoDerivative("the model is not differentiable in the parameter at its value")
        solution = self._tangent_equations.solve(-rhs(0).toarray())
        if solution is None:
            raise NoDerivative(ACTIVE_SET_CHANGE)
        largest = abs(solution).max(axis=0, initial=0)
        steps, changes = self._tangent_equations.split(solution, len(self.multipliers))
        residuals = self._at.jacobian.T @ (changes * self.weakly_active[:, None])
        if (abs(residuals) > NOISE_FLOOR * largest).any():
            raise NoDerivative(ACTIVE_SET_CHANGE)
        return steps, changes

    def continuation_points(self, indices: Indices, move: Floats, step: Floats) -> list[Floats]:
        """Take a predictor-corrector step to each side, along a ``move`` of the inputs with this ``step``."""
        scaled, inactive = self.scaled, ~(self.strongly_active | self.weakly_active)
        _, row_rates = scaled.parameter_derivatives(self.inputs, self.multipliers, indices)
        rates = (
            abs(times(self._at.jacobian, step) + times(row_rates, move))[inactive] / -self._at.rows[inactive]
        )
        length = 1 / max(max(abs(step).max(initial=0), 1) / _CONTINUATION_STEP, 2 * rates.max(initial=0))
        points = []
        for signed in (-length, length):
            inputs, multipliers = scaled.moved(self.inputs, signed * step), self.multipliers
            inputs[indices] += signed * move
            for _ in range(_NEWTON_STEPS):
                correction, change = self._tangent_equations.correction(scaled.expansion(inputs), multipliers)
                inputs, multipliers = scaled.moved(inputs, correction), multipliers + change
            points.append(inputs)
        return points


def branches_through(scaled: ScaledProgram, fitted: MultiplierEstimate) -> list[SolutionBranch]:
    """Enumerate enough branches to cover all points nearby.

    Mostly the solution is strongly stationary and one will do, whose biactive pairs are mere inequalities.
    """
    pending: list[tuple[tuple[int, ...], MultiplierEstimate]] = [((), fitted)]
    for chosen, (_, _, operand) in pending:
        if len(pending) > _MAX_FITS:
            raise NoDerivative("too many branches meet at the solution to tell whether they agree")
        if operand is not None:
            children = (*chosen, operand), (*chosen, scaled.program.partner(operand))
            pending += [(child, fit_multipliers(scaled, child)) for child in children]
    return [SolutionBranch(scaled, each) for _, each in pending if each.branch_on is None]


def _objective_terms(at: Expansion) -> Floats:
    """The size of the objective's derivative by each unknown, within a step of 1."""
    return abs(at.gradient) + times(abs(at.hessian), np.ones(len(at.gradient)))


def _off_bounds(at: Expansion) -> Flags:
    """The unknowns that are not on a bound, where a penalty would set the scale of nothing else."""
    bounds = np.flatnonzero((np.diff(at.jacobian.indptr) == 1) & (at.rows > -ACTIVE_TOL))
    return ~np.isin(np.arange(len(at.gradient)), at.jacobian[bounds].indices)


def is_nonsmooth(jacobian: Callable[[float], Matrix], step: Floats) -> bool:
    """Whether a kink or a pole lies within a short step either way. ``jacobian(t)`` is after t steps."""
    ahead, behind = jacobian(1), jacobian(-1)
    near, far = abs(times(ahead - behind, step)), abs(times(jacobian(2) - jacobian(-2), step))
    terms = times(abs(ahead) + abs(behind), abs(step))
    return not ((near <= _SMOOTH * far) | (near <= _JUMP * terms)).all()
