cimport cython

from fbactr._core.nlp cimport SmoothSolver
from fbactr._core.pairs cimport PairSolver


@cython.final
cdef class LocalReply(ReplySolver):
    cdef PairSolver local
    cdef SmoothSolver solver  # its own

    cdef int descend(self, bint warm, int face) except -1 nogil
    cdef int consider(self, int ending, Reply* reply) except -1 nogil
    cdef int consider_inputs(self, Reply* reply) except -1 nogil
