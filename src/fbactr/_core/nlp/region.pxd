cimport cython

from fbactr._core.base cimport Control
from fbactr._core.settings cimport Settings


cpdef enum Termination:
    CONVERGED
    STALLED  # the step became negligible short of the tolerances
    INFEASIBLE  # the constraints cannot be met near here
    DIVERGED
    UNDEFINED  # the start evaluates to NaN or infinity
    ITERATION_LIMIT  # out of iterations
    HALTED


cdef struct Goal:
    double optimality, feasibility
    bint final  # a saddle, or a small residual with a long way to go, will not do
    bint tentative  # give up early if ‖c‖ does not fall
    int iterations  # for this run
    double looseness  # errors within this share of an inequality's violation will do as well


cdef struct Progress:
    double least_error, last_error
    int rejections, blocked_steps, idle_steps, setbacks  # since the last success, or in a row
    int refinements  # steps from points that were already stationary


@cython.final
cdef class TrustRegion:
    cdef Iterates iterates
    cdef Step step
    cdef Control control
    cdef History history  # or None
    cdef Settings settings
    cdef int allowance
    cdef double radius, largest_radius  # δ and δ_max
    cdef double weight  # σ
    cdef double stationarity, infeasibility
    cdef double extent  # the largest unknown, or 1
    cdef double far  # the extent beyond which a run has diverged
    cdef double funnel, violation_limit
    cdef double length  # of the step on trial
    cdef Progress progress


cdef class Treatment:
    cdef int begin(self, TrustRegion region) except -1 nogil
    cdef bint is_stationary(self, TrustRegion region, const Goal* goal) noexcept nogil
    cdef int propose(self, TrustRegion region, const Goal* goal) except -1 nogil
    cdef double try_step(self, TrustRegion region) except? -2 nogil
    cdef int accept(self, TrustRegion region, double ratio, const Goal* goal) except -1 nogil
    cdef double smoothing(self, TrustRegion region) noexcept nogil
