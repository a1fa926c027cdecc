"""One front's share of a solve with L D Lᵀ.

``columns`` are those of L, packed below their diagonal; each function returns where the next front's lie. A
small front works on the vector itself, and a large one on a ``local`` copy that BLAS can take.
"""

from fbactr._core.base cimport axpy, dot


cdef struct Eliminated:
    # What became of a front.
    int order, done
    int put_off  # pivots left to the parent, which lead the border
    int received  # from the children
    int* indices


cdef inline const double* forward_in_place(
    const Eliminated* front, const double* columns, double* vector
) noexcept nogil:
    cdef const int* rows = front.indices
    cdef Py_ssize_t i, j, order = front.order
    cdef double value
    for j in range(front.done):
        value = vector[rows[j]]
        for i in range(j + 1, order):
            vector[rows[i]] -= columns[i - j - 1] * value
        columns += order - j - 1
    return columns


cdef inline const double* forward_gathered(
    const Eliminated* front, const double* columns, double* vector, double* local
) noexcept nogil:
    cdef int i
    for i in range(front.order):
        local[i] = vector[front.indices[i]]
    for i in range(front.done):
        axpy(front.order - i - 1, -local[i], columns, local + i + 1)
        columns += front.order - i - 1
    for i in range(front.order):
        vector[front.indices[i]] = local[i]
    return columns


cdef inline void divide(const Eliminated* front, const Pivot* pivots, double* vector) noexcept nogil:
    """By the front's block of D."""
    cdef const int* rows = front.indices
    cdef double value, carried = 0
    cdef Py_ssize_t i
    for i in range(front.done):
        value = vector[rows[i]]
        vector[rows[i]], carried = carried + pivots[i].inverse * value, 0
        if pivots[i].coupling != 0:
            vector[rows[i]] += pivots[i].coupling * vector[rows[i + 1]]
            carried = pivots[i].coupling * value


cdef inline const double* backward_in_place(
    const Eliminated* front, const double* columns, double* vector
) noexcept nogil:
    cdef const int* rows = front.indices
    cdef Py_ssize_t i, j, order = front.order
    cdef double value
    for j in range(front.done - 1, -1, -1):
        columns -= order - j - 1
        value = vector[rows[j]]
        for i in range(order - 1, j, -1):  # the entry that was found last is needed last
            value -= columns[i - j - 1] * vector[rows[i]]
        vector[rows[j]] = value
    return columns


cdef inline const double* backward_gathered(
    const Eliminated* front, const double* columns, double* vector, double* local
) noexcept nogil:
    cdef int i
    for i in range(front.order if front.done else 0):
        local[i] = vector[front.indices[i]]
    for i in range(front.done - 1, -1, -1):
        columns -= front.order - i - 1
        local[i] -= dot(front.order - i - 1, columns, local + i + 1)
        vector[front.indices[i]] = local[i]
    return columns
