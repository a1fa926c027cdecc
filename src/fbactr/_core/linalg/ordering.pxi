"""A fill-reducing order by approximate minimum degree (Amestoy, Davis and Duff, 1996).

SciPy offers an ordering only as a by-product of a SuperLU factorization, which cannot be interrupted
and is slow on blocks of dense data: bench/test_factorization.py compares the two.

An eliminated node becomes an *element*: the clique of its neighbours, stored as a list of members.
Nodes with the same neighbours merge into one, whose *weight* counts them.
"""

cimport cython
from cpython.exc cimport PyErr_CheckSignals
from libc.string cimport memcpy

from fbactr._core.base cimport Arena, IntList

cdef double LARGEST_FACTOR = 2e8  # entries


cdef struct Adjacency:
    # An undirected graph: each edge is listed once at each of its two ends.
    int size
    int* starts
    int* neighbours


cdef struct Vertex:
    int start, length  # its list: of a node, its elements and then its neighbours; of an element, its members
    int element_count
    int weight  # 0 once merged, eliminated or set aside
    int degree  # of a node, a bound on its neighbours' weight; of an element, its members' weight
    int previous, following  # among the nodes of one degree, or of one hash
    int next_merged, last_merged
    int clique  # the last element that took it as a member
    int outside  # of an element, its weight outside the newest element, if that is its ``clique``
    int hash
    bint is_element  # and not yet absorbed by another


cdef int check_fill(double entries) except -1:
    if entries > LARGEST_FACTOR:
        raise MemoryError(
            f"the model is too large: factorising its derivatives takes over {LARGEST_FACTOR:.0e} entries, "
            "because too many variables are coupled to each other"
        )
    return PyErr_CheckSignals()


cdef int minimum_degree(const Adjacency* graph, int hub_degree, int* order) except -1:
    """Fill ``order`` with the nodes in the order of elimination, those above ``hub_degree`` last."""
    cdef Quotient quotient = Quotient()
    cdef int pivot, node, done = 0
    cdef double entries = 0, weight
    quotient.start(graph, hub_degree)
    while quotient.remaining:
        pivot = node = quotient.take_least()
        weight = quotient.eliminate(pivot)
        entries += weight * (quotient.nodes[pivot].degree + (weight + 1) / 2)
        check_fill(entries + 0.5 * quotient.nodes[pivot].degree * quotient.nodes[pivot].degree)
        while node >= 0:
            order[done] = node
            node, done = quotient.nodes[node].next_merged, done + 1
    for node in range(graph.size):
        if neighbour_count(graph, node) > hub_degree:
            order[done] = node
            done += 1
    return 0


@cython.final
cdef class Quotient:
    """The graph that is left to eliminate."""

    cdef Arena arena
    cdef IntList members
    cdef Vertex* nodes
    cdef int* lists
    cdef int* by_degree
    cdef int* by_hash
    cdef long long* seen
    cdef long long visit
    cdef int size, remaining, least

    cdef int start(self, const Adjacency* graph, int hub_degree) except -1:
        cdef int i, size = graph.size
        cdef Vertex* node
        self.arena, self.members, self.size = Arena(), IntList(), size
        self.nodes = <Vertex*> self.arena.take(size, sizeof(Vertex))
        self.seen = <long long*> self.arena.take(size, sizeof(long long))
        self.by_degree, self.by_hash = self.arena.ints(size), self.arena.ints(size)
        self.lists = self.arena.ints(graph.starts[size])
        memcpy(self.lists, graph.neighbours, graph.starts[size] * sizeof(int))
        for i in range(size):
            self.by_degree[i] = self.by_hash[i] = -1
        for i in range(size):
            node = &self.nodes[i]
            node.start, node.length = graph.starts[i], neighbour_count(graph, i)
            node.next_merged, node.last_merged, node.clique = -1, i, -1
            if node.length <= hub_degree:
                node.weight, node.degree = 1, node.length
                self.remaining += 1
                self.enlist(i)
        return 0

    cdef inline void enlist(self, int i) noexcept:
        cdef Vertex* node = &self.nodes[i]
        node.previous, node.following = -1, self.by_degree[node.degree]
        if node.following >= 0:
            self.nodes[node.following].previous = i
        self.by_degree[node.degree] = i
        self.least = min(self.least, node.degree)

    cdef inline void delist(self, int i) noexcept:
        cdef Vertex* node = &self.nodes[i]
        if node.following >= 0:
            self.nodes[node.following].previous = node.previous
        if node.previous >= 0:
            self.nodes[node.previous].following = node.following
        else:
            self.by_degree[node.degree] = node.following

    cdef int take_least(self) noexcept:
        while self.by_degree[self.least] < 0:
            self.least += 1
        cdef int pivot = self.by_degree[self.least]
        self.delist(pivot)
        return pivot

    cdef inline void merge(self, int kept, int gone) noexcept:
        self.nodes[self.nodes[kept].last_merged].next_merged = gone
        self.nodes[kept].last_merged = self.nodes[gone].last_merged
        self.nodes[kept].weight += self.nodes[gone].weight
        self.nodes[gone].weight = 0

    cdef int eliminate(self, int pivot) except -1:
        """Turn the pivot into an element, and return the weight that went with it."""
        cdef Vertex* element = &self.nodes[pivot]
        cdef int k, weight
        self.form_element(pivot)
        cdef int* members = self.members.data + element.start
        self.weigh_other_elements(pivot)
        for k in range(element.length):
            self.prune(members[k], pivot)
        for k in range(element.length):
            if self.nodes[members[k]].weight:
                self.merge_alike(self.nodes[members[k]].hash)
        weight, element.weight = element.weight, 0
        self.remaining -= weight
        self.finish_element(pivot)
        return weight

    cdef int form_element(self, int pivot) except -1:
        """Gather the pivot's neighbours, absorbing the elements that it is a member of."""
        cdef Vertex* element = &self.nodes[pivot]
        cdef Vertex* other
        cdef int k, j, start = self.members.size
        element.clique, element.degree = pivot, 0
        for k in range(element.length):
            other = &self.nodes[self.lists[element.start + k]]
            if k >= element.element_count:
                self.admit(self.lists[element.start + k], pivot)
            elif other.is_element:
                other.is_element = False
                for j in range(other.start, other.start + other.length):
                    self.admit(self.members.data[j], pivot)
        element.start, element.length, element.is_element = start, self.members.size - start, True
        return 0

    cdef inline int admit(self, int i, int pivot) except -1:
        if self.nodes[i].weight and self.nodes[i].clique != pivot:
            self.nodes[i].clique = pivot
            self.nodes[pivot].degree += self.nodes[i].weight
            self.delist(i)
            self.members.push(i)
        return 0

    cdef void weigh_other_elements(self, int pivot) noexcept:
        cdef Vertex* member
        cdef Vertex* other
        cdef int k, j
        for k in range(self.nodes[pivot].start, self.members.size):
            member = &self.nodes[self.members.data[k]]
            for j in range(member.start, member.start + member.element_count):
                other = &self.nodes[self.lists[j]]
                if other.clique != pivot:
                    other.clique, other.outside = pivot, other.degree
                other.outside -= member.weight

    cdef void prune(self, int i, int pivot) noexcept:
        """Drop from a member's list what the new element covers, and bound its degree outside that."""
        cdef Vertex* node = &self.nodes[i]
        cdef Vertex* other
        cdef int* entries = self.lists + node.start
        cdef int k, elements, kept = 0
        cdef long long degree = 0, total = 0
        for k in range(node.element_count):
            other = &self.nodes[entries[k]]
            if other.is_element and other.outside > 0:
                degree, total = degree + other.outside, total + entries[k]
                entries[kept] = entries[k]
                kept += 1
            else:
                other.is_element = False
        elements = kept
        for k in range(node.element_count, node.length):
            other = &self.nodes[entries[k]]
            if other.weight and other.clique != pivot:
                degree, total = degree + other.weight, total + entries[k]
                entries[kept] = entries[k]
                kept += 1
        if kept == 0:
            self.nodes[pivot].degree -= node.weight
            self.merge(pivot, i)
            return
        # There is room, since the pivot or an element that it absorbed has left the list.
        entries[kept] = entries[elements]
        entries[elements] = pivot
        node.length, node.element_count = kept + 1, elements + 1
        node.degree, node.hash = min(node.degree, degree), total % self.size
        node.following, self.by_hash[node.hash] = self.by_hash[node.hash], i

    cdef void merge_alike(self, int hash) noexcept:
        """Merge the nodes with this hash that have the same list."""
        cdef int k, j, i = self.by_hash[hash]
        cdef Vertex* node
        self.by_hash[hash] = -1
        while i >= 0:
            node = &self.nodes[i]
            j = node.following
            if node.weight and j >= 0:
                self.visit += 1
                for k in range(node.start, node.start + node.length):
                    self.seen[self.lists[k]] = self.visit
                while j >= 0:
                    if self.nodes[j].weight and self.nodes[j].length == node.length and self.all_seen(j):
                        self.merge(i, j)
                    j = self.nodes[j].following
            i = node.following

    cdef inline bint all_seen(self, int i) noexcept:
        cdef int k
        for k in range(self.nodes[i].start, self.nodes[i].start + self.nodes[i].length):
            if self.seen[self.lists[k]] != self.visit:
                return False
        return True

    cdef void finish_element(self, int pivot) noexcept:
        """Keep the members that are left, and list them under their new degrees."""
        cdef Vertex* element = &self.nodes[pivot]
        cdef Vertex* node
        cdef int k, i, end = element.start
        for k in range(element.start, self.members.size):
            i = self.members.data[k]
            node = &self.nodes[i]
            if node.weight:
                node.degree = min(node.degree + element.degree, self.remaining) - node.weight
                self.enlist(i)
                self.members.data[end] = i
                end += 1
        self.members.size, element.length = end, end - element.start


cdef inline int neighbour_count(const Adjacency* graph, int node) noexcept:
    return graph.starts[node + 1] - graph.starts[node]
