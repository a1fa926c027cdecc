cimport cython

from fbactr._core.base cimport Arena
from fbactr._core.graph cimport Graph
from fbactr._core.nlp cimport ScaledNlp
from fbactr._core.mpcc cimport ComplementarityRows, Mpcc, Complementarities


@cython.final
cdef class KktSystem:
    cdef Graph graph
    cdef object rows, roles, unknowns, sparse
    cdef ComplementarityRows pair_rows
    cdef Mpcc program
    cdef int first_condition
    cdef Complementarities follower_pairs  # of ``program``

    cdef Mpcc smoothed(self, rows)


@cython.final
cdef class KktCheck:
    cdef Arena arena
    cdef KktSystem system
    cdef ScaledNlp program
    cdef double tolerance, rounding
    cdef double* unknowns
    cdef double* rows

    cdef double error(self) except? -1 nogil
