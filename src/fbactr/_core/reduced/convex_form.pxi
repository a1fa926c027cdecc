"""Proves a follower on an array tape convex, at the other inputs that the tape has loaded.

The results of products and the kinks become further variables, so the composition rules see only elementwise
code. A kink is convex in its operands, which leaves one condition for the dual bound to check: that the
Lagrangian does not fall as a kink rises.
"""

from libc.math cimport INFINITY

from fbactr._core.base cimport Arena, IntList, doubles_of, new_doubles, new_ints
from fbactr._core.graph cimport Graph, Op

from fbactr._core.convexity import Convexity
# Uses matrices: Product, row_start; tape: ArrayTape, CURVED, FIRST_RESULT, Kink, SMOOTH_ABS, SMOOTH_MAXIMUM,
#   SMOOTH_NORM, UNMOVED, first_argument, last_argument


cdef bint is_convex(
    ArrayTape tape, const char* equalities, const double* lower, const double* upper
) except -1:
    """Whether the roots are convex within the variables' bounds, and affine where they are ``equalities``."""
    cdef Arena arena = Arena()
    cdef Graph graph = Graph()
    cdef IntList roots = IntList(), affine = IntList()
    cdef char* needed = <char*> arena.take(tape.size, 1)
    cdef int* copies = arena.ints(tape.size)
    cdef int i, k, node
    for i in range(tape.root_count):
        if i == 0 or tape.degrees[tape.roots[i]] == CURVED:
            roots.push(tape.roots[i])
            affine.push(equalities[i])
    for i in range(tape.kink_count):
        list_operands(tape, &tape.kinks[i], roots, affine)
    for i in range(tape.product_count):
        if tape.degrees[tape.products[i].first] == CURVED:
            return False
    for node in roots.data[:roots.size]:
        needed[node] = True
    for node in range(tape.size - 1, tape.first_moved - 1, -1):
        if needed[node] and tape.ops[node] < FIRST_RESULT:
            for k in range(tape.starts[node], tape.starts[node + 1]):
                needed[tape.arguments[k]] = True
    for node in range(tape.size):
        if node < tape.variable_count or (node >= tape.first_moved and tape.ops[node] >= FIRST_RESULT):
            copies[node] = graph.add_node(Op.INPUT, graph.size)
    graph.input_count = graph.size
    low, high = ranges_of_inputs(tape, copies, graph.size, lower, upper)
    for node in range(tape.variable_count, tape.size):
        if needed[node] and tape.degrees[node] == UNMOVED:
            copies[node] = graph.constant(tape.values[node])
        elif needed[node] and tape.ops[node] == Op.LINEAR:
            for k in range(tape.starts[node], tape.starts[node + 1]):
                graph.add_term(tape.partials[k], copies[tape.arguments[k]])
            copies[node] = graph.finish_sum(tape.numbers[node])
        elif needed[node] and tape.ops[node] < FIRST_RESULT:
            k = copies[last_argument(tape, node)]
            copies[node] = graph.operate(tape.ops[node], copies[first_argument(tape, node)], k)
    for i in range(roots.size):
        roots.data[i] = copies[roots.data[i]]
    rows, kinds = new_ints(roots.data + 1, roots.size - 1), new_ints(affine.data + 1, roots.size - 1)
    return Convexity(graph, roots.data[0], rows, kinds, 0, graph.input_count, low, high).always


cdef int list_operands(ArrayTape tape, const Kink* kink, IntList roots, IntList affine) except -1:
    """List a kink's operands. Those of a maximum must be convex, and those of a norm affine."""
    cdef int k, holder = kink.node - 1 if tape.ops[kink.node] == SMOOTH_NORM else kink.node
    for k in range(tape.starts[holder], tape.starts[holder + 1]):
        if tape.degrees[tape.arguments[k]] == CURVED:
            roots.push(tape.arguments[k])
            affine.push(tape.ops[kink.node] != SMOOTH_MAXIMUM)
    return 0


cdef tuple ranges_of_inputs(
    ArrayTape tape, const int* copies, int count, const double* lower, const double* upper
):
    cdef object lows = new_doubles(NULL, count), highs = new_doubles(NULL, count)
    cdef double* low = doubles_of(lows)
    cdef double* high = doubles_of(highs)
    cdef int i, k, node
    for i in range(count):
        low[i] = lower[i] if i < tape.variable_count else -INFINITY
        high[i] = upper[i] if i < tape.variable_count else INFINITY
    for i in range(tape.kink_count):
        node = tape.kinks[i].node
        if tape.ops[node] == SMOOTH_ABS or tape.ops[node] == SMOOTH_NORM:
            low[copies[node]] = 0
        for k in range(tape.starts[node], tape.starts[node + 1] if tape.ops[node] == SMOOTH_MAXIMUM else 0):
            if tape.degrees[tape.arguments[k]] == UNMOVED:
                low[copies[node]] = tape.values[tape.arguments[k]]
    for i in range(tape.product_count):
        if tape.products[i].first >= tape.first_moved and is_nonnegative(tape, &tape.products[i], lower):
            for k in range(tape.products[i].vectors * tape.products[i].matrix.rows):
                low[copies[tape.products[i].first + k]] = 0
    return lows, highs


cdef bint is_nonnegative(ArrayTape tape, const Product* product, const double* lower) noexcept:
    cdef Py_ssize_t k
    for k in range(product.vectors * product.matrix.columns):
        if product.arguments[k] >= tape.variable_count or lower[product.arguments[k]] < 0:
            return False
    for k in range(row_start(&product.matrix, product.matrix.rows)):
        if product.matrix.values[k] < 0:
            return False
    return True
