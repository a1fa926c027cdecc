cimport cython

from fbactr._core.base cimport Arena
from fbactr._core.linalg cimport Definiteness
from fbactr._core.settings cimport StepSettings
# Uses iterate: Iterates


cdef struct Prediction:
    double* residual  # c + A s
    double change  # q(s) − q(0)
    double decrease  # D = ‖c‖² − ‖c + A s‖²


@cython.final
cdef class Step:
    cdef Arena arena
    cdef Iterates iterates
    cdef int size
    cdef StepSettings settings
    cdef double* normal  # sₙ
    cdef double* full  # s
    cdef double length, normal_length
    cdef Definiteness definiteness
    cdef Prediction prediction
    cdef double* tangential  # Y t
    cdef double* base_gradient
    cdef double* gradient
    cdef double* product
    cdef double* shifted
    cdef double* rates
    cdef double* scratch

    cdef void take_normal(self, double radius) noexcept nogil
    cdef void add_tangential(self, double radius) noexcept nogil
    cdef void predict(self, const double* step, Prediction* prediction) noexcept nogil
    cdef double first_cauchy_length(self) noexcept nogil
    cdef void correct(self) noexcept nogil
    cdef bint keep_in_bounds(self, bint strictly) noexcept nogil
