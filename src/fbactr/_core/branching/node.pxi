"""The node that is being solved, as constraint handlers see it, and the interface of those."""

cimport cython
from libc.math cimport INFINITY, NAN, isnan, rint
from libc.stdlib cimport free

from fbactr._core.base cimport (
    Arena, Budget, IntList, as_ints, clip, copy, doubles_of, ints_of, new_doubles, reserve, size_of,
)
# Uses conflicts: ConflictStore; domain: DECISION, DORMANT, Domain, GLOBAL_CUT, LOCAL_CUT; incumbent:
#   Incumbent; lagrangian: Lagrangian; options: REFINED_TOLERANCE, TOLERANCE, TreeSettings; pool: NOWHERE,
#   Pool; program: Bound, Program, at_least; relaxation: Relaxation, row_of

cdef double CUT_VIOLATION = 1e-7  # from which a cut is worth adding where it is not needed
cdef int MAX_SUGGESTIONS = 256


cdef struct Candidate:
    # A branching, at which the point is the ``distances`` from the two sides.
    int key  # of its pseudo-costs
    Bound sides[2]
    double distances[2]
    double penalties[2]


cdef struct Disjunct:
    # One of the bounds of which a feasible point must meet one.
    Bound bound
    Bound weakest  # what such a point is sure to meet, beyond rounding
    Bound rest  # what any other point meets
    bint is_inexact  # the bound also rules out some points that meet the weakest one
    bint is_last  # there is no such rest, so it cannot be branched on beside others
    double penalty


@cython.final
cdef class Node:
    """The LP solution at a node, and what the handlers have found that it violates.

    They answer with cuts, with ``candidates`` for branching, or with a disjunction, which has precedence. If
    none answers, the ``point`` is feasible. It is within the box, and is rounded if none is ``fractional``.
    """

    cdef readonly Program program
    cdef readonly Incumbent incumbent
    cdef readonly Budget budget
    cdef readonly Lagrangian lagrangian
    cdef Domain domain
    cdef Arena arena
    cdef TreeSettings settings
    cdef Pool pool  # of global cuts
    cdef Pool suggestions  # partial points to dive from, each with a guess at its value
    cdef IntList scratch
    cdef void* lp  # the relaxation that has solved it
    cdef double* point
    cdef double* far  # the point, or one far along the ray
    cdef double* ray  # NULL if there is none
    cdef double* trial  # for the handlers' own points
    cdef double* latest  # the last integral point, or else the first point
    cdef bint has_latest
    cdef char* priorities  # by column, for branching on integers
    cdef char* is_response  # by column: a follower chooses it
    cdef double bound, tolerance
    cdef int fractional, depth, cut_count
    cdef readonly bint may_cut
    cdef Candidate* candidates
    cdef Disjunct* disjuncts
    cdef int candidate_count, candidate_room, disjunct_count, disjunct_room
    cdef bint has_disjunction
    cdef bint is_open_ended  # a point need meet no disjunct: the rest of the only one is a child too
    cdef bint is_inexact  # the disjunction rules out points that may be feasible
    cdef readonly bint is_strict  # some disjunct has been a strict inequality in continuous variables

    def __cinit__(self, Incumbent incumbent not None, Budget budget not None, TreeSettings settings):
        cdef int size = incumbent.program.size
        self.program, self.incumbent = incumbent.program, incumbent
        self.budget, self.settings = budget, settings
        self.domain, self.arena, self.scratch = Domain(self.program), Arena(), IntList()
        self.lagrangian = Lagrangian(self.domain, budget)
        self.pool, self.suggestions = Pool(settings.max_pool_cuts, settings.pool_entries), Pool()
        self.point, self.far = self.arena.doubles(size), self.arena.doubles(size)
        self.trial, self.latest = self.arena.doubles(size), self.arena.doubles(size)
        self.priorities, self.is_response = <char*> self.arena.take(size, 1), <char*> self.arena.take(size, 1)
        self.domain.propagate_rows()
        self.domain.commit()

    def __dealloc__(self):
        free(self.candidates)
        free(self.disjuncts)

    cdef void read(self) noexcept nogil:
        """Take the relaxation's point, and forget what the handlers had found."""
        cdef const double* z = (<Relaxation> self.lp).point
        cdef int j
        for j in range(self.program.size):
            self.point[j] = clip(z[j], self.domain.box[2 * j], -self.domain.box[2 * j + 1])
        self.ray = (<Relaxation> self.lp).ray if (<Relaxation> self.lp).has_ray else NULL
        self.tolerance = (<Relaxation> self.lp).tolerance
        self.budget.work += 0.02 + 0.001 * self.program.size
        self.clear()

    cdef inline void clear(self) noexcept nogil:
        self.fractional = self.cut_count = self.candidate_count = self.disjunct_count = 0
        self.has_disjunction = self.is_open_ended = self.is_inexact = False

    cdef inline bint is_answered(self) noexcept nogil:
        """Whether a handler has given a cut or a disjunction, after which no other need look."""
        return self.cut_count or self.has_disjunction

    cdef inline bint is_feasible(self) noexcept nogil:
        return not (self.is_answered() or self.candidate_count)

    cdef inline double penalty(self, Bound bound) noexcept nogil:
        return (<Relaxation> self.lp).penalty(bound) if self.settings.penalties else 0

    cdef inline bint is_hopeless(self, double penalty) noexcept nogil:
        return penalty == INFINITY or self.bound + penalty >= self.incumbent.cutoff

    # Branchings

    cdef int add_candidate(self, int key, Bound first, Bound second, double near, double far) except -1 nogil:
        reserve(<void**> &self.candidates, &self.candidate_room, self.candidate_count + 1, sizeof(Candidate))
        cdef Candidate* candidate = self.candidates + self.candidate_count
        candidate.key, candidate.sides[0], candidate.sides[1] = key, first, second
        candidate.distances[0], candidate.distances[1] = near, far
        self.candidate_count += 1
        return 0

    cdef int split(self, int column, double below, double near, double far) except -1 nogil:
        """Add the candidate that a column is at most ``below``, or else above that."""
        cdef Bound down = Bound(2 * column + 1, -below)
        cdef int key = self.program.operand_count // 2 + column
        return self.add_candidate(key, down, self.domain.complement(down), near, far)

    cdef int split_beside(self, int column) except -1 nogil:
        """Add a candidate that splits an integer's range next to its value, unless it is fixed."""
        cdef double spacing = self.program.spacings[column], count = rint(self.point[column] / spacing)
        if self.domain.is_fixed(column):
            return 0
        if count * spacing < -self.domain.box[2 * column + 1]:
            return self.split(column, count * spacing, 0.5, 1)
        return self.split(column, (count - 1) * spacing, 1, 0.5)

    cdef int add_disjunct(
        self, Bound bound, Bound weakest, Bound rest, bint inexact, bint last
    ) except -1 nogil:
        reserve(<void**> &self.disjuncts, &self.disjunct_room, self.disjunct_count + 1, sizeof(Disjunct))
        self.disjuncts[self.disjunct_count] = Disjunct(bound, weakest, rest, inexact, last, 0)
        self.disjunct_count, self.has_disjunction = self.disjunct_count + 1, True
        return 0

    # Cuts

    cdef int add_cut(self, double limit, int tag) except -1 nogil:
        """Finish the row that has been pushed to the domain's cuts, and put it in the LP if there is room."""
        cdef int cut = self.domain.cuts.close(limit, tag)
        if not (<Relaxation> self.lp).add_cut(cut):
            self.domain.cuts.truncate(cut)
            return False
        self.cut_count += 1
        return True

    cdef int add_from_pool(self, int position) except -1 nogil:
        cdef int k
        self.pool.use(position)
        for k in range(self.pool.records[position].length):
            self.domain.cuts.push(self.pool.first(position)[k].index, self.pool.first(position)[k].value)
        return self.add_cut(self.pool.records[position].value, GLOBAL_CUT)

    cdef int separate_pool(self) except -1 nogil:
        """Add the pool's most violated cuts."""
        cdef int i, k, count = 0, most = min(self.settings.cuts_per_round, 16)
        cdef int[17] best
        cdef double[17] violations
        cdef double violation
        for i in range(self.pool.count):
            violation = self.pool.dot(i, self.point) - self.pool.records[i].value
            if violation > CUT_VIOLATION:
                k = count
                while k > 0 and violations[k - 1] < violation:
                    best[k], violations[k], k = best[k - 1], violations[k - 1], k - 1
                best[k], violations[k], count = i, violation, min(count + 1, most)
        self.budget.work += 0.0006 * self.pool.size + 0.003 * self.pool.count
        for k in range(count):
            self.add_from_pool(best[k])
        return 0

    # Points

    cdef bint bears_rounding(self, double* z) noexcept nogil:
        """Whether the rows hold as well as they must, once the nearer operand of each pair is 0."""
        cdef int k
        cdef Bound zero
        copy(self.program.size, z, self.far)
        for k in range(0, self.program.operand_count, 2):
            zero = self.program.operands[k + (self.program.operand(k + 1, z) < self.program.operand(k, z))]
            self.far[zero.end >> 1] = -zero.floor if zero.end & 1 else zero.floor
        self.budget.work += 0.002 * self.program.rows.starts[self.program.height]
        return self.program.residual(self.far) <= REFINED_TOLERANCE

    cdef int offer_trial(self) except -1 nogil:
        """Complete the trial point, and offer it if it meets the rows, bounds, pairs and lattices."""
        cdef double* z = self.trial
        cdef int j
        for j in self.program.integers[:self.program.integer_count]:
            if z[j] != rint(z[j] / self.program.spacings[j]) * self.program.spacings[j]:
                return False
        self.program.complete(z, True)
        if self.program.value(z) >= self.incumbent.cutoff:
            return True
        self.program.complete(z, False)
        self.budget.work += 0.002 * self.program.rows.starts[self.program.height]
        for j in range(self.program.size):
            if max(self.program.box[2 * j] - z[j], z[j] + self.program.box[2 * j + 1]) > CUT_VIOLATION:
                return False
            z[j] = clip(z[j], self.program.box[2 * j], -self.program.box[2 * j + 1])
        for j in range(0, self.program.operand_count, 2):
            if min(self.program.operand(j, z), self.program.operand(j + 1, z)) > TOLERANCE:
                return False
        if not self.bears_rounding(z):
            return False
        self.incumbent.offer(z, NULL)
        return True

    cdef void clear_trial(self) noexcept nogil:
        cdef int j
        for j in range(self.program.size):
            self.trial[j] = NAN if j < self.program.width else 0

    cdef int suggest_trial(self) except -1 nogil:
        """Ask for a dive from the trial point, whose entries that are NaN stay free."""
        cdef double value = 0
        cdef int j
        if self.suggestions.count == MAX_SUGGESTIONS:
            return 0
        for j in range(self.program.width):
            if not isnan(self.trial[j]):
                value += self.program.cost[j] * self.trial[j]
                self.suggestions.push(j, self.trial[j])
        return self.suggestions.close(value, NOWHERE)

    # For a handler in Python

    @property
    def solution(self):
        """The point, or one far along its ray."""
        return new_doubles(self.point if self.ray == NULL else self.far, self.program.width)

    def box(self, bint at_root=False):
        """The lower and upper bounds of the node, or of the root."""
        return self.program.bounds_of(self.domain.root if at_root else self.domain.box)

    def suggest(self, columns, values):
        """Ask for a dive from the point that has these values in these columns."""
        cdef int k
        self.clear_trial()
        for k, value in zip(columns, values):
            self.trial[self.program.checked(k)] = value
        self.suggest_trial()

    def decisions(self):
        """The columns, weights and upper limit of each row that has been branched on."""
        cuts = self.domain.cuts
        return [row_of(cuts, cut) for cut in range(cuts.count) if cuts.records[cut].tag >= DECISION]

    def cut(self, columns, weights, double limit, bint is_global):
        """Add ``weights @ z[columns] <= limit``. False if the LP cannot take it."""
        if not self.may_cut:
            return False
        self.push_row(self.pool if is_global else self.domain.cuts, columns, weights)
        if is_global:
            return self.add_from_pool(self.pool.close(limit, NOWHERE))
        return self.add_cut(limit, LOCAL_CUT)

    def reject(self, bint is_exact):
        """Close the node. Unless it ``is_exact`` that it has no point, its bound stands for those it has."""
        self.has_disjunction, self.is_inexact = True, not is_exact

    def branch_on_row(self, columns, weights, double low, double high, bint is_exact):
        """Branch on a row being at most ``low`` or at least ``high``. For what is between, see ``reject``."""
        self.push_row(self.domain.cuts, columns, weights)
        cdef int end = 2 * self.domain.cuts.close(low == high, DORMANT)
        self.add_disjunct(Bound(~end, high), Bound(~end, low), Bound(~(end + 1), -low), not is_exact, False)
        self.is_open_ended = True

    def branch_on_column(self, int column):
        """Offer to branch at the value of a column. False if that would not split its range."""
        self.program.checked(column)
        cdef double lower = self.domain.box[2 * column], upper = -self.domain.box[2 * column + 1]
        cdef int before = self.candidate_count
        if self.program.spacings[column]:
            self.split_beside(column)
        elif lower + TOLERANCE < self.point[column] < upper - TOLERANCE:
            self.split(column, self.point[column], 1, 1)
        return self.candidate_count > before

    cdef int push_row(self, Pool pool, columns, weights) except -1:
        cdef int k
        columns = as_ints(columns)
        weights = at_least(weights, size_of(columns))
        for k in range(size_of(columns)):
            self.program.checked(ints_of(columns)[k])
        for k in range(size_of(columns)):
            if doubles_of(weights)[k] != 0:
                pool.push(ints_of(columns)[k], doubles_of(weights)[k])
        return 0


cdef class Handler:
    """A kind of constraint that the relaxation drops, as a constraint handler is in SCIP (Achterberg, 2007).

    A subclass in Cython overrides the ``cdef`` methods. One in Python has ``check(node)``, which is called
    only for a point that no earlier handler has found fault with.
    """

    cdef Pool pool  # of what it has learnt, if anything, which subtrees share

    cdef int start(self, Node node, ConflictStore conflicts) except -1:
        """Impose what holds at the root."""
        return 0

    cdef int propagate(self, Node node) except -1 nogil:
        """Impose what the node's bounds imply, before its LP. False if it has no feasible point."""
        return True

    cdef int separate(self, Node node) except -1 nogil:
        """Add cuts that the point violates, which are optional."""
        return 0

    cdef int enforce(self, Node node) except -1 nogil:
        """Answer a point that violates the constraint."""
        return self.call(node) if node.is_feasible() else 0

    cdef int call(self, Node node) except -1 with gil:
        self.check(node)
        return 0

    cdef int subdivide(self, Node node) except -1 nogil:
        """Add candidates that need no point, for a node that rounding keeps open."""
        return 0
