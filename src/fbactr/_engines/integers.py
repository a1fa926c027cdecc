"""Heuristic engines for the leader's integers, where no bound can be proved.

They are NLP-based branch and bound (Gupta and Ravindran, 1985) with a local solve in place of each bound,
and a 1-opt and 2-opt local search. Both solve the continuous problem that fixed integers leave.
"""

import contextlib
import itertools
import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from fbactr._certify.oracles import certify
from fbactr._core.base import joined
from fbactr._core.convexity import Degrees
from fbactr._core.multistart import Outcome
from fbactr._core.nlp import Termination
from fbactr._core.tape import Evaluator, Tape
from fbactr._engines.local_tree import INTEGRAL, Estimate, search_locally
from fbactr._engines.state import Engine, Options, State
from fbactr._engines.tree import rounded
from fbactr._lp.lattice import rounded_down, rounded_up
from fbactr._model.data import Floats
from fbactr._model.halting import Halted
from fbactr._model.lowered import LoweredModel, Point

_SOLVE_WORK, _FILTER_WORK = 1000, 20  # that a subproblem's own budget does not count
_BLACK_BOX_WORK = 2e4  # of a solve that calls external code, whose cost is unknown
_VIOLATED = 100  # times tol, from which a row in the integers alone spares the solve


class FixedIntegers(Engine):
    """Solves the continuous problem at the start's integers, rounded. If it lacks any, they are 0."""

    name = "a solve with fixed integers"

    def __init__(self, state: State) -> None:
        self.tried: set[bytes] = set()
        self.one_start = False  # since solves have proved costly

    def run(self, state: State) -> None:
        start, where = state.start.copy(), _integers(state)
        given = np.isfinite(start[where]).all()
        start[where] = np.nan_to_num(start[where])
        self.solve(state, start, _with_effort(state, one_start=not given))

    def solve(self, state: State, start: Point, options: Options) -> tuple[Outcome, State]:
        """Add the best outcome at the integers of ``start`` to the pool, and return it with its own state."""
        compiled, start = state.compiled, rounded(start, state.compiled.model.integers)
        self.tried.add(start[_integers(state)].tobytes())
        solved = state.solve_subproblem(compiled, start, options, state.control)
        state.starts += solved.starts
        outcome = state.add(solved.pool.best)
        # That solve knows nothing of an integer follower's other replies, so it may leave a certified start.
        complete = not np.isnan(start[: compiled.model.variable_count]).any()
        if complete and solved.value < math.inf and not outcome.verdict["holds"]:
            kept = certify(compiled, start, options.tol, state.grace())
            state.pool.add(
                kept.amended({"ceiling": kept.verdict["objective"]}) if kept.verdict["holds"] else kept
            )
        return outcome, solved


class _Heuristic(Engine):
    """The base of both heuristics. Each ends with its budget, but not before a least number of solves."""

    def run(self, state: State) -> None:
        count, ranges = state.variant.structure.integer_count, state.variant.reformulation.ranges
        self._fixed, self._rows = state.engine(FixedIntegers), _IntegerRows(state.compiled.model)
        self._solves = self._solves_in_vain = 0.0
        lower = rounded_up(ranges.box_lower[:count], np.ones(count))
        upper = np.maximum(lower, rounded_down(ranges.box_upper[:count], np.ones(count)))
        with contextlib.suppress(Halted):
            self._search(state, lower, upper)

    def _search(self, state: State, lower: Floats, upper: Floats) -> None:
        raise NotImplementedError

    def is_over(self, state: State) -> bool:
        budget, (in_vain, in_all) = state.budget, state.plan.settings.plan.heuristic_solves
        if state.control.is_halted() or (budget.work > budget.end and self._solves > in_all):
            return True
        stalled = budget.work > budget.limit and self._solves_in_vain > in_vain
        return state.value < math.inf and (stalled or state.pool.best.termination == Termination.DIVERGED)

    def _try(self, state: State, values: Floats, start: Point) -> Outcome | None:
        """Solve with these integers, unless they have been tried or violate a constraint by themselves."""
        fixed, start, before = (
            self._fixed,
            Point(start[: len(state.compiled.model.defaults)].copy()),
            state.value,
        )
        start[_integers(state)] = values = values + 0.0
        self._spend(state, _FILTER_WORK, _FILTER_WORK / _SOLVE_WORK)
        if values.tobytes() in fixed.tried:
            return None
        if state.pool.best and self._rows.violation(start) > _VIOLATED * state.options.tol:
            return None
        outcome, solved = fixed.solve(state, start, _with_effort(state, fixed.one_start))
        fixed.one_start |= self._charge(state, solved, _SOLVE_WORK)
        if state.value < before:
            self._solves_in_vain = 0
            state.budget.note_progress()
        return outcome

    def _charge(self, state: State, solved: State, overhead: float) -> bool:
        """Count a subproblem. True if it was so costly that the next of its kind should get one start."""
        self._spend(state, _BLACK_BOX_WORK if state.compiled.model.graph.externals else overhead, 1)
        costly: bool = solved.budget.work > state.plan.settings.plan.cheap_solve
        return costly and solved.value < math.inf and not state.options.starts

    def _spend(self, state: State, work: float, solves: float) -> None:
        state.budget.work += work
        self._solves, self._solves_in_vain = self._solves + solves, self._solves_in_vain + solves


class NlpBranchAndBound(_Heuristic):
    """Solves each node's continuous relaxation locally, and tries its rounding. That is compiled once."""

    name = "NLP-based branch and bound"

    def _search(self, state: State, lower: Floats, upper: Floats) -> None:
        self._relaxed = state.compiled.relaxed(True, state.control)
        self._lower, self._upper, self._one_start = lower, upper, False
        search_locally(state, lower, upper, self)

    def solve_node(self, state: State, lower: Floats, upper: Floats, start: Point) -> Estimate | None:
        if (lower == upper).all():
            self._try(state, lower, start)
            return None
        outcome, point = self._relaxation(state, lower, upper, start)
        values = np.nan_to_num(point[_integers(state)]).clip(lower, upper)
        estimate, tried = outcome.verdict["objective"], self._try(state, values.round(), point)
        if not outcome.verdict["holds"]:
            return None
        has_diverged = outcome.termination == Termination.DIVERGED
        if tried and has_diverged and tried.verdict["objective"] <= estimate / 2:
            state.add(tried, unbounded=True)
        return Estimate(estimate, values, point) if abs(values - values.round()).max() > INTEGRAL else None

    def _relaxation(self, state: State, lower: Floats, upper: Floats, start: Point) -> tuple[Outcome, Point]:
        """Solve a continuous relaxation, unseen by the callback, since its points are not the problem's."""
        relaxed, control = self._relaxed, state.unobserved()
        assert relaxed.reformulation.relaxation
        relaxed.reformulation.relaxation.limit(
            np.where(lower > self._lower, lower, -math.inf), np.where(upper < self._upper, upper, math.inf)
        )
        solved = state.solve_subproblem(relaxed, start, _with_effort(state, self._one_start), control)
        self._one_start |= self._charge(state, solved, _SOLVE_WORK)
        return solved.pool.best, relaxed.warm_start(solved.pool.best.inputs)


class LocalSearch(_Heuristic):
    """Moves to the first better neighbour of the best integers, for as long as there is one."""

    name = "local search"

    def _search(self, state: State, lower: Floats, upper: Floats) -> None:
        pool, best, few = state.pool, None, state.plan.settings.plan.few_points
        while pool.best is not best and not self.is_over(state):
            best, start = pool.best, state.compiled.warm_start(pool.best.inputs)
            for values in _neighbours(start[_integers(state)], lower, upper, few):
                self._try(state, values, start)
                if pool.best is not best or self.is_over(state):
                    break
        if self._fixed.one_start and state.control.running and not state.unbounded:
            self._fixed.solve(state, state.compiled.warm_start(pool.best.inputs), state.options)


class _IntegerRows:
    """The constraints that have no continuous unknown, and so restrict the integers alone."""

    def __init__(self, model: LoweredModel) -> None:
        levels, degrees = (model.leader, *model.followers), Degrees(model.graph, model.first_parameter)
        rows = joined([level.rows for level in levels])
        own = np.array([degrees.first_above([row], 0) is None for row in rows.tolist()], bool)
        self._equal = np.concatenate([level.equalities for level in levels])[own]
        self._tape = Tape(model.graph, rows[own], [], 0)

    def violation(self, point: Point) -> float:
        values = Evaluator(self._tape).values(point, [])
        return float(np.where(self._equal, abs(values), values).max(initial=0))


def _integers(state: State) -> slice:
    return slice(state.compiled.model.integers.start, state.compiled.model.integers.stop)


def _with_effort(state: State, one_start: bool) -> Options:
    return replace(state.options, starts=1) if one_start else state.options


def _neighbours(values: Floats, lower: Floats, upper: Floats, few: int) -> Iterator[Floats]:
    """All the points of a box that has ``few``, or else those one step away in one entry, then in two."""
    if np.log(upper - lower + 1).sum() <= math.log(few):
        yield from map(np.array, itertools.product(*map(np.arange, lower, upper + 1)))
        return
    steps = [(entry, -1) for entry in np.flatnonzero(values > lower)]
    steps += [(entry, 1) for entry in np.flatnonzero(values < upper)]
    for chosen in itertools.chain(zip(steps), itertools.combinations(steps, 2)):
        moved = values.copy()
        for entry, sign in chosen:
            moved[entry] += sign
        yield moved
