# Views of sparse matrices, and their products with vectors.

from libc.math cimport fabs, isfinite


cdef struct Sparse:
    # Compressed rows, each with rising column indices.
    int rows, columns
    const int* starts
    const int* indices
    double* values


cdef struct Rows:
    # Some rows of a matrix, in rising order. A vector over them has ``count`` entries.
    Sparse matrix
    int count
    int* chosen


cdef struct Curvature:
    # B = H + r JᵀPJ, which is never formed.
    Sparse hessian  # the lower triangle of H
    Rows penalised  # PJ
    double penalty  # r


cdef inline double row_dot(const Sparse* matrix, int row, const double* vector) noexcept nogil:
    cdef double total = 0
    cdef int k
    for k in range(matrix.starts[row], matrix.starts[row + 1]):
        total += matrix.values[k] * vector[matrix.indices[k]]
    return total


cdef inline double row_terms(const Sparse* matrix, int row, const double* vector) noexcept nogil:
    """The size of the terms that ``row_dot`` adds up, or 0 if that is not finite."""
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


cdef inline void multiply_curvature(
    const Curvature* curvature, const double* vector, double* product
) noexcept nogil:
    """product = B vector"""
    cdef const Sparse* jacobian = &curvature.penalised.matrix
    cdef int i, row
    multiply_symmetric(&curvature.hessian, vector, product)
    for i in range(curvature.penalised.count):
        row = curvature.penalised.chosen[i]
        add_row(jacobian, row, curvature.penalty * row_dot(jacobian, row, vector), product)
