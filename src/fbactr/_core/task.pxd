cimport cython
cimport numpy as cnp

from fbactr._core.certificate cimport Verdict


cpdef enum Kind:
    GIVEN  # the user's start, completed
    SAMPLED  # a seeded point
    REPLIED  # a seeded point of the leader's, and the followers' replies to it
    RELAXED  # what the leader would choose if the followers obeyed
    NEIGHBOUR  # a solution with one complementarity pair flipped
    POLISH  # a certified point at which no local solve has converged
    CHECK  # no solve: only the certificate


@cython.final
cdef class Task:
    cdef readonly Kind kind
    cdef readonly unsigned long long seed
    cdef readonly int index, flipped
    cdef readonly double smoothing, record
    cdef readonly cnp.ndarray point, known
    cdef const double* start  # their data, or NULL
    cdef const double* known_points
    cdef int known_count


@cython.final
cdef class Outcome:
    cdef readonly Verdict verdict
    cdef readonly int ending
    cdef readonly double stationarity, work
    cdef readonly long long iterations, evaluations
    cdef readonly cnp.ndarray inputs, follower_objectives, history


cdef bint outranks(
    const Verdict* a, int a_ending, const Verdict* b, int b_ending, double scale
) noexcept nogil
