"""Searches for the leader's integers where no bound can be proved.

It is branch and bound with the usual search in place of each bound, and then a descent among neighbours.
"""

import heapq
import itertools
import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from fbactr._core.base import Control, joined
from fbactr._core.convexity import Degrees
from fbactr._core.multistart import Outcome
from fbactr._core.nlp import Termination
from fbactr._core.tape import Evaluator, Tape
from fbactr._lp.lattice import rounded_down, rounded_up
from fbactr._model.data import Floats
from fbactr._model.lowered import LoweredModel
from fbactr._solve.candidates import Candidates, hasty
from fbactr._solve.driver import search
from fbactr._solve.options import Options
from fbactr._solve.relaxed import Relaxed
from fbactr._solve.status import Report

# Each of the two stages ends once it has spent both so much work and so many solves.
_PATIENCE, _MOST = (2e6, 10), (1.5e7, 30)  # since the last better point, and in all
_SOLVE_WORK, _COMPILE_WORK, _SIEVE_WORK = 1000, 1500, 20  # a unit is about a microsecond
_OPAQUE_WORK = 2e4  # of a solve that calls external code, whose cost is unknown
_CHEAP = 2e4  # After a search that costs more, those of its kind get one start.
_FEW_POINTS = 100  # which are all tried
_WHOLE = 1e-6  # from a whole number
_GAIN = 1e-7  # of the best value, which a node must promise
_BROKEN = 100  # times tol, from which a row in the integers alone spares the search


class _Node(NamedTuple):
    estimate: float
    order: int
    lower: Floats
    upper: Floats
    start: Floats
    """An input vector of the relaxed model."""


class _Sieve:
    """The rows of a held model that have none of its unknowns, and so restrict the integers alone."""

    def __init__(self, held: LoweredModel) -> None:
        levels, degrees = (held.leader, *held.followers), Degrees(held.graph, held.first_parameter)
        rows = joined([level.rows for level in levels])
        own = np.array([degrees.first_above([row], 0) is None for row in rows.tolist()], bool)
        self._equal = np.concatenate([level.equalities for level in levels])[own]
        self._tape = Tape(held.graph, rows[own], [], 0)

    def violation(self, inputs: Floats) -> float:
        values = Evaluator(self._tape).values(inputs, [])
        return float(np.where(self._equal, abs(values), values).max(initial=0))


class Rounding:
    def __init__(self, candidates: Candidates, relaxed: Relaxed) -> None:
        model, options = candidates.form.model, candidates.options._replace(method="auto")
        self._candidates, self._relaxed = candidates, relaxed
        self._count, self._sieve = len(model.integers), _Sieve(model)
        self._relaxed_options = self._held_options = self._options = options
        self._tried = {candidates.integers_of(each).tobytes() for each in candidates.outcomes}
        self._order = itertools.count(-1, -1)
        self._spent, self._spent_in_vain = np.zeros((2, 2))  # work and solves

    def run(self, start: Floats) -> None:
        candidates, whole, ones = self._candidates, self._relaxed.whole(), np.ones(self._count)
        start = self._relaxed.freed(start)
        ranges = whole.workers_for(whole.extend(start)).reformulation.ranges
        lower = rounded_up(ranges.box_lower[: self._count], ones)
        upper = np.maximum(lower, rounded_down(ranges.box_upper[: self._count], ones))
        self._branch(_Node(-math.inf, 0, lower, upper, start))
        self._spent[:] = self._spent_in_vain[:] = 0
        self._descend(lower, upper)
        if self._held_options != self._options and candidates.control.running:
            candidates.solve(candidates.best_inputs, self._options)

    def _is_over(self) -> bool:
        candidates = self._candidates
        if candidates.control.is_halted() or (self._spent > _MOST).all():
            return True
        return candidates.value < math.inf and (
            candidates.outcomes[0].termination == Termination.DIVERGED
            or bool((self._spent_in_vain > _PATIENCE).all())
        )

    def _branch(self, root: _Node) -> None:
        """It dives from the open node with the least estimate."""
        heap, children = [root], list[_Node]()
        while (children or heap) and not self._is_over():
            node, value = children.pop() if children else heapq.heappop(heap), self._candidates.value
            if children:
                heapq.heappush(heap, children.pop())
            if value == math.inf or node.estimate < value - _GAIN * abs(value):
                children = self._children(node)

    def _children(self, node: _Node) -> list[_Node]:
        """The last is the nearer."""
        _, _, lower, upper, start = node
        if (lower == upper).all():
            self._try(lower, self._relaxed.held(start))
            return []
        outcome, point = self._relaxation(node)
        values, estimate = (
            np.nan_to_num(point[: self._count]).clip(lower, upper),
            outcome.verdict["objective"],
        )
        rounded = self._try(values.round(), self._relaxed.held(point))
        if not outcome.verdict["holds"]:
            return []
        far_out = rounded and rounded.verdict["holds"] and rounded.verdict["objective"] <= estimate / 2
        if rounded and far_out and outcome.termination == Termination.DIVERGED:
            self._candidates.add(rounded.diverging())
        fractions = abs(values - values.round())
        if fractions.max() <= _WHOLE:
            return []
        entry, below, above = int(fractions.argmax()), upper.copy(), lower.copy()
        below[entry], above[entry] = math.floor(values[entry]), math.ceil(values[entry])
        children = [
            _Node(estimate, next(self._order), *box, point) for box in ((lower, below), (above, upper))
        ]
        return children if values[entry] % 1 > 0.5 else children[::-1]

    def _relaxation(self, node: _Node) -> tuple[Outcome, Floats]:
        """The callback does not see it, since its points are not the problem's."""
        form = self._relaxed.within(node.lower, node.upper)
        control = Control(self._candidates.control.deadline, None, self._candidates.control)
        report = search(form, form.extend(node.start), self._relaxed_options, control)
        self._relaxed_options = self._charged(report, _COMPILE_WORK)
        return report.best, form.written(report.best.inputs)

    def _descend(self, lower: Floats, upper: Floats) -> None:
        candidates, best = self._candidates, None
        while candidates.outcomes and best is not candidates.outcomes[0]:
            best, start = candidates.outcomes[0], candidates.best_inputs
            for values in _neighbours(start[candidates.integers], lower, upper):
                if self._is_over():
                    return
                self._try(values, start)
                if best is not candidates.outcomes[0]:
                    break

    def _try(self, values: Floats, start: Floats) -> Outcome | None:
        """Unless these integers have been tried, or break a constraint by themselves."""
        candidates, inputs = self._candidates, start.copy()
        inputs[candidates.integers] = values = values + 0.0
        self._spend(_SIEVE_WORK, _SIEVE_WORK / _SOLVE_WORK)
        if values.tobytes() in self._tried:
            return None
        if candidates.outcomes and self._sieve.violation(inputs) > _BROKEN * self._options.tol:
            return None
        self._tried.add(values.tobytes())
        before, report = candidates.value, candidates.solve(inputs, self._held_options)
        self._held_options = self._charged(report, _SOLVE_WORK)
        if candidates.value < before:
            self._spent_in_vain[:] = 0
        return report.best

    def _charged(self, report: Report, overhead: float) -> Options:
        """Returns the options for the next search of its kind."""
        self._spend(
            report.work + (_OPAQUE_WORK if self._candidates.form.model.graph.externals else overhead), 1
        )
        costly = report.work > _CHEAP and report.best.verdict["holds"] and not report.options.starts
        return hasty(report.options) if costly else report.options

    def _spend(self, work: float, solves: float) -> None:
        self._spent += work, solves
        self._spent_in_vain += work, solves


def _neighbours(values: Floats, lower: Floats, upper: Floats) -> Iterator[Floats]:
    """All the points of a small box. Otherwise those one step away in one entry, and then in two."""
    if np.log(upper - lower + 1).sum() <= math.log(_FEW_POINTS):
        yield from map(np.array, itertools.product(*map(np.arange, lower, upper + 1)))
        return
    steps = [(entry, -1) for entry in np.flatnonzero(values > lower)]
    steps += [(entry, 1) for entry in np.flatnonzero(values < upper)]
    for chosen in itertools.chain(zip(steps), itertools.combinations(steps, 2)):
        moved = values.copy()
        for entry, sign in chosen:
            moved[entry] += sign
        yield moved
