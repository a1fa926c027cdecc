"""Describes LP followers with integer links to the core, and the blocks that fixed links leave of an LP."""

from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from fbactr._core.base import Control
from fbactr._core.linear import CsrMatrix, Standardisation, components, objective_unit
from fbactr._core.settings import preset
from fbactr._engines.branch_and_cut.form import LinkedFollower, LinkedForm, Operands, StandardForm, form_of
from fbactr._lp.linear_bilevel import LinearBilevel
from fbactr._lp.lp_followers import LpFollower, LpFollowers, batched
from fbactr._lp.matrices import (
    LAST_DIGITS,
    TOLERANCE,
    Flags,
    Floats,
    Indices,
    Matrix,
    any_in_rows,
    beside,
    extremes,
    filtered,
    grouped,
    has_near_ties,
    inequalities,
    is_wide,
    rescaled,
    rows_of,
    scaled_rows,
    stacked,
    times,
)
from fbactr._model.halting import until_halted

_NO_SQUARES = np.zeros(0, np.intp)


def linked_followers(
    system: LinearBilevel, made: Standardisation, violation: float, control: Control
) -> tuple[LinkedFollower, ...]:
    """The LP followers whose links are integers, and whose numbers are near enough in size to be trusted."""
    found, (lower, upper) = [], system.implied_bounds()
    all_operands = Operands(made.paired, made.signs, made.thresholds)
    pair_of = np.full(len(system.offsets), -1)
    pair_of[system.pairs[:, 0]] = np.arange(len(system.pairs))
    for each in until_halted(LpFollowers(system, preset("auto").tree.least_block), control):
        if system.is_integer[each.links].all() and len(each.own):
            pairs = pair_of[each.rows[~each.equal]]
            operands = all_operands.at(2 * pairs[:, None] + np.arange(2))
            box = lower[each.links], upper[each.links]
            follower = _linked_follower(each, box, made.units, operands, violation)
            found += [follower] if follower else []
    return tuple(found)


def _linked_follower(
    follower: LpFollower, box: tuple[Floats, Floats], tree_units: Floats, operands: Operands, violation: float
) -> LinkedFollower | None:
    size, count = len(follower.own), len(follower.links)
    own_links = size + np.arange(count)
    (inequal,), free = (~follower.equal).nonzero(), np.full(size, np.inf)
    system = LinearBilevel.single_level(
        0.0,
        np.pad(follower.cost, (0, count)),
        beside(follower.matrix, follower.linking).sorted_indices(),
        follower.offsets,
        follower.equal,
        np.arange(size + count) >= size,
    ).within(np.append(-free, box[0]), np.append(free, box[1]))
    system = system._replace(pairs=inequal.repeat(2))  # which gives each inequality's slack as an operand
    no_root = CsrMatrix([], [], [0], (0, size + count))
    made = Standardisation(system, no_root, _NO_SQUARES, [], None, violation)
    link_units, width = tree_units[follower.links], len(made.cost)
    prices = rescaled(follower.prices, 1 / made.units[:size], link_units)
    sizes = np.append(made.cost, prices.data / link_units[prices.indices])
    if not made.is_finite() or is_wide(made.matrix.data) or is_wide(sizes) or has_near_ties(made.cost):
        return None
    unit = objective_unit(sizes, np.zeros(len(sizes)))
    positions = np.searchsorted(follower.own, follower.indicators)
    positions[:, 0] = size + np.searchsorted(follower.links, follower.indicators[:, 0])
    form = form_of(made)._replace(cost=made.cost / unit, indicators=positions)
    linking = rescaled(follower.linking[inequal], abs(made.factors[inequal]), link_units)
    (paid,) = (follower.cost * (not prices.nnz)).nonzero()
    return LinkedFollower(
        LinkedForm(form, follower.links, own_links, link_units / made.units[own_links]),
        Operands(made.paired[::2], made.signs[::2], made.thresholds[::2]),
        operands,
        stacked(scaled_rows(prices, np.full(size, 1 / unit)), sparse.csr_array((width - size, count))),
        sparse.csr_array(linking.T),
        np.isin(np.arange(count), follower.linking[np.flatnonzero(follower.equal)].indices),
        follower.own[paid],
        follower.cost[paid] * tree_units[follower.own[paid]] / unit,
    )


class Block(NamedTuple):
    """An LP in these ``columns`` of the tree's and then its links. Some ``followers`` have operands in it."""

    linked: LinkedForm
    columns: Indices
    followers: list[int]


class ChoiceSet(NamedTuple):
    """The values x of the ``links`` with ``x @ rows <= limits``, and the ``blocks`` that remain at each.

    The objective is that of the links and the blocks, plus each follower's value times one of the ``shares``.
    """

    links: Indices
    rows: Matrix
    limits: Floats
    blocks: list[Block]
    shares: Floats


def choice_set(form: StandardForm, links: Indices, settings: dict[str, Any]) -> ChoiceSet:
    matrix, size = form.matrix.tocsr(), len(form.cost)
    is_link = np.isin(np.arange(size), links)
    is_plain = (form.cost == 0) & (form.curvature == 0) & ~is_link
    is_plain &= np.bincount(matrix.indices, minlength=size) <= 1
    is_plain[form.operands.columns] = is_plain[form.indicators] = False
    is_own = ~any_in_rows(matrix, ~is_link & ~is_plain)

    # The leader's own rows, whose other columns are slacks.
    own, rhs = matrix[np.flatnonzero(is_own)], form.rhs[is_own]
    least, most = extremes(filtered(own, is_plain[own.indices]), form.lower, form.upper)
    rows, _ = inequalities(own[:, links], rhs, np.ones(len(rhs), bool))
    limits = np.append(rhs - least, most - rhs)
    reach = np.maximum(abs(form.lower[links]), abs(form.upper[links]))
    limits += TOLERANCE * (1 + abs(limits) + times(abs(rows), reach))
    (kept,) = np.isfinite(limits).nonzero()
    cost, shares = form.cost.copy(), np.zeros(len(form.linked))
    for k, each in enumerate(form.linked):
        ratios = cost[each.cost_columns] / each.cost_weights
        if len(ratios) and np.ptp(ratios) <= 4 * LAST_DIGITS * abs(ratios[0]):
            shares[k], cost[each.cost_columns] = ratios[0], 0
    blocks = _blocks(
        form._replace(cost=cost), ~is_own & ~form.is_implied, is_link, is_plain, settings["least_block"]
    )
    return ChoiceSet(links, sparse.csr_array(rows[kept].T), limits[kept], blocks, shares)


def _blocks(form: StandardForm, is_kept: Flags, is_link: Flags, is_plain: Flags, least: int) -> list[Block]:
    """The connected components of some rows without the links. A plain column needs none by itself."""
    (kept,), size = is_kept.nonzero(), len(form.cost)
    matrix, indicators = form.matrix.tocsr()[kept], form.indicators
    inner = filtered(matrix, ~is_link[matrix.indices])
    one = np.append(size + rows_of(inner), indicators[:, 1])
    labels = components(size + len(kept), one, np.append(inner.indices, indicators[:, 2]))
    is_member = np.append(~is_link & ~is_plain, np.ones(len(kept), bool))
    is_member[inner.indices] = True
    (members,) = is_member.nonzero()
    has_cost = np.isin(labels[members], labels[:size][(form.cost != 0) | (form.curvature > 0)])
    block_of = np.full(len(labels), -1)
    block_of[members] = batched(labels[members], has_cost.astype(np.intp), members < size, least)
    count = block_of.max(initial=-1) + 1
    followers: list[list[int]] = [[] for _ in range(count + 1)]
    for number, each in enumerate(form.linked):
        for block in np.unique(block_of[each.operands.columns]).tolist():
            followers[block].append(number)
    blocks, positions = [], np.zeros(size, np.intp)
    groups = (
        grouped(each + 1, count + 1)[1:]
        for each in (block_of[:size], block_of[size:], block_of[indicators[:, 1]])
    )
    for columns, rows, own, numbers in zip(*groups, followers[:count], strict=True):
        part = matrix[rows]
        links = np.union1d(part.indices[is_link[part.indices]], indicators[own, 0])
        used = np.append(columns, links)
        positions[used], is_own = np.arange(len(used)), np.arange(len(used)) < len(columns)
        block = StandardForm(
            form.cost[used] * is_own,
            form.curvature[used] * is_own,
            form.centre[used],
            CsrMatrix(part.data, positions[part.indices], part.indptr, (len(rows), len(used))),
            form.rhs[kept[rows]],
            form.lower[used],
            form.upper[used],
            form.spacings[used],
            form.leeway[kept[rows]],
            links[:0],
            indicators=positions[indicators[own]],
        )
        blocks.append(
            Block(LinkedForm(block, links, positions[links], np.ones(len(links))), columns, numbers)
        )
    return blocks
