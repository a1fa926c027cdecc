"""Copies of expressions with some nodes replaced."""

from fbactr._core.base cimport Arena, as_ints, ints_of, new_ints, size_of


def substitute(Graph graph not None, nodes, old, new):
    """``nodes`` with each of ``old`` replaced by the node beside it in ``new``.

    The replacement of an operation may use what lies beneath that operation, and is rewritten in its turn.
    """
    cdef object roots = as_ints(nodes), sources = as_ints(old), targets = as_ints(new)
    cdef object copies = new_ints(NULL, size_of(roots))
    cdef Arena arena = Arena()
    cdef int i, node, size = graph.size
    cdef int* image = arena.ints(size)
    cdef int* replacements = arena.ints(size)  # counted from 1
    cdef char* needed = <char*> arena.take(size, 1)
    if size_of(sources) != size_of(targets):
        raise ValueError("the old and the new nodes differ in length")
    for i in range(size_of(sources)):
        replacements[graph.check(ints_of(sources)[i])] = 1 + graph.check(ints_of(targets)[i])
    for i in range(size_of(roots)):
        needed[graph.check(ints_of(roots)[i])] = True
    for node in range(size - 1, -1, -1):
        image[node] = node
        for i in range(graph.nodes[node].count if needed[node] else 0):
            needed[arguments_of(graph, node)[i]] = True
    for node in range(size):
        if needed[node] and not replacements[node]:
            image[node] = rebuild(graph, node, image, node)
        elif needed[node]:
            image[node] = rewrite(graph, replacements[node] - 1, image, node)
    for i in range(size_of(roots)):
        ints_of(copies)[i] = image[ints_of(roots)[i]]
    return copies


cdef inline int rewrite(Graph graph, int node, int* image, int done) except -1:
    """The image of a node, where those before ``done`` have theirs already."""
    return image[node] if node < done else rebuild(graph, node, image, done)


cdef int rebuild(Graph graph, int node, int* image, int done) except -1:
    cdef Node old = graph.nodes[node]
    cdef int i, argument
    if old.count == 0:
        return node
    for i in range(old.count):
        argument = arguments_of(graph, node)[i]
        image[argument] = rewrite(graph, argument, image, done)
    if old.op >= Op.MULTIPLY:
        argument = arguments_of(graph, node)[old.count - 1]
        return graph.operate(old.op, image[arguments_of(graph, node)[0]], image[argument])
    for i in range(old.count):
        if old.op == Op.LINEAR:
            graph.add_term(weights_of(graph, node)[i], image[arguments_of(graph, node)[i]])
        else:
            graph.push_argument(image[arguments_of(graph, node)[i]], 1)
    return graph.finish_sum(old.number) if old.op == Op.LINEAR else graph.intern(old.op, old.number)
