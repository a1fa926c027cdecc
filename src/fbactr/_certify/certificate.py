"""The certificate as users see it."""

import math
from dataclasses import dataclass
from typing import Literal

from fbactr._compiled import CompiledModel
from fbactr._core.follower import INVALID_DUALS
from fbactr._core.multistart import Outcome

WORSE_REPLY = 0  # for a verdict's worst row: the leader's objective, which is worse at another best reply
FRACTIONAL = INVALID_DUALS - 1  # less the index of an integer, for a verdict's worst row

_PROVED = {
    "convex": "the constraints hold, and convexity proves the follower's reply optimal",
    "searched": "the constraints hold, and a bound proves the follower's reply optimal",
    "pessimistic": "bounds prove that the constraints hold at every best reply, and that none is worse",
}
_NONE_BETTER = "the constraints hold, and a search found no better reply for the follower"
_SEARCHED = {
    "convex": _NONE_BETTER,
    "searched": _NONE_BETTER,
    "pessimistic": "the constraints hold at the best replies that a search found, and none of those is worse",
}


@dataclass(frozen=True)
class Certificate:
    """Whether a point is bilevel feasible: the constraints hold and each follower would choose it.

    It says nothing about the leader's global optimum. With pessimistic ties it also judges the other best
    replies: the constraints hold at all of them, and none is worse for the leader's objective.

    Attributes
    ----------
    holds : bool
        The violation and the gap are within tolerance.
    violation : float
        The largest violation of a constraint or bound, as it was written.
    follower_gap : float
        How much better off a follower is with the best reply found; infinite if it is unbounded, and NaN
        if no reply was found.
    follower : {"convex", "searched"}
        Whether convexity settled the followers' best replies, or they had to be searched for.
    stationarity : float
        The scaled gradient of the leader's objective along the active constraints; NaN where the point
        was found without derivatives.
    message : str
        The same in words, naming the worst constraint.
    proved : bool
        It holds, and a bound on each follower's value shows that no reply is better beyond the tolerance.
        With pessimistic ties, a bound has closed on each worst case too.

    Examples
    --------
    >>> import fbactr as fb
    >>> example = fb.problems.paper("TP5")
    >>> fb.check(example.problem, {example.x: 10, example.y: 10}).holds
    True
    """

    holds: bool
    violation: float
    follower_gap: float
    follower: Literal["convex", "searched"]
    stationarity: float
    message: str
    proved: bool = False

    def __bool__(self) -> bool:
        return self.holds


def certificate_of(outcome: Outcome, compiled: CompiledModel) -> Certificate:
    fields = outcome.findings()
    if not fields["holds"]:
        fields["message"] = _faults(outcome, compiled)
    elif not compiled.model.followers:
        fields["message"] = "the constraints hold"
    else:
        kind = "pessimistic" if outcome.is_pessimistic else fields["follower"]
        fields["message"] = (_PROVED if fields["proved"] else _SEARCHED)[kind]
    certificate = object.__new__(Certificate)  # a frozen class's __init__ would show in a tiny solve
    object.__setattr__(certificate, "__dict__", fields)
    return certificate


def _faults(outcome: Outcome, compiled: CompiledModel) -> str:
    verdict = outcome.verdict
    faults = []
    if verdict["excess"] > 1:
        if verdict["worst_row"] == INVALID_DUALS:
            faults.append("the duals do not satisfy the follower's KKT conditions")
        elif verdict["worst_row"] <= FRACTIONAL:
            variable = compiled.model.describe_variable(FRACTIONAL - verdict["worst_row"])
            faults.append(f"{variable} is {verdict['worst_amount']:.3g} from a whole number")
        elif verdict["worst_row"] == WORSE_REPLY and not math.isinf(verdict["violation"]):
            faults.append(f"another best reply is worse for the leader by {verdict['worst_amount']:.3g}")
        elif math.isinf(verdict["violation"]):
            faults.append(f"{_name_row(compiled, verdict['worst_row'])} is NaN or infinite")
        else:
            worst = _name_row(compiled, verdict["worst_row"])
            faults.append(f"{worst} is violated by {verdict['worst_amount']:.3g}")
    follower = compiled.model.describe_follower(verdict["worst_follower"])
    if verdict["unbounded"]:
        faults.append(f"{follower} is unbounded, so it has no best reply")
    elif verdict["gap_excess"] > 1:
        faults.append(f"{follower} has a reply that is better by {verdict['gap']:.3g}")
    elif outcome.lacks_reply and not faults:
        faults.append(f"no feasible reply of {follower} was found to compare it with")
    if faults and verdict["pessimistic"] and verdict["worst_row"] != WORSE_REPLY:
        faults[-1] += " in the worst case"
    return ", and ".join(faults) or "the follower's reply was not checked in time"


def _name_row(compiled: CompiledModel, row: int) -> str:
    """Name a row of the audit: an objective, a constraint or a pair."""
    model, pair = compiled.model, compiled.pair_at(row)
    levels = (model.leader, *model.followers)
    if pair is not None:
        return model.describe_pair(pair)
    if row < len(levels):
        return f"the objective of {model.describe_follower(row - 1)}" if row else "the leader's objective"
    row -= len(levels)
    for level in levels:
        if row < len(level.rows):
            break
        row -= len(level.rows)
    return level.describe(row)
