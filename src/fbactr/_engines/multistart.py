"""The multistart engine: local solves from seeded starts, on this thread, an executor, or many cases."""

import math
from collections.abc import Callable, Sequence
from concurrent.futures import Executor, ThreadPoolExecutor, wait

from fbactr._compiled import compiled
from fbactr._core import CorePoint
from fbactr._core.base import Control, Halt
from fbactr._core.multistart import Multistart, Outcome, Task, run_multistarts
from fbactr._core.settings import preset
from fbactr._engines.state import Engine, Options, State
from fbactr._model import Problem
from fbactr._parallel.blas import one_blas_thread
from fbactr._parallel.executors import REMOTE_GRACE, Dispatcher, answer_of, finished, split

_MAX_TOGETHER = 100  # unknowns
_REMOTE_BATCHES = 4  # in a round
_LOCAL_BATCHES = 16  # of followers


class MultistartEngine(Engine):
    """Runs the core's ``Multistart``.

    The user's own start runs first and on this thread, so that there is a point whatever befalls the rest.
    While the gap is closed no other start follows, unless the user asked for a number of them.
    """

    name = "multistart"
    starts = 0  # in place of the user's number

    def run(self, state: State) -> None:
        search = _multistart(state, self.starts)
        if state.bound or state.hooks.runner or state.hooks.start_ended:
            _run_rounds(search, state)
        else:
            run_multistarts((search,))
        state.starts, state.barrier_finished = search.finished, search.barrier_finished


class FirstStart(MultistartEngine):
    """One local solve, from the user's own start or the default one."""

    name, starts = "one local solve", 1


def _multistart(state: State, starts: int = 0) -> Multistart:
    assert state.worker is not None
    starts = 1 if state.variant.reformulation.contradictory else starts or state.options.starts
    return Multistart(state.worker, state.pool, state.budget, state.core_start, starts, state.options.seed)


def _run_rounds(search: Multistart, state: State) -> None:
    runner, start_ended, control = state.hooks.runner, state.hooks.start_ended, state.control
    assert state.worker is not None
    while (control.running or not search.finished) and (tasks := search.next_round()):
        for part in split(tasks, len(tasks)) if start_ended and not runner else [tasks]:
            for outcome in runner(state, part) if runner and len(part) > 1 else state.worker.attempt(part):
                search.record(outcome)
                if start_ended:
                    start_ended()
            if not control.running:
                break
        if state.is_closed and not state.options.starts:
            return


def can_run_together(state: State) -> bool:
    """Whether a solve begins in the core alone, and is so brief that taking turns with the GIL would show."""
    return state.plan.phases[0].engine is MultistartEngine and not (
        state.variant.reformulation.kinks  # which may need another variant for another case
        or state.compiled.model.graph.externals
        or state.variant.size > _MAX_TOGETHER
        or state.options.time_limit < math.inf
    )


def run_together(states: Sequence[State]) -> None:
    """Run the same plan on several cases, whose multistarts share each release of the GIL."""
    variant, plan = states[0].variant, states[0].plan
    with one_blas_thread(variant.reformulation.formulation.size):
        workers = variant.workers.borrow_many([state.core_start for state in states], plan.settings)
        for state, worker in zip(states, workers, strict=True):
            state.employ(worker)
            state.budget.allow(*plan.phases[0].work)
        searches = list(map(_multistart, states))
        run_multistarts(searches)
        for state, search in zip(states, searches, strict=True):
            state.starts, state.barrier_finished, state.cut_short = (
                search.finished,
                search.barrier_finished,
                not state.control.running,
            )
            state.resume(plan.phases[1:])
    for worker in workers:
        variant.workers.release(worker, plan.settings, len(workers))


class RoundRunner:
    """Shares each round of starts on an executor. A process gets only the deadline of the control."""

    def __init__(self, executor: Executor, problem: Problem, black_box: bool) -> None:
        self._executor, self._dispatcher = executor, Dispatcher(executor, problem, black_box)
        self._threaded = isinstance(executor, ThreadPoolExecutor)

    def share(self, function: Callable[[int], object], count: int) -> None:
        def call(part: Sequence[int]) -> None:
            for number in part:
                function(number)

        if not self._threaded:
            return call(range(count))
        futures = [self._executor.submit(call, part) for part in split(range(count), _LOCAL_BATCHES)]
        try:
            for future in futures:
                future.result()
        finally:
            wait(futures)  # they use memory that the caller may free
        return None

    def __call__(self, state: State, tasks: Sequence[Task]) -> list[Outcome]:
        control, outcomes = state.control, list[Outcome]()
        job = _attempt, state.core_start, state.plan.preset, state.options, control
        parts = split(tasks, len(tasks) if self._threaded else _REMOTE_BATCHES)
        try:
            for future in [self._dispatcher.submit(*job, part) for part in parts]:
                in_time = finished(future, control.deadline + REMOTE_GRACE)
                some, halt = answer_of(future) if in_time else ([], Halt.OUT_OF_TIME)
                outcomes += some
                if halt != Halt.RUNNING:
                    control.halt = halt
        except BaseException:
            control.halt = Halt.REQUESTED
            raise
        finally:
            self._dispatcher.withdraw()
        return outcomes


def _attempt(
    problem: Problem, start: CorePoint, name: str, options: Options, control: Control, tasks: Sequence[Task]
) -> tuple[list[Outcome], Halt]:
    workers = compiled(problem).of(start).workers
    with workers.lend(start, preset(name), control, options.tol, options.max_iterations) as worker:
        outcomes = worker.attempt(tasks) if control.running else []
    return outcomes, control.halt
