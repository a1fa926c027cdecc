"""Writes a convex quadratic form as a sum of squares."""

import numpy as np
from scipy import linalg

from fbactr._exact.arrays import ROUNDING, Floats, Indices, Matrix, components, grouped, matrix_of, rows_of

LARGEST_BLOCK = 2000  # of variables that products link, since it is factorized as a dense matrix


class NotConvex(Exception):
    """The product of these two columns, or the square if they are one, keeps the form from being convex."""

    def __init__(self, one: int, other: int) -> None:
        self.columns = (one, other)


class TooLarge(Exception):
    """A block is larger than ``LARGEST_BLOCK``."""


def square_root(hessian: Matrix) -> Matrix:
    """The matrix R, with few rows, for which the ``hessian`` is RᵀR."""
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
    (linked,) = (~alone).nonzero()
    for group in grouped(np.unique(labels[linked], return_inverse=True)[1]):
        block = linked[group]
        root = _dense_root(hessian, block, lengths[block])
        i, j = root.nonzero()
        entries.append((root[i, j], count + i, block[j]))
        count += len(root)
    values, i, j = map(np.concatenate, zip(*entries, strict=True))
    return matrix_of(values, i, j, (count, size))


def _dense_root(hessian: Matrix, block: Indices, lengths: Floats) -> Floats:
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
    return np.asarray(root * lengths, float)
