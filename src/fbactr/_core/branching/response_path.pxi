"""Turns a response at one point into one that is exactly feasible throughout a box of the others' variables.

Its active constraints are kept at 0 by some basic variables, as in Djelassi, Glass and Mitsos (2019), and the
parametric test of Krawczyk (1969) proves that those exist. The mean value form of the Lagrangian then bounds
the follower's optimal value by a plane, whose error falls with the square of the box's width.
"""

cimport cython
from libc.float cimport DBL_EPSILON, DBL_MIN
from libc.math cimport INFINITY, fabs, isfinite

from fbactr._core.base cimport Arena, axpy, clear, clip, norm_inf, scale
from fbactr._core.intervals cimport (
    Interval, add_out, is_zero, magnitude_of, midpoint, mul_out, singleton, sub_out, width_of,
)
# Uses domain: DATA_ROUNDINGS; factorable: new_intervals; functions: BlockFunctions, Enclosures; options:
#   ROUNDING; pool: NOWHERE, Pool

cdef double NEARLY_ACTIVE = 1e-7  # of a row's terms, or a variable's size
cdef double SMALL_PIVOT = 1e-7, AT_BOUND_PIVOT = 1e-6  # beside its row; and the weight of one at a bound
cdef double INFLATION = 1.25
cdef double OVER_RELAXATION = 1.5  # which doubles, since Newton's steps never pass a multiple root
cdef double LEAST_PUSH = 1e-3  # of a row's range on the box, where its slope may be far from that near 0
cdef double LEAST_STEP = 1e-14  # off a bound
cdef int INFLATIONS = 4, PUSHES = 8, BOUND_STEPS = 2

cdef enum:
    # In place of a violated row.
    ALL_HOLD = -1
    NO_PATH = -2


@cython.final
cdef class ResponsePath:
    """The response of a follower's block as a function on the box. Paths may share their ``Enclosures``.

    At each x in the box, the basic variables have values within ``moves`` of the point's at which the
    ``tracked`` rows are 0. The other variables stay as they are.
    """

    cdef Arena arena
    cdef BlockFunctions block
    cdef Enclosures at_point, on_box
    cdef const Interval* ranges
    cdef const int* own  # the block's variables
    cdef double* z
    cdef int rank
    cdef char* is_wanted  # by row: it is to be tracked
    cdef int* tracked
    cdef int* basic
    cdef double* echelon  # the tracked rows' gradients and an identity matrix, after Gauss–Jordan elimination
    cdef double* multipliers
    cdef Interval* moves
    cdef Interval* reach  # of the box on which the gradients were enclosed
    cdef double steps

    def __cinit__(self, BlockFunctions block not None, Enclosures at_point, Enclosures on_box):
        cdef int most = block.count
        self.arena, self.block = Arena(), block
        self.own = block.variables
        self.at_point, self.on_box, self.z = at_point, on_box, at_point.point
        self.is_wanted = <char*> self.arena.take(block.row_count, 1)
        self.tracked, self.basic = self.arena.ints(most + 1), self.arena.ints(most + 1)
        self.echelon = self.arena.doubles((most + 1) * (2 * most + 1))
        self.multipliers = self.arena.doubles(most)
        self.moves, self.reach = new_intervals(self.arena, most), new_intervals(self.arena, most)

    cdef bint find(self, const double* point, const Interval* box) noexcept nogil:
        """Whether a feasible response was found near the point's, whose other variables are in the box."""
        cdef int j, k, row
        self.ranges = box
        for j in self.block.others[:self.block.other_count]:
            self.z[j] = point[j]
        for k in range(self.block.count):
            self.z[self.own[k]] = snapped(point[self.own[k]], self.block.bounds[k])
        self.block.evaluate(self.z)
        for row in range(self.block.row_count):
            j = self.block.rows[row]
            self.is_wanted[row] = self.z[j] >= -NEARLY_ACTIVE * self.block.model.terms(j, self.z)
        row = self.follow()
        while row >= 0 and self.rank < self.block.count:
            if self.is_wanted[row] or self.block.is_bound(row):
                break
            self.is_wanted[row] = True
            row = self.follow()
        if row == ALL_HOLD:
            return True
        # The active set changes within the box, so step inside it, by the relaxation method of Agmon (1954).
        for row in range(self.block.row_count):
            self.is_wanted[row] = False
        for k in range(PUSHES):
            row = self.follow()
            if row == NO_PATH and k < BOUND_STEPS and self.leave_bounds(LEAST_STEP * (1 << 10 * k)):
                continue
            if row < 0 or not self.push_inside(row, OVER_RELAXATION * (1 << k)):
                break
        return row == ALL_HOLD

    cdef bint leave_bounds(self, double share) noexcept nogil:
        """Move off the bounds by a share of the range, since rounding may put them outside a domain."""
        cdef Interval bounds
        cdef double step
        cdef bint has_moved = False
        cdef int j, k
        for k in range(self.block.count):
            bounds, j = self.block.bounds[k], self.own[k]
            if self.z[j] == bounds.low or self.z[j] == bounds.high:
                step = share * min(width_of(bounds), 1 + fabs(self.z[j]))
                self.z[j] += step if self.z[j] == bounds.low else -step
                has_moved = True
        return has_moved

    cdef int follow(self) noexcept nogil:
        """Track the equalities and the wanted rows. Returns a row that may then be violated, if any."""
        cdef int j, row
        for j in self.block.others[:self.block.other_count]:
            self.at_point.values[j], self.on_box.values[j] = singleton(self.z[j]), self.ranges[j]
        for j in self.own[:self.block.count]:
            self.at_point.values[j] = self.on_box.values[j] = singleton(self.z[j])
        self.steps += 4 * self.block.column_count
        if not self.at_point.enclose(self.block):
            return NO_PATH
        self.rank = 0
        for row in range(self.block.row_count):
            if self.block.equalities[row] and not self.block.is_bound(row):
                self.track(row)
        for row in range(self.block.row_count):
            if self.is_wanted[row] and not (self.block.equalities[row] or self.block.is_bound(row)):
                self.track(row)
        if not self.enclose_moves():
            return NO_PATH
        for row in range(self.block.row_count):
            if not self.holds(row):
                return row
        return ALL_HOLD

    cdef inline double* echelon_row(self, int i) noexcept nogil:
        return self.echelon + i * (2 * self.block.count + 1)

    cdef inline double inverse(self, int i, int k) noexcept nogil:
        """An entry of the inverse of the tracked rows' Jacobian in the basic variables."""
        return self.echelon_row(i)[self.block.count + k]

    cdef void gradient_at_point(self, int column) noexcept nogil:
        self.at_point.clear(self.block)
        self.at_point.seed(column, 1)
        self.at_point.differentiate(self.block)
        self.steps += self.block.column_count

    cdef void track(self, int row) noexcept nogil:
        """Give a row a basic variable, unless its gradient depends on those of the rows before it."""
        cdef int i, k, best = NOWHERE, n = self.block.count
        cdef int length = 2 * n + 1
        cdef double* new = self.echelon_row(self.rank)
        cdef double score, top = 0
        if self.rank == n:
            return
        self.gradient_at_point(self.block.rows[row])
        clear(length, new)
        for k in range(n):
            new[k] = midpoint(self.at_point.adjoints[self.own[k]])
        cdef double size = norm_inf(n, new)
        new[n + self.rank] = 1
        for i in range(self.rank):
            axpy(length, -new[self.basic[i]], self.echelon_row(i), new)
        for k in range(n):
            score = fabs(new[k]) if fabs(new[k]) > SMALL_PIVOT * size else 0
            if not self.block.bounds[k].low < self.z[self.own[k]] < self.block.bounds[k].high:
                score *= AT_BOUND_PIVOT
            if score > top:
                top, best = score, k
        if best == NOWHERE:
            return
        scale(length, 1 / new[best], new)
        for i in range(self.rank):
            axpy(length, -self.echelon_row(i)[best], new, self.echelon_row(i))
        self.tracked[self.rank], self.basic[self.rank], self.rank = row, best, self.rank + 1

    cdef bint enclose_moves(self) noexcept nogil:
        """Krawczyk's test, on boxes that are inflated until one is mapped into itself (Rump, 1983)."""
        cdef Interval own
        cdef bint is_inside = self.rank == 0
        cdef int i, j, turn
        for i in range(self.rank):
            self.reach[i] = singleton(0)
        for turn in range(1 + INFLATIONS):
            for i in range(self.rank):
                j = self.own[self.basic[i]]
                self.on_box.values[j] = add_out(singleton(self.z[j]), self.reach[i])
            self.steps += (2 + self.rank) * self.block.column_count
            if not self.on_box.enclose(self.block):
                return False
            is_inside = True
            for i in range(self.rank):
                self.moves[i] = own = self.newton_move(i)
                is_inside &= self.reach[i].low <= own.low and own.high <= self.reach[i].high
                if not width_of(own) < INFINITY:
                    return False
            if is_inside:
                break
            for i in range(self.rank):
                self.reach[i] = inflated(self.moves[i], self.z[self.own[self.basic[i]]])
        return is_inside

    cdef Interval newton_move(self, int i) noexcept nogil:
        """Enclose where a simplified Newton step on the tracked rows takes a basic variable."""
        cdef Interval total = singleton(0), slope
        cdef int k, row
        self.on_box.clear(self.block)
        for k in range(self.rank):
            row = self.block.rows[self.tracked[k]]
            self.on_box.seed(row, -self.inverse(i, k))
            total = add_out(total, mul_out(singleton(-self.inverse(i, k)), self.at_point.values[row]))
        self.on_box.differentiate(self.block)
        for k in range(self.rank):
            slope = add_out(self.on_box.adjoints[self.own[self.basic[k]]], singleton(i == k))
            total = add_out(total, mul_out(slope, self.reach[k]))
        return add_out(total, self.change_with_others())

    cdef Interval change_with_others(self) noexcept nogil:
        cdef Interval distance, total = singleton(0)
        cdef int j
        for j in self.block.others[:self.block.other_count]:
            distance = sub_out(self.ranges[j], singleton(self.z[j]))
            total = add_out(total, mul_out(self.on_box.adjoints[j], distance))
        return total

    cdef Interval along_path(self, int column) noexcept nogil:
        """Enclose a function on the path, but for its change with the others' variables.

        That change has the slopes which are left as their adjoints on the box.
        """
        cdef Interval total = self.at_point.values[column]
        cdef double slope
        cdef int i, k, row
        if self.rank:
            self.gradient_at_point(column)
        self.on_box.clear(self.block)
        self.on_box.seed(column, 1)
        for k in range(self.rank):
            row, self.multipliers[k] = self.block.rows[self.tracked[k]], 0
            for i in range(self.rank):
                slope = midpoint(self.at_point.adjoints[self.own[self.basic[i]]])
                self.multipliers[k] -= slope * self.inverse(i, k)
            self.on_box.seed(row, self.multipliers[k])
            total = add_out(total, mul_out(singleton(self.multipliers[k]), self.at_point.values[row]))
        self.on_box.differentiate(self.block)
        self.steps += self.block.column_count
        for i in range(self.rank):
            total = add_out(total, mul_out(self.on_box.adjoints[self.own[self.basic[i]]], self.moves[i]))
        return total

    cdef bint holds(self, int row) noexcept nogil:
        cdef int i, column = self.block.rows[row]
        cdef bint is_equality = self.block.equalities[row], is_bound = self.block.is_bound(row)
        cdef Interval values = self.on_box.values[column]
        for i in range(self.rank):
            if self.tracked[i] == row:
                return True
            is_bound &= self.basic[i] != self.block.bounded[row]
        if is_bound or (is_zero(values) if is_equality else values.high <= 0):
            return True
        values = self.along_path(column)
        values = add_out(values, self.change_with_others())
        if is_equality:  # which may repeat others, but for the rounding of its data
            return magnitude_of(values) <= ROUNDING * self.block.model.terms(column, self.z)
        return values.high <= 0

    cdef bint push_inside(self, int row, double factor) noexcept nogil:
        """Move the nonbasic variables against the reduced gradient of a row that may be violated."""
        cdef double* direction = self.echelon_row(self.rank)
        cdef double length = 0, value
        cdef int i, k
        cdef Interval values = self.along_path(self.block.rows[row])
        values = add_out(values, self.change_with_others())
        cdef double excess = max(values.high, LEAST_PUSH * factor * width_of(values))
        for k in range(self.block.count):
            direction[k], value = -midpoint(self.on_box.adjoints[self.own[k]]), self.z[self.own[k]]
            if value == (self.block.bounds[k].high if direction[k] > 0 else self.block.bounds[k].low):
                direction[k] = 0
        for i in range(self.rank):
            direction[self.basic[i]] = 0
        for k in range(self.block.count):
            length += direction[k] * direction[k]
        length = factor * excess / length
        if self.block.equalities[row] or not isfinite(length):
            return False
        for k in range(self.block.count):
            value = self.z[self.own[k]] + length * direction[k]
            self.z[self.own[k]] = clip(value, self.block.bounds[k].low, self.block.bounds[k].high)
        return True

    cdef double push_plane(self, Pool row) except? -1 nogil:
        """Push the others' terms of a row that bounds the follower's objective, and return its limit.

        Each term is the secant of the greatest change with that variable. The limit may be infinite.
        """
        cdef double limit = self.along_path(self.block.objective).high, terms = fabs(limit)
        cdef double below, above, slope, offset
        cdef Interval slopes
        cdef int j
        for j in self.block.others[:self.block.other_count]:
            slopes = self.on_box.adjoints[j]
            below, above = self.z[j] - self.ranges[j].low, self.ranges[j].high - self.z[j]
            if below == 0 or above == 0 or is_zero(slopes):
                slope, offset = slopes.low if below else slopes.high if above else 0, 0
            elif below == INFINITY or above == INFINITY:
                slope = slopes.low if below == INFINITY else slopes.high
                offset = min(below, above) * width_of(slopes)
            else:
                slope = (slopes.high * above + slopes.low * below) / (above + below)
                offset = width_of(slopes) * above * below / (above + below)
                offset += 4 * DBL_EPSILON * fabs(slope) * (above + below)
            limit, terms = limit + offset - slope * self.z[j], terms + offset + fabs(slope * self.z[j])
            if slope != 0:
                row.push(j, -slope)
        limit += (self.block.other_count + DATA_ROUNDINGS) * DBL_EPSILON * terms
        return limit if isfinite(limit) else INFINITY

    cdef void write_response(self, double* point) noexcept nogil:
        """Give a point the response in the middle of the path."""
        cdef int i
        self.block.copy_own(self.z, point)
        for i in range(self.rank):
            point[self.own[self.basic[i]]] += midpoint(self.moves[i])

    cdef inline double greatest_value(self) noexcept nogil:
        return self.on_box.values[self.block.objective].high


cdef inline double snapped(double value, Interval bounds) noexcept nogil:
    """A value within some bounds, and on one that it is near."""
    cdef double near = NEARLY_ACTIVE * min(width_of(bounds), max(fabs(value), NEARLY_ACTIVE))
    return bounds.low if value <= bounds.low + near else bounds.high if value >= bounds.high - near else value


cdef inline Interval inflated(Interval move, double value) noexcept nogil:
    cdef double margin = (INFLATION - 1) * magnitude_of(move) + 4 * DBL_EPSILON * fabs(value) + DBL_MIN
    return Interval(min(move.low, 0) - margin, max(move.high, 0) + margin)
