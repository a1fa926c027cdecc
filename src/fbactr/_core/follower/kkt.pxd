cimport cython

from fbactr._core.base cimport Arena
from fbactr._core.graph cimport Graph
from fbactr._core.mpcc cimport Complementarities, ComplementarityRows, Mpcc
from fbactr._core.nlp cimport ScaledNlp, StaticScaling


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


cdef int complete_multipliers(
    KktCheck check, StaticScaling scaling, const double* given, solve_lp, double deadline
) except -1 with gil
