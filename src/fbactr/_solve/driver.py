"""Drives a search: hands each round's tasks to the workers, and the outcomes back."""

import math
from collections.abc import Callable, Sequence
from concurrent.futures import Executor, ThreadPoolExecutor

from fbactr._core.base import Control, Halt
from fbactr._core.multistart import Kind, Outcome, Search, Task, Worker, run_searches
from fbactr._model import Problem
from fbactr._model.data import Floats
from fbactr._parallel.executors import Dispatcher, answer_of, finished, split
from fbactr._solve.branching import Branching, branches_early, early_branching, rescue
from fbactr._solve.form import Form
from fbactr._solve.options import Options
from fbactr._solve.progress import TreeLog
from fbactr._solve.status import Report
from fbactr._solve.workers import Workers

# Gives the outcomes of a round in order. It may end early once the control has halted.
Runner = Callable[[Sequence[Task]], list[Outcome]]

_MOST_TOGETHER = 100  # unknowns
_REMOTE_BATCHES = 4  # in a round
_GRACE = 0.5  # seconds past the deadline for which a remote batch is awaited


def search(
    form: Form,
    inputs: Floats,
    options: Options,
    control: Control,
    runner: Runner | None = None,
    progress: Callable[[], None] | None = None,
    log: TreeLog | None = None,
) -> Report:
    """Search from the start in ``inputs``, on this thread unless a ``runner`` is given.

    The user's own start always runs here, so that there is a point to report whatever befalls the rest.
    Branch and bound runs briefly before the starts, and goes on after them if it has not ended.
    """
    workers = form.workers_for(inputs)
    starts = 1 if workers.reformulation.contradictory else options.starts

    def run(worker: Worker) -> Report:
        branching = early_branching(workers, inputs, options, control, log) if options.branches else None
        plan = Search(worker, branching.first_start(inputs) if branching else inputs, starts, options.seed)
        if branching:
            _run_rounds(plan, worker, control, runner, progress, first_only=True)
        if not (branching and branching.spares_starts(plan.best)):
            _run_rounds(plan, worker, control, runner, progress, False)
        return _finish(workers, plan, worker, options, control, branching, log)

    return workers.lend(inputs, options, control, run)


def can_search_together(form: Form, options: Options) -> bool:
    """Whether a search is the core's work alone, and so brief that taking turns with the GIL would show."""
    return not (
        form.has_kinks
        or form.model.graph.externals
        or form.workers.reformulation.formulation.size > _MOST_TOGETHER
        or form.workers.reformulation.contradictory
        or options.time_limit < math.inf
        or branches_early(form.workers, options)
    )


def search_together(form: Form, cases: Sequence[Floats], options: Options, control: Control) -> list[Report]:
    """What ``search`` gives for each input vector, if ``can_search_together``."""

    def run(lent: list[Worker]) -> list[Report]:
        plans = [
            Search(worker, case, options.starts, options.seed)
            for worker, case in zip(lent, cases, strict=True)
        ]
        run_searches(plans)
        return [
            _finish(form.workers, plan, worker, options, control)
            for plan, worker in zip(plans, lent, strict=True)
        ]

    return form.workers.lend_each(cases, options, control, run)


def _finish(
    workers: Workers,
    plan: Search,
    worker: Worker,
    options: Options,
    control: Control,
    branching: Branching | None = None,
    log: TreeLog | None = None,
) -> Report:
    halt, proof, work = control.halt, None, plan.work
    if options.branches and not branching:
        branching = rescue(workers, plan.best, options, control, log)
    if branching:
        proof = branching.finish(plan, worker, control)
        halt, work = branching.halt(halt, plan, control), work + branching.search.budget.work
    return Report(plan.best, plan.alternatives(), halt, plan.finished, options, plan.restored, proof, work)


def _run_rounds(
    plan: Search,
    worker: Worker,
    control: Control,
    runner: Runner | None,
    progress: Callable[[], None] | None,
    first_only: bool,
) -> None:
    if not (runner or progress or first_only):
        run_searches((plan,))
        return
    while (control.running and not first_only) or plan.best is None:
        tasks = plan.plan()
        if not tasks:
            break
        attempt = runner if runner and len(tasks) > 1 else worker.attempt
        for part in split(tasks, len(tasks)) if progress and not runner else [tasks]:
            for outcome in attempt(part):
                plan.absorb(outcome)
                if progress:
                    progress()
            if not control.running:
                break


def attempt_all(
    form: Form, inputs: Floats, options: Options, control: Control, tasks: Sequence[Task]
) -> tuple[list[Outcome], Halt]:
    outcomes = form.workers_for(inputs).lend(
        inputs, options, control, lambda worker: worker.attempt(tasks) if control.running else []
    )
    return outcomes, control.halt


def check_point(form: Form, inputs: Floats, options: Options, control: Control) -> Outcome:
    """The core's certificate of an input vector of the model as it was written."""
    inputs = form.extend(inputs)
    (outcome,), _ = attempt_all(form, inputs, options, control, [Task(Kind.CHECK, 0, 0, 0, inputs)])
    return outcome


def runner_on(
    executor: Executor, problem: Problem, inputs: Floats, options: Options, control: Control
) -> Runner:
    """Threads share ``control``; a process gets a copy, which knows only the deadline."""
    dispatcher = Dispatcher(executor, problem)

    def run(tasks: Sequence[Task]) -> list[Outcome]:
        parts = split(tasks, len(tasks) if isinstance(executor, ThreadPoolExecutor) else _REMOTE_BATCHES)
        outcomes: list[Outcome] = []
        try:
            for future in [dispatcher.submit(attempt_all, inputs, options, control, part) for part in parts]:
                in_time = finished(future, control.deadline + _GRACE)
                some, halt = answer_of(future) if in_time else ([], Halt.OUT_OF_TIME)
                outcomes += some
                if halt != Halt.RUNNING:
                    control.halt = halt
        except BaseException:
            control.halt = Halt.REQUESTED
            raise
        finally:
            dispatcher.withdraw()
        return outcomes

    return run
