"""Why a solve ended, as a status and in words."""

import enum
import math
from typing import NamedTuple

from fbactr._core.base import Halt
from fbactr._core.multistart import Outcome
from fbactr._core.nlp import Termination
from fbactr._engines.dual_bound import MOST_MEMORY, DualBound
from fbactr._solve.options import Options

_NEARLY = 1e3  # times the certificate's tolerances


class Status(enum.Enum):
    """How a solve ended. Only ``SOLVED`` is a success."""

    SOLVED = "solved"
    """The point is stationary, and the certificate holds."""
    APPROXIMATE = "approximate"
    """The solver ended near a solution, but short of the tolerances."""
    INFEASIBLE = "infeasible"
    """No bilevel-feasible point was found. The message says whether it is proved that there is none."""
    UNBOUNDED = "unbounded"
    """The leader's objective improves without limit along certified points."""
    LIMIT = "limit"
    """The time, the iterations or the memory of the exact method's tree ran out."""
    STOPPED = "stopped"
    """The callback asked to stop."""
    FAILED = "failed"
    """The model could not be evaluated, or a case of a sweep raised an exception."""


class Report(NamedTuple):
    """All that a search returns. It can be sent between processes."""

    best: Outcome
    alternatives: list[Outcome]
    halt: Halt
    starts: int
    options: Options
    restored: bool = False
    """Some start minimised the violation for as long as that helped."""
    proof: DualBound | None = None
    """If branch and bound took part."""
    work: float = 0.0
    """As ``Budget`` counts it."""


_SOLVED = Status.SOLVED, "Solved: {}."


def is_solved(outcome: Outcome) -> bool:
    return outcome.verdict["holds"] and outcome.termination == Termination.CONVERGED


def conclude(report: Report) -> tuple[Status, str]:
    """The status, and a message with a ``{}`` for what the certificate says."""
    if not report.halt and report.proof is None and is_solved(report.best):
        return _SOLVED
    termination, verdict, options = report.best.termination, report.best.verdict, report.options
    if report.halt == Halt.REQUESTED:
        return Status.STOPPED, "The callback stopped the solve. At the best point so far, {}."
    if report.halt == Halt.OUT_OF_TIME:
        return (
            Status.LIMIT,
            f"The time limit of {options.time_limit:g} s ran out. At the best point so far, {{}}.",
        )
    if report.proof and (conclusion := _conclude_branching(report, report.proof)):
        return conclusion
    if is_solved(report.best):
        return _SOLVED
    if verdict["holds"] and termination == Termination.DIVERGED:
        return (
            Status.UNBOUNDED,
            "The leader's objective improves without limit; bound its variables. Far out, {}.",
        )
    paper = options.method == "paper"  # which makes one run, and repairs nothing
    if termination == Termination.ITERATION_LIMIT and (verdict["holds"] or options.max_iterations or paper):
        return Status.LIMIT, (
            f"The limit of {report.best.iterations} iterations was reached; raise max_iterations. "
            "At the best point, {}."
        )
    if verdict["holds"]:
        return Status.APPROXIMATE, (
            "The solver stalled before the leader's objective was stationary; try more starts, or a "
            "smoother model. At the best point, {}."
        )
    if termination == Termination.UNDEFINED:
        return Status.FAILED, (
            "No start was found at which the model and its derivatives are finite; give a start or "
            "bounds inside its domain. At the start, {}."
        )
    if termination == Termination.CONVERGED and paper:
        return Status.APPROXIMATE, "The paper's method converged, but {}. The default method corrects this."
    if (
        termination in (Termination.CONVERGED, Termination.STALLED)
        and max(verdict["excess"], verdict["gap_excess"]) < _NEARLY
    ):
        return Status.APPROXIMATE, "The solver ended just short of the tolerances: {}. Try a larger tol."
    if verdict["excess"] > 1 and not (report.restored or paper):
        return Status.LIMIT, (
            "The iterations ran out before the constraints were met; raise max_iterations. "
            "At the least bad point, {}."
        )
    if report.starts <= 1 and report.proof and report.proof.nodes:
        return Status.INFEASIBLE, (
            "Branch and bound found no bilevel-feasible point within its work. At the least bad point, {}. "
            "Check the model, or try method='exact'."
        )
    starts = "1 start" if report.starts == 1 else f"{report.starts} starts"
    return Status.INFEASIBLE, (
        f"No bilevel-feasible point was found from {starts}. At the least bad point, {{}}. "
        "Check the model, or try more starts."
    )


def _conclude_branching(report: Report, proof: DualBound) -> tuple[Status, str] | None:
    termination, verdict = report.best.termination, report.best.verdict
    if proof.bound == math.inf and not verdict["holds"]:
        return Status.INFEASIBLE, (
            "Branch and bound proves that no bilevel-feasible point exists. At the least bad point, {}."
        )
    if is_solved(report.best) and proof.covers(verdict["objective"]):
        return Status.SOLVED, "Solved: {}. Branch and bound proves that this is the global optimum."
    if report.options.method != "exact" or (verdict["holds"] and termination == Termination.DIVERGED):
        return None
    if proof.full:
        return Status.LIMIT, (
            f"The tree reached its limit of {MOST_MEMORY / 2**30:g} GiB. At the best point so far, {{}}."
        )
    if proof.strict:
        return Status.APPROXIMATE, (
            "The optimum may not exist: a continuous variable must pass a limit of an integer follower's, "
            "but gains from being near it. The bound is valid. At the best point, {}."
        )
    return Status.APPROXIMATE, (
        "Rounding kept branch and bound from closing the gap; bound the variables, bring the model's numbers "
        "nearer in size, or try a larger tol. At the best point, {}."
    )
