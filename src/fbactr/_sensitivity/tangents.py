"""Differentiates the solution of one branch by a parameter, as far as its KKT equations determine that.

If the parameter disturbs no row, this is the implicit function theorem. But it may break a tie or leave a
degenerate vertex, so that some rows start or stop to bind, depending on its direction. Those *disturbed* rows
lose their equation and gain a free multiplier. The equations that are left hold in every direction, so
whatever they still determine is differentiable.
"""

from collections.abc import Callable
from functools import cached_property
from typing import NamedTuple

import numpy as np

from fbactr._lp.matrices import Flags, Floats, Indices, Matrix, stacked, times
from fbactr._sensitivity.branch import NEWTON_STEPS, SolutionBranch
from fbactr._sensitivity.errors import NoDerivative
from fbactr._sensitivity.face import releasing_step
from fbactr._sensitivity.kkt import RectangularEquations
from fbactr._sensitivity.linear import relative_interior
from fbactr._sensitivity.program import NOISE_FLOOR, random_weights

SHORT_STEP = 1e-6  # scales: the step within which a function must be smooth
_CONTINUATION_STEP = 1e-3  # scales
_JUMP = 1e-6  # of the derivative, from which it is no rounding
_SMOOTH = 0.75  # over half the distance, a continuous derivative changes by less than this share
_NEGLIGIBLE = 1e-9  # beside the largest entry of a vector


class GeneralSolution(NamedTuple):
    """One solution of the equations that the disturbed rows leave, and a random one of their null space."""

    values: Floats
    freedom: Floats


class Tangents:
    """The derivatives of the scaled unknowns and multipliers by the inputs at ``indices``.

    They have a column for each input. The model itself must be smooth along a ``move`` of those.
    """

    def __init__(self, branch: SolutionBranch, indices: Indices, move: Floats) -> None:
        self._branch, self._indices, self.move = branch, indices, move
        self._count = len(branch.scaled.scales)

        def rates(length: float) -> Matrix:
            inputs = branch.inputs.copy()
            inputs[indices] += length * SHORT_STEP * move
            gradient, rows = branch.scaled.parameter_derivatives(inputs, branch.multipliers, indices)
            return stacked(gradient, rows[np.flatnonzero(branch.active)])

        self._rhs = np.zeros((self._count + len(branch.active), len(move)))
        self._weights = random_weights(len(self._rhs), seed=3)
        if len(indices):
            if is_nonsmooth(rates, SHORT_STEP * move):
                raise NoDerivative("the model is not differentiable in the parameter at its value")
            self._rhs[np.append(np.ones(self._count, bool), branch.active)] = -rates(0).toarray()

    @cached_property
    def undisturbed(self) -> Floats | None:
        """The derivatives, if every active row stays so and no other row gains a multiplier."""
        branch = self._branch
        if not (branch.is_regular and branch.weakly_active.any()):
            return branch.ties.solve(self._rhs)
        if (solution := branch.tangent_equations.solve(self._rhs)) is None:
            return None
        residuals = branch.normals(branch.weakly_active) @ solution[self._count :][branch.weakly_active]
        largest = abs(solution).max(axis=0, initial=0)
        return None if (abs(residuals) > NOISE_FLOOR * largest).any() else solution

    @cached_property
    def disturbed(self) -> Flags:
        """The rows that may start or stop to bind on this branch."""
        return self._reached(across_branches=False)

    def _reached(self, across_branches: bool) -> Flags:
        """The rows that the parameter reaches, and those that they do. An operand may reach its partner."""
        branch, count, equations = self._branch, self._count, self._branch.tangent_equations
        sizes = abs(self._rhs).max(axis=0, initial=0)
        source = self._rhs @ (random_weights(len(sizes)) / np.where(sizes > 0, sizes, 1))
        source *= self.undisturbed is None
        weights, disturbed = random_weights(len(branch.active), seed=2), self._touching()
        program = branch.scaled.program
        fixed = program.equalities if across_branches else branch.equalities
        while True:
            gradients = times(branch.normals(disturbed & ~branch.active), weights[disturbed & ~branch.active])
            rhs = source + np.append(gradients, weights * (disturbed & branch.active))
            rhs /= max(abs(rhs).max(initial=0), 1)
            null, response = equations.null_part(rhs), equations.least_squares(rhs)
            responds = abs(response[count:]) > _NEGLIGIBLE * abs(response).max(initial=1)
            reached = (rows_moved(branch, null) | (branch.weakly_active & responds)) & ~fixed
            if across_branches:
                program.pairs_of(reached)[program.pairs_of(reached & branch.equalities).any(axis=1)] = True
            if not (reached & ~disturbed).any():
                return disturbed
            disturbed = disturbed | reached

    def _touching(self) -> Flags:
        """The curved inequalities whose gradients are dependent. They may be so only at this point."""
        branch = self._branch
        curved = np.array(branch.scaled.program.second_order.nonlinear_outputs[1:], bool)
        weights = np.append(np.zeros(self._count), random_weights(len(curved)))
        null = branch.tangent_equations.null_part(weights)
        return np.asarray(curved & (null[self._count :] != 0) & ~branch.equalities)

    @cached_property
    def everywhere(self) -> GeneralSolution | None:
        """What holds in every direction. None if the branch is infeasible or unbounded in some."""
        branch, disturbed = self._branch, self.disturbed
        if not disturbed.any() and self.undisturbed is not None:
            return GeneralSolution(self.undisturbed, branch.ties.null_part(self._weights))
        kept, with_duals = branch.active & ~disturbed, branch.strongly_active | disturbed
        kept |= self._implicit_equalities()
        if (disturbed & ~branch.active).any():
            receding = releasing_step(branch, disturbed & ~branch.active)[1]  # which never gain a multiplier
            if receding.any() and self._solve(kept, with_duals & ~receding) is None:
                return None
        return self._solve(kept, with_duals)

    @cached_property
    def where_feasible(self) -> GeneralSolution | None:
        """What holds wherever this branch, or one that adjoins its face, has a solution."""
        branch, disturbed = self._branch, self._reached(across_branches=True)
        return self._solve(branch.active & ~disturbed, branch.strongly_active | disturbed)

    def _implicit_equalities(self) -> Flags:
        """The disturbed rows that no feasible point leaves. To move one may make the problem infeasible."""
        branch, rows = self._branch, self.disturbed & self._branch.strongly_active
        found = np.zeros_like(rows)
        if rows.any():
            found[rows] = relative_interior(branch.normals(branch.equalities), branch.normals(rows))[2]
        return found

    def _solve(self, kept: Flags, with_duals: Flags) -> GeneralSolution | None:
        equations = RectangularEquations(self._branch.at, kept, with_duals)
        values = equations.solve(self._rhs)
        return None if values is None else GeneralSolution(values, equations.null_part(self._weights))

    def continuation_points(self, values: Floats) -> list[Floats]:
        """Take a predictor-corrector step to each side, along the move with these derivatives."""
        branch, count, indices, move = self._branch, self._count, self._indices, self.move
        scaled, inactive, step = branch.scaled, ~branch.active, values[:count] @ move
        _, row_rates = scaled.parameter_derivatives(branch.inputs, branch.multipliers, indices)
        rates = abs(times(branch.at.jacobian, step) + times(row_rates, move))[inactive]
        rates /= -branch.at.rows[inactive]
        length = 1 / max(max(abs(step).max(initial=0), 1) / _CONTINUATION_STEP, 2 * rates.max(initial=0))
        points = []
        for signed in (-length, length) if len(indices) else ():
            inputs, multipliers = scaled.moved(branch.inputs, signed * step), branch.multipliers
            inputs[indices] += signed * move
            for _ in range(NEWTON_STEPS):
                correction = branch.tangent_equations.correction(scaled.expansion(inputs), multipliers)
                inputs = scaled.moved(inputs, correction[:count])
                multipliers = multipliers + correction[count:]
            points.append(inputs)
        return points


def rows_moved(branch: SolutionBranch, direction: Floats) -> Flags:
    """The active rows whose multiplier changes in this direction, and the others whose slack does."""
    step, change = np.split(direction, [len(branch.scaled.scales)])
    rates, terms = times(branch.at.jacobian, step), times(abs(branch.at.jacobian), abs(step))
    return np.where(branch.active, change != 0, abs(rates) > _NEGLIGIBLE * terms)


def is_nonsmooth(jacobian: Callable[[float], Matrix], step: Floats) -> bool:
    """Whether a kink or a pole lies within a short step either way. ``jacobian(t)`` is after t steps."""
    ahead, behind = jacobian(1), jacobian(-1)
    near, far = abs(times(ahead - behind, step)), abs(times(jacobian(2) - jacobian(-2), step))
    terms = times(abs(ahead) + abs(behind), abs(step))
    return not ((near <= _SMOOTH * far) | (near <= _JUMP * terms)).all()
