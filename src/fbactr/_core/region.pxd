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
    bint final  # a saddle, or a small residual with a long way to go, will not do
    bint tentative  # give up early if ‖c‖ does not fall
    int iterations  # for this run


cdef struct Progress:
    double least_error, last_error
    int rejections, blocked_steps, idle_steps, setbacks  # since the last success, or in a row
    int refinements  # steps from points that were already stationary


@cython.final
cdef class Region:
    cdef Iterates iterates
    cdef Step step
    cdef Control control
    cdef Log* log
    cdef bint published
    cdef int allowance
    cdef double radius, largest_radius  # δ and δ_max
    cdef double weight  # σ
    cdef double stationarity, infeasibility
    cdef double extent  # the largest unknown, or 1
    cdef double funnel, violation_limit
    cdef Progress progress


cdef inline double rounding(Region region) noexcept nogil:
    """The error to expect in a row."""
    return 2e-15 * region.extent


cdef inline double merit_rounding(Region region) noexcept nogil:
    cdef double terms = abs(region.iterates.point.rows[0]) + region.iterates.point.penalty_term
    return 2e-14 * (region.iterates.size + terms)
