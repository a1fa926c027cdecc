"""Turns the duals of an LP into a safe bound, so that no node is pruned on a simplex method's word.

That is after Neumaier and Shcherbina (2004), but with allowances for rounding in place of directed rounding.
"""

cimport cython
from libc.float cimport DBL_EPSILON, LDBL_EPSILON
from libc.math cimport INFINITY, fabs, isnan
from libc.string cimport memset

from fbactr._core.base cimport Arena, Budget, clear, clip, copy, norm_inf
# Uses domain: Domain, GLOBAL_CUT; options: TOLERANCE; pool: Entry, NOWHERE; program: Program, signed_value;
#   sums: add_product, start_sum, total_of

# A reduced cost is rounding if it is this small beside its terms, or comes of duals this small beside the
# largest.
cdef double OWN_ROUNDING = 2e-15, DUAL_ROUNDING = 2e-16
# One that is this small, and within the solver's tolerance too, is the solver's noise. It counts only within
# ``REACH`` times the size of its column, since it would otherwise leave no bound wherever a column has none.
cdef double OWN_NOISE = 1e-10, DUAL_NOISE = 1e-12, REACH = 10
cdef double BOUND_ROUNDING = 5e-16, RAY_ROUNDING = 4e-15  # of the terms, for the rounding of the data
# And for that of their sum. A compensated one rounds a reduced cost, its term (twice) and the total.
cdef double SUM_ROUNDING = 2 * DBL_EPSILON if COMPENSATED else 40 * LDBL_EPSILON
cdef double REDUCED_ERROR = 1e-3  # the most that a reduced cost which is not noise may be off, beside itself


@cython.final
cdef class Lagrangian:
    """The minimum over a node's box of the objective, less ``duals`` times its rows and cuts.

    By weak duality that is a bound. Without the objective, a positive minimum shows that the node is
    infeasible, so the duals are a Farkas ray. The last duals are those of the cuts in ``slots``.
    """

    cdef Program program
    cdef Domain domain
    cdef Budget budget
    cdef Arena arena
    cdef double* duals
    cdef double* reduced  # the reduced costs of the last minimum,
    cdef char* is_noise  # which of them are noise,
    cdef double minimum
    cdef bint is_ray, is_local  # and whether it has no objective, and rests on cuts that are not global
    cdef Sum* sums
    cdef double* terms
    cdef double* errors

    def __cinit__(self, Domain domain not None, Budget budget not None):
        cdef int size = domain.program.size
        self.program, self.domain, self.budget, self.arena = domain.program, domain, budget, Arena()
        self.duals = self.arena.doubles(self.program.height + self.program.slot_count)
        self.reduced, self.terms = self.arena.doubles(size), self.arena.doubles(size)
        self.errors, self.is_noise = self.arena.doubles(size), <char*> self.arena.take(size, 1)
        self.sums = <Sum*> self.arena.take(size, sizeof(Sum))

    cdef double evaluate(
        self, const int* slots, const double* point, bint is_ray, double wanted, bint precise
    ) noexcept nogil:
        """The minimum, less its rounding. The solver's ``point`` gives the columns' sizes.

        It is taken in extended precision if it is to be ``precise``, or if that may lift it to ``wanted``.
        """
        cdef double allowance = INFINITY
        self.is_ray = is_ray
        self.sign_duals(slots)
        if not precise:
            self.minimum = self.quick_minimum(slots, point, &allowance)
        if precise or self.minimum < wanted and not self.minimum + allowance < wanted:
            self.minimum = self.precise_minimum(slots, point)
        if isnan(self.minimum):
            self.minimum = -INFINITY
        return self.minimum

    cdef void sign_duals(self, const int* slots) noexcept nogil:
        """Zero each dual whose sign would leave no bound, and scale a ray."""
        cdef int i, k, column, height = self.program.height, count = height + self.program.slot_count
        cdef double* duals = self.duals
        cdef char* is_cut = self.is_noise
        cdef double largest
        self.is_local = False
        memset(is_cut, 0, self.program.size)
        for i in range(height, count):
            if slots[i - height] == NOWHERE or not duals[i] < 0:
                duals[i] = 0
                continue
            self.is_local |= self.domain.cuts.records[slots[i - height]].tag != GLOBAL_CUT
            for k in range(self.domain.cuts.records[slots[i - height]].length):
                is_cut[self.domain.cuts.first(slots[i - height])[k].index] = True
        for i in range(height):
            if duals[i] != 0 and not is_cut[self.program.slack(i)]:
                column = self.program.slack(i)
                if self.is_ray or self.program.cost[column] == 0 == self.program.curvature[column]:
                    column = 2 * column + (duals[i] * self.program.slack_weight(i) > 0)
                    duals[i] = 0 if self.domain.box[column] == -INFINITY else duals[i]
        if self.is_ray:
            largest = norm_inf(count, duals)
            for i in range(count if largest > 0 else 0):
                duals[i] /= largest

    cdef double quick_minimum(self, const int* slots, const double* point, double* allowance) noexcept nogil:
        """The minimum in double precision, less an ``allowance`` for the error of that."""
        cdef const int* starts = self.program.rows.starts
        cdef const int* indices = self.program.rows.indices
        cdef const double* values = self.program.rows.values
        cdef const double* box = self.domain.box
        cdef const double* curvature = self.program.curvature
        cdef const Entry* entries
        cdef double* reduced = self.reduced
        cdef double* terms = self.terms
        cdef int i, j, k, size = self.program.size, height = self.program.height, count = 2, visits = 0
        cdef double dual, term, total = 0, magnitude = 0, lost = 0, largest = 0, error, near, end
        if self.is_ray:
            clear(size, reduced)
        else:
            copy(size, self.program.cost, reduced)
        clear(size, terms)
        for i in range(height + self.program.slot_count):
            dual = self.duals[i]
            if dual == 0:
                continue
            count, largest = count + 1, max(largest, fabs(dual))
            if i < height:
                for k in range(starts[i], starts[i + 1]):
                    term = dual * values[k]
                    reduced[indices[k]] -= term
                    terms[indices[k]] += fabs(term)
                term, visits = dual * self.program.rhs[i], visits + starts[i + 1] - starts[i]
            else:
                j = slots[i - height]
                entries = self.domain.cuts.first(j)
                for k in range(self.domain.cuts.records[j].length):
                    term = dual * entries[k].value
                    reduced[entries[k].index] -= term
                    terms[entries[k].index] += fabs(term)
                term = dual * self.domain.cuts.records[j].value
                visits += self.domain.cuts.records[j].length
            total, magnitude = total + term, magnitude + fabs(term)
        self.budget.work += 0.05 + 0.0008 * visits + 0.0015 * (size + height)
        memset(self.is_noise, 0, size)
        for j in range(size):
            error = count * DBL_EPSILON * (terms[j] + fabs(reduced[j]))
            if curvature[j] > 0 and not self.is_ray:
                near = self.program.centre[j]
                end = clip(near - reduced[j] / curvature[j], box[2 * j], -box[2 * j + 1])
                term = curvature[j] * (end - near) * (end - near) / 2
                total, magnitude = total + term, magnitude + term
                lost += error * error / curvature[j]
            elif error == 0:
                continue
            elif fabs(reduced[j]) + error <= self.noise(j, largest):
                end, self.is_noise[j] = clip(point[j], box[2 * j], -box[2 * j + 1]), True
                near = min(REACH * (1 + fabs(end)), max(end - box[2 * j], -box[2 * j + 1] - end))
                lost += (fabs(reduced[j]) + error) * near
            elif error > REDUCED_ERROR * fabs(reduced[j]):
                return -INFINITY
            else:
                end = box[2 * j] if reduced[j] > 0 else -box[2 * j + 1]
            term = reduced[j] * end
            total, magnitude, lost = total + term, magnitude + fabs(term), lost + error * fabs(end)
        allowance[0] = lost + ((count + size) * DBL_EPSILON + RAY_ROUNDING) * magnitude
        return total - allowance[0]

    cdef inline double noise(self, int column, double largest) noexcept nogil:
        cdef double terms = self.terms[column]
        cdef double from_duals = min(terms, DUAL_NOISE * largest * self.program.column_sums[column])
        return min(OWN_NOISE * terms + from_duals, TOLERANCE)

    cdef inline void subtract(self, int column, double weight, double dual, double noise) noexcept nogil:
        add_product(self.sums + column, weight, -dual)
        self.terms[column] += fabs(weight * dual)
        self.errors[column] += fabs(weight) * min(fabs(dual), noise)

    cdef Sum sum_rows(self, const int* slots, const double* cost, double* magnitude) noexcept nogil:
        """Take the reduced costs as ``sums``, with their terms. Returns the duals times the right sides."""
        cdef int i, j, k, height = self.program.height, count = height + self.program.slot_count, visits = 0
        cdef double dual, limit, noise = DUAL_NOISE * norm_inf(count, self.duals)
        cdef Sum total
        cdef Entry entry
        start_sum(&total, 0)
        for j in range(self.program.size):
            start_sum(self.sums + j, 0 if cost == NULL else cost[j])
            self.terms[j], self.errors[j] = 0, 0
        for i in range(count):
            dual = self.duals[i]
            if dual == 0:
                continue
            if i < height:
                for k in range(self.program.rows.starts[i], self.program.rows.starts[i + 1]):
                    self.subtract(self.program.rows.indices[k], self.program.rows.values[k], dual, noise)
                    visits += 1
                limit = self.program.rhs[i]
            else:
                j = slots[i - height]
                for k in range(self.domain.cuts.records[j].length):
                    entry = self.domain.cuts.first(j)[k]
                    self.subtract(entry.index, entry.value, dual, noise)
                    visits += 1
                limit = self.domain.cuts.records[j].value
            add_product(&total, dual, limit)
            magnitude[0] += fabs(dual * limit)
        self.budget.work += 0.1 + 0.006 * visits + 0.02 * self.program.size
        return total

    cdef double precise_minimum(self, const int* slots, const double* point) noexcept nogil:
        cdef const double* box = self.domain.box
        cdef double largest = norm_inf(self.program.height + self.program.slot_count, self.duals)
        cdef double magnitude = 0, near, low, high, rounding, curvature
        cdef long double reduced, term
        cdef Sum total = self.sum_rows(slots, NULL if self.is_ray else self.program.cost, &magnitude)
        cdef int j
        for j in range(self.program.size):
            reduced, low, high = total_of(self.sums + j), box[2 * j], -box[2 * j + 1]
            curvature = 0 if self.is_ray else self.program.curvature[j]
            near, self.reduced[j], self.is_noise[j] = clip(point[j], low, high), reduced, True
            rounding = OWN_ROUNDING * self.terms[j] + min(DUAL_ROUNDING * largest, self.errors[j], TOLERANCE)
            if fabs(reduced) <= rounding:
                add_product(&total, reduced, near)
                reduced, self.reduced[j] = 0, 0
            elif fabs(reduced) <= min(OWN_NOISE * self.terms[j] + self.errors[j], TOLERANCE):
                low = max(low, near - REACH * (1 + fabs(near)))
                high = min(high, near + REACH * (1 + fabs(near)))
            else:
                self.is_noise[j] = False
            term = least_term(reduced, curvature, self.program.centre[j], low, high)
            add_product(&total, term, 1)
            magnitude += fabs(term)
        rounding = (RAY_ROUNDING if self.is_ray else BOUND_ROUNDING) + SUM_ROUNDING
        return total_of(&total) - rounding * magnitude

    cdef double loss(self, int end) noexcept nogil:
        """At most how far the last minimum would fall if this end of the box were the root's."""
        cdef int j = end >> 1
        cdef double reduced = -self.reduced[j] if end & 1 else self.reduced[j]
        cdef double bound = self.domain.box[end], distance = bound - self.domain.root[end]
        if self.program.curvature[j] > 0 and not self.is_ray:
            reduced += self.program.curvature[j] * (bound - signed_value(self.program.centre, end))
            reduced += 1e3 * DBL_EPSILON * (self.terms[j] + fabs(self.reduced[j]))
            distance = min(distance, reduced / self.program.curvature[j])
        elif self.is_noise[j]:
            reduced, distance = fabs(reduced), min(distance, 2 * REACH * (1 + fabs(bound)))
        return (1 + 2 * REDUCED_ERROR) * reduced * distance if reduced > 0 else 0


cdef inline long double least_term(
    long double cost, double curvature, double centre, double low, double high
) noexcept nogil:
    cdef double z
    if curvature > 0:
        z = clip(centre - cost / curvature, low, high)
        return cost * z + curvature * (z - centre) * (z - centre) / 2
    return 0 if cost == 0 else cost * (low if cost > 0 else high)
