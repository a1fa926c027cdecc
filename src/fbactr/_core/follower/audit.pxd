cimport cython

from fbactr._core.base cimport Arena, Sparse
from fbactr._core.nlp cimport ScaledNlp
from fbactr._core.mpcc cimport Complementarities
from fbactr._core.settings cimport Settings


@cython.final
cdef class Audit:
    cdef Arena arena
    cdef ScaledNlp program
    cdef Complementarities pairs
    cdef Settings settings
    cdef double tolerance
    cdef double* rows  # unscaled, at the last point evaluated
    cdef Sparse jacobian
    cdef double* moved  # a point nearby
    cdef double* nearby_terms  # by row

    cdef int evaluate(self) except -1 nogil
    cdef int is_defined(self) except -1 nogil
    cdef int measure(self, Verdict* verdict) except -1 nogil
    cdef double terms(self, int row) noexcept nogil
