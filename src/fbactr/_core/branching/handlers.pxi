"""The handlers of complementarity, integrality, indicator constraints and bilinear terms."""

cimport cython
from libc.math cimport fabs, floor, isfinite, rint

from fbactr._core.base cimport clip, copy
# Uses conflicts: ConflictStore; domain: LOCAL_CUT; node: CUT_VIOLATION, Handler, Node; options: TOLERANCE;
#   pool: NOWHERE; program: Bound, Program, signed_value

cdef double FAR = 1e3  # along a ray, where the operands are measured
cdef double FARTHEST = 1e6  # along a ray. A reply that is best there is best all the way.
cdef int LARGEST_MULTIPLE = 10_000  # of a ray, to make its integers integer
cdef double PRODUCT_TOLERANCE = 4 * TOLERANCE
cdef double LEAST_SHARE = 1e-3  # of a factor's range, that a branching cuts off


@cython.final
cdef class Complementarity(Handler):
    """Branches on which operand of a pair is 0 (Bard and Moore, 1990)."""

    cdef int start(self, Node node, ConflictStore conflicts) except -1:
        """An operand that its column's bounds keep from 0 fixes its partner, as does its other bound."""
        cdef Bound zero
        cdef int k, opposite
        for k in range(node.program.operand_count):
            zero = node.program.operands[k]
            opposite = node.domain.operand_at[zero.end ^ 1]
            if node.domain.excludes(zero):
                node.domain.tighten(node.program.operands[k ^ 1], NOWHERE)
            elif opposite > k and zero.floor + node.program.operands[opposite].floor > TOLERANCE:
                conflicts.add(zero, node.program.operands[opposite])
        return 0

    cdef int enforce(self, Node node) except -1 nogil:
        cdef double one, other
        cdef int k
        for k in range(0, node.program.operand_count, 2):
            one = operand_size(node, k)
            other = operand_size(node, k + 1) if one > node.tolerance else 0
            if other > node.tolerance:
                node.add_candidate(k // 2, node.program.operands[k], node.program.operands[k + 1], one, other)
        node.budget.work += 0.002 * node.program.operand_count
        return 0

    cdef int subdivide(self, Node node) except -1 nogil:
        cdef const Bound* operands = node.program.operands
        cdef int k
        for k in range(0, node.program.operand_count, 2):
            if not (node.domain.holds(operands[k]) or node.domain.holds(operands[k + 1])):
                node.add_candidate(k // 2, operands[k], operands[k + 1], 1, 1)
        return 0


cdef inline double operand_size(Node node, int k) noexcept nogil:
    cdef double growth = 0 if node.ray == NULL else -signed_value(node.ray, node.program.operands[k].end)
    if node.domain.holds(node.program.operands[k]):
        return 0
    return node.program.operand(k, node.point) + (1 + FAR * growth if growth > 0 else 0)


@cython.final
cdef class Integrality(Handler):
    """Branches on the fractional integers of the highest priority, and rounds a point that has none."""

    cdef int enforce(self, Node node) except -1 nogil:
        cdef const double* spacings = node.program.spacings
        cdef double count, above
        cdef int j, priority = 0, first = node.candidate_count
        for j in node.program.integers[:node.program.integer_count]:
            if node.point[j] == node.domain.box[2 * j]:
                continue
            count = node.point[j] / spacings[j]
            above = count - floor(count)
            # A large coefficient must not turn the tolerance into a violated row.
            if min(above, 1 - above) * max(node.program.column_maxima[j] * spacings[j], 1) <= node.tolerance:
                continue
            node.fractional += 1
            if node.priorities[j] > priority:
                priority, node.candidate_count = node.priorities[j], first
            if node.priorities[j] == priority:
                node.split(j, floor(count) * spacings[j], above, 1 - above)
        for j in node.program.integers[:0 if node.fractional else node.program.integer_count]:
            node.point[j] = rint(node.point[j] / spacings[j]) * spacings[j]
        if node.program.integer_count and not (node.fractional and node.has_latest):
            copy(node.program.size, node.point, node.latest)
            node.has_latest = True
        node.budget.work += 0.002 * node.program.integer_count
        return 0

    cdef int subdivide(self, Node node) except -1 nogil:
        cdef double middle
        cdef int j
        for j in node.program.integers[:node.program.integer_count]:
            middle = (node.domain.box[2 * j] - node.domain.box[2 * j + 1]) / 2
            if isfinite(middle) and middle > node.domain.box[2 * j]:
                node.split(j, floor(middle / node.program.spacings[j]) * node.program.spacings[j], 1, 1)
        return 0


cdef bint follow_ray(Node node) noexcept nogil:
    """Stretch the node's ray so that it keeps integers integer, and go far along it. False if none does."""
    cdef const int* integers = node.program.integers
    cdef double largest = 0, factor, count
    cdef int j, k, multiple, total = node.program.integer_count
    for j in integers[:total]:
        largest = max(largest, fabs(node.ray[j]) / node.program.spacings[j])
    for multiple in range(1, LARGEST_MULTIPLE + 1):
        factor, k = multiple / largest if largest else 1, 0
        while k < total:
            count = factor * node.ray[integers[k]] / node.program.spacings[integers[k]]
            if fabs(count - rint(count)) > TOLERANCE:
                break
            k += 1
        if k == total:
            for j in range(node.program.size):
                node.ray[j] *= factor
                node.far[j] = node.point[j] + FARTHEST * node.ray[j]
            return True
    return False


@cython.final
cdef class Indicators(Handler):
    """Indicator constraints, which need no big-M.

    Each row of ``columns`` has a binary, a column that is 0 unless that is 1, and one that is 0 if it is.
    """

    cdef Program program  # which keeps the arrays
    cdef int count
    cdef int* binaries
    cdef int* zeros[2]  # by the binary's value

    def __init__(self, Program program not None, columns):
        self.program, self.count, self.binaries = program, len(columns), program.columns(columns[:, 0])
        self.zeros[0], self.zeros[1] = program.columns(columns[:, 1]), program.columns(columns[:, 2])

    cdef int propagate(self, Node node) except -1 nogil:
        cdef int k, binary, zero
        for k in range(self.count):
            binary = self.binaries[k]
            if node.domain.is_fixed(binary):
                zero = self.zeros[node.domain.box[2 * binary] > 0][k]
                node.domain.impose(Bound(2 * zero, 0))
                node.domain.impose(Bound(2 * zero + 1, 0))
        node.budget.work += 0.01 * self.count
        return not node.domain.is_empty

    cdef inline bint is_indifferent(self, int k, const double* z, double tolerance) noexcept nogil:
        """Whether a point meets a constraint whatever its binary."""
        return max(fabs(z[self.zeros[0][k]]), fabs(z[self.zeros[1][k]])) <= tolerance

    cdef int enforce(self, Node node) except -1 nogil:
        cdef int k, zero, last = NOWHERE
        for k in range(0 if node.fractional else self.count):
            zero = self.zeros[node.point[self.binaries[k]] > 0][k]
            if fabs(node.point[zero]) > node.tolerance or node.ray != NULL and node.ray[zero] != 0:
                if self.binaries[k] != last:
                    node.split_beside(self.binaries[k])
                last = self.binaries[k]
        node.budget.work += 0.003 * self.count
        return 0


@cython.final
cdef class Products(Handler):
    """Makes columns the products of bounded ones, by the envelopes of McCormick (1976) and spatial branching.

    Product k is ``z[results[k]] == weights[k] * z[left[k]] * z[right[k]]``.
    """

    cdef Program program  # which keeps the arrays
    cdef int count
    cdef int* results
    cdef int* left
    cdef int* right
    cdef double* weights

    def __init__(self, Program program not None, results, left, right, weights):
        self.program, self.count = program, min(len(results), len(left), len(right))
        self.results = program.columns(results)
        self.left, self.right = program.columns(left), program.columns(right)
        self.weights = program.padded(weights, self.count)

    cdef inline double error(self, int k, const double* z) noexcept nogil:
        return z[self.results[k]] - self.weights[k] * z[self.left[k]] * z[self.right[k]]

    cdef int separate(self, Node node) except -1 nogil:
        return self.add_envelopes(node, CUT_VIOLATION)

    cdef int add_envelopes(self, Node node, double least) except -1 nogil:
        """Add each product's most violated plane, if that is violated by more than ``least``."""
        cdef const double* z = node.point
        cdef double error, sign, one, other, slack, best, best_one = 0, best_other = 0, weight
        cdef int k, corner, a, b
        for k in range(self.count):
            error, a, b, weight = self.error(k, z), self.left[k], self.right[k], self.weights[k]
            sign, best = 1 if error > 0 else -1, fabs(error) - least
            # The plane at a corner bounds the product from above if its factors are at opposite ends.
            for corner in range(2 if best > 0 else 0):
                one = end_value(node.domain.box, 2 * a + corner)
                other = end_value(node.domain.box, 2 * b + (corner ^ (sign * weight > 0)))
                slack = fabs(weight * (z[a] - one) * (z[b] - other))
                if slack < best:
                    best, best_one, best_other = slack, one, other
            if best < fabs(error) - least:
                node.domain.cuts.push(self.results[k], sign)
                node.domain.cuts.push(a, -sign * weight * best_other)
                node.domain.cuts.push(b, -sign * weight * best_one)
                if not node.add_cut(-sign * weight * best_one * best_other, LOCAL_CUT):
                    break
        node.budget.work += 0.005 * self.count
        return 0

    cdef int enforce(self, Node node) except -1 nogil:
        cdef double error
        cdef int k, a, b
        if not node.is_feasible():
            return 0
        if node.may_cut:
            self.add_envelopes(node, PRODUCT_TOLERANCE / 2)
        for k in range(0 if node.cut_count else self.count):
            error, a, b = fabs(self.error(k, node.point)), self.left[k], self.right[k]
            if error <= PRODUCT_TOLERANCE * max(1, fabs(node.point[self.results[k]]) / 1e3):
                continue
            if node.domain.is_fixed(a) or node.domain.is_fixed(b):
                node.has_disjunction = node.is_inexact = True  # the LP has no room for its plane
            elif node.program.is_integer[a] or node.program.is_integer[b]:
                node.split_beside(a if node.program.is_integer[a] else b)
            else:
                self.split(node, a if self.share(node, a) >= self.share(node, b) else b, error)
        if node.candidate_count:
            node.has_disjunction = node.is_inexact = False
        return 0

    cdef inline double share(self, Node node, int column) noexcept nogil:
        """The share of a factor's first range that lies between its value and its nearer bound."""
        cdef double z = node.point[column]
        cdef double nearest = min(z - node.domain.box[2 * column], -node.domain.box[2 * column + 1] - z)
        return nearest / (-self.program.box[2 * column] - self.program.box[2 * column + 1])

    cdef int split(self, Node node, int column, double error) except -1 nogil:
        """Branch at a factor's value, where both children's envelopes are exact, but not too near an end."""
        cdef double lower = node.domain.box[2 * column], upper = -node.domain.box[2 * column + 1]
        cdef double margin = LEAST_SHARE * (upper - lower), at = node.point[column]
        if not lower + margin <= at <= upper - margin:
            at = clip(at, lower + margin, upper - margin)
        return node.split(column, at, error, error)


cdef inline double end_value(const double* box, int end) noexcept nogil:
    return -box[end] if end & 1 else box[end]
