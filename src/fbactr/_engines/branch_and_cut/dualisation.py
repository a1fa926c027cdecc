"""Replaces a follower whose loss is the leader's gain by its dual, as Wood (1993) does for interdiction.

The leader then chooses the multipliers itself, and no pair is left. A link in the follower's costs enters the
dual linearly. A binary in a constraint multiplies its multiplier, which takes a bound that is derived.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from fbactr._core.base import Budget
from fbactr._lp.linear_bilevel import LinearBilevel, Reduced
from fbactr._lp.lp_followers import LpFollower, LpFollowers
from fbactr._lp.matrices import (
    LAST_DIGITS,
    Flags,
    Floats,
    Indices,
    beside,
    column_of,
    extremes,
    filtered,
    is_wide,
    rows_of,
    scaled_rows,
    stacked,
    unit_rows,
)
from fbactr._lp.network import multiplier_bounds, network_of
from fbactr._lp.responses import LpResponses
from fbactr._model.halting import until_halted


class _Products(NamedTuple):
    """Terms of the objective: ``weights`` times ``binaries`` times ``multipliers``, which have ``bounds``."""

    weights: Floats
    binaries: Indices
    multipliers: Indices
    bounds: Floats


def dualised(
    system: LinearBilevel, followers: LpFollowers, candidates: Flags, budget: Budget
) -> Reduced | None:
    """The system with those of the candidates dualised that can be, or None if there is none."""
    cost, chosen, terms = system.cost.copy(), np.zeros(followers.count, bool), []
    (lower, upper), is_binary = system.explicit_bounds(), system.is_binary()
    for each in until_halted(followers.take(candidates), budget.control):
        links = each.links[each.linking.indices]
        if len(each.indicators) or not is_binary[links].all() or (np.diff(each.linking.indptr) > 1).any():
            continue
        gain, box = _gain(system, each), (lower[each.links], upper[each.links])
        if gain > 0 and (bounds := _bounds(system, followers, each, box, budget)) is not None:
            chosen[followers.labels[each.own[0]]], rows = True, rows_of(each.linking)
            cost[each.multipliers] -= gain * each.offsets
            terms.append(_Products(-gain * each.linking.data, links, each.multipliers[rows], bounds[rows]))
    if not terms:
        return None
    products = _Products(*map(np.concatenate, zip(*terms, strict=True)))
    is_gone = np.append(chosen, False)[followers.labels]
    is_variable, hessian, size = is_gone & followers.is_variable, system.hessian, len(cost)
    duals = system._replace(
        cost=cost,
        curvature=filtered(hessian, ~is_variable[hessian.indices] & ~is_variable[rows_of(hessian)]),
        partner=np.where(np.append(is_gone, False)[system.partner], -1, system.partner),
        owner=system.owner * ~is_gone,
    ).restricted(~np.append(chosen, False)[followers.row_labels], ~is_variable)
    responses = LpResponses(system, followers, chosen)

    def forward(z: Floats) -> Floats:
        z, binaries = np.where(is_variable, 0, z), z[products.binaries]
        parts = z[products.multipliers] * np.where(products.weights < 0, binaries, 1 - binaries)
        z[products.multipliers] -= parts
        return np.append(z, parts)

    def backward(z: Floats, budget: Budget) -> Floats:
        z = np.where(system.is_integer, z[:size].round(), z[:size])
        found = responses.at(z, budget)
        return np.where(is_gone, np.nan, z) if found is None else found

    return Reduced(_with_products(duals, products), forward, backward)


def _gain(system: LinearBilevel, follower: LpFollower) -> float:
    """What the leader gains from a unit of the follower's objective, if it sees no more than that. Or 0."""
    if (system.cost[follower.own] * follower.cost > 0).any():
        return 0.0
    hessian = system.hessian[follower.own]
    seen = beside(column_of(system.cost[follower.own]), hessian[:, follower.links])
    own = beside(column_of(follower.cost), follower.prices)
    if not own.nnz or hessian.nnz != seen.nnz - np.count_nonzero(system.cost[follower.own]):
        return 0.0
    largest = abs(own.data).argmax()
    gain = -float(seen[rows_of(own)[largest], own.indices[largest]] / own.data[largest])
    return gain * bool((abs(seen + gain * own) - LAST_DIGITS * abs(seen)).max() <= 0)


def _bounds(
    system: LinearBilevel,
    followers: LpFollowers,
    follower: LpFollower,
    box: tuple[Floats, Floats],
    budget: Budget,
) -> Floats | None:
    """Bounds on the linking constraints' multipliers, if some response is feasible whatever the choice."""
    network = network_of(follower) if follower.linking.nnz else None
    if follower.linking.nnz and network is None:
        return None
    limits, safe = -follower.offsets - extremes(follower.linking, *box)[1], np.zeros(len(follower.own))
    if (limits < 0).any() or limits[follower.equal].any():
        alone = np.arange(followers.count) == followers.labels[follower.own[0]]
        found = LpResponses(system, followers, alone).feasible_within(limits, budget)
        if found is None:
            return None
        safe = found
    if network is None:
        return np.full(len(limits), np.inf)
    least, most = extremes(follower.prices, *box)
    bounds = multiplier_bounds(follower, network, safe, (follower.cost + least, follower.cost + most))
    used = bounds[rows_of(follower.linking)]
    return bounds if np.isfinite(used).all() and not is_wide(np.append(used, follower.cost)) else None


def _with_products(system: LinearBilevel, products: _Products) -> LinearBilevel:
    """Give each multiplier a second part, which is cheaper but needs the binary's better value."""
    size, count, is_gain = len(system.cost), len(products.weights), products.weights < 0
    cost = np.append(system.cost, system.cost[products.multipliers] + products.weights.clip(None, 0))
    cost[products.multipliers] += products.weights.clip(0)
    parts, matrix = unit_rows(size + np.arange(count), size + count), system.matrix
    stationarity = filtered(matrix, system.equal[rows_of(matrix)])
    rows = beside(matrix, stationarity[:, products.multipliers])
    system = system.with_columns(np.zeros(count, bool))._replace(cost=cost, rows=rows)
    switched = scaled_rows(
        unit_rows(products.binaries, size + count), np.where(is_gain, -1, 1) * products.bounds
    )
    limits = stacked(-parts, sparse.csr_array(parts + switched))
    limits.eliminate_zeros()
    return system.with_rows(limits, np.append(np.zeros(count), -products.bounds * ~is_gain), equal=False)
