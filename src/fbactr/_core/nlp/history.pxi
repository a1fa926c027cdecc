"""The log of a start's iterations, which an observer may watch."""

cimport cython
from libc.stdlib cimport free

from fbactr._core.base cimport Control, Halt, new_doubles, reserve

cdef int LONGEST_HISTORY = 100_000


@cython.final
cdef class History:
    """An observer sees the first ``shown_inputs`` inputs. The one at ``smoothing_index`` is ε."""

    def __init__(self, int shown_inputs, int smoothing_index):
        self.shown_inputs, self.smoothing_index = shown_inputs, smoothing_index

    def __dealloc__(self):
        free(self.records)

    cdef int make_room(self, int iterations) except -1:
        cdef int wanted = min(iterations, LONGEST_HISTORY)
        return reserve(<void**> &self.records, &self.capacity, wanted, sizeof(Record))

    cdef int append(self, Record record, Control control, const double* inputs) except -1 nogil:
        """Log an iteration, and show it to the observer. A full log overwrites its last record."""
        self.count = min(self.count + 1, self.capacity)
        self.records[self.count - 1] = record
        return 0 if control.observer is None else observe(control, &record, inputs, self.shown_inputs)


cdef int observe(Control control, const Record* record, const double* inputs, int count) except -1 with gil:
    if control.observer(new_doubles(<const double*> record, RECORD_SIZE), new_doubles(inputs, count)):
        control.halt = Halt.REQUESTED
    return 0
