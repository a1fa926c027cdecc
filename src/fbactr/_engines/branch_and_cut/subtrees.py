"""Searches a large tree in rounds of subtrees, which workers can share.

Each subtree is searched for a fixed amount of work from what the whole search knew when the round began, and
the findings are merged in order. Neither the subtrees nor their work depend on the workers, so nor does the
result (deterministic parallel search, as in Berthold, Farmer, Heinz and Perregaard, 2018).
"""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from fbactr._core.base import Budget, Control
from fbactr._core.branching import Search
from fbactr._engines.branch_and_cut.component import Recipe
from fbactr._lp.matrices import Floats
from fbactr._lp.threads import highs_thread_pool
from fbactr._model.halting import Halted
from fbactr._parallel.blas import one_blas_thread

_ENTRY_WORK = 0.03  # to build a tableau, and to touch the memory of its copies


class Subtree(NamedTuple):
    """Some open ``nodes``, with the search's ``knowledge`` and best ``point``, and the ``work`` to spend."""

    recipe: Recipe
    knowledge: Any
    point: Floats | None
    nodes: list[bytes]
    work: float
    memory: float


class Findings(NamedTuple):
    """What the search of a subtree has left and ``learnt``, and each better point that it found, in order."""

    learnt: Any
    points: list[Floats]
    ray: Floats | None
    work: float


Distributor = Callable[[Callable[[Subtree, Control], Findings | None], Sequence[Subtree], Control], list[Any]]
"""Calls a function on each item and a control, anywhere. Gives the answers in order, None for a lost one."""


def in_turn(function: Callable[[Any, Control], Any], items: Sequence[Any], control: Control) -> list[Any]:
    """The distributor that stays on this thread."""
    return [function(item, control) for item in items]


def is_round_due(search: Search, settings: dict[str, Any]) -> bool:
    """Whether a search has gone on so long, and has so many open nodes, that a round of subtrees is due."""
    least = settings["min_subtrees"]
    long_enough = max(settings["serial_work"], 2 * least * _least_work(search, settings))
    return bool(search.work >= long_enough and search.open_count >= least)


def _least_work(search: Search, settings: dict[str, Any]) -> float:
    """The least work of a subtree, which must outweigh setting its relaxation up."""
    program = search.node.program
    entries = program.height * (program.size - program.height) * search.solver.is_tableau
    return float(
        max(settings["subtree_work"], settings["subtree_setups"] * (search.root_work + _ENTRY_WORK * entries))
    )


def search_round(search: Search, recipe: Recipe, memory: float, distribute: Distributor) -> None:
    """Deal the best open nodes out to subtrees, which may take so much more ``memory``, and merge them."""
    settings, budget = recipe.settings, search.budget
    least = _least_work(search, settings)
    total, count = settings["round_share"] * search.work, settings["min_subtrees"]
    while 2 * count <= min(total / least, settings["max_subtrees"], search.open_count):
        count *= 2
    work = min(max(least, total / count), settings["max_subtree_work"], (budget.limit - budget.work) / count)
    knowledge, point, serial = search.knowledge(), search.incumbent.point, int(search.work)
    nodes = search.take_nodes(count * settings["subtree_nodes"])
    subtrees = [
        Subtree(
            recipe._replace(seed=recipe.seed + serial + k),
            knowledge,
            point,
            nodes[k::count],
            work,
            memory / count,
        )
        for k in range(count)
    ]
    answers: list[Findings | None] = [None] * count
    try:
        answers = distribute(_search_subtree, subtrees, budget.control)
    finally:
        for subtree, found in zip(subtrees, answers, strict=True):
            if found is None:
                search.put_nodes(subtree.nodes)
    findings, cutoff = [each for each in answers if each is not None], search.incumbent.cutoff
    search.merge([each.learnt for each in findings])
    for each in findings:
        budget.work, search.work = budget.work + each.work, search.work + each.work
        for better in each.points:
            search.incumbent.take(better, each.ray if better is each.points[-1] else None)
    if search.incumbent.value < cutoff:
        budget.note_progress()


@np.errstate(all="ignore")
def _search_subtree(subtree: Subtree, control: Control) -> Findings | None:
    """Search a subtree for its work. None if it is halted before it begins."""
    budget, points = Budget(control), list[Floats]()
    if control.is_halted():
        return None
    with one_blas_thread(len(subtree.recipe.form.cost)), highs_thread_pool():
        try:
            search = subtree.recipe.search(budget, is_whole=False)
        except Halted:
            return None
        incumbent = search.incumbent
        if subtree.point is not None:
            incumbent.take(subtree.point)

        def keep() -> None:
            if (point := incumbent.point) is not None:
                points.append(point)

        incumbent.observer = keep
        search.adopt(subtree.knowledge, subtree.nodes)
        search.run(subtree.work, search.memory + subtree.memory)
    incumbent.observer = None
    keep()
    return Findings(search.findings(), points, incumbent.ray, budget.work)
