"""Writes a convex quadratic form as a sum of squares, by pivoted Cholesky factorization of its blocks."""

from typing import NamedTuple

import numpy as np
from scipy import linalg, sparse

from fbactr._lp.matrices import ROUNDING, Floats, Indices, Matrix, components, grouped, matrix_of, rows_of

LARGEST_BLOCK = 2000  # of variables that products link, since it is factorized as a dense matrix
TOO_LARGE = f"the products in the leader's objective link more than {LARGEST_BLOCK} variables"


class NotConvex(Exception):
    """The product of these two columns, or the square if they are one, keeps the form from being convex."""

    def __init__(self, one: int, other: int) -> None:
        self.columns = (one, other)


class TooLarge(Exception):
    """A block is larger than ``LARGEST_BLOCK``."""


class CholeskyFactor(NamedTuple):
    """The ``matrix`` R, with few rows, of a Hessian RᵀR. Its columns at the ``pivots`` are triangular."""

    matrix: Matrix
    pivots: Indices

    def shifts(self, cost: Floats) -> Floats:
        """The w for which Rᵀw has the ``cost`` at the pivots of the rows with several entries."""
        (rows,) = (np.diff(self.matrix.indptr) > 1).nonzero()
        shifts = np.zeros(len(self.pivots))
        if cost[self.pivots[rows]].any():
            from scipy.sparse.linalg import spsolve_triangular  # slow to import

            triangle = self.matrix[rows][:, self.pivots[rows]].T.tocsr()
            shifts[rows] = spsolve_triangular(triangle, cost[self.pivots[rows]])
        return shifts


def cholesky_factor(hessian: Matrix) -> CholeskyFactor:
    if not hessian.nnz:
        return CholeskyFactor(sparse.csr_array((0, hessian.shape[0])), np.zeros(0, np.intp))
    size, diagonal = hessian.shape[0], hessian.diagonal()
    rows, columns = rows_of(hessian), hessian.indices.astype(np.intp)
    lengths = np.sqrt(np.maximum(diagonal, 0))
    for entry in np.flatnonzero(abs(hessian.data) > (1 + ROUNDING) * lengths[rows] * lengths[columns]):
        own = [each for each in (rows[entry], columns[entry]) if diagonal[each] < 0]
        raise NotConvex(*(2 * own[:1] or (rows[entry], columns[entry])))
    labels = components(size, rows, columns)
    alone = np.bincount(labels)[labels] == 1
    (singles,) = (alone & (diagonal > 0)).nonzero()
    entries, count = [(lengths[singles], np.arange(len(singles)), singles)], len(singles)
    pivots: list[Indices] = [singles]
    (linked,) = (~alone).nonzero()
    for group in grouped(np.unique(labels[linked], return_inverse=True)[1]):
        block = linked[group]
        root, order = _pivoted_cholesky(hessian, block, lengths[block])
        pivots.append(block[order])
        i, j = root.nonzero()
        entries.append((root[i, j], count + i, block[j]))
        count += len(root)
    values, i, j = map(np.concatenate, zip(*entries, strict=True))
    return CholeskyFactor(matrix_of(values, i, j, (count, size)), np.concatenate(pivots))


def _pivoted_cholesky(hessian: Matrix, block: Indices, lengths: Floats) -> tuple[Floats, Indices]:
    if len(block) > LARGEST_BLOCK:
        raise TooLarge
    unit = hessian[block][:, block].toarray() / np.outer(lengths, lengths)
    factor, order, rank, _ = linalg.lapack.dpstrf(unit)
    root = np.triu(factor)[:rank, np.argsort(order)]
    root[abs(root) < np.finfo(float).eps] = 0
    error = abs(unit - root.T @ root)
    if error.max() > ROUNDING:
        one = int(error.max(axis=1).argmax())
        unit[one, one] = 0
        raise NotConvex(block[one], block[abs(unit[one]).argmax()])
    return root * lengths, order[:rank] - 1
