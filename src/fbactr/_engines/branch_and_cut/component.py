"""Puts together the core's search of one connected component: its handlers, heuristics and relaxations."""

import math
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from fbactr._core.base import Budget
from fbactr._core.branching import (
    BilevelFreeSets,
    Handler,
    Heuristic,
    Incumbent,
    InterdictionCuts,
    Lagrangian,
    NeighbourhoodSearch,
    Node,
    NodeSolver,
    Products,
    Program,
    Relaxation,
    ResponseOracle,
    RootDive,
    Search,
    SuggestedDives,
)
from fbactr._engines.branch_and_cut.gaps import PruningGap
from fbactr._engines.branch_and_cut.lower_level import LowerLevel
from fbactr._engines.branch_and_cut.milp import HighsMilp
from fbactr._engines.branch_and_cut.standard_form import FollowerColumns, StandardForm
from fbactr._lp.matrices import Floats
from fbactr._model.halting import until_halted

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
        form, settings = self.form, self.settings
        program = Program(form, self._slot_count())
        node = Node(Incumbent(program, self.pruning, self.granularity, self.refused), budget, settings)
        handlers: list[Handler] = []
        if len(form.products.weights):
            handlers.append(Products(program, *form.products.columns.T, form.products.weights))
        for each in until_halted(form.followers, budget.control):
            handlers += self._follower_handlers(each, node)
        heuristics: list[Heuristic] = [RootDive()] if is_whole and settings["root_dive"] else []
        if is_whole and len(form.integers):
            heuristics.append(HighsMilp(form))
        if form.followers and settings["reply_dives"]:
            heuristics.append(SuggestedDives())
        if settings["lns_share"]:
            heuristics.append(NeighbourhoodSearch(node, self.seed % 2**64))
        budget.work += _SETUP_WORK + _ENTRY_WORK * form.matrix.nnz + _FOLLOWER_WORK * len(form.followers)
        return Search(NodeSolver(node, handlers, partial(_highs_relaxation, form)), heuristics)

    def _slot_count(self) -> int:
        """The most cuts that the LP may have: a few more than the columns that cuts can hold."""
        form, settings = self.form, self.settings
        count = 3 * len(form.products.weights)
        for follower, columns, _ in form.followers:
            count += len(follower.others) + 1 if follower.is_interdicted else len(columns) * follower.is_parametric
        return min(count + settings["spare_cut_rows"], settings["max_cut_rows"]) if count else 0

    def _follower_handlers(self, mapped: FollowerColumns, node: Node) -> list[Handler]:
        follower, columns, factors = mapped
        if follower.is_parametric:
            from fbactr._engines.branch_and_cut.parametric import ParametricResponses  # which loads HiGHS

            return [ParametricResponses(mapped, self.form.spacings, node.budget)]
        count = len(self.form.followers)
        shared = self.settings | {"oracle_cache_entries": self.settings["oracle_cache_entries"] / count}
        oracle = ResponseOracle(LowerLevel(follower), node.budget, shared)
        is_alone = count == 1 and not len(self.form.products.weights)
        if follower.profit:
            return [InterdictionCuts(node, oracle, columns, factors, True, is_alone)]
        links = len(follower.own) + np.arange(len(follower.others))
        on_links = not follower.is_interdicted and self._has_few_links(columns[links], columns[: len(follower.own)])
        sets = BilevelFreeSets(node, oracle, columns, factors, is_alone, follower.is_interdicted, on_links)
        if not follower.is_interdicted:
            return [sets]
        chosen = np.append(links, -1)
        return [InterdictionCuts(node, oracle, columns[chosen], factors[chosen], False, is_alone), sets]

    def _has_few_links(self, links: Any, own: Any) -> bool:
        """Whether the linking variables have few values, and fewer than the follower's own."""
        form = self.form
        counts = 1 + np.maximum(form.upper - form.lower, 0) / form.spacings
        bits, own_bits = (np.log2(np.nan_to_num(counts[each], nan=1, posinf=math.inf)).sum() for each in (links, own))
        return bool(bits <= self.settings["linking_bits"] and bits < own_bits)


def _highs_relaxation(form: StandardForm, lagrangian: Lagrangian) -> Relaxation:
    from fbactr._engines.branch_and_cut.relaxation import HighsRelaxation  # which loads HiGHS

    return HighsRelaxation(form, lagrangian)
