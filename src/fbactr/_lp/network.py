"""Recognises an LP follower that is a minimum-cost flow problem, and bounds its multipliers."""

from typing import NamedTuple

import numpy as np

from fbactr._core.linear import components
from fbactr._lp.lp_followers import LpFollower
from fbactr._lp.matrices import Flags, Floats, Indices, rows_of, times


class Network(NamedTuple):
    """Arcs that meet the nodes' ``supplies``. The last node has no row, and takes what the others leave.

    The first arcs are the follower's variables, and the others the slacks of its nodes' inequalities. Each
    entry of ``rows`` limits one of the ``arcs``, on which it has one of the ``weights``.
    """

    tails: Indices
    heads: Indices
    supplies: Floats
    rows: Indices
    arcs: Indices
    weights: Floats

    def bounds(self, limits: Floats, equal: Flags) -> tuple[Floats, Floats]:
        """The arcs' bounds, given the limit of each of the follower's rows and whether it is an equation."""
        lower, upper = np.full(len(self.tails), -np.inf), np.full(len(self.tails), np.inf)
        ends, equal = limits[self.rows] / self.weights, equal[self.rows]
        np.maximum.at(lower, self.arcs[equal | (self.weights < 0)], ends[equal | (self.weights < 0)])
        np.minimum.at(upper, self.arcs[equal | (self.weights > 0)], ends[equal | (self.weights > 0)])
        return lower, upper

    def excess(self, flows: Floats) -> Floats:
        """What some flows leave of each node's supply."""
        count = len(self.supplies)
        return self.supplies - np.bincount(self.tails, flows, count) + np.bincount(self.heads, flows, count)


def network_of(follower: LpFollower) -> Network | None:
    """Its network, if its longer rows scale to a node-arc incidence matrix with no link in an equation."""
    matrix, size = follower.matrix, len(follower.own)
    lengths, is_linked = np.diff(matrix.indptr), np.diff(follower.linking.indptr) > 0
    if len(follower.indicators) or not lengths.all() or (is_linked & follower.equal).any():
        return None
    (nodes,), (singles,) = (lengths > 1).nonzero(), (lengths == 1).nonzero()
    incidence, root = matrix[nodes], len(nodes)
    scales, rows, columns = abs(incidence.data[incidence.indptr[:-1]]), rows_of(incidence), incidence.indices
    entries = incidence.data / scales[rows]
    if (abs(entries) != 1).any() or np.bincount(columns, minlength=1).max() > 2:
        return None

    # Each row has two signs. Those that give an arc one tail and one head are joined.
    order = np.argsort(columns, kind="stable")
    (seconds,) = (np.diff(columns[order]) == 0).nonzero()
    one, other = order[seconds], order[seconds + 1]
    flips = entries[one] == entries[other]
    ends = 2 * rows[one], 2 * rows[other] + flips
    labels = components(2 * root, np.append(ends[0], ends[0] ^ 1), np.append(ends[1], ends[1] ^ 1))
    if (labels[::2] == labels[1::2]).any():
        return None
    signs = np.where(labels[::2] < labels[1::2], 1.0, -1.0)

    # The slack of an inequality is an arc whose flow is its row's terms.
    (slacks,) = (~follower.equal[nodes]).nonzero()
    rows, columns = np.append(rows, slacks), np.append(columns, size + np.arange(len(slacks)))
    entries = np.append(entries, -np.ones(len(slacks))) * signs[rows]
    tails, heads = np.full((2, size + len(slacks)), root, np.intp)
    tails[columns[entries > 0]], heads[columns[entries < 0]] = rows[entries > 0], rows[entries < 0]
    supplies = np.where(follower.equal[nodes], -follower.offsets[nodes] * signs / scales, 0)
    firsts = matrix.indptr[singles]
    return Network(
        tails,
        heads,
        np.append(supplies, -supplies.sum()),
        np.append(singles, nodes[slacks]),
        np.append(matrix.indices[firsts], size + np.arange(len(slacks))),
        np.append(matrix.data[firsts], scales[slacks]),
    )


def multiplier_bounds(
    follower: LpFollower, network: Network, safe: Floats, costs: tuple[Floats, Floats]
) -> Floats:
    """Bounds that some optimal multipliers of the linking constraints meet, whatever the links. By row.

    The flow ``safe`` is feasible whatever the links, and the costs stay between two ends. Any other flow
    differs from it by cycles, none of which runs against another (Ahuja, Magnanti and Orlin, 1993, section
    3.5). Cancelling them repairs a violated row, and loses no more than the best cycle gains. So that gain is
    an exact penalty. A cycle enters each node at most once, and leaves it at most once, which bounds it.
    """
    count, is_linked = len(network.tails), np.diff(follower.linking.indptr) > 0
    slacks = np.where(is_linked, np.inf, -follower.offsets - times(follower.matrix, safe))
    lower, upper = network.bounds(np.where(follower.equal, 0, slacks.clip(0)), follower.equal)
    least, most = (np.pad(each, (0, count - len(each))) for each in costs)
    gains = np.append(np.where(upper > 0, -least, 0), np.where(lower < 0, most, 0))
    totals = []
    for ends in (np.append(network.heads, network.tails), np.append(network.tails, network.heads)):
        best = np.zeros(len(network.supplies))
        np.maximum.at(best, ends, gains)
        totals.append(best.sum())
    bounds = np.full(len(slacks), np.inf)
    bounds[network.rows] = min(totals) / abs(network.weights)
    return np.where(is_linked, bounds, np.inf)
