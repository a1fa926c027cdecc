cimport cython


cpdef enum Halt:
    RUNNING
    OUT_OF_TIME
    ASKED


@cython.final
cdef class Control:
    cdef readonly double deadline
    cdef double next_signal_check
    cdef public Halt halt
    cdef public object observer
    cdef Control parent

    cdef int halted(self) except -1 nogil


cdef int poll(void* control) noexcept nogil
