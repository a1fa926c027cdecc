cimport cython

from fbactr._core.graph cimport Graph
from fbactr._core.nlp cimport Nlp, ScaledNlp
from fbactr._core.settings cimport Settings

cdef enum:
    ROWS_PER_PAIR = 3


cdef struct Complementarities:
    # Where a program keeps its pairs. They follow the rows that it was given.
    int first_row, count
    int smoothing_index  # of ε among the inputs, which the weights of each pair's operands follow


@cython.final
cdef class ComplementarityRows:
    cdef object operands, inputs
    cdef int count, smoothing_index

    cdef tuple build(self, Graph graph, bint smoothed)


@cython.final
cdef class Mpcc(Nlp):
    cdef Complementarities pairs
    cdef bint smoothed


cdef bint is_barrier_preferred(const int* roles, int row_count, int pair_count, Settings settings) noexcept
cdef void scale_operands(ScaledNlp scaled) noexcept nogil


cdef inline int pair_row(const Complementarities* pairs, int pair) noexcept nogil:
    """The row that stands for the pair as a whole."""
    return pairs.first_row + ROWS_PER_PAIR * pair


cdef inline int operand_row(const Complementarities* pairs, int pair, int operand) noexcept nogil:
    """The row of a (operand 0) or of b (operand 1)."""
    return pair_row(pairs, pair) + 1 + operand
