cimport cython

from fbactr._core.base cimport Arena, DoubleList, IntList
from fbactr._core.graph cimport Graph, Subgraph


cdef struct Instruction:
    int op
    int start, count  # its slice of the list's arguments and weights
    int partials  # the index of its partials in ``work``; of a sum, the length of its leading run
    double number  # as in a graph's node


@cython.final
cdef class InstructionList:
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

    cdef int write(self, Graph graph, Subgraph subgraph, const int* outputs) except -1
    cdef void find_adjacent_terms(self) noexcept
    cdef int lift(self, IntList sums) except -1
