cimport cython

from fbactr._core.base cimport Control
from fbactr._core.settings cimport Settings
# Uses iterate: Iterates; step: Step


cdef struct Record:
    # One iteration. Python reads it as RECORD_SIZE numbers, in this order.
    double objective, infeasibility, stationarity, radius, smoothing, penalty


cpdef enum:
    RECORD_SIZE = 6


@cython.final
cdef class History:
    cdef Record* records
    cdef int count, capacity
    cdef int shown_inputs, smoothing_index

    cdef int make_room(self, int iterations) except -1
    cdef int append(self, Record record, Control control, const double* inputs) except -1 nogil


cpdef enum Termination:
    CONVERGED
    STALLED  # the step became negligible short of the tolerances
    INFEASIBLE  # the constraints cannot be met near here
    DIVERGED
    UNDEFINED  # the start evaluates to NaN or infinity
    ITERATION_LIMIT
    HALTED
    CUT_OFF  # it cannot end below the ``cutoff``


cdef struct StopCriteria:
    double optimality, feasibility
    bint final  # a saddle, or a small residual with a long way to go, will not do
    bint fail_fast  # give up early if ‖c‖ does not fall
    int iterations  # for this run
    double forcing_term  # errors within this share of an inequality's violation will do as well


cdef struct Progress:
    double min_error, last_error
    int rejections, weak_steps, stagnant_steps, slow_steps  # since the last success, or in a row
    int refinements  # steps from points that were already stationary


@cython.final
cdef class TrustRegion:
    cdef Iterates iterates
    cdef Step step
    cdef Control control
    cdef History history  # or None
    cdef Settings settings
    cdef int iterations_left
    cdef double radius, largest_radius  # δ and δ_max
    cdef double sigma  # the merit function's penalty parameter
    cdef double stationarity, infeasibility
    cdef double extent  # the largest unknown, or 1
    cdef double divergence_limit  # the extent beyond which a run has diverged
    cdef double cutoff  # an objective that the run must beat to be of use
    cdef double funnel, violation_limit
    cdef double length  # of the step on trial
    cdef Progress progress


cdef class Treatment:
    cdef int begin(self, TrustRegion region) except -1 nogil
    cdef bint is_stationary(self, TrustRegion region, const StopCriteria* stop) noexcept nogil
    cdef int propose(self, TrustRegion region, const StopCriteria* stop) except -1 nogil
    cdef double try_step(self, TrustRegion region) except? -2 nogil
    cdef int accept(self, TrustRegion region, double ratio, const StopCriteria* stop) except -1 nogil
    cdef double smoothing(self, TrustRegion region) noexcept nogil
