"""Finds the best response of a follower that is a MILP or an LP, by a tree of its own."""

cimport cython
from libc.math cimport INFINITY, ceil, fabs, rint
from libc.string cimport memcmp

from fbactr._core.base cimport (
    Arena, Budget, Sparse, as_ints, clip, copy, dot, doubles_of, ints_of, new_doubles, norm_inf, size_of,
)
# Uses incumbent: Incumbent; node: Node; options: LAST_DIGITS, REFINED_TOLERANCE, ROUNDING, TOLERANCE,
#   TreeSettings; program: Program, at_least; rules: BranchingRule; solver: NodeSolver; tree: Tree

cdef double LARGEST_TERM = 1e7  # of a reply or of the terms of a limit, for which the tree is precise enough
cdef double SOLVER_GAP = 1e-8  # that an oracle may leave, beside the least cost
cdef int FEW_ROWS = 50  # below which penalties choose as well as strong branching, and far sooner
cdef int MAX_REMEMBERED = 4096  # responses


cdef Sparse sparse_of(matrix, Arena arena) except *:
    """A copy of a compressed matrix."""
    cdef object starts = as_ints(matrix.indptr), indices = as_ints(matrix.indices)
    cdef double* values = arena.doubles(size_of(indices))
    cdef int* own_starts = arena.ints(size_of(starts))
    cdef int* own_indices = arena.ints(size_of(indices))
    cdef int k
    weights = at_least(matrix.data, size_of(indices))
    for k in range(size_of(starts)):
        own_starts[k] = ints_of(starts)[k]
    for k in range(size_of(indices)):
        own_indices[k], values[k] = ints_of(indices)[k], doubles_of(weights)[k]
    return Sparse(matrix.shape[0], matrix.shape[1], own_starts, own_indices, values)


cdef Sparse transposed(const Sparse* matrix, Arena arena) except *:
    cdef int i, k, count = matrix.starts[matrix.rows]
    cdef int* starts = arena.ints(matrix.columns + 2)
    cdef int* indices = arena.ints(count)
    cdef double* values = arena.doubles(count)
    for k in range(count):
        starts[matrix.indices[k] + 2] += 1
    for k in range(matrix.columns):
        starts[k + 2] += starts[k + 1]
    for i in range(matrix.rows):
        for k in range(matrix.starts[i], matrix.starts[i + 1]):
            count = starts[matrix.indices[k] + 1]
            indices[count], values[count], starts[matrix.indices[k] + 1] = i, matrix.values[k], count + 1
    return Sparse(matrix.columns, matrix.rows, starts, indices, values)


cdef double* doubles_from(values, int count, Arena arena) except NULL:
    cdef double* numbers = arena.doubles(count)
    values = at_least(values, count)
    copy(count, doubles_of(values), numbers)
    return numbers


cdef struct Response:
    # It is followed by its x and its y.
    bint is_known, is_new, has_reply, is_unbounded
    bint is_final  # no more work would improve it
    double value, bound


@cython.final
cdef class ResponseOracle:
    """Solves a ``FollowerProgram``, and remembers its latest responses.

    Each bound of its tree is verified. What that tree cannot settle, for its size or its numbers, goes to the
    level's ``checked`` MILP. ``spent`` is the work of both.
    """

    cdef object level
    cdef Budget budget
    cdef Arena arena
    cdef Sparse matrix, linking
    cdef int size, link_count  # of y and of x
    cdef double* cost
    cdef double* limits
    cdef double* lower
    cdef double* upper
    cdef double* is_integer
    cdef double* nearness  # by row: how far short of a reply an LP may leave a limit that fractions of x set
    cdef double unit, spent, share, max_work
    # Its own tree, in whose box each row sets one end.
    cdef Tree tree
    cdef int* ends
    cdef double* factors
    cdef double* box
    cdef double* room  # by row
    cdef int credit  # falls with each search that runs out of work, and rises with each other
    cdef char* memory
    cdef size_t response_bytes
    cdef int capacity
    cdef Response* response  # the last one
    cdef double* reply  # its y

    def __cinit__(self, level, Budget budget not None, TreeSettings settings):
        cdef Arena arena = Arena()
        follower, self.level, self.budget, self.arena = level.follower, level, budget, arena
        self.matrix, self.linking = sparse_of(follower.matrix, arena), sparse_of(follower.linking, arena)
        self.size, self.link_count, self.unit = self.matrix.columns, self.linking.columns, level.unit
        cdef int k, height = self.matrix.rows
        self.cost = doubles_from(follower.cost, self.size, arena)
        self.limits = doubles_from(follower.limits, height, arena)
        self.lower = doubles_from(level.lower, self.size, arena)
        self.upper = doubles_from(level.upper, self.size, arena)
        self.is_integer = doubles_from(follower.is_integer, self.size, arena)
        self.nearness, self.room = doubles_from(level.nearness, height, arena), arena.doubles(height)
        self.response_bytes = sizeof(Response) + (self.size + self.link_count) * sizeof(double)
        cdef double affordable = settings.oracle_cache_entries / (self.size + self.link_count)
        self.capacity, self.share = <int> clip(affordable, 1, MAX_REMEMBERED), settings.oracle_share
        self.memory = <char*> arena.take(self.capacity + 1, self.response_bytes)
        self.max_work, self.credit = settings.oracle_work, 2
        if level.program is None:
            return
        form, columns, factors = level.program
        cdef Program program = Program(form)
        settings.lp_conflicts, settings.max_subdivisions = False, 0
        if program.height < FEW_ROWS:
            settings.strong_candidates = 0
        incumbent = Incumbent(program, (ROUNDING / 10, 0, TOLERANCE, 0), form.granularity())
        self.tree = Tree(BranchingRule(NodeSolver(Node(incumbent, budget, settings), (), None)), False)
        self.factors, self.box = doubles_from(factors, height, arena), arena.doubles(2 * program.size)
        self.ends = program.columns(columns)
        for k in range(height):
            self.ends[k] = 2 * self.ends[k] + (self.factors[k] > 0)

    def best_response(self, x):
        """The best reply that is found for x, if any."""
        x = at_least(x, self.link_count)
        self.respond(doubles_of(x), -INFINITY)
        return new_doubles(self.reply, self.size) if self.response.has_reply else None

    cdef inline bint is_affordable(self) noexcept nogil:
        """Whether it has spent so little that a fractional point is worth a response."""
        return self.spent <= self.share * self.budget.work

    cdef int respond(self, const double* x, double enough) except -1 nogil:
        """Find the best response to x. A long search may end at a reply that costs less than ``enough``."""
        cdef unsigned long long code = 0
        cdef double began = self.budget.work
        cdef int k
        for k in range(self.link_count):
            code += <unsigned long long> <long long> (1024 * x[k] if fabs(x[k]) < 1e15 else 0)
            code *= 0x9E3779B97F4A7C15ULL
            code ^= code >> 29
        self.select(code % self.capacity)
        self.budget.work += 0.02 + 0.003 * self.link_count
        cdef double* key = <double*> (self.response + 1)
        cdef bint is_fresh = not self.response.is_known or memcmp(key, x, self.link_count * sizeof(double))
        if not is_fresh and (self.response.is_final or self.response.value < enough):
            return 0
        self.response.is_known = False
        copy(self.link_count, x, key)
        if not (is_fresh and self.set_room(x) and self.search(NULL, enough)):
            self.ask_checked(x, NULL)
        self.response.is_known, self.response.is_new = not self.budget.over(), True
        self.spent += self.budget.work - began
        return 0

    cdef inline bint take_news(self) noexcept nogil:
        """Whether the last response has a reply that has not been asked about so before."""
        cdef bint is_new = self.response.is_new and self.response.has_reply
        self.response.is_new = False
        return is_new

    cdef int respond_within(self, const double* room) except -1 nogil:
        """Find the best reply with these limits on the rows' terms in y."""
        cdef int i
        self.select(self.capacity)
        for i in range(self.matrix.rows):
            self.room[i] = room[i] + (self.nearness[i] if room[i] != rint(room[i]) else 0)
        if not self.search(NULL, -INFINITY):
            self.ask_checked(NULL, room)
        return 0

    cdef double bound_with_integers(self, const double* x, const double* y) except? -1 nogil:
        """A bound on the cost of any reply to x that has the integers of y. It keeps the last response."""
        cdef Response* last = self.response
        cdef double* reply = self.reply
        self.select(self.capacity)
        cdef bint is_settled = self.set_room(x) and self.search(y, -INFINITY)
        cdef double bound = self.response.bound if is_settled else self.checked_bound(x, y)
        self.response, self.reply = last, reply
        return bound

    cdef inline void select(self, int position) noexcept nogil:
        self.response = <Response*> (self.memory + position * self.response_bytes)
        self.reply = <double*> (self.response + 1) + self.link_count

    cdef bint set_room(self, const double* x) noexcept nogil:
        """Take the limits that x sets. False if they lose digits."""
        cdef double term, terms, fraction
        cdef int i, k
        for i in range(self.linking.rows):
            self.room[i], terms, fraction = self.limits[i], 0, 0
            for k in range(self.linking.starts[i], self.linking.starts[i + 1]):
                term = self.linking.values[k] * x[self.linking.indices[k]]
                self.room[i], terms = self.room[i] - term, terms + fabs(term)
                fraction = 1 if x[self.linking.indices[k]] != rint(x[self.linking.indices[k]]) else fraction
            self.room[i] += fraction * self.nearness[i]
            if terms > LARGEST_TERM:
                return False
        self.budget.work += 0.001 * self.linking.starts[self.linking.rows]
        return True

    cdef int search(self, const double* fixed, double enough) except -1 nogil:
        """Search the tree within the ``room``, with any ``fixed`` integers. False if that settles nothing."""
        if self.tree is None or self.credit <= 0:
            return False
        cdef const double* spacings = self.tree.node.program.spacings
        cdef double least, spacing
        cdef int i
        copy(2 * self.tree.node.program.size, self.tree.node.program.box, self.box)
        for i in range(self.matrix.rows):
            least, spacing = -self.room[i] / fabs(self.factors[i]), spacings[self.ends[i] >> 1]
            if spacing:
                least /= spacing
                least -= TOLERANCE / max(spacing * fabs(self.factors[i]), 1) + 4 * LAST_DIGITS * fabs(least)
                least = ceil(least) * spacing
            self.box[self.ends[i]] = max(self.box[self.ends[i]], least)
        for i in range(0 if fixed == NULL else self.size):
            if self.is_integer[i]:
                self.box[2 * i] = max(self.box[2 * i], rint(fixed[i]))
                self.box[2 * i + 1] = max(self.box[2 * i + 1], -rint(fixed[i]))
        self.tree.node.incumbent.clear()
        self.tree.domain.reset(self.box)
        i = self.tree.domain.propagate_rows()
        self.budget.work += 0.2 + 0.003 * i * self.matrix.starts[self.matrix.rows]
        self.tree.domain.commit()
        if not self.tree.domain.is_empty:
            self.tree.solver.primary.prepare(NULL)
        self.tree.plant()
        self.tree.explore(1 << 30, True, self.max_work)
        return self.read_tree(enough)

    cdef bint read_tree(self, double enough) noexcept nogil:
        cdef Response* response = self.response
        response.has_reply, response.is_unbounded = self.tree.node.incumbent.value < INFINITY, False
        copy(self.size, self.tree.node.incumbent.z, self.reply)
        response.value = dot(self.size, self.cost, self.reply) if response.has_reply else INFINITY
        response.bound = self.unit * self.tree.node.incumbent.strengthened(self.tree.bound())
        response.is_final = response.bound == INFINITY or self.is_best()
        if self.tree.node.incumbent.has_ray or response.has_reply and not self.is_precise():
            return False
        if self.budget.control.halt or self.budget.work >= self.budget.limit:
            return True
        if not (response.is_final or response.value < enough):
            self.credit -= 1
            return False
        self.credit += response.is_final and self.credit < 4
        return True

    cdef inline bint is_best(self) noexcept nogil:
        """Whether the last response has a reply that its bound proves."""
        cdef double terms = size_of_terms(self.size, self.cost, self.reply, NULL)
        cdef double gap = SOLVER_GAP * self.unit + ROUNDING * terms
        return self.response.has_reply and self.response.bound >= self.response.value - gap / 2

    cdef bint is_precise(self) noexcept nogil:
        """Whether the tree's reply is small, and meets its rows as well as a cut needs."""
        if norm_inf(self.size, self.reply) > LARGEST_TERM:
            return False
        return self.tree.node.program.residual(self.tree.node.incumbent.z) <= REFINED_TOLERANCE

    cdef int ask_checked(self, const double* x, const double* room) except -1 with gil:
        checked = self.level.checked(self.budget)
        if x != NULL:
            reply, bound, unbounded = checked.reply_to(new_doubles(x, self.link_count))
        else:
            reply, bound, unbounded = checked.reply(new_doubles(room, self.matrix.rows))
        self.response[0] = Response(False, True, reply is not None, unbounded, True, INFINITY, bound)
        if reply is not None:
            reply = at_least(reply, self.size)
            copy(self.size, doubles_of(reply), self.reply)
            self.response.value = dot(self.size, self.cost, self.reply)
        return 0

    cdef double checked_bound(self, const double* x, const double* y) except? -1 with gil:
        checked = self.level.checked(self.budget)
        return checked.bound_with_integers(new_doubles(x, self.link_count), new_doubles(y, self.size))


cdef inline double size_of_terms(
    int count, const double* cost, const double* y, const double* origin
) noexcept nogil:
    cdef double total = 0
    cdef int k
    for k in range(count):
        total += fabs(cost[k] * (y[k] if origin == NULL else y[k] - origin[k]))
    return total
