cimport cython

from fbactr._core.cuts cimport Cuts
from fbactr._core.workspace cimport Workspace


@cython.final
cdef class Descent:
    cdef Workspace workspace
    cdef Cuts cuts
    cdef int spent  # iterations
    cdef double stationarity  # at the end of the last solve

    cdef void reset(self) noexcept nogil
    cdef int solve(self, double smoothing, int flipped) except -1 nogil
    cdef int relax(self) except -1 nogil
