cimport cython

from fbactr._core.memory cimport Arena
from fbactr._core.workspace cimport Workspace


@cython.final
cdef class Cuts:
    cdef Arena arena
    cdef Workspace workspace
    cdef int first_slot, slots, count
    cdef int* added

    cdef void reset(self) noexcept nogil
    cdef int add(self) except -1 nogil
    cdef void enforce(self) noexcept nogil
