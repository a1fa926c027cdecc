"""Chooses the handler and the heuristics for LP followers whose links are integers."""

from typing import Any

import numpy as np

from fbactr._core.branching import (
    ChoiceBounds,
    ChoiceEnumeration,
    FlipSearch,
    FollowerLp,
    Handler,
    Heuristic,
    IntegerLinks,
    Node,
)
from fbactr._engines.branch_and_cut.fallback import highs_fallback
from fbactr._engines.branch_and_cut.form import StandardForm
from fbactr._engines.branch_and_cut.linked import choice_set
from fbactr._model.halting import until_halted


def link_plug_ins(
    form: StandardForm, node: Node, settings: dict[str, Any], seed: int | None
) -> tuple[Handler, list[Heuristic]]:
    """The handler of the links, and the heuristics that search their values.

    The links are branched on first if they have fewer steps than there are pairs. There are heuristics only
    with a ``seed``, and if fixing the links leaves just LPs.
    """
    # A follower has an LP and about two blocks, whose tableaux take a share of the memory.
    settings = settings | {"max_saved_entries": settings["max_saved_entries"] * min(1, 4 / len(form.linked))}
    followers = [
        FollowerLp(node.program, each, node.budget, settings, highs_fallback(each.linked.form, settings))
        for each in until_halted(form.linked, node.budget.control)
    ]
    links = np.unique(np.concatenate([form.indicators[:, 0], *(each.linked.links for each in form.linked)]))
    lower, upper = node.box()
    steps = (np.maximum(upper - lower, 0)[links] / form.spacings[links]).sum()
    pair_count = sum(len(each.rows.columns) for each in form.linked)
    handler = IntegerLinks(node, followers, bool(steps <= pair_count))
    has_more = 2 * pair_count < len(form.operands.columns) or form.followers or len(form.products.weights)
    if seed is None or has_more or not (len(links) and np.isfinite(steps)):
        return handler, []
    choices = choice_set(form._replace(lower=lower, upper=upper), links, settings)
    bounds = ChoiceBounds(node, choices, followers, settings, lambda block: highs_fallback(block, settings))
    heuristics: list[Heuristic] = [FlipSearch(bounds, choices, seed)] if settings["flip_share"] else []
    return handler, heuristics + [ChoiceEnumeration(bounds, choices)] * bool(settings["enumeration_share"])
