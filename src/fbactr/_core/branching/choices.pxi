"""The leader's *choices*, which are the integer values of all its links: their list and their bounds."""

cimport cython
from libc.math cimport INFINITY, fabs

from fbactr._core.base cimport Arena, Budget, Sparse, clip
# Uses node: Node; options: LAST_DIGITS, ROUNDING; oracle: doubles_from, sparse_of; parametric_lp: FollowerLp,
#   ParametricLp; pool: NOWHERE; program: Bound, Program; search: Search


@cython.final
cdef class Choices:
    """A choice ``x``, in the tree's columns, and the leader's rows that have nothing else: a ``ChoiceSet``.

    As a cursor it goes through all the choices that meet those rows, depth first.
    """

    cdef Arena arena
    cdef Budget budget
    cdef int count, depth
    cdef int violated  # rows
    cdef int* columns
    cdef double* steps
    cdef double* lower
    cdef double* upper
    cdef double* x
    cdef Sparse rows  # by link
    cdef double* slacks  # by row, if the links that the cursor has not reached make them as large as they can
    cdef bint is_done, is_exhausted  # below the cursor, and in all

    def __cinit__(self, Node node not None, choices):
        cdef int j, k
        self.arena, self.budget, self.count = Arena(), node.budget, len(choices.links)
        if choices.rows.shape[0] != self.count:
            raise ValueError("the rows do not fit the links")
        self.columns, self.rows = node.program.columns(choices.links), sparse_of(choices.rows, self.arena)
        self.slacks = doubles_from(choices.limits, self.rows.columns, self.arena)
        self.steps, self.x = self.arena.doubles(self.count), self.arena.doubles(node.program.size)
        self.lower, self.upper = self.arena.doubles(self.count), self.arena.doubles(self.count)
        for k in range(self.rows.columns):
            self.violated += self.slacks[k] < 0
        for k in range(self.count):
            j = self.columns[k]
            self.lower[k], self.upper[k] = node.domain.root[2 * j], -node.domain.root[2 * j + 1]
            self.steps[k] = node.program.spacings[j]
            self.move(k, self.lower[k])

    cdef inline double value(self, int link) noexcept nogil:
        return self.x[self.columns[link]]

    cdef inline void add_to_slack(self, int row, double amount) noexcept nogil:
        self.violated -= self.slacks[row] < 0
        self.slacks[row] += amount
        self.violated += self.slacks[row] < 0

    cdef void move(self, int link, double value) noexcept nogil:
        cdef double step = value - self.value(link)
        cdef int k
        self.x[self.columns[link]] = value
        for k in range(self.rows.starts[link], self.rows.starts[link + 1]):
            self.add_to_slack(self.rows.indices[k], -step * self.rows.values[k])
        self.budget.work += 0.005 * (1 + self.rows.starts[link + 1] - self.rows.starts[link])

    cdef void free(self, int link, double sign) noexcept nogil:
        """Give the rows the slack that a link at its lower bound could give them, or take that back."""
        cdef int k
        for k in range(self.rows.starts[link], self.rows.starts[link + 1]):
            if self.rows.values[k] < 0:
                self.add_to_slack(
                    self.rows.indices[k], sign * self.rows.values[k] * (self.lower[link] - self.upper[link])
                )

    cdef void begin(self) noexcept nogil:
        """Make a new object a cursor."""
        cdef int k
        for k in range(self.count):
            self.free(k, 1)

    cdef bint advance(self, double end) noexcept nogil:
        """Go to the next choice. False if there is none, or if the work has reached the ``end``."""
        while not self.is_exhausted and self.budget.work < end:
            self.budget.work += 0.01
            if not (self.is_done or self.violated):
                if self.depth == self.count:
                    self.is_done = True
                    return True
                self.free(self.depth, -1)
                self.depth += 1
            elif self.depth == 0:
                self.is_exhausted = True
            elif self.value(self.depth - 1) < self.upper[self.depth - 1]:
                self.move(self.depth - 1, self.value(self.depth - 1) + self.steps[self.depth - 1])
                self.is_done = False
            else:
                self.depth, self.is_done = self.depth - 1, True
                self.move(self.depth, self.lower[self.depth])
                self.free(self.depth, 1)
        return False


@cython.final
cdef class BlockLp(ParametricLp):
    """The LP of a ``Block``: a part of the tree's relaxation that only links join to the rest."""

    cdef int* followers  # those that have an operand in it
    cdef int follower_count
    cdef long long stamp  # the sum of their serials at its last solve
    cdef bint has_cost

    def __init__(self, Program tree not None, block, Budget budget not None, settings, make_fallback):
        ParametricLp.__init__(self, tree, block.linked, budget, settings, make_fallback)
        self.follower_count, self.followers = len(block.followers), self.arena.ints(len(block.followers))
        self.has_cost = block.linked.form.cost.any() or block.linked.form.curvature.any()
        for k, number in enumerate(block.followers):
            self.followers[<int> k] = number


@cython.final
cdef class ChoiceBounds:
    """Bounds the objective at a choice, by the followers' LPs and then by the blocks of the relaxation.

    The followers' LPs fix the pairs, so the blocks break their ties, in the variables and in the multipliers.
    An LP is solved again only if its data have changed. ``spent`` is the work of ``calls`` bounds.
    """

    cdef Node node
    cdef tuple followers, blocks
    cdef void** follower_table
    cdef void** block_table
    cdef int follower_count, block_count, link_count
    cdef int* links
    cdef int* block_of  # by column of the tree's, as is its position there
    cdef int* positions
    cdef double* shares
    cdef double spent, calls

    def __cinit__(self, Node node not None, choices, followers, settings, make_fallback):
        """``make_fallback(form)`` gives what a ``NodeSolver`` takes."""
        cdef BlockLp block
        cdef int j, k
        self.node, self.followers = node, tuple([<FollowerLp?> each for each in followers])
        self.blocks = tuple([
            BlockLp(node.program, each, node.budget, settings, make_fallback(each.linked.form))
            for each in choices.blocks
        ])
        self.follower_table, self.follower_count = node.arena.pointers(self.followers), len(self.followers)
        self.block_table, self.block_count = node.arena.pointers(self.blocks), len(self.blocks)
        self.links, self.link_count = node.program.columns(choices.links), len(choices.links)
        self.shares = doubles_from(choices.shares, self.follower_count, node.arena)
        self.block_of, self.positions = node.arena.ints(node.program.size), node.arena.ints(node.program.size)
        for j in range(node.program.size):
            self.block_of[j] = NOWHERE
        for k, block in enumerate(self.blocks):
            for j, column in enumerate(choices.blocks[k].columns.tolist()):
                self.block_of[node.program.checked(column)] = k
                self.positions[column] = block.program.checked(j)
            for j in block.followers[:block.follower_count]:
                if not 0 <= j < self.follower_count:
                    raise IndexError(f"there is no follower {j}")

    cdef double bound(self, const double* x) except? -1 nogil:
        """A bound on the points with this choice. At the cutoff, blocks with no cost are left out."""
        cdef double began = self.node.budget.work, total = self.own_cost(x), part
        cdef int k
        for k in range(self.follower_count):
            if total < INFINITY:
                part = follower_bound(<FollowerLp> self.follower_table[k], self.shares[k], x)
                total = add_bounds(total, part)
        total = self.add_blocks(total, x, True)
        if total < self.node.incumbent.cutoff:
            total = self.add_blocks(total, x, False)
        self.spent, self.calls = self.spent + self.node.budget.work - began, self.calls + 1
        return total

    cdef double own_cost(self, const double* x) noexcept nogil:
        cdef double total = 0, distance
        cdef int j
        for j in self.links[:self.link_count]:
            distance = x[j] - self.node.program.centre[j]
            total += self.node.program.cost[j] * x[j]
            total += self.node.program.curvature[j] * distance * distance / 2
        self.node.budget.work += 0.1 + 0.003 * self.link_count
        return total - LAST_DIGITS * fabs(total)

    cdef double add_blocks(self, double total, const double* x, bint with_cost) except? -1 nogil:
        cdef int k
        for k in range(self.block_count):
            if total < INFINITY and (<BlockLp> self.block_table[k]).has_cost == with_cost:
                total = add_bounds(total, self.solve(<BlockLp> self.block_table[k], k, x))
        return total

    cdef double solve(self, BlockLp block, int number, const double* x) except? -1 nogil:
        cdef long long stamp = 0
        cdef int k
        for k in block.followers[:block.follower_count]:
            stamp += (<FollowerLp> self.follower_table[k]).serial
        if stamp != block.stamp or not block.is_solved_at(x):
            block.stamp = stamp
            block.fix_links(x)
            for k in block.followers[:block.follower_count]:
                self.impose(block, number, <FollowerLp> self.follower_table[k])
            block.solve()
        return block.bound if block.has_cost or block.bound == INFINITY else 0

    cdef int impose(self, BlockLp block, int number, FollowerLp follower) except -1 nogil:
        cdef Bound bound
        for bound in follower.implied[:follower.implied_count]:
            if self.block_of[bound.end >> 1] == number:
                bound.end = 2 * self.positions[bound.end >> 1] + (bound.end & 1)
                block.domain.tighten(bound, NOWHERE)
        self.node.budget.work += 0.01 * follower.implied_count
        return 0

    cdef double settle(self, Search search, const double* x) except? -1 nogil:
        """Offer the point that the blocks give a choice, or else dive below it. Returns its bound."""
        cdef double bound = self.bound(x)
        cdef int j
        if bound < self.node.incumbent.cutoff and self.assemble(x):
            self.node.offer_trial()
        if bound >= self.node.incumbent.cutoff:
            return bound
        search.prepare()
        for j in self.links[:self.link_count]:
            search.fix(j, x[j])
        search.explore_aside(1, False)
        return max(bound, search.side_tree.bound())

    cdef bint assemble(self, const double* x) noexcept nogil:
        """Make the blocks' solutions at a choice the node's trial point. False if one has none."""
        cdef double* z = self.node.trial
        cdef int j
        for j in range(self.node.program.size):
            if self.block_of[j] == NOWHERE:
                z[j] = clip(0, self.node.domain.root[2 * j], -self.node.domain.root[2 * j + 1])
            elif (<BlockLp> self.block_table[self.block_of[j]]).has_point():
                z[j] = (<BlockLp> self.block_table[self.block_of[j]]).point()[self.positions[j]]
            else:
                return False
        for j in self.links[:self.link_count]:
            z[j] = x[j]
        self.node.budget.work += 0.01 * self.node.program.size
        return True


cdef inline double add_bounds(double one, double other) noexcept nogil:
    """The bound on a sum. A part with no point leaves it none, though another is unbounded."""
    return INFINITY if other == INFINITY else one + other


cdef double follower_bound(FollowerLp follower, double share, const double* x) except? -1 nogil:
    """A bound on a share of a follower's value at a choice."""
    if not follower.respond(x):
        return INFINITY
    if share >= 0:
        return share * follower.bound if share else 0
    if not follower.is_accurate:
        return -INFINITY
    return share * (follower.value + ROUNDING * follower.program.terms(follower.point()))
