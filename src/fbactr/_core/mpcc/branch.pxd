cimport cython

from fbactr._core.base cimport Arena
from fbactr._core.nlp cimport Goal, NlpSolver


@cython.final
cdef class Branch:
    cdef Arena arena
    cdef NlpSolver solver
    cdef Complementarities pairs
    cdef int* roles
    cdef double* entry  # saved states: before the solve, and at its best branch
    cdef double* best
    cdef double objective, stationarity  # at that best
    cdef Doubts doubts
    cdef bint untested  # a branch that they asked for could not be solved
    cdef bint hindered  # the objective would fall if the pairs were mere inequalities

    cdef bint is_clear(self) noexcept nogil
    cdef void choose(self, int flipped) noexcept nogil
    cdef int solve(self, int flipped, Goal goal, bint hopping) except -1 nogil
    cdef int descend(self, Goal goal, bint hopping) except -1 nogil
