"""Finds the followers that are LPs in a linear bilevel problem, and splits each into independent LPs."""

import itertools
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy import sparse

from fbactr._core.linear import components
from fbactr._lp.linear_bilevel import LinearBilevel
from fbactr._lp.matrices import Flags, Floats, Indices, Matrix, any_in_rows, filtered, grouped, rows_of


class LpFollower(NamedTuple):
    """Minimises ``(cost + prices @ x) @ y``, with ``matrix @ y + linking @ x + offsets`` ≤ 0 or ``equal``.

    In its system, y is the columns ``own``, x is the leader's ``links``, and these are its ``rows``, with
    their ``multipliers``. A row that defines the columns of one of its ``indicators`` has -1 for that.
    """

    own: Indices
    links: Indices
    rows: Indices
    multipliers: Indices
    cost: Floats
    prices: Matrix
    matrix: Matrix
    linking: Matrix
    offsets: Floats
    equal: Flags
    indicators: Indices


class LpFollowers:
    """The LPs that depend on the leader alone. One follower's small ones are joined, up to ``least`` columns.

    ``labels`` has the number of each variable's and each multiplier's LP, and is -1 for other columns.
    """

    def __init__(self, system: LinearBilevel, least: int = 1) -> None:
        self._system, sides, size = system, system.sides(), len(system.cost)
        self.matrix = matrix = filtered(system.matrix, system.matrix.data != 0)
        partner, rests = system.partner, system.indicators[:, 2]
        is_rest = np.isin(np.arange(size), rests[sides[rests] > 0])
        is_stated = (partner >= 0) & (sides[partner] < 0)
        is_stationarity = (partner >= 0) & (sides[partner] > 0)
        is_primal = is_stated | (any_in_rows(matrix, is_rest) & system.equal)

        # A row is joined to its multiplier, its variable or the rest that it defines.
        rows, columns, anchors = rows_of(matrix), matrix.indices.astype(np.intp), partner.copy()
        defining = is_rest[columns] & is_primal[rows]
        anchors[rows[defining]] = columns[defining]
        owners = abs(sides[anchors])[rows]
        is_own = is_primal[rows] & (sides[columns] == owners)
        labels = components(size, anchors[rows[is_own]], columns[is_own])
        is_foreign = (sides[columns] != 0) & (sides[columns] != np.where(is_primal[rows], owners, -owners))
        is_other = np.isin(abs(sides), [each.number + 1 for each in system.followers])
        is_other[anchors[rows[is_foreign & (is_primal | is_stationarity)[rows]]]] = True
        is_member = np.zeros(size, bool)
        is_member[anchors[is_primal | is_stationarity]] = is_member[columns[is_own]] = True
        is_member &= ~np.isin(labels, labels[is_other])

        self.labels = np.full(size, -1)
        self.labels[is_member] = batched(
            labels[is_member], abs(sides[is_member]), sides[is_member] > 0, least
        )
        self.count = int(self.labels.max(initial=-1)) + 1
        self.is_variable, self._is_link = is_member & (sides > 0), sides == 0
        self.row_labels = np.where(is_primal, self.labels[anchors], -1)
        """The LP of which each row is a constraint."""
        self.covers_pairs = bool((self.row_labels[system.pairs[:, 0]] >= 0).all())
        self.stationarity = np.full(size, -1)
        """By variable, its row."""
        self.stationarity[partner[is_stationarity]] = np.flatnonzero(is_stationarity)

    def having(self, columns: Flags) -> Flags:
        """Which LPs have any of these columns."""
        return np.isin(np.arange(self.count), self.labels[columns])

    def seen_columns(self) -> Flags:
        """The columns that are in another's rows, and the multipliers that are in the leader's objective."""
        system, matrix, owners = self._system, self.matrix, self.row_labels.copy()
        owners[self.stationarity[self.stationarity >= 0]] = self.labels[self.stationarity >= 0]
        owners[system.pairs[:, 1]] = owners[system.pairs[:, 0]]
        is_seen: Flags = ~self.is_variable & ((system.cost != 0) | (np.diff(system.hessian.indptr) > 0))
        is_seen[matrix.indices[self.labels[matrix.indices] != owners[rows_of(matrix)]]] = True
        return is_seen

    def __iter__(self) -> Iterator[LpFollower]:
        return self.take(np.ones(self.count, bool))

    def take(self, chosen: Flags) -> Iterator[LpFollower]:
        system, matrix = self._system, self.matrix
        labels = (
            np.where(self.is_variable, self.labels, -1),
            self.row_labels,
            self.labels[system.indicators[:, 2]],
        )
        groups = (grouped(each + 1, self.count + 1)[1:] for each in labels)
        positions = np.zeros(len(system.cost), np.intp)
        for own, rows, indicators in itertools.compress(zip(*groups, strict=True), chosen):
            conditions = self.stationarity[own]
            stated, gradients = matrix[rows], matrix[conditions]
            is_price = self._is_link[gradients.indices] & (conditions >= 0)[rows_of(gradients)]
            is_link = self._is_link[stated.indices]
            used = (stated.indices[is_link], gradients.indices[is_price], system.indicators[indicators, 0])
            links = np.unique(np.concatenate(used))
            positions[own], positions[links] = np.arange(len(own)), np.arange(len(links))
            yield LpFollower(
                own,
                links,
                rows,
                system.partner[rows],
                np.where(conditions >= 0, system.offsets[conditions], 0),
                _renumbered(filtered(gradients, is_price), positions, len(links)),
                _renumbered(filtered(stated, ~is_link), positions, len(own)),
                _renumbered(filtered(stated, is_link), positions, len(links)),
                system.offsets[rows],
                system.equal[rows],
                system.indicators[indicators, :3],
            )


def _renumbered(matrix: Matrix, positions: Indices, width: int) -> Matrix:
    return sparse.csr_array((matrix.data, positions[matrix.indices], matrix.indptr), (matrix.shape[0], width))


def batched(labels: Indices, kinds: Indices, counted: Flags, least: int) -> Indices:
    """New labels from 0 on, which join sets of one kind that have fewer than ``least`` ``counted`` items."""
    _, firsts, numbers = np.unique(labels, return_index=True, return_inverse=True)
    sizes, kinds = np.bincount(numbers, counted, len(firsts)).astype(np.intp), kinds[firsts]
    order, is_small = np.lexsort((sizes >= least, kinds)), sizes < least
    batches = ((sizes * is_small)[order].cumsum() - sizes[order]) // least
    is_first = (
        ~is_small[order] | (np.diff(batches, prepend=-1) != 0) | (np.diff(kinds[order], prepend=-1) != 0)
    )
    renumbered = np.empty(len(firsts), np.intp)
    renumbered[order] = is_first.cumsum() - 1
    return renumbered[numbers]
