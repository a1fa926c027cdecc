"""The rows of complementarity pairs a ≤ 0, b ≤ 0, ab = 0. No other file knows how they are laid out.

Each pair has three rows in turn: its Fischer–Burmeister function [4], a and b. A solver decides which of
them are in force.
"""

cimport cython

from fbactr._core.base cimport as_ints, ints_of, joined, new_ints, size_of
from fbactr._core.graph cimport Graph
from fbactr._core.nlp cimport Product, Program, Role, ScaledProgram, Units


@cython.final
cdef class PairRows:
    """The nodes for the pairs whose (a, b) are the rows of ``sides``.

    ``smoothed`` pairs add their inputs to the graph, and only their joint rows are in force at first.
    Others are only to be checked: their sides are inequalities, and their joint rows mean nothing.
    """

    def __init__(self, Graph graph not None, sides, bint smoothed):
        cdef object given = as_ints(sides)
        cdef const int* side = ints_of(given)
        cdef Pairs pairs = Pairs(0, size_of(given) // 2, graph.input_count if smoothed else -1)
        cdef int pair, k
        self.count, self.smoothing_place = pairs.count, pairs.smoothing_place
        self.nodes = new_ints(NULL, ROWS_PER_PAIR * pairs.count)
        self.roles = new_ints(NULL, ROWS_PER_PAIR * pairs.count)
        cdef int* nodes = ints_of(self.nodes)
        cdef int* roles = ints_of(self.roles)
        joints = smoothed_nodes(graph, side, pairs.count) if smoothed else None
        for pair in range(pairs.count):
            nodes[joint_row(&pairs, pair)] = ints_of(joints)[pair] if smoothed else side[2 * pair]
            roles[joint_row(&pairs, pair)] = Role.EQUALITY if smoothed else Role.OFF
            for k in range(2):
                nodes[side_row(&pairs, pair, k)] = side[2 * pair + k]
                roles[side_row(&pairs, pair, k)] = Role.OFF if smoothed else Role.INEQUALITY


cdef object smoothed_nodes(Graph graph, const int* sides, int count):
    """The Fischer–Burmeister functions, of new inputs for ε and then for the weight of each side."""
    cdef object inputs = graph.inputs(1 + 2 * count), arguments = new_ints(NULL, 5 * count)
    cdef const int* weights = ints_of(inputs) + 1
    cdef int* row
    cdef int pair
    for pair in range(count):
        row = ints_of(arguments) + 5 * pair
        row[0], row[1] = sides[2 * pair], sides[2 * pair + 1]
        row[2], row[3], row[4] = weights[2 * pair], weights[2 * pair + 1], ints_of(inputs)[0]
    return graph.fischer_burmeister(arguments)


@cython.final
cdef class PairedProgram(Program):
    """A ``Program`` with the rows of ``pairs`` after its own."""

    def __init__(self, graph, rows, roles, variables, PairRows pairs not None, solvable=True, sparse=None):
        self.pairs = Pairs(len(rows), pairs.count, pairs.smoothing_place)
        rows, roles = joined((rows, pairs.nodes)), joined((roles, pairs.roles))
        Program.__init__(self, graph, rows, roles, variables, solvable, sparse)
        if solvable:
            list_products(self)

    def pair_at(self, int row):
        """The pair that a row belongs to, or None."""
        cdef int pair = (row - self.pairs.first_row) // ROWS_PER_PAIR
        return pair if row >= self.pairs.first_row and pair < self.pairs.count else None


cdef int list_products(PairedProgram program) except -1:
    cdef const int* starts = program.tape.jacobian.starts
    cdef int pair, a, b
    program.product_count = program.pairs.count
    program.products = <Product*> program.arena.take(program.pairs.count, sizeof(Product))
    for pair in range(program.pairs.count):
        a, b = side_row(&program.pairs, pair, 0), side_row(&program.pairs, pair, 1)
        if starts[a + 1] - starts[a] < starts[b + 1] - starts[b]:
            a, b = b, a
        program.products[pair] = Product(joint_row(&program.pairs, pair), a, b)
    return 0


cdef Pairs pairs_of(ScaledProgram scaled) except *:
    if isinstance(scaled.program, PairedProgram):
        return (<PairedProgram> scaled.program).pairs
    return Pairs(scaled.row_count, 0, -1)


cdef void weigh_pairs(ScaledProgram scaled) noexcept nogil:
    """Make each Fischer–Burmeister row that of its weighted a and b, and apply all the weights."""
    cdef const Pairs* pairs
    cdef int pair, side, place
    for pair in range(scaled.program.product_count):
        pairs = &(<PairedProgram> scaled.program).pairs
        scaled.weights[joint_row(pairs, pair)] = 1
        for side in range(2):
            place = pairs.smoothing_place + 1 + 2 * pair + side
            scaled.inputs[place] = scaled.weights[side_row(pairs, pair, side)]
    scaled.apply_scales()


cdef int adopt_units(Units units) except -1 nogil:
    """Take the proposed units, in the Fischer–Burmeister rows too."""
    units.adopt()
    weigh_pairs(units.program)
    return units.program.load()


cdef void leave_units(Units units) noexcept nogil:
    if units.local:
        units.undo()
        weigh_pairs(units.program)


cdef int set_smoothing(ScaledProgram scaled, const Pairs* pairs, double smoothing) except -1 nogil:
    if pairs.smoothing_place >= 0:
        scaled.inputs[pairs.smoothing_place] = smoothing
    return scaled.load()
