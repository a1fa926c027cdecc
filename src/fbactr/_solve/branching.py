"""Joins branch and bound to a search: when it runs, and for how long."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import TYPE_CHECKING

import numpy as np

from fbactr._core.base import Budget, Control, Halt
from fbactr._core.multistart import Outcome, Search, Worker
from fbactr._engines.dual_bound import DualBound
from fbactr._model import ModelError
from fbactr._model.data import Floats
from fbactr._reformulation import Reformulation
from fbactr._reformulation.diagnosis import Unsupported
from fbactr._solve.options import Options
from fbactr._solve.progress import TreeLog
from fbactr._solve.status import is_solved
from fbactr._solve.tree_point import adopt
from fbactr._solve.workers import Workers

if TYPE_CHECKING:
    from fbactr._engines.branch_and_cut.search import BranchAndCut

# The default method's limits. A unit of work is about a microsecond.
_FEW_PAIRS = 8  # which the starts cover in less time than branch and bound takes to set up
_WIDEST_PART, _MOST_PARTS = 20_000, 5000  # beyond which the work would not reach a first bound
_MANY_VARIABLES = 500  # from which a start from cold is slower than a proof
_BRIEF_WORK = 3e5  # before the starts, most of which a proof spares
_SEEKING_WORK = 1e6  # with integers, before the core is asked for a first point
_EARLY_WORK_RATE = 5e5  # the most of that for each second of the time limit
_PATIENCE = 3e6  # since the last better point
_LONE_SHARE, _DISTINCT = 0.3, 1e-6  # of that, while only one optimum is known; by how much another differs
_ALONE_SHARE = 2  # of the same, with integers, where no starts look for points
_PART_WORK, _MOST_WORK = 1e7, 3e7  # since the last part was closed, and in all


def require_reach(workers: Workers, options: Options) -> None:
    """As far as that can be told without the parameters."""
    try:
        workers.reader()
    except Unsupported as cause:
        _refuse(cause, workers, options)


def _refuse(cause: Unsupported, workers: Workers, options: Options) -> None:
    """If nothing but branch and bound will do."""
    if workers.integer_followers:
        raise ModelError(
            f"a follower has integer variables, which only branch and bound can treat, but {cause}"
        ) from None
    if options.method == "exact":
        raise ModelError(
            f"method='exact' cannot prove an optimum, because {cause}. It takes linear constraints, and "
            "objectives that are linear or convex quadratic. The default method can still search."
        ) from None


def branching_for(
    workers: Workers, inputs: Floats, options: Options, control: Control, log: TreeLog | None
) -> Branching | None:
    """None for a model beyond its reach. For the exact method or an integer follower, that is an error."""
    try:
        reader = workers.reader()
        system = reader.system(inputs)
        from fbactr._engines.branch_and_cut.search import BranchAndCut

        search = BranchAndCut(system, reader.names, options.tol, options.seed, Budget(control))
    except Unsupported as cause:
        _refuse(cause, workers, options)
        return None
    optional = options.method != "exact" and not system.integer_count
    if optional and (search.widest > _WIDEST_PART or search.part_count > _MOST_PARTS):
        return None
    return Branching(search, workers.reformulation, options, log)


def branches_early(workers: Workers, options: Options) -> bool:
    return options.branches and (workers.reformulation.pair_count > _FEW_PAIRS or options.method == "exact")


def early_branching(
    workers: Workers, inputs: Floats, options: Options, control: Control, log: TreeLog | None
) -> Branching | None:
    """Begun before the starts, unless the problem is tiny."""
    if not branches_early(workers, options):
        return None
    branching = branching_for(workers, inputs, options, control, log)
    if branching:
        branching.run_briefly()
    return branching


def rescue(
    workers: Workers, best: Outcome, options: Options, control: Control, log: TreeLog | None
) -> Branching | None:
    """For a tiny problem that the starts have not solved."""
    if is_solved(best) or workers.reformulation.pair_count > _FEW_PAIRS or not control.running:
        return None
    return branching_for(workers, best.inputs, options, control, log)


def late_proof(workers: Workers, best: Outcome, options: Options) -> DualBound:
    """For a tiny problem, whose solve did not wait for it."""
    reformulation, branching = workers.reformulation, None
    tiny = reformulation.pair_count <= _FEW_PAIRS and reformulation.formulation.size <= _WIDEST_PART
    if tiny and options.method == "auto":
        branching = branching_for(workers, best.inputs, options, Control(), None)
    if not branching:
        return DualBound()
    branching.search.offer(best.inputs)
    branching.run_briefly()
    return branching.search.proof().beside(best.verdict["holds"])


class Branching:
    def __init__(
        self, search: BranchAndCut, reformulation: Reformulation, options: Options, log: TreeLog | None
    ) -> None:
        self.search, self._reformulation, self._options, self._log = search, reformulation, options, log
        self._most_early = min(_EARLY_WORK_RATE * options.time_limit, _MOST_WORK)

    def run_briefly(self) -> None:
        """For as long as parts keep closing."""
        search = self.search
        search.run(lambda: min(search.closed_at + _BRIEF_WORK, self._most_early), self._report)

    def first_start(self, inputs: Floats) -> Floats:
        """The proved point of a large problem, unless the user gave a start."""
        smooth, given = self._reformulation.smooth, inputs[: self._reformulation.first_parameter]
        if len(smooth.unknowns) < _MANY_VARIABLES or not (
            self.search.is_conclusive and np.isnan(given).all()
        ):
            return inputs
        point = self.search.point(inputs)
        return inputs if point is None else point

    def spares_starts(self, first: Outcome) -> bool:
        """Whether those after the first could add nothing."""
        contradicted = first.verdict["holds"] and self.search.value == math.inf
        return self.search.is_conclusive and not (contradicted or self._options.starts)

    def finish(self, plan: Search, worker: Worker, control: Control) -> DualBound:
        """Go on from the points that the starts have found, and give the plan any better one."""
        search = self.search
        others, value = plan.alternatives(), plan.best.verdict["objective"]
        for outcome in (plan.best, *others):
            search.offer(outcome.inputs)
        lone = value - _DISTINCT * abs(value) if is_solved(plan.best) and not others else math.inf
        self._run(lambda: self._limit(_LONE_SHARE if search.value > lone else 1))
        if control.halt != Halt.REQUESTED:
            adopt(search, plan, worker, self._options, control, self._reformulation.smooth.leader.last)
        return search.proof().beside(plan.best.verdict["holds"])

    def seek_point(self) -> None:
        """Until it has one, but briefly."""
        search = self.search
        search.run(
            lambda: min(search.closed_at + _SEEKING_WORK, self._most_early) * (search.value == math.inf),
            self._report,
        )

    def run_alone(self) -> None:
        """With no starts beside it, it is patient until it has a point."""
        search, exact = self.search, self._options.method == "exact"
        self._run(lambda: self._limit(_ALONE_SHARE) if exact or search.value < math.inf else _MOST_WORK)

    def _run(self, limit: Callable[[], float]) -> None:
        if self._log:
            self._log.begin()
        self.search.run(limit, self._report)
        if self._log:
            self._log.show(self.search.proof(), self.search.value)

    def halt(self, of_starts: Halt, plan: Search, control: Control) -> Halt:
        """What cut the solve short, given what had by the end of the starts."""
        search, exact = self.search, self._options.method == "exact"
        if of_starts == Halt.OUT_OF_TIME and search.is_conclusive and not self._options.starts:
            return Halt.RUNNING if is_solved(plan.best) or search.value == math.inf else of_starts
        # The default method is complete without a proof, so a deadline costs it no success.
        return control.halt if exact and search.is_open else of_starts

    def _limit(self, share: float) -> float:
        if self._options.method == "exact":
            return math.inf
        patience = share * _PATIENCE
        return min(self.search.improved_at + patience, self.search.closed_at + _PART_WORK, _MOST_WORK)

    def _report(self) -> None:
        if self._log and self._log.is_due():
            self._log.show(self.search.proof(), self.search.value)
