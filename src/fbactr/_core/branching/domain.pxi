"""The bounds and the cuts of the current node, with the trail that restores those of its ancestors."""

cimport cython
from libc.float cimport DBL_EPSILON
from libc.math cimport fabs, floor, isinf, rint
from libc.stdlib cimport free

from fbactr._core.base cimport Arena, copy, reserve
# Uses options: LAST_DIGITS, ROUNDING, TOLERANCE; pool: Entry, NOWHERE, Pool, Record; program: Bound, Program

cdef int PROPAGATION_ROUNDS = 4
cdef int DATA_ROUNDINGS = 8  # that a row's weights and limit may have met, beside those of its sum
cdef double LARGEST_INTEGER = 2.0**52


cdef struct Change:
    int end
    int previous  # the position of the last change of that end
    int reason  # the conflict that implied it
    int level  # the number of decisions up to it
    bint marked  # by conflict analysis
    double before, after


cdef enum:
    # The tags of cuts.
    GLOBAL_CUT  # holds in the whole tree
    LOCAL_CUT  # follows from the node's bounds
    DORMANT  # a row that is to be branched on; its value says whether the two sides meet
    DECISION  # defines the node, as a bound does
    OPEN_DECISION  # the same, but the points at its limit are left to the node's sibling


@cython.final
cdef class Domain:
    """A node's ``box``, within the ``root``'s, and its ``cuts``: rows whose ``value`` is an upper limit.

    The box has room for the tableau's bounds on its cuts.
    """

    cdef Program program
    cdef Arena arena
    cdef Pool cuts
    cdef double* box
    cdef double* root
    cdef int* latest  # by end: the position of its last change
    cdef int* operand_at  # by end: an operand that a bound on it makes 0
    cdef Change* trail
    cdef int size, capacity, level
    cdef bint is_empty

    def __cinit__(self, Program program not None):
        cdef int k, count = 2 * program.size
        self.program, self.arena, self.cuts = program, Arena(), Pool()
        self.box, self.root = self.arena.doubles(count + 2 * program.slot_count), self.arena.doubles(count)
        self.latest, self.operand_at = self.arena.ints(count), self.arena.ints(count)
        for k in range(count):
            self.latest[k] = self.operand_at[k] = NOWHERE
        for k in range(program.operand_count):
            self.operand_at[program.operands[k].end] = k
        self.reset(program.box)

    def __dealloc__(self):
        free(self.trail)

    cdef void reset(self, const double* box) noexcept nogil:
        """Make a box the root's."""
        cdef int j
        self.undo(0, 0)
        copy(2 * self.program.size, box, self.box)
        copy(2 * self.program.size, box, self.root)
        for j in range(self.program.size):
            self.is_empty |= self.excludes(Bound(2 * j, box[2 * j]))

    cdef void commit(self) noexcept nogil:
        """Make the current box the root's."""
        cdef int k
        for k in range(self.size):
            self.latest[self.trail[k].end] = NOWHERE
            self.root[self.trail[k].end] = self.box[self.trail[k].end]
        self.size = self.level = 0

    cdef inline bint holds(self, Bound bound) noexcept nogil:
        return self.box[bound.end] >= bound.floor

    cdef inline bint excludes(self, Bound bound) noexcept nogil:
        """Whether the opposite bound contradicts this one, by more than rounding."""
        cdef double excess = bound.floor + self.box[bound.end ^ 1]
        if excess <= 0:
            return False
        return excess > ROUNDING * fabs(bound.floor) or 2 * excess > self.program.spacings[bound.end >> 1] > 0

    cdef inline bint is_fixed(self, int column) noexcept nogil:
        return self.box[2 * column] + self.box[2 * column + 1] >= 0

    cdef inline Bound complement(self, Bound bound) noexcept nogil:
        """The opposite bound, from the next lattice point on if the column has a lattice."""
        cdef double spacing = self.program.spacings[bound.end >> 1]
        if spacing == 0:
            return Bound(bound.end ^ 1, -bound.floor)
        cdef double count = -bound.floor / spacing
        cdef bint on_lattice = fabs(count - rint(count)) <= TOLERANCE + 4 * LAST_DIGITS * fabs(count)
        return Bound(bound.end ^ 1, ((rint(count) if on_lattice else floor(count)) + 1) * spacing)

    cdef inline Bound negation(self, Bound bound) noexcept nogil:
        """A bound that holds wherever this one does not. For an operand's, that is its partner's."""
        cdef int operand = self.operand_at[bound.end]
        if operand != NOWHERE and self.program.operands[operand].floor >= bound.floor:
            if not self.program.is_integer[bound.end >> 1]:
                return self.program.operands[operand ^ 1]
        return self.complement(bound)

    cdef int tighten(self, Bound bound, int reason) except -1 nogil:
        """Impose a bound. False if that leaves the box empty."""
        if self.holds(bound):
            return True
        self.is_empty |= self.excludes(bound)
        if self.size == self.capacity:
            reserve(<void**> &self.trail, &self.capacity, self.size + 1, sizeof(Change))
        self.trail[self.size] = Change(
            bound.end, self.latest[bound.end], reason, self.level, False, self.box[bound.end], bound.floor
        )
        self.latest[bound.end], self.box[bound.end] = self.size, bound.floor
        self.size += 1
        return not self.is_empty

    cdef int decide(self, Bound bound) except -1 nogil:
        """Impose a branching decision at a new level. ``~end`` may be an end of a dormant cut's activity."""
        self.level += not (bound.end >= 0 and self.holds(bound))
        return self.impose(bound)

    cdef int impose(self, Bound bound) except -1 nogil:
        """As ``decide``, at the current level."""
        if bound.end >= 0:
            return self.tighten(bound, NOWHERE)
        cdef int k, row = ~bound.end >> 1
        cdef Entry entry
        for k in range(self.cuts.records[row].length):
            entry = self.cuts.first(row)[k]
            self.cuts.push(entry.index, entry.value if ~bound.end & 1 else -entry.value)
        cdef bint is_open = self.cuts.records[row].value != 0 and not ~bound.end & 1
        self.cuts.close(-bound.floor, OPEN_DECISION if is_open else DECISION)
        return True

    cdef void shift_open_limits(self, double amount) noexcept nogil:
        cdef Record* cuts = self.cuts.records
        cdef int cut
        for cut in range(self.cuts.count):
            if cuts[cut].tag == OPEN_DECISION:
                cuts[cut].value += amount

    cdef void undo(self, int size, int cut_count) noexcept nogil:
        """Go back to a trail of this size, and to so many cuts."""
        cdef const Change* change
        while self.size > size:
            self.size -= 1
            change = self.trail + self.size
            self.box[change.end], self.latest[change.end] = change.before, change.previous
        self.level, self.is_empty = self.trail[size - 1].level if size else 0, False
        self.cuts.truncate(cut_count)

    cdef inline int position_of(self, Bound bound) noexcept nogil:
        """The change that made a bound hold, or ``NOWHERE`` if it holds at the root."""
        cdef int position = self.latest[bound.end]
        while position != NOWHERE and self.trail[position].before >= bound.floor:
            position = self.trail[position].previous
        return position

    cdef int propagate_rows(self) except -1 nogil:
        """Tighten the integers' bounds by the rows' activities. Returns the number of rounds."""
        cdef int row, size, count = 0
        while count < PROPAGATION_ROUNDS and not self.is_empty:
            size, count = self.size, count + 1
            for row in range(self.program.height):
                self.propagate_row(row, 1)
                self.propagate_row(row, -1)
            if self.size == size:
                break
        return count

    cdef int propagate_row(self, int row, double sign) except -1 nogil:
        """Do so for the inequality ``sign * row <= sign * rhs``."""
        cdef const int* columns = self.program.rows.indices
        cdef const double* weights = self.program.rows.values
        cdef int first = self.program.rows.starts[row], last = self.program.rows.starts[row + 1], k, end
        cdef double slack = sign * self.program.rhs[row], terms = fabs(slack), term, step, room
        for k in range(last - 1, first - 1, -1):
            term = fabs(weights[k]) * self.box[2 * columns[k] + (sign * weights[k] < 0)]
            if isinf(term):
                return 0
            slack, terms = slack - term, terms + fabs(term)
        slack += self.program.leeway[row] + ROUNDING * terms
        slack += (last - first + DATA_ROUNDINGS) * DBL_EPSILON * terms
        for k in range(first, last if slack >= 0 else first):  # the LP finds a row that cannot hold
            end = 2 * columns[k] + (sign * weights[k] < 0)
            room = -self.box[end] - self.box[end ^ 1]
            if self.program.is_integer[columns[k]] and slack < fabs(weights[k]) * room:
                step = self.program.spacings[columns[k]]
                room = floor(slack / fabs(weights[k]) / step)
                if room < LARGEST_INTEGER:
                    self.tighten(Bound(end ^ 1, -(rint(self.box[end] / step) + room) * step), NOWHERE)
        return 0
