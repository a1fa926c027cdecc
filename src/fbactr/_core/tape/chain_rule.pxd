cimport cython

from fbactr._core.base cimport Arena


cdef struct Slope:
    # A partial derivative, as weight * work[factor].
    double weight
    int factor


@cython.final
cdef class Gradients:
    cdef InstructionList instructions
    cdef Arena arena
    cdef Assembly stored, jacobian
    cdef int* row  # by slot: its row of ``stored``, or a negative number
    cdef int fixed_size, varying_end  # only the entries of ``stored`` between these change
    cdef long long next_forecast

    cdef int store(self) except -1
    cdef int add_stored(self, Assembly target, int slot, double weight, int factor) except -1
    cdef int add_gradient(self, Assembly target, int slot, double weight) except -1
    cdef int expand(self, Assembly target, int slot, double weight) except -1
    cdef int finish_row(self, Assembly target) except -1
    cdef void close(self) noexcept
    cdef int forecast(self) except -1
