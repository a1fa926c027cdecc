"""The values of the variables that lift kinks, computed from those that the user wrote."""

cimport cython
from libc.math cimport isfinite, isnan

from fbactr._core.base cimport Arena, as_ints, ints_of, size_of
from fbactr._core.tape cimport Evaluator, Tape


@cython.final
cdef class Definitions:
    """The ``tape`` has no variables, and an output for each of the ``indices``. Without kinks it is None."""

    def __init__(self, Tape tape, indices):
        if tape is not None:
            self.arena, self.evaluator, self.place_array = Arena(), Evaluator(tape), as_ints(indices)
            self.indices, self.count = ints_of(self.place_array), size_of(self.place_array)
            self.values = self.arena.doubles(tape.output_count)

    cdef int apply(self, double* inputs) except -1 nogil:
        return self.complete(inputs, NULL)

    cdef int complete(self, double* inputs, const double* given) except -1 nogil:
        """Set those that are NaN in ``given``."""
        cdef int i
        if self.count:
            self.evaluator.load(inputs)
            self.evaluator.evaluate(inputs, self.values)
        for i in range(self.count):
            if isfinite(self.values[i]) and (given == NULL or isnan(given[self.indices[i]])):
                inputs[self.indices[i]] = self.values[i]
        return 0
