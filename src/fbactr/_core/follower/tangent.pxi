"""A bound on a convex program from duality, in the units that the user wrote.

With multipliers of the right sign, the Lagrangian lies below the objective at every feasible point, and its
tangent at any point lies lower still. The least value of that tangent in the variables' box is the bound.
"""

cimport cython
from libc.float cimport DBL_EPSILON
from libc.math cimport INFINITY, fabs, isfinite

from fbactr._core.base cimport Arena, all_finite, row_dot_magnitude
from fbactr._core.nlp cimport Role, ScaledNlp
from fbactr._core.settings cimport Settings


@cython.final
cdef class Tangent:
    """Set the ``point``, ``evaluate`` there, and ask for the ``bound`` that the ``multipliers`` give."""

    def __init__(self, ScaledNlp program not None, Settings settings not None):
        cdef Arena arena = Arena()
        cdef int row, size = program.size, rows = program.row_count
        cdef const int* starts = program.program.tape.jacobian.starts
        self.arena, self.program, self.rules = arena, program, &settings.duality
        self.jacobian = program.program.tape.jacobian
        self.jacobian.values, self.in_box = arena.doubles(starts[rows]), <char*> arena.take(rows, 1)
        self.values, self.limits = arena.doubles(rows), arena.doubles(rows)
        self.multipliers, self.point = arena.doubles(rows), arena.doubles(size)
        self.below, self.above, self.slopes = arena.doubles(size), arena.doubles(size), arena.doubles(size)
        self.masses, self.doubts = arena.doubles(size), arena.doubles(size)
        self.stiffness = arena.doubles(size)
        for row in range(1, rows):
            self.in_box[row] = (
                starts[row + 1] - starts[row] == 1 and not program.program.tape.nonlinear[row]
                and self.jacobian.indices[starts[row]] < program.program.indexed_count
            )

    cdef int evaluate(self) except -1 nogil:
        """False unless the values and slopes are finite."""
        self.program.evaluator.complete(self.point)
        self.program.evaluator.evaluate(self.point, self.values)
        self.program.evaluator.differentiate(self.jacobian.values)
        return all_finite(self.jacobian.rows, self.values) and all_finite(
            self.jacobian.starts[self.jacobian.rows], self.jacobian.values
        )

    cdef double terms(self, int row) noexcept nogil:
        """The size of a row's terms at the point. One whose variable is zero adds nothing."""
        return row_dot_magnitude(&self.jacobian, row, self.point)

    cdef double excess(self, int row) noexcept nogil:
        """How far a row is above its limit; 0 if rounding could account for that."""
        cdef double excess = self.values[row] - self.limits[row]
        return 0 if is_rounding(self, row, excess) else excess

    cdef double reach(self, int i) noexcept nogil:
        return fabs(self.point[i]) + min(self.program.scale[i], 1)

    cdef void find_box(self) noexcept nogil:
        cdef double slope, room
        cdef int i, k, row
        for i in range(self.program.size):
            self.below[i] = self.above[i] = INFINITY
        for row in range(1, self.jacobian.rows):
            k = self.jacobian.starts[row]
            if not self.in_box[row] or self.jacobian.values[k] == 0:
                continue
            i, slope = self.jacobian.indices[k], self.jacobian.values[k]
            room = (self.limits[row] - self.values[row]) / slope
            if slope > 0 or self.program.program.roles[row] == Role.EQUALITY:
                self.above[i] = min(self.above[i], room)
            if slope < 0 or self.program.program.roles[row] == Role.EQUALITY:
                self.below[i] = min(self.below[i], -room)

    cdef double sum_rows(self, const double* multipliers) noexcept nogil:
        """Set the Lagrangian's slopes, and return its value. It leaves out the box, and wrong signs."""
        cdef double weight, term, total = self.values[0]
        cdef int i, k, row
        for i in range(self.program.size):
            self.slopes[i] = self.masses[i] = self.doubts[i] = self.stiffness[i] = 0
        for row in range(self.jacobian.rows):
            weight = multipliers[row] if row else 1
            if self.in_box[row] or weight == 0:
                continue
            if weight < 0 and self.program.program.roles[row] == Role.INEQUALITY:
                continue
            if row:  # an equation is loosened to anywhere between zero and its limit
                total += weight * self.excess(row)
                if weight * self.limits[row] < 0 and not is_rounding(self, row, self.limits[row]):
                    total += weight * self.limits[row]
            for k in range(self.jacobian.starts[row], self.jacobian.starts[row + 1]):
                i, term = self.jacobian.indices[k], weight * self.jacobian.values[k]
                self.slopes[i] += term
                self.masses[i] += fabs(term)
        return total

    cdef void eliminate_sums(self, double* multipliers) noexcept nogil:
        """Pass the slopes by the tape's lifted sums on to their terms, through their rows' multipliers."""
        cdef double slope, entry
        cdef int i, k, row, lifted
        for lifted in range(self.program.size - 1, self.program.program.indexed_count - 1, -1):
            row, slope = self.jacobian.rows - self.program.size + lifted, self.slopes[lifted]
            multipliers[row] += slope
            for k in range(self.jacobian.starts[row], self.jacobian.starts[row + 1]):
                i, entry = self.jacobian.indices[k], self.jacobian.values[k]
                if i != lifted:
                    self.slopes[i] += entry * slope
                    self.masses[i] += fabs(entry * slope)
                    self.doubts[i] += fabs(entry) * self.doubts[lifted]
                    self.stiffness[i] += fabs(entry) * self.stiffness[lifted]

    cdef double greatest_fall(self) noexcept nogil:
        """Of the tangent within the box. A slope that is zero but for rounding counts up to a horizon."""
        cdef double slope, doubt, reach, horizon, place, total = 0
        cdef int i
        for i in range(self.program.program.indexed_count):
            place = (self.point[i] - self.program.centre[i]) / self.program.scale[i]
            if max(self.program.lower[i] - place, place - self.program.upper[i]) > self.rules.outside:
                return INFINITY  # convexity is known only within the bounds
            slope, doubt, reach = self.slopes[i], self.doubts[i] + DBL_EPSILON * self.masses[i], self.reach(i)
            horizon = INFINITY
            if fabs(slope) + doubt <= self.rules.slope_rounding * (
                self.masses[i] + self.stiffness[i] + self.least_cost / reach
            ):
                horizon = self.rules.horizon * reach
            total += max(
                fall(slope + doubt, min(self.below[i], horizon)),
                fall(doubt - slope, min(self.above[i], horizon)),
            ) if isfinite(slope + doubt) else INFINITY
        return total

    cdef double bound(self) noexcept nogil:
        cdef double value = self.sum_rows(self.multipliers)
        self.eliminate_sums(self.multipliers)
        self.find_box()
        return value - self.greatest_fall()


cdef inline bint is_rounding(Tangent tangent, int row, double amount) noexcept nogil:
    return amount == 0 or fabs(amount) <= tangent.rules.row_rounding * tangent.terms(row)


cdef inline double fall(double slope, double room) noexcept nogil:
    return slope * room if slope > 0 else 0
