cimport cython

from fbactr._core.base cimport Arena
from fbactr._core.graph cimport Graph
from fbactr._core.nlp cimport ScaledProgram
from fbactr._core.pairs cimport PairRows, PairedProgram, Pairs


@cython.final
cdef class KktSystem:
    cdef Graph graph
    cdef object rows, roles, unknowns, sparse
    cdef PairRows pair_rows
    cdef PairedProgram program
    cdef int first_condition
    cdef Pairs follower_pairs  # of ``program``

    cdef PairedProgram smoothed(self, rows)


@cython.final
cdef class KktCheck:
    cdef Arena arena
    cdef KktSystem system
    cdef ScaledProgram program
    cdef double tolerance, rounding
    cdef double* unknowns
    cdef double* rows

    cdef double error(self) except? -1 nogil
