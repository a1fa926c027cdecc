"""Implicit enumeration (Balas, 1965) with bound propagation, and the compensated sums that check a point."""

cimport cython
from libc.float cimport DBL_EPSILON
from libc.math cimport INFINITY, fabs, floor, fma, isinf

from fbactr._core.base cimport (
    DoubleList, IntList, as_doubles, as_ints, doubles_of, ints_of, new_doubles, size_of,
)
# Uses domain: DATA_ROUNDINGS, LARGEST_INTEGER; program: at_least; sums: two_sum

cdef int SWEEPS = 8  # over the rows, at one node
cdef double NOTABLE = 0.9  # of its width, to which a continuous variable must shrink


def residuals(matrix, vector, limits):
    """``limits - matrix @ vector`` as the sum of two arrays, in twice the working precision.

    It is Dot2 of Ogita, Rump and Oishi (2005), and exact for integers below 1e30.
    """
    starts, indices, values = as_ints(matrix.indptr), as_ints(matrix.indices), as_doubles(matrix.data)
    cdef int i, k, height = size_of(starts) - 1
    vector, limits = at_least(vector, matrix.shape[1]), at_least(limits, height)
    high, low = new_doubles(NULL, height), new_doubles(NULL, height)
    cdef const int* columns = ints_of(indices)
    cdef const double* weights = doubles_of(values)
    cdef const double* z = doubles_of(vector)
    cdef double total, error, term
    for i in range(height):
        total, error = doubles_of(limits)[i], 0
        for k in range(ints_of(starts)[i], ints_of(starts)[i + 1]):
            term = fma(-weights[k], z[columns[k]], 0)  # a plain product could be fused with the next sum
            error += fma(-weights[k], z[columns[k]], -term)
            total = two_sum(total, term, &error)
        doubles_of(low)[i] = 0
        doubles_of(high)[i] = two_sum(total, error, doubles_of(low) + i)
    return high, low


@cython.final
cdef class Enumeration:
    """Lists, depth first, the values of the integers that bounds cannot rule out of ``matrix @ z <= limits``.

    Rounding only ever keeps a point, so the caller must check each. ``visits`` counts the work.
    """

    cdef IntList starts, columns, is_integer, cuts_off
    cdef DoubleList weights, limits
    cdef DoubleList ends  # the lower bounds, and then the upper ones
    cdef IntList changed  # the trail: which end,
    cdef DoubleList before  # and what it was
    cdef IntList open_nodes  # for each: the length of the trail, and which end is to move
    cdef DoubleList open_values  # and where to
    cdef int width
    cdef bint pending  # the current node is still to be searched
    cdef public double cutoff, visits
    cdef readonly bint finished

    def __cinit__(self, matrix, limits, lower, upper, is_integer):
        self.starts, self.columns = int_list(matrix.indptr), int_list(matrix.indices)
        self.weights, self.limits, self.ends = DoubleList(), DoubleList(), DoubleList()
        self.is_integer, self.cuts_off = int_list(is_integer), int_list([0] * (self.starts.size - 1))
        self.width, self.cutoff, self.pending = matrix.shape[1], INFINITY, True
        if self.is_integer.size != self.width:
            raise ValueError(f"expected {self.width} flags, got {self.is_integer.size}")
        extend(self.weights, matrix.data, self.columns.size)
        extend(self.limits, limits, self.starts.size - 1)
        extend(self.ends, lower, self.width)
        extend(self.ends, upper, self.width)
        self.changed, self.before = IntList(), DoubleList()
        self.open_nodes, self.open_values = IntList(), DoubleList()

    def add_row(self, weights, double limit, bint cuts_off):
        """Add ``weights @ z <= limit``. If it ``cuts_off``, the ``cutoff`` is added to its limit."""
        weights = at_least(weights, self.width)
        cdef int j
        for j in range(self.width):
            if doubles_of(weights)[j] != 0:
                self.columns.push(j)
                self.weights.push(doubles_of(weights)[j])
        self.starts.push(self.columns.size)
        self.limits.push(limit)
        self.cuts_off.push(cuts_off)

    def box(self):
        """The current lower and upper bounds, propagated, or None if they hold no point."""
        cdef const double* ends = self.ends.data
        cdef int j
        for j in range(self.width):
            if ends[j] > ends[self.width + j]:
                return None
        if not self.propagate():
            return None
        return new_doubles(ends, self.width), new_doubles(ends + self.width, self.width)

    def next_point(self, guide, double max_visits):
        """The lower bounds at the next leaf, or None if it has ``finished`` or must pause.

        It halves the integer whose ``guide`` times its width is largest, with the lower half first if the
        guide is positive. An integer too large to count with ends the search, with infinite ``visits``.
        """
        guide = at_least(guide, self.width)
        cdef int column
        while self.visits < max_visits:
            if not (self.pending or self.backtrack()):
                self.finished = True
                break
            self.pending = self.propagate()
            if not self.pending:
                continue
            column = self.choose(doubles_of(guide))
            if column < 0:
                self.pending = False
                return new_doubles(self.ends.data, self.width)
            self.branch(column, doubles_of(guide)[column] >= 0)
        return None

    cdef int move(self, int end, double value) except -1:
        self.changed.push(end)
        self.before.push(self.ends.data[end])
        self.ends.data[end] = value
        return 0

    cdef int backtrack(self) except -1:
        """Go to the latest open node, if there is one."""
        if not self.open_values.size:
            return False
        self.open_nodes.size -= 2
        self.open_values.size -= 1
        cdef const int* node = self.open_nodes.data + self.open_nodes.size
        while self.changed.size > node[0]:
            self.changed.size -= 1
            self.ends.data[self.changed.data[self.changed.size]] = self.before.data[self.changed.size]
        self.before.size = self.changed.size
        self.move(node[1], self.open_values.data[self.open_values.size])
        return True

    cdef int choose(self, const double* guide) noexcept:
        cdef double width, best = -1
        cdef int j, chosen = -1
        self.visits += self.width
        for j in range(self.width):
            width = min(self.ends.data[self.width + j] - self.ends.data[j], LARGEST_INTEGER)
            if width > 0 and self.is_integer.data[j] and fabs(guide[j]) * width > best:
                chosen, best = j, fabs(guide[j]) * width
        return chosen

    cdef int branch(self, int column, bint down) except -1:
        """Split the column's range. If that has no end, a finite part comes first."""
        cdef double low = self.ends.data[column], high = self.ends.data[self.width + column]
        cdef double split = floor(low + (high - low) / 2)
        if high - low > LARGEST_INTEGER:
            down = fabs(low) <= fabs(high)
            split = 0 if low < 0 < high else min(2 * low, high - 1) if down else max(2 * high - 1, low)
        if not (fabs(split) < LARGEST_INTEGER and low <= split < high):
            self.visits = INFINITY
            return 0
        self.open_nodes.push(self.changed.size)
        self.open_nodes.push(column if down else self.width + column)
        self.open_values.push(split + down)
        return self.move(self.width + column if down else column, split + (not down))

    cdef int propagate(self) except -1:
        """Tighten the bounds by each row in turn. False if a row cannot hold."""
        cdef int row, before
        for _ in range(SWEEPS):
            before = self.changed.size
            for row in range(self.limits.size):
                if not self.tighten(row):
                    return False
            if self.changed.size == before:
                break
        return True

    cdef int tighten(self, int row) except -1:
        cdef int first = self.starts.data[row], last = self.starts.data[row + 1], k, j, unbounded = -1
        cdef const double* weights = self.weights.data
        cdef const int* columns = self.columns.data
        cdef const double* lower = self.ends.data
        cdef const double* upper = lower + self.width
        cdef double cutoff = self.cutoff if self.cuts_off.data[row] else 0
        cdef double slack = self.limits.data[row] + cutoff, terms = fabs(self.limits.data[row]) + fabs(cutoff)
        cdef double rounding = (last - first + DATA_ROUNDINGS) * DBL_EPSILON, term, room, widest = 0
        self.visits += 2 + last - first
        for k in range(first, last):
            j = columns[k]
            term = weights[k] * (lower[j] if weights[k] > 0 else upper[j])
            if not isinf(term):
                slack, terms = slack - term, terms + fabs(term)
                widest = max(fabs(weights[k]) * (upper[j] - lower[j]), widest)
            elif unbounded >= 0:
                return True
            else:
                unbounded = k
        slack += rounding * terms
        if unbounded >= 0:
            room = (slack + rounding * fabs(slack)) / fabs(weights[unbounded])
            return self.confine(columns[unbounded], weights[unbounded] > 0, 0, room)
        if slack < 0 or not slack < widest:
            return not slack < 0
        slack += rounding * slack
        self.visits += last - first
        for k in range(first, last):
            j = columns[k]
            if slack < fabs(weights[k]) * (upper[j] - lower[j]) * (1 if self.is_integer.data[j] else NOTABLE):
                room = slack / fabs(weights[k])
                self.confine(j, weights[k] > 0, lower[j] if weights[k] > 0 else upper[j], room)
        return True

    cdef int confine(self, int column, bint upwards, double start, double room) except -1:
        """Let the column go no further than ``room`` from ``start``."""
        room = floor(room) if self.is_integer.data[column] else room
        if upwards and start + room < self.ends.data[self.width + column]:
            self.move(self.width + column, start + room)
        elif not upwards and start - room > self.ends.data[column]:
            self.move(column, start - room)
        return True


cdef IntList int_list(object values):
    cdef IntList made = IntList()
    cdef int k
    values = as_ints(values)
    for k in range(size_of(values)):
        made.push(ints_of(values)[k])
    return made


cdef int extend(DoubleList target, object values, int count) except -1:
    cdef int k
    values = at_least(values, count)
    for k in range(count):
        target.push(doubles_of(values)[k])
    return 0
