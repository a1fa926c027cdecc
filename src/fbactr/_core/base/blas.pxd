# Vector operations (level 1 BLAS), views of sparse matrices, and their products with vectors.

from libc.math cimport fabs, isfinite, sqrt

ctypedef int Integer  # SciPy calls this blas_int from 1.18 on, and has no name for it before

cdef enum:
    # From this length a call to BLAS is quicker than an inline loop.
    LONG_VECTOR = 32


cdef double long_dot(int n, const double* x, const double* y) noexcept nogil
cdef void long_axpy(int n, double a, const double* x, double* y) noexcept nogil
cdef double rescaled_norm(int n, const double* x) noexcept nogil


cdef inline double dot(int n, const double* x, const double* y) noexcept nogil:
    cdef double even = 0, odd = 0
    cdef Py_ssize_t i = 0
    if n >= LONG_VECTOR:
        return long_dot(n, x, y)
    while i + 1 < n:
        even += x[i] * y[i]
        odd += x[i + 1] * y[i + 1]
        i += 2
    if i < n:
        even += x[i] * y[i]
    return even + odd


cdef inline double norm(int n, const double* x) noexcept nogil:
    """The Euclidean norm, even where its square would overflow or underflow."""
    cdef double square = dot(n, x, x)
    return sqrt(square) if 1e-280 < square < 1e280 else rescaled_norm(n, x)


cdef inline double norm_inf(int n, const double* x) noexcept nogil:
    """The infinity norm, or NaN if any entry is NaN."""
    cdef double maximum = 0, total = 0
    cdef Py_ssize_t i
    for i in range(n):
        maximum = max(maximum, fabs(x[i]))
        total += fabs(x[i])
    return maximum if total == total else total


cdef inline void axpy(int n, double a, const double* x, double* y) noexcept nogil:
    """y += a x"""
    cdef Py_ssize_t i
    if n >= LONG_VECTOR:
        long_axpy(n, a, x, y)
        return
    for i in range(n):
        y[i] += a * x[i]


cdef inline void scale(int n, double a, double* x) noexcept nogil:
    """x *= a"""
    cdef Py_ssize_t i
    for i in range(n):
        x[i] *= a


cdef inline bint all_finite(int n, const double* x) noexcept nogil:
    cdef Py_ssize_t i
    for i in range(n):
        if not isfinite(x[i]):
            return False
    return True


cdef struct Sparse:
    # Compressed sparse rows (CSR), with sorted column indices.
    int rows, columns
    const int* starts
    const int* indices
    double* values


cdef struct Rows:
    # A subset of a matrix's rows, in increasing order. A vector over them has ``count`` entries.
    Sparse matrix
    int count
    int* chosen


cdef struct PenalisedHessian:
    # The Hessian of the quadratic model with its penalty term, B = H + r JᵀPJ, which is never formed.
    Sparse hessian  # the lower triangle of H
    Rows penalised  # PJ
    double penalty  # r


cdef inline double row_dot(const Sparse* matrix, int row, const double* vector) noexcept nogil:
    cdef double total = 0
    cdef int k
    for k in range(matrix.starts[row], matrix.starts[row + 1]):
        total += matrix.values[k] * vector[matrix.indices[k]]
    return total


cdef inline double row_dot_magnitude(const Sparse* matrix, int row, const double* vector) noexcept nogil:
    """The sum of the magnitudes of the terms of ``row_dot``, or 0 if that is not finite."""
    cdef double total = 0
    cdef int k
    for k in range(matrix.starts[row], matrix.starts[row + 1]):
        total += fabs(matrix.values[k] * vector[matrix.indices[k]])
    return total if isfinite(total) else 0


cdef inline void add_row(const Sparse* matrix, int row, double weight, double* target) noexcept nogil:
    cdef int k
    for k in range(matrix.starts[row], matrix.starts[row + 1]):
        target[matrix.indices[k]] += weight * matrix.values[k]


cdef inline void multiply(const Rows* rows, const double* vector, double* product) noexcept nogil:
    """product = A vector"""
    cdef int i
    for i in range(rows.count):
        product[i] = row_dot(&rows.matrix, rows.chosen[i], vector)


cdef inline void add_transposed(const Rows* rows, const double* weights, double* target) noexcept nogil:
    """target += Aᵀ weights"""
    cdef int i
    for i in range(rows.count):
        add_row(&rows.matrix, rows.chosen[i], weights[i], target)


cdef inline void multiply_symmetric(
    const Sparse* lower, const double* vector, double* product
) noexcept nogil:
    """product = H vector, from the lower triangle of H"""
    cdef int i, j, k
    cdef double total
    for i in range(lower.rows):
        total = 0
        for k in range(lower.starts[i], lower.starts[i + 1]):
            j = lower.indices[k]
            total += lower.values[k] * vector[j]
            if j != i:
                product[j] += lower.values[k] * vector[i]
        product[i] = total


cdef inline void multiply_hessian(
    const PenalisedHessian* curvature, const double* vector, double* product
) noexcept nogil:
    """product = B vector"""
    cdef const Sparse* jacobian = &curvature.penalised.matrix
    cdef int i, row
    multiply_symmetric(&curvature.hessian, vector, product)
    for i in range(curvature.penalised.count):
        row = curvature.penalised.chosen[i]
        add_row(jacobian, row, curvature.penalty * row_dot(jacobian, row, vector), product)
