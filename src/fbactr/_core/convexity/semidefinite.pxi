"""Whether a sparse symmetric matrix with interval entries is semidefinite.

The only tolerance enlarges each diagonal entry by a few roundings of itself, so it does not depend
on the units of the variables, and a negative diagonal entry is never excused.
"""

from libc.float cimport DBL_EPSILON
from libc.math cimport INFINITY, sqrt

from fbactr._core.base cimport Arena, as_ints, clear, ints_of, new_ints
from fbactr._core.intervals cimport CONCAVE, CONVEX, Interval, exactly, is_zero, plus, stretch, times

# In multiplications and stored numbers.
cdef double CHEAP_FACTORISATION = 1e7, COSTLIEST_FACTORISATION = 2e9, LARGEST_ENVELOPE = 2e7


cdef struct Coefficient:
    # weight times the value of the fixed node ``factor``
    double weight
    int factor


cdef struct SideEntry:
    int side, variable
    Coefficient coefficient


cdef struct ProductMatrix:
    # The matrix Σ (l rᵀ + r lᵀ), which is never stored: sides 2k and 2k + 1 are the vectors l and r.
    int size, side_count, entry_count
    SideEntry* entries  # side by side
    int* side_starts
    int* use_starts  # for each variable, its stretch of ``uses``
    int* uses  # indices of entries
    int* envelope_starts  # each row's stretch of the Cholesky factor
    int envelope_size  # zero if factorising would cost too much


cdef struct MatrixScratch:
    Interval* row
    int* columns
    char* present
    double* envelope


cdef void index_uses(ProductMatrix* matrix) noexcept:
    cdef int i, k
    for i in range(matrix.size + 1):
        matrix.use_starts[i] = 0
    for k in range(matrix.entry_count):
        matrix.use_starts[matrix.entries[k].variable] += 1
    for i in range(matrix.size):
        matrix.use_starts[i + 1] += matrix.use_starts[i]
    for k in range(matrix.entry_count - 1, -1, -1):
        i = matrix.entries[k].variable
        matrix.use_starts[i] -= 1
        matrix.uses[matrix.use_starts[i]] = k


cdef double plan_envelope(ProductMatrix* matrix) noexcept:
    """Lay out the factor's rows, each from its first nonzero to the diagonal; return their cost."""
    cdef int i, k, use, side, first
    cdef double stored = 0, cost = 0
    index_uses(matrix)
    for i in range(matrix.size):
        first = i
        for use in range(matrix.use_starts[i], matrix.use_starts[i + 1]):
            side = matrix.entries[matrix.uses[use]].side ^ 1
            for k in range(matrix.side_starts[side], matrix.side_starts[side + 1]):
                first = min(first, matrix.entries[k].variable)
        stored += i - first + 1
        matrix.envelope_starts[i + 1] = <int> min(stored, LARGEST_ENVELOPE)
        for k in range(first, i if stored <= LARGEST_ENVELOPE else first):
            cost += min(k - first + 1, matrix.envelope_starts[k + 1] - matrix.envelope_starts[k])
    cdef bint affordable = stored <= LARGEST_ENVELOPE and cost <= COSTLIEST_FACTORISATION
    matrix.envelope_size = <int> stored if affordable else 0
    return cost if affordable else INFINITY


cdef int reorder(ProductMatrix* matrix) except -1:
    """Renumber the variables to narrow the envelope."""
    # Imported late: few models come here, and these modules are slow to load.
    import numpy as np
    from scipy.sparse import csr_matrix
    from scipy.sparse.csgraph import reverse_cuthill_mckee

    cdef object variables = new_ints(NULL, matrix.entry_count)
    cdef int k
    for k in range(matrix.entry_count):
        ints_of(variables)[k] = matrix.entries[k].variable
    sides = csr_matrix(
        (np.ones(matrix.entry_count, bool), variables, new_ints(matrix.side_starts, matrix.side_count + 1)),
        shape=(matrix.side_count, matrix.size),
    )
    pattern = sides[::2].T @ sides[1::2]
    order = reverse_cuthill_mckee((pattern + pattern.T).tocsr(), symmetric_mode=True)
    cdef object positions = as_ints(np.argsort(order))
    for k in range(matrix.entry_count):
        matrix.entries[k].variable = ints_of(positions)[matrix.entries[k].variable]
    return 0


cdef int arrange(ProductMatrix* matrix, Arena arena) except -1:
    """Complete a matrix of which the sizes and entries are given."""
    cdef int k
    matrix.side_starts = arena.ints(matrix.side_count + 1)
    matrix.use_starts, matrix.uses = arena.ints(matrix.size + 1), arena.ints(matrix.entry_count)
    matrix.envelope_starts = arena.ints(matrix.size + 1)
    for k in range(matrix.entry_count):
        matrix.side_starts[matrix.entries[k].side + 1] += 1
    for k in range(matrix.side_count):
        matrix.side_starts[k + 1] += matrix.side_starts[k]
    if plan_envelope(matrix) > CHEAP_FACTORISATION:
        reorder(matrix)
        plan_envelope(matrix)
    return 0


cdef MatrixScratch new_scratch(int size, int envelope_size, Arena arena) except *:
    return MatrixScratch(
        <Interval*> arena.take(size, sizeof(Interval)), arena.ints(size), <char*> arena.take(size, 1),
        arena.doubles(envelope_size),
    )


cdef inline Interval value_of_entry(const SideEntry* entry, const Fact* facts) noexcept nogil:
    return stretch(entry.coefficient.weight, facts[entry.coefficient.factor].values)


cdef int gather_row(
    const ProductMatrix* matrix, const Fact* facts, double sign, int i, MatrixScratch* scratch
) noexcept nogil:
    """Put row i of sign·matrix into ``scratch.row``; list and count its columns off the diagonal."""
    cdef int j, k, use, count = 0
    cdef const SideEntry* entry
    cdef Interval factor
    scratch.row[i], scratch.present[i] = exactly(0), True
    for use in range(matrix.use_starts[i], matrix.use_starts[i + 1]):
        entry = &matrix.entries[matrix.uses[use]]
        factor = stretch(sign, value_of_entry(entry, facts))
        for k in range(matrix.side_starts[entry.side ^ 1], matrix.side_starts[(entry.side ^ 1) + 1]):
            j = matrix.entries[k].variable
            if not scratch.present[j]:
                scratch.row[j], scratch.present[j], scratch.columns[count] = exactly(0), True, j
                count += 1
            scratch.row[j] = plus(scratch.row[j], times(factor, value_of_entry(&matrix.entries[k], facts)))
    scratch.present[i] = False
    for k in range(count):
        scratch.present[scratch.columns[k]] = False
    return count


cdef inline double with_rounding(double diagonal, int terms) noexcept nogil:
    return diagonal * (1 + 4 * DBL_EPSILON * (terms + 4))


cdef bint is_dominant(
    const ProductMatrix* matrix, const Fact* facts, double sign, MatrixScratch* scratch
) noexcept nogil:
    cdef int i, k, count
    cdef double total
    for i in range(matrix.size):
        count, total = gather_row(matrix, facts, sign, i, scratch), 0
        for k in range(count):
            total += max(-scratch.row[scratch.columns[k]].low, scratch.row[scratch.columns[k]].high)
        if not total <= with_rounding(scratch.row[i].low, count) < INFINITY:
            return False
    return True


cdef inline double* envelope_row(const ProductMatrix* matrix, MatrixScratch* scratch, int i) noexcept nogil:
    """Row i of the factor, to be indexed by column."""
    return scratch.envelope + (matrix.envelope_starts[i + 1] - 1 - i)


cdef inline int first_column(const ProductMatrix* matrix, int i) noexcept nogil:
    return i + 1 - (matrix.envelope_starts[i + 1] - matrix.envelope_starts[i])


cdef inline double stretch_dot(const double* a, const double* b, int first, int last) noexcept nogil:
    cdef double total = 0
    cdef int k
    for k in range(first, last):
        total += a[k] * b[k]
    return total


cdef bint has_cholesky_factor(
    const ProductMatrix* matrix, const Fact* facts, double sign, MatrixScratch* scratch
) noexcept nogil:
    """Factorise the midpoints, with each row's uncertainty taken off its diagonal."""
    cdef int i, j, k, first, count
    cdef double diagonal, rest
    cdef double* row
    cdef double* above
    for i in range(matrix.size):
        count = gather_row(matrix, facts, sign, i, scratch)
        row, first, diagonal = envelope_row(matrix, scratch, i), first_column(matrix, i), scratch.row[i].low
        clear(i - first, row + first)
        for k in range(count):
            j = scratch.columns[k]
            diagonal -= 0.5 * (scratch.row[j].high - scratch.row[j].low)
            if scratch.row[i].low <= 0 and not is_zero(scratch.row[j]):
                return False
            if j < i:
                row[j] = 0.5 * (scratch.row[j].high + scratch.row[j].low)
        for j in range(first, i):
            above = envelope_row(matrix, scratch, j)
            rest = row[j] - stretch_dot(row, above, max(first, first_column(matrix, j)), j)
            # Under a zero pivot only zeros are allowed; anything else becomes infinite and fails below.
            row[j] = rest / above[j] if rest != 0 else 0
        rest = with_rounding(diagonal, max(count, i - first)) - stretch_dot(row, row, first, i)
        if not 0 <= rest < INFINITY:
            return False
        row[i] = sqrt(rest)
    return True


cdef bint is_semidefinite(
    const ProductMatrix* matrix, const Fact* facts, double sign, MatrixScratch* scratch
) noexcept nogil:
    return is_dominant(matrix, facts, sign, scratch) or (
        matrix.envelope_size > 0 and has_cholesky_factor(matrix, facts, sign, scratch)
    )


cdef int definiteness(const ProductMatrix* matrix, const Fact* facts, MatrixScratch* scratch) noexcept nogil:
    """CONVEX and CONCAVE, as far as they are proved of the matrix's quadratic form."""
    return (
        (CONVEX if is_semidefinite(matrix, facts, 1, scratch) else 0)
        | (CONCAVE if is_semidefinite(matrix, facts, -1, scratch) else 0)
    )
