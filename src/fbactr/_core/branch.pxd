cimport cython

from fbactr._core.memory cimport Arena
from fbactr._core.region cimport Goal, Region


@cython.final
cdef class Branch:
    cdef Arena arena
    cdef Region region
    cdef int first_pair, last_pair
    cdef int* roles
    cdef double* spare
    cdef double* entry
    cdef double* best
    cdef double stationarity

    cdef bint is_clear(self) noexcept nogil
    cdef void choose(self, const int* roles, int flipped) noexcept nogil
    cdef int solve(self, const int* roles, int flipped, Goal goal, bint hopping) except -1 nogil
