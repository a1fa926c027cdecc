"""The partial LDLᵀ factorization of one front, with the threshold pivots of Duff and Reid (1983)."""

from libc.float cimport DBL_EPSILON, DBL_MIN
from libc.math cimport copysign, fabs, isfinite
from scipy.linalg.cython_blas cimport dgemm, dgemv, idamax

from fbactr._core.base cimport axpy

cdef int SMALL_BLOCK = 24  # rows; below this, plain loops beat BLAS
cdef int STRIP = 48  # columns updated by one product, which also fills their corner of the upper triangle
cdef double EASING = 100, LEAST_THRESHOLD = 1e-12  # of a threshold that too many candidates fail
cdef double POLL_WORK = 5e6  # flops


cdef enum:
    PANEL = 32  # pivots whose updates are applied together


cdef struct Pivot:
    # A row of D⁻¹. The ``coupling`` with the next row is zero unless the two form a 2 × 2 pivot.
    double inverse, coupling


cdef struct Block:
    # A front: the lower triangle of a symmetric matrix, by columns, ``order`` apart.
    int order
    int candidates  # the leading rows, which are complete and so may be pivots
    double* values
    int* indices  # of the rows, swapped along with them
    Pivot* pivots
    double* panel  # PANEL + 2 columns of L D
    int done, applied  # pivots taken, and those whose updates have reached ``values``
    int negatives  # eigenvalues of D, summed over the fronts
    double unpolled_work
    Interruption interrupted
    void* context


cdef bint eliminate(Block* block, double threshold, int spare) noexcept nogil:
    """Take pivots that keep L below 1/threshold, leaving L and the Schur complement in ``values``.

    Up to ``spare`` candidates may be left over; the threshold falls until no more are. False if a
    number is not finite, or on an interruption.
    """
    cdef int taken, failures = 0, candidate = 0
    block.done = 0
    if block.order <= SMALL_BLOCK:
        take_in_turn(block, threshold)
        if is_interrupted(block, 2.0 * block.order * PANEL * block.done):
            return False
    block.applied = block.done
    while block.done < block.candidates:
        if failures >= block.candidates - block.done:
            if failures <= spare:
                break
            threshold, failures = threshold / EASING if threshold > LEAST_THRESHOLD else 0, 0
        if not block.done <= candidate < block.candidates:
            candidate = block.done
        taken = try_pivot(block, candidate, threshold)
        if taken < 0 or is_interrupted(block, 2.0 * block.order * PANEL):
            return False
        candidate, failures = candidate + 1, 0 if taken else failures + 1
        if block.done - block.applied >= PANEL and not apply_panel(block):
            return False
    return apply_panel(block)


cdef inline void take_in_turn(Block* block, double threshold) noexcept nogil:
    """The usual case in a small front: pivot down the diagonal, in place, for as long as that is stable."""
    cdef Py_ssize_t i, j, k, order = block.order
    cdef double* column
    cdef double* target
    cdef double reach, inverse, weight
    for k in range(block.candidates):
        column, reach = block.values + k * order, 0
        for i in range(k + 1, order):
            reach = max(reach, fabs(column[i]))
        if not (fabs(column[k]) >= threshold * reach and isfinite(column[k] + reach)):
            return
        inverse = 1 / safe_pivot(column[k], reach)
        for j in range(k + 1, order):
            if column[j] != 0:
                target, weight = block.values + j * order, column[j] * inverse
                for i in range(j, order):
                    target[i] -= weight * column[i]
                column[j] = weight
        block.pivots[k] = Pivot(inverse, 0)
        block.negatives += inverse < 0
        block.done += 1


cdef inline double safe_pivot(double own, double reach) noexcept nogil:
    return copysign(max(fabs(own), DBL_EPSILON * reach, DBL_MIN / DBL_EPSILON), own)


cdef inline bint is_interrupted(Block* block, double work) noexcept nogil:
    block.unpolled_work += work
    if block.unpolled_work < POLL_WORK:
        return False
    block.unpolled_work = 0
    return block.interrupted != NULL and block.interrupted(block.context)


cdef inline int try_pivot(Block* block, int j, double threshold) noexcept nogil:
    """Pivot on j, on its strongest partner, or on both. The number of rows taken, or -1 if not finite."""
    cdef double* first = block.panel + <size_t> (block.done - block.applied) * block.order
    cdef double* second = first + block.order
    cdef int i, partner = -1
    cdef double link = 0
    fetch(block, j, first)
    cdef double own = first[j], reach = largest_other(block, first, j, j)
    if not isfinite(own + reach):
        return -1
    if fabs(own) >= threshold * reach:
        first[j] = safe_pivot(own, reach)
        return take_one(block, j, first)
    for i in range(block.done, block.candidates):
        if i != j and fabs(first[i]) > fabs(link):
            partner, link = i, first[i]
    if partner < 0:
        return 0

    fetch(block, partner, second)
    cdef double other = second[partner], other_reach = largest_other(block, second, j, partner)
    cdef double determinant = own * other - link * link
    if not isfinite(determinant + other_reach):
        return -1
    reach = largest_other(block, first, j, partner)
    if fabs(own * other) < link * link / 2 and fabs(determinant) >= threshold * max(
        fabs(other) * reach + fabs(link) * other_reach, fabs(link) * reach + fabs(own) * other_reach
    ):
        return take_two(block, j, partner, first, second)
    if fabs(other) < threshold * max(other_reach, fabs(link)):
        return 0
    for i in range(block.done, block.order):
        first[i] = second[i]
    return take_one(block, partner, first)


cdef inline void fetch(const Block* block, int j, double* column) noexcept nogil:
    """Column j of the Schur complement, from row ``done`` on."""
    cdef Py_ssize_t i, order = block.order, done = block.done
    cdef int rows = order - done, waiting = done - block.applied, stride = order, one = 1
    cdef double weight, minus = -1, plus = 1
    for i in range(done, j):
        column[i] = block.values[i * order + j]
    for i in range(j, order):
        column[i] = block.values[j * order + i]
    if rows > SMALL_BLOCK and waiting > 1:
        dgemv(
            b"N", &rows, &waiting, &minus, block.values + block.applied * order + done, &stride,
            block.panel + j, &stride, &plus, column + done, &one,
        )
        return
    for i in range(block.applied, done):
        weight = block.panel[(i - block.applied) * order + j]
        if weight != 0:
            axpy(order - done, -weight, block.values + i * order + done, column + done)


cdef inline double largest_other(const Block* block, double* column, int j, int k) noexcept nogil:
    """The largest magnitude outside rows j and k."""
    cdef double most = 0, at_j = column[j], at_k = column[k]
    cdef int i, rows = block.order - block.done, one = 1
    column[j] = column[k] = 0
    if rows > SMALL_BLOCK:
        most = fabs(column[block.done + max(idamax(&rows, column + block.done, &one), 1) - 1])
    else:
        for i in range(block.done, block.order):
            most = max(most, fabs(column[i]))
    column[j], column[k] = at_j, at_k
    return most


cdef inline int take_one(Block* block, int j, const double* column) noexcept nogil:
    cdef Py_ssize_t i, k = block.done
    cdef double* lower = block.values + k * block.order
    exchange(block, k, j, 1)
    cdef double inverse = 1 / column[k]
    for i in range(k + 1, block.order):
        lower[i] = column[i] * inverse
    block.pivots[k] = Pivot(inverse, 0)
    block.negatives += inverse < 0
    block.done += 1
    return 1


cdef inline int take_two(
    Block* block, int j, int partner, const double* first, const double* second
) noexcept nogil:
    """The determinant is negative, so the pivot has one eigenvalue of each sign."""
    cdef Py_ssize_t i, k = block.done
    cdef double* lower = block.values + k * block.order
    exchange(block, k, j, 2)
    exchange(block, k + 1, j if partner == k else partner, 2)
    cdef double determinant = first[k] * second[k + 1] - first[k + 1] * first[k + 1]
    cdef double top = second[k + 1] / determinant, bottom = first[k] / determinant
    cdef double coupling = -first[k + 1] / determinant
    lower[k + 1] = 0
    for i in range(k + 2, block.order):
        lower[i] = top * first[i] + coupling * second[i]
        lower[block.order + i] = coupling * first[i] + bottom * second[i]
    block.pivots[k], block.pivots[k + 1] = Pivot(top, coupling), Pivot(bottom, 0)
    block.negatives += 1
    block.done += 2
    return 2


cdef inline void exchange(Block* block, Py_ssize_t k, Py_ssize_t j, int fetched) noexcept nogil:
    """Bring row and column j forward to k, whose column is about to be overwritten."""
    cdef Py_ssize_t i, order = block.order
    cdef double* values = block.values
    if j == k:
        return
    block.indices[k], block.indices[j] = block.indices[j], block.indices[k]
    for i in range(block.done - block.applied + fetched):
        swap(block.panel + i * order, k, j)
    for i in range(block.done):
        swap(values + i * order, k, j)
    values[j * order + j] = values[k * order + k]
    for i in range(k + 1, j):
        values[i * order + j] = values[k * order + i]
    for i in range(j + 1, order):
        values[j * order + i] = values[k * order + i]


cdef inline void swap(double* column, Py_ssize_t k, Py_ssize_t j) noexcept nogil:
    column[k], column[j] = column[j], column[k]


cdef inline bint apply_panel(Block* block) noexcept nogil:
    """Subtract the waiting pivots' L D Lᵀ from the rest of the block. False on an interruption."""
    cdef Py_ssize_t i, j = block.done, order = block.order, waiting = block.done - block.applied
    cdef const double* lower = block.values + block.applied * order
    cdef double weight
    block.applied = block.done
    while waiting and order - j > SMALL_BLOCK:
        subtract_product(
            order - j, min(STRIP, order - j), waiting, lower + j, block.panel + j,
            block.values + j * order + j, order,
        )
        if is_interrupted(block, 2.0 * STRIP * waiting * (order - j)):
            return False
        j += STRIP
    while j < order:
        for i in range(waiting):
            weight = block.panel[i * order + j]
            if weight != 0:
                axpy(order - j, -weight, lower + i * order + j, block.values + j * order + j)
        j += 1
    return True


cdef inline void subtract_product(
    int rows, int columns, int inner, const double* left, const double* right, double* target, int stride
) noexcept nogil:
    """target −= left rightᵀ"""
    cdef double minus = -1, plus = 1
    dgemm(
        b"N", b"T", &rows, &columns, &inner, &minus, <double*> left, &stride, <double*> right, &stride, &plus,
        target, &stride,
    )
