"""The branch-and-cut tree: best-bound search, with depth-first plunges that keep each ancestor's tableau."""

cimport cython
from libc.math cimport INFINITY
from libc.stdlib cimport free

from fbactr._core.base cimport Budget, reserve
# Uses domain: Change, DECISION, Domain; node: Node; pool: Entry, NOWHERE, Record; program: Bound, Program;
#   queue: NodeQueue, OpenNode, Step, basis_of, entries_of; rules: Branching, BranchingRule; solver: BRANCHED,
#   NodeSolver, PRUNED, STOPPED


cdef struct Frame:
    # An ancestor's second child, which is still to be searched.
    Step step
    Bound side
    int trail_size, cut_count


@cython.final
cdef class Tree:
    """A tree below some nodes. One that ``is_whole`` has the whole program below it."""

    cdef NodeSolver solver
    cdef BranchingRule rule
    cdef Node node
    cdef Domain domain
    cdef Budget budget
    cdef NodeQueue queue
    cdef Frame* frames
    cdef int frame_count, frame_capacity, deepest, longest_dive
    cdef Step step  # of the current node
    cdef bint is_whole
    cdef double unresolved  # the least bound of a node that could be neither pruned nor branched on
    cdef double plunging  # the bound of the node that a plunge began at, until that has ended

    def __cinit__(self, BranchingRule rule not None, bint is_whole):
        cdef Program program = rule.node.program
        self.rule, self.solver, self.node, self.is_whole = rule, rule.solver, rule.node, is_whole
        self.domain, self.budget, self.queue = rule.node.domain, rule.node.budget, NodeQueue()
        self.deepest = self.node.settings.base_depth
        self.deepest += self.node.settings.depth_per_size * (program.size + program.height)
        self.longest_dive = self.node.settings.dive_nodes + program.operand_count + 2 * program.integer_count
        self.clear()

    def __dealloc__(self):
        free(self.frames)

    cdef void clear(self) noexcept nogil:
        self.queue.prune(-INFINITY)
        self.unresolved = self.plunging = INFINITY

    cdef int plant(self) except -1 nogil:
        """Begin anew, below the bounds that the domain has now."""
        self.clear()
        self.step = Step(-INFINITY, 0, self.domain.size, NOWHERE)
        if not self.domain.is_empty:
            self.enqueue(False)
        self.return_to_root()
        return 0

    cdef inline void return_to_root(self) noexcept nogil:
        cdef bint is_empty = self.domain.is_empty and self.domain.size == 0
        self.solver.undo(0, 0)
        self.domain.is_empty = is_empty

    cdef inline bint is_open(self) noexcept nogil:
        return self.queue.bound() < self.node.incumbent.cutoff

    cdef double bound(self) noexcept nogil:
        return min(self.queue.bound(), self.unresolved, self.plunging, self.node.incumbent.cutoff)

    cdef int explore(self, int count, bint strong, double work) except -1 nogil:
        """Plunge for ``count`` nodes, and then to the end of the current dive, but within the ``work``."""
        cdef double end = self.budget.work + work
        while count > 0 and self.is_open() and self.budget.work < end and not self.budget.over():
            self.enter()
            count = max(self.plunge(count, strong, end), 0)
            self.return_to_root()
            self.plunging = INFINITY
        return 0

    cdef int plunge(self, int count, bint strong, double end) except? -1 nogil:
        """Search depth first from the current node. Returns how much is left of the ``count``."""
        cdef bint backtracked = True
        cdef int outcome
        while True:
            outcome, count = self.visit(backtracked, strong), count - 1
            backtracked = outcome == PRUNED
            if outcome == PRUNED and not self.backtrack():
                return count
            if outcome == STOPPED or count <= (0 if backtracked else -self.longest_dive):
                break
            if self.budget.work >= end or self.budget.over():
                break
        self.enqueue(True)
        while self.backtrack():
            self.enqueue(True)
        return count

    cdef int visit(self, bint backtracked, bint strong) except -1 nogil:
        """Solve the current node, and go on to its first child unless it is ``PRUNED`` or ``STOPPED``."""
        cdef double before = self.step.bound
        self.node.depth = self.step.depth
        cdef int outcome = self.solver.solve(backtracked)
        if outcome == STOPPED:
            return STOPPED
        self.rule.record(self.step.direction, self.step.distance, before, self.node.bound)
        self.step = Step(max(before, self.node.bound), 0, self.step.depth + 1, NOWHERE)
        if outcome == PRUNED or self.step.bound >= self.node.incumbent.cutoff:
            return PRUNED
        if outcome == BRANCHED and self.step.depth <= self.deepest:
            outcome = self.rule.select(strong)
            if not self.rule.chosen.is_inexact:
                return self.branch() if outcome == BRANCHED else outcome
        else:
            outcome = PRUNED
        if self.budget.over():  # which may be why a handler gave up
            return STOPPED
        self.unresolved = min(self.unresolved, self.step.bound)
        return self.branch() if outcome == BRANCHED else outcome

    cdef int branch(self) except -1 nogil:
        cdef const Branching* chosen = &self.rule.chosen
        cdef Frame frame
        if chosen.sides[1].floor < INFINITY:
            if self.is_whole and not (self.frame_count or self.queue.count or self.has_decisions()):
                self.domain.commit()
                self.solver.conflicts.rewatch()
            frame = Frame(self.step, chosen.sides[1], self.domain.size, self.domain.cuts.count)
            frame.step.direction, frame.step.distance = chosen.directions[1], chosen.distances[1]
            if self.solver.primary.save():
                reserve(<void**> &self.frames, &self.frame_capacity, self.frame_count + 1, sizeof(Frame))
                self.frames[self.frame_count], self.frame_count = frame, self.frame_count + 1
            else:
                self.step = frame.step
                self.domain.decide(frame.side)
                self.enqueue(True)
                self.solver.undo(frame.trail_size, frame.cut_count)
            self.domain.decide(chosen.sides[0])
        else:
            self.domain.impose(chosen.sides[0])
        self.step.direction, self.step.distance = chosen.directions[0], chosen.distances[0]
        return BRANCHED

    cdef bint has_decisions(self) noexcept nogil:
        cdef int cut
        for cut in range(self.domain.cuts.count):
            if self.domain.cuts.records[cut].tag >= DECISION:
                return True
        return False

    cdef int backtrack(self) except -1 nogil:
        """Go to the latest second child that is not pruned. False if there is none."""
        cdef const Frame* frame
        while self.frame_count:
            self.frame_count -= 1
            frame = self.frames + self.frame_count
            self.solver.undo(frame.trail_size, frame.cut_count)
            self.solver.primary.restore()
            # The first child's conflict may imply the second, which then has a reason.
            if frame.step.bound < self.node.incumbent.cutoff and self.solver.conflicts.propagate(True):
                self.step = frame.step
                if self.domain.decide(frame.side):
                    return True
        return False

    cdef int enqueue(self, bint with_basis) except -1 nogil:
        """Put the current node in the queue."""
        cdef int k, cut, bound_count = 0, row_entries = 0
        cdef const Change* trail = self.domain.trail
        cdef const Record* cuts = self.domain.cuts.records
        if self.domain.is_empty:
            return 0
        for k in range(self.domain.size):
            bound_count += self.domain.latest[trail[k].end] == k
        for cut in range(self.domain.cuts.count):
            row_entries += cuts[cut].length + 2 if cuts[cut].tag >= DECISION else 0
        cdef int basis_size = self.solver.primary.basis_size() if with_basis else 0
        cdef OpenNode* node = self.queue.push(self.step, bound_count, row_entries, basis_size)
        cdef Entry* entry = entries_of(node)
        for k in range(self.domain.size):
            if self.domain.latest[trail[k].end] == k:
                entry[0], entry = Entry(trail[k].end, trail[k].after), entry + 1
        for cut in range(self.domain.cuts.count):
            if cuts[cut].tag >= DECISION:
                entry[0], entry[1] = Entry(cuts[cut].length, 0), Entry(cuts[cut].tag, cuts[cut].value)
                entry += 2
                for k in range(cuts[cut].length):
                    entry[0], entry = self.domain.cuts.first(cut)[k], entry + 1
        if with_basis:
            self.solver.primary.write_basis(basis_of(node))
        self.budget.work += 0.2 + 0.004 * self.domain.size + 0.002 * basis_size
        return 0

    cdef int enter(self) except -1 nogil:
        """Make the node on top of the queue the current one."""
        cdef const OpenNode* node = self.queue.heap[0]
        cdef const Entry* entry = entries_of(node)
        cdef const Entry* last = entry + node.bound_count + node.row_entries
        cdef int k
        self.step, self.plunging, self.frame_count = node.step, node.step.bound, 0
        if self.solver.conflicts.pool.is_full():
            self.solver.conflicts.rewatch()
        self.node.pool.evict(self.node.scratch)
        cdef bint is_feasible = self.solver.conflicts.propagate(True)
        for k in range(node.bound_count):
            if is_feasible:
                self.domain.decide(Bound(entry[k].index, entry[k].value))
                is_feasible = self.solver.conflicts.propagate(False)
        entry += node.bound_count
        while entry < last:
            for k in range(2, entry.index + 2):
                self.domain.cuts.push(entry[k].index, entry[k].value)
            self.domain.cuts.close(entry[1].value, entry[1].index)
            entry += entry.index + 2
        self.domain.is_empty |= not is_feasible
        if is_feasible:
            k = node.basis_size and node.basis_size == self.solver.primary.basis_size()
            self.solver.primary.begin(basis_of(node) if k else NULL)
        self.queue.pop()
        return 0
