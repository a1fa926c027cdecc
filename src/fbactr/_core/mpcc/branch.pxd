cimport cython

from fbactr._core.base cimport Arena
from fbactr._core.nlp cimport NlpSolver, StopCriteria
# Uses rows: Complementarities

cdef enum:
    MAX_BIACTIVE = 64  # pairs, one to a bit
    MAX_VERIFIED = 64


cdef struct PartialBranch:
    # The active operands of some of the test's pairs, as bit sets: the pairs chosen, and those that take b.
    unsigned long long chosen, second


cdef struct BStationarityTest:
    int[MAX_BIACTIVE] pairs
    PartialBranch[MAX_VERIFIED] verified
    int count, verified_count


@cython.final
cdef class Branch:
    cdef Arena arena
    cdef NlpSolver solver
    cdef Complementarities pairs
    cdef int* roles
    cdef double* initial  # saved states: before the solve, and at its best branch
    cdef double* best
    cdef double objective, stationarity  # at that best
    cdef BStationarityTest test
    cdef bint test_incomplete  # a branch that the test asked for could not be solved

    cdef void choose(self, int flipped) noexcept nogil
    cdef int solve(self, int flipped, StopCriteria stop, bint pivoting) except -1 nogil
    cdef int descend(self, StopCriteria stop, bint pivoting) except -1 nogil
