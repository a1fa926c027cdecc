"""Moves a solution that is not unique, and its multipliers, within the face of a branch that is optimal.

In the relative interior of that face, a row is active or has a multiplier just if it can (Goldman and Tucker,
1956), so the null space of the KKT equations is the tangent space of the solutions. What is constant at a
random point of it, to first order, is constant on all of it.
"""

import contextlib

import numpy as np
from scipy import sparse

from fbactr._lp.matrices import ROUNDING, Flags, Floats, beside, stacked, times, units
from fbactr._sensitivity.branch import SolutionBranch
from fbactr._sensitivity.errors import FLAT, NoDerivative, NotStationary
from fbactr._sensitivity.kkt import KktEquations
from fbactr._sensitivity.linear import relative_interior
from fbactr._sensitivity.program import random_weights

_STEPS = 1e-1, 1e-2, 1e-3  # scales; a curved face needs a short one
_MAX_CORRECTIONS = 30


def released(branch: SolutionBranch) -> Floats | None:
    """The inputs of a solution at which more rows are slack, if there is one."""
    if branch.equations.regular or not branch.weakly_active.any():
        return None
    step, slack = _releasing_step(branch, branch.weakly_active)
    pairs_of = branch.scaled.program.pairs_of
    for side in (0, 1):
        weak, clashes = branch.weakly_active.copy(), np.zeros_like(branch.biactive)
        while pairs_of(slack).all(axis=1).any():  # one operand of each pair must stay at zero
            clashes |= pairs_of(slack).all(axis=1)
            pairs_of(weak)[clashes, side] = False
            step, slack = _releasing_step(branch, weak)
        if slack.any():
            centred = _centred(branch)
            return _moved(centred, step, KktEquations(centred.at, branch.active & ~slack)).inputs
        if not clashes.any():
            break
        step, slack = _releasing_step(branch, branch.weakly_active)
    return None


def generic(branch: SolutionBranch) -> SolutionBranch:
    """The branch at a random solution and with random multipliers, given that no row can be ``released``."""
    branch = _centred(branch)
    is_step = np.arange(len(branch.scaled.scales) + len(branch.multipliers)) < len(branch.scaled.scales)
    for part in (is_step, ~is_step):  # apart, since each may have far more room than the other
        equations = branch.tangent_equations
        if (direction := equations.null_part(random_weights(len(part), seed=1) * part)).any():
            direction[~is_step] *= branch.strongly_active
            branch = _moved(branch, direction, equations)
    return branch


def _centred(branch: SolutionBranch) -> SolutionBranch:
    """With a positive multiplier for every strongly active inequality."""
    if not branch.dual_interior.any():
        return branch
    return _moved(branch, np.append(0 * branch.scaled.scales, branch.dual_interior), branch.equations)


def _releasing_step(branch: SolutionBranch, free: Flags) -> tuple[Floats, Flags]:
    """A direction among the solutions that makes most of the ``free`` rows slack, and the flags of those."""
    at, strong, active = branch.at, branch.strongly_active, np.flatnonzero(branch.active)
    kkt = stacked(beside(at.hessian, branch.normals(strong)), at.jacobian[active])
    slacks = units(len(at.gradient) + np.flatnonzero(free[active]), kkt.shape[0])
    direction, slack = np.zeros(len(at.gradient) + len(strong)), np.zeros_like(free)
    found, _, slack[free] = relative_interior(kkt, sparse.csr_array(slacks.T))
    direction[np.append(np.ones(len(at.gradient), bool), strong)] = found
    return direction, slack


def _moved(branch: SolutionBranch, direction: Floats, equations: KktEquations) -> SolutionBranch:
    """Go at most half way to the face's boundary, and return to these ``equations`` by the chord method."""
    scaled, count = branch.scaled, len(branch.scaled.scales)
    step, change = np.split(direction / abs(direction).max(), [count])
    signed = branch.strongly_active & ~branch.equalities
    room = np.append(-branch.at.rows[~branch.active], branch.multipliers[signed])
    rates = np.append(times(branch.at.jacobian, step)[~branch.active], -change[signed])
    falling = (rates > ROUNDING) & (room > 0)
    limit = (room[falling] / rates[falling]).min(initial=np.inf) / 2
    for longest in _STEPS:
        length = longest * min(1, limit / _STEPS[0])
        inputs, multipliers = scaled.moved(branch.inputs, length * step), branch.multipliers + length * change
        for _ in range(_MAX_CORRECTIONS):
            correction = equations.correction(scaled.expansion(inputs), multipliers)
            inputs, multipliers = scaled.moved(inputs, correction[:count]), multipliers + correction[count:]
            if not ROUNDING < abs(correction[:count]).max(initial=0) < length:
                break
        with contextlib.suppress(NotStationary):
            moved = SolutionBranch(scaled, inputs, multipliers, branch.equalities)
            if not (moved.active & ~branch.active).any():
                return moved
    raise NoDerivative(FLAT)
