"""Searches one program, by plunges in its tree with primal heuristics between them."""

cimport cython
from libc.math cimport INFINITY, isnan, rint

from fbactr._core.base cimport Budget, clear, clip, copy, doubles_of, new_doubles
# Uses incumbent: Incumbent; node: Handler, Node; options: TOLERANCE; pool: Pool; program: Bound, at_least;
#   relaxation: Relaxation; rules: BranchingRule; solver: NodeSolver; tree: Tree

cdef double UNKNOWN_OPERAND = 1e-7  # so that its partner is fixed if that is about 0
cdef int MIN_HANDED = 20  # nodes that the tableau must have failed at, and most of all, before it is given up


cdef class Heuristic:
    """A primal heuristic, which runs once the search has done the work at which it is ``due``.

    A subclass in Cython overrides ``run``, and one in Python has ``call(search)``. Either then sets ``due``.
    One that ``is_central`` stays with the whole search, and runs between its rounds of subtrees. If it is
    due before 0, it also runs before the root's LP.
    """

    cdef public double due
    cdef public bint is_central

    cdef int run(self, Search search) except -1 nogil:
        with gil:
            self.call(search)
        return 0


@cython.final
cdef class Search:
    """The tree of a program, or some of its subtrees, with the ``heuristics`` that serve it.

    Its ``work`` is its own share of the budget's. It has a ``root_work`` once the root's LP is solved, which
    is the first thing that it does unless it ``is_prepared``. If it ``finishes_dives``, no dive is cut short.
    """

    cdef readonly NodeSolver solver
    cdef readonly Incumbent incumbent
    cdef readonly Budget budget
    cdef readonly Node node
    cdef BranchingRule rule
    cdef Tree tree
    cdef Tree side_tree  # for the heuristics
    cdef tuple heuristics
    cdef void** heuristic_table
    cdef int heuristic_count
    cdef double pruned_at, outside_bound
    cdef public bint is_prepared, finishes_dives
    cdef bint has_begun
    cdef bytes root_basis
    cdef list adopted  # the pools' clocks and the pseudo-costs, as a subtree got them
    cdef public double work
    cdef readonly double root_work

    def __cinit__(self, NodeSolver solver not None, heuristics):
        self.solver, self.node = solver, solver.node
        self.incumbent, self.budget = solver.incumbent, solver.budget
        self.rule, self.heuristics = BranchingRule(solver), tuple([<Heuristic?> each for each in heuristics])
        self.tree, self.side_tree = Tree(self.rule, True), Tree(self.rule, False)
        self.heuristic_table = self.node.arena.pointers(self.heuristics)
        self.heuristic_count = len(self.heuristics)
        self.finishes_dives = not self.node.program.integer_count
        self.pruned_at, self.outside_bound = INFINITY, -INFINITY
        self.node.domain.commit()
        solver.conflicts.rewatch()
        self.tree.plant()

    @property
    def bound(self):
        return self.incumbent.strengthened(max(self.tree.bound(), self.outside_bound))

    @property
    def is_open(self):
        return self.has_nodes()

    @property
    def is_stuck(self):
        """Whether a node that could not be resolved has a bound that no open node's is much below."""
        cdef double least = self.tree.unresolved
        return least < self.incumbent.cutoff and least <= self.tree.queue.bound() + self.incumbent.gap

    @property
    def open_count(self):
        return self.tree.queue.count

    @property
    def memory(self):
        """The bytes of the open nodes."""
        return self.tree.queue.memory

    @property
    def latest(self):
        """The last point with integral integers, or else the first point."""
        return new_doubles(self.node.latest, self.node.program.width) if self.node.has_latest else None

    @latest.setter
    def latest(self, point):
        point, self.node.has_latest = at_least(point, self.node.program.width), True
        copy(self.node.program.width, doubles_of(point), self.node.latest)

    def raise_bound(self, double bound):
        """Take a bound on the points below the cutoff that was found outside the tree."""
        self.outside_bound = max(self.outside_bound, bound)

    def raise_bound_by(self, duals, point):
        """Take the bound that some duals of the rows prove. The point gives the sizes of the columns."""
        cdef Relaxation lp = self.solver.primary
        self.node.clear_trial()
        duals, point = at_least(duals, self.node.program.height), at_least(point, self.node.program.width)
        clear(self.node.program.height + self.node.program.slot_count, self.node.lagrangian.duals)
        copy(self.node.program.height, doubles_of(duals), self.node.lagrangian.duals)
        copy(self.node.program.width, doubles_of(point), self.node.trial)
        self.raise_bound(self.node.lagrangian.evaluate(lp.slots, self.node.trial, False, INFINITY, True))

    def run(self, double work, double memory=INFINITY):
        """Search until the tree is closed, the budget is over, or so much work or memory is used."""
        cdef double end = self.work + work
        with nogil:
            self.prepare()
            while self.work < end and self.has_nodes() and not self.budget.over():
                self.step(end - self.work)
                if self.tree.queue.memory > memory:
                    break

    def run_central_heuristics(self):
        with nogil:
            self.run_heuristics(INFINITY, True)

    def offer(self, point):
        """Offer a point if it meets the rows, bounds, pairs and lattices. No other constraint is checked."""
        self.node.clear_trial()
        point = at_least(point, self.node.program.width)
        copy(self.node.program.width, doubles_of(point), self.node.trial)
        return bool(self.node.offer_trial())

    def dive(self, point, pinned=()):
        """Fix the pairs and integers as they are nearest to a point, and dive. What is NaN stays free.

        The ``pinned`` columns keep their values too.
        """
        cdef double began = self.budget.work, before = self.work
        cdef int column
        point = at_least(point, self.node.program.width)
        with nogil:
            self.prepare()
        copy(self.node.program.width, doubles_of(point), self.node.trial)
        if self.has_nodes():
            for column in [self.node.program.checked(each) for each in pinned]:
                self.fix(column, self.node.trial[column])
            with nogil:
                self.dive_from_trial(not self.node.program.integer_count)
        self.work = before + self.budget.work - began

    cdef inline bint has_nodes(self) noexcept nogil:
        return self.tree.is_open() and self.outside_bound < self.incumbent.cutoff

    cdef inline double dive_work(self) noexcept nogil:
        return INFINITY if self.finishes_dives else max(self.node.settings.dive_work, self.root_work)

    cdef int prepare(self) except -1 nogil:
        """Solve the first LP. That has no warm start, so it may take all that the phase has left."""
        if not (self.is_prepared or self.has_begun):
            self.has_begun = True
            self.run_heuristics(-TOLERANCE, True)
        cdef double began = self.budget.work
        if self.is_prepared or not self.has_nodes():
            return 0
        self.budget.limit = self.budget.end
        self.solver.primary.prepare(NULL)
        self.budget.progress()
        self.is_prepared, self.root_work = True, self.budget.work - began
        self.work += self.root_work
        return 0

    cdef int run_heuristics(self, double latest, bint only_central) except -1 nogil:
        """Run the heuristics that are due, but only those whose ``due`` is at most ``latest``."""
        cdef double began = self.budget.work, before = self.work
        cdef int k
        for k in range(self.heuristic_count):
            if not self.has_nodes() or self.budget.over():
                break
            if (<Heuristic> self.heuristic_table[k]).due <= min(self.work, latest):
                if (<Heuristic> self.heuristic_table[k]).is_central or not only_central:
                    (<Heuristic> self.heuristic_table[k]).run(self)
                    self.work = before + self.budget.work - began
        return 0

    cdef int step(self, double work) except -1 nogil:
        cdef double began = self.budget.work, before = self.work, cutoff = self.incumbent.cutoff
        self.run_heuristics(INFINITY, False)
        if self.has_nodes():
            self.tree.explore(self.node.settings.plunge_nodes, True, max(work, self.dive_work()))
        if self.incumbent.cutoff < self.pruned_at:
            self.pruned_at = self.incumbent.cutoff
            self.tree.queue.prune(self.pruned_at)
        if self.incumbent.value < cutoff:
            self.budget.progress()
        if self.solver.is_tableau and self.solver.handed > max(MIN_HANDED, self.solver.count // 2):
            self.solver.give_up_tableau()
        self.work = before + self.budget.work - began
        return 0

    # For the heuristics, which fix bounds in the domain and then explore below them

    cdef int explore_aside(self, int count, bint strong) except -1 nogil:
        self.side_tree.plant()
        return self.side_tree.explore(count, strong, self.dive_work())

    cdef int dive_from_trial(self, bint strong) except -1 nogil:
        """Dive from the node's trial point, once its slacks that are NaN have what their rows give."""
        cdef double* z = self.node.trial
        cdef int j
        for j in range(self.node.program.height):
            if isnan(z[self.node.program.slack(j)]):
                self.node.program.complete_row(j, z)
        self.budget.work += 0.001 * self.node.program.rows.starts[self.node.program.height]
        self.fix_pairs(z)
        for j in self.node.program.integers[:self.node.program.integer_count]:
            self.fix(j, z[j])
        return self.explore_aside(1, strong)

    cdef int fix(self, int column, double value) except -1 nogil:
        """Fix a column as near to a value as its lattice and the root's bounds allow, unless that is NaN."""
        cdef double spacing = self.node.program.spacings[column]
        if isnan(value):
            return 0
        value = clip(value, self.node.domain.root[2 * column], -self.node.domain.root[2 * column + 1])
        value = rint(value / spacing) * spacing if spacing else value
        self.node.domain.impose(Bound(2 * column, value))
        return self.node.domain.impose(Bound(2 * column + 1, -value))

    cdef int fix_pairs(self, const double* point) except -1 nogil:
        cdef double one, other
        cdef int k
        for k in range(0, self.node.program.operand_count, 2):
            one, other = self.node.program.operand(k, point), self.node.program.operand(k + 1, point)
            if not (isnan(one) and isnan(other)):
                one = UNKNOWN_OPERAND if isnan(one) else one
                other = UNKNOWN_OPERAND if isnan(other) else other
                self.node.domain.impose(self.node.program.operands[k + (other < one)])
        return 0

    # Subtrees, which another search explores from what this one knows

    cdef list pools(self):
        own = [(<Handler> each).pool for each in self.solver.handlers if (<Handler> each).pool is not None]
        return [self.solver.conflicts.pool, self.node.pool, *own]

    def knowledge(self):
        """The root, the pseudo-costs and the pools, for ``adopt``."""
        cdef bytes basis = bytes(self.solver.primary.basis_size())
        if self.root_basis is None:
            self.solver.primary.begin(NULL)
            self.solver.primary.write_basis(<char*> basis)
            self.root_basis = basis
        root, gains = new_doubles(self.node.domain.root, 2 * self.node.program.size), self.gains()
        return root, self.root_basis, gains, [(<Pool> each).copied() for each in self.pools()]

    cdef object gains(self):
        return new_doubles(self.rule.sums, 2 * self.rule.size)

    def take_nodes(self, int count):
        """Remove up to so many of the open nodes, with the least bounds first, and return them."""
        return [self.tree.queue.take() for _ in range(min(count, self.tree.queue.count))]

    def put_nodes(self, nodes):
        for node in nodes:
            self.tree.queue.put(node)

    def adopt(self, knowledge, nodes):
        """Become the search of some nodes of another search of the same program."""
        root, basis, gains, pools = knowledge
        root, gains = at_least(root, 2 * self.node.program.size), at_least(gains, 2 * self.rule.size)
        self.node.domain.reset(doubles_of(root))
        copy(2 * self.rule.size, doubles_of(gains), self.rule.sums)
        for pool, contents in zip(self.pools(), pools):
            (<Pool> pool).adopt(contents)
        self.adopted = [gains, [(<Pool> pool).clock for pool in self.pools()]]
        self.solver.conflicts.rewatch()
        self.tree.clear()
        self.tree.is_whole, self.is_prepared = False, True
        self.put_nodes(nodes)
        cdef const char* statuses = <char*> basis if len(basis) == self.solver.primary.basis_size() else NULL
        with nogil:
            self.solver.primary.prepare(statuses)

    def findings(self):
        """What a search that has adopted nodes has learnt and left, for ``merge``."""
        gains, clocks = self.adopted
        changes = [(<Pool> pool).changes(clock) for pool, clock in zip(self.pools(), clocks)]
        self.tree.queue.prune(self.incumbent.cutoff)
        counts = self.solver.count, min(self.tree.unresolved, self.tree.plunging), self.node.is_strict
        return self.take_nodes(self.tree.queue.count), self.gains() - gains, changes, counts

    def merge(self, findings):
        """Take the findings of searches that adopted the same knowledge."""
        cdef int k
        for nodes, gains, changes, (count, unresolved, is_strict) in findings:
            self.put_nodes(nodes)
            gains = at_least(gains, 2 * self.rule.size)
            for k in range(2 * self.rule.size):
                self.rule.sums[k] += doubles_of(gains)[k]
            for pool, each in zip(self.pools(), changes):
                (<Pool> pool).merge(each)
            self.solver.count += count
            self.tree.unresolved = min(self.tree.unresolved, unresolved)
            self.node.is_strict |= is_strict
        for pool in self.pools():
            while (<Pool> pool).evict(self.node.scratch):
                pass
        self.solver.conflicts.rewatch()
        self.tree.queue.prune(self.incumbent.cutoff)
