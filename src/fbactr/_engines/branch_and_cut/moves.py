"""Looks for a better point near the best one, in small trees that keep most of its branch."""

from functools import cached_property

import numpy as np

from fbactr._engines.branch_and_cut.choice import Chooser
from fbactr._engines.branch_and_cut.nodes import Nodes
from fbactr._engines.branch_and_cut.tree import Tree
from fbactr._lp.highs import TOLERANCE
from fbactr._model.matrices import Floats, Indices, Matrix

_NODES = 30  # of a move
_FIRST_SHARE, _MOST_SHARE, _GROWTH = 0.15, 0.9, 1.3  # of the pairs that it frees
_LINKS = 6  # over which nearness spreads
_MOVE_WORK, _ENTRY_WORK = 100, 0.02  # to choose the pairs, apart from the move's tree


class Moves:
    """They free, in turn, the pairs that are nearest to flipping, and those around a random one.
    They free the same share of the leader's integers, at random.

    The share of free pairs grows while their trees close, and shrinks while they do not.
    """

    def __init__(self, nodes: Nodes, chooser: Chooser, seed: int) -> None:
        self._nodes, self._chooser, self._random = nodes, chooser, np.random.default_rng(seed)
        self._shares, self._local = [_FIRST_SHARE] * 2, True

    def make(self, point: Floats) -> None:
        program, self._local = self._nodes.relaxation.program, not self._local
        self._nodes.relaxation.budget.work += _MOVE_WORK + _ENTRY_WORK * program.matrix.nnz
        slacks = program.slacks(point)
        held = branch_of(slacks)
        held = held[slacks[held ^ 1] > TOLERANCE]  # a pair with two zeros is always free
        firmness = slacks[held ^ 1] * np.exp(self._random.normal(size=len(held)))
        if self._local and len(held):
            firmness /= self._nearness(self._random.choice(held))[held // 2]
        share = self._shares[self._local]
        kept = held[np.argsort(-firmness, kind="stable")[: int(len(held) * (1 - share))]]
        if len(integers := program.leader_integers()):
            fixed = self._random.permutation(integers)[: int(len(integers) * (1 - share))]
            kept = np.concatenate((kept, self._nodes.splits.fixing(fixed, point)))
        tree = Tree(self._nodes, self._chooser, kept)
        tree.explore(_NODES, trying=False)
        self._shares[self._local] = (
            max(share / _GROWTH, 1 / max(self._nodes.breaches.way_count, 1))
            if tree.is_open
            else min(share * _GROWTH, _MOST_SHARE)
        )

    @cached_property
    def _links(self) -> tuple[Matrix, Matrix, Indices, Indices]:
        """The pattern of the rows, its transpose, and one more than the entries of each row and column."""
        links = abs(self._nodes.relaxation.program.matrix).sign()
        by_row, by_column = 1 + np.diff(links.indptr), 1 + np.bincount(links.indices, None, links.shape[1])
        return links, links.T.tocsr(), by_row, by_column

    def _nearness(self, side: int) -> Floats:
        """Of each pair to a side's: how much of a random walk over rows and pairs arrives there."""
        links, transposed, by_row, by_column = self._links
        columns = self._nodes.relaxation.program.sides.columns
        partners = columns[np.arange(len(columns)) ^ 1]
        arrived = np.zeros(len(by_column))
        arrived[columns[side]] = 1
        for _ in range(_LINKS):
            arrived += np.bincount(columns, arrived[partners], len(arrived)) / 2
            arrived += np.asarray(transposed @ (np.asarray(links @ (arrived / by_column)) / by_row))
        near: Floats = (arrived / by_column)[columns].reshape(-1, 2).sum(axis=1) + TOLERANCE**2
        return near


def branch_of(slacks: Floats) -> Indices:
    """The smaller side of each pair."""
    return np.arange(0, len(slacks), 2) + (slacks[1::2] < slacks[::2])
