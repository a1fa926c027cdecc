cimport cython

from fbactr._core.assembly cimport ONE, Assembly
from fbactr._core.graph cimport Op
from fbactr._core.listing cimport Listing, operands
from fbactr._core.memory cimport Arena


cdef struct Slope:
    # A partial derivative, as weight * work[factor].
    double weight
    int factor


@cython.final
cdef class Gradients:
    cdef Listing listing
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
    cdef int forecast(self) except -1


cdef inline Slope slope_of(Listing listing, int slot, int position) noexcept:
    """The slopes of products are values that the evaluator already has."""
    cdef int op = listing.code[slot].op
    if op == Op.LINEAR:
        return Slope(listing.weights.data[listing.code[slot].start + position], ONE)
    if op == Op.SQUARE:
        return Slope(2, operands(listing, slot)[0])
    if op == Op.MULTIPLY:
        return Slope(1, operands(listing, slot)[1 - position])
    return Slope(1, listing.code[slot].slopes + position)
