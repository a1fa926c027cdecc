cimport cython

from fbactr._core.base cimport Arena
from fbactr._core.tape cimport Evaluator


@cython.final
cdef class Definitions:
    cdef Arena arena
    cdef Evaluator evaluator
    cdef object place_array
    cdef const int* indices
    cdef int count
    cdef double* values

    cdef int apply(self, double* inputs) except -1 nogil
    cdef int complete(self, double* inputs, const double* given) except -1 nogil
