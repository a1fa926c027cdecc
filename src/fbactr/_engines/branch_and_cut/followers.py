"""Chooses the constraint handlers and heuristics of the followers that the tree judges by their values."""

import math
from typing import Any

import numpy as np

from fbactr._core.branching import (
    BilevelFreeSets,
    Handler,
    Heuristic,
    InterdictionCuts,
    Node,
    ResponseOracle,
    SuggestedDives,
)
from fbactr._engines.branch_and_cut.form import FollowerColumns, StandardForm
from fbactr._engines.branch_and_cut.lower_level import FollowerProgram
from fbactr._lp.matrices import Indices
from fbactr._model.halting import until_halted


def follower_plug_ins(
    form: StandardForm, node: Node, settings: dict[str, Any], seed: int
) -> tuple[list[Handler], list[Heuristic]]:
    """The followers' handlers and heuristics. The ``settings`` allow each its own share of the memory."""
    handlers: list[Handler] = []
    heuristics: list[Heuristic] = [SuggestedDives()]
    for each in until_halted(form.followers, node.budget.control):
        if not each.follower.is_parametric:
            handlers += _compiled_handlers(each, form, node, settings)
            continue
        from fbactr._engines.branch_and_cut import parametric  # which loads HiGHS

        handlers.append(handler := parametric.ParametricResponses(each, form.spacings, node.budget))
        share = settings["dive_share"] / len(form.followers)
        heuristics.append(parametric.ResponseDives(handler, form.spacings, share, seed))
    return handlers, heuristics if settings["reply_dives"] else []


def _compiled_handlers(
    mapped: FollowerColumns, form: StandardForm, node: Node, settings: dict[str, Any]
) -> list[Handler]:
    follower, columns, factors = mapped
    oracle = ResponseOracle(FollowerProgram(follower), node.budget, settings)
    is_alone = len(form.followers) == 1 and not (len(form.products.weights) or len(form.indicators))
    if follower.profit:
        return [InterdictionCuts(node, oracle, columns, factors, True, is_alone)]
    links = len(follower.own) + np.arange(len(follower.others))
    if follower.is_interdicted:
        chosen = np.append(links, -1)
        cuts = InterdictionCuts(node, oracle, columns[chosen], factors[chosen], False, is_alone)
        return [cuts, BilevelFreeSets(node, oracle, columns, factors, is_alone, True, False)]
    bits = _bits(form, node, columns[links])
    own_bits = _bits(form, node, columns[: len(follower.own)][follower.is_integer])
    on_links = bits < min(settings["linking_bits"], settings["linking_share"] * own_bits)
    return [BilevelFreeSets(node, oracle, columns, factors, is_alone, False, on_links)]


def _bits(form: StandardForm, node: Node, columns: Indices) -> float:
    """The binary logarithm of the number of values that some columns can take together."""
    lower, upper = node.box()
    counts = 1 + np.maximum(upper - lower, 0)[columns] / form.spacings[columns]
    return float(np.log2(np.nan_to_num(counts, nan=1, posinf=math.inf)).sum())
