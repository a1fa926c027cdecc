"""The handler of a factorable program's nonlinear definitions, which propagates them and branches spatially.

Each definition's violation, and what that is worth by the duals of its planes, is passed down the graph to
the variables that cause it (violation transfer: Tawarmalani and Sahinidis, 2004).
"""

cimport cython
from libc.math cimport INFINITY, copysign, fabs, floor, sqrt

from fbactr._core.base cimport Arena, clip, new_flags
from fbactr._core.graph cimport Op, Singularity, traits_of
from fbactr._core.intervals cimport Interval, magnitude_of, midpoint, nearest_zero, width_of
# Uses factorable: Definition, Factorable, last_argument; node: Handler, Node; options: SpatialSettings;
#   polyhedral: PolyhedralRelaxation; pool: NOWHERE; program: Bound; propagation: Propagator; value_function:
#   ValueFunction

cdef double LEAST_WIDTH = 1e-12, LEAST_RANGE = 1e-24  # that is split: beside its ends' size, and in all
cdef double FARTHEST_SPLIT = 1e9  # of an unbounded range, beside its first end's size
cdef double WIDE = 1e3  # the ratio of a range's ends from which it is split at their geometric mean
cdef double STRIDE = 4, LEAD = 100  # along such a range: the least factor of a step, and of one on the others


@cython.final
cdef class SpatialBranching(Handler):
    """A handler that branches at every point, since only a certificate can accept one.

    A node that cannot be split any further stays unresolved. If that is because a variable has gone too far
    along a range without end, it is the ``unbounded`` one.
    """

    cdef Factorable model
    cdef Propagator propagator
    cdef PolyhedralRelaxation relaxation
    cdef ValueFunction value_function
    cdef SpatialSettings settings
    cdef Arena arena
    cdef Interval* ranges
    cdef double* scores
    cdef double* shares  # by column: the greatest share of its first width that one of its variables has
    cdef double* first_widths  # the widest finite range of each column
    cdef char* is_open_ended  # by variable: it has been split while it had no bound
    cdef readonly int unbounded

    def __init__(self, PolyhedralRelaxation relaxation not None, ValueFunction value_function not None):
        self.model, self.propagator, self.relaxation = relaxation.model, relaxation.propagator, relaxation
        self.value_function, self.settings = value_function, relaxation.settings
        self.ranges = relaxation.ranges
        self.arena, self.unbounded = Arena(), NOWHERE
        self.scores, self.shares = self.arena.doubles(self.model.size), self.arena.doubles(self.model.size)
        self.first_widths = self.arena.doubles(self.model.size)
        self.is_open_ended = <char*> self.arena.take(self.model.variable_count, 1)

    @property
    def open_ended(self):
        return new_flags(self.is_open_ended, self.model.primal_count)

    cdef int enforce(self, Node node) except -1 nogil:
        self.propagator.load()
        if self.is_too_far():
            node.has_disjunction = node.is_inexact = True
            node.candidate_count = 0
        elif not node.candidate_count:
            self.measure_widths()
            self.score_violations(node)
            self.transfer(node)
            if not node.candidate_count:
                self.split_widest(node)
            if not node.candidate_count:
                self.value_function.examine(node, True)
            node.has_disjunction = node.is_inexact = not (node.candidate_count or node.cut_count)
        node.budget.work += 0.03 * self.model.size
        return 0

    cdef bint is_too_far(self) noexcept nogil:
        cdef int j
        for j in range(self.model.primal_count):
            if width_of(self.ranges[j]) == INFINITY and self.advance(j) > FARTHEST_SPLIT:
                self.unbounded = j
                return True
        return False

    cdef inline bint can_split(self, int column) noexcept nogil:
        cdef double width = width_of(self.ranges[column])
        if width == INFINITY:
            return not self.model.primal_count <= column < self.model.variable_count
        return width > max(LEAST_WIDTH * magnitude_of(self.ranges[column]), LEAST_RANGE)

    cdef void measure_widths(self) noexcept nogil:
        cdef const Definition* definition
        cdef double width, widest
        cdef int j, argument
        for j in range(self.model.size):
            definition, width, self.shares[j] = self.model.definitions + j, width_of(self.ranges[j]), 0
            if width < INFINITY:
                self.first_widths[j] = max(self.first_widths[j], width)
            if definition.op == Op.INPUT and self.can_split(j):
                widest = WIDE * (self.model.scales[j] + magnitude_of(self.ranges[j]))
                self.shares[j] = width / min(self.first_widths[j], widest) if width < INFINITY else 1
            for argument in definition.arguments[:definition.count]:
                self.shares[j] = max(self.shares[j], self.shares[argument])

    cdef void score_violations(self, Node node) noexcept nogil:
        """Score each violation by its share of all their dual values, plus its share of all their sizes."""
        cdef const double* z = node.point
        cdef const double* units = self.relaxation.units
        cdef double* errors = self.scores
        cdef double worth = 0, size = 0, error
        cdef int j
        for j in range(self.model.size):
            error = fabs(self.model.value(j, z) - z[j]) if self.model.definitions[j].op >= Op.MULTIPLY else 0
            error = min(error, units[j]) if error == error else units[j]
            errors[j] = error if error > self.settings.least_violation * units[j] and self.shares[j] else 0
            if errors[j]:
                worth += error * self.relaxation.plane_duals[j]
                size += error / units[j] * self.shares[j]
        for j in range(self.model.size):
            error, self.scores[j] = errors[j], 0
            if error:
                self.scores[j] = self.settings.size_weight * error / units[j] * self.shares[j] / size
                self.scores[j] += error * self.relaxation.plane_duals[j] / worth if worth > 0 else 0
            if self.value_function.excesses[j] > 0 and units[j] > 0:
                error = min(self.value_function.excesses[j] / units[j], 1)
                self.scores[j] += self.settings.size_weight * error
        for j in self.model.edges[:self.model.edge_count]:
            if self.propagator.is_at_edge(j):
                self.scores[j] += self.settings.size_weight * self.shares[j]

    cdef int transfer(self, Node node) except -1 nogil:
        """Pass each score to the arguments, by their widths, and split the variable that gets most."""
        cdef const Definition* definition
        cdef double total, top = 0
        cdef int j, k, best = NOWHERE
        for j in range(self.model.size - 1, self.model.variable_count - 1, -1):
            definition, total = self.model.definitions + j, 0
            if not self.scores[j] > 0 or self.split_at_zero(node, j):
                continue
            for k in range(definition.count):
                total += self.portion(definition, k)
            for k in range(definition.count if 0 < total < INFINITY else 0):
                self.scores[definition.arguments[k]] += self.scores[j] * self.portion(definition, k) / total
        for j in range(self.model.variable_count):
            if self.scores[j] > top and self.can_split(j):
                top, best = self.scores[j], j
        return 0 if best == NOWHERE else self.split(node, best, top)

    cdef inline double portion(self, const Definition* definition, int k) noexcept nogil:
        cdef int argument = definition.arguments[k]
        if definition.op != Op.LINEAR or self.shares[argument] == 0:
            return self.shares[argument]
        return fabs(definition.weights[k]) * self.relaxation.units[argument]

    cdef int split_at_zero(self, Node node, int column) except -1 nogil:
        """Branch on the argument of a kink, a jump or a pole that lies within its range. True if it does."""
        cdef const Definition* definition = self.model.definitions + column
        if definition.op < Op.POWER or definition.op == Op.TAN:  # whose poles are elsewhere
            return False
        cdef int argument = definition.arguments[0], key = node.program.operand_count // 2 + argument
        cdef Interval own = self.ranges[argument], value = self.ranges[column]
        cdef double distance = sqrt(self.scores[column])
        cdef double exponent = self.ranges[last_argument(definition)].low
        cdef int singularity = traits_of(definition.op, exponent).singularity
        if singularity == Singularity.JUMP and own.high > 0 and value.low < 1:
            node.add_candidate(key, Bound(2 * column, 1), Bound(2 * argument + 1, 0), distance, distance)
        elif singularity == Singularity.JUMP and own.low < 0 and value.high > -1:
            node.add_candidate(key, Bound(2 * column + 1, 1), Bound(2 * argument, 0), distance, distance)
        elif singularity in (Singularity.KINK, Singularity.POLE) and own.low < 0 < own.high:
            node.split(argument, 0, distance, distance)
        else:
            return False
        return True

    cdef int split_widest(self, Node node) except -1 nogil:
        """Split the widest variable, at a point that violates nothing measurable but is not certified."""
        cdef int j, widest = NOWHERE
        for j in range(self.model.primal_count):
            if self.shares[j] > 0 and (widest == NOWHERE or self.shares[j] > self.shares[widest]):
                widest = j
        return 0 if widest == NOWHERE else self.split(node, widest, 1)

    cdef inline double advance(self, int column) noexcept nogil:
        """How far a variable's range is from the bounds that it began with, in its scales."""
        cdef double first = fabs(nearest_zero(self.model.bounds[column]))
        return fabs(nearest_zero(self.ranges[column])) / (self.model.scales[column] + first)

    cdef int least_advanced(self, int column) noexcept nogil:
        """An unbounded variable, or another that it has left far behind, and that may be the cause."""
        cdef double least = self.advance(column) / LEAD
        cdef int j
        for j in range(self.model.primal_count):
            if self.relaxation.is_factor[j] and width_of(self.ranges[j]) == INFINITY:
                if 1 + self.advance(j) < least:
                    column, least = j, 1 + self.advance(j)
        return column

    cdef int split(self, Node node, int column, double score) except -1 nogil:
        if width_of(self.ranges[column]) == INFINITY:
            column = self.least_advanced(column)
        cdef double at = branching_point(self.ranges[column], self.model.scales[column])
        self.is_open_ended[column] |= width_of(self.ranges[column]) == INFINITY
        if self.model.is_integer[column]:
            at = clip(floor(at), self.ranges[column].low, self.ranges[column].high - 1)
        cdef double distance = sqrt(score), tilt = 1e-6 if node.point[column] <= at else -1e-6
        return node.split(column, at, distance * (1 - tilt), distance * (1 + tilt))


cdef double branching_point(Interval own, double unit) noexcept nogil:
    """The middle of a range, except that the pieces of a wide or unbounded one grow geometrically."""
    cdef double near = nearest_zero(own), far = own.high if own.high > -own.low else own.low
    cdef double size = unit + fabs(near)
    if own.low < 0 < own.high and min(-own.low, own.high) > WIDE * unit:
        return 0
    if fabs(far) == INFINITY:
        return copysign(size * max(STRIDE, sqrt(size / unit)), far)
    if fabs(far) > WIDE * size:
        return copysign(sqrt(size) * sqrt(fabs(far)), far)
    return midpoint(own)
