cimport cython

from fbactr._core.control cimport Control, Log
from fbactr._core.iterate cimport Iterates
from fbactr._core.step cimport Step


cpdef enum Ending:
    CONVERGED
    STALLED  # the step became negligible short of the tolerances
    BLOCKED  # the constraints cannot be met near here
    DIVERGED
    UNDEFINED  # the start evaluates to NaN or infinity
    EXHAUSTED  # out of iterations
    HALTED


cdef struct Goal:
    double optimality, feasibility
    bint second_order  # a saddle will not do
    bint tentative  # give up early if ‖c‖ does not fall
    int iterations  # for this run


@cython.final
cdef class TrustRegion:
    cdef Iterates iterates
    cdef Step step
    cdef Control control
    cdef bint published
    cdef Log* log
    cdef double radius, largest_radius, weight
    cdef double stationarity, infeasibility, extent
    cdef double violation_limit, funnel, least_error, last_error
    cdef int rejections, blocked_steps, idle_steps, refinements, setbacks
    cdef int allowance
    cdef long long iterations

    cdef int minimise(self, Goal goal) except -1 nogil
