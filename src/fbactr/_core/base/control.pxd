cimport cython


cpdef enum Halt:
    RUNNING
    OUT_OF_TIME
    REQUESTED


@cython.final
cdef class Control:
    cdef readonly double deadline
    cdef double next_signal_check
    cdef public Halt halt
    cdef public object observer
    cdef Control parent

    cdef int halted(self) except -1 nogil


@cython.final
cdef class Budget:
    cdef public Control control
    cdef public double work, limit, longest_oracle_call
    cdef readonly double end
    cdef double patience

    cdef int over(self) except -1 nogil
    cdef void progress(self) noexcept nogil


cdef int poll(void* control) noexcept nogil
