"""``sweep``: one compilation, many sets of parameters."""

import math
import os
import threading
import time
from collections.abc import Callable, Iterable, Mapping, Sequence
from concurrent.futures import Executor, Future
from functools import partial
from typing import Any

from fbactr._core.base import Control, Halt
from fbactr._core.multistart import unevaluated
from fbactr._engines.multistart import can_run_together, run_together
from fbactr._engines.state import Hooks, Options
from fbactr._model import Problem
from fbactr._model.lowered import Point
from fbactr._model.translation import AnchoredProblem
from fbactr._parallel.blas import one_blas_thread
from fbactr._parallel.executors import Dispatcher, Failure, answer_of, executor_for, finished, split
from fbactr._solve.anchoring import anchored
from fbactr._solve.history import Iteration, Observer
from fbactr._solve.options import validate, validate_callback, validate_workers
from fbactr._solve.plan import model_for, planned
from fbactr._solve.progress import progress_bar
from fbactr._solve.result import Result
from fbactr._solve.solve import Values, point_for, solve_quietly
from fbactr._solve.status import Report, Status, report_of
from fbactr._solve.unrounding import retried_without_origins

_BATCHES_PER_CORE = 8
_GROUP = 16  # cases
_OPTIONS = ("starts", "seed", "method", "tol", "gap", "max_iterations", "time_limit")


Ended = Report | Failure


def sweep(
    problem: Problem,
    parameter_sets: Iterable[Values],
    *,
    start: Values | Result | None = None,
    parameters: Values | None = None,
    workers: int | Executor | None = None,
    callback: Callable[[Iteration], Any] | None = None,
    verbose: bool = False,
    **options: Any,
) -> list[Result]:
    """Solve a problem for each set of parameters, as `solve` would.

    A case that raises an exception, or that brings its worker down, gives a ``FAILED`` result with
    the exception as its ``error``. The other cases go on, unless the executor itself breaks, as a
    ``ProcessPoolExecutor`` does when it loses a process.

    Parameters
    ----------
    problem : Problem
    parameter_sets : iterable of dict
    start, callback, **options
        As for `solve`. They apply to each case, and so does ``time_limit``.
    parameters : dict, optional
        Values common to all the cases.
    workers : int or concurrent.futures.Executor, optional
        The threads, or the executor, that share the cases.
    verbose : bool
        Show a progress bar if the sweep is long.

    Returns
    -------
    list of Result
        In the order of ``parameter_sets``.

    Examples
    --------
    >>> import fbactr as fb
    >>> x, y, target = fb.Variable(), fb.Variable(), fb.Parameter(0.0)
    >>> problem = fb.Problem(fb.Level(x, minimize=(y - target) ** 2), fb.Level(y, minimize=(y - 2 * x) ** 2))
    >>> [round(result[x], 6) for result in fb.sweep(problem, [{target: 2}, {target: 4}])]
    [1.0, 2.0]
    """
    for name in options.keys() - _OPTIONS:
        raise TypeError(f"sweep() got an unexpected keyword argument {name!r}")
    if isinstance(parameter_sets, Mapping) or not isinstance(parameter_sets, Iterable):
        raise TypeError("parameter_sets must be a sequence of dicts, such as [{p: 1}, {p: 2}]")
    chosen, workers = validate(**options), validate_workers(workers)
    own = model_for(problem, chosen)
    validate_callback(callback)
    common = point_for(problem, own, start, parameters, more_parameters=True)
    planned(own, common, chosen, Control())  # which raises if the method cannot treat any case
    cases: list[Point] = []
    for values in (parameter_sets := list(parameter_sets)):
        case = common.copy()
        try:
            own.model.assign(case, values, "parameters")
            problem._require_parameters(parameters, values)
        except (TypeError, ValueError) as error:
            error.add_note(f"in parameter_sets[{len(cases)}]")
            raise
        cases.append(case)
    copies = [] if isinstance(problem, AnchoredProblem) else [anchored(problem, own, c) for c in cases]
    if any(copy is not problem for copy in copies):
        options |= {"start": start, "parameters": parameters, "workers": workers, "callback": callback}
        parts = {}
        for copy in dict.fromkeys(copies):
            sets = [values for values, each in zip(parameter_sets, copies, strict=True) if each is copy]
            parts[copy] = iter(sweep(copy, sets, verbose=verbose, **options))
        return [next(parts[copy]) for copy in copies]
    results: list[Result] = []
    with progress_bar("case", len(cases), verbose) as advance:
        if workers == 1 or callback is not None:
            for group in _groups(problem, cases, chosen, least=len(cases) if callback else 1):
                observer = Observer(own, callback, False) if callback else None
                ends = _solve_group(problem, group, chosen, Control(observer=observer))
                results += _results(problem, group, chosen, ends)
                advance(len(group))
        else:
            # threadpoolctl may heed this thread alone, so the limit cannot be left to the workers.
            with (
                one_blas_thread(own.size),
                executor_for(workers) as executor,
            ):
                dispatcher = Dispatcher(executor, problem, bool(own.model.graph.externals))
                if isinstance(workers, int):
                    groups = _groups(problem, cases, chosen, least=_BATCHES_PER_CORE * workers)
                    results = _share_among_threads(dispatcher, workers, groups, chosen, advance)
                else:
                    results = _results(problem, cases, chosen, _share(dispatcher, cases, chosen, advance))
    for k, values in enumerate(parameter_sets if own.model.translation else ()):
        given, deadline = {**(parameters or {}), **values}, time.time() + chosen.time_limit
        results[k] = retried_without_origins(
            results[k], partial(solve_quietly, start, given, chosen, deadline)
        )
    return results


def _groups(problem: Problem, cases: Sequence[Point], options: Options, least: int) -> list[Sequence[Point]]:
    """The cases that are solved together, in at ``least`` so many groups if there are enough."""
    own = model_for(problem, options)
    if len(cases) > least and can_run_together(planned(own, cases[0], options, Control())):
        return split(cases, max(least, math.ceil(len(cases) / _GROUP)))
    return split(cases, len(cases))


def _solve_all(problem: Problem, cases: Sequence[Point], options: Options, parent: Control) -> list[Ended]:
    groups = _groups(problem, cases, options, least=1)
    return [
        end for group in groups if parent.running for end in _solve_group(problem, group, options, parent)
    ]


def _solve_group(
    problem: Problem, cases: Sequence[Point], options: Options, parent: Control
) -> Sequence[Ended]:
    control = Control(time.time() + options.time_limit, parent.observer, parent)
    own = model_for(problem, options)
    try:
        states = [planned(own, case, options, control) for case in cases]
        if len(states) > 1:
            run_together(states)
        else:
            states[0].hooks = Hooks(has_callback=parent.observer is not None)
            states[0] = states[0].run()
        return list(map(report_of, states))
    except Exception as error:
        if len(cases) == 1:
            return [Failure(error)]
    return [end for case in cases for end in _solve_group(problem, [case], options, parent)]


def _share_among_threads(
    dispatcher: Dispatcher,
    threads: int,
    groups: list[Sequence[Point]],
    options: Options,
    advance: Callable[[int], object],
) -> list[Result]:
    """Let each thread take the next group that is left. A future for each would hold the GIL far longer."""
    control, lock, left = Control(), threading.Lock(), enumerate(groups)
    results: dict[int, list[Result]] = {}

    def work(problem: Problem) -> None:
        for number, group in left:
            if not control.running:
                return
            ends = _solve_group(problem, group, options, control)
            results[number] = _results(problem, group, options, ends)
            with lock:
                advance(len(group))

    try:
        futures = [dispatcher.submit(work) for _ in range(min(threads, len(groups)))]
        for future in futures:
            finished(future)
            answer_of(future)
    finally:
        control.halt = Halt.REQUESTED
    return [result for number in range(len(groups)) for result in results[number]]


def _share(
    dispatcher: Dispatcher, cases: list[Point], options: Options, advance: Callable[[int], object]
) -> list[Ended]:
    """Solve in batches, on the user's executor.

    A dying worker takes innocent batches with it. So once the rest are done, each lost case runs alone.
    """
    control = Control()
    ends: dict[int, Ended] = {}

    def submit(part: Sequence[int]) -> Future[list[Ended] | Failure]:
        return dispatcher.submit(_solve_all, [cases[i] for i in part], options, control)

    # The executor's size is unknown, and a cluster may be far larger than this machine.
    batches = max(_BATCHES_PER_CORE * (os.cpu_count() or 1), 2 * math.isqrt(len(cases)))
    try:
        for part, future in [(part, submit(part)) for part in split(range(len(cases)), batches)]:
            if isinstance(answer := _gather(future), list):
                ends.update(zip(part, answer, strict=True))
                advance(len(part))
        for lost in [i for i in range(len(cases)) if i not in ends]:
            answer = _gather(submit([lost]))
            ends[lost] = answer[0] if isinstance(answer, list) else answer
            advance(1)
    finally:
        control.halt = Halt.REQUESTED
        dispatcher.withdraw()
    return [ends[i] for i in range(len(cases))]


def _gather(future: Future[list[Ended] | Failure]) -> list[Ended] | Failure:
    finished(future)
    try:
        return future.result()
    except Exception as error:
        return Failure(error)


def _results(
    problem: Problem, cases: Sequence[Point], options: Options, ends: Sequence[Ended]
) -> list[Result]:
    return [
        Result(problem, end) if isinstance(end, Report) else _failed(problem, case, options, end.error)
        for case, end in zip(cases, ends, strict=True)
    ]


def _failed(problem: Problem, point: Point, options: Options, error: Exception) -> Result:
    own = model_for(problem, options)
    outcome = unevaluated(own.forward(point), len(problem.followers))
    return Result(problem, Report(outcome, [], 0, options, (Status.FAILED, ""), None, own.form), error)
