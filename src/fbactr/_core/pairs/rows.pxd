cimport cython

from fbactr._core.graph cimport Graph
from fbactr._core.nlp cimport Program, ScaledProgram
from fbactr._core.settings cimport Settings

cdef enum:
    ROWS_PER_PAIR = 3


cdef struct Pairs:
    # Where a program keeps its pairs. They follow the rows that it was given.
    int first_row, count
    int smoothing_place  # of ε among the inputs, which the weights of each pair's sides follow


@cython.final
cdef class PairRows:
    cdef object sides, inputs
    cdef int count, smoothing_place

    cdef tuple build(self, Graph graph, bint smoothed)


@cython.final
cdef class PairedProgram(Program):
    cdef Pairs pairs
    cdef bint smoothed


cdef bint is_crowded(const int* roles, int row_count, int pair_count, Settings settings) noexcept
cdef void weigh_pairs(ScaledProgram scaled) noexcept nogil


cdef inline int joint_row(const Pairs* pairs, int pair) noexcept nogil:
    """The row that stands for the pair as a whole."""
    return pairs.first_row + ROWS_PER_PAIR * pair


cdef inline int side_row(const Pairs* pairs, int pair, int side) noexcept nogil:
    """The row of a (side 0) or of b (side 1)."""
    return joint_row(pairs, pair) + 1 + side
