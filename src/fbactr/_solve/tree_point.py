"""Certifies the best point of branch and bound, and gives it to the search's plan."""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import TYPE_CHECKING

import numpy as np

from fbactr._core.base import Control
from fbactr._core.multistart import Kind, Outcome, Search, Task, Worker
from fbactr._model.data import Floats
from fbactr._solve.options import Options
from fbactr._solve.status import is_solved

if TYPE_CHECKING:
    from fbactr._engines.branch_and_cut.search import BranchAndCut

GRACE = 1.0  # seconds past the deadline
_MATCHED = 0.01  # of the proof's tolerance, within which the point of a start is as good
_ROUNDINGS, _ULPS = 12, 1e-14  # of the leader's choice: how many, and how far apart


def adopt(
    search: BranchAndCut, plan: Search, worker: Worker, options: Options, control: Control, leader_count: int
) -> None:
    """Unless the plan has a point as good. A part with no point of its own keeps the plan's."""
    if not _is_needed(search, plan.best) or (point := search.point(plan.best.inputs)) is None:
        return
    for outcome in attempts(search, point, worker, options, control, leader_count):
        if is_solved(outcome):
            take = plan.impose if search.is_conclusive else plan.absorb
            take(outcome.diverging() if search.is_unbounded else outcome)
            return


def attempts(
    search: BranchAndCut, point: Floats, worker: Worker, options: Options, control: Control, leader_count: int
) -> Iterator[Outcome]:
    """The tree's point as it is and after a descent, the more promising first."""
    worker.configure(control.extended(GRACE), options.tol, options.max_iterations)

    def descended() -> Outcome:
        return worker.attempt([Task(Kind.GIVEN, options.seed, 0, 0, point)])[0]

    def checked() -> Outcome:
        return _checked(worker, point, leader_count, options.seed)

    # A vertex that is proved best needs only its certificate. Any other point may gain from a descent.
    final = not (search.is_open or search.curved) or search.is_unbounded or not control.running
    for attempt in (checked, descended) if final else (descended, checked):
        if (outcome := attempt()).inputs is not None:
            yield outcome


def _is_needed(search: BranchAndCut, best: Outcome) -> bool:
    proof = search.proof()
    if search.value == math.inf:
        return best.verdict["holds"] and proof.bound < math.inf
    if search.is_unbounded or not is_solved(best):
        return True
    # A start that beats a proved optimum has made use of the certificate's tolerances.
    lead = search.value - best.verdict["objective"]
    return lead < -_MATCHED * proof.tolerance or (search.is_conclusive and lead > proof.tolerance)


def _checked(worker: Worker, point: Floats, count: int, seed: int) -> Outcome:
    """A follower that is indifferent along a ray is unbounded if its slope rounds down, so round anew."""
    random, rounded = np.random.default_rng(seed), point
    for _ in range(_ROUNDINGS):
        (outcome,) = worker.attempt([Task(Kind.CHECK, seed, 0, 0, rounded)])
        if not outcome.verdict["unbounded"]:
            break
        rounded = np.concatenate((point[:count] * (1 + _ULPS * random.normal(size=count)), point[count:]))
    return outcome
