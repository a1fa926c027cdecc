"""``solve``, which plans and runs one solve, and ``check``, which certifies anyone's point."""

import contextlib
import time
from collections.abc import Callable, Mapping
from concurrent.futures import Executor
from functools import partial
from typing import Any, Literal

from fbactr._arrays.model import ArrayModel
from fbactr._certify.arrays import certify_arrays
from fbactr._certify.certificate import Certificate, certificate_of
from fbactr._certify.oracles import certify
from fbactr._compiled import CompiledModel, compiled, outlined
from fbactr._core.base import Control, Halt
from fbactr._engines.multistart import RoundRunner
from fbactr._engines.state import GRACE, Hooks, Options, State
from fbactr._model import ModelError, Problem
from fbactr._model.halting import Halted
from fbactr._model.lowered import Point
from fbactr._parallel.executors import distributed, executor_for
from fbactr._solve.anchoring import anchored
from fbactr._solve.history import Iteration, Observer
from fbactr._solve.options import validate, validate_callback, validate_workers
from fbactr._solve.plan import describe, model_for, planned, worst_case_of
from fbactr._solve.progress import TreePrinter, progress_bar
from fbactr._solve.result import Result
from fbactr._solve.status import report_of, uncompiled
from fbactr._solve.unrounding import retried_without_origins, within_rounding

Values = Mapping[Any, Any]


def solve(
    problem: Problem,
    *,
    start: Values | Result | None = None,
    parameters: Values | None = None,
    starts: int | None = None,
    seed: int = 0,
    method: Literal["auto", "paper", "exact"] = "auto",
    tol: float = 1e-8,
    gap: float | None = None,
    max_iterations: int | None = None,
    time_limit: float | None = None,
    workers: int | Executor | None = None,
    callback: Callable[[Iteration], Any] | None = None,
    verbose: bool = False,
) -> Result:
    """Search for the leader's best bilevel-feasible point, and certify it.

    Parameters
    ----------
    problem : Problem
    start : dict or Result, optional
        Values for some or all of the variables, tried first. A result brings its multipliers too. If the
        start is a certified point, the result is at least as good.
    parameters : dict, optional
        Values for parameters, in place of their own.
    starts : int, optional
        The number of starts. By default the search stops when more no longer pay. With 1, a continuous
        problem gets only that local solve.
    seed : int
        The same seed gives the same result, whatever the ``workers``.
    method : {"auto", "paper", "exact"}
        "paper" is the published algorithm with its constants, from one start. "exact" branches until the
        global optimum is proved. With linear constraints and convex quadratic objectives that is branch and
        cut, which "auto" runs too, for a limited amount of work. Other models get spatial branch and bound,
        which suits small ones and raises `ModelError` for external code. "paper" takes no integers.
    tol : float
        The relative tolerance on the constraints. The follower's gap has a multiple of it.
    gap : float, optional
        The relative gap between the leader's objective and its bound at which the optimum counts as proved,
        and the tree ends. By default it is 1e-6, and 1e-4 in spatial branch and bound, or ``tol`` if that is
        larger.
    max_iterations : int, optional
        The limit for each start, its repairs included. It does not limit a tree.
    time_limit : float, optional
        Seconds, after which the best point so far is returned. Compiling may take a second more.
    workers : int or concurrent.futures.Executor, optional
        The threads, or the executor, that share the starts and a large tree. Threads share a large model's
        followers.
    callback : callable, optional
        Called with each `Iteration`, and each better point of a tree; it returns True to stop. The starts
        then run on this thread.
    verbose : bool
        Print the model's class and the plan, the first start's iterations, a progress bar for a long
        search, the state of branch and cut, and the result.

    Returns
    -------
    Result
        A model that cannot be solved gives a result whose ``status`` says why.

    Examples
    --------
    >>> import fbactr as fb
    >>> x = fb.Variable(name="x", bounds=(0, 15))
    >>> y = fb.Variable(name="y", bounds=(0, 20))
    >>> problem = fb.Problem(
    ...     leader=fb.Level(x, minimize=x**2 + (y - 10) ** 2, subject_to=[y <= x]),
    ...     follower=fb.Level(y, minimize=(x + 2 * y - 30) ** 2, subject_to=[x + y <= 20]),
    ... )
    >>> result = fb.solve(problem)
    >>> round(result.fun, 6), round(result[x], 6), round(result[y], 6)
    (100.0, 10.0, 10.0)
    """
    options = validate(starts, seed, method, tol, max_iterations, time_limit, gap)
    control = Control(time.time() + options.time_limit)
    compiling = None if time_limit is None else control.extended(GRACE)
    try:
        own = model_for(problem, options, compiling)
        point = point_for(problem, own, start, parameters)
        if (copy := anchored(problem, own, point)) is not problem:
            problem, own = copy, compiled(copy, compiling)
            point = point_for(problem, own, start, parameters)
    except Halted:
        layout = outlined(problem)
        return Result(problem, uncompiled(layout, point_for(problem, layout, start, parameters), options))
    state = planned(own, point, options, control)
    if workers is None and callback is None and not verbose:
        result = Result(problem, report_of(state.run()))
    else:
        validate_callback(callback)
        result = attended_solve(problem, state, validate_workers(workers), callback, verbose)
    if own.model.translation:
        result = retried_without_origins(
            result, partial(solve_quietly, start, parameters, options, control.deadline)
        )
    if verbose:
        print(result)
    return result


def solve_quietly(
    start: Values | Result | None,
    parameters: Values | None,
    options: Options,
    deadline: float,
    problem: Problem,
) -> Result:
    """Solve on this thread, with options that have been validated."""
    own = compiled(problem)
    state = planned(own, point_for(problem, own, start, parameters), options, Control(deadline))
    return Result(problem, report_of(state.run()))


def attended_solve(
    problem: Problem,
    state: State,
    workers: int | Executor,
    callback: Callable[[Iteration], Any] | None,
    verbose: bool,
) -> Result:
    """Run a state's plan with workers, a callback or output."""
    control, structure, runner = state.control, state.variant.structure, None
    observer = Observer(state.compiled, callback, verbose)
    control.observer = observer if callback or verbose else None
    if verbose:
        phases = describe(state.plan.phases + state.plan.deferred, structure)
        print(f"model: {structure}\n plan: " + "\n       ".join(phases), end="\n\n")
    with contextlib.ExitStack() as stack:
        executor = stack.enter_context(executor_for(workers)) if workers != 1 else None
        if executor and callback is None and not structure.integer_count:
            runner = RoundRunner(executor, problem, bool(state.compiled.model.graph.externals))
        advance = stack.enter_context(progress_bar("start", state.options.starts or None, verbose))

        def start_ended() -> None:
            observer.logging, observer.count = False, 0
            control.observer = observer if callback else None
            advance(1)

        def better_point(point: Point, value: float) -> None:
            if observer.better_point(point, value):
                control.halt = Halt.REQUESTED

        log = TreePrinter(state.compiled.model.leader.sign) if verbose else None
        tree_hooks = better_point if callback else None, partial(distributed, executor) if executor else None
        state.hooks = Hooks(runner, start_ended, log, callback is not None, *tree_hooks)
        return Result(problem, report_of(state.run()))


def is_result_of(result: Result, problem: Problem) -> bool:
    """Whether a result is this problem's. A pickled one has a copy, with the same symbols and constraints."""

    def outline(each: Problem) -> list[list[int]]:
        levels = (each.leader, *each.followers)
        groups = (
            (*each.parameters, *each._spare),
            *((*level.variables, *level.constraints) for level in levels),
        )
        return [list(map(id, group)) for group in groups]

    return result._problem is problem or outline(result._problem) == outline(problem)


def point_for(
    problem: Problem,
    own: CompiledModel,
    values: Values | Result | None,
    parameters: Values | None,
    kind: Literal["start", "point"] = "start",
    more_parameters: bool = False,
) -> Point:
    """The point that a user's start or answer stands for, in the problem's ``own`` compiled model.

    Every parameter needs a value, unless ``more_parameters`` are to be assigned.
    """
    model, point = own.model, own.point(parameters)
    is_own = isinstance(values, Result) and is_result_of(values, problem) and values.error is None
    keeps_parameters = is_own and parameters is None and kind == "point"
    if not (keeps_parameters or more_parameters):
        problem._require_parameters(parameters)
    if isinstance(values, Result):
        if is_own:
            known, earlier = slice(model.integers.stop, len(point)), values._point.copy()
            if values._problem is not problem:
                model.adopt(earlier, values._compiled.model)
            if not keeps_parameters:
                earlier[known] = point[known]
            return earlier
        shared = set(values._problem.variables).intersection(problem.variables)
        if not shared:
            raise ModelError(f"the {kind} is a result that has none of this problem's variables")
        values = {variable: values._compiled.model.unrounded(variable, values._point) for variable in shared}
    if values is not None or kind == "point":
        model.assign(point, {} if values is None else values, kind)
    return point


def check(
    problem: Problem, point: Values | Result, *, parameters: Values | None = None, tol: float = 1e-8
) -> Certificate:
    """The certificate of anyone's answer.

    With pessimistic ties, the leader's constraints must hold at every best reply, and the given one must be
    the worst for its objective.

    Parameters
    ----------
    problem : Problem
    point : dict or Result
        A value for every variable. If the leader uses a dual that is not unique, give that too.
    parameters : dict, optional
        By default the parameters' own values, or those at which a result was solved.
    tol : float
        As for `solve`.

    Examples
    --------
    >>> import fbactr as fb
    >>> example = fb.problems.paper("TP5")
    >>> fb.check(example.problem, {example.x: 10, example.y: 9}).message
    'the follower has a reply that is better by 4'
    """
    own = model_for(problem)
    given, tol = point_for(problem, own, point, parameters, "point"), validate(tol=tol).tol
    if (copy := anchored(problem, own, given)) is not problem:
        problem, own = copy, compiled(copy)
        given = point_for(problem, own, point, parameters, "point")
    if isinstance(own, ArrayModel):
        if (found := certify_arrays(own, given, tol)) is not None:
            return certificate_of(found, own)
        own = compiled(problem)
    outcome = certify(own, given, tol, Control())
    is_exact = isinstance(point, Result)
    if (
        not (outcome.verdict["holds"] or is_exact)
        and (nearby := within_rounding(problem, given, solve)) is not None
    ):
        outcome = second if (second := certify(own, nearby, tol, Control())).verdict["holds"] else outcome
    if problem._is_pessimistic and outcome.verdict["holds"]:
        worst, state = worst_case_of(own, own.warm_start(outcome.inputs), validate(tol=tol))
        outcome = worst.judged(state, outcome)
    return certificate_of(outcome, own)
