from fbactr._core.blas cimport axpy, dot


cdef struct Reflectors:
    # Q = H₀ H₁ ..., as LAPACK keeps it: Hᵢ = I − weights[i] v vᵀ, where v is 1 followed by the part of
    # column i of ``vectors`` that lies below the diagonal.
    int size, count, stride
    double* vectors
    double* weights


cdef struct Trapezoid:
    # R, with ``rank`` rows and at least as many columns. Once folded, R = [T 0] Z for a triangle T and
    # rotations Z, whose sines replace the columns beyond T.
    int rank, columns, stride
    double* entries
    double* cosines


cdef bint independent_qr(Reflectors* q, int columns, int* pivots, double* work) noexcept nogil
cdef bint pivoted_qr(Reflectors* q, int columns, int* pivots, double* work) noexcept nogil
cdef void fold(Trapezoid* r) noexcept nogil
cdef void rotate(const Trapezoid* r, double* x) noexcept nogil
cdef void rotate_back(const Trapezoid* r, double* x) noexcept nogil


cdef inline void reflect(const Reflectors* q, Py_ssize_t i, double* x) noexcept nogil:
    """x ← Hᵢ x"""
    if q.weights[i] == 0:
        return
    cdef const double* tail = q.vectors + i * q.stride + i + 1
    cdef int length = q.size - i - 1
    cdef double amount = q.weights[i] * (x[i] + dot(length, tail, x + i + 1))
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
