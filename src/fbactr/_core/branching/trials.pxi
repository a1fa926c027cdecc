"""Collects, from the nodes of a factorable program, the points that a local solve should begin at."""

from libc.math cimport INFINITY, fabs

from fbactr._core.base cimport Arena, copy, new_doubles
# Uses factorable: Factorable; node: Node; program: Bound; propagation: LEAST_BOUND, Propagator; search:
#   Heuristic


cdef class TrialPoints(Heuristic):
    """The starts of local solves: the best promising point if there is one, or else the latest point.

    A point is promising if it beats the cutoff, and meets the leader's constraints within a ``tolerance``,
    beside their terms. That makes the heuristic due. None is sought before the budget's ``earliest`` work.
    A subclass in Python makes the solves.
    """

    cdef Factorable model
    cdef Node node
    cdef Arena arena
    cdef double* z
    cdef double* best
    cdef double* last
    cdef int pair_count
    cdef double tolerance, value
    cdef bint has_last
    cdef public double earliest

    def __init__(self, Propagator propagator not None, int pair_count, double tolerance):
        """The leader's own complementarities are the first ``pair_count``."""
        self.model, self.node, self.arena = propagator.model, propagator.node, Arena()
        self.z, self.best = self.arena.doubles(self.model.size), self.arena.doubles(self.model.size)
        self.last, self.tolerance, self.value = self.arena.doubles(self.model.size), tolerance, INFINITY
        self.pair_count = min(pair_count, self.node.program.operand_count // 2)

    cdef bint is_promising(self) noexcept nogil:
        """Whether the point in ``z`` is so, and better than the last such."""
        cdef const Bound* operands = self.node.program.operands
        cdef double* z = self.z
        cdef int j, k
        for j in range(self.model.variable_count, self.model.size):
            z[j] = self.model.value(j, z)
        self.node.budget.work += 0.01 * self.model.size
        if not -INFINITY < z[self.model.objective] < min(self.value, self.node.incumbent.cutoff):
            return False
        for k in range(self.model.leader_row_count):
            j = self.model.rows[k]
            if not self.is_small(fabs(z[j]) if self.model.equalities[k] else z[j], j):
                return False
        for k in range(0, 2 * self.pair_count, 2):
            j = operands[k + (z[operands[k + 1].end >> 1] > z[operands[k].end >> 1])].end >> 1
            if not self.is_small(fabs(z[j]), j):
                return False
        return True

    cdef inline bint is_small(self, double violation, int column) noexcept nogil:
        return violation <= self.tolerance * self.model.terms(column, self.z) + LEAST_BOUND < INFINITY

    cdef void propose(self) noexcept nogil:
        copy(self.model.variable_count, self.z, self.best)
        self.value, self.due = self.z[self.model.objective], 0

    cdef void note(self, const double* point) noexcept nogil:
        """Make a relaxation's point the latest."""
        copy(self.model.variable_count, point, self.last)
        self.has_last = True

    def take_promising(self):
        """The variables of the best promising point since the last call, or None."""
        is_promising, self.value = self.value < self.node.incumbent.cutoff, INFINITY
        return new_doubles(self.best, self.model.variable_count) if is_promising else None

    def take_latest(self):
        """Those of a relaxation's point since the last call, or None."""
        has_last, self.has_last = self.has_last, False
        return new_doubles(self.last, self.model.variable_count) if has_last else None
