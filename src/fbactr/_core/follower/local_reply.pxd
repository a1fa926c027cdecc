cimport cython

from fbactr._core.nlp cimport NlpSolver
from fbactr._core.mpcc cimport MpccSolver


@cython.final
cdef class LocalReply(ReplySolver):
    cdef MpccSolver local
    cdef NlpSolver solver  # its own

    cdef int descend(self, bint warm, int face) except -1 nogil
    cdef int consider(self, int termination, Reply* reply) except -1 nogil
    cdef int consider_inputs(self, Reply* reply) except -1 nogil
