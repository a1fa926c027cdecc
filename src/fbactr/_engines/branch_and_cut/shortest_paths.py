"""Makes a MILP of a model whose followers take shortest paths, on arcs to which the leader gives prices.

Some best response is a path, so each arc's flow is a binary, and its product with a price is linear. Strong
duality then replaces the pairs (Labbé, Marcotte and Savard, 1998). Distances at the least and the greatest
prices bound what each follower may pay on each arc, and rule most arcs out (Dewez, Labbé, Marcotte and
Savard, 2008).
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from fbactr._core.base import Budget
from fbactr._lp.digraph import Digraph
from fbactr._lp.linear_bilevel import LinearBilevel, Reduced
from fbactr._lp.lp_followers import LpFollower, LpFollowers
from fbactr._lp.matrices import (
    LAST_DIGITS,
    Floats,
    Indices,
    Matrix,
    any_in_rows,
    extremes,
    filtered,
    is_wide,
    padded,
    rows_of,
    scaled_rows,
    stacked,
    times,
    unit_rows,
)
from fbactr._lp.network import network_of
from fbactr._lp.responses import LpResponses
from fbactr._model.halting import until_halted

_ARC_WORK = 0.2  # in a search for shortest paths


class _Arcs(NamedTuple):
    """The arcs that followers may use, with their nodes numbered apart. Each has a flow from 0 to 1.

    A variable in one of the system's ``columns`` is its least value plus the ``demand`` times that flow. An
    arc's cost is its ``length`` plus its *toll*, by which its price exceeds the least one, and which is at
    most its ``room`` if it is used. The leader pays the ``cost`` of its flow, and a ``share`` of the toll.
    """

    columns: Indices
    tails: Indices
    heads: Indices
    demand: Floats
    length: Floats
    room: Floats
    cost: Floats
    share: Floats


class _Trip(NamedTuple):
    """A follower's ``arcs``, their ``prices`` by column of the system, and its variables' ``least``."""

    arcs: _Arcs
    prices: Matrix
    supplies: Floats
    least: Floats


def network_pricing(system: LinearBilevel, followers: LpFollowers, budget: Budget) -> Reduced | None:
    """The MILP, if every follower is of this kind and the objective's only products are tolls times flows."""
    hessian, is_variable = system.hessian, followers.is_variable
    if len(system.indicators) or (is_variable[rows_of(hessian)] == is_variable[hessian.indices]).any():
        return None
    box, trips, least = system.implied_bounds(), list[_Trip](), np.zeros(len(system.cost))
    for each in until_halted(followers, budget.control):
        if (trip := _trip(system, each, box, budget)) is None:
            return None
        trips.append(trip)
        least[each.own] = trip.least
    (leading,), is_theirs = (followers.labels < 0).nonzero(), followers.labels >= 0
    (rows,) = (~any_in_rows(followers.matrix, is_theirs) & (system.partner < 0)).nonzero()
    leader = LinearBilevel.single_level(
        system.constant + float(system.cost @ least),
        (system.cost + times(hessian, least))[leading],
        followers.matrix[rows][:, leading],
        system.offsets[rows],
        system.equal[rows],
        system.is_integer[leading],
    )
    firsts = np.cumsum([0, *(len(each.supplies) for each in trips)])
    parts = (
        trip.arcs._replace(tails=trip.arcs.tails + first, heads=trip.arcs.heads + first)
        for trip, first in zip(trips, firsts, strict=False)
    )
    arcs = _Arcs(*map(np.concatenate, zip(*parts, strict=True)))
    prices = stacked(*(each.prices for each in trips))[:, leading]
    lower, upper = box[0][leading], _useful_upper(leader, prices, arcs.room, box[0][leading], box[1][leading])
    cheapest, dearest = extremes(prices, lower, upper)
    if not np.isfinite(dearest).all() or is_wide(np.append(arcs.length, dearest - cheapest)):
        return None
    leader = leader.within(lower, upper)
    milp = _milp(leader, arcs, prices, (cheapest, dearest), [each.supplies for each in trips])
    responses = LpResponses(system, followers, np.ones(followers.count, bool))
    is_priced, (stated,) = np.diff(prices.indptr) > 0, (arcs.columns >= 0).nonzero()

    def forward(z: Floats) -> Floats:
        flows = np.where(arcs.columns >= 0, (z - least)[arcs.columns] / arcs.demand, 0)
        paid = (flows * (times(prices, z[leading]) - cheapest))[is_priced]
        return np.concatenate((z[leading], flows, paid, np.zeros(firsts[-1])))

    def backward(z: Floats, budget: Budget) -> Floats:
        point = np.full(len(least), np.nan)
        point[leading] = z[: len(leading)]
        point = point if (found := responses.at(point, budget)) is None else found
        point[is_variable] = least[is_variable]
        point[arcs.columns[stated]] += (arcs.demand * z[len(leading) :][: len(arcs.demand)])[stated]
        return point

    return Reduced(milp, forward, backward)


def _trip(
    system: LinearBilevel, follower: LpFollower, box: tuple[Floats, Floats], budget: Budget
) -> _Trip | None:
    """A follower's trip, if it sends one amount from one node to another, which no capacity limits."""
    network = None if follower.linking.nnz else network_of(follower)
    if network is None or (shares := _shares(system, follower)) is None:
        return None
    lower, upper = network.bounds(-follower.offsets, follower.equal)
    size = len(follower.own)
    count = len(network.tails)
    # The flow of an inequality's arc has an upper bound, so that arc runs backwards.
    is_slack = np.arange(count) >= size
    tails, heads = np.where(is_slack, (network.heads, network.tails), (network.tails, network.heads))
    supplies, capacities = network.excess(np.where(is_slack, upper, lower)), upper - lower
    (ends,), demand = supplies.nonzero(), supplies.max()
    if not np.isfinite(supplies).all() or len(ends) != 2 or ((capacities != 0) & (capacities < demand)).any():
        return None
    cheapest, dearest = extremes(follower.prices, box[0][follower.links], box[1][follower.links])
    (kept,), extra = capacities.nonzero(), (0, count - size)
    length, longest = (np.pad(follower.cost + each, extra)[kept] for each in (cheapest, dearest))
    cost = np.pad(system.cost[follower.own] + shares * cheapest, extra)[kept]
    graph = Digraph(tails[kept], heads[kept], len(supplies))
    if not (np.isfinite(length).all() and graph.needs_no_cycles(length, cost)):
        return None
    room = graph.room(length, longest, int(supplies.argmax()), int(supplies.argmin()))
    budget.work += _ARC_WORK * count * (4 + np.count_nonzero(longest > length))
    if not (used := room >= 0).any():
        return None
    kept = kept[used]
    nodes, ends = np.unique(np.append(tails[kept], heads[kept]), return_inverse=True)
    demands, columns = np.full(len(kept), demand), np.pad(follower.own, extra, constant_values=-1)[kept]
    weights = demand * cost[used], demand * np.pad(shares, extra)[kept]
    prices = padded(follower.prices, count, len(follower.links))[kept] @ unit_rows(
        follower.links, len(system.cost)
    )
    arcs = _Arcs(columns, ends[: len(kept)], ends[len(kept) :], demands, length[used], room[used], *weights)
    return _Trip(arcs, prices, supplies[nodes] / demand, lower[:size])


def _shares(system: LinearBilevel, follower: LpFollower) -> Floats | None:
    """For each variable, the multiple of its price that the objective multiplies it by, if it has no more."""
    hessian, prices = system.hessian[follower.own], follower.prices
    seen = hessian[:, follower.links]
    squares = times(prices.multiply(prices), np.ones(prices.shape[1]))
    shares = times(prices.multiply(seen), np.ones(prices.shape[1])) / np.where(squares > 0, squares, 1)
    errors = abs(seen - scaled_rows(prices, shares)) - 4 * LAST_DIGITS * abs(seen)
    return shares if seen.nnz == hessian.nnz and (errors.data <= 0).all() else None


def _useful_upper(
    leader: LinearBilevel, prices: Matrix, room: Floats, lower: Floats, upper: Floats
) -> Floats:
    """The upper bounds, lowered to where a price drives all followers away, if it has no other use."""
    rows, matrix = rows_of(prices), leader.matrix
    is_needed = (leader.cost < 0) | leader.is_integer | ~np.isfinite(lower)
    is_needed[prices.indices[(prices.data < 0) | (np.diff(prices.indptr) > 1)[rows]]] = True
    is_long = (np.diff(matrix.indptr) > 1)[rows_of(matrix)]
    is_needed[matrix.indices[is_long & (matrix.data < 0) | leader.equal[rows_of(matrix)]]] = True
    useful = lower.copy()
    np.maximum.at(useful, prices.indices, lower[prices.indices] + room[rows] / prices.data)
    return np.where(is_needed, upper, np.minimum(upper, useful))


def _milp(
    leader: LinearBilevel, arcs: _Arcs, prices: Matrix, ends: tuple[Floats, Floats], supplies: list[Floats]
) -> LinearBilevel:
    """The leader's problem with columns for the flows, the tolls that are paid, and the nodes' distances."""
    (priced,), count, supply = np.diff(prices.indptr).nonzero(), len(arcs.tails), np.concatenate(supplies)
    firsts = np.cumsum([len(leader.cost), count, len(priced), len(supply)])
    flows, paid, labels = (unit_rows(np.arange(*firsts[k : k + 2]), firsts[-1]) for k in range(3))
    is_integer = np.isin(np.arange(firsts[-1] - firsts[0]), priced)
    cost = np.concatenate((leader.cost, arcs.cost, arcs.share[priced], 0 * supply))
    milp = leader.with_columns(is_integer)._replace(cost=cost)
    incidence = unit_rows(arcs.tails, len(supply)) - unit_rows(arcs.heads, len(supply))
    trips = unit_rows(np.repeat(np.arange(len(supplies)), list(map(len, supplies))), len(supplies))
    by_trip = sparse.csr_array((trips[arcs.tails]).T)
    gaps = (
        by_trip @ scaled_rows(flows, arcs.length)
        + by_trip[:, priced] @ paid
        - trips.T @ scaled_rows(labels, supply)
    )
    equations = stacked(
        sparse.csr_array(incidence.T @ flows), sparse.csr_array(gaps), labels[np.flatnonzero(supply < 0)]
    )
    milp = milp.with_rows(equations, np.append(-supply, np.zeros(2 * len(supplies))), equal=True)
    tolls, cheapest, span = padded(prices, count, firsts[-1]), ends[0], (ends[1] - ends[0])[priced]
    room = np.minimum(arcs.room[priced], span)
    rows = (
        (-flows, np.zeros(count)),
        (flows, -np.ones(count)),
        (incidence @ labels - tolls, cheapest - arcs.length),
        (-paid, np.zeros(len(priced))),
        (paid, -room),
        (paid - scaled_rows(flows[priced], room), np.zeros(len(priced))),
        (paid - tolls[priced], cheapest[priced]),
        (tolls[priced] - paid + scaled_rows(flows[priced], span), -ends[1][priced]),
    )
    milp = milp.with_rows(
        stacked(*(each for each, _ in rows)), np.concatenate([each for _, each in rows]), False
    )
    matrix = milp.matrix
    return milp._replace(rows=filtered(matrix, matrix.data != 0).sorted_indices())
