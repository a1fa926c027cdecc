"""The part of a graph that some nodes depend on."""

cimport cython

from fbactr._core.base cimport Arena, IntList, as_ints, ints_of, size_of, sort_ints


@cython.final
cdef class Subgraph:
    """The variables, the roots and all beneath them."""

    def __cinit__(self, Graph graph not None, roots, variables):
        cdef int i, k, node
        roots, variables = as_ints(roots), as_ints(variables)
        self.arena = Arena()
        self.index = self.arena.ints(graph.size)
        self.gather(graph, ints_of(roots), size_of(roots), ints_of(variables), size_of(variables))
        self.column = self.arena.ints(self.size)
        self.varies = <char*> self.arena.take(self.size, 1)
        for i in range(self.size):
            self.index[self.nodes[i]] = i
        for i in range(size_of(variables)):
            node = ints_of(variables)[i]
            if graph.nodes[node].op != Op.INPUT or self.column[self.index[node]]:
                raise ValueError(f"variables must be distinct inputs, and node {node} is not")
            self.column[self.index[node]] = i + 1
            self.varies[self.index[node]] = True
        for i in range(self.size):
            node = self.nodes[i]
            for k in range(graph.nodes[node].count):
                if self.varies[self.index[arguments_of(graph, node)[k]]]:
                    self.varies[i] = True
                    break

    cdef int gather(
        self, Graph graph, const int* roots, int root_count, const int* variables, int variable_count
    ) except -1:
        cdef IntList found = IntList()
        cdef int i, node, visited = 0
        for i in range(variable_count):
            visit(graph.check(variables[i]), self.index, found)
        for i in range(root_count):
            visit(graph.check(roots[i]), self.index, found)
        while visited < found.size:
            node = found.data[visited]
            for i in range(graph.nodes[node].count):
                visit(arguments_of(graph, node)[i], self.index, found)
            visited += 1
        self.nodes = self.arena.ints(found.size)
        if found.size < graph.size // 64:
            sort_ints(found.data, found.size)
            for i in range(found.size):
                self.nodes[i] = found.data[i]
            self.size = found.size
            return 0
        for node in range(graph.size):
            if self.index[node]:
                self.nodes[self.size] = node
                self.size += 1
        return 0


cdef inline int visit(int node, int* seen, IntList found) except -1:
    if seen[node]:
        return 0
    seen[node] = True
    return found.push(node)
