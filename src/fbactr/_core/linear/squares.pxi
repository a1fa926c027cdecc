"""Writes a convex quadratic form as a sum of squares, by pivoted Cholesky factorization of its blocks."""

from libc.float cimport DBL_EPSILON
from libc.math cimport fabs, sqrt
from scipy.linalg.cython_blas cimport dsyrk
from scipy.linalg.cython_lapack cimport dpstrf

from fbactr._core.base cimport (
    Arena, Integer, IntList, Sparse, copy, doubles_of, ints_of, new_doubles, new_ints, size_of,
)
# Uses matrices: CsrMatrix, DisjointSets, Groups, ROUNDING, RowBuilder, compressed

LARGEST_BLOCK = 2000  # of variables that products link, since it is factorized as a dense matrix


class NotConvex(Exception):
    """The product of these two columns, or the square if they are one, keeps the form from being convex."""

    def __init__(self, one, other):
        self.columns = one, other


class TooLarge(Exception):
    """A block is larger than ``LARGEST_BLOCK``."""


def cholesky_factor(hessian):
    """The matrix R, with few rows, of a Hessian RᵀR, and the pivots at which its columns are triangular."""
    cdef CsrMatrix given = compressed(hessian)
    cdef const Sparse* matrix = &given.view
    cdef int i, j, k, label, size = matrix.rows
    cdef Arena arena = Arena()
    cdef double* diagonal = arena.doubles(size)
    cdef double* lengths = arena.doubles(size)
    cdef int* positions = arena.ints(size)
    cdef DisjointSets sets = DisjointSets(size)
    cdef RowBuilder root = RowBuilder()
    cdef IntList pivots = IntList()
    for i in range(size):
        for k in range(matrix.starts[i], matrix.starts[i + 1]):
            diagonal[i] += matrix.values[k] if matrix.indices[k] == i else 0
        lengths[i] = sqrt(max(diagonal[i], 0))
    for i in range(size):
        for k in range(matrix.starts[i], matrix.starts[i + 1]):
            j = matrix.indices[k]
            if fabs(matrix.values[k]) > (1 + ROUNDING) * lengths[i] * lengths[j]:
                raise NotConvex(*((i, i) if diagonal[i] < 0 else (j, j) if diagonal[j] < 0 else (i, j)))
            if matrix.values[k] != 0:
                sets.join(i, j)
    labels = sets.labels()
    cdef Groups blocks = Groups(labels, size)
    for i in range(size):
        label = ints_of(labels)[i]
        if diagonal[i] > 0 and sets.root(i) == i:
            factorize_block(matrix, blocks.members(label), lengths, positions, root, pivots)
    return root.matrix(size), new_ints(pivots.data, pivots.size)


cdef int factorize_block(
    const Sparse* matrix, block, const double* lengths, int* positions, RowBuilder root, IntList pivots
) except -1:
    cdef const int* members = ints_of(block)
    cdef Integer size = size_of(block), rank = 0, status = 0
    cdef int i, j, k
    if size == 1:
        root.add(members[0], lengths[members[0]])
        pivots.push(members[0])
        return root.end_row()
    if size > LARGEST_BLOCK:
        raise TooLarge
    cdef Arena arena = Arena()
    cdef double* unit = arena.doubles(size * size)
    cdef double* factor = arena.doubles(size * size)
    cdef double* rows = arena.doubles(size * size)
    cdef Integer* order = <Integer*> arena.take(size, sizeof(Integer))
    cdef double tolerance = -1, minus_one = -1, one = 1
    for i in range(size):
        positions[members[i]] = i
    for i in range(size):
        for k in range(matrix.starts[members[i]], matrix.starts[members[i] + 1]):
            if matrix.values[k] != 0:
                j = matrix.indices[k]
                unit[i * size + positions[j]] += matrix.values[k] / (lengths[members[i]] * lengths[j])
    copy(size * size, unit, factor)
    dpstrf(b"L", &size, factor, &size, order, &rank, &tolerance, arena.doubles(2 * size), &status)
    for i in range(rank):
        for j in range(i, size):
            if fabs(factor[i * size + j]) >= DBL_EPSILON:
                rows[i * size + order[j] - 1] = factor[i * size + j]
        for j in range(size):
            root.add(members[j], rows[i * size + j] * lengths[members[j]])
        root.end_row()
        pivots.push(members[order[i] - 1])
    copy(size * size, unit, factor)
    dsyrk(b"L", b"N", &size, &rank, &minus_one, rows, &size, &one, factor, &size)
    k = 0
    for i in range(size):
        for j in range(i * size + i, (i + 1) * size):
            k = j if fabs(factor[j]) > fabs(factor[k]) else k
    if fabs(factor[k]) > ROUNDING:
        i, k = k // size, 0
        unit[i * size + i] = 0
        for j in range(size):
            k = j if fabs(unit[i * size + j]) > fabs(unit[i * size + k]) else k
        raise NotConvex(members[i], members[k])
    return 0


cdef object split_cost(const Sparse* root, const int* pivots, double constant, double* cost):
    """Move what it can of a cost into the squared forms, if the constant covers that. Returns their costs.

    They are the w for which Rᵀw has the cost at the pivots of the rows with several entries.
    """
    cdef object shifts = new_doubles(NULL, root.rows), rest = new_doubles(cost, root.columns)
    cdef object terms = new_doubles(NULL, root.columns)
    cdef double shift, total = 0
    cdef int i, k
    for i in range(root.rows):
        if root.starts[i + 1] - root.starts[i] < 2:
            continue
        for k in range(root.starts[i], root.starts[i + 1]):
            if root.indices[k] == pivots[i]:
                doubles_of(shifts)[i] = doubles_of(rest)[pivots[i]] / root.values[k]
        shift = doubles_of(shifts)[i]
        total += shift * shift
        for k in range(root.starts[i], root.starts[i + 1]):
            doubles_of(rest)[root.indices[k]] -= shift * root.values[k]
            doubles_of(terms)[root.indices[k]] += fabs(shift * root.values[k])
    if not 0 < total <= 4 * fabs(constant):
        return new_doubles(NULL, root.rows)
    for k in range(root.columns):
        cost[k] = doubles_of(rest)[k] if fabs(doubles_of(rest)[k]) > ROUNDING * doubles_of(terms)[k] else 0
    return shifts
