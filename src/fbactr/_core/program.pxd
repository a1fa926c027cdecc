cimport cython

from fbactr._core.evaluator cimport Evaluator
from fbactr._core.memory cimport Arena
from fbactr._core.sampling cimport near
from fbactr._core.sparse cimport SparseAnalysis
from fbactr._core.tape cimport Tape


cpdef enum Role:
    OFF
    EQUALITY
    INEQUALITY


cdef struct Frame:
    # By input place: the solver's unknown is (input − centre) / scale.
    int primal_count, size  # size counts the multipliers too
    double* centre
    double* scale
    double* lower  # the bounds that the owning level states
    double* upper
    double* box_lower  # the bounds that all the levels imply
    double* box_upper
    int* guarded  # the model may be undefined beyond this variable's bounds


cdef inline double start_near(
    const Frame* frame, int place, double origin, double reach, double fraction
) noexcept nogil:
    """The point at ``fraction`` of the part of the box within ``reach`` scales of ``origin``."""
    return near(origin, reach * frame.scale[place], frame.box_lower[place], frame.box_upper[place], fraction)


@cython.final
cdef class Program:
    cdef Arena arena
    cdef Tape tape
    cdef SparseAnalysis analysis
    cdef readonly int size, row_count, place_count, first_pair, pair_count
    cdef int smoothing_place
    cdef int* places
    cdef int* roles
    cdef readonly double work


@cython.final
cdef class ScaledProgram:
    cdef Arena arena
    cdef Program program
    cdef Evaluator evaluator
    cdef int size, row_count
    cdef double* inputs
    cdef double* centre
    cdef double* scale
    cdef double* lower
    cdef double* upper
    cdef int* guarded  # the unknowns that must stay within their bounds
    cdef double* limits  # those bounds, unscaled
    cdef int guarded_count
    cdef double* weights
    cdef double* objective_slopes  # typical, by unknown
    cdef double* unscaled
    cdef double* row_buffer
    cdef double* jacobian_factors
    cdef double* hessian_factors

    cdef int load(self) except -1 nogil
    cdef int set_smoothing(self, double smoothing) except -1 nogil
    cdef int read(self, double* point) except -1 nogil
    cdef void write(self, const double* point) noexcept nogil
    cdef void keep_in_bounds(self, double* point, double margin) noexcept nogil
    cdef int complete(self, double* point) except -1 nogil
    cdef int evaluate(self, const double* point, double* rows) except -1 nogil
    cdef int differentiate(self, double* jacobian) except -1 nogil
    cdef int curve(self, const double* multipliers, double* hessian) except -1 nogil
    cdef void apply_scales(self) noexcept nogil
