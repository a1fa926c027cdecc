"""Sparse matrices and index arrays, for the later layers that build matrices. It loads SciPy's."""

from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from fbactr._core.linear import CsrMatrix
from fbactr._core.settings import preset
from fbactr._model.data import Flags as Flags
from fbactr._model.data import Floats as Floats

Indices: TypeAlias = NDArray[np.signedinteger[Any]]
Matrix: TypeAlias = "sparse.csr_array[np.float64]"

TOLERANCE = 1e-9  # of an LP, on rows, bounds and reduced costs
ROUNDING = 1e-12  # a sum this small beside its terms is what the rounding of a long computation left of zero
LAST_DIGITS = 1e-15  # the same for the rounding of the data and of the sum itself
MAX_VIOLATION = 50  # times tol, which is the most that the certificate allows a row


def matrix_of(values: Floats | float, rows: Indices, columns: Indices, shape: tuple[int, int]) -> Matrix:
    """A matrix from triplets, in which duplicates are added."""
    return sparse.csr_array((np.broadcast_to(values, len(rows)).astype(float), (rows, columns)), shape=shape)


def unit_rows(columns: Indices, width: int) -> Matrix:
    """A row for each of the columns, with a 1 there."""
    return matrix_of(1.0, np.arange(len(columns)), columns, (len(columns), width))


def stacked(*matrices: Matrix) -> Matrix:
    """One above the other, as wide as the widest."""
    width = max(matrix.shape[1] for matrix in matrices)
    return sparse.csr_array(sparse.vstack([widened(matrix, width) for matrix in matrices], format="csr"))


def widened(matrix: Matrix, width: int) -> Matrix:
    return sparse.csr_array((matrix.data, matrix.indices, matrix.indptr), shape=(matrix.shape[0], width))


def padded(matrix: Matrix, height: int, width: int) -> Matrix:
    """With empty rows and columns added."""
    starts = np.pad(matrix.indptr, (0, height - matrix.shape[0]), "edge")
    return sparse.csr_array((matrix.data, matrix.indices, starts), shape=(height, width))


def beside(*matrices: Matrix) -> Matrix:
    return sparse.csr_array(sparse.hstack(matrices, format="csr"))


def inequalities(matrix: Matrix, limits: Floats, equal: Flags) -> tuple[Matrix, Floats]:
    """The rows as inequalities: the opposite of each that is ``equal`` is appended."""
    return stacked(matrix, -matrix[np.flatnonzero(equal)]), np.append(limits, -limits[equal])


def filtered(matrix: Matrix, kept: Flags) -> Matrix:
    """With only these of its stored entries."""
    starts = np.append(0, kept.cumsum())[matrix.indptr]
    return sparse.csr_array((matrix.data[kept], matrix.indices[kept], starts), shape=matrix.shape)


def any_in_rows(matrix: Matrix, columns: Flags) -> Flags:
    """Which rows have an entry in one of these columns."""
    return np.diff(np.append(0, columns[matrix.indices].cumsum())[matrix.indptr]) > 0


def rows_of(matrix: "Matrix | CsrMatrix") -> Indices:
    """The row of each stored entry."""
    return np.repeat(np.arange(matrix.shape[0]), np.diff(matrix.indptr))


def rescaled(matrix: Matrix, rows: Floats, columns: Floats) -> Matrix:
    """In these units of its rows and columns."""
    values = matrix.data * (columns[matrix.indices] / rows[rows_of(matrix)])
    return sparse.csr_array((values, matrix.indices, matrix.indptr), shape=matrix.shape)


def times(matrix: Matrix, vector: Floats) -> Floats:
    return np.asarray(matrix @ vector, float)


def is_wide(weights: Floats) -> bool:
    """Whether they differ so much in size that an LP's tolerances may hide the small ones."""
    sizes = abs(weights[weights != 0])
    return bool(sizes.max(initial=0) > preset("auto").tree.trusted_range * sizes.min(initial=np.inf))


def has_near_ties(costs: Floats) -> bool:
    """Whether two costs differ in size by more than rounding, and yet by less than an LP's rounding."""
    sizes = np.unique(abs(costs))
    shares = np.diff(sizes) / sizes[1:]
    return bool(((4 * LAST_DIGITS < shares) & (shares < 30 * ROUNDING)).any())


def scaled_rows(matrix: Matrix, factors: Floats) -> Matrix:
    return sparse.csr_array(
        (matrix.data * factors[rows_of(matrix)], matrix.indices, matrix.indptr), matrix.shape
    )


def column_of(values: Floats) -> Matrix:
    return sparse.csr_array(values[:, None])


def sums(labels: Indices, values: Floats, count: int) -> Floats:
    """The sum of the values that have each label."""
    return np.bincount(labels, values, count).astype(float)


def finite_box(lower: Floats, upper: Floats) -> Floats:
    """The two bounds as rows. An infinite one becomes a unit beyond 0, or beyond the other."""
    lower = np.where(lower > -np.inf, lower, np.minimum(upper, 0) - 1)
    return np.stack((lower, np.where(upper < np.inf, upper, np.maximum(lower, 0) + 1)))


def extremes(matrix: Matrix, lower: Floats, upper: Floats) -> tuple[Floats, Floats]:
    """The least and the greatest activity of each row in a box."""
    rows, count, weights, columns = rows_of(matrix), matrix.shape[0], matrix.data, matrix.indices
    ends = np.where(weights > 0, (lower[columns], upper[columns]), (upper[columns], lower[columns]))
    least, greatest = (sums(rows, weights * np.where(weights != 0, each, 0), count) for each in ends)
    return least, greatest


def grouped(labels: Indices, count: int = 0) -> list[Indices]:
    """The positions of each label from 0 on, for at least ``count`` labels."""
    sizes = np.bincount(labels, minlength=count)
    return np.split(np.argsort(labels, kind="stable"), np.cumsum(sizes))[:-1]
