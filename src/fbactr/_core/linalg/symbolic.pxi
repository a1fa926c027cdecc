"""Analyses a sparse symmetric pattern for the multifrontal method: its ordering and its assembly tree.

The fill-reducing ordering is approximate minimum degree (AMD; Amestoy, Davis and Duff, 1996). SciPy offers
one only as a by-product of a SuperLU factorization, which cannot be interrupted and is slow on blocks of
dense data: bench/test_factorization.py compares the two.

Columns of the elimination tree are then amalgamated into fronts, after Duff and Reid (1983). A front is a
dense matrix whose rows are its pivots and the later nodes that they touch, which form its update matrix.
"""

cimport cython
from cpython.exc cimport PyErr_CheckSignals
from libc.math cimport exp2, log2, round, sqrt
from libc.string cimport memcpy

from fbactr._core.base cimport Arena, IntList

cdef double MAX_FACTOR_ENTRIES = 2e8
cdef int MIN_DENSE_DEGREE = 16
cdef double DENSE_RATIO = 10  # of a dense row's degree to the root of the number of nodes
cdef int QUASI_DENSE_RATIO = 4  # of a quasi-dense row's degree to the mean degree
cdef double COSTLY_ORDER = 200  # flops for each end of an edge
# A child is thin if its column count exceeds both a minimum, plus some for each descendant, and this fraction
# of its parent's.
cdef double THIN_COUNT = 16, COUNT_PER_DESCENDANT = 4, THIN_FRACTION = 0.4
# In one unit: what a stored zero costs, in a front of so many rows per further unit, and what a front costs.
cdef double ZERO_COST = 6, ROWS_PER_COST = 8, FRONT_COST = 40


cdef struct Adjacency:
    # An undirected graph: each edge is listed once at each of its two ends.
    int size
    int* starts
    int* neighbours


cdef struct Vertex:
    int start, length  # its list: of a node, its elements and then its neighbours; of an element, its members
    int element_count
    int weight  # the size of its supervariable; 0 once merged, eliminated or set aside
    int degree  # of a node, its approximate degree; of an element, its members' weight
    int previous, next  # among the nodes of one degree, or of one hash
    int next_merged, last_merged
    int clique  # the last element that took it as a member
    int outside  # of an element, its weight outside the newest element, if that is its ``clique``
    int hash
    bint is_element  # and not yet absorbed by another


cdef int check_fill(double entries) except -1:
    if entries > MAX_FACTOR_ENTRIES:
        raise MemoryError(
            f"the model is too large: factorising its derivatives takes over {MAX_FACTOR_ENTRIES:.0e} "
            "entries, because too many variables are coupled to each other"
        )
    return PyErr_CheckSignals()


cdef int minimum_degree(const Adjacency* graph, int dense_degree, int* order) except -1:
    """Fill ``order`` with the nodes in AMD's order of elimination, those above ``dense_degree`` last."""
    cdef QuotientGraph quotient = QuotientGraph()
    cdef int pivot, node, done = 0
    cdef double entries = 0, weight
    quotient.start(graph, dense_degree)
    while quotient.remaining:
        pivot = node = quotient.pop_min_degree()
        weight = quotient.eliminate(pivot)
        entries += weight * (quotient.nodes[pivot].degree + (weight + 1) / 2)
        check_fill(entries + 0.5 * quotient.nodes[pivot].degree * quotient.nodes[pivot].degree)
        while node >= 0:
            order[done] = node
            node, done = quotient.nodes[node].next_merged, done + 1
    for node in range(graph.size):
        if neighbour_count(graph, node) > dense_degree:
            order[done] = node
            done += 1
    return 0


@cython.final
cdef class QuotientGraph:
    """The graph that is left to eliminate.

    An eliminated node becomes an element: the clique of its neighbours, stored as a list of members.
    Nodes with the same neighbours merge into a supervariable, whose weight counts them.
    """

    cdef Arena arena
    cdef IntList members
    cdef Vertex* nodes
    cdef int* lists
    cdef int* by_degree
    cdef int* by_hash
    cdef long long* seen
    cdef long long visit
    cdef int size, remaining, min_degree

    cdef int start(self, const Adjacency* graph, int dense_degree) except -1:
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
            if node.length <= dense_degree:
                node.weight, node.degree = 1, node.length
                self.remaining += 1
                self.insert_by_degree(i)
        return 0

    cdef inline void insert_by_degree(self, int i) noexcept:
        cdef Vertex* node = &self.nodes[i]
        node.previous, node.next = -1, self.by_degree[node.degree]
        if node.next >= 0:
            self.nodes[node.next].previous = i
        self.by_degree[node.degree] = i
        self.min_degree = min(self.min_degree, node.degree)

    cdef inline void remove_by_degree(self, int i) noexcept:
        cdef Vertex* node = &self.nodes[i]
        if node.next >= 0:
            self.nodes[node.next].previous = node.previous
        if node.previous >= 0:
            self.nodes[node.previous].next = node.next
        else:
            self.by_degree[node.degree] = node.next

    cdef int pop_min_degree(self) noexcept:
        while self.by_degree[self.min_degree] < 0:
            self.min_degree += 1
        cdef int pivot = self.by_degree[self.min_degree]
        self.remove_by_degree(pivot)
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
        self.compute_set_differences(pivot)
        for k in range(element.length):
            self.update_degree(members[k], pivot)
        for k in range(element.length):
            if self.nodes[members[k]].weight:
                self.merge_indistinguishable(self.nodes[members[k]].hash)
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
                self.add_member(self.lists[element.start + k], pivot)
            elif other.is_element:
                other.is_element = False
                for j in range(other.start, other.start + other.length):
                    self.add_member(self.members.data[j], pivot)
        element.start, element.length, element.is_element = start, self.members.size - start, True
        return 0

    cdef inline int add_member(self, int i, int pivot) except -1:
        if self.nodes[i].weight and self.nodes[i].clique != pivot:
            self.nodes[i].clique = pivot
            self.nodes[pivot].degree += self.nodes[i].weight
            self.remove_by_degree(i)
            self.members.push(i)
        return 0

    cdef void compute_set_differences(self, int pivot) noexcept:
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

    cdef void update_degree(self, int i, int pivot) noexcept:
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
        node.next, self.by_hash[node.hash] = self.by_hash[node.hash], i

    cdef void merge_indistinguishable(self, int hash) noexcept:
        """Merge the nodes with this hash that have the same list."""
        cdef int k, j, i = self.by_hash[hash]
        cdef Vertex* node
        self.by_hash[hash] = -1
        while i >= 0:
            node = &self.nodes[i]
            j = node.next
            if node.weight and j >= 0:
                self.visit += 1
                for k in range(node.start, node.start + node.length):
                    self.seen[self.lists[k]] = self.visit
                while j >= 0:
                    if self.nodes[j].weight and self.nodes[j].length == node.length and self.all_seen(j):
                        self.merge(i, j)
                    j = self.nodes[j].next
            i = node.next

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
                self.insert_by_degree(i)
                self.members.data[end] = i
                end += 1
        self.members.size, element.length = end, end - element.start


cdef inline int neighbour_count(const Adjacency* graph, int node) noexcept:
    return graph.starts[node + 1] - graph.starts[node]


cdef inline int dense_degree_of(const Adjacency* graph) noexcept:
    return <int> max(MIN_DENSE_DEGREE, DENSE_RATIO * sqrt(graph.size))


cdef struct Front:
    int first, last  # its own pivots have the positions first <= position < last
    int parent, first_child, next_sibling  # or -1
    int max_delayed  # pivots that it can accept from its children


cdef struct DenseRow:
    int position
    double scale  # the power of two that brings a row of as many ones nearest to unit length


cdef struct Column:
    # A column of L, by its rank in the minimum-degree order. A front's last column is its principal one.
    int parent, count, visitor  # ``count`` is of its entries below the diagonal
    int descendants, last_thin_child  # the latter plus one
    int pivots, principal
    int subtree_fronts, subtree_pivots
    int front, next_front, next_position


@cython.final
cdef class AssemblyTree:
    """The fronts of a factorization, in postorder. Immutable, so threads may share it."""

    cdef Arena arena
    cdef int size, front_count
    cdef int* order  # the node at each position
    cdef int* positions  # of each node
    cdef Front* fronts  # children before parents, and each subtree in one run
    cdef int dense_count
    cdef DenseRow* dense_rows
    cdef int max_front  # rows in a front with all the delayed pivots that it can accept
    # What a factorization takes if no pivot is delayed.
    cdef size_t entry_count, index_count, stack_size
    cdef double flops


cdef AssemblyTree symbolic_analysis(const Adjacency* graph):
    """Order by minimum degree, with the dense rows last, since updating their degrees takes quadratic time.

    Quasi-dense rows often couple blocks, as the links of a network couple its commodities. Minimum degree
    takes them too early, so if the factorization is costly, an order with them last is tried as well.
    """
    cdef int node, quasi_dense = 0, ends = graph.starts[graph.size]
    cdef int dense_degree = dense_degree_of(graph)
    cdef int quasi_degree = max(MIN_DENSE_DEGREE, QUASI_DENSE_RATIO * (ends // max(graph.size, 1)))
    cdef AssemblyTree other, tree = build_tree(graph, dense_degree)
    for node in range(graph.size):
        quasi_dense += quasi_degree < neighbour_count(graph, node) <= dense_degree
    if quasi_dense == 0 or tree.flops < COSTLY_ORDER * ends or tree.flops < (<double> quasi_dense) ** 3 / 3:
        return tree
    try:
        other = build_tree(graph, quasi_degree)
    except MemoryError:
        return tree
    return other if other.flops < tree.flops else tree


cdef AssemblyTree build_tree(const Adjacency* graph, int dense_degree):
    cdef AssemblyTree tree = AssemblyTree()
    cdef Arena scratch = Arena()
    cdef int size = graph.size
    cdef int* order = scratch.ints(size)
    minimum_degree(graph, dense_degree, order)
    cdef Column* columns = <Column*> scratch.take(size + 1, sizeof(Column))  # the last is the roots' parent
    tree.arena, tree.size = Arena(), size
    tree.order, tree.positions = tree.arena.ints(size), tree.arena.ints(size)
    count_columns(graph, order, scratch.ints(size), columns)
    chain_thin_siblings(size, columns)
    amalgamate(size, columns)
    tree.front_count = columns[size].subtree_fronts
    tree.fronts = <Front*> tree.arena.take(tree.front_count, sizeof(Front))
    cdef int* update_sizes = scratch.ints(tree.front_count)
    number_fronts(tree, order, columns, update_sizes)
    measure_fronts(tree, update_sizes)
    list_dense_rows(tree, graph)
    check_fill(max(tree.entry_count, tree.stack_size))
    return tree


cdef int count_columns(const Adjacency* graph, const int* order, int* ranks, Column* columns) except -1:
    """Find the elimination tree and the column counts, by walking each row of L up that tree."""
    cdef int i, j, k, size = graph.size
    cdef long long entries = 0
    for i in range(size):
        ranks[order[i]] = i
    for i in range(size):
        columns[i].parent, columns[i].visitor = size, i
        for k in range(graph.starts[order[i]], graph.starts[order[i] + 1]):
            j = ranks[graph.neighbours[k]]
            while j < i and columns[j].visitor != i:
                columns[j].visitor, columns[j].parent = i, min(columns[j].parent, i)
                columns[j].count += 1
                entries += 1
                j = columns[j].parent
        check_fill(entries)
    return 0


cdef void chain_thin_siblings(int size, Column* columns) noexcept:
    """Chain siblings that have few descendants and similar long columns, like rows of dense data.

    They can then share fronts, instead of each stacking up a large Schur complement for one pivot.
    """
    cdef Column* child
    cdef Column* parent
    cdef double threshold
    cdef int i
    for i in range(size):
        child = &columns[i]
        parent = &columns[child.parent]
        parent.descendants += child.descendants + 1
        threshold = max(THIN_COUNT + COUNT_PER_DESCENDANT * child.descendants, THIN_FRACTION * parent.count)
        if child.count > threshold:
            if parent.last_thin_child:
                columns[parent.last_thin_child - 1].parent = i
                child.count = parent.count + 1
            parent.last_thin_child = i + 1


cdef void amalgamate(int size, Column* columns) noexcept:
    """Merge a front into its parent where the explicit zeros cost less than passing on its update matrix."""
    cdef Column* child
    cdef Column* parent
    cdef double zeros, rows, evenness, saving
    cdef int i
    for i in range(size):
        columns[i].pivots = 1
    for i in range(size):
        child = &columns[i]
        parent = &columns[child.parent]
        rows = child.pivots + parent.pivots + parent.count
        zeros = child.pivots * (rows - child.pivots - child.count)
        # A front that is already wide gains little from one pivot more.
        evenness = min(child.pivots, parent.pivots) / <double> max(child.pivots, parent.pivots)
        saving = FRONT_COST + 2 * evenness * child.count * child.count
        child.subtree_pivots += 1
        if child.parent < size and zeros * (ZERO_COST + rows / ROWS_PER_COST) <= saving:
            child.principal = child.parent
            parent.pivots += child.pivots
        else:
            child.principal = i
            child.subtree_fronts += 1
        parent.subtree_fronts += child.subtree_fronts
        parent.subtree_pivots += child.subtree_pivots
    for i in range(size - 1, -1, -1):
        columns[i].principal = columns[columns[i].principal].principal
    columns[size].principal = size


cdef void number_fronts(AssemblyTree tree, const int* order, Column* columns, int* update_sizes) noexcept:
    """From the roots down, give each subtree a run of fronts and of positions, filled from its end."""
    cdef int i, size = tree.size
    cdef Column* column
    cdef Column* above
    cdef Front* front
    columns[size].front, columns[size].next_front, columns[size].next_position = -1, tree.front_count, size
    for i in range(size - 1, -1, -1):
        column = &columns[i]
        if column.principal == i:
            above = &columns[columns[column.parent].principal]
            column.front = column.next_front = above.next_front - 1
            column.next_position = above.next_position - column.pivots
            front = &tree.fronts[column.front]
            front.first = front.last = above.next_position
            front.parent, front.first_child, front.next_sibling = above.front, -1, -1
            if above.front >= 0:
                front.next_sibling = tree.fronts[above.front].first_child
                tree.fronts[above.front].first_child = column.front
            update_sizes[column.front] = column.count
            above.next_front -= column.subtree_fronts
            above.next_position -= column.subtree_pivots
        front = &tree.fronts[columns[column.principal].front]
        front.first -= 1
        tree.order[front.first], tree.positions[order[i]] = order[i], front.first


cdef void measure_fronts(AssemblyTree tree, const int* update_sizes) noexcept:
    cdef size_t stacked = 0
    cdef int i, child, pivots, rows
    cdef Front* front
    for i in range(tree.front_count):
        front = &tree.fronts[i]
        pivots = front.last - front.first
        rows = pivots + update_sizes[i]
        front.max_delayed = min(2 * rows + 32, rows // 8 + 600, tree.size - rows)
        tree.max_front = max(tree.max_front, rows + front.max_delayed)
        tree.index_count += rows
        tree.entry_count += triangle(rows) - triangle(update_sizes[i])
        tree.flops += pivots * (<double> rows * update_sizes[i] + <double> pivots * pivots / 3)
        child = front.first_child
        while child >= 0:
            stacked -= triangle(update_sizes[child])
            child = tree.fronts[child].next_sibling
        stacked += triangle(update_sizes[i])
        tree.stack_size = max(tree.stack_size, stacked)


cdef int list_dense_rows(AssemblyTree tree, const Adjacency* graph) except -1:
    cdef int node, count = 0, degree = dense_degree_of(graph)
    for node in range(graph.size):
        count += neighbour_count(graph, node) > degree
    tree.dense_rows = <DenseRow*> tree.arena.take(count, sizeof(DenseRow))
    for node in range(graph.size if count else 0):
        if neighbour_count(graph, node) > degree:
            tree.dense_rows[tree.dense_count] = DenseRow(
                tree.positions[node], exp2(-round(log2(neighbour_count(graph, node)) / 2))
            )
            tree.dense_count += 1
    return 0


cdef inline size_t triangle(size_t order) noexcept nogil:
    return order * (order + 1) // 2
