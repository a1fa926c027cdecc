"""Bounds the lengths at which each arc of a directed graph can be on a shortest path."""

from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from fbactr._lp.matrices import ROUNDING, Floats, Indices


class Digraph(NamedTuple):
    """A directed graph, whose arcs go from the ``tails`` to the ``heads``."""

    tails: Indices
    heads: Indices
    node_count: int

    def _matrix(self, lengths: Floats) -> "sparse.csr_matrix[np.float64]":
        """The adjacency matrix, with the shortest of parallel arcs and none that is infinitely long."""
        order, count = np.argsort(lengths)[: np.count_nonzero(lengths < np.inf)], self.node_count
        keys, firsts = np.unique((self.tails * count + self.heads)[order], return_index=True)
        starts = np.searchsorted(keys, np.arange(count + 1, dtype=np.intp) * count)
        return sparse.csr_matrix((lengths[order[firsts]], keys % count, starts), (count, count))

    def distances(self, lengths: Floats, sources: Indices) -> Floats:
        """From each source to each node. No cycle may have a negative length."""
        if not len(sources):
            return np.zeros((0, self.node_count))
        search = csgraph.johnson if (lengths < 0).any() else csgraph.dijkstra
        return np.asarray(search(self._matrix(lengths), indices=sources), float)

    def needs_no_cycles(self, lengths: Floats, costs: Floats) -> bool:
        """Whether no cycle has a negative length, and none that has no length has an arc of negative cost."""
        risky = np.ones(len(lengths), bool) if (lengths < 0).any() else lengths == 0
        if not risky.any():
            return True
        subgraph = self._matrix(np.where(risky, 1, np.inf))
        _, labels = csgraph.connected_components(subgraph, connection="strong")
        in_cycle = risky & (labels[self.tails] == labels[self.heads])
        return not (in_cycle & ((lengths < 0) | (costs < 0))).any()

    def room(self, lengths: Floats, longest: Floats, start: int, end: int) -> Floats:
        """By how much each arc's length can grow while a shortest path has it. Negative if none ever does.

        A path through the arc must beat the best at the ``longest`` lengths, and so must its parts.
        """
        tails, heads, backwards = self.tails, self.heads, Digraph(self.heads, self.tails, self.node_count)
        before, dear_before = (self.distances(each, np.array([start]))[0] for each in (lengths, longest))
        after, dear_after = (backwards.distances(each, np.array([end]))[0] for each in (lengths, longest))
        before, after = before[tails], after[heads]
        detours = dear_before[end] - before - after, dear_before[heads] - before, dear_after[tails] - after
        detour = np.where(before + after < np.inf, np.min(detours, axis=0), -np.inf)
        (priced,) = ((longest > lengths) & (detour > lengths)).nonzero()
        around = self.distances(longest, tails[priced])[np.arange(len(priced)), heads[priced]]
        detour[priced] = np.minimum(detour[priced], around)
        room, noise = detour - lengths, ROUNDING * (abs(before) + abs(lengths) + abs(after))
        return np.where(np.isfinite(noise) & (room >= -noise), np.where(room > noise, room, 0), -1)
