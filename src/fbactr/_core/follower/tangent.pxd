cimport cython

from fbactr._core.base cimport Arena, Sparse
from fbactr._core.nlp cimport ScaledNlp
from fbactr._core.settings cimport DualitySettings


@cython.final
cdef class Tangent:
    cdef Arena arena
    cdef ScaledNlp program
    cdef const DualitySettings* rules
    cdef double least_cost  # what the cheapest variable typically adds to the objective, or 1 if that is less
    cdef Sparse jacobian
    # By row.
    cdef char* in_box  # it is linear in one variable, so it needs no multiplier
    cdef double* values
    cdef double* limits  # to which each row is loosened
    cdef double* multipliers
    # By unknown.
    cdef double* point
    cdef double* below  # the room in the box
    cdef double* above
    cdef double* slopes  # of the Lagrangian
    cdef double* masses  # the size of what was added up for each slope
    cdef double* doubts  # how far a slope may be wrong, beyond its rounding
    cdef double* stiffness  # how far a slope would change if the point doubled

    cdef int evaluate(self) except -1 nogil
    cdef double terms(self, int row) noexcept nogil
    cdef double excess(self, int row) noexcept nogil
    cdef double reach(self, int i) noexcept nogil
    cdef void find_box(self) noexcept nogil
    cdef double sum_rows(self, const double* multipliers) noexcept nogil
    cdef void eliminate_sums(self, double* multipliers) noexcept nogil
    cdef double greatest_fall(self) noexcept nogil
    cdef double bound(self) noexcept nogil
