"""The open nodes of a tree, as a binary heap of self-contained blocks, with the least bound on top."""

cimport cython
from libc.math cimport INFINITY
from libc.stdlib cimport free, malloc
from libc.string cimport memcpy

from fbactr._core.base cimport reserve
# Uses pool: Entry

cdef int BLOCK_OVERHEAD = 32  # bytes, of the allocator's and the heap's


cdef struct Step:
    # How a node came about: its parent's bound, its depth, and the direction from its parent.
    double bound, distance
    int depth, direction


cdef struct OpenNode:
    # It is followed by its bounds, its rows and its basis. A row is an entry with its length, one with its
    # tag and limit, and then its own entries.
    Step step
    long long order
    int bytes, bound_count, row_entries, basis_size


cdef inline Entry* entries_of(const OpenNode* node) noexcept nogil:
    return <Entry*> (node + 1)


cdef inline char* basis_of(const OpenNode* node) noexcept nogil:
    return <char*> (entries_of(node) + node.bound_count + node.row_entries)


cdef inline bint precedes(const OpenNode* one, const OpenNode* other) noexcept nogil:
    return one.step.bound < other.step.bound or one.step.bound == other.step.bound and one.order > other.order


@cython.final
cdef class NodeQueue:
    """A priority queue of nodes, which take ``memory`` bytes. Among equal bounds, the latest comes first."""

    cdef OpenNode** heap
    cdef int count, capacity
    cdef long long order, memory

    def __dealloc__(self):
        self.prune(-INFINITY)
        free(self.heap)

    cdef inline double bound(self) noexcept nogil:
        return self.heap[0].step.bound if self.count else INFINITY

    cdef OpenNode* push(self, Step step, int bound_count, int row_entries, int basis_size) except NULL nogil:
        """Add a node, whose contents the caller then writes."""
        cdef size_t size = sizeof(OpenNode) + (bound_count + row_entries) * sizeof(Entry) + basis_size
        reserve(<void**> &self.heap, &self.capacity, self.count + 1, sizeof(OpenNode*))
        cdef OpenNode* node = <OpenNode*> malloc(size)
        if node == NULL:
            refuse_node()
        self.order, self.memory = self.order + 1, self.memory + size + BLOCK_OVERHEAD
        node[0] = OpenNode(step, self.order, size, bound_count, row_entries, basis_size)
        cdef int position = self.count
        while position and precedes(node, self.heap[(position - 1) // 2]):
            self.heap[position], position = self.heap[(position - 1) // 2], (position - 1) // 2
        self.heap[position], self.count = node, self.count + 1
        return node

    cdef void sink(self, int position) noexcept nogil:
        cdef OpenNode* node = self.heap[position]
        cdef int child = 2 * position + 1
        while child < self.count:
            child += child + 1 < self.count and precedes(self.heap[child + 1], self.heap[child])
            if not precedes(self.heap[child], node):
                break
            self.heap[position], position, child = self.heap[child], child, 2 * child + 1
        self.heap[position] = node

    cdef void pop(self) noexcept nogil:
        """Drop the node on top."""
        self.memory -= self.heap[0].bytes + BLOCK_OVERHEAD
        free(self.heap[0])
        self.count -= 1
        if self.count:
            self.heap[0] = self.heap[self.count]
            self.sink(0)

    cdef void prune(self, double cutoff) noexcept nogil:
        """Drop the nodes whose bound reaches the cutoff."""
        cdef int k, count = 0
        for k in range(self.count):
            if self.heap[k].step.bound < cutoff:
                self.heap[count], count = self.heap[k], count + 1
            else:
                self.memory -= self.heap[k].bytes + BLOCK_OVERHEAD
                free(self.heap[k])
        self.count = count
        for k in range(count // 2 - 1, -1, -1):
            self.sink(k)

    cdef bytes take(self):
        """Remove the node on top, as bytes for ``put``."""
        cdef bytes block = (<char*> self.heap[0])[:self.heap[0].bytes]
        self.pop()
        return block

    cdef int put(self, bytes block) except -1:
        cdef OpenNode header
        memcpy(&header, <char*> block, sizeof(OpenNode))
        cdef OpenNode* node
        node = self.push(header.step, header.bound_count, header.row_entries, header.basis_size)
        memcpy(node + 1, (<char*> block) + sizeof(OpenNode), node.bytes - sizeof(OpenNode))
        return 0


cdef int refuse_node() except -1 with gil:
    raise MemoryError("could not allocate a node of the tree")
