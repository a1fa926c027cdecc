"""``sweep``: one compilation, many sets of parameters."""

import math
import os
import time
from collections.abc import Callable, Iterable, Mapping, Sequence
from concurrent.futures import Executor, Future
from typing import Any

from fbactr._core.base import Control, Halt
from fbactr._core.multistart import unevaluated
from fbactr._model import Problem
from fbactr._model.data import Floats
from fbactr._parallel.blas import one_blas_thread
from fbactr._parallel.executors import Dispatcher, Failure, executor_for, finished, split
from fbactr._solve.branching import require_reach
from fbactr._solve.compiled import Compiled, compiled
from fbactr._solve.driver import can_search_together, search_together
from fbactr._solve.history import Iteration, Observer
from fbactr._solve.integers import require_method
from fbactr._solve.options import Options, validate, validate_callback, validate_workers
from fbactr._solve.progress import progress_bar
from fbactr._solve.result import Result
from fbactr._solve.searches import search_any
from fbactr._solve.solve import Values, inputs_for
from fbactr._solve.status import Report

_BATCHES_PER_CORE = 8
_GROUP = 16  # cases
_OPTIONS = ("starts", "seed", "method", "tol", "max_iterations", "time_limit")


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
    settings, workers, form = validate(**options), validate_workers(workers), compiled(problem)
    validate_callback(callback)
    if form.relaxed:
        require_method(form.relaxed, settings)
    elif settings.method == "exact":
        require_reach(form.workers, settings)
    common = inputs_for(problem, start, parameters)
    cases: list[Floats] = []
    for values in parameter_sets:
        case = common.copy()
        try:
            form.model.assign(case, values, "parameters")
        except (TypeError, ValueError) as error:
            error.add_note(f"in parameter_sets[{len(cases)}]")
            raise
        cases.append(form.extend(case))
    ends: list[Ended] = []
    with progress_bar("case", len(cases), verbose) as advance:
        if workers == 1 or callback is not None:
            for group in _groups(form, cases, settings, callback is not None):
                observer = Observer(form, callback, False) if callback else None
                ends += _solve_group(form, group, settings, Control(observer=observer))
                advance(len(group))
        else:
            # threadpoolctl may heed this thread alone, so the limit cannot be left to the workers.
            with (
                one_blas_thread(form.workers.reformulation.formulation.size),
                executor_for(workers) as executor,
            ):
                ends = _share(Dispatcher(executor, problem), cases, settings, advance)
    return [
        Result(problem, end) if isinstance(end, Report) else _failed(problem, case, settings, end.error)
        for case, end in zip(cases, ends, strict=True)
    ]


def _groups(
    form: Compiled, cases: Sequence[Floats], options: Options, watched: bool
) -> list[Sequence[Floats]]:
    """The cases that are searched together."""
    together = not (watched or form.relaxed) and can_search_together(form, options)
    return split(cases, math.ceil(len(cases) / _GROUP) if together else len(cases))


def _solve_all(form: Compiled, cases: Sequence[Floats], options: Options, parent: Control) -> list[Ended]:
    groups = _groups(form, cases, options, watched=False)
    return [end for group in groups if parent.running for end in _solve_group(form, group, options, parent)]


def _solve_group(
    form: Compiled, cases: Sequence[Floats], options: Options, parent: Control
) -> Sequence[Ended]:
    control = Control(time.time() + options.time_limit, parent.observer, parent)
    try:
        if len(cases) > 1:
            return search_together(form, cases, options, control)
        return [search_any(form, cases[0], options, control)]
    except Exception as error:
        if len(cases) == 1:
            return [Failure(error)]
    return [end for case in cases for end in _solve_group(form, [case], options, parent)]


def _share(
    dispatcher: Dispatcher, cases: list[Floats], options: Options, advance: Callable[[int], object]
) -> list[Ended]:
    """Solve in batches.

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


def _failed(problem: Problem, inputs: Floats, options: Options, error: Exception) -> Result:
    outcome = unevaluated(inputs, len(problem.followers))
    return Result(problem, Report(outcome, [], Halt.RUNNING, 0, options), error)
