"""Lists the operations of some functions: scalar ones, and between them products with whole matrices.

The variables come first, then the nodes that do not depend on them, and then the rest, so that a lower-level
solve sweeps only the last part. ``abs``, ``maximum`` and Euclidean norms become kinks that can be smoothed.
"""

cimport cython
from libc.math cimport sqrt

from fbactr._core.base cimport Arena, as_doubles, as_ints, doubles_of, ints_of, joined, new_ints, size_of
from fbactr._core.graph cimport Graph, Node, Op, Subgraph, arguments_of, weights_of
# Uses matrices: Matrix, Product, argument_count, output_count, product_flops

cdef enum:
    # Operations beyond the graph's. A norm's arguments are its sum of squares, and the sum of its operands
    # weighted by their duals, which only its primal-dual Hessian uses.
    FIRST_RESULT = 64
    LATER_RESULT
    SMOOTH_ABS
    SMOOTH_MAXIMUM
    SMOOTH_NORM


cdef enum Degree:
    UNMOVED
    AFFINE
    CURVED


cdef struct Curvature:
    double aa, ab, bb


cdef struct Kink:
    int node
    int first, count  # its slice of the duals


@cython.final
cdef class MatrixProducts:
    """The products of a graph. Each is a matrix, the nodes of its arguments, and its results' input nodes."""

    cdef Arena arena
    cdef Graph graph
    cdef list items
    cdef int* owners  # by node: the product that it is a result of, plus one

    def __cinit__(self, Graph graph not None, items):
        cdef int k, i
        self.arena, self.graph, self.items = Arena(), graph, []
        self.owners = self.arena.ints(graph.size)
        for k, (matrix, arguments, results) in enumerate(items):
            results = as_ints(results)
            self.items.append((matrix, as_ints(arguments), results))
            for i in range(size_of(results)):
                self.owners[graph.check(ints_of(results)[i])] = k + 1

    cdef Subgraph subgraph(self, roots, variables):
        """The nodes that the roots depend on, through products too."""
        cdef Subgraph part
        cdef set found = set()
        cdef list seeds = [roots]
        cdef int node, known = -1, last = 0
        while known < len(found):
            part, known = Subgraph(self.graph, joined(seeds), variables), len(found)
            for node in part.nodes[:part.size]:
                if self.owners[node] and self.owners[node] != last:
                    last = self.owners[node]
                    if last not in found:
                        found.add(last)
                        seeds += self.items[last - 1][1:]
        return part


@cython.final
cdef class ArrayTape:
    """The ``roots`` as functions of the input nodes ``variables``, with the memory to differentiate them.

    Kinks that the variables do not move are smoothed only if ``smooths_all``.
    """

    cdef Arena arena
    cdef list kept  # the matrices' arrays
    cdef int size, variable_count, first_moved, root_count, product_count, dual_count
    cdef readonly int kink_count
    cdef int* roots
    cdef int* indices  # of the variables, in an input vector
    cdef char* ops
    cdef char* degrees
    cdef int* starts  # of each node's slice of the arguments and the partial derivatives
    cdef int* arguments
    cdef double* partials
    cdef double* numbers  # a sum's offset, an input's index, or a result's product
    cdef Curvature* curvatures
    cdef Product* products
    cdef Kink* kinks
    cdef double* duals
    cdef double smoothing  # ε, in sqrt(a² + ε²)
    cdef double* values
    cdef double* adjoints
    cdef double* tangents
    cdef double* seconds  # second-order adjoints
    cdef readonly double sweep_work
    cdef readonly int input_count

    def __cinit__(self, MatrixProducts products not None, roots, variables, bint smooths_all=False):
        cdef Graph graph = products.graph
        roots, variables = as_ints(roots), as_ints(variables)
        cdef Subgraph part = products.subgraph(roots, variables)
        cdef char* degrees = degrees_in(products, part)
        cdef int* slots = part.arena.ints(part.size)
        cdef int i, moved
        self.arena, self.kept = Arena(), []
        allocate_tape(self, graph, part, len(products.items))
        self.size = self.variable_count = size_of(variables)
        self.indices = self.arena.ints(self.size)
        for i in range(self.size):
            slots[part.index[ints_of(variables)[i]]], self.ops[i], self.degrees[i] = i, Op.INPUT, AFFINE
            self.indices[i] = <int> graph.nodes[ints_of(variables)[i]].number
            self.input_count = max(self.input_count, self.indices[i] + 1)
        for moved in range(2):
            self.first_moved = self.size
            for i in range(part.size):
                if (degrees[i] != UNMOVED) == moved and not part.column[i]:
                    slots[i] = append_node(self, products, part, degrees, slots, i, moved or smooths_all)
        self.root_count, self.roots = size_of(roots), self.arena.ints(size_of(roots))
        for i in range(self.root_count):
            self.roots[i] = slots[part.index[ints_of(roots)[i]]]
        self.duals = self.arena.doubles(self.dual_count)
        self.sweep_work = 2e-3 * (self.size - self.first_moved) + 1e-3 * (
            self.starts[self.size] - self.starts[self.first_moved]
        )
        for i in range(self.product_count):
            if self.products[i].first >= self.first_moved:
                self.sweep_work += 4e-4 * product_flops(&self.products[i]) / sqrt(self.products[i].vectors)

    def root_degrees(self):
        """The degree of each root in the variables: 0, 1, or 2 for anything beyond affine."""
        cdef object found = new_ints(NULL, self.root_count)
        cdef int i
        for i in range(self.root_count):
            ints_of(found)[i] = self.degrees[self.roots[i]]
        return found

    def has_curvature(self):
        """Whether anything is beyond piecewise linear in the variables."""
        cdef int node, op
        for node in range(self.first_moved, self.size):
            op = self.ops[node]
            if op == Op.MULTIPLY:
                if self.degrees[first_argument(self, node)] and self.degrees[last_argument(self, node)]:
                    return True
            elif Op.MULTIPLY < op < FIRST_RESULT:
                return True
        return False

    def other_inputs(self):
        """The indices of the inputs that it reads beside the variables."""
        cdef int node
        return as_ints([
            self.numbers[node] for node in range(self.variable_count, self.first_moved)
            if self.ops[node] == Op.INPUT
        ])


cdef bint is_quadratic(ArrayTape tape) noexcept:
    """Whether every root is at most quadratic in the variables."""
    cdef int node, op, total
    for node in range(tape.first_moved, tape.size):
        op = tape.ops[node]
        if op == Op.MULTIPLY or op == Op.SQUARE:
            total = tape.degrees[first_argument(tape, node)] + tape.degrees[last_argument(tape, node)]
            if total > CURVED:
                return False
        elif op != Op.LINEAR and op != FIRST_RESULT and op != LATER_RESULT:
            return False
    return True


cdef char* degrees_in(MatrixProducts products, Subgraph part) except NULL:
    cdef Graph graph = products.graph
    cdef char* degrees = <char*> part.arena.take(part.size, 1)
    cdef const int* arguments
    cdef int i, k, node, op, count, degree, total
    for i in range(part.size):
        node = part.nodes[i]
        op, count, arguments = graph.nodes[node].op, graph.nodes[node].count, arguments_of(graph, node)
        if op == Op.EXTERNAL or op == Op.FISCHER_BURMEISTER:
            raise ValueError("external functions cannot be put on an array tape")
        if products.owners[node]:
            if products.owners[node - 1] == products.owners[node]:
                degrees[i] = degrees[i - 1]
                continue
            nodes = products.items[products.owners[node] - 1][1]
            op, count, arguments = Op.LINEAR, size_of(nodes), ints_of(nodes)
        degree = total = 1 if part.column[i] else 0
        for k in range(count):
            degree = max(degree, degrees[part.index[arguments[k]]])
            total += degrees[part.index[arguments[k]]]
        if op == Op.MULTIPLY:
            degree = min(total, CURVED)
        elif op > Op.LINEAR and degree:
            degree = CURVED
        degrees[i] = degree
    return degrees


cdef int allocate_tape(ArrayTape tape, Graph graph, Subgraph part, int product_count) except -1:
    cdef Arena arena = tape.arena
    cdef size_t size = part.size, edges = 0, kinks = 0
    cdef int node, op
    for node in part.nodes[:part.size]:
        op, edges = graph.nodes[node].op, edges + graph.nodes[node].count
        kinks += op == Op.SQRT or op == Op.ABS or op == Op.MAXIMUM
        if op == Op.SQRT:
            size, edges = size + 1, edges + 1 + graph.nodes[arguments_of(graph, node)[0]].count
    tape.ops, tape.degrees = <char*> arena.take(size, 1), <char*> arena.take(size, 1)
    tape.starts, tape.arguments, tape.partials = arena.ints(size + 1), arena.ints(edges), arena.doubles(edges)
    tape.numbers, tape.values, tape.adjoints = arena.doubles(size), arena.doubles(size), arena.doubles(size)
    tape.tangents, tape.seconds = arena.doubles(size), arena.doubles(size)
    tape.curvatures = <Curvature*> arena.take(size, sizeof(Curvature))
    tape.products = <Product*> arena.take(product_count, sizeof(Product))
    tape.kinks = <Kink*> arena.take(kinks, sizeof(Kink))
    return 0


cdef inline void begin_node(ArrayTape tape, int op, int degree, double number) noexcept:
    tape.ops[tape.size], tape.degrees[tape.size], tape.numbers[tape.size] = op, degree, number
    tape.size += 1
    tape.starts[tape.size] = tape.starts[tape.size - 1]


cdef inline void add_argument(ArrayTape tape, int node, double weight) noexcept:
    tape.arguments[tape.starts[tape.size]], tape.partials[tape.starts[tape.size]] = node, weight
    tape.starts[tape.size] += 1


cdef int append_node(
    ArrayTape tape, MatrixProducts products, Subgraph part, const char* degrees, const int* slots, int i,
    bint smooths,
) except -1:
    """Copy node i of the subgraph, whose arguments have their ``slots`` on the tape, and return its own."""
    cdef Graph graph = products.graph
    cdef int k, node = part.nodes[i], owner = products.owners[node]
    cdef Node record = graph.nodes[node]
    cdef const int* arguments = arguments_of(graph, node)
    if owner and products.owners[node - 1] == owner:
        begin_node(tape, LATER_RESULT, degrees[i], 0)
    elif owner:
        begin_node(tape, FIRST_RESULT, degrees[i], tape.product_count)
        append_product(tape, products.items[owner - 1], part, slots)
    elif not (smooths and record.op == Op.SQRT and append_norm(tape, slots[part.index[arguments[0]]])):
        if smooths and (record.op == Op.ABS or record.op == Op.MAXIMUM):
            record.op = SMOOTH_ABS if record.op == Op.ABS else SMOOTH_MAXIMUM
            append_kink(tape, 1)
        elif record.op == Op.INPUT:
            tape.input_count = max(tape.input_count, <int> record.number + 1)
        begin_node(tape, Op.LINEAR if record.op == Op.CONSTANT else record.op, degrees[i], record.number)
        for k in range(record.count):
            add_argument(tape, slots[part.index[arguments[k]]], weights_of(graph, node)[k])
    return tape.size - 1


cdef inline void append_kink(ArrayTape tape, int operands) noexcept:
    tape.kinks[tape.kink_count] = Kink(tape.size, tape.dual_count, operands)
    tape.kink_count, tape.dual_count = tape.kink_count + 1, tape.dual_count + operands


cdef inline bint is_operand(ArrayTape tape, int edge) noexcept nogil:
    """Whether a term under a root is a positive multiple of a square."""
    return tape.ops[tape.arguments[edge]] == Op.SQUARE and tape.partials[edge] > 0


cdef inline int first_argument(ArrayTape tape, int node) noexcept nogil:
    return tape.arguments[tape.starts[node]]


cdef inline int last_argument(ArrayTape tape, int node) noexcept nogil:
    return tape.arguments[tape.starts[node + 1] - 1]


cdef bint append_norm(ArrayTape tape, int radicand) noexcept:
    """Append the root of a node as a kink, if all that the variables move in it is a sum of squares."""
    cdef int k, term, squares = 0, degree = tape.degrees[radicand]
    cdef int start = tape.starts[radicand], end = tape.starts[radicand + 1]
    if tape.ops[radicand] == Op.SQUARE:
        append_kink(tape, 1)
        begin_node(tape, SMOOTH_ABS, degree, 0)
        add_argument(tape, tape.arguments[start], 0)
        return True
    if tape.ops[radicand] != Op.LINEAR or tape.numbers[radicand] < 0:
        return False
    for k in range(start, end):
        squares += is_operand(tape, k)
        if not (is_operand(tape, k) or tape.degrees[tape.arguments[k]] == UNMOVED and tape.partials[k] > 0):
            return False
    if not squares:
        return False
    begin_node(tape, Op.LINEAR, degree, 0)
    for k in range(start, end):
        term = tape.arguments[k]
        add_argument(tape, first_argument(tape, term) if is_operand(tape, k) else term, 0)
    append_kink(tape, end - start)
    begin_node(tape, SMOOTH_NORM, degree, 0)
    add_argument(tape, radicand, 0)
    add_argument(tape, tape.size - 2, 0)
    return True


cdef int append_product(ArrayTape tape, tuple item, Subgraph part, const int* slots) except -1:
    cdef Product* product = &tape.products[tape.product_count]
    cdef int k
    matrix, arguments, results = item
    values, (rows, columns) = as_doubles(matrix.values), matrix.shape
    product.matrix = Matrix(rows, columns, doubles_of(values), NULL, NULL)
    tape.kept.append(values)
    if matrix.starts is not None:
        starts, indices = as_ints(matrix.starts), as_ints(matrix.columns)
        product.matrix.starts, product.matrix.indices = ints_of(starts), ints_of(indices)
        tape.kept += starts, indices
    product.vectors, product.first = size_of(arguments) // columns, tape.size - 1
    if argument_count(product) != size_of(arguments) or output_count(product) != size_of(results):
        raise ValueError("a product's nodes do not fit its matrix")
    product.arguments = tape.arena.ints(size_of(arguments))
    product.gathered = tape.arena.doubles(size_of(arguments))
    for k in range(size_of(arguments)):
        product.arguments[k] = slots[part.index[ints_of(arguments)[k]]]
    tape.product_count += 1
    return 0


def single_inputs(Graph graph not None, nodes):
    """Write each node as weight * input + offset, in three arrays. The index is -1 where it is not one."""
    cdef object given = as_ints(nodes), indices = new_ints(NULL, size_of(given))
    cdef object weights = as_doubles(indices), offsets = as_doubles(indices)
    cdef int i, node
    for i in range(size_of(given)):
        node, doubles_of(weights)[i] = graph.check(ints_of(given)[i]), 1
        if graph.nodes[node].op == Op.LINEAR and graph.nodes[node].count == 1:
            doubles_of(weights)[i] = weights_of(graph, node)[0]
            doubles_of(offsets)[i], node = graph.nodes[node].number, arguments_of(graph, node)[0]
        ints_of(indices)[i] = <int> graph.nodes[node].number if graph.nodes[node].op == Op.INPUT else -1
    return indices, weights, offsets
