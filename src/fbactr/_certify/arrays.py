"""Certifies points of the array form, to the tolerances of the core's certificate.

The constraints are evaluated as they were written. Each follower's bound and best response come from the
reduced-space method's own lower-level solver, and the core's ``judge_reply`` adds them to the verdict.
"""

import math

import numpy as np

from fbactr._arrays.model import ArrayModel
from fbactr._arrays.workspace import ArrayWorkspace
from fbactr._core import CorePoint
from fbactr._core.base import Control
from fbactr._core.multistart import Outcome, unevaluated
from fbactr._core.nlp import Termination
from fbactr._core.reduced import values_at, variations
from fbactr._core.settings import preset
from fbactr._model.data import Floats
from fbactr._model.lowered import LoweredModel, Point

_SIZE_SHARE = 0.1  # of a row's variation over its variables' ranges, which is a sum over all its terms


def certify_arrays(own: ArrayModel, point: Point, tol: float) -> Outcome | None:
    """The outcome of checking a point, or None if it takes the certificate of the scalar form to decide."""
    if own.model.has_duals or len(own.model.pairs):
        return None
    with own.lend(preset("auto")) as workspace:
        workspace.reset(point)
        workspace.responses.configure(Control(), tol)
        outcome = certified(workspace, tol, point[: len(own.model.defaults)])
    if outcome is None:
        return None
    verdict, limit = outcome.verdict, preset("auto").certificate["max_violation"] * tol
    is_plain = verdict["gap_excess"] > 1 or limit < verdict["violation"] < math.inf
    return outcome if verdict["proved"] or is_plain else None


def unique_reply(own: ArrayModel, point: Point, tol: float) -> Outcome | None:
    """The outcome at the best responses to a choice, unless it is unproved or their ties matter."""
    with own.lend(preset("auto")) as workspace:
        workspace.reset(point)
        workspace.responses.configure(Control(), tol)
        outcome = certified(workspace, tol)
        if outcome is None or workspace.responses.derivatives(workspace.leader_tape, 0, 0) is None:
            return None
    return outcome if outcome.verdict["convex"] else None


def certified(workspace: ArrayWorkspace, tol: float, point: Floats | None = None) -> Outcome | None:
    """Certify a ``point``, or else the best responses, at the leader's choice in the workspace's inputs.

    Returns None if a follower is not proved convex there, or cannot be solved.
    """
    structure, responses = workspace.structure, workspace.responses
    if not responses.are_convex() or (found := responses.certify()) is None:
        return None
    replies, gradient = found
    model, best = structure.model, responses.inputs.copy()
    for each in structure.followers:
        each.complete_multipliers(best, gradient)
    count = 1 + len(model.followers)
    values, violations, excesses = _audit(workspace, best, tol)
    is_answered = not (excesses[len(model.leader.rows) :] > 1).any()
    if point is not None:
        values, violations, excesses = _audit(workspace, point, tol)
    outcome = _measured(CorePoint(best if point is None else point), values[:count], violations, excesses)
    first = len(model.leader.rows)
    for k, (level, (reply, allowed_gap)) in enumerate(zip(model.followers, replies, strict=True)):
        # The point is compared with the replies that violate the constraints no further than it does.
        multipliers = best[level.first_multiplier :][: len(level.rows)]
        reply["bound"] -= abs(multipliers) @ violations[first : first + len(level.rows)]
        reply["value"] = reply["value"] if is_answered else math.inf
        reply["convex"] = reply["bound"] >= min(reply["value"], values[1 + k]) - allowed_gap
        outcome, first = outcome.with_reply(k, values[1 + k], allowed_gap, reply), first + len(level.rows)
    return outcome


def _audit(workspace: ArrayWorkspace, point: Floats, tol: float) -> tuple[Floats, Floats, Floats]:
    """The values of the objectives and the rows, each row's violation, and its ratio to what is allowed."""
    model, rules = workspace.structure.model, workspace.settings.certificate
    levels = (model.leader, *model.followers)
    values = values_at(workspace.audit, point)
    rows = values[len(levels) :]
    violations = np.where(np.concatenate([level.equalities for level in levels]), abs(rows), rows.clip(0))
    violations[~np.isfinite(rows)] = np.inf
    if not violations.any():
        return values, violations, violations
    sizes, terms = (
        variations(workspace.audit, each)[len(levels) :] for each in (_ranges(model, point), point)
    )
    allowed = tol * np.fmin(_SIZE_SHARE * sizes, rules["max_violation"]) + rules["rounding"] * np.nan_to_num(
        terms, posinf=0
    )
    return values, violations, np.where(violations > 0, violations / allowed, 0)


def _ranges(model: LoweredModel, point: Floats) -> Floats:
    """A typical range for each variable: that of its bounds, or the largest entry of its array."""
    ranges = np.zeros(len(point))
    for variable in model.variables:
        first, last, _, _ = model.slices[variable]
        low, high = variable.bounds
        largest = abs(point[first:last]).max(initial=0) or 1.0
        ranges[first:last] = np.ravel(np.where(high > low, np.minimum(high - low, largest), largest))
    return ranges


def _measured(point: CorePoint, objectives: Floats, violations: Floats, excesses: Floats) -> Outcome:
    """The outcome of a point whose followers are yet to be judged. Rows are numbered as in the audit."""
    undefined = np.where(np.isfinite(objectives), 0, np.inf)
    violations, excesses = np.append(undefined, violations), np.append(undefined, excesses)
    worst = int(excesses.argmax())
    holds = bool(excesses[worst] <= 1)
    verdict = unevaluated(point, 0).verdict | {
        "holds": holds,
        "proved": holds,
        "objective": objectives[0],
        "ceiling": math.inf,
        "violation": violations.max(),
        "excess": excesses[worst],
        "worst_row": worst,
        "worst_amount": violations[worst],
        "gap": 0.0,
        "convex": True,
        "replied": True,
        "halted": False,
    }
    return Outcome(verdict, Termination.CONVERGED, math.nan, 0, 0, point, objectives[1:].copy(), np.zeros(0))
