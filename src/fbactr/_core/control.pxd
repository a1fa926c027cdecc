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


cdef struct Log:
    double* records
    int count, capacity
    int input_count  # how many of the inputs an observer sees


cdef int append(Log* log, const double* record, Control control, const double* inputs) except -1 nogil
cdef int poll(void* control) noexcept nogil


cpdef enum:
    # An iteration's record: objective, infeasibility, stationarity, radius, smoothing, penalty.
    RECORD_SIZE = 6
