"""Solves one node: propagates conflicts, solves its LP, and tightens that by cuts and refinement."""

cimport cython
from libc.math cimport INFINITY, fabs, floor, rint

from fbactr._core.base cimport Budget
# Uses conflicts: ConflictStore; domain: DECISION, Domain, LARGEST_INTEGER; handlers: Complementarity,
#   Integrality, follow_ray; incumbent: Incumbent; lagrangian: REDUCED_ERROR; node: Handler, Node; options:
#   TOLERANCE, TreeSettings; pool: NOWHERE, Record; program: Bound, Program, signed_value; relaxation:
#   Relaxation; tableau: LEAST_DEPTH, Tableau

cdef enum NodeStatus:
    PRUNED
    UNRESOLVED  # it can be neither pruned nor branched on
    STOPPED  # by the budget
    TIGHTENED  # its bounds, so that it must be solved again
    BRANCHED


cdef int INTEGRALITY = 1  # the position of that handler, which rounds the point for the later ones


@cython.final
cdef class NodeSolver:
    """Solves the nodes of all trees over one program, which share its conflicts and its incumbent.

    ``make_fallback(lagrangian)`` gives the relaxation for large programs, and for nodes that are beyond the
    tableau's precision. It is not called until one is needed. A given ``primary`` one replaces both.
    """

    cdef readonly Node node
    cdef Domain domain
    cdef Incumbent incumbent
    cdef Budget budget
    cdef ConflictStore conflicts
    cdef readonly Relaxation primary
    cdef Relaxation fallback
    cdef object make_fallback
    cdef tuple handlers
    cdef void** handler_table
    cdef int handler_count, subdivisions
    cdef readonly bint is_tableau
    cdef bint is_imprecise
    cdef readonly long long count, handed  # nodes in all, and those that the tableau could not settle

    def __cinit__(self, Node node not None, handlers, make_fallback, Relaxation primary=None):
        cdef Program program = node.program
        cdef TreeSettings settings = node.settings
        self.node, self.domain, self.incumbent, self.budget = node, node.domain, node.incumbent, node.budget
        self.conflicts = ConflictStore(
            self.domain, self.budget, settings.conflict_entries, settings.max_conflict_length
        )
        self.handlers, self.make_fallback = (Complementarity(), Integrality(), *handlers), make_fallback
        for handler in self.handlers:
            (<Handler?> handler).start(node, self.conflicts)
        self.handler_table, self.handler_count = node.arena.pointers(self.handlers), len(self.handlers)
        cdef double entries = (program.height + program.slot_count + 1.0) * (program.size - program.height)
        self.is_tableau = primary is None and (make_fallback is None or (
            entries <= min(settings.max_tableau_entries, settings.max_saved_entries / LEAST_DEPTH)
            and program.square_count <= settings.max_tableau_squares
        ))
        if self.is_tableau:
            self.primary = Tableau(node.lagrangian, settings.max_saved_entries)
        else:
            self.primary = make_fallback(node.lagrangian) if primary is None else primary
        node.lp = <void*> self.primary

    cdef int solve(self, bint backtracked) except -1 nogil:
        """Solve the domain's node. It is ``BRANCHED`` if the node has candidates or a disjunction."""
        cdef int outcome
        self.count += 1
        self.node.lp, self.node.bound = <void*> self.primary, -INFINITY
        self.budget.work += 0.1
        if not self.propagate(backtracked):
            self.node.bound = INFINITY
            return PRUNED
        self.solve_lp()
        outcome = self.cut_loop()
        if outcome == PRUNED and self.node.bound >= self.incumbent.cutoff:
            self.learn()
        elif outcome == UNRESOLVED:
            return STOPPED if self.budget.over() else self.subdivide()
        return outcome

    cdef int propagate(self, bint backtracked) except -1 nogil:
        """Impose what the conflicts and the handlers imply. False if the node has no better point."""
        cdef int k, size = NOWHERE
        while self.conflicts.propagate(backtracked and size == NOWHERE):
            size = self.domain.size
            for k in range(self.handler_count):
                if not (<Handler> self.handler_table[k]).propagate(self.node):
                    return False
            if size == self.domain.size:
                return True
        return False

    cdef int learn(self) except -1 nogil:
        if self.node.settings.lp_conflicts and self.incumbent.cutoff > -INFINITY:
            self.conflicts.learn(self.node.lagrangian, self.incumbent.cutoff)
        return 0

    cdef int solve_lp(self) except -1 nogil:
        (<Relaxation> self.node.lp).solve(self.incumbent.cutoff)
        if self.has_failed() and not self.budget.over():
            self.hand_over()
        return 0

    cdef inline bint has_failed(self) noexcept nogil:
        if (<Relaxation> self.node.lp).has_point:
            return False
        return (<Relaxation> self.node.lp).bound < self.incumbent.cutoff

    cdef int hand_over(self) except -1 nogil:
        """Solve the node by the fallback, with the same cuts. False if there is none, or it has already."""
        cdef int k
        if not self.is_tableau or self.make_fallback is None or self.node.lp != <void*> self.primary:
            return False
        if self.fallback is None:
            self.set_up_fallback()
        for k in range(self.node.program.slot_count):
            self.fallback.slots[k] = self.primary.slots[k]
        self.node.lp, self.handed = <void*> self.fallback, self.handed + 1
        self.fallback.solve(self.incumbent.cutoff)
        return True

    cdef int set_up_fallback(self) except -1 with gil:
        self.fallback = self.make_fallback(self.node.lagrangian)
        return 0

    cdef int give_up_tableau(self) except -1 with gil:
        """Use the fallback from now on. No node may be on the path."""
        self.primary, self.is_tableau = self.fallback, False
        return 0

    cdef int cut_loop(self) except -1 nogil:
        """Tighten the relaxation while that pays. A solution that no handler answers is offered."""
        cdef int turn, most = self.node.settings.max_cut_rounds
        cdef int refinements = self.node.settings.max_refinements
        cdef int optional = self.node.settings.fractional_rounds
        cdef bint corrected = False
        if self.node.depth == 0:
            optional = most // 2
        for turn in range(most):
            self.node.bound = max(self.node.bound, (<Relaxation> self.node.lp).bound)
            if self.node.bound >= self.incumbent.cutoff:
                return PRUNED
            if not (<Relaxation> self.node.lp).has_point:
                self.node.clear()
                return UNRESOLVED
            self.node.may_cut = turn < most - 1 and self.node.program.slot_count > 0
            self.check(turn < optional, refinements > 0 and turn < most - 1)
            if self.node.bound >= self.incumbent.cutoff:
                return PRUNED
            if self.node.cut_count:
                self.solve_lp()
            elif turn == most - 1 or self.budget.control.halt:
                break
            elif refinements and (self.is_imprecise or self.has_loose_bound()):
                # The tableau gets one step. The fallback's steps solve the LP beyond its tolerances.
                if self.is_tableau and self.node.lp == <void*> self.primary and corrected:
                    refinements *= self.hand_over()
                elif self.is_tableau and self.node.lp == <void*> self.primary:
                    corrected = self.primary.refine(self.incumbent.cutoff)
                    if self.has_failed():
                        self.solve_lp()
                else:
                    refinements -= 1
                    refinements *= (<Relaxation> self.node.lp).refine(self.incumbent.cutoff)
            elif not (self.is_coarse() and (<Relaxation> self.node.lp).tighten(self.incumbent.cutoff)):
                break
        if self.node.is_feasible():
            return UNRESOLVED
        self.fix_by_reduced_costs()
        return BRANCHED

    cdef int check(self, bint separating, bint precise) except -1 nogil:
        """Ask the handlers. If it is to be ``precise``, a point must bear rounding before it is judged."""
        cdef int k
        self.node.read()
        self.is_imprecise = False
        if self.node.program.slot_count:
            self.node.cut_count = self.add_decisions(<Relaxation> self.node.lp)
            if self.node.cut_count < 0 or self.node.cut_count and not self.node.may_cut:
                self.node.cut_count, self.node.has_disjunction, self.node.is_inexact = 0, True, True
            if separating and self.node.may_cut and not self.node.is_answered():
                self.node.separate_pool()
                for k in range(0 if self.node.cut_count else self.handler_count):
                    (<Handler> self.handler_table[k]).separate(self.node)
        for k in range(self.handler_count):
            if self.node.is_answered():
                return 0
            if k == INTEGRALITY and self.node.ray != NULL and not follow_ray(self.node):
                return 0
            (<Handler> self.handler_table[k]).enforce(self.node)
            if k == INTEGRALITY and self.node.ray != NULL:
                follow_ray(self.node)  # from the rounded point
            elif (
                k == INTEGRALITY and precise and self.node.tolerance == TOLERANCE and self.node.is_feasible()
            ):
                self.is_imprecise = not self.node.bears_rounding(self.node.point)
                if self.is_imprecise:
                    return 0
        if self.node.is_feasible():
            self.incumbent.offer(self.node.point, self.node.ray)
        return 0

    cdef int add_decisions(self, Relaxation lp) except -2 nogil:
        """Add the rows that have been branched on and are violated. Their count, or -1 with no room."""
        cdef int cut, count = 0
        cdef const Record* cuts = self.domain.cuts.records
        for cut in range(self.domain.cuts.count):
            if cuts[cut].tag < DECISION:
                continue
            if self.domain.cuts.dot(cut, lp.point) > cuts[cut].value + 2 * TOLERANCE:
                if not lp.add_cut(cut):
                    return count or -1
                count += 1
        return count

    cdef inline bint has_loose_bound(self) noexcept nogil:
        """Whether errors in the duals are most of what keeps the node open."""
        cdef double gap = self.incumbent.cutoff - (<Relaxation> self.node.lp).bound
        return self.node.ray == NULL and 2 * (<Relaxation> self.node.lp).shortfall >= gap

    cdef inline bint is_coarse(self) noexcept nogil:
        """Whether a better approximation of the squares is likely to close the node."""
        if not self.node.program.square_count or self.node.ray != NULL:
            return False
        return self.node.is_feasible() or self.node.program.value(self.node.point) >= self.incumbent.cutoff

    cdef int fix_by_reduced_costs(self) except -1 nogil:
        """Bound each integer by how far it can move before the Lagrangian reaches the cutoff."""
        cdef const double* reduced = self.node.lagrangian.reduced
        cdef const double* box = self.domain.box
        cdef double rate, steps, spacing, gap = self.incumbent.cutoff - self.node.lagrangian.minimum
        cdef int j, end
        if not (self.node.settings.reduced_cost_fixing and 0 < gap < INFINITY) or self.node.lagrangian.is_ray:
            return 0
        for j in self.node.program.integers[:self.node.program.integer_count]:
            rate, end = (1 - 2 * REDUCED_ERROR) * fabs(reduced[j]), 2 * j + (reduced[j] < 0)
            if rate * (-box[end] - box[end ^ 1]) > gap and not self.node.lagrangian.is_noise[j]:
                spacing = self.node.program.spacings[j]
                steps = rint(box[end] / spacing) + floor(gap / rate / spacing)
                if fabs(steps) < LARGEST_INTEGER and self.node.program.curvature[j] == 0:
                    if signed_value(self.node.point, end) <= steps * spacing:
                        self.domain.tighten(Bound(end ^ 1, -steps * spacing), NOWHERE)
        self.budget.work += 0.001 * self.node.program.integer_count
        return 0

    cdef int subdivide(self) except -1 nogil:
        """Find candidates at a node that violates nothing, but that is not closed."""
        cdef int k
        cdef bint has_point = (<Relaxation> self.node.lp).has_point
        self.node.clear()
        if has_point and self.incumbent.refuses(self.node.point):
            for k in self.node.program.integers[:self.node.program.integer_count]:
                self.node.split_beside(k)
        elif self.subdivisions < self.node.settings.max_subdivisions:
            # Rounding has kept it open. With more bounds fixed, its children are easier.
            self.subdivisions += 1
            for k in range(self.handler_count):
                (<Handler> self.handler_table[k]).subdivide(self.node)
        return BRANCHED if self.node.candidate_count else UNRESOLVED

    cdef int probe(self, Bound bound, bint learning) except -1 nogil:
        """Whether it is verified, with no pivot, that no better point meets a bound whose penalty says so."""
        cdef int size = self.domain.size
        cdef bint refuted = self.domain.excludes(bound)
        if not refuted:
            self.domain.decide(bound)
            refuted = (<Relaxation> self.node.lp).refutes(bound, self.incumbent.cutoff)
            if refuted and learning:
                self.learn()
            self.undo(size, self.domain.cuts.count)
        return refuted or (<Relaxation> self.node.lp).is_beyond_activity(bound)

    cdef double try_child(self, Bound bound) except? -1 nogil:
        """The bound of a child's LP, for strong branching; or NaN if there is no room to save the node."""
        cdef int size = self.domain.size, cut_count = self.domain.cuts.count
        cdef double found = INFINITY
        if not self.primary.save():
            return INFINITY - INFINITY
        self.domain.decide(bound)
        if self.propagate(False):
            self.primary.solve(self.incumbent.cutoff)
            for _ in range(self.node.program.slot_count):
                if not (self.primary.has_point and self.add_decisions(self.primary) > 0):
                    break
                self.primary.solve(self.incumbent.cutoff)
            found = self.primary.bound
            if found >= self.incumbent.cutoff:
                self.learn()
        self.undo(size, cut_count)
        self.primary.restore()
        return found

    cdef inline void undo(self, int size, int cut_count) noexcept nogil:
        self.domain.undo(size, cut_count)
        self.conflicts.head = min(self.conflicts.head, size)
