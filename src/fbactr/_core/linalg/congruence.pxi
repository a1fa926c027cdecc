"""YᵀBY for a basis Y of many columns.

A step asks for it several times with one H and different penalised rows, so Y and YᵀHY are kept. If Q
has only a few reflectors, it is quicker to reflect all of B each time.
"""

from libc.string cimport memcmp, memmove

from fbactr._core.base cimport (
    Curvature, Sparse, add_gram, axpy, clear, copy, lapack_reflect, symmetric_product,
)

# Y is formed if it has at most this many columns for each reflector.
cdef int COLUMNS_PER_REFLECTOR = 8


cdef struct Congruence:
    # What YᵀBY is made from. Y is the last columns of Q, and Q acts on the places from ``fixed`` on.
    const Reflectors* q
    const int* unknowns
    const int* places
    int fixed
    bint has_basis  # whether the next three belong to this Q
    double* basis  # Y, by rows
    Sparse hessian  # the last H: its pattern, and a copy of its values
    double* reduced_hessian  # YᵀHY for that H
    double* work


cdef bint reduce_curvature(Congruence* source, const Curvature* curvature, double* reduced) noexcept nogil:
    """Write the upper triangle of YᵀBY to ``reduced``, which has room for a square of the order of Q."""
    cdef int width = source.q.size - source.q.count
    if width > COLUMNS_PER_REFLECTOR * source.q.count:
        load_curvature(source, curvature, reduced)
        return source.q.count == 0 or reflect_both_sides(source.q, reduced, source.work)
    if not (source.has_basis or form_basis(source, width)):
        return False
    if not is_kept(&source.hessian, &curvature.hessian):
        reduce_hessian(source, &curvature.hessian, width)
    copy(width * width, source.reduced_hessian, reduced)
    add_penalised_rows(source, curvature, width, reduced)
    return True


cdef bint form_basis(Congruence* source, int width) noexcept nogil:
    """Yᵀ = [0 I] Qᵀ"""
    cdef const Reflectors* q = source.q
    cdef int j
    clear(width * q.size, source.basis)
    for j in range(width):
        source.basis[(q.count + j) * width + j] = 1
    source.hessian.starts = NULL
    source.has_basis = lapack_reflect(
        b"R", b"T", width, q.size, q.count, q.vectors, q.stride, q.weights, source.basis, width, source.work
    )
    return source.has_basis


cdef bint is_kept(const Sparse* kept, const Sparse* lower) noexcept nogil:
    return (
        kept.starts == lower.starts
        and kept.indices == lower.indices
        and memcmp(kept.values, lower.values, lower.starts[lower.rows] * sizeof(double)) == 0
    )


cdef inline void add_basis_row(
    const Congruence* source, int unknown, double weight, int width, double* target
) noexcept nogil:
    cdef int place = source.places[unknown] - source.fixed
    if place >= 0 and weight != 0:
        axpy(width, weight, source.basis + place * width, target)


cdef void reduce_hessian(Congruence* source, const Sparse* lower, int width) noexcept nogil:
    """YᵀHY = Yᵀ(LY) + (LY)ᵀY, where L is the lower triangle of H with half its diagonal."""
    cdef int j, k, row
    cdef double weight
    clear(width * source.q.size, source.work)
    for j in range(source.q.size):
        row = source.unknowns[source.fixed + j]
        for k in range(lower.starts[row], lower.starts[row + 1]):
            weight = lower.values[k] / 2 if lower.indices[k] == row else lower.values[k]
            add_basis_row(source, lower.indices[k], weight, width, source.work + j * width)
    symmetric_product(width, source.q.size, source.basis, source.work, source.reduced_hessian)
    source.hessian.starts, source.hessian.indices = lower.starts, lower.indices
    copy(lower.starts[lower.rows], lower.values, source.hessian.values)


cdef void add_penalised_rows(
    const Congruence* source, const Curvature* curvature, int width, double* reduced
) noexcept nogil:
    """reduced += r (PJY)ᵀ(PJY), for as many rows at a time as ``work`` holds."""
    cdef const Sparse* jacobian = &curvature.penalised.matrix
    cdef int i, k, row, held = 0
    cdef double* image
    for i in range(curvature.penalised.count):
        row, image = curvature.penalised.chosen[i], source.work + held * width
        clear(width, image)
        for k in range(jacobian.starts[row], jacobian.starts[row + 1]):
            add_basis_row(source, jacobian.indices[k], jacobian.values[k], width, image)
        held += 1
        if held == source.q.size or i + 1 == curvature.penalised.count:
            add_gram(width, held, curvature.penalty, source.work, reduced)
            held = 0


cdef void load_curvature(const Congruence* source, const Curvature* curvature, double* matrix) noexcept nogil:
    """Write the upper triangle of B, cut down to the free unknowns."""
    cdef const Sparse* lower = &curvature.hessian
    cdef const Sparse* jacobian = &curvature.penalised.matrix
    cdef int i, j, k, row, free = source.q.size
    clear(free * free, matrix)
    for j in range(free):
        row = source.unknowns[source.fixed + j]
        for k in range(lower.starts[row], lower.starts[row + 1]):
            if source.places[lower.indices[k]] >= source.fixed:
                matrix[j * free + source.places[lower.indices[k]] - source.fixed] = lower.values[k]
    for i in range(curvature.penalised.count):
        row = curvature.penalised.chosen[i]
        clear(free, source.work)
        for k in range(jacobian.starts[row], jacobian.starts[row + 1]):
            j = source.places[jacobian.indices[k]] - source.fixed
            if j >= 0:
                source.work[j] = jacobian.values[k]
                axpy(j + 1, curvature.penalty * jacobian.values[k], source.work, matrix + j * free)


cdef bint reflect_both_sides(const Reflectors* q, double* matrix, double* work) noexcept nogil:
    """Replace the upper triangle of B by the last rows and columns of QᵀBQ."""
    cdef int i, j, free = q.size, count = q.count, width = q.size - q.count
    for j in range(free):
        for i in range(j):
            matrix[i * free + j] = matrix[j * free + i]
    if not (
        lapack_reflect(b"R", b"N", free, free, count, q.vectors, q.stride, q.weights, matrix, free, work)
        and lapack_reflect(
            b"L", b"T", free, width, count, q.vectors, q.stride, q.weights, matrix + count * free, free, work
        )
    ):
        return False
    for j in range(width):
        memmove(matrix + j * width, matrix + (count + j) * free + count, width * sizeof(double))
    return True
