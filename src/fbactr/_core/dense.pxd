cimport cython

from fbactr._core.congruence cimport Congruence
from fbactr._core.matrix cimport Curvature, Rows, Sparse
from fbactr._core.memory cimport Arena
from fbactr._core.nullspace cimport NullSpace
from fbactr._core.qr cimport Reflectors, Trapezoid
from fbactr._core.reduced cimport Reduced


@cython.final
cdef class DenseNullSpace(NullSpace):
    cdef Arena arena
    cdef int most_rows, row_count
    cdef int fixed  # how many unknowns a row of one entry fixes
    cdef int diagonal  # how many leading columns of R have only their diagonal entry
    cdef int* unknowns  # by place; the fixed ones come first
    cdef int* places  # by unknown
    cdef int* rows  # by column of R
    cdef int* general  # the rows that go through the QR factorization
    cdef int* pivots
    cdef double* lengths  # by row: its largest magnitude
    cdef Reflectors q  # acts on the places that are not fixed
    cdef Trapezoid r
    cdef Reduced reduced
    cdef Congruence congruence  # reduces B when Y is too wide for ``basis``
    cdef bint has_basis
    cdef double* basis  # the columns of Y, by unknown
    cdef double* placed  # a vector by place, or by column of R
    cdef double* work

    cdef int sort_rows(self, const Rows* equations) noexcept nogil
    cdef bint factor_general_rows(self, const Rows* equations, int count) noexcept nogil
    cdef void load_general_rows(self, const Rows* equations, int count) noexcept nogil
    cdef void complete_trapezoid(self, const Rows* equations, int count) noexcept nogil
    cdef void form_basis(self) noexcept nogil
    cdef void to_rotated(self, const double* vector) noexcept nogil
    cdef void from_rotated(self, double* vector) noexcept nogil
    cdef void find_multipliers(self, const double* vector, double* multipliers) noexcept nogil
    cdef void restrict(self, const double* vector, double* coordinates) noexcept nogil
    cdef void expand(self, const double* coordinates, double* vector) noexcept nogil
    cdef double free_magnitude(self, const Sparse* matrix, int row) noexcept nogil
    cdef void measure(self, const Curvature* curvature, const double* gradient) noexcept nogil
    cdef void reduce_by_products(self, const Curvature* curvature) noexcept nogil
