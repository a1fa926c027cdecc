"""Stores conflicts, the sets of literals that cannot all hold at a better point, and propagates them.

Literals 2p and 2p + 1 are a pair, of which at least one holds. Once all but one literal of a conflict are
assigned, the last is false, so its partner is assigned. As in SAT solvers, propagation uses two watched
literals, and learning stops at the first unique implication point (Moskewicz et al., 2001).
"""

cimport cython
from libc.string cimport memcpy, memset

from fbactr._core.base cimport Arena, IntList, as_ints, ints_of, new_flags, size_of, sort_ints

cdef enum:
    # A conflict is stored as these fields, and then its literals, of which the first two are watched.
    LENGTH = 0
    LAST_USE = 1
    NEXT_WATCH = 2  # one for each
    HEADER = 4

cdef int NOWHERE = -1


@cython.final
cdef class ConflictStore:
    """The learnt conflicts. Past ``max_entries`` integers, it drops the least recently used half.

    ``visits`` counts its work.
    """

    cdef Arena arena
    cdef IntList store, units, trail, learnt
    cdef int literal_count, capacity, max_entries, clock
    cdef bint infeasible  # the empty set is a conflict
    cdef readonly long long visits
    # By literal.
    cdef int* watches  # the first conflict in its list, doubled, plus which of that one's watches it is
    cdef int* level  # its decision level
    cdef int* reason  # the conflict that implied it
    cdef char* assigned
    cdef char* marked

    def __cinit__(self, int literal_count, int max_entries):
        self.arena, self.max_entries = Arena(), max_entries
        self.store, self.units, self.trail, self.learnt = IntList(), IntList(), IntList(), IntList()
        self.resize(literal_count)

    def resize(self, int literal_count):
        """Grow to so many literals. The last assignment stays."""
        if literal_count < self.literal_count or literal_count % 2:
            raise ValueError(f"{literal_count} literals do not make pairs, or are fewer than before")
        if literal_count >= self.capacity:
            self.capacity = max(literal_count + 1, 2 * min(self.capacity, 1 << 29))
            self.watches = <int*> self.moved(self.watches, sizeof(int))
            self.level = <int*> self.moved(self.level, sizeof(int))
            self.reason = <int*> self.moved(self.reason, sizeof(int))
            self.assigned = <char*> self.moved(self.assigned, 1)
            self.marked = <char*> self.moved(self.marked, 1)
        memset(self.watches + self.literal_count, NOWHERE, (literal_count - self.literal_count) * sizeof(int))
        self.literal_count = literal_count

    cdef void* moved(self, const void* entries, size_t size) except NULL:
        cdef void* copied = self.arena.take(self.capacity, size)
        return memcpy(copied, entries, self.literal_count * size) if self.literal_count else copied

    def add(self, literals):
        """Add a conflict of distinct literals."""
        literals = self.checked(literals)
        self.attach(ints_of(literals), size_of(literals))

    def propagate(self, decisions):
        """Flags for the literals that the decisions imply, or None if they end in a conflict."""
        cdef int i, conflict
        decisions = self.checked(decisions)
        if self.store.size > self.max_entries:
            self.reduce()
        memset(self.assigned, 0, self.literal_count)
        self.trail.size, self.clock = 0, (self.clock + 1) & 0x3FFFFFFF
        for i in range(self.units.size):
            self.assign(self.units.data[i] ^ 1, 0, NOWHERE)
        conflict, i = self.propagate_units(0), 0
        while conflict == NOWHERE and i < size_of(decisions):
            self.assign(ints_of(decisions)[i], i + 1, NOWHERE)
            if self.level[ints_of(decisions)[i]] > i:
                conflict = self.propagate_units(self.trail.size - 1)
            i += 1
        if conflict != NOWHERE:
            self.analyse(self.store.data + conflict + HEADER, self.store.data[conflict + LENGTH], False)
            return None
        for i in range(self.units.size):
            if self.assigned[self.units.data[i]]:
                self.analyse(self.units.data + i, 1, False)
                return None
        return None if self.infeasible else new_flags(self.assigned, self.literal_count)

    def learn(self, literals):
        """Add a conflict among the assigned literals, and the one that its analysis gives."""
        cdef int i
        literals = self.checked(literals)
        for i in range(size_of(literals)):
            if not self.assigned[ints_of(literals)[i]]:
                raise ValueError(f"literal {ints_of(literals)[i]} is not assigned")
        self.analyse(ints_of(literals), size_of(literals), True)

    cdef object checked(self, literals):
        cdef int i
        literals = as_ints(literals)
        for i in range(size_of(literals)):
            if not 0 <= ints_of(literals)[i] < self.literal_count:
                raise IndexError(f"there is no literal {ints_of(literals)[i]}")
        return literals

    cdef int attach(self, const int* literals, int length) except -1:
        cdef int i, conflict = self.store.size
        self.infeasible |= length == 0
        if length < 2:
            return self.units.push(literals[0]) if length else 0
        for i in range(HEADER + length):
            self.store.push(length if i == LENGTH else self.clock if i < HEADER else literals[i - HEADER])
        self.watch(conflict, 0)
        self.watch(conflict, 1)
        return 0

    cdef void watch(self, int conflict, int which) noexcept:
        cdef int literal = self.store.data[conflict + HEADER + which]
        self.store.data[conflict + NEXT_WATCH + which] = self.watches[literal]
        self.watches[literal] = 2 * conflict + which

    cdef int assign(self, int literal, int level, int reason) except -1:
        if self.assigned[literal]:
            return 0
        self.assigned[literal], self.level[literal], self.reason[literal] = True, level, reason
        return self.trail.push(literal)

    cdef int propagate_units(self, int position) except -2:
        """Assign what follows from the trail past a position. Return a violated conflict, if any."""
        cdef int literal, conflict, which, k, length
        cdef int* link
        cdef int* literals
        while position < self.trail.size:
            literal = self.trail.data[position]
            link, position = &self.watches[literal], position + 1
            while link[0] != NOWHERE:
                conflict, which, k = link[0] // 2, link[0] % 2, 2
                literals, length = self.store.data + conflict + HEADER, self.store.data[conflict + LENGTH]
                self.visits += 1
                while k < length and self.assigned[literals[k]]:
                    k += 1
                if k < length:
                    link[0] = self.store.data[conflict + NEXT_WATCH + which]
                    literals[which], literals[k] = literals[k], literal
                    self.watch(conflict, which)
                    continue
                if self.assigned[literals[1 - which]] or not self.assigned[literals[1 - which] ^ 1]:
                    self.store.data[conflict + LAST_USE] = self.clock
                if self.assigned[literals[1 - which]]:
                    return conflict
                self.assign(literals[1 - which] ^ 1, self.level[literal], conflict)
                link = self.store.data + conflict + NEXT_WATCH + which
        return NOWHERE

    cdef int analyse(self, const int* literals, int length, bint new) except -1:
        """Replace a violated conflict's last-level literals by their reasons until one is left. Learn it."""
        cdef int i, literal, last_level = 0, left = 0, position = self.trail.size
        for i in range(length):
            last_level = max(last_level, self.level[literals[i]])
        for i in range(length):
            left += self.mark(literals[i], last_level)
        if new and left > 1:
            self.learn_marked()
        while left > 1:
            position -= 1
            literal = self.trail.data[position]
            if self.marked[literal]:
                self.marked[literal], left, new = False, left - 1, True
                literals = self.store.data + self.reason[literal] + HEADER
                for i in range(self.store.data[self.reason[literal] + LENGTH]):
                    left += literals[i] != literal ^ 1 and self.mark(literals[i], last_level)
        if new or not left:
            self.learn_marked()
        memset(self.marked, 0, self.literal_count)
        return 0

    cdef bint mark(self, int literal, int last_level) noexcept:
        """Mark a literal, unless its level is 0. True if it is new and of the last level."""
        if self.marked[literal] or self.level[literal] == 0:
            return False
        self.marked[literal] = True
        return self.level[literal] == last_level

    cdef int learn_marked(self) except -1:
        """Store the marked literals that the others do not imply, with the latest first."""
        cdef int i, literal
        self.learnt.size = 0
        for i in range(self.trail.size - 1, -1, -1):
            literal = self.trail.data[i]
            if self.marked[literal] and not self.is_implied(literal):
                self.learnt.push(literal)
        return self.attach(self.learnt.data, self.learnt.size)

    cdef bint is_implied(self, int literal) noexcept:
        cdef int i, other, conflict = self.reason[literal]
        for i in range(0 if conflict == NOWHERE else self.store.data[conflict + LENGTH]):
            other = self.store.data[conflict + HEADER + i]
            if not (other == literal ^ 1 or self.marked[other] or self.level[other] == 0):
                return False
        return conflict != NOWHERE

    cdef int reduce(self) except -1:
        """Drop the least recently used half, but no conflict of two literals."""
        cdef IntList old = self.store, uses = IntList()
        cdef int conflict = 0, length, stale
        while conflict < old.size:
            uses.push(old.data[conflict + LAST_USE])
            conflict += HEADER + old.data[conflict + LENGTH]
        sort_ints(uses.data, uses.size)
        self.store, stale, conflict = IntList(), uses.data[uses.size // 2], 0
        memset(self.watches, NOWHERE, self.literal_count * sizeof(int))
        while conflict < old.size:
            length = old.data[conflict + LENGTH]
            if length == 2 or old.data[conflict + LAST_USE] > stale:
                self.attach(old.data + conflict + HEADER, length)
                self.store.data[self.store.size - length - HEADER + LAST_USE] = old.data[conflict + LAST_USE]
            conflict += HEADER + length
        self.max_entries = max(self.max_entries, self.store.size + self.store.size // 4)
        return 0
