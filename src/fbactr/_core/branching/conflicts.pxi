"""Learns conflicts, the sets of bounds that cannot all hold at a better point, and propagates them.

A conflict starts from the bounds that a node's dual proof needs (Achterberg, 2007). As in SAT solvers,
learning stops at the first unique implication point, and propagation uses two watched literals (Moskewicz et
al., 2001). Once all but one bound of a conflict hold, the negation of the last is imposed.
"""

cimport cython
from libc.math cimport INFINITY, frexp

from fbactr._core.base cimport Arena, Budget, IntList, clear
# Uses domain: Change, Domain; lagrangian: Lagrangian; options: TOLERANCE; pool: Entry, NOWHERE, Pool, Record;
#   program: Bound

cdef enum:
    LOSS_CLASSES = 32  # of the losses of bounds, by their binary logarithms

cdef int MAX_PENDING = 64


@cython.final
cdef class ConflictStore:
    """The conflicts of a domain. Each record's first two entries are watched, and its links chain those."""

    cdef Domain domain
    cdef Budget budget
    cdef Arena arena
    cdef Pool pool
    cdef int* watches  # by end: the first conflict in its list, doubled, plus which of its watches it is
    cdef double* losses  # by end
    cdef IntList pending  # conflicts that may imply a bound further up the tree, where no watch fires
    cdef IntList scratch
    cdef int head  # the first change on the trail that has not been propagated
    cdef int max_length, marks

    def __cinit__(self, Domain domain not None, Budget budget not None, int max_entries, int max_length):
        self.domain, self.budget, self.arena, self.max_length = domain, budget, Arena(), max_length
        self.pool, self.pending, self.scratch = Pool(max_entries, max_entries), IntList(), IntList()
        self.watches = self.arena.ints(2 * domain.program.size)
        self.losses = self.arena.doubles(2 * domain.program.size)
        self.rewatch()

    cdef int add(self, Bound one, Bound other) except -1 nogil:
        self.pool.push(one.end, one.floor)
        self.pool.push(other.end, other.floor)
        return self.attach(self.pool.close(0, NOWHERE))

    cdef inline Bound literal(self, int conflict, int k) noexcept nogil:
        return Bound(self.pool.first(conflict)[k].index, self.pool.first(conflict)[k].value)

    cdef int attach(self, int conflict) except -1 nogil:
        cdef int which, end
        for which in range(2 if self.pool.records[conflict].length > 1 else 0):
            end = self.pool.first(conflict)[which].index
            self.pool.records[conflict].links[which] = self.watches[end]
            self.watches[end] = 2 * conflict + which
        return 0

    cdef int rewatch(self) except -1 nogil:
        """Evict if the store is full, and watch anew. The domain must be at its root."""
        cdef Entry* entries
        cdef int conflict, k, found
        self.pool.evict(self.scratch)
        for k in range(2 * self.domain.program.size):
            self.watches[k] = NOWHERE
        self.pending.size = self.head = 0
        for conflict in range(self.pool.count):
            entries, found = self.pool.first(conflict), 0
            for k in range(self.pool.records[conflict].length):
                if not self.domain.holds(self.literal(conflict, k)):
                    entries[found], entries[k] = entries[k], entries[found]
                    found += 1
                    if found == 2:
                        break
            if found < 2:
                self.pending.push(conflict)
            self.attach(conflict)
        self.budget.work += 0.02 * self.pool.count
        return 0

    cdef int propagate(self, bint backtracked) except -1 nogil:
        """Impose what the conflicts imply. False if the node has no better point."""
        if backtracked:
            self.head = min(self.head, self.domain.size)
        if self.domain.is_empty or backtracked and not self.check_pending():
            return False
        while self.head < self.domain.size:
            self.head += 1
            if not self.visit(self.domain.trail[self.head - 1].end):
                return False
        return True

    cdef int check_pending(self) except -1 nogil:
        """Propagate the pending conflicts, and forget those of which two bounds no longer hold."""
        cdef int i, k, conflict, last, found, count = 0
        for i in range(self.pending.size):
            conflict, found = self.pending.data[i], 0
            for k in range(self.pool.records[conflict].length):
                found += not self.domain.holds(self.literal(conflict, k))
                if found == 2:
                    break
            self.budget.work += 0.003 * self.pool.records[conflict].length
            if found < 2:
                self.pending.data[count], count = conflict, count + 1
        self.pending.size = count
        for i in range(count):
            conflict, last = self.pending.data[i], NOWHERE
            for k in range(self.pool.records[conflict].length):
                last = last if self.domain.holds(self.literal(conflict, k)) else k
            if not self.imply(conflict, last):
                return False
        return True

    cdef int visit(self, int end) except -1 nogil:
        """Move the watches off an end that has risen. False if a conflict is violated."""
        cdef int* link = self.watches + end
        cdef const double* box = self.domain.box
        cdef Entry* entries
        cdef Record* record
        cdef int conflict, which, k, visits = 0
        while link[0] != NOWHERE:
            conflict, which, visits = link[0] >> 1, link[0] & 1, visits + 1
            record, entries = self.pool.records + conflict, self.pool.first(conflict)
            if box[end] >= entries[which].value:
                k = 2
                while k < record.length and box[entries[k].index] >= entries[k].value:
                    k += 1
                if k < record.length and entries[k].index != end:
                    link[0] = record.links[which]
                    entries[which], entries[k] = entries[k], entries[which]
                    record.links[which] = self.watches[entries[which].index]
                    self.watches[entries[which].index] = 2 * conflict + which
                    continue
                if k == record.length:
                    k = NOWHERE if self.domain.holds(self.literal(conflict, 1 - which)) else 1 - which
                    if not self.imply(conflict, k):
                        self.budget.work += 0.015 * visits
                        return False
            link = record.links + which
        self.budget.work += 0.015 * visits
        return True

    cdef int imply(self, int conflict, int last) except -1 nogil:
        """Impose the negation of a conflict's ``last`` bound. False, after learning, if that cannot be."""
        cdef Bound implied
        if last != NOWHERE:
            implied = self.domain.negation(self.literal(conflict, last))
            if self.domain.holds(implied):
                return True
        self.pool.use(conflict)
        if last != NOWHERE and not self.domain.excludes(implied):
            return self.domain.tighten(implied, conflict)
        self.marks = 0
        self.mark_holding(conflict, self.domain.size)
        if last != NOWHERE:
            self.mark(self.domain.latest[implied.end ^ 1])
        self.analyse(False)
        return False

    # Learning

    cdef inline void mark(self, int position) noexcept nogil:
        if position != NOWHERE and not self.domain.trail[position].marked:
            self.domain.trail[position].marked, self.marks = True, self.marks + 1

    cdef void mark_holding(self, int conflict, int before) noexcept nogil:
        """Mark the changes that made a conflict's bounds hold, if they came ``before`` a position."""
        cdef int k, position
        for k in range(self.pool.records[conflict].length):
            if self.domain.holds(self.literal(conflict, k)):
                position = self.domain.position_of(self.literal(conflict, k))
                self.mark(position if position < before else NOWHERE)

    cdef int learn(self, Lagrangian proof, double cutoff) except -1 nogil:
        """Learn from the last proof, less the bounds of least loss that it can do without."""
        cdef double margin = (proof.minimum - (0 if proof.is_ray else cutoff)) * (1 - TOLERANCE), spared = 0
        cdef double[LOSS_CLASSES] totals
        cdef int position, end, first_kept = LOSS_CLASSES - 1
        if proof.is_local or not 0 <= margin < INFINITY or self.pool.size > 2 * self.pool.max_entries:
            return 0
        clear(LOSS_CLASSES, totals)
        for position in range(self.domain.size):
            end = self.domain.trail[position].end
            if self.domain.latest[end] == position:
                self.losses[end] = proof.loss(end)
                if 0 < self.losses[end] < margin:
                    totals[loss_class(self.losses[end], margin)] += self.losses[end]
        while first_kept >= 0 and spared + totals[first_kept] <= margin:
            spared, first_kept = spared + totals[first_kept], first_kept - 1
        self.marks = 0
        for position in range(self.domain.size - 1, -1, -1):
            end = self.domain.trail[position].end
            if self.domain.latest[end] != position or self.losses[end] == 0:
                continue
            if self.losses[end] < margin and loss_class(self.losses[end], margin) > first_kept:
                continue
            if spared + self.losses[end] <= margin:
                spared += self.losses[end]
            else:
                self.mark(position)
        self.budget.work += 0.05 + 0.015 * self.domain.size
        return self.analyse(True)

    cdef int analyse(self, bint is_new) except -1 nogil:
        """Replace the marked changes of the last level by their reasons until one is left. Store the rest."""
        cdef Change* trail = self.domain.trail
        cdef int k, left = 2, position = self.domain.size - 1
        while position >= 0 and not trail[position].marked:
            position -= 1
        cdef int level = trail[position].level if position >= 0 else 0
        while position >= 0 and trail[position].level == level and self.marks <= 2 * self.max_length:
            if trail[position].marked and trail[position].reason != NOWHERE:
                k = position - 1
                while k >= 0 and trail[k].level == level and not trail[k].marked:
                    k -= 1
                if left == 2 and (k < 0 or trail[k].level < level):
                    break
                trail[position].marked, self.marks, is_new = False, self.marks - 1, True
                self.mark_holding(trail[position].reason, position)
            elif trail[position].marked:
                left = 1
            position -= 1
        is_new &= self.pool.size <= 2 * self.pool.max_entries
        for position in range(self.domain.size - 1, -1, -1):
            if trail[position].marked and is_new and not self.is_implied(position):
                self.pool.push(trail[position].end, trail[position].after)
            trail[position].marked = False
        self.budget.work += 0.003 * self.domain.size + 0.02 * self.marks
        if not is_new or self.pool.size - self.pool.closed > self.max_length:
            self.pool.truncate(self.pool.count)
            return 0
        self.attach(self.pool.close(0, NOWHERE))
        if self.pending.size < MAX_PENDING or self.pool.records[self.pool.count - 1].length < 2:
            self.pending.push(self.pool.count - 1)
        return 0

    cdef bint is_implied(self, int position) noexcept nogil:
        """Whether the marked changes before one imply it."""
        cdef int k, other, conflict = self.domain.trail[position].reason
        for k in range(0 if conflict == NOWHERE else self.pool.records[conflict].length):
            if self.domain.holds(self.literal(conflict, k)):
                other = self.domain.position_of(self.literal(conflict, k))
                if NOWHERE < other < position and not self.domain.trail[other].marked:
                    return False
        return conflict != NOWHERE


cdef inline int loss_class(double loss, double margin) noexcept nogil:
    cdef int exponent
    frexp(max(loss / margin, 1e-30), &exponent)
    return max(min(-exponent, LOSS_CLASSES - 1), 0)
