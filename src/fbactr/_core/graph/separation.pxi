"""Splits objectives into their terms, and finds which terms and rows share unknowns."""

cimport cython

from fbactr._core.base cimport (
    Arena, DoubleList, IntList, as_ints, ints_of, joined, new_doubles, new_ints, root_of, size_of,
)
# Uses graph: Graph, Subgraph, arguments_of, weights_of; operations: Op

cdef int EXPANSIONS = 4  # for each edge of the graph, after which a sum that is met again stays one term


@cython.final
cdef class Separation:
    """The connected components of objectives' terms and of rows, in the first ``unknown_count`` inputs.

    A term is a weight times a node, and times a factor with no unknown unless that is -1. ``terms`` has a row
    for each, with the number of its objective, its node and its factor.
    """

    cdef Graph graph
    cdef Arena arena
    cdef char* varies
    cdef int* parents
    cdef int size
    cdef readonly object terms, weights

    def __cinit__(self, Graph graph not None, objectives, rows, int unknown_count):
        cdef int node, k
        self.graph, self.arena, self.size = graph, Arena(), graph.size
        self.varies, self.parents = <char*> self.arena.take(graph.size, 1), self.arena.ints(graph.size)
        for node in range(graph.size):
            self.parents[node] = node
            self.varies[node] = graph.nodes[node].op == Op.INPUT and graph.nodes[node].number < unknown_count
            for k in range(graph.nodes[node].count):
                self.varies[node] |= self.varies[arguments_of(graph, node)[k]]
        self.split(as_ints(objectives))
        self.join((as_ints(rows), as_ints(self.terms[:, 1].copy())))

    cdef int split(self, objectives) except -1:
        cdef IntList found = IntList(), stack = IntList()
        cdef DoubleList weights = DoubleList(), stacked = DoubleList()
        cdef long long allowed = EXPANSIONS * <long long> self.graph.arguments.size
        cdef const int* arguments
        cdef double weight, share
        cdef int number, node, factor, k
        for number in range(size_of(objectives)):
            push_term(stack, stacked, self.graph.check(ints_of(objectives)[number]), -1, 1)
            while stacked.size:
                stack.size, stacked.size = stack.size - 2, stacked.size - 1
                node, factor = stack.data[stack.size], stack.data[stack.size + 1]
                weight = stacked.data[stacked.size]
                if not self.varies[node]:
                    continue
                arguments, allowed = arguments_of(self.graph, node), allowed - self.graph.nodes[node].count
                if self.graph.nodes[node].op == Op.LINEAR and allowed >= 0:
                    for k in range(self.graph.nodes[node].count):
                        share = weights_of(self.graph, node)[k]
                        push_term(stack, stacked, arguments[k], factor, weight * share)
                elif self.graph.nodes[node].op == Op.MULTIPLY and factor < 0 and not (
                    self.varies[arguments[0]] and self.varies[arguments[1]]
                ):
                    k = self.varies[arguments[1]]
                    push_term(stack, stacked, arguments[k], arguments[1 - k], weight)
                else:
                    found.push(number)
                    push_term(found, weights, node, factor, weight)
        self.terms = new_ints(found.data, found.size).reshape(-1, 3)
        self.weights = new_doubles(weights.data, weights.size)
        return 0

    cdef int join(self, tuple roots) except -1:
        cdef char* is_used = <char*> self.arena.take(self.size, 1)
        cdef int node, k, argument
        for each in roots:
            for k in range(size_of(each)):
                is_used[self.graph.check(ints_of(each)[k])] = True
        for node in range(self.size - 1, -1, -1):
            for k in range(self.graph.nodes[node].count if is_used[node] else 0):
                argument = arguments_of(self.graph, node)[k]
                if self.varies[argument]:
                    is_used[argument] = True
                    self.parents[root_of(self.parents, node)] = root_of(self.parents, argument)
        return 0

    def labels(self, nodes):
        """For each of some inputs, rows or terms: a node of its component, or -1 if it has no unknown."""
        cdef object given = as_ints(nodes), labels = new_ints(NULL, size_of(given))
        cdef int k, node
        for k in range(size_of(given)):
            node = ints_of(given)[k]
            if not 0 <= node < self.size:
                raise IndexError(f"node {node} is not in the graph")
            ints_of(labels)[k] = root_of(self.parents, node) if self.varies[node] else -1
        return labels


cdef inline int push_term(IntList nodes, DoubleList weights, int node, int factor, double weight) except -1:
    nodes.push(node)
    nodes.push(factor)
    return weights.push(weight)


def blocks_of(Graph graph not None, int objective, rows, variables):
    """Split a minimisation in some variables into blocks that share no row and no term of the objective.

    Returns for each a node of its terms, its variables, and the positions of its rows. No other term is kept.
    """
    rows, variables = as_ints(rows), as_ints(variables)
    cdef Subgraph used = Subgraph(graph, joined((objective, rows)), variables)
    cdef int* parents = used.arena.ints(used.size)
    cdef bint is_split = graph.nodes[objective].op == Op.LINEAR and objective not in rows
    cdef dict blocks = {}
    cdef int i, k, other
    for i in range(used.size):
        parents[i] = i
        for k in range(0 if is_split and used.nodes[i] == objective else graph.nodes[used.nodes[i]].count):
            other = used.index[arguments_of(graph, used.nodes[i])[k]]
            if used.nodes[other] == objective and is_split:  # a row has the whole objective in it
                return [(objective, variables.tolist(), list(range(size_of(rows))))]
            if used.varies[other]:
                parents[root_of(parents, other)] = root_of(parents, i)
    for k in ints_of(variables)[:size_of(variables)]:
        blocks.setdefault(root_of(parents, used.index[k]), ([], [], []))[1].append(k)
    for k in range(size_of(rows)):
        if used.varies[used.index[ints_of(rows)[k]]]:
            blocks[root_of(parents, used.index[ints_of(rows)[k]])][2].append(k)
    for k in range(graph.nodes[objective].count if is_split else 1):
        other = arguments_of(graph, objective)[k] if is_split else objective
        if used.varies[used.index[other]]:
            weight = weights_of(graph, objective)[k] if is_split else 1
            blocks[root_of(parents, used.index[other])][0].append((weight, other))
    return [(sum_of(graph, terms), own, positions) for terms, own, positions in blocks.values()]


cdef int sum_of(Graph graph, list terms) except -1:
    for weight, node in terms:
        graph.add_term(weight, node)
    return graph.finish_sum(0)
