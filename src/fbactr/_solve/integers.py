"""Drives the search of a problem with integers: by branch and bound where that reaches, and else locally."""

import math
from collections.abc import Callable

import numpy as np

from fbactr._core.base import Control, Halt
from fbactr._core.multistart import Worker
from fbactr._engines.dual_bound import DualBound
from fbactr._model import ModelError
from fbactr._model.data import Floats
from fbactr._solve.branching import Branching, branching_for, require_reach
from fbactr._solve.candidates import Candidates, hasty
from fbactr._solve.compiled import Compiled
from fbactr._solve.options import Options
from fbactr._solve.progress import TreeLog
from fbactr._solve.relaxed import Relaxed
from fbactr._solve.rounding import Rounding
from fbactr._solve.status import Report, is_solved
from fbactr._solve.tree_point import attempts


def require_method(relaxed: Relaxed, options: Options) -> None:
    """As far as it can be told without the parameters that the method will do."""
    if options.method == "paper":
        raise ModelError(
            "method='paper' cannot treat integer variables: the published algorithm is for continuous ones. "
            "Use the default method, or method='exact'."
        )
    require_reach(relaxed.whole().workers, options)


def search_integers(
    form: Compiled,
    inputs: Floats,
    options: Options,
    control: Control,
    progress: Callable[[], None] | None = None,
    log: TreeLog | None = None,
) -> Report:
    """From the start in ``inputs``, on this thread."""
    relaxed, start = form.relaxed, form.written(inputs).copy()
    assert relaxed is not None
    require_method(relaxed, options)
    whole, candidates = relaxed.whole(), Candidates(form, options, control, progress)
    freed = whole.extend(relaxed.freed(start))
    branching = branching_for(whole.workers_for(freed), freed, options, control, log)
    if np.isfinite(start[candidates.integers]).all():
        candidates.solve(start, options)
    proof, settled = DualBound(), False
    if branching:
        proof = _branch(candidates, relaxed, branching, freed)
        settled = branching.search.is_conclusive or options.method == "exact" or candidates.value < math.inf
    if not (settled or relaxed.followers):
        Rounding(candidates, relaxed).run(start)
    if not candidates.outcomes:
        start[candidates.integers] = np.nan_to_num(start[candidates.integers])
        candidates.solve(start, hasty(options))
    return candidates.report(_halt(candidates, branching), proof)


def _branch(candidates: Candidates, relaxed: Relaxed, branching: Branching, start: Floats) -> DualBound:
    """``start`` is an input vector of the relaxed form."""
    search, whole, control = branching.search, relaxed.whole(), candidates.control

    def offer_best() -> None:
        if candidates.value < math.inf:
            search.offer(whole.extend(relaxed.freed(candidates.best_inputs)))

    search.offer(start)
    offer_best()
    if not relaxed.followers:  # the core can then complete any whole values
        branching.seek_point()
        if search.is_open and search.value == math.inf and (point := search.point(start)) is not None:
            candidates.solve(relaxed.held(whole.written(point)), hasty(candidates.options))
            offer_best()
    branching.run_alone()
    stopped = control.halt == Halt.REQUESTED and candidates.outcomes
    if not stopped and (point := search.point(start)) is not None:
        _certify(candidates, branching, relaxed.held(whole.written(point)))
    return search.proof()


def _certify(candidates: Candidates, branching: Branching, point: Floats) -> None:
    form, options, control, search = candidates.form, candidates.options, candidates.control, branching.search
    point = form.extend(candidates.rounded(point))
    workers = form.workers_for(point)
    leader_count = workers.reformulation.smooth.leader.last

    def run(worker: Worker) -> None:
        for found in attempts(search, point, worker, options, control, leader_count):
            endless = search.is_unbounded and is_solved(found)
            outcome = candidates.add(
                found.diverging() if endless else found, 2 * search.budget.longest_oracle_call
            )
            if is_solved(outcome) or search.value == math.inf or (endless and outcome.verdict["holds"]):
                return

    workers.lend(point, options, control, run)


def _halt(candidates: Candidates, branching: Branching | None) -> Halt:
    """The default method is complete without a proof, so a deadline costs it no success."""
    halt, solved = candidates.control.halt, is_solved(candidates.outcomes[0])
    if halt != Halt.OUT_OF_TIME or not branching:
        return halt
    search, exact = branching.search, candidates.options.method == "exact"
    infeasible = search.is_conclusive and search.value == math.inf
    return Halt.RUNNING if infeasible or (solved and not (exact and search.is_open)) else halt
