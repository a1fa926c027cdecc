cimport cython

from fbactr._core.graph cimport Graph, Op
from fbactr._core.memory cimport Arena, DoubleList, IntList
from fbactr._core.subgraph cimport Subgraph


cdef struct Instruction:
    int op
    int start, count  # its stretch of the listing's arguments and weights
    int slopes  # where an evaluator keeps its partial derivatives
    double number  # as in a graph's node


@cython.final
cdef class Listing:
    # Slots hold values: the variables, then data from ``variable_count``, then from ``first_varying``
    # all that is computed from the variables.
    cdef Arena arena
    cdef int variable_count, first_varying, size
    cdef Instruction* code  # by slot; a variable's is blank
    cdef IntList arguments  # slots
    cdef DoubleList weights
    cdef int output_count
    cdef int* outputs  # slots
    cdef IntList definitions  # for each lifted variable, the slot of the sum that it stands for
    cdef list externals

    cdef int write(self, Graph graph, Subgraph part, const int* outputs) except -1
    cdef int lift(self, IntList sums) except -1


cdef inline bint varies(Listing listing, int slot) noexcept nogil:
    return slot < listing.variable_count or slot >= listing.first_varying


cdef inline const int* operands(Listing listing, int slot) noexcept nogil:
    return listing.arguments.data + listing.code[slot].start


cdef inline int sloped_count(const Instruction* step) noexcept nogil:
    """How many of the leading arguments have a derivative."""
    return 2 if step.op == Op.FISCHER_BURMEISTER else 0 if step.op == Op.SIGN else step.count


cdef inline bint is_quadratic(int op) noexcept nogil:
    return op == Op.MULTIPLY or op == Op.SQUARE


cdef inline bint bends(int op) noexcept nogil:
    """Whether the operation has second derivatives."""
    return op != Op.LINEAR and op != Op.ABS and op != Op.SIGN and op != Op.MAXIMUM
