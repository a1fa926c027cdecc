"""Moves a solution that is not unique, and its multipliers, within the face of a branch that is optimal.

In the relative interior of that face, a row is active or has a multiplier just if it can (Goldman and Tucker,
1956), so the null space of the KKT equations is the tangent space of the solutions. What is constant at a
random point of it, to first order, is constant on all of it.
"""

import contextlib
from collections.abc import Iterator

import numpy as np
from scipy import sparse

from fbactr._lp.matrices import LAST_DIGITS, ROUNDING, Flags, Floats, beside, stacked, times, unit_rows
from fbactr._sensitivity.branch import SolutionBranch
from fbactr._sensitivity.errors import FLAT, NoDerivative, NotStationary
from fbactr._sensitivity.kkt import KktEquations
from fbactr._sensitivity.linear import relative_interior
from fbactr._sensitivity.multipliers import NEARLY_ACTIVE
from fbactr._sensitivity.program import random_weights

_STEPS = 1e-1, 1e-2, 1e-3  # scales; a curved face needs a short one
_MAX_CORRECTIONS = 30


def released(branch: SolutionBranch) -> Floats | None:
    """The inputs of a solution at which more rows are slack, if there is one."""
    if branch.equations.regular or not branch.weakly_active.any():
        return None
    for step, slack in _complementary_steps(branch):
        if slack.any():
            if (tight := _tight(branch)).any():  # a step that keeps away from these too has more room
                wider, reached = releasing_step(branch, slack | tight)
                step = wider if reached[slack].all() else step
            centred = _centred(branch)
            return _moved(centred, step, KktEquations(centred.at, branch.active & ~slack)).inputs
    return None


def carried(branch: SolutionBranch, inputs: Floats) -> Floats:
    """Restore a branch's active rows at ``inputs`` with nearby parameters, and any that this violates."""
    scaled, count, active = branch.scaled, len(branch.scaled.scales), branch.active
    multipliers = branch.multipliers
    for _ in range(_MAX_CORRECTIONS):
        at = scaled.expansion(inputs, multipliers)
        active = active | (at.rows > scaled.margins)
        correction = KktEquations(at, active).correction(at, multipliers)
        if not abs(correction[:count]).max(initial=0) > ROUNDING:
            break
        inputs, multipliers = scaled.moved(inputs, correction[:count]), multipliers + correction[count:]
    return inputs


def generic(branch: SolutionBranch) -> SolutionBranch:
    """The branch at a random solution and with random multipliers, given that no row can be ``released``."""
    branch = _centred(branch)
    if not branch.is_regular and (tight := _tight(branch)).any():
        step, slack = releasing_step(branch, tight)
        with contextlib.suppress(NoDerivative):  # it only makes room
            branch = _moved(branch, step, branch.tangent_equations) if slack.any() else branch
    is_step = np.arange(branch.size) < len(branch.scaled.scales)
    for part in (is_step, ~is_step):  # apart, since each may have far more room than the other
        if (direction := branch.ties.null_part(random_weights(len(part), seed=1) * part)).any():
            branch = _moved(branch, direction, branch.tangent_equations)
    return branch


def _centred(branch: SolutionBranch) -> SolutionBranch:
    """The branch with a positive multiplier for every strongly active inequality."""
    if not branch.dual_interior.any():
        return branch
    return _moved(branch, np.append(0 * branch.scaled.scales, branch.dual_interior), branch.equations)


def _tight(branch: SolutionBranch) -> Flags:
    return ~branch.active & (branch.at.rows > -NEARLY_ACTIVE)


def _complementary_steps(branch: SolutionBranch) -> Iterator[tuple[Floats, Flags]]:
    """Yield releasing steps. Of pairs that could leave zero, all the first or all second operands stay."""
    pairs_of, relaxed = branch.scaled.program.pairs_of, releasing_step(branch, branch.weakly_active)
    for side in (0, 1):
        (step, slack), free = relaxed, branch.weakly_active.copy()
        if (clashes := pairs_of(slack).all(axis=1)).any():
            pairs_of(free)[clashes, side] = False
            step, slack = releasing_step(branch, free)
        yield step, slack


def releasing_step(branch: SolutionBranch, free: Flags) -> tuple[Floats, Flags]:
    """A direction among the solutions that makes most of the ``free`` rows slack, and the flags of those."""
    at, strong, listed = branch.at, branch.strongly_active, np.flatnonzero(branch.active | free)
    kkt = stacked(beside(at.hessian, branch.normals(strong)), at.jacobian[listed])
    slacks = unit_rows(len(at.gradient) + np.flatnonzero(free[listed]), kkt.shape[0])
    direction, slack = np.zeros(len(at.gradient) + len(strong)), np.zeros_like(free)
    found, _, slack[free] = relative_interior(kkt, sparse.csr_array(slacks.T))
    direction[np.append(np.ones(len(at.gradient), bool), strong)] = found
    return direction, slack


def _moved(branch: SolutionBranch, direction: Floats, equations: KktEquations) -> SolutionBranch:
    """Go at most half way to the face's boundary, and return to these ``equations`` by the chord method."""
    scaled, count = branch.scaled, len(branch.scaled.scales)
    step, change = np.split(direction / abs(direction).max(), [count])
    signed = branch.strongly_active & ~branch.equalities
    room = np.append(-(branch.at.rows + scaled.margins)[~branch.active], branch.multipliers[signed])
    rates = np.append(times(branch.at.jacobian, step)[~branch.active], -change[signed])
    falling = (rates > ROUNDING) & (room > 0)
    limit = (room[falling] / rates[falling]).min(initial=np.inf) / 2
    for longest in _STEPS:
        length = longest * min(1, limit / _STEPS[0])
        inputs, multipliers = scaled.moved(branch.inputs, length * step), branch.multipliers + length * change
        previous = length
        for _ in range(_MAX_CORRECTIONS):
            correction = equations.correction(scaled.expansion(inputs), multipliers)
            inputs, multipliers = scaled.moved(inputs, correction[:count]), multipliers + correction[count:]
            if not LAST_DIGITS < (size := abs(correction[:count]).max(initial=0)) < previous:
                break
            previous = size
        with contextlib.suppress(NotStationary):
            moved = SolutionBranch(scaled, inputs, multipliers, branch.equalities)
            if not (moved.active & ~branch.active).any():
                return moved
    raise NoDerivative(FLAT)
