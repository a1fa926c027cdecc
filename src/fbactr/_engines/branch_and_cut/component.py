"""Puts together the core's search of one connected component: its handlers, heuristics and relaxations.

Those in Python are imported when a model first needs them, since most never do.
"""

from typing import Any, NamedTuple

from fbactr._core.base import Budget
from fbactr._core.branching import (
    Handler,
    Heuristic,
    Incumbent,
    Indicators,
    NeighbourhoodSearch,
    Node,
    NodeSolver,
    Products,
    Program,
    RootDive,
    Search,
)
from fbactr._engines.branch_and_cut.fallback import highs_fallback
from fbactr._engines.branch_and_cut.form import StandardForm
from fbactr._engines.branch_and_cut.gaps import PruningGap
from fbactr._lp.matrices import Floats

_SETUP_WORK, _ENTRY_WORK, _FOLLOWER_WORK = 50, 0.02, 500


class Recipe(NamedTuple):
    """All that defines the search of a component, in a form that any process can take.

    All values are multiples of the ``granularity``, unless that is 0. No point is taken whose integers are
    among the ``refused``.
    """

    form: StandardForm
    pruning: PruningGap
    granularity: float
    settings: dict[str, Any]
    seed: int
    refused: tuple[Floats, ...] = ()

    def search(self, budget: Budget, is_whole: bool = True) -> Search:
        """A new search. One of subtrees has only the heuristics that a search repeats."""
        form, settings, seed = self.form, self.settings, self.seed % 2**64
        program = Program(form, self._slot_count())
        node = Node(Incumbent(program, self.pruning, self.granularity, self.refused), budget, settings)
        handlers: list[Handler] = []
        if len(form.products.weights):
            results, left, right = form.products.columns.T
            handlers.append(Products(program, results, left, right, form.products.weights))
        if len(form.indicators):
            handlers.append(Indicators(program, form.indicators))
        first: list[Heuristic] = []
        dives: list[Heuristic] = [RootDive()] if is_whole and settings["root_dive"] else []
        if form.linked:
            from fbactr._engines.branch_and_cut.link_plug_ins import link_plug_ins

            handler, first = link_plug_ins(form, node, settings, seed if is_whole else None)
            handlers.append(handler)
        if form.followers:
            from fbactr._engines.branch_and_cut.followers import follower_plug_ins

            own = follower_plug_ins(form, node, with_share(settings, 1 / len(form.followers)), seed)
            handlers, dives = handlers + own[0], dives + own[1]
        solver = NodeSolver(node, handlers, highs_fallback(form, settings))
        is_large = not solver.is_tableau
        by_highs = self._highs_heuristics(is_large, budget) if is_whole else []
        heuristics = first + by_highs + dives if form.is_milp() else first + dives + by_highs
        heuristics += [NeighbourhoodSearch(node, seed)] if settings["lns_share"] else []
        budget.work += _SETUP_WORK + _ENTRY_WORK * form.matrix.nnz + _FOLLOWER_WORK * len(form.followers)
        search = Search(solver, heuristics)
        search.is_prepared = is_whole and is_large and form.is_milp() and settings["highs_milps"]
        search.finishes_dives &= not by_highs
        if is_large:  # whose root's LP may outlast the time
            search.raise_bound_by(0 * form.rhs, form.centre)
        return search

    def _highs_heuristics(self, is_large: bool, budget: Budget) -> list[Heuristic]:
        """The heuristics that call HiGHS. They give the tree a start, unless it ``is_large`` and does too."""
        form, settings, heuristics = self.form, self.settings, list[Heuristic]()
        if form.gap and settings["alternating_share"]:
            from fbactr._engines.branch_and_cut.alternating import AlternatingDirections

            heuristics.append(AlternatingDirections(form, form.gap, settings, budget, self.seed % 2**64))
            is_huge = len(form.cost) > settings["alternating_first"]
            heuristics[-1].due = -1 if is_huge else 0 if is_large else settings["alternating_delay"]
        if len(form.integers):
            from fbactr._engines.branch_and_cut.milp import HighsMilp

            heuristics.append(HighsMilp(form))
            heuristics[-1].due = 0 if is_large and form.is_milp() else settings["highs_delay"]
        return heuristics

    def _slot_count(self) -> int:
        """The most cuts that the LP may have: a few more than the columns that cuts can hold."""
        form, settings = self.form, self.settings
        count = 3 * len(form.products.weights) + 2 * sum(len(each.cost_columns) > 0 for each in form.linked)
        for follower, columns, _ in form.followers:
            count += (
                len(follower.others) + 1 if follower.is_interdicted else len(columns) * follower.is_parametric
            )
        return min(count + settings["spare_cut_rows"], settings["max_cut_rows"]) if count else 0


def with_share(settings: dict[str, Any], share: float) -> dict[str, Any]:
    """The settings of one of several searches, with its share of the memory for tableaux and responses."""
    return settings | {name: share * settings[name] for name in ("max_saved_entries", "oracle_cache_entries")}
