"""LPs whose data depend on a few columns of a tree's program, and the best responses of LP followers."""

cimport cython
from libc.math cimport INFINITY, fabs, isfinite

from fbactr._core.base cimport Arena, Budget, Sparse, norm_inf, row_dot, row_dot_magnitude
# Uses domain: Domain; handlers: Indicators; incumbent: Incumbent; node: Node; options: ROUNDING, TOLERANCE;
#   oracle: doubles_from, sparse_of; pool: NOWHERE; program: Bound, Program, signed_value; relaxation:
#   Relaxation; solver: NodeSolver

cdef double ACTIVE = 1e-7  # below which a slack or a multiplier may be 0, beside 1
cdef double ACCURACY = 1e-11  # of a solution, for its active set to be believed


cdef class ParametricLp:
    """The LP of a ``LinkedForm``, in which the *links* are fixed at their values in a point of the ``tree``.

    Its ``bound`` is verified, and infinite if it is infeasible. ``serial`` counts its solves.
    """

    cdef NodeSolver solver
    cdef Program program
    cdef Domain domain
    cdef Budget budget
    cdef Arena arena
    cdef int link_count
    cdef int* links  # in the tree's program
    cdef int* own_links
    cdef double* ratios  # of a link's own value to its value in the tree
    cdef double* values  # in the tree's units, at the last solve
    cdef double bound
    cdef long long serial
    cdef bint is_complete  # the last solve was not cut short

    def __init__(self, Program tree not None, linked, Budget budget not None, settings, make_fallback):
        self.program, self.budget, self.arena = Program(linked.form), budget, Arena()
        cdef Node node = Node(Incumbent(self.program, (0, 0, 0, 0), 0), budget, settings)
        self.solver = NodeSolver(node, (Indicators(self.program, linked.form.indicators),), make_fallback)
        self.domain, self.link_count = node.domain, min(len(linked.links), len(linked.own_links))
        self.links, self.own_links = tree.columns(linked.links), self.program.columns(linked.own_links)
        self.ratios = doubles_from(linked.ratios, self.link_count, self.arena)
        self.values = self.arena.doubles(self.link_count)

    cdef bint is_solved_at(self, const double* x) noexcept nogil:
        cdef int k
        for k in range(self.link_count):
            if self.values[k] != x[self.links[k]]:
                return False
        return self.is_complete

    cdef int fix_links(self, const double* x) except -1 nogil:
        """Go to the root, and fix the links."""
        cdef double value
        cdef int k
        self.solver.undo(0, 0)
        for k in range(self.link_count):
            self.values[k] = x[self.links[k]]
            value = self.values[k] * self.ratios[k]
            self.domain.tighten(Bound(2 * self.own_links[k], value), NOWHERE)
            self.domain.tighten(Bound(2 * self.own_links[k] + 1, -value), NOWHERE)
        self.budget.work += 0.1 + 0.02 * self.link_count
        return 0

    cdef int solve(self) except -1 nogil:
        """Solve within the domain. True if that gives an optimal point."""
        self.serial, self.bound, self.is_complete = self.serial + 1, INFINITY, True
        if not self.solver.propagate(False):
            return False
        self.solver.node.lp = <void*> self.solver.primary
        self.solver.solve_lp()
        self.bound = (<Relaxation> self.solver.node.lp).bound
        self.is_complete = not self.budget.over()
        return self.has_point()

    cdef inline bint has_point(self) noexcept nogil:
        return self.is_complete and isfinite(self.bound) and (<Relaxation> self.solver.node.lp).has_point

    cdef inline const double* point(self) noexcept nogil:
        return (<Relaxation> self.solver.node.lp).point


@cython.final
cdef class FollowerLp(ParametricLp):
    """The LP of a ``LinkedFollower``, whose solution settles its complementarity pairs in the ``tree``.

    Every optimal solution of an LP is complementary to every optimal solution of its dual. So the points that
    meet the ``implied`` bounds, and the KKT conditions other than the pairs, are just the best responses with
    their multipliers. If the LP is solved too roughly, it implies nothing.
    """

    cdef int pair_count, implied_count, cost_count
    cdef Bound* rows  # each inequality, as the bound that makes it active
    cdef Bound* operands  # of its pair in the tree: the slack's and the multiplier's
    cdef Bound* implied
    cdef Sparse prices  # by own column and link
    cdef double* cost
    cdef int* cost_columns  # in the tree, of an objective that has no prices
    cdef double* cost_weights
    cdef Sparse linking  # by link and inequality: the rate at which the one uses up the other's slack
    cdef double* losses  # by inequality
    cdef double* is_rigid  # by link: it is in an equation
    cdef Indicators indicators
    cdef bint has_response, is_accurate
    cdef double value

    def __init__(self, Program tree not None, follower, Budget budget not None, settings, make_fallback):
        ParametricLp.__init__(self, tree, follower.linked, budget, settings, make_fallback)
        self.pair_count = min(len(follower.rows.columns), len(follower.operands.columns) // 2)
        self.rows, self.operands = self.program.zeros_of(follower.rows), tree.zeros_of(follower.operands)
        self.implied = <Bound*> self.arena.take(self.pair_count, sizeof(Bound))
        if follower.prices.shape != (self.program.width, self.link_count):
            raise ValueError("the prices do not fit the follower")
        if follower.linking.shape != (self.link_count, self.pair_count):
            raise ValueError("the linking constraints do not fit the follower")
        self.prices = sparse_of(follower.prices, self.arena)
        self.linking = sparse_of(follower.linking, self.arena)
        self.losses = self.arena.doubles(self.pair_count)
        self.cost = doubles_from(follower.linked.form.cost, self.program.width, self.arena)
        self.cost_count, self.cost_columns = len(follower.cost_columns), tree.columns(follower.cost_columns)
        self.cost_weights = doubles_from(follower.cost_weights, self.cost_count, self.arena)
        self.is_rigid = doubles_from(follower.is_rigid, self.link_count, self.arena)
        self.indicators = self.solver.handlers[len(self.solver.handlers) - 1]

    cdef int respond(self, const double* x) except -1 nogil:
        """Solve at a point's links. False if it is proved that there is no best response."""
        if self.is_solved_at(x):
            return self.has_response
        self.fix_links(x)
        self.set_costs()
        self.implied_count = 0
        self.is_accurate = self.solve() and (self.has_accurate_point() or self.refine())
        self.has_response = self.bound < INFINITY and not (<Relaxation> self.solver.node.lp).has_ray
        if self.is_accurate:
            self.find_implied_bounds()
        return self.has_response

    cdef void set_costs(self) noexcept nogil:
        cdef double cost, terms
        cdef int j
        for j in range(self.prices.rows if self.prices.starts[self.prices.rows] else 0):
            cost = self.cost[j] + row_dot(&self.prices, j, self.values)
            terms = fabs(self.cost[j]) + row_dot_magnitude(&self.prices, j, self.values)
            self.program.set_cost(j, cost if fabs(cost) > ROUNDING * terms else 0)

    cdef bint has_accurate_point(self) noexcept nogil:
        """Whether the bounds and the signs of the reduced costs hold far within the LP's tolerances."""
        cdef const double* z = self.point()
        cdef const double* box = self.domain.box
        cdef const double* reduced = self.solver.node.lagrangian.reduced
        cdef double allowed = ACCURACY * (1 + norm_inf(self.program.size, z))
        cdef double noise = ROUNDING * norm_inf(self.program.height, self.solver.node.lagrangian.duals)
        cdef int j, end
        self.value = self.program.value(z)
        self.budget.work += 0.005 * self.program.size
        for j in range(self.program.size):
            if max(box[2 * j] - z[j], z[j] + box[2 * j + 1]) > allowed:
                return False
            end = 2 * j + (reduced[j] < 0)
            if signed_value(z, end) - box[end] > allowed:
                if fabs(reduced[j]) > noise + ROUNDING * self.solver.node.lagrangian.terms[j]:
                    return False
        return True

    cdef int refine(self) except -1 nogil:
        """True if a step of iterative refinement makes the point accurate."""
        (<Relaxation> self.solver.node.lp).refine(INFINITY)
        return self.has_point() and self.has_accurate_point()

    cdef void find_implied_bounds(self) noexcept nogil:
        cdef const double* z = self.point()
        cdef const double* reduced = self.solver.node.lagrangian.reduced
        cdef const double* terms = self.solver.node.lagrangian.terms
        cdef double least = ACTIVE + TOLERANCE * norm_inf(self.program.size, z)
        cdef int k, end, count = 0
        for k in range(self.pair_count):
            end = self.rows[k].end
            if self.slack(k) > least:
                self.implied[count], count = self.operands[2 * k + 1], count + 1
            elif -signed_value(reduced, end) > ACTIVE + TOLERANCE * terms[end >> 1]:
                self.implied[count], count = self.operands[2 * k], count + 1
        self.implied_count = count
        self.budget.work += 0.005 * self.pair_count

    cdef inline double slack(self, int row) noexcept nogil:
        return self.rows[row].floor - signed_value(self.point(), self.rows[row].end)

    cdef int find_threats(self, const double* box, char* threats) except -1 nogil:
        """Flag the ends of the tree's box towards which a link may make the last response infeasible."""
        cdef double step
        cdef int i, k, end, link
        for i in range(self.pair_count):
            self.losses[i] = 0
        for k in range(self.link_count):
            for i in range(self.linking.starts[k], self.linking.starts[k + 1]):
                step = self.step_to(k, self.linking.values[i] > 0, box)
                self.losses[self.linking.indices[i]] += fabs(self.linking.values[i]) * step
        for k in range(self.link_count):
            link = 2 * self.links[k]
            threats[link] = threats[link + 1] = self.is_rigid[k] != 0
            for i in range(self.linking.starts[k], self.linking.starts[k + 1]):
                if self.losses[self.linking.indices[i]] > self.slack(self.linking.indices[i]) + ACCURACY:
                    threats[link + (self.linking.values[i] > 0)] = True
        for i in range(self.indicators.count):
            if not self.indicators.is_indifferent(i, self.point(), ACCURACY):
                link = 2 * self.links[self.indicators.binaries[i] - self.own_links[0]]
                threats[link] = threats[link + 1] = True
        for k in range(self.link_count):
            for end in range(2):
                threats[2 * self.links[k] + end] &= self.step_to(k, end, box) > 0
        self.budget.work += 0.01 * (self.pair_count + self.link_count + self.linking.starts[self.link_count])
        return 0

    cdef inline double step_to(self, int link, bint upper, const double* box) noexcept nogil:
        """How far a link is from one of its bounds."""
        cdef int end = 2 * self.links[link] + upper
        return (-self.values[link] if upper else self.values[link]) - box[end]
