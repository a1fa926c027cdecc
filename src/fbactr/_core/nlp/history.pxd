cimport cython

from fbactr._core.base cimport Control


cdef struct Record:
    # One iteration. Python reads it as RECORD_SIZE numbers, in this order.
    double objective, infeasibility, stationarity, radius, smoothing, penalty


cpdef enum:
    RECORD_SIZE = 6


@cython.final
cdef class History:
    cdef Record* records
    cdef int count, capacity
    cdef int shown_inputs, smoothing_index

    cdef int make_room(self, int iterations) except -1
    cdef int append(self, Record record, Control control, const double* inputs) except -1 nogil
