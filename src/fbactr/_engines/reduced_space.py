"""The reduced-space engine: descents on the leader's variables alone, through convex followers' responses."""

import contextlib
import math
import time
from collections.abc import Iterator

import numpy as np

from fbactr._arrays.model import ArrayModel
from fbactr._arrays.workspace import ArrayWorkspace
from fbactr._certify.arrays import certified
from fbactr._core.base import Control
from fbactr._core.multistart import Outcome
from fbactr._core.nlp import Termination
from fbactr._core.reduced import Smoothing
from fbactr._engines import scans
from fbactr._engines.state import GRACE, Engine, State
from fbactr._model.data import Floats
from fbactr._model.halting import Halted
from fbactr._model.lowered import Point


class ReducedSpace(Engine):
    """Descends from any given start, from the best points of a scan, and then from seeded ones.

    It offers nothing if a follower is not proved convex, or its derivatives would not fit in memory.
    """

    name = "reduced space"
    saw_better = False  # some descent ended below the best certified point, but could not be certified

    def run(self, state: State) -> None:
        own = state.compiled
        assert isinstance(own, ArrayModel)
        compiling = state.control.extended(GRACE)
        with contextlib.suppress(Halted, MemoryError), own.lend(state.plan.settings, compiling) as workspace:
            descents = _Descents(state, workspace)
            descents.run()
            self.saw_better = (
                descents.lowest + descents.limits.same_value * abs(descents.lowest) < state.value
            )


class _Descents:
    """The multistart of one solve: chooses the starts, descends from each, and certifies where it ends."""

    def __init__(self, state: State, workspace: ArrayWorkspace) -> None:
        self.state, self.workspace, self.limits = state, workspace, state.plan.settings.plan
        self.leader, self.upper = workspace.structure.leader, workspace.upper
        self.size, self.values = len(self.leader.free), list[float]()  # at which descents have converged
        self.counted, self.longest, self.lowest = self.upper.work, 0.0, math.inf

    def run(self) -> None:
        state, leader = self.state, self.leader
        start, given = Point(state.start.copy()), state.start[leader.free]
        centre = scans.spread(leader, np.full(self.size, 0.5))
        start[leader.free] = first = np.where(np.isnan(given), centre, given).clip(leader.lower, leader.upper)
        leader.fix(start)
        self.workspace.reset(start)
        if not self.workspace.responses.are_convex():
            return
        self._configure(state.control)
        is_done = self._is_warm() and self._descend(first, Smoothing.NONE)
        if not is_done and not (self.size and np.isnan(given).all()):
            self._descend(first, Smoothing.GRADUATED)
        for shares, smoothing in self._starts():
            if state.starts and not (state.control.running and state.starts != state.options.starts):
                break
            self._descend(scans.spread(leader, shares), smoothing)

    def _is_warm(self) -> bool:
        """Whether the start gives every variable, and either brings multipliers or is certified."""
        model, start = self.state.compiled.model, self.state.start
        if np.isnan(start[: model.variable_count]).any():
            return False
        if not np.isnan(start[model.variable_count : model.first_parameter]).any():
            return True
        found = certified(self.workspace, self.state.options.tol, start[: len(model.defaults)])
        return found is None or found.verdict["holds"]

    def _starts(self) -> Iterator[tuple[Floats, Smoothing]]:
        """Starts, as shares of the ranges, and how to smooth them. Seeded ones follow while they may pay."""
        state, limits, wanted = self.state, self.limits, self.state.options.starts
        if not self.size or state.starts >= wanted > 0:
            return
        if self.size <= len(limits.scan_points) and wanted != 1:
            grid = scans.Grid(self._rank, self.size, *limits.scan_points[self.size - 1])
            for shares in grid.minima(self._is_cheap)[: limits.scan_descents] or [np.full(self.size, 0.5)]:
                yield grid.compass_search(shares), Smoothing.SLIGHT
            if not wanted:
                return
        elif not state.starts:
            yield scans.best_on_diagonal(self._rank, self.size), Smoothing.CENTRED
        random = np.random.default_rng(state.options.seed)
        while wanted or not (self._is_settled() or state.budget.work + self.longest > state.budget.limit):
            yield random.uniform(size=self.size), Smoothing.GRADUATED

    def _is_settled(self) -> bool:
        least = min(self.values, default=math.inf)
        agreeing = sum(value <= least + self.limits.same_value * abs(least) for value in self.values)
        return bool(agreeing >= self.limits.agreeing_starts or self.state.starts >= self.limits.max_descents)

    def _is_cheap(self) -> bool:
        """Whether the next level of a grid would be, to judge by the work since the last."""
        return bool(self._charge() * (2**self.size - 1) <= self.limits.scan_work)

    def _rank(self, shares: Floats) -> scans.Rank:
        found = self.upper.evaluate(scans.spread(self.leader, shares)) if self.state.control.running else None
        return found or scans.UNDEFINED

    def _configure(self, control: Control) -> None:
        runner = self.state.hooks.runner
        self.workspace.responses.configure(control, self.state.options.tol, runner.share if runner else None)

    def _charge(self) -> float:
        """Add the work since the last call to the budget, and return it."""
        work, self.counted = self.upper.work - self.counted, self.upper.work
        self.state.budget.work += work
        return work

    def _descend(self, choice: Floats, smoothing: Smoothing) -> bool:
        """Make one local solve, and certify its end unless that is known. True if it converged."""
        state, upper, began = self.state, self.upper, time.time()
        self._charge()
        termination = upper.descend(choice, state.options.max_iterations, smoothing)
        state.starts += 1
        if state.hooks.start_ended:
            state.hooks.start_ended()
        converged, margin, before = termination == Termination.CONVERGED, self.limits.same_value, state.value
        is_known = converged and any(abs(upper.value - value) <= margin * abs(value) for value in self.values)
        if converged or termination == Termination.STALLED:
            self.lowest = min(self.lowest, upper.value)
        if converged:
            self.values.append(upper.value)
        if termination != Termination.UNDEFINED and not is_known:
            response = min((time.time() - began) / upper.evaluations, state.options.time_limit / 10)
            state.budget.longest_oracle_call = max(state.budget.longest_oracle_call, response)
            self._configure(state.grace())
            if (found := certified(self.workspace, state.options.tol)) is not None:
                self._add(found, termination, is_ceiling=smoothing == Smoothing.NONE)
            self._configure(state.control)
        self.longest = max(self.longest, self._charge())
        if state.value < before:
            state.budget.note_progress()
        return converged

    def _add(self, found: Outcome, termination: int, is_ceiling: bool) -> None:
        upper = self.upper
        if is_ceiling and found.verdict["holds"]:  # no result may be worse than a certified start
            found = found.amended({"ceiling": found.verdict["objective"]})
        counts, objectives = (
            (upper.stationarity, upper.iterations, upper.evaluations),
            found.follower_objectives,
        )
        self.state.add(Outcome(found.verdict, termination, *counts, found.inputs, objectives, upper.history))
