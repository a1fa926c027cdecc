"""The handler of LP followers whose linking variables are all integers."""

cimport cython
from libc.math cimport fabs
# Uses domain: LOCAL_CUT; node: CUT_VIOLATION, Handler, Node; parametric_lp: FollowerLp; pool: NOWHERE;
#   program: Bound, signed_value

cdef double CUT_MARGIN = 1e-9  # of a follower's terms, by which a cut lets it miss its best value


@cython.final
cdef class IntegerLinks(Handler):
    """Branches on the linking variables, and leaves the pairs to the followers' LPs.

    Once a follower's links are fixed, its LP fixes its pairs. Before that, its best response to an integer
    point bounds its value for as long as the response stays feasible (a value-function cut, after Lozano and
    Smith, 2017). The cut's big-M is the follower's worst value within the root's bounds. If there is none,
    the links that threaten the response are branched on first.
    """

    cdef tuple followers
    cdef void** table
    cdef int count
    cdef bint has_precedence  # over pairs, in branching
    cdef char* threats  # by end
    cdef char* is_link  # by column
    cdef double* choice

    def __init__(self, Node node not None, followers, bint has_precedence):
        cdef FollowerLp follower
        cdef int j
        self.followers = tuple([<FollowerLp?> each for each in followers])
        self.has_precedence = has_precedence
        self.table, self.count = node.arena.pointers(self.followers), len(self.followers)
        self.threats = <char*> node.arena.take(2 * node.program.size, 1)
        self.is_link = <char*> node.arena.take(node.program.size, 1)
        self.choice = node.arena.doubles(node.program.size)
        for follower in self.followers:
            for j in follower.links[:follower.link_count]:
                self.is_link[j], node.priorities[j] = True, max(node.priorities[j], has_precedence)

    cdef int propagate(self, Node node) except -1 nogil:
        cdef int k
        for k in range(self.count):
            if not self.settle(node, <FollowerLp> self.table[k]):
                return False
        return True

    cdef int settle(self, Node node, FollowerLp follower) except -1 nogil:
        """Fix the pairs of a follower whose links are fixed. False if it has no best response in the box."""
        cdef int j, k
        for j in follower.links[:follower.link_count]:
            if not node.domain.is_fixed(j):
                return True
            self.choice[j] = node.domain.box[2 * j]
        if not follower.respond(self.choice):
            return False
        for k in range(follower.implied_count):
            node.domain.impose(follower.implied[k])
        node.budget.work += 0.01 * follower.implied_count
        return not node.domain.is_empty

    cdef int enforce(self, Node node) except -1 nogil:
        cdef int k, others = node.candidate_count
        if not (others and self.has_precedence):
            return 0
        if not (self.has_link_candidate(node) or node.fractional):
            for k in range(self.count if node.ray == NULL else 0):
                self.judge(node, <FollowerLp> self.table[k])
        if not (node.cut_count or self.has_link_candidate(node)):
            for k in range(self.count):
                self.split_links(node, <FollowerLp> self.table[k])
        if self.has_link_candidate(node):
            self.drop_other_candidates(node)
        return 0

    cdef inline bint is_on_link(self, Node node, int candidate) noexcept nogil:
        cdef int column = node.candidates[candidate].key - node.program.operand_count // 2
        return column >= 0 and self.is_link[column]

    cdef bint has_link_candidate(self, Node node) noexcept nogil:
        cdef int k
        for k in range(node.candidate_count):
            if self.is_on_link(node, k):
                return True
        return False

    cdef void drop_other_candidates(self, Node node) noexcept nogil:
        """Keep one candidate for each link."""
        cdef int k, end, count = 0
        for k in range(node.candidate_count):
            self.threats[node.candidates[k].sides[0].end] = False
        for k in range(node.candidate_count):
            end = node.candidates[k].sides[0].end
            if self.is_on_link(node, k) and not self.threats[end]:
                node.candidates[count], self.threats[end], count = node.candidates[k], True, count + 1
        node.candidate_count = count

    cdef bint violates_pairs(self, Node node, FollowerLp follower) noexcept nogil:
        cdef int k
        for k in range(0, 2 * follower.pair_count, 2):
            if distance_from(node, follower.operands[k]) > node.tolerance:
                if distance_from(node, follower.operands[k + 1]) > node.tolerance:
                    return True
        return False

    cdef int split_links(self, Node node, FollowerLp follower) except -1 nogil:
        cdef int j
        for j in follower.links[:follower.link_count if self.violates_pairs(node, follower) else 0]:
            node.split_beside(j)
        return 0

    cdef int judge(self, Node node, FollowerLp follower) except -1 nogil:
        """If the follower has a better response, cut the point off, or branch on what threatens that."""
        cdef double value = 0, terms = 1, term
        cdef int j, k, before = node.candidate_count
        if not (follower.cost_count and node.settings.response_cuts and self.violates_pairs(node, follower)):
            return 0
        if not (follower.respond(node.point) and follower.is_accurate):
            return 0
        for k in range(follower.cost_count):
            term = follower.cost_weights[k] * node.point[follower.cost_columns[k]]
            value, terms = value + term, terms + fabs(term)
        cdef double limit = follower.value + CUT_MARGIN * terms
        if value <= limit + CUT_VIOLATION * terms:
            return 0
        if node.may_cut and self.add_global_cut(node, follower, limit):
            return 0
        follower.find_threats(node.domain.box, self.threats)
        for j in follower.links[:follower.link_count]:
            if self.threats[2 * j] or self.threats[2 * j + 1]:
                node.split_beside(j)
        if node.candidate_count == before and node.may_cut:
            for k in range(follower.cost_count):
                node.domain.cuts.push(follower.cost_columns[k], follower.cost_weights[k])
            node.add_cut(limit, LOCAL_CUT)
        return 0

    cdef int add_global_cut(self, Node node, FollowerLp follower, double limit) except -1 nogil:
        """Limit the follower's value unless a link that threatens its response moves. True if done."""
        cdef const double* root = node.domain.root
        cdef double weight, big = -limit
        cdef int j, k, end
        for k in range(follower.cost_count):
            weight = follower.cost_weights[k]
            big -= fabs(weight) * root[2 * follower.cost_columns[k] + (weight > 0)]
        if not 0 < big < node.settings.trusted_range:
            return False
        follower.find_threats(root, self.threats)
        for j in follower.links[:follower.link_count]:
            for end in range(2 * j, 2 * j + 2):
                if self.threats[end] and signed_value(node.point, end ^ 1) > root[end ^ 1]:
                    return False  # it could move either way, so its distance is not linear
        for k in range(follower.cost_count):
            node.pool.push(follower.cost_columns[k], follower.cost_weights[k])
        for j in follower.links[:follower.link_count]:
            if self.threats[2 * j] or self.threats[2 * j + 1]:
                weight = (big if self.threats[2 * j] else -big) / node.program.spacings[j]
                node.pool.push(j, weight)
                limit += weight * node.point[j]
        return node.add_from_pool(node.pool.close(limit, NOWHERE))


cdef inline double distance_from(Node node, Bound zero) noexcept nogil:
    """The size of an operand at the node's point, or far along its ray."""
    return zero.floor - signed_value(node.point if node.ray == NULL else node.far, zero.end)
