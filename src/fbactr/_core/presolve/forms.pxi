"""Nodes as canonical linear forms: an offset plus weighted atoms, in rising order and each once.

An atom is an input or a nonlinear node. A sum that many forms share is left as an atom once opening it
again would cost more than a few passes over the graph, so all forms together take about linear time.
"""

cimport cython
from libc.math cimport INFINITY, fabs

from fbactr._core.base cimport Arena, DoubleList, IntList, sort_ints
from fbactr._core.graph cimport Graph, Node, Op, arguments_of, weights_of

# Every form may open this many terms; beyond that it draws on a pool of a few passes over the graph.
cdef int OWN_TERMS = 32
cdef int POOL_PASSES = 4
cdef int LEAST_POOL = 4096
# A weight this small beside the weights that were added into it is what rounding left of zero.
cdef double CANCELLED_WEIGHT = 1e-15


@cython.final
cdef class LinearForms:
    """Holds the atoms and weights of the forms it has flattened. The graph must not grow meanwhile."""

    def __cinit__(self, Graph graph not None):
        self.graph, self.arena = graph, Arena()
        self.atoms, self.weights, self.heap = IntList(), DoubleList(), IntList()
        self.total, self.mass = self.arena.doubles(graph.size), self.arena.doubles(graph.size)
        self.pool = POOL_PASSES * <long long> graph.arguments.size + LEAST_POOL

    cdef int add(self, int node, double weight) except -1:
        """Add a term. Sums wait in a heap, so that each is opened once, after all that use it."""
        cdef int slot = self.heap.size
        if weight == 0:
            return 0
        if self.mass[node] == 0:
            if self.graph.nodes[node].op == Op.LINEAR or self.graph.nodes[node].op == Op.CONSTANT:
                self.heap.push(node)
                while slot > 0 and self.heap.data[(slot - 1) // 2] < node:
                    self.heap.data[slot] = self.heap.data[(slot - 1) // 2]
                    slot = (slot - 1) // 2
                self.heap.data[slot] = node
            else:
                self.atoms.push(node)
        self.total[node] += weight
        self.mass[node] += fabs(weight)
        return 0

    cdef int take_latest(self) noexcept:
        cdef int* heap = self.heap.data
        cdef int latest = heap[0], slot = 0, child = 1, size = self.heap.size - 1
        while child < size:
            child += child + 1 < size and heap[child + 1] > heap[child]
            if heap[child] < heap[size]:
                break
            heap[slot], slot, child = heap[child], child, 2 * child + 1
        heap[slot], self.heap.size = heap[size], size
        return latest

    cdef int flatten(self, int node, Form* form) except -1:
        """The form of the node, plus any terms added since the last form."""
        cdef long long allowance = self.pool + OWN_TERMS
        cdef int k, kept
        cdef double weight
        cdef Node* opened
        form.start, form.offset, form.offset_mass = self.weights.size, 0, 0
        self.add(node, 1)
        while self.heap.size:
            node = self.take_latest()
            opened, weight = &self.graph.nodes[node], self.total[node]
            if opened.count > allowance:
                self.atoms.push(node)
                continue
            allowance -= opened.count
            form.offset += weight * opened.number
            form.offset_mass += fabs(weight * opened.number)
            self.total[node] = self.mass[node] = 0
            for k in range(opened.count):
                self.add(arguments_of(self.graph, node)[k], weight * weights_of(self.graph, node)[k])
        self.pool = min(self.pool, allowance)

        sort_ints(self.atoms.data + form.start, self.atoms.size - form.start)
        kept = form.start
        for k in range(form.start, self.atoms.size):
            node = self.atoms.data[k]
            if not fabs(self.total[node]) <= CANCELLED_WEIGHT * self.mass[node] < INFINITY:
                self.atoms.data[kept] = node
                self.weights.push(self.total[node])
                kept += 1
            self.total[node] = self.mass[node] = 0
        self.atoms.size, form.count = kept, kept - form.start
        return 0
