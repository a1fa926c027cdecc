cimport cython

from fbactr._core.convexity cimport Prover
from fbactr._core.local cimport LocalSolver
from fbactr._core.memory cimport Arena
from fbactr._core.program cimport ScaledProgram


cdef enum Effort:
    BRIEF  # for a point that has already failed
    USUAL
    THOROUGH  # for a point that may be the answer


cdef struct Reply:
    double value  # the lowest objective found, unscaled; infinite if no reply is feasible
    bint proved, unbounded, halted


@cython.final
cdef class Follower:
    cdef Arena arena
    cdef LocalSolver solver
    cdef ScaledProgram program
    cdef Prover prover
    cdef int first, count, row_count
    cdef int* multiplier_places
    cdef int samples, descents
    cdef double* given
    cdef double* best
    cdef bint settled  # a descent converged there
    cdef double* sample
    cdef double* rows
    cdef double* kept
    cdef double* scores

    cdef int descend(self, bint warm, int face) except -1 nogil
    cdef int find_reply(
        self, double good_enough, Effort effort, unsigned long long seed, Reply* reply
    ) except -1 nogil
    cdef void write_reply(self, double* inputs) noexcept nogil
