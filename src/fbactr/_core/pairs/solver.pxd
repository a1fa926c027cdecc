cimport cython

from fbactr._core.nlp cimport SmoothSolver


@cython.final
cdef class PairSolver:
    cdef readonly SmoothSolver smooth
    cdef Branch branch
    cdef Pairs pairs

    cdef int solve(self, double smoothing, int flipped) except -1 nogil
    cdef double measure_stationarity(self) except? -1 nogil
