"""Copies of expressions with some inputs replaced."""

from fbactr._core.base cimport Arena, IntList, as_ints, ints_of, new_ints, size_of


def substitute(Graph graph not None, nodes, old, new):
    """``nodes`` with each of the inputs ``old`` replaced by the node beside it in ``new``."""
    cdef object roots = as_ints(nodes), sources = as_ints(old), targets = as_ints(new)
    cdef object copies = new_ints(NULL, size_of(roots))
    cdef Arena arena = Arena()
    cdef int i, node, size = graph.size
    cdef int* image = arena.ints(size)
    cdef char* needed = <char*> arena.take(size, 1)
    for node in range(size):
        image[node] = node
    for i in range(size_of(sources)):
        image[graph.check(ints_of(sources)[i])] = graph.check(ints_of(targets)[i])
    for i in range(size_of(roots)):
        needed[graph.check(ints_of(roots)[i])] = True
    for node in range(size - 1, -1, -1):
        for i in range(graph.nodes[node].count if needed[node] else 0):
            needed[graph.arguments.data[graph.nodes[node].start + i]] = True
    cdef IntList arguments = IntList()
    for node in range(size):
        if needed[node] and graph.nodes[node].count:
            image[node] = rebuild(graph, graph.nodes[node], image, arguments)
    for i in range(size_of(roots)):
        ints_of(copies)[i] = image[ints_of(roots)[i]]
    return copies


cdef int rebuild(Graph graph, Node node, const int* image, IntList arguments) except -1:
    cdef int i
    arguments.size = 0
    for i in range(node.count):
        arguments.push(image[graph.arguments.data[node.start + i]])
    if node.op == Op.LINEAR:
        for i in range(node.count):
            graph.add_term(graph.weights.data[node.start + i], arguments.data[i])
        return graph.finish_sum(node.number)
    if node.op < Op.MULTIPLY:
        return graph.combine(node.op, arguments.data, node.count, node.number)
    return graph.operate(node.op, arguments.data[0], arguments.data[node.count - 1])
