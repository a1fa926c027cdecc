cimport cython

from fbactr._core.forms cimport Form, LinearForms
from fbactr._core.graph cimport Graph
from fbactr._core.memory cimport Arena


cdef enum:
    # The roles of a sum, as bits.
    OBJECTIVE = 1
    ROW = 2
    ARGUMENT = 4
    DIMENSIONLESS = 8  # the argument of a function such as exp


cdef struct Sum:
    Form form
    int roles
    double value
    double constant  # the part of the value that is finite; 0 if it is only rounding


cdef struct Entry:
    # What is known of one node.
    int own_sum  # the index of the node flattened, or 0
    int difference  # for a maximum, the index of its first argument minus its second, or 0
    bint varies  # with a variable or a multiplier
    unsigned int uses  # for an atom, the roles and operations above it, as bits; otherwise 0
    double value


@cython.final
cdef class Sums:
    cdef Graph graph
    cdef int input_count  # the model's own, which are the first nodes
    cdef Arena arena
    cdef LinearForms forms
    cdef Entry* entries
    cdef Sum* items  # from index 1
    cdef int end, capacity
    cdef double* reach  # by input: the size of the numbers that its value was computed from

    cdef int add(self, int node) except -1
    cdef int use(self, int node, int roles) except -1
    cdef int collect(self, const int* functions, int count, int objective_count) except -1
    cdef void mark_atoms(self, int index, unsigned int uses) noexcept
    cdef bint is_transcendental(self, int node) noexcept
    cdef void evaluate(self) noexcept
    cdef void evaluate_sum(self, Sum* total) noexcept
