cimport cython

from fbactr._core.follower cimport Effort
from fbactr._core.memory cimport Arena
from fbactr._core.program cimport ScaledProgram


cdef struct Verdict:
    bint holds
    double objective  # the leader's, to be minimised
    double violation  # the largest, in the user's units
    double excess  # the largest ratio of a violation to its tolerance; at most 1 if feasible
    int worst_row  # of the audit program, or INVALID_DUALS
    double worst_amount
    double gap, gap_excess
    int worst_follower
    bint proved, unbounded, halted
    bint replied  # ``replies`` holds a feasible reply of every follower


cpdef enum:
    INVALID_DUALS = -1


@cython.final
cdef class Certifier:
    cdef Arena arena
    cdef ScaledProgram audit, conditions
    cdef tuple followers
    cdef void** follower_pointers
    cdef int follower_count, input_count
    cdef int first_condition, last_condition, follower_pairs
    cdef bint priced
    cdef double tolerance
    cdef double* rows
    cdef double* jacobian
    cdef double* unknowns
    cdef double* condition_rows
    cdef double* given
    cdef double* replies
    cdef int* improved

    cdef int measure(self, Verdict* verdict) except -1 nogil
    cdef int examine(self, unsigned long long seed, Effort effort, Verdict* verdict) except -1 nogil
    cdef double conditions_error(self) except? -1 nogil
    cdef double gap_tolerance(self, int follower, double value) noexcept nogil
