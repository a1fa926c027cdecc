"""Holds a file's expression trees in flat arrays, and lowers them to a graph or evaluates them.

They are not kept as a ``Graph``, which multiplies products out: a variable far from zero must be translated
before that happens.
"""

cimport cython
from libc.math cimport isfinite

from fbactr._core.base cimport (
    DoubleList, IntList, as_doubles, as_ints, doubles_of, ints_of, new_doubles, new_ints, size_of,
)
from fbactr._core.graph cimport Graph, Op, value_of
# Uses scanner: ParseError


class UnsupportedFeature(ParseError):
    """A part of a well-formed file that no model can hold."""


@cython.final
cdef class Forest:
    """Expression trees over ``input_count`` inputs, which are its first nodes. Trees may share nodes.

    A node has an ``Op``, weighted arguments, and a number, which is its value or a ``LINEAR`` one's offset.
    """

    cdef int input_count
    cdef IntList ops, starts, arguments, roots
    cdef DoubleList weights, numbers

    def __cinit__(self, int input_count):
        self.ops, self.starts, self.arguments, self.roots = IntList(), IntList(), IntList(), IntList()
        self.weights, self.numbers, self.input_count = DoubleList(), DoubleList(), input_count
        self.starts.push(0)
        while self.ops.size < input_count:
            self.finish(Op.INPUT, 0)

    def __reduce__(self):
        cdef IntList ints
        cdef DoubleList doubles
        indices = self.ops, self.starts, self.arguments, self.roots
        state = [new_ints(ints.data, ints.size) for ints in indices]
        state += [new_doubles(doubles.data, doubles.size) for doubles in (self.weights, self.numbers)]
        return Forest, (self.input_count,), state

    def __setstate__(self, state):
        self.ops, self.starts, self.arguments, self.roots = [int_list(each) for each in state[:4]]
        self.weights, self.numbers = [double_list(each) for each in state[4:]]

    def __len__(self):
        return self.roots.size

    cdef int push_argument(self, int node, double weight) except -1:
        self.arguments.push(node)
        return self.weights.push(finite(weight))

    cdef int finish(self, int op, double number) except -1:
        """A new node of the arguments that were pushed since the last one."""
        self.numbers.push(finite(number))
        self.starts.push(self.arguments.size)
        self.ops.push(op)
        return self.ops.size - 1

    cdef inline int constant(self, double value) except -1:
        return self.finish(Op.CONSTANT, value)

    cdef inline bint is_constant(self, int node) noexcept:
        return self.ops.data[node] == Op.CONSTANT

    cdef inline double number(self, int node) noexcept:
        return self.numbers.data[node]

    cdef inline int first_argument(self, int node) noexcept:
        return self.arguments.data[self.starts.data[node]]

    cdef inline int last_argument(self, int node) noexcept:
        return self.arguments.data[self.starts.data[node + 1] - 1]

    cdef IntList postorder(self):
        """The nodes beneath the roots, apart from the inputs, each once and after its arguments."""
        cdef IntList order = IntList(), stack = IntList()
        cdef object flags = new_ints(NULL, self.ops.size)
        cdef int* seen = ints_of(flags)
        cdef int k, node
        for k in reversed(range(self.roots.size)):
            stack.push(self.roots.data[k])
        while stack.size:
            stack.size -= 1
            node = stack.data[stack.size]
            if node < 0:
                order.push(~node)
            elif node >= self.input_count and not seen[node]:
                seen[node] = True
                stack.push(~node)
                for k in reversed(range(self.starts.data[node], self.starts.data[node + 1])):
                    stack.push(self.arguments.data[k])
        return order

    def lowered(self, Graph graph not None, inputs):
        """Add the trees to a graph, with these nodes for the inputs, and return the nodes of the roots."""
        cdef object given = self.checked(as_ints(inputs)), table = new_ints(NULL, self.ops.size)
        cdef int* nodes = ints_of(table)
        cdef IntList order = self.postorder()
        cdef int k, node, op, a, b
        for k in range(self.input_count):
            nodes[k] = graph.check(ints_of(given)[k])
        for node in order.data[:order.size]:
            op = self.ops.data[node]
            if op == Op.CONSTANT:
                nodes[node] = graph.constant(self.number(node))
            elif op == Op.LINEAR:
                for k in range(self.starts.data[node], self.starts.data[node + 1]):
                    graph.add_term(self.weights.data[k], nodes[self.arguments.data[k]])
                nodes[node] = graph.finish_sum(self.number(node))
            else:
                a, b = self.first_argument(node), self.last_argument(node)
                nodes[node] = graph.operate(op, nodes[a], nodes[b])
        return table[new_ints(self.roots.data, self.roots.size)]

    def values(self, inputs):
        """The values of the roots at these values of the inputs."""
        cdef object given = self.checked(as_doubles(inputs))
        cdef object table = new_doubles(self.numbers.data, self.ops.size)
        cdef double* values = doubles_of(table)
        cdef IntList order = self.postorder()
        cdef int k, node, op, a, b
        table[:self.input_count] = given
        for node in order.data[:order.size]:
            op = self.ops.data[node]
            if op == Op.LINEAR:
                for k in range(self.starts.data[node], self.starts.data[node + 1]):
                    values[node] += self.weights.data[k] * values[self.arguments.data[k]]
            elif op != Op.CONSTANT:
                a, b = self.first_argument(node), self.last_argument(node)
                values[node] = value_of(op, values[a], values[b])
        return table[new_ints(self.roots.data, self.roots.size)]

    cdef object checked(self, inputs):
        if size_of(inputs) != self.input_count:
            raise ValueError(f"the trees have {self.input_count} inputs, not {size_of(inputs)}")
        return inputs


cdef inline double finite(double number) except? -1:
    if not isfinite(number):
        raise UnsupportedFeature("an operation on constants has no finite value")
    return number


cdef IntList int_list(values):
    cdef IntList items = IntList()
    cdef object array = as_ints(values)
    cdef int k
    for k in range(size_of(array)):
        items.push(ints_of(array)[k])
    return items


cdef DoubleList double_list(values):
    cdef DoubleList items = DoubleList()
    cdef object array = as_doubles(values)
    cdef int k
    for k in range(size_of(array)):
        items.push(doubles_of(array)[k])
    return items
