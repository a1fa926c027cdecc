cimport cython

from fbactr._core.base cimport Arena
from fbactr._core.tape cimport Evaluator


@cython.final
cdef class ScaledNlp:
    cdef Arena arena
    cdef Nlp program
    cdef Evaluator evaluator
    cdef int size, row_count
    cdef object input_array
    cdef double* inputs  # its data
    cdef double* centre
    cdef double* scale
    cdef double* lower
    cdef double* upper
    cdef int* guarded  # the unknowns that must stay within their bounds
    cdef double* limits  # those bounds, unscaled
    cdef int guarded_count
    cdef double* weights
    cdef double* typical_gradient  # typical, by unknown
    cdef double* unscaled
    cdef double* row_buffer
    cdef double* jacobian_factors
    cdef double* hessian_factors

    cdef int load(self) except -1 nogil
    cdef int read(self, double* point) except -1 nogil
    cdef void write(self, const double* point) noexcept nogil
    cdef void keep_in_bounds(self, double* point, double margin) noexcept nogil
    cdef int complete(self, double* point) except -1 nogil
    cdef int evaluate(self, const double* point, double* rows) except -1 nogil
    cdef int differentiate(self, double* jacobian) except -1 nogil
    cdef int evaluate_hessian(self, const double* multipliers, double* hessian) except -1 nogil
    cdef void apply_scales(self) noexcept nogil
