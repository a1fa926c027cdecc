cimport cython

from fbactr._core.nlp cimport SmoothSolver


@cython.final
cdef class LocalReply(ReplySolver):
    cdef SmoothSolver solver

    cdef int descend(self, bint warm, int face) except -1 nogil
    cdef int consider(self, int ending, Reply* reply) except -1 nogil
