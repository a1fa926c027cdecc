"""Puts together the core's search of a factorable program."""

from collections.abc import Callable
from typing import Any

import numpy as np

from fbactr._core.base import Budget
from fbactr._core.branching import (
    Factorable,
    Incumbent,
    Node,
    NodeSolver,
    PolyhedralRelaxation,
    Propagator,
    Search,
    SpatialBranching,
    TrialPoints,
    ValueFunction,
)
from fbactr._core.convexity import Convexity
from fbactr._core.settings import preset
from fbactr._engines.box_program import box_program
from fbactr._engines.branch_and_cut.gaps import PruningGap
from fbactr._model.data import Floats
from fbactr._reformulation.factorable import FactorableModel
from fbactr._reformulation.model import Nodes

_SETUP_WORK, _SPARE_CUTS = 200, 20


class _Trials(TrialPoints):
    """Calls whatever ``action`` its tree is being run with."""

    action: Callable[[], None] | None = None

    def call(self, search: Search) -> None:
        assert self.action
        self.action()


def _convex(model: FactorableModel, program: Factorable) -> list[int]:
    """The objectives and inequalities that are convex, in a way that their terms do not show one by one."""
    objectives = model.objective, *[block.objective for blocks in model.followers for block in blocks]
    count, none = model.primal_count, model.rows[:0]
    lower, upper = (ends[:count] for ends in program.box())
    return [
        column
        for column in program.composite({*objectives, *model.rows[~model.equalities].tolist()})
        if Convexity(model.graph, column, none, none, 0, count, lower, upper).always
    ]


class SpatialTree:
    """The search of a model, whose responses come from a worker's ``followers``.

    The model's variables are at the ``indices`` of that worker's inputs.
    """

    def __init__(
        self,
        model: FactorableModel,
        program: Factorable,
        pruning: PruningGap,
        budget: Budget,
        followers: Any = None,
        indices: Nodes | tuple[()] = (),
    ) -> None:
        settings = preset("auto")
        own, self.model, self.program, self._budget = vars(settings.spatial), model, program, budget
        self._max_memory, self._slice = settings.tree.max_memory, settings.tree.slice_work
        slots = 2 * program.size + _SPARE_CUTS if program.size <= own["max_lp_columns"] else 1
        box = box_program(*program.box(), program.objective, model.integers, model.pairs, slots)
        self.incumbent = Incumbent(box, pruning, 0)
        propagator = Propagator(
            program, node := Node(self.incumbent, budget, vars(settings.tree) | own["tree"])
        )
        relaxation = PolyhedralRelaxation(propagator, _convex(model, program) if slots > 1 else (), own)
        self._relaxation = relaxation
        self.trials = _Trials(propagator, model.leader_pair_count, own["trial_tolerance"])
        self.responses = ValueFunction(self.trials, propagator, model.followers, followers, indices, own)
        self.branching = SpatialBranching(relaxation, self.responses)
        self.search = Search(
            NodeSolver(node, (self.responses, self.branching), None, relaxation), [self.trials]
        )
        budget.work += _SETUP_WORK

    @property
    def is_full(self) -> bool:
        return bool(self.search.memory > self._max_memory)

    @property
    def is_open(self) -> bool:
        """Whether a longer search could still raise the bound."""
        return self.search.is_open and not (self.search.is_stuck or self.is_full)

    @property
    def unbounded(self) -> int | None:
        """The index of a variable whose lack of a bound has left a node unresolved."""
        column = self.branching.unbounded
        return int(self.model.indices[column]) if column >= 0 and self.search.is_stuck else None

    def open_ended(self) -> list[int]:
        """The indices of the variables whose ranges have been split for lack of a bound."""
        return list(self.model.primal_indices[self.branching.open_ended].tolist())

    def take(self, variables: Floats, value: float) -> None:
        """Prune by the value of a feasible point."""
        point: Floats = np.zeros(self.program.size)
        point[self.program.objective] = value
        self.incumbent.take(point)
        self._relaxation.set_anchor(variables)

    def run(self, try_points: Callable[[], None], report: Callable[[], None] | None = None) -> None:
        """Search until the budget is over. ``try_points`` is called when the ``trials`` are due."""
        self.trials.action = try_points
        try:
            while self.is_open and not self._budget.is_over():
                self.search.run(self._slice, self._max_memory)
                if self.trials.due == 0 and not self.is_open:
                    try_points()
                if report:
                    report()
        finally:
            self.trials.action = None

    def stop(self) -> None:
        """End the search, whose bound is then void."""
        self.search.raise_bound(np.inf)
