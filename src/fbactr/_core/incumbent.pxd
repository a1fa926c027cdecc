cimport cython

from fbactr._core.certificate cimport Verdict
from fbactr._core.memory cimport Arena
from fbactr._core.workspace cimport Workspace


@cython.final
cdef class Incumbent:
    cdef Arena arena
    cdef Workspace workspace
    cdef unsigned long long seed
    cdef double record  # the best certified objective before this task
    cdef bint hasty  # check briefly, since the point will be certified again
    cdef Verdict latest  # on the last candidate
    # The best candidate.
    cdef bint found
    cdef double* point
    cdef double* follower_objectives
    cdef Verdict verdict
    cdef int ending
    cdef double stationarity

    cdef int examine(self) except -1 nogil
    cdef int certify(self, int ending, double stationarity) except -1 nogil
    cdef int offer(self, int ending, double stationarity) except -1 nogil
    cdef int offer_replies(self) except -1 nogil
    cdef void recall(self) noexcept nogil


cdef inline bint is_certified(Incumbent incumbent) noexcept nogil:
    return incumbent.found and incumbent.verdict.holds
