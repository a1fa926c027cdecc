"""Searches for the leader's integers where no bound can be proved.

It is branch and bound with the usual search in place of each bound, and then a descent among whole neighbours.
"""

import heapq
import itertools
import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from fbactr._core.base import Control
from fbactr._core.nlp import Ending
from fbactr._core.search import Outcome
from fbactr._exact.grids import rounded_down, rounded_up
from fbactr._solve.candidates import Candidates
from fbactr._solve.driver import search
from fbactr._solve.form import Vector
from fbactr._solve.relaxed import Relaxed
from fbactr._solve.status import Report, is_solved

# A unit of work is about a microsecond.
_PATIENCE, _MOST_WORK = 2e6, 2e7  # of each of the two stages: since the last better point, and in all
_LEAST_SOLVES = 10  # that either allows, however costly
_SOLVE_WORK, _COMPILE_WORK, _SIEVE_WORK = 400, 1500, 20
_OPAQUE_WORK = 2e4  # of a solve that calls external code, whose cost is unknown
_CHEAP = 3e4  # the work of the first search, up to which every node gets a whole one
_FEW_POINTS = 100  # which are all tried
_WHOLE, _GAIN = (
    1e-6,
    1e-7,
)  # the distance from a whole number, and the share of the best value, that count as none
_BROKEN = 100  # times tol, from which a row in the integers alone spares the search


class _Node(NamedTuple):
    estimate: float
    order: int
    lower: Vector
    upper: Vector
    start: Vector
    """An input vector of the relaxed model."""


class Rounding:
    def __init__(self, candidates: Candidates, relaxed: Relaxed, start: Vector) -> None:
        self._candidates, self._relaxed, self._start = candidates, relaxed, start
        self._control, self._options = candidates.control, candidates.options._replace(method="auto")
        self._sieve, self._count = relaxed.sieve, len(candidates.form.model.integers)
        self._tried = {candidates.integers_of(each).tobytes() for each in candidates.outcomes}
        self._order = itertools.count(-1, -1)
        self._opaque = bool(candidates.form.model.graph.externals)
        self._work = self._began_at = self._improved_at = self._costliest = 0.0

    def run(self) -> None:
        whole, start = self._relaxed.whole(), self._relaxed.freed(self._start)
        inputs, ones = whole.extend(start), np.ones(self._count)
        ranges = whole.workers_for(inputs).reformulation.ranges
        lower = rounded_up(ranges.box_lower[: self._count], ones)
        upper = np.maximum(lower, rounded_down(ranges.box_upper[: self._count], ones))
        self._branch(_Node(-math.inf, 0, lower, upper, start))
        self._began_at = self._improved_at = self._work
        self._descend(lower, upper)

    def _is_over(self) -> bool:
        outcomes = self._candidates.outcomes
        if self._control.is_halted() or (
            self._candidates.value < math.inf and outcomes[0].ending == Ending.DIVERGED
        ):
            return True
        patience = max(_PATIENCE, _LEAST_SOLVES * self._costliest)
        if self._candidates.value < math.inf and self._work > self._improved_at + patience:
            return True
        return self._work > self._began_at + max(_MOST_WORK, 2 * patience)

    def _branch(self, root: _Node) -> None:
        """It dives from the open node with the least estimate."""
        heap, dive = [root], None
        while (dive or heap) and not self._is_over():
            node, value = dive or heapq.heappop(heap), self._candidates.value
            pruned = value < math.inf and node.estimate >= value - _GAIN * abs(value)
            dive, *others = ([] if pruned else self._children(node)) or [None]
            for other in others:
                heapq.heappush(heap, other)

    def _children(self, node: _Node) -> list[_Node]:
        """The first is the nearer."""
        _, _, lower, upper, start = node
        if (lower == upper).all():
            self._try(lower, self._relaxed.held(start))
            return []
        form = self._relaxed.within(lower, upper) if node.order else self._relaxed.whole()
        control = Control(self._control.deadline)
        report = search(form, form.extend(start), self._options, control)
        self._charge(report, _COMPILE_WORK)
        if not node.order and report.work > _CHEAP and is_solved(report.best) and not self._options.starts:
            self._options = self._options._replace(starts=1)
        outcome, point = report.best, form.written(report.best.inputs)
        values = np.nan_to_num(point[: self._count]).clip(lower, upper)
        found = self._try(values.round(), self._relaxed.held(point))
        if outcome.verdict["holds"] and outcome.ending == Ending.DIVERGED:
            self._note_divergence(outcome, found)
        fractions = abs(values - values.round())
        if not outcome.verdict["holds"] or fractions.max() <= _WHOLE:
            return []
        entry = int(fractions.argmax())
        below, above = upper.copy(), lower.copy()
        below[entry], above[entry] = math.floor(values[entry]), math.ceil(values[entry])
        estimate = outcome.verdict["objective"]
        children = [
            _Node(estimate, next(self._order), *box, point) for box in ((lower, below), (above, upper))
        ]
        return children if values[entry] % 1 <= 0.5 else children[::-1]

    def _note_divergence(self, relaxed: Outcome, rounded: Outcome | None) -> None:
        """Rounding a point that is far out leaves it far out."""
        if (
            rounded
            and rounded.verdict["holds"]
            and rounded.verdict["objective"] <= relaxed.verdict["objective"] / 2
        ):
            self._candidates.add(rounded.diverging())

    def _descend(self, lower: Vector, upper: Vector) -> None:
        candidates, improved = self._candidates, True
        while improved and candidates.outcomes:
            best, improved = candidates.outcomes[0], False
            start = candidates.form.written(best.inputs)
            for values in _neighbours(start[candidates.integers], lower, upper):
                if self._is_over():
                    return
                self._try(values, start)
                if improved := candidates.outcomes[0] is not best:
                    break

    def _try(self, values: Vector, start: Vector) -> Outcome | None:
        """Unless these integers have been tried, or break a constraint by themselves."""
        candidates, inputs = self._candidates, start.copy()
        inputs[candidates.integers] = values = values + 0.0
        self._work += _SIEVE_WORK
        if values.tobytes() in self._tried or (
            candidates.outcomes and self._sieve.violation(inputs) > _BROKEN * self._options.tol
        ):
            return None
        self._tried.add(values.tobytes())
        before, report = candidates.value, candidates.solve(inputs)
        self._charge(report, _SOLVE_WORK)
        if candidates.value < before:
            self._improved_at = self._work
        return report.best

    def _charge(self, report: Report, overhead: float) -> None:
        work = report.work + (_OPAQUE_WORK if self._opaque else overhead)
        self._work, self._costliest = self._work + work, max(self._costliest, work)


def _neighbours(values: Vector, lower: Vector, upper: Vector) -> Iterator[Vector]:
    """All the points of a small box. Otherwise those one step away in one entry, and then in two."""
    if np.log(upper - lower + 1).sum() <= math.log(_FEW_POINTS):
        yield from map(
            np.array,
            itertools.product(*(np.arange(low, high + 1) for low, high in zip(lower, upper, strict=True))),
        )
        return
    steps = [
        (entry, sign)
        for entry in range(len(values))
        for sign in (-1, 1)
        if lower[entry] <= values[entry] + sign <= upper[entry]
    ]
    for count in (1, 2):
        for chosen in itertools.combinations(steps, count):
            moved = values.copy()
            for entry, sign in chosen:
                moved[entry] += sign
            yield moved
