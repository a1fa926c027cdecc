cimport cython

from fbactr._core.convexity cimport Prover
from fbactr._core.local cimport LocalSolver
from fbactr._core.memory cimport Arena
from fbactr._core.program cimport ScaledProgram


cdef struct Reply:
    double value  # the lowest objective found, unscaled; infinite if no reply is feasible
    bint proved, unbounded, halted
    int agreeing  # descents that converged to ``value``
    bint varied  # some converged elsewhere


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
    cdef double* sample
    cdef double* rows
    cdef double* kept
    cdef double* scores

    cdef int descend(self, bint warm) except -1 nogil
    cdef int find_reply(self, double good_enough, bint brief, unsigned long long seed, Reply* reply) except -1 nogil
    cdef void write_reply(self, double* inputs) noexcept nogil
