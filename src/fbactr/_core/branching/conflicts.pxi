"""Remembers which sides cannot all be zero at a better point, and draws the consequences, as SAT solvers do.

Sides 2p and 2p + 1 are a pair. Once all but one side of a conflict are held at zero, the last is not zero,
so its partner is. Each conflict watches two of its sides, and is looked at only when one of them is held.
"""

cimport cython
from libc.string cimport memcpy, memset

from fbactr._core.base cimport Arena, IntList, as_ints, ints_of, new_flags, size_of, sort_ints

cdef enum:
    # A conflict is stored as these fields, and then its sides, of which the first two are watched.
    LENGTH = 0
    LAST_USE = 1
    NEXT_WATCH = 2  # one for each
    SIDES = 4

cdef int NOWHERE = -1


@cython.final
cdef class Conflicts:
    """Past ``room`` stored integers, it forgets the half that it has not used for longest.

    ``visits`` counts its work.
    """

    cdef Arena arena
    cdef IntList store, alone, trail, found
    cdef int side_count, capacity, room, clock
    cdef bint hopeless  # the empty set is a conflict
    cdef readonly long long visits
    # By side.
    cdef int* watches  # the first conflict in its list, doubled, plus which of that one's watches it is
    cdef int* depth  # how many choices were made before it was held
    cdef int* cause  # the conflict that held it
    cdef char* held
    cdef char* marked

    def __cinit__(self, int side_count, int room):
        self.arena, self.room = Arena(), room
        self.store, self.alone, self.trail, self.found = IntList(), IntList(), IntList(), IntList()
        self.widen(side_count)

    def widen(self, int side_count):
        """Let there be so many sides. Those that were last assumed stay held."""
        if side_count < self.side_count or side_count % 2:
            raise ValueError(f"{side_count} sides are not whole pairs, or fewer than before")
        if side_count >= self.capacity:
            self.capacity = max(side_count + 1, 2 * min(self.capacity, 1 << 29))
            self.watches = <int*> self.moved(self.watches, sizeof(int))
            self.depth = <int*> self.moved(self.depth, sizeof(int))
            self.cause = <int*> self.moved(self.cause, sizeof(int))
            self.held, self.marked = <char*> self.moved(self.held, 1), <char*> self.moved(self.marked, 1)
        memset(self.watches + self.side_count, NOWHERE, (side_count - self.side_count) * sizeof(int))
        self.side_count = side_count

    cdef void* moved(self, const void* entries, size_t size) except NULL:
        cdef void* copied = self.arena.take(self.capacity, size)
        return memcpy(copied, entries, self.side_count * size) if self.side_count else copied

    def add(self, sides):
        """Note a conflict of distinct sides."""
        sides = self.checked(sides)
        self.keep(ints_of(sides), size_of(sides))

    def assume(self, choices):
        """Flags for the sides that are zero if the chosen ones are, or None if that ends in a conflict."""
        cdef int i, conflict
        choices = self.checked(choices)
        if self.store.size > self.room:
            self.forget()
        memset(self.held, 0, self.side_count)
        self.trail.size, self.clock = 0, (self.clock + 1) & 0x3FFFFFFF
        for i in range(self.alone.size):
            self.hold(self.alone.data[i] ^ 1, 0, NOWHERE)
        conflict, i = self.follow(0), 0
        while conflict == NOWHERE and i < size_of(choices):
            self.hold(ints_of(choices)[i], i + 1, NOWHERE)
            conflict = self.follow(self.trail.size - 1) if self.depth[ints_of(choices)[i]] > i else NOWHERE
            i += 1
        if conflict != NOWHERE:
            self.resolve(self.store.data + conflict + SIDES, self.store.data[conflict + LENGTH], False)
            return None
        for i in range(self.alone.size):
            if self.held[self.alone.data[i]]:
                self.resolve(self.alone.data + i, 1, False)
                return None
        return None if self.hopeless else new_flags(self.held, self.side_count)

    def learn(self, sides):
        """Note a conflict among the sides that were last assumed, and the causes that it goes back to."""
        cdef int i
        sides = self.checked(sides)
        for i in range(size_of(sides)):
            if not self.held[ints_of(sides)[i]]:
                raise ValueError(f"side {ints_of(sides)[i]} is not held")
        self.resolve(ints_of(sides), size_of(sides), True)

    cdef object checked(self, sides):
        cdef int i
        sides = as_ints(sides)
        for i in range(size_of(sides)):
            if not 0 <= ints_of(sides)[i] < self.side_count:
                raise IndexError(f"there is no side {ints_of(sides)[i]}")
        return sides

    cdef int keep(self, const int* sides, int length) except -1:
        cdef int i, conflict = self.store.size
        self.hopeless |= length == 0
        if length < 2:
            return self.alone.push(sides[0]) if length else 0
        for i in range(SIDES + length):
            self.store.push(length if i == LENGTH else self.clock if i < SIDES else sides[i - SIDES])
        self.watch(conflict, 0)
        self.watch(conflict, 1)
        return 0

    cdef void watch(self, int conflict, int which) noexcept:
        cdef int side = self.store.data[conflict + SIDES + which]
        self.store.data[conflict + NEXT_WATCH + which] = self.watches[side]
        self.watches[side] = 2 * conflict + which

    cdef int hold(self, int side, int depth, int cause) except -1:
        if self.held[side]:
            return 0
        self.held[side], self.depth[side], self.cause[side] = True, depth, cause
        return self.trail.push(side)

    cdef int follow(self, int position) except -2:
        """Hold what follows from the trail past a position. Return a conflict that is wholly held, if any."""
        cdef int side, conflict, which, k, length
        cdef int* link
        cdef int* sides
        while position < self.trail.size:
            side = self.trail.data[position]
            link, position = &self.watches[side], position + 1
            while link[0] != NOWHERE:
                conflict, which, k = link[0] // 2, link[0] % 2, 2
                sides, length = self.store.data + conflict + SIDES, self.store.data[conflict + LENGTH]
                self.visits += 1
                while k < length and self.held[sides[k]]:
                    k += 1
                if k < length:
                    link[0] = self.store.data[conflict + NEXT_WATCH + which]
                    sides[which], sides[k] = sides[k], side
                    self.watch(conflict, which)
                    continue
                if self.held[sides[1 - which]] or not self.held[sides[1 - which] ^ 1]:
                    self.store.data[conflict + LAST_USE] = self.clock
                if self.held[sides[1 - which]]:
                    return conflict
                self.hold(sides[1 - which] ^ 1, self.depth[side], conflict)
                link = self.store.data + conflict + NEXT_WATCH + which
        return NOWHERE

    cdef int resolve(self, const int* sides, int length, bint new) except -1:
        """Replace the deepest sides of a held conflict by their causes, until one is left, and keep that."""
        cdef int i, side, deepest = 0, left = 0, position = self.trail.size
        for i in range(length):
            deepest = max(deepest, self.depth[sides[i]])
        for i in range(length):
            left += self.mark(sides[i], deepest)
        if new and left > 1:
            self.keep_marked()
        while left > 1:
            position -= 1
            side = self.trail.data[position]
            if self.marked[side]:
                self.marked[side], left, new = False, left - 1, True
                sides = self.store.data + self.cause[side] + SIDES
                for i in range(self.store.data[self.cause[side] + LENGTH]):
                    left += sides[i] != side ^ 1 and self.mark(sides[i], deepest)
        if new or not left:
            self.keep_marked()
        memset(self.marked, 0, self.side_count)
        return 0

    cdef bint mark(self, int side, int deepest) noexcept:
        """True for a new side of the deepest choice. One that is held before any choice needs no mention."""
        if self.marked[side] or self.depth[side] == 0:
            return False
        self.marked[side] = True
        return self.depth[side] == deepest

    cdef int keep_marked(self) except -1:
        """Without the sides that the others imply, and with the latest first."""
        cdef int i, side
        self.found.size = 0
        for i in range(self.trail.size - 1, -1, -1):
            side = self.trail.data[i]
            if self.marked[side] and not self.is_implied(side):
                self.found.push(side)
        return self.keep(self.found.data, self.found.size)

    cdef bint is_implied(self, int side) noexcept:
        cdef int i, other, conflict = self.cause[side]
        for i in range(0 if conflict == NOWHERE else self.store.data[conflict + LENGTH]):
            other = self.store.data[conflict + SIDES + i]
            if not (other == side ^ 1 or self.marked[other] or self.depth[other] == 0):
                return False
        return conflict != NOWHERE

    cdef int forget(self) except -1:
        """Conflicts of two sides are always kept."""
        cdef IntList old = self.store, uses = IntList()
        cdef int conflict = 0, length, stale
        while conflict < old.size:
            uses.push(old.data[conflict + LAST_USE])
            conflict += SIDES + old.data[conflict + LENGTH]
        sort_ints(uses.data, uses.size)
        self.store, stale, conflict = IntList(), uses.data[uses.size // 2], 0
        memset(self.watches, NOWHERE, self.side_count * sizeof(int))
        while conflict < old.size:
            length = old.data[conflict + LENGTH]
            if length == 2 or old.data[conflict + LAST_USE] > stale:
                self.keep(old.data + conflict + SIDES, length)
                self.store.data[self.store.size - length - SIDES + LAST_USE] = old.data[conflict + LAST_USE]
            conflict += SIDES + length
        self.room = max(self.room, self.store.size + self.store.size // 4)
        return 0
