"""The sweeps of algorithmic differentiation over an array tape (Griewank and Walther, 2008).

Values and partial derivatives go forward, and adjoints back. A tangent sweep and a second reverse sweep then
give a product with the Hessian, and with the mixed derivatives by the other inputs.
"""

from libc.math cimport fabs, sqrt

from fbactr._core.base cimport as_doubles, clear, doubles_of, new_doubles, size_of
from fbactr._core.graph cimport Op, Partials, partials_of, value_of
# Uses matrices: pull_back, push_forward; tape: ArrayTape, Curvature, FIRST_RESULT, LATER_RESULT, SMOOTH_ABS,
#   SMOOTH_NORM, first_argument, last_argument


cdef void load_inputs(ArrayTape tape, const double* inputs) noexcept nogil:
    """Read the inputs other than the variables, and evaluate what depends on them alone."""
    cdef int node
    for node in range(tape.variable_count, tape.first_moved):
        if tape.ops[node] == Op.INPUT:
            tape.values[node] = inputs[<int> tape.numbers[node]]
    evaluate_nodes(tape, tape.variable_count, tape.first_moved)


cdef inline void evaluate_moved(ArrayTape tape) noexcept nogil:
    evaluate_nodes(tape, tape.first_moved, tape.size)


cdef void evaluate_at(ArrayTape tape, const double* inputs) noexcept nogil:
    cdef int i
    for i in range(tape.variable_count):
        tape.values[i] = inputs[tape.indices[i]]
    load_inputs(tape, inputs)
    evaluate_moved(tape)


cdef void evaluate_nodes(ArrayTape tape, int first, int last) noexcept nogil:
    cdef const int* starts = tape.starts
    cdef const int* arguments = tape.arguments
    cdef double* partials = tape.partials
    cdef double* values = tape.values
    cdef double a, b, total
    cdef Partials d
    cdef Py_ssize_t k, node, start, end
    cdef int op, other
    for node in range(first, last):
        op, start, end = tape.ops[node], starts[node], starts[node + 1]
        if op == Op.LINEAR:
            total = tape.numbers[node]
            for k in range(start, end):
                total += partials[k] * values[arguments[k]]
            values[node] = total
        elif op == Op.SQUARE:
            a = values[arguments[start]]
            values[node], partials[start], tape.curvatures[node].aa = a * a, 2 * a, 2
        elif op == FIRST_RESULT:
            push_forward(&tape.products[<int> tape.numbers[node]], values, False)
        elif op >= SMOOTH_ABS:
            evaluate_kink(tape, node)
        elif op != LATER_RESULT and op != Op.INPUT:
            other = arguments[end - 1]
            a, b = values[arguments[start]], values[other]
            values[node] = value_of(op, a, b)
            partials_of(op, a, b, values[node], not is_constant(tape, other), &d)
            partials[end - 1], partials[start] = d.b, d.a
            tape.curvatures[node] = Curvature(d.aa, d.ab, d.bb)
            if other == arguments[start]:
                tape.curvatures[node] = Curvature(d.aa + 2 * d.ab + d.bb, 0, 0)


cdef inline bint is_constant(ArrayTape tape, int node) noexcept nogil:
    return tape.ops[node] == Op.LINEAR and tape.starts[node] == tape.starts[node + 1]


cdef inline void evaluate_kink(ArrayTape tape, int node) noexcept nogil:
    """The value and the gradient, with |a| smoothed to sqrt(a² + ε²). The curvature depends on the duals."""
    cdef double* partials = tape.partials + tape.starts[node]
    cdef double a = tape.values[first_argument(tape, node)], b = tape.values[last_argument(tape, node)]
    cdef double root, square = tape.smoothing * tape.smoothing
    if tape.ops[node] == SMOOTH_ABS:
        root = tape.values[node] = sqrt(a * a + square)
        partials[0] = a / root if root else 0
    elif tape.ops[node] == SMOOTH_NORM:
        root = tape.values[node] = sqrt(a + square)
        partials[0], partials[1] = 0.5 / root if root else 0, 0
    else:
        root = sqrt((a - b) * (a - b) + square)
        square = 0.5 * square / (root + fabs(a - b)) if root else 0
        tape.values[node], square = max(a, b) + square, square / root if root else 0.5
        partials[0], partials[1] = (1 - square, square) if a > b else (square, 1 - square)


cdef void sweep_back(ArrayTape tape, double* adjoints, int first, int last, bint absolute) noexcept nogil:
    """Pass the adjoints of the nodes ``first <= node < last`` to their arguments, in reverse order."""
    cdef const int* starts = tape.starts
    cdef const int* arguments = tape.arguments
    cdef const double* partials = tape.partials
    cdef double weight
    cdef Py_ssize_t k, node
    for node in range(last - 1, first - 1, -1):
        weight = adjoints[node]
        if tape.ops[node] == FIRST_RESULT:
            pull_back(&tape.products[<int> tape.numbers[node]], adjoints, absolute)
        elif weight != 0:
            for k in range(starts[node], starts[node + 1]):
                adjoints[arguments[k]] += weight * (fabs(partials[k]) if absolute else partials[k])


cdef void sweep_tangents(ArrayTape tape, bint absolute) noexcept nogil:
    """Extend the variables' tangents to every node."""
    cdef const int* starts = tape.starts
    cdef const int* arguments = tape.arguments
    cdef const double* partials = tape.partials
    cdef double* tangents = tape.tangents
    cdef double total
    cdef Py_ssize_t k, node
    for node in range(tape.first_moved, tape.size):
        if tape.ops[node] == FIRST_RESULT:
            push_forward(&tape.products[<int> tape.numbers[node]], tangents, absolute)
        elif tape.ops[node] != LATER_RESULT:
            total = 0
            for k in range(starts[node], starts[node + 1]):
                if tangents[arguments[k]] != 0:  # a derivative by what does not move may be infinite
                    total += (fabs(partials[k]) if absolute else partials[k]) * tangents[arguments[k]]
            tangents[node] = total


cdef void sweep_curvature(ArrayTape tape) noexcept nogil:
    """Add the adjoints' derivative along the tangents to ``seconds``, and pass that to the variables."""
    cdef const Curvature* curvature
    cdef double weight, along_a, along_b
    cdef int a, b, node
    for node in range(tape.first_moved, tape.size):
        weight = tape.adjoints[node]
        if tape.ops[node] == Op.LINEAR or tape.starts[node] == tape.starts[node + 1] or weight == 0:
            continue
        a, b, curvature = first_argument(tape, node), last_argument(tape, node), &tape.curvatures[node]
        along_a, along_b = weight * tape.tangents[a], weight * tape.tangents[b]
        if along_a != 0:
            tape.seconds[a] += curvature.aa * along_a
            tape.seconds[b] += curvature.ab * along_a
        if along_b != 0 and a != b:
            tape.seconds[a] += curvature.ab * along_b
            tape.seconds[b] += curvature.bb * along_b
    sweep_back(tape, tape.seconds, tape.first_moved, tape.size, False)


cdef void add_by_inputs(ArrayTape tape, double* adjoints, double weight, double* gradient) noexcept nogil:
    """Finish a reverse sweep, and add its derivatives by the other inputs to an input vector."""
    cdef int node
    sweep_back(tape, adjoints, tape.variable_count, tape.first_moved, False)
    for node in range(tape.variable_count, tape.first_moved):
        if tape.ops[node] == Op.INPUT:
            gradient[<int> tape.numbers[node]] += weight * adjoints[node]


cdef void differentiate_root(ArrayTape tape, int root) noexcept nogil:
    """Sweep one root's adjoints back to the variables."""
    cdef int node = tape.roots[root], last = tape.size if node >= tape.first_moved else tape.first_moved
    clear(last, tape.adjoints)
    tape.adjoints[node] = 1
    sweep_back(tape, tape.adjoints, tape.first_moved, last, False)


cdef object checked_inputs(ArrayTape tape, inputs):
    cdef object numbers = as_doubles(inputs)
    if size_of(numbers) < tape.input_count:
        raise ValueError(f"expected {tape.input_count} inputs, got {size_of(numbers)}")
    return numbers


cdef object at_roots(ArrayTape tape, const double* nodes):
    cdef object found = new_doubles(NULL, tape.root_count)
    cdef int i
    for i in range(tape.root_count):
        doubles_of(found)[i] = nodes[tape.roots[i]]
    return found


def values_at(ArrayTape tape not None, inputs):
    """The roots' exact values at an input vector."""
    inputs, tape.smoothing = checked_inputs(tape, inputs), 0
    evaluate_at(tape, doubles_of(inputs))
    return at_roots(tape, tape.values)


def variations(ArrayTape tape not None, moves):
    """A first-order bound on each root's change from its last values, if the variables move by so much."""
    cdef int i
    moves = checked_inputs(tape, moves)
    for i in range(tape.variable_count):
        tape.tangents[i] = fabs(doubles_of(moves)[tape.indices[i]])
    sweep_tangents(tape, True)
    return at_roots(tape, tape.tangents)
