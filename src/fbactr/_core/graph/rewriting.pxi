"""Rewrites expressions: finds the inputs that they use, removes dead nodes, and substitutes nodes."""

from fbactr._core.base cimport Arena, IntList, as_ints, ints_of, new_flags, new_ints, size_of, sort_ints
# Uses graph: Graph, Node, arguments_of, weights_of; operations: CONSTANT, EXTERNAL, INPUT, LINEAR, MULTIPLY,
#   Op


cdef enum Use:
    UNUSED
    IN_ONE_SUM
    SHARED


def inputs_reached(Graph graph not None, roots):
    """For each index of the input vector, whether any of the roots depends on that input."""
    cdef Arena arena = Arena()
    cdef int* uses = count_uses(graph, as_ints(roots), arena)
    cdef char* reached = <char*> arena.take(graph.input_count, 1)
    cdef int node
    for node in range(graph.size):
        if graph.nodes[node].op == INPUT:
            reached[<int> graph.nodes[node].number] = uses[node] != UNUSED
    return new_flags(reached, graph.input_count)


def compacted(Graph source not None, roots, inputs=None):
    """A new graph with the inputs and only what the roots need, and the roots' nodes in it.

    A sum whose only use is in another sum is merged into that one, so that a long chain of additions
    becomes a single node while a shared sum stays shared. Given ``inputs``, which must include all that the
    roots reach, the new graph has just those, as its first nodes and in that order.
    """
    cdef object old = as_ints(roots), new = new_ints(NULL, size_of(old))
    cdef Arena arena = Arena()
    cdef Graph graph = Graph()
    cdef IntList terms = IntList(), stack = IntList()
    cdef int* uses = count_uses(source, old, arena)
    cdef int* copies = arena.ints(source.size)
    cdef double* factors = arena.doubles(source.size)
    cdef int i, node
    for node in () if inputs is None else inputs:
        copies[source.check(node)] = graph.add_node(INPUT, graph.size)
    for node in range(source.size):
        if source.nodes[node].op == INPUT:
            if inputs is None:
                copies[node] = graph.add_node(INPUT, source.nodes[node].number)
        elif source.nodes[node].op != LINEAR and uses[node]:
            copies[node] = copy_operation(source, node, graph, copies)
        elif uses[node] == SHARED:
            copies[node] = copy_sum(source, node, graph, copies, uses, factors, terms, stack)
    graph.input_count = source.input_count if inputs is None else len(inputs)
    for i in range(size_of(old)):
        ints_of(new)[i] = copies[ints_of(old)[i]]
    return graph, new


cdef int* count_uses(Graph graph, object roots, Arena arena) except NULL:
    """The ``Use`` that the roots make of each node."""
    cdef int* uses = arena.ints(graph.size + 1)
    cdef int i, node, argument
    for i in range(size_of(roots)):
        uses[graph.check(ints_of(roots)[i])] = SHARED
    for node in range(graph.size - 1, -1, -1):
        if uses[node]:
            for i in range(graph.nodes[node].count):
                argument = arguments_of(graph, node)[i]
                uses[argument] = SHARED if uses[argument] or graph.nodes[node].op != LINEAR else IN_ONE_SUM
    return uses


cdef int copy_operation(Graph source, int node, Graph target, const int* copies) except -1:
    cdef Node old = source.nodes[node]
    cdef const int* arguments = arguments_of(source, node)
    cdef int i
    if old.op == CONSTANT:
        return target.constant(old.number)
    if old.op >= MULTIPLY:
        return target.operate(old.op, copies[arguments[0]], copies[arguments[old.count - 1]])
    if old.op == EXTERNAL:
        old.number = target.register(source.externals[<int> old.number])
    for i in range(old.count):
        target.push_argument(copies[arguments[i]], 1)
    return target.intern(old.op, old.number)


cdef int copy_sum(
    Graph source, int node, Graph target, const int* copies, const int* uses, double* factors,
    IntList terms, IntList stack,
) except -1:
    """Copy a sum, merging its unshared sums and collecting like terms. ``factors`` is zero between calls."""
    cdef double factor, offset = 0
    cdef int i, term
    terms.size = 0
    factors[node] = 1
    stack.push(node)
    while stack.size:
        stack.size -= 1
        node = stack.data[stack.size]
        factor, factors[node] = factors[node], 0
        offset += factor * source.nodes[node].number
        for i in range(source.nodes[node].count):
            term = arguments_of(source, node)[i]
            if source.nodes[term].op == LINEAR and uses[term] == IN_ONE_SUM:
                stack.push(term)
            elif factors[term] == 0:
                terms.push(term)
            factors[term] += factor * weights_of(source, node)[i]
    sort_ints(terms.data, terms.size)
    for i in range(terms.size):
        term = terms.data[i]
        target.add_term(factors[term], copies[term])
        factors[term] = 0
    return target.finish_sum(offset)


def substitute(Graph graph not None, nodes, old, new):
    """``nodes`` with each of ``old`` replaced by the corresponding node of ``new``.

    The replacement of an operation may use that operation's descendants, and is rewritten in its turn.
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
