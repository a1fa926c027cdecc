"""The engine that gives a large linear model its first point, for the price of its followers' LPs."""

import contextlib

import numpy as np

from fbactr._core import CorePoint
from fbactr._core.base import Budget
from fbactr._engines.state import Engine, State
from fbactr._engines.tree import written
from fbactr._lp.linear_bilevel import LinearBilevel
from fbactr._lp.lp_followers import LpFollowers
from fbactr._lp.matrices import (
    Floats,
    any_in_rows,
    beside,
    finite_box,
    inequalities,
    stacked,
    times,
    unit_rows,
)
from fbactr._lp.threads import highs_thread_pool
from fbactr._model.halting import Halted
from fbactr._reformulation.diagnosis import Unsupported


class FirstResponse(Engine):
    """Offers the followers' best responses to the middle of the leader's box, or else to one of its ends."""

    name = "the followers' LPs at a first choice"

    def run(self, state: State) -> None:
        with contextlib.suppress(Halted, Unsupported), np.errstate(all="ignore"), highs_thread_pool():
            self._run(state)

    def _run(self, state: State) -> None:
        from fbactr._lp.responses import LpResponses  # which loads HiGHS

        reader = state.variant.matrices
        system = reader.read(state.core_start, state.control).reduced.system
        if len(system.cost) > len(reader.indices) or not (followers := LpFollowers(system)).covers_pairs:
            return
        responses = LpResponses(system, followers, np.ones(followers.count, bool))
        box = finite_box(*system.implied_bounds())
        for target in (box.mean(axis=0), box[1], box[0]):
            choice = _nearest_choice(system, target, state.budget)
            if choice is not None and (z := responses.at(choice, state.budget)) is not None:
                inputs = state.core_start.copy()
                inputs[reader.indices] = z
                state.offer(written(state, CorePoint(np.nan_to_num(inputs))), descend=False)
            if state.value < np.inf or state.budget.is_over():
                return


def _nearest_choice(system: LinearBilevel, target: Floats, budget: Budget) -> Floats | None:
    """A point near a target, in the 1-norm, that meets the rows which have only the leader's variables."""
    from fbactr._lp.highs import Milp

    (own,), target = (system.owner == 0).nonzero(), np.where(system.is_integer, target.round(), target)
    (rows,) = (~any_in_rows(system.matrix, system.owner > 0) & (system.partner < 0)).nonzero()
    matrix, limits = inequalities(system.matrix[rows][:, own], -system.offsets[rows], system.equal[rows])
    if (times(matrix, target[own]) <= limits).all():
        return target
    eye, free = unit_rows(np.arange(len(own)), len(own)), np.full(2 * len(own), np.inf)
    matrix = stacked(beside(eye, -eye), beside(-eye, -eye), matrix)
    limits = np.concatenate((target[own], -target[own], limits))
    is_integer = np.pad(system.is_integer[own], (0, len(own)))
    milp = Milp(np.repeat([0.0, 1], len(own)), matrix, is_integer, budget, small=False)
    milp.stop_at_first_point()
    if (point := milp.solve((np.full(len(limits), -np.inf), limits), (-free, free)).point) is None:
        return None
    target[own] = point[: len(own)]
    return target
