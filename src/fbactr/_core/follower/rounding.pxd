cimport cython

from fbactr._core.base cimport Arena
from fbactr._core.tape cimport Evaluator


@cython.final
cdef class RoundedTerms:
    cdef Arena arena
    cdef Evaluator evaluator
    cdef double* sizes  # by slot

    cdef void update(self) noexcept nogil
    cdef double of(self, int output) noexcept nogil
