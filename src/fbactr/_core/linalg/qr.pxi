"""Computes a complete orthogonal decomposition, and solves with its triangle.

Householder QR with column pivoting (Businger and Golub, 1965) reveals the rank; Givens rotations complete it.
"""

from libc.math cimport copysign, fabs, sqrt

from fbactr._core.base cimport axpy, dot
# Uses lapack: lapack_pivoted_qr, lapack_qr, lapack_reciprocal_condition

# A column of norm about 1 depends on the others if it lies this near their span.
cdef double RANK_TOLERANCE = 1e-11
# Columns are surely independent if the estimate of their least singular value is above this.
cdef double FULL_RANK_TOLERANCE = 1e-8
# Below this, a downdated squared norm has too few digits left, and is recomputed.
cdef double DOWNDATE_TOLERANCE = 1e-10
# From this many entries LAPACK is quicker than plain loops.
cdef int LARGE_QR = 1500


cdef struct Reflectors:
    # Q = H₀ H₁ ..., as LAPACK keeps it: Hᵢ = I − tau[i] v vᵀ, where v is 1 followed by the part of
    # column i of ``vectors`` that lies below the diagonal.
    int size, count, stride
    double* vectors
    double* tau


cdef struct Trapezoid:
    # R, with ``rank`` rows and at least as many columns. Once reduced, R = [T 0] Z for a triangle T and
    # Givens rotations Z, whose sines replace the columns beyond T.
    int rank, columns, stride
    double* entries
    double* cosines


cdef bint unpivoted_qr(Reflectors* q, int columns, int* pivots, double* work) noexcept nogil:
    """``pivoted_qr`` without the cost of pivoting, for 0 < columns ≤ ``q.size``.

    False, with the columns overwritten, unless they are clearly independent. R's diagonal alone cannot tell.
    """
    cdef double maximum = 0
    cdef int j
    if not lapack_qr(q.size, columns, q.vectors, q.stride, q.tau, work):
        return False
    q.count = columns
    for j in range(columns):
        pivots[j], maximum = j, max(maximum, fabs(q.vectors[j * (q.stride + 1)]))
    return maximum * lapack_reciprocal_condition(columns, q.vectors, q.stride, work) > FULL_RANK_TOLERANCE


cdef bint pivoted_qr(Reflectors* q, int columns, int* pivots, double* work) noexcept nogil:
    """Factorise ``q.vectors``, whose columns have norms up to about 1, in place; ``q.count`` is the rank.

    Column i of R belongs to column ``pivots[i]``. ``work`` has ``lapack_work_size(columns)`` doubles.
    """
    q.count = 0
    if q.size * columns < LARGE_QR:
        small_pivoted_qr(q, columns, pivots, work)
        return True
    if not lapack_pivoted_qr(q.size, columns, q.vectors, q.stride, pivots, q.tau, work):
        return False
    while q.count < min(q.size, columns) and fabs(q.vectors[q.count * (q.stride + 1)]) > RANK_TOLERANCE:
        q.count += 1
    return True


cdef void small_pivoted_qr(Reflectors* q, int columns, int* pivots, double* squares) noexcept nogil:
    cdef Py_ssize_t i, j, best, size = q.size, stride = q.stride
    cdef double* column
    cdef double* other
    for j in range(columns):
        pivots[j] = j
        squares[j] = dot(size, q.vectors + j * stride, q.vectors + j * stride)
    for i in range(min(size, columns)):
        best = i
        for j in range(i + 1, columns):
            if squares[j] > squares[best]:
                best = j
        if squares[best] <= RANK_TOLERANCE * RANK_TOLERANCE:
            return
        if best != i:
            column, other = q.vectors + i * stride, q.vectors + best * stride
            for j in range(size):
                column[j], other[j] = other[j], column[j]
            pivots[i], pivots[best] = pivots[best], pivots[i]
            squares[best] = squares[i]
        q.tau[i] = make_reflector(size - i, q.vectors + i * stride + i)
        q.count += 1
        for j in range(i + 1, columns):
            column = q.vectors + j * stride
            reflect(q, i, column)
            squares[j] -= column[i] * column[i]
            if squares[j] < DOWNDATE_TOLERANCE:
                squares[j] = dot(size - i - 1, column + i + 1, column + i + 1)


cdef inline double make_reflector(int n, double* x) noexcept nogil:
    """Make a Householder reflector: replace x by its image's one entry, then the tail of v. Return τ."""
    cdef double head = x[0], tail = dot(n - 1, x + 1, x + 1)
    if tail == 0:
        return 0
    cdef double image = -copysign(sqrt(head * head + tail), head), factor = 1 / (head - image)
    cdef Py_ssize_t i
    for i in range(1, n):
        x[i] *= factor
    x[0] = image
    return (image - head) / image


cdef inline void apply_givens(double cosine, double sine, double* x, double* y) noexcept nogil:
    x[0], y[0] = cosine * x[0] + sine * y[0], cosine * y[0] - sine * x[0]


cdef void reduce_trapezoid(Trapezoid* r) noexcept nogil:
    """Reduce R to [T 0] Z, by rotating the columns beyond the triangle into it.

    Rotations, unlike reflections, keep the digits of a short column that meets a far longer one.
    """
    cdef Py_ssize_t extra, i, j
    cdef double cosine, sine, inverse
    cdef double* source
    cdef double* target
    for extra in range(r.rank, r.columns):
        source = r.entries + extra * r.stride
        for j in range(r.rank - 1, -1, -1):
            if source[j] == 0:
                r.cosines[extra * r.stride + j] = 1
                continue
            target = r.entries + j * r.stride
            inverse = 1 / (fabs(target[j]) + fabs(source[j]))
            cosine, sine = target[j] * inverse, source[j] * inverse
            inverse = 1 / sqrt(cosine * cosine + sine * sine)
            cosine, sine = cosine * inverse, sine * inverse
            for i in range(j + 1):
                apply_givens(cosine, sine, target + i, source + i)
            r.cosines[extra * r.stride + j], source[j] = cosine, sine


cdef void apply_z(const Trapezoid* r, double* x) noexcept nogil:
    """x ← Z x"""
    cdef Py_ssize_t extra, j
    for extra in range(r.rank, r.columns):
        for j in range(r.rank - 1, -1, -1):
            apply_givens(r.cosines[extra * r.stride + j], r.entries[extra * r.stride + j], x + j, x + extra)


cdef void apply_z_transposed(const Trapezoid* r, double* x) noexcept nogil:
    """x ← Zᵀ x"""
    cdef Py_ssize_t extra, j
    for extra in range(r.columns - 1, r.rank - 1, -1):
        for j in range(r.rank):
            apply_givens(r.cosines[extra * r.stride + j], -r.entries[extra * r.stride + j], x + j, x + extra)


cdef inline void reflect(const Reflectors* q, Py_ssize_t i, double* x) noexcept nogil:
    """x ← Hᵢ x"""
    if q.tau[i] == 0:
        return
    cdef const double* tail = q.vectors + i * q.stride + i + 1
    cdef int length = q.size - i - 1
    cdef double amount = q.tau[i] * (x[i] + dot(length, tail, x + i + 1))
    if amount != 0:
        x[i] -= amount
        axpy(length, -amount, tail, x + i + 1)


cdef inline void apply_q(const Reflectors* q, double* x) noexcept nogil:
    cdef Py_ssize_t i
    for i in range(q.count - 1, -1, -1):
        reflect(q, i, x)


cdef inline void apply_q_transposed(const Reflectors* q, double* x) noexcept nogil:
    cdef Py_ssize_t i
    for i in range(q.count):
        reflect(q, i, x)


cdef inline void solve_upper(
    int n, int diagonal, const double* upper, size_t stride, double* x
) noexcept nogil:
    """x ← U⁻¹ x, for an upper triangle U stored by columns with the reciprocals of its diagonal.

    The first ``diagonal`` columns are zero above the diagonal, and are not read there.
    """
    cdef Py_ssize_t j
    for j in range(n - 1, -1, -1):
        x[j] *= upper[j * stride + j]
        if j >= diagonal:
            axpy(j, -x[j], upper + j * stride, x)


cdef inline void solve_upper_transposed(
    int n, int diagonal, const double* upper, size_t stride, double* x
) noexcept nogil:
    """x ← U⁻ᵀ x, for U as in ``solve_upper``."""
    cdef Py_ssize_t j
    for j in range(n):
        if j >= diagonal:
            x[j] -= dot(j, upper + j * stride, x)
        x[j] *= upper[j * stride + j]
