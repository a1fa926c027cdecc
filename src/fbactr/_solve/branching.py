"""Joins branch and bound to a search: when it runs, for how long, and how its point is certified."""

from __future__ import annotations

import math
import time
from typing import TYPE_CHECKING

import numpy as np

from fbactr._core.base import Control, Halt
from fbactr._core.nlp import Ending
from fbactr._core.search import Kind, Outcome, Search, Task, Worker
from fbactr._exact.effort import Effort
from fbactr._exact.proof import Proof
from fbactr._exact.reach import OutOfReach
from fbactr._model import ModelError
from fbactr._model.data import Floats
from fbactr._solve.options import Options
from fbactr._solve.progress import TreeLog
from fbactr._solve.workers import Workers

if TYPE_CHECKING:
    from fbactr._exact.search import GlobalSearch

# The default method's limits. A unit of work is about a microsecond.
_FEW_PAIRS = 8  # which the starts cover in less time than branch and bound takes to set up
_MOST_UNKNOWNS = 50_000
_BRIEF_WORK = 3e5  # before the later starts, which a proof spares
_PATIENCE, _MOST_WORK = 3e6, 1e7  # since the last better point, and in all
_GRACE = 1.0  # seconds past the deadline in which to certify the best point
_MATCHED = 0.01  # of the proof's tolerance, within which the point of a start is as good
_ROUNDINGS, _ULPS = 12, 1e-14  # of the leader's choice: how many, and how far apart


def is_tiny(workers: Workers) -> bool:
    return workers.reformulation.pair_count <= _FEW_PAIRS


def is_wanted(options: Options) -> bool:
    """By the default method. A single start, or a limit on the iterations, asks for local work alone."""
    return options.method == "auto" and options.starts != 1 and not options.max_iterations


def require_reach(workers: Workers) -> None:
    """As far as that can be told without the parameters."""
    try:
        workers.reader()
    except OutOfReach as cause:
        raise _refusal(cause) from None


def _refusal(cause: OutOfReach) -> ModelError:
    return ModelError(
        f"method='exact' cannot prove an optimum, because {cause}. It takes linear constraints, and "
        "objectives that are linear or convex quadratic. The default method can still search."
    )


def branching_for(
    workers: Workers, inputs: Floats, options: Options, control: Control, log: TreeLog | None = None
) -> Branching | None:
    """None if the model is beyond its reach, which for the exact method is an error."""
    exact = options.method == "exact"
    if not exact and workers.reformulation.formulation.size > _MOST_UNKNOWNS:
        return None
    try:
        reader = workers.reader()
        system = reader.system(inputs)
        from fbactr._exact.search import GlobalSearch

        effort = Effort(control, math.inf if exact else _PATIENCE)
        search = GlobalSearch(system, reader.names, options.tol, options.seed, effort)
        return Branching(search, workers.reformulation.smooth.leader.last, options, log)
    except OutOfReach as cause:
        if exact:
            raise _refusal(cause) from None
        return None


def late_proof(workers: Workers, best: Outcome, options: Options) -> Proof:
    """For a tiny problem, whose solve did not wait for it."""
    if options.method == "auto" and is_tiny(workers):
        branching = branching_for(workers, best.inputs, options, Control())
        if branching:
            branching.run_briefly(best)
            return branching.search.proof()
    return Proof()


class Branching:
    def __init__(self, search: GlobalSearch, leaders: int, options: Options, log: TreeLog | None) -> None:
        self.search, self._leaders, self._options, self._log = search, leaders, options, log

    @property
    def is_conclusive(self) -> bool:
        """Whether no start could add anything."""
        search = self.search
        proof = search.proof()
        return not search.is_open and (proof.covers(search.value) or search.is_unbounded)

    def run_briefly(self, best: Outcome) -> None:
        self.search.offer(best.inputs)
        self.search.run(lambda: _BRIEF_WORK, self._report)

    def run(self, plan: Search) -> None:
        """From the points that the starts have found."""
        search, exact = self.search, self._options.method == "exact"
        for outcome in (plan.best, *plan.alternatives()):
            search.offer(outcome.inputs)
        search.run(
            lambda: math.inf if exact else min(search.improved_at + _PATIENCE, _MOST_WORK), self._report
        )

    def _report(self) -> None:
        if self._log and self._log.is_due():
            self._log.show(self.search.proof(), self.search.value)

    def conclude(self, plan: Search, worker: Worker, control: Control) -> Proof:
        """Give the plan the best point, with its certificate, unless the plan has one as good."""
        search, best, proof = self.search, plan.best, self.search.proof()
        if self._log:
            self._log.show(proof, search.value)
        point = search.point(best.inputs)
        if point is None or control.halt == Halt.ASKED or proof.bound == math.inf:
            return proof
        if is_solved(best) and search.value < math.inf and not search.is_unbounded:
            lead = search.value - best.verdict["objective"]
            if -_MATCHED * proof.tolerance <= lead <= (proof.tolerance if self.is_conclusive else math.inf):
                return proof
        deadline = max(control.deadline, time.time()) + _GRACE
        worker.configure(Control(deadline, control.observer), self._options.tol, self._options.max_iterations)
        # A vertex that is proved best needs only its certificate. Any other point may gain from a descent.
        final = not (search.is_open or search.curved) or search.is_unbounded or not control.running
        for attempt in (self._checked, self._descended) if final else (self._descended, self._checked):
            outcome = attempt(worker, point)
            if outcome.inputs is not None and is_solved(outcome):
                take = plan.impose if self.is_conclusive else plan.absorb
                take(outcome.diverging() if search.is_unbounded else outcome)
                break
        return proof

    def _descended(self, worker: Worker, point: Floats) -> Outcome:
        return worker.attempt([Task(Kind.GIVEN, self._options.seed, 0, 0, point)])[0]

    def _checked(self, worker: Worker, point: Floats) -> Outcome:
        """A follower that is indifferent along a ray is unbounded if its slope rounds down, so try both ways."""
        random, rounded = np.random.default_rng(self._options.seed), point.copy()
        for _ in range(_ROUNDINGS):
            (outcome,) = worker.attempt([Task(Kind.CHECK, self._options.seed, 0, 0, rounded.copy())])
            if not outcome.verdict["unbounded"]:
                break
            rounded[: self._leaders] = point[: self._leaders] * (
                1 + _ULPS * random.normal(size=self._leaders)
            )
        return outcome


def is_solved(outcome: Outcome) -> bool:
    return outcome.verdict["holds"] and outcome.ending == Ending.CONVERGED
