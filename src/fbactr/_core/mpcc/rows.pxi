"""The rows of complementarity pairs a ≤ 0, b ≤ 0, ab = 0. No other file knows how they are laid out.

Each pair has three rows in turn: its own, and its operands a and b. A solver decides which are in force. In a
*smoothed* program the pair's own row is the Fischer–Burmeister function (Fischer 1992), smoothed as by Kanzow
(1996). The barrier needs only its pattern, so a program that is just for the barrier and for branches has a +
b there, which costs far less.
"""

cimport cython

from fbactr._core.base cimport as_ints, ints_of, joined, new_ints, size_of
from fbactr._core.graph cimport Graph, Op
from fbactr._core.nlp cimport DynamicRescaling, Nlp, Product, Role, ScaledNlp
from fbactr._core.settings cimport Settings


@cython.final
cdef class ComplementarityRows:
    """The pairs whose (a, b) are the rows of ``operands``.

    ``solvable`` pairs add inputs to the graph, for ε and then for the weight of each operand, and only their
    own rows are in force at first. Others are only to be checked: their operands are inequalities, and their
    own rows mean nothing.
    """

    def __init__(self, Graph graph not None, operands, bint solvable):
        self.operands = as_ints(operands)
        self.count, self.smoothing_index = size_of(self.operands) // 2, graph.input_count if solvable else -1
        self.inputs = graph.inputs(1 + 2 * self.count) if solvable else None

    cdef tuple build(self, Graph graph, bint smoothed):
        """The nodes of the rows, and their roles."""
        cdef Complementarities pairs = Complementarities(0, self.count, self.smoothing_index)
        cdef object nodes = new_ints(NULL, ROWS_PER_PAIR * self.count), roles = new_ints(NULL, size_of(nodes))
        cdef const int* operands = ints_of(self.operands)
        cdef bint solvable = self.inputs is not None
        cdef int pair, k
        cdef object smoothed_rows = None
        if solvable and smoothed:
            smoothed_rows = smoothed_nodes(graph, operands, ints_of(self.inputs), self.count)
        for pair in range(self.count):
            ints_of(nodes)[pair_row(&pairs, pair)] = (
                ints_of(smoothed_rows)[pair] if smoothed_rows is not None
                else graph.combine(Op.LINEAR, operands + 2 * pair, 2, 0) if solvable else graph.constant(0)
            )
            ints_of(roles)[pair_row(&pairs, pair)] = Role.EQUALITY if solvable else Role.OFF
            for k in range(2):
                ints_of(nodes)[operand_row(&pairs, pair, k)] = operands[2 * pair + k]
                ints_of(roles)[operand_row(&pairs, pair, k)] = Role.OFF if solvable else Role.INEQUALITY
        return nodes, roles


cdef object smoothed_nodes(Graph graph, const int* operands, const int* inputs, int count):
    """The Fischer–Burmeister functions."""
    cdef object arguments = new_ints(NULL, 5 * count)
    cdef int* row
    cdef int pair
    for pair in range(count):
        row = ints_of(arguments) + 5 * pair
        row[0], row[1] = operands[2 * pair], operands[2 * pair + 1]
        row[2], row[3], row[4] = inputs[1 + 2 * pair], inputs[2 + 2 * pair], inputs[0]
    return graph.fischer_burmeister(arguments)


@cython.final
cdef class Mpcc(Nlp):
    """An ``Nlp`` with the rows of ``pairs`` after its own."""

    def __init__(
        self, graph, rows, roles, variables, ComplementarityRows pairs not None, smoothed=True, sparse=None
    ):
        cdef bint solvable = pairs.inputs is not None
        self.pairs, self.smoothed = Complementarities(len(rows), pairs.count, pairs.smoothing_index), smoothed
        pair_nodes, pair_roles = pairs.build(graph, smoothed)
        rows, roles = joined((rows, pair_nodes)), joined((roles, pair_roles))
        Nlp.__init__(self, graph, rows, roles, variables, solvable, sparse)
        cdef const int* starts = self.tape.jacobian.starts
        cdef int pair, a, b
        self.product_count = pairs.count if solvable else 0
        self.products = <Product*> self.arena.take(self.product_count, sizeof(Product))
        for pair in range(self.product_count):
            a, b = operand_row(&self.pairs, pair, 0), operand_row(&self.pairs, pair, 1)
            if starts[a + 1] - starts[a] < starts[b + 1] - starts[b]:
                a, b = b, a
            self.products[pair] = Product(pair_row(&self.pairs, pair), a, b)

    def pair_at(self, int row):
        """The pair that a row belongs to, or None."""
        cdef int pair = (row - self.pairs.first_row) // ROWS_PER_PAIR
        return pair if row >= self.pairs.first_row and pair < self.pairs.count else None


cdef bint is_barrier_preferred(const int* roles, int row_count, int pair_count, Settings settings) noexcept:
    """Whether a program with these roles and pairs goes to the barrier first."""
    cdef int row, count = pair_count
    for row in range(row_count):
        count += roles[row] == Role.INEQUALITY
    return count > settings.solve.barrier_threshold


cdef Complementarities pairs_of(ScaledNlp scaled) except *:
    if isinstance(scaled.program, Mpcc):
        return (<Mpcc> scaled.program).pairs
    return Complementarities(scaled.row_count, 0, -1)


cdef void scale_operands(ScaledNlp scaled) noexcept nogil:
    """Make each Fischer–Burmeister row that of its weighted a and b."""
    cdef const Complementarities* pairs
    cdef int pair, operand, index
    for pair in range(scaled.program.product_count):
        pairs = &(<Mpcc> scaled.program).pairs
        scaled.weights[pair_row(pairs, pair)] = 1
        for operand in range(2):
            index = pairs.smoothing_index + 1 + 2 * pair + operand
            scaled.inputs[index] = scaled.weights[operand_row(pairs, pair, operand)]


cdef int apply_rescaling(DynamicRescaling rescaling) except -1 nogil:
    """Apply the proposed scaling, in the Fischer–Burmeister rows too."""
    rescaling.apply()
    scale_operands(rescaling.program)
    return rescaling.program.load()


cdef void undo_rescaling(DynamicRescaling rescaling) noexcept nogil:
    if rescaling.active:
        rescaling.undo()
        scale_operands(rescaling.program)


cdef int set_smoothing(ScaledNlp scaled, const Complementarities* pairs, double smoothing) except -1 nogil:
    if pairs.smoothing_index >= 0:
        scaled.inputs[pairs.smoothing_index] = smoothing
    return scaled.load()
