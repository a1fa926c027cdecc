"""Collects what a parser finds, and hands it to Python as arrays."""

cimport cython

from fbactr._core.base cimport DoubleList, IntList, new_doubles, new_ints


@cython.final
cdef class Records:
    """A growing table, whose records each have two indices, a value, and their line if it is needed."""

    cdef IntList firsts, seconds, lines
    cdef DoubleList values

    def __cinit__(self):
        self.firsts, self.seconds, self.values, self.lines = IntList(), IntList(), DoubleList(), IntList()

    cdef int push(self, int first, int second, double value, int line=0) except -1:
        self.firsts.push(first)
        self.seconds.push(second)
        self.values.push(value)
        return self.lines.push(line)

    def arrays(self):
        """The first indices, the second indices, the values and the lines."""
        cdef int count = self.lines.size
        return (
            new_ints(self.firsts.data, count),
            new_ints(self.seconds.data, count),
            new_doubles(self.values.data, count),
            new_ints(self.lines.data, count),
        )
