from fbactr._core.nullspace cimport Shape


cdef struct Reduced:
    # The model uᵀt + ½ tᵀMt in the coordinates of a null-space basis.
    int size
    double* hessian  # M, in the upper triangle of a size × size array
    double* gradient  # u
    double hessian_scale, gradient_scale  # the magnitudes that M and u were computed from
    double* step
    double* bend
    double* work


cdef Shape reduced_newton(Reduced* model, double radius) noexcept nogil


cdef inline size_t reduced_work_size(size_t size) noexcept nogil:
    return 2 * size * size + 13 * size + 4
