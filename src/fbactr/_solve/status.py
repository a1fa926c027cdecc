"""Why a solve ended, as a status and in words."""

import enum
import math
from dataclasses import dataclass

from fbactr._compiled import CompiledModel, Outline
from fbactr._core.base import Halt
from fbactr._core.multistart import Outcome, unevaluated
from fbactr._core.nlp import Termination
from fbactr._engines.dual_bound import DEFAULT_GAP, DualBound
from fbactr._engines.state import Options, State
from fbactr._model.lowered import Point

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


Conclusion = tuple[Status, str]  # the message has a ``{}`` for what the certificate says


@dataclass(slots=True)
class Report:
    """All that a solve returns. It can be sent between processes."""

    best: Outcome
    alternatives: list[Outcome]
    starts: int
    options: Options
    conclusion: Conclusion
    bound: DualBound | None = None
    """The dual bound, if an engine gave one."""
    form: str = CompiledModel.form
    """The form of the compiled model that its points belong to."""
    work: float = 0.0
    """The work of the solve, as the budget counted it."""


SOLVED = Status.SOLVED, "Solved: {}."
_OUT_OF_TIME = "The time limit of {:g} s ran out"
_NOT_ATTAINED = (
    "The optimum may not exist: a continuous variable must pass a limit of an integer follower's, "
    "but gains from being near it."
)
_JUMP = (
    "The infimum is not attained: the worst case jumps at a tie of the followers', and this point stops just "
    "short of it."
)
_ROUNDING = (
    "Rounding kept branch and cut from closing the gap; bound the variables, bring the model's numbers "
    "nearer in size, or allow a larger gap."
)


def report_of(state: State) -> Report:
    pool, bound = state.pool, state.bound and state.bound.beside(state.value < math.inf)
    usual = bound is None and pool.best.solved and state.control.running
    conclusion = SOLVED if usual else _conclude(state, bound)
    form, work = state.compiled.form, state.budget.work
    return Report(pool.best, pool.alternatives(), state.starts, state.options, conclusion, bound, form, work)


def uncompiled(own: Outline, point: Point, options: Options) -> Report:
    """The report of a solve that ran out of time while compiling."""
    message = _OUT_OF_TIME.format(options.time_limit) + " while the model was being compiled."
    outcome = unevaluated(own.forward(point), len(own.model.followers))
    return Report(outcome, [], 0, options, (Status.LIMIT, message), DualBound(), own.form)


def optimality(bound: DualBound, value: float, sign: float) -> str:
    """A sentence on how far a certified value may be from the global optimum. ``sign`` gives the user's."""
    gap = bound.gap(value)
    if gap == math.inf:
        return "It is only known to be locally optimal, so a better point may exist."
    if not bound.proves(value):
        limit = f"{sign * bound.bound + 0.0:.8g}"
        return f"It is not proved optimal: the optimum may be as good as {limit}, a gap of {percent(gap)}."
    if gap > DEFAULT_GAP or bound.jump:
        return f"{bound.engine} proves that this is within a gap of {percent(gap)} of the global optimum."
    return f"{bound.engine} proves that this is the global optimum."


def percent(share: float) -> str:
    return f"{100 * share:.3g}%"


def remedy(bound: DualBound, has_better_point: bool, can_branch: bool) -> str:
    """A sentence on what to try for a success that is not proved optimal."""
    if bound.strict:
        return _NOT_ATTAINED
    if bound.jump:
        return _JUMP
    if bound.obstacle and not bound.is_confirmed:
        return bound.obstacle
    if bound.finished and not has_better_point:
        return _ROUNDING
    if bound.nodes:
        return "Try method='exact', which goes on until the gap is closed."
    if can_branch:
        return (
            "Try more starts or another seed, or method='exact', which proves the optimum of a small model."
        )
    return "Try more starts, or another seed, with the default method."


def _conclude(state: State, bound: DualBound | None) -> Conclusion:
    best, options = state.pool.best, state.options
    if not state.control.running:
        if state.control.halt == Halt.REQUESTED:
            return Status.STOPPED, "The callback stopped the solve. At the best point so far, {}."
        if (state.cut_short or not best.solved) and (options.starts or not state.is_proved):
            obstacle = f" {_as_text(bound.obstacle)}" if bound and bound.obstacle else ""
            cause = _OUT_OF_TIME.format(options.time_limit)
            return Status.LIMIT, cause + ". At the best point so far, {}." + obstacle
    if bound and (conclusion := _conclude_tree(state, bound)):
        return conclusion
    if best.solved:
        return SOLVED
    termination, verdict = best.termination, best.verdict
    if verdict["holds"] and termination == Termination.DIVERGED:
        return (
            Status.UNBOUNDED,
            "The leader's objective improves without limit; bound its variables. Far out, {}.",
        )
    paper = state.plan.preset == "paper"  # which makes one run, and repairs nothing
    if termination == Termination.ITERATION_LIMIT and (verdict["holds"] or options.max_iterations or paper):
        return Status.LIMIT, (
            f"The limit of {best.iterations} iterations was reached; raise max_iterations. "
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
    if verdict["excess"] > 1 and not (
        state.barrier_finished or state.variant.structure.integer_count or paper
    ):
        return Status.LIMIT, (
            "The iterations ran out before the constraints were met; raise max_iterations. "
            "At the least bad point, {}."
        )
    if state.starts <= 1 and bound and bound.nodes:
        return Status.INFEASIBLE, (
            f"{bound.engine} found no bilevel-feasible point within its work. At the least bad point, {{}}. "
            "Check the model, or try method='exact'."
        )
    starts = "1 start" if state.starts == 1 else f"{state.starts} starts"
    return Status.INFEASIBLE, (
        f"No bilevel-feasible point was found from {starts}. At the least bad point, {{}}. "
        "Check the model, or try more starts."
    )


def _conclude_tree(state: State, bound: DualBound) -> Conclusion | None:
    termination, verdict = state.pool.best.termination, state.pool.best.verdict
    if bound.bound == math.inf and not verdict["holds"]:
        return Status.INFEASIBLE, (
            f"{bound.engine} proves that no bilevel-feasible point exists. At the least bad point, {{}}."
        )
    if (
        state.is_proved
        or not state.plan.needs_proof
        or (verdict["holds"] and termination == Termination.DIVERGED and bound.bound == -math.inf)
    ):
        return None
    if bound.full:
        memory = state.plan.settings.tree.max_memory / 2**30
        return Status.LIMIT, f"The tree reached its limit of {memory:g} GiB. At the best point so far, {{}}."
    cause = _as_text(bound.obstacle) or (_NOT_ATTAINED if bound.strict else _ROUNDING)
    return Status.APPROXIMATE, (_JUMP if bound.jump else cause) + " At the best point, {}."


def _as_text(sentence: str) -> str:
    """A sentence that may have the user's names in it, for a message that is yet to be formatted."""
    return sentence.replace("{", "{{").replace("}", "}}")
