"""Multiplies by a constant matrix that stays whole: a dense one through BLAS, a sparse one by rows."""

from libc.math cimport fabs
from scipy.linalg.cython_blas cimport dgemm, dgemv

from fbactr._core.base cimport Integer, clear


cdef struct Matrix:
    # Dense by rows, or in compressed sparse rows if it has ``starts``.
    int rows, columns
    const double* values
    const int* starts
    const int* indices


cdef struct Product:
    # The matrix times each of several vectors. The results are consecutive nodes, vector by vector.
    Matrix matrix
    int vectors, first
    int* arguments  # the vectors' nodes
    double* gathered  # a number for each


cdef inline Py_ssize_t row_start(const Matrix* matrix, Py_ssize_t row) noexcept nogil:
    return row * matrix.columns if matrix.starts == NULL else matrix.starts[row]


cdef inline int column_of(const Matrix* matrix, Py_ssize_t start, Py_ssize_t entry) noexcept nogil:
    """The column of an entry of the row that begins at ``start``."""
    return entry - start if matrix.starts == NULL else matrix.indices[entry]


cdef inline int output_count(const Product* product) noexcept nogil:
    return product.vectors * product.matrix.rows


cdef inline int argument_count(const Product* product) noexcept nogil:
    return product.vectors * product.matrix.columns


cdef inline double product_flops(const Product* product) noexcept nogil:
    return <double> product.vectors * row_start(&product.matrix, product.matrix.rows)


cdef void push_forward(const Product* product, double* nodes, bint absolute) noexcept nogil:
    """Set the results from the arguments, by the magnitudes of the matrix's entries if ``absolute``."""
    cdef const Matrix* matrix = &product.matrix
    cdef const double* vector
    cdef double value, total
    cdef Py_ssize_t i, k, start, v
    for i in range(argument_count(product)):
        product.gathered[i] = nodes[product.arguments[i]]
    if matrix.starts == NULL and not absolute:
        dense_product(product, b"T", product.gathered, nodes + product.first)
        return
    for v in range(product.vectors):
        vector = product.gathered + v * matrix.columns
        for i in range(matrix.rows):
            start, total = row_start(matrix, i), 0
            for k in range(start, row_start(matrix, i + 1)):
                value = fabs(matrix.values[k]) if absolute else matrix.values[k]
                total += value * vector[column_of(matrix, start, k)]
            nodes[product.first + v * matrix.rows + i] = total


cdef void pull_back(const Product* product, double* nodes, bint absolute) noexcept nogil:
    """Add the transposed matrix times the results' adjoints to those of the arguments."""
    cdef const Matrix* matrix = &product.matrix
    cdef double* vector
    cdef double value, weight
    cdef Py_ssize_t i = 0, k, start, v
    while i < output_count(product) and nodes[product.first + i] == 0:
        i += 1
    if i == output_count(product):
        return
    if matrix.starts == NULL and not absolute:
        dense_product(product, b"N", nodes + product.first, product.gathered)
    else:
        clear(argument_count(product), product.gathered)
        for v in range(product.vectors):
            vector = product.gathered + v * matrix.columns
            for i in range(matrix.rows):
                start, weight = row_start(matrix, i), nodes[product.first + v * matrix.rows + i]
                for k in range(start, row_start(matrix, i + 1)):
                    value = fabs(matrix.values[k]) if absolute else matrix.values[k]
                    vector[column_of(matrix, start, k)] += weight * value
    for i in range(argument_count(product)):
        nodes[product.arguments[i]] += product.gathered[i]


cdef void dense_product(
    const Product* product, char transpose, double* source, double* target
) noexcept nogil:
    """BLAS sees the transposed matrix, so ``transpose`` is T for the product itself."""
    cdef Integer m = product.matrix.columns, n = product.matrix.rows, count = product.vectors, step = 1
    cdef Integer rows = n if transpose == b"T" else m, inner = m if transpose == b"T" else n
    cdef double* values = <double*> product.matrix.values
    cdef double one = 1, zero = 0
    if count == 1:
        dgemv(&transpose, &m, &n, &one, values, &m, source, &step, &zero, target, &step)
    else:
        dgemm(&transpose, b"N", &rows, &count, &inner, &one, values, &m, source, &inner, &zero, target, &rows)
