"""The symbolic half of a multifrontal factorization: which pivots share a dense block, and in what order.

A *front* is that block. Its rows are its pivots and their *border*, the later nodes that they touch.
"""

cimport cython
from libc.math cimport sqrt

from fbactr._core.base cimport Arena

cdef int LEAST_HUB_DEGREE = 16
cdef double HUB_RATIO = 10  # of a hub's degree to the root of the number of nodes
cdef int LESSER_HUB_RATIO = 4  # of a lesser hub's degree to the mean degree
cdef double COSTLY_ORDER = 200  # flops for each end of an edge
# A child is thin if its border exceeds a least length, plus some for each descendant, and this share of its
# parent's border.
cdef double THIN_BORDER = 16, BORDER_PER_DESCENDANT = 4, THIN_SHARE = 0.4
# In one unit: what a stored zero costs, in a front of so many rows per further unit, and what a front costs.
cdef double ZERO_COST = 6, ROWS_PER_COST = 8, FRONT_COST = 40


cdef struct Front:
    int first, last  # its own pivots have the places first <= place < last
    int parent, first_child, next_sibling  # or -1
    int room  # for the pivots that its children put off


cdef struct Column:
    # A column of L, by its rank in the minimum-degree order. The last of a front's columns leads it.
    int parent, border, visitor
    int descendants, last_thin_child  # the latter plus one
    int pivots, leader
    int subtree_fronts, subtree_pivots
    int front, next_front, next_place


@cython.final
cdef class FrontTree:
    """Immutable, so threads may share it."""

    cdef Arena arena
    cdef int size, front_count
    cdef int* order  # the node at each place
    cdef int* places  # of each node
    cdef Front* fronts  # children before parents, and each subtree in one run
    cdef int widest  # rows in a front whose room is full
    # What a factorization takes if no pivot is put off.
    cdef size_t entry_count, index_count, stack_size
    cdef double flops


cdef FrontTree plan_fronts(const Adjacency* graph):
    """Order by minimum degree, with the hubs last, since updating their degrees takes quadratic time.

    Lesser hubs often tie blocks together, as the links of a network tie its commodities. Minimum degree
    takes them too early, so if the factorization is costly, an order with them last is tried as well.
    """
    cdef int node, lesser_hubs = 0, ends = graph.starts[graph.size]
    cdef int hub_degree = <int> max(LEAST_HUB_DEGREE, HUB_RATIO * sqrt(graph.size))
    cdef int lesser_degree = max(LEAST_HUB_DEGREE, LESSER_HUB_RATIO * (ends // max(graph.size, 1)))
    cdef FrontTree other, tree = plan_with_hubs_last(graph, hub_degree)
    for node in range(graph.size):
        lesser_hubs += lesser_degree < neighbour_count(graph, node) <= hub_degree
    if lesser_hubs == 0 or tree.flops < COSTLY_ORDER * ends or tree.flops < (<double> lesser_hubs) ** 3 / 3:
        return tree
    try:
        other = plan_with_hubs_last(graph, lesser_degree)
    except MemoryError:
        return tree
    return other if other.flops < tree.flops else tree


cdef FrontTree plan_with_hubs_last(const Adjacency* graph, int hub_degree):
    cdef FrontTree tree = FrontTree()
    cdef Arena scratch = Arena()
    cdef int size = graph.size
    cdef int* order = scratch.ints(size)
    minimum_degree(graph, hub_degree, order)
    cdef Column* columns = <Column*> scratch.take(size + 1, sizeof(Column))  # the last is the roots' parent
    tree.arena, tree.size = Arena(), size
    tree.order, tree.places = tree.arena.ints(size), tree.arena.ints(size)
    count_borders(graph, order, scratch.ints(size), columns)
    chain_thin_siblings(size, columns)
    group_columns(size, columns)
    tree.front_count = columns[size].subtree_fronts
    tree.fronts = <Front*> tree.arena.take(tree.front_count, sizeof(Front))
    cdef int* borders = scratch.ints(tree.front_count)
    number_fronts(tree, order, columns, borders)
    measure_fronts(tree, borders)
    check_fill(max(tree.entry_count, tree.stack_size))
    return tree


cdef int count_borders(const Adjacency* graph, const int* order, int* ranks, Column* columns) except -1:
    """Find the elimination tree and the columns' lengths, by walking each row of L up that tree."""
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
                columns[j].border += 1
                entries += 1
                j = columns[j].parent
        check_fill(entries)
    return 0


cdef void chain_thin_siblings(int size, Column* columns) noexcept:
    """Make siblings with few descendants and much the same wide border, like rows of dense data, a chain.

    They can then share fronts, instead of each stacking up a large Schur complement for one pivot.
    """
    cdef Column* child
    cdef Column* parent
    cdef double least
    cdef int i
    for i in range(size):
        child = &columns[i]
        parent = &columns[child.parent]
        parent.descendants += child.descendants + 1
        least = max(THIN_BORDER + BORDER_PER_DESCENDANT * child.descendants, THIN_SHARE * parent.border)
        if child.border > least:
            if parent.last_thin_child:
                columns[parent.last_thin_child - 1].parent = i
                child.border = parent.border + 1
            parent.last_thin_child = i + 1


cdef void group_columns(int size, Column* columns) noexcept:
    """Join a front to its parent where the zeros that this stores cost less than handing on its border."""
    cdef Column* child
    cdef Column* parent
    cdef double zeros, rows, evenness, saving
    cdef int i
    for i in range(size):
        columns[i].pivots = 1
    for i in range(size):
        child = &columns[i]
        parent = &columns[child.parent]
        rows = child.pivots + parent.pivots + parent.border
        zeros = child.pivots * (rows - child.pivots - child.border)
        # A front that is already wide gains little from one pivot more.
        evenness = min(child.pivots, parent.pivots) / <double> max(child.pivots, parent.pivots)
        saving = FRONT_COST + 2 * evenness * child.border * child.border
        child.subtree_pivots += 1
        if child.parent < size and zeros * (ZERO_COST + rows / ROWS_PER_COST) <= saving:
            child.leader = child.parent
            parent.pivots += child.pivots
        else:
            child.leader = i
            child.subtree_fronts += 1
        parent.subtree_fronts += child.subtree_fronts
        parent.subtree_pivots += child.subtree_pivots
    for i in range(size - 1, -1, -1):
        columns[i].leader = columns[columns[i].leader].leader
    columns[size].leader = size


cdef void number_fronts(FrontTree tree, const int* order, Column* columns, int* borders) noexcept:
    """From the roots down, give each subtree a run of fronts and of places, filled from its end."""
    cdef int i, size = tree.size
    cdef Column* column
    cdef Column* above
    cdef Front* front
    columns[size].front, columns[size].next_front, columns[size].next_place = -1, tree.front_count, size
    for i in range(size - 1, -1, -1):
        column = &columns[i]
        if column.leader == i:
            above = &columns[columns[column.parent].leader]
            column.front = column.next_front = above.next_front - 1
            column.next_place = above.next_place - column.pivots
            front = &tree.fronts[column.front]
            front.first = front.last = above.next_place
            front.parent, front.first_child, front.next_sibling = above.front, -1, -1
            if above.front >= 0:
                front.next_sibling = tree.fronts[above.front].first_child
                tree.fronts[above.front].first_child = column.front
            borders[column.front] = column.border
            above.next_front -= column.subtree_fronts
            above.next_place -= column.subtree_pivots
        front = &tree.fronts[columns[column.leader].front]
        front.first -= 1
        tree.order[front.first], tree.places[order[i]] = order[i], front.first


cdef void measure_fronts(FrontTree tree, const int* borders) noexcept:
    cdef size_t stacked = 0
    cdef int i, child, pivots, rows
    cdef Front* front
    for i in range(tree.front_count):
        front = &tree.fronts[i]
        pivots = front.last - front.first
        rows = pivots + borders[i]
        front.room = min(2 * rows + 32, rows // 8 + 600, tree.size - rows)
        tree.widest = max(tree.widest, rows + front.room)
        tree.index_count += rows
        tree.entry_count += triangle(rows) - triangle(borders[i])
        tree.flops += pivots * (<double> rows * borders[i] + <double> pivots * pivots / 3)
        child = front.first_child
        while child >= 0:
            stacked -= triangle(borders[child])
            child = tree.fronts[child].next_sibling
        stacked += triangle(borders[i])
        tree.stack_size = max(tree.stack_size, stacked)


cdef inline size_t triangle(size_t order) noexcept nogil:
    return order * (order + 1) // 2
