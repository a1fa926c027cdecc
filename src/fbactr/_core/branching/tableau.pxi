"""The relaxation on a dense tableau, which runs without the GIL."""

cimport cython
from libc.math cimport INFINITY, fabs
from libc.stdlib cimport free
from libc.string cimport memset

from fbactr._core.base cimport clip, reserve
# Uses dictionary: DROPPED, Dictionary, FREE, Shape, add_multiple, allocate, append_row, delete_row,
#   drop_fixed_columns, duplicate, move, pivot, price, release, row_at, shape_of; lagrangian: Lagrangian;
#   options: TOLERANCE; pool: Entry, NOWHERE; program: Bound, signed_value; relaxation: Relaxation; simplex:
#   FAR_BOUND, LP_CUT_OFF, LP_INFEASIBLE, LP_OPTIMAL, LP_UNBOUNDED, PIVOT_TOLERANCE, Simplex; sums: total_of

cdef enum:
    # The status of a variable in a basis.
    AT_LOWER
    AT_UPPER
    BETWEEN
    BASIC

cdef int MAX_AGE = 1000  # pivots, plus four for each row, after which a dictionary is built anew
cdef int LEAST_DEPTH = 3  # of the stack
cdef double STABLE_PIVOT = 1e-6  # beside the largest entry of its column, when a basis is loaded
cdef double LOOSE = 1e-7  # the share of an optimum by which its bound may fall short, with no second attempt


@cython.final
cdef class Tableau(Relaxation):
    """A stack of dictionaries: that of the root, and one for each open branching on the path to the node.

    A solve whose answer fails its verification is tried again after iterative refinement, and then on a
    dictionary that is built anew from the rows. It may save ``max_entries`` entries in all.
    """

    cdef Simplex simplex
    cdef Shape shape
    cdef Dictionary* stack
    cdef Dictionary* d  # the current one
    cdef int depth, allocated, capacity, max_depth
    cdef char* statuses  # by variable
    cdef double* corrections  # by row
    cdef double* rates  # by end: ``Simplex.rate`` at the last optimum,
    cdef long long* stamps  # if it has this
    cdef long long stamp

    def __init__(self, Lagrangian lagrangian not None, double max_entries):
        Relaxation.__init__(self, lagrangian)
        cdef int j, size = self.program.size
        self.simplex, self.shape = Simplex(self.domain, self.budget), shape_of(self.program)
        cdef double entries = 1.0 * self.shape.height * self.shape.width + self.shape.bytes / 8 + 1
        self.max_depth = <int> clip(max_entries / entries, LEAST_DEPTH, 1e6) - 1
        self.statuses = <char*> self.arena.take(self.shape.variables, 1)
        self.corrections, self.rates = self.arena.doubles(self.shape.height), self.arena.doubles(2 * size)
        self.stamps = <long long*> self.arena.take(2 * size, sizeof(long long))
        self.select(0)
        memset(self.d.point, 0, self.shape.bytes)
        for j in range(size):
            self.point[j] = clip(self.program.centre[j], self.domain.box[2 * j], -self.domain.box[2 * j + 1])
            self.statuses[j] = BETWEEN
        for j in range(self.shape.slots):
            self.slots[j] = NOWHERE
        self.build()
        self.budget.work += drop_fixed_columns(self.d, self.domain, self.simplex.pattern)
        self.budget.work += price(self.d, self.program)

    def __dealloc__(self):
        cdef int k
        for k in range(self.allocated):
            release(self.stack + k)
        free(self.stack)

    cdef int select(self, int depth) except -1 nogil:
        if depth == self.allocated:
            reserve(<void**> &self.stack, &self.capacity, depth + 1, sizeof(Dictionary))
            memset(self.stack + depth, 0, sizeof(Dictionary))
            self.allocated += 1
            allocate(self.stack + depth, &self.shape, self.program.cost)
        self.depth, self.d = depth, self.stack + depth
        self.point, self.slots = self.d.point, self.d.slots
        return 0

    # Building a dictionary

    cdef void build(self) noexcept nogil:
        """Make the dictionary of the slacks at the point, with no column that has been dropped."""
        cdef Dictionary* d = self.d
        cdef double* row
        cdef int i, j, k
        d.height = d.width = d.age = 0
        for j in range(self.program.size):
            if self.program.row_of[j] < 0 and d.position[j] != DROPPED:
                d.nonbasic[d.width], d.position[j] = j, ~d.width
                d.sides[d.width], d.reduced[d.width] = FREE, 0
                d.width += 1
        for i in range(self.program.height):
            row = append_row(d, self.program.slack(i))
            for k in range(self.program.rows.starts[i], self.program.rows.starts[i + 1] - 1):
                j = self.program.rows.indices[k]
                add_multiple(d, j, -self.program.rows.values[k] / self.program.slack_weight(i), row)
            d.point[d.basic[i]] = self.program.shortfall(i, d.point, self.corrections)
            d.point[d.basic[i]] /= self.program.slack_weight(i)
        for k in range(self.shape.slots):
            d.position[self.program.size + k] = DROPPED
            if d.slots[k] != NOWHERE:
                self.write_cut(k)
        self.budget.work += 0.0002 * d.height * d.width
        self.budget.work += 0.004 * self.program.rows.starts[self.program.height]

    cdef void write_cut(self, int slot) noexcept nogil:
        cdef int k, cut = self.slots[slot], variable = self.program.size + slot
        cdef const Entry* entries = self.domain.cuts.first(cut)
        cdef double* row = append_row(self.d, variable)
        for k in range(self.domain.cuts.records[cut].length):
            add_multiple(self.d, entries[k].index, entries[k].value, row)
        self.point[variable] = self.domain.cuts.dot(cut, self.point)
        self.budget.work += 0.03 + self.domain.cuts.records[cut].length * (0.006 + 0.00005 * self.d.width)

    cdef void write_statuses(self, char* statuses, int count) noexcept nogil:
        cdef int j, position
        for j in range(count):
            position = self.d.position[j]
            if position >= 0:
                statuses[j] = AT_LOWER if position == DROPPED else BASIC
            elif self.d.sides[~position] == FREE:
                statuses[j] = BETWEEN
            else:
                statuses[j] = AT_UPPER if self.d.sides[~position] < 0 else AT_LOWER

    cdef int load(self, const char* statuses) except -1 nogil:
        """Pivot towards a basis by Gauss–Jordan elimination, as far as that is stable."""
        cdef Dictionary* d = self.d
        cdef double size, best, largest
        cdef int i, k, row, variable
        for k in range(d.width):
            if statuses[d.nonbasic[k]] != BASIC:
                continue
            row, best, largest = NOWHERE, 0, PIVOT_TOLERANCE
            for i in range(d.height):
                size = fabs(row_at(d, i)[k])
                largest = max(largest, size)
                if size > best and statuses[d.basic[i]] != BASIC:
                    row, best = i, size
            if best > STABLE_PIVOT * max(largest, 1):
                self.budget.work += pivot(d, row, k, self.simplex.pattern) + 0.002 * d.height
                if d.age % 64 == 0 and self.budget.control.halted():
                    break
        for k in range(d.width):
            variable = d.nonbasic[k]
            d.sides[k] = -1 if statuses[variable] == AT_UPPER else FREE
            d.sides[k] = 1 if statuses[variable] == AT_LOWER else d.sides[k]
            size = self.domain.box[2 * variable] if d.sides[k] == 1 else -self.domain.box[2 * variable + 1]
            if d.sides[k] != FREE and size != d.point[variable] and fabs(size) < FAR_BOUND:
                move(d, k, size - d.point[variable])
                d.point[variable] = size
                self.budget.work += 0.001 * d.height
        self.budget.work += price(d, self.program)
        return 0

    cdef int rebuild(self) except -1 nogil:
        """Refactorize: make the dictionary of the current basis anew."""
        cdef int j
        self.write_statuses(self.statuses, self.shape.variables)
        for j in range(self.program.size):
            if self.d.position[j] != DROPPED:
                self.point[j] = self.point[j] if fabs(self.point[j]) < FAR_BOUND else 0
                self.point[j] = clip(self.point[j], self.domain.box[2 * j], -self.domain.box[2 * j + 1])
        self.build()
        self.load(self.statuses)
        self.d.age = 0
        return 0

    cdef void correct(self) noexcept nogil:
        """Take a step of iterative refinement on the point, and one on the reduced costs."""
        cdef Dictionary* d = self.d
        cdef int i, variable, height = self.program.height, size = self.program.size
        cdef double terms = 0, kept
        for i in range(height):
            self.corrections[i] = self.program.shortfall(i, d.point, &terms) / self.program.slack_weight(i)
        for i in range(self.shape.slots):
            if d.slots[i] != NOWHERE:
                self.corrections[height + i] = self.domain.cuts.dot(d.slots[i], d.point) - d.point[size + i]
        for i in range(self.shape.height):
            variable = self.program.slack(i) if i < height else size + i - height
            if d.position[variable] < 0:
                kept = d.point[variable]
                move(d, ~d.position[variable], -self.corrections[i])
                d.point[variable] = kept
            elif d.position[variable] != DROPPED:
                d.point[variable] += self.corrections[i]
        self.budget.work += price(d, self.program) + 0.003 * self.program.rows.starts[height]
        self.write_duals(NOWHERE, 0, True)
        self.lagrangian.sum_rows(d.slots, d.gradient, &terms)
        for i in range(d.width):
            if d.nonbasic[i] < size:
                d.reduced[i] = total_of(self.lagrangian.sums + d.nonbasic[i])
        for variable in d.basic[:d.height]:
            if variable < size and total_of(self.lagrangian.sums + variable) != 0:
                add_multiple(d, variable, total_of(self.lagrangian.sums + variable), d.reduced)
        self.budget.work += 0.0005 * d.height * d.width

    # Solving

    cdef void write_duals(self, int row, double step, bint with_costs) noexcept nogil:
        """Give the Lagrangian the duals after a ``step`` in those of a row's basic variable."""
        cdef const Dictionary* d = self.d
        cdef int i, variable, position, height = self.program.height
        cdef double reduced
        for i in range(self.shape.height):
            variable = self.program.slack(i) if i < height else self.program.size + i - height
            position, reduced = d.position[variable], 0
            if position < 0:
                reduced = d.reduced[~position] if with_costs else 0
                if row != NOWHERE:
                    reduced -= step * row_at(d, row)[~position]
            elif position == row:
                reduced = step
            if i < height:
                reduced = d.gradient[variable] - reduced if with_costs else -reduced
                reduced = reduced / self.program.slack_weight(i) if reduced != 0 else 0
            elif reduced != 0:
                self.charge_slacks(d.slots[i - height], reduced)
            self.lagrangian.duals[i] = reduced

    cdef void charge_slacks(self, int cut, double dual) noexcept nogil:
        """Take a cut's part in the reduced costs of its slacks off the duals of their rows."""
        cdef const Entry* entries = self.domain.cuts.first(cut)
        cdef double* duals = self.lagrangian.duals
        cdef int k, row
        for k in range(self.domain.cuts.records[cut].length if self.program.height else 0):
            row = self.program.row_of[entries[k].index]
            if row >= 0:
                duals[row] -= dual * entries[k].value / self.program.slack_weight(row)

    cdef int attempt(self, double cutoff, bint precise) except -1 nogil:
        """Run the simplex method and verify its answer. True if that stands."""
        cdef int k, end, status = LP_CUT_OFF
        cdef double limit = cutoff + TOLERANCE * (1 + fabs(cutoff))
        for k in range(self.shape.slots):
            if self.slots[k] != NOWHERE:
                end = 2 * (self.program.size + k)
                self.domain.box[end] = -INFINITY
                self.domain.box[end + 1] = -self.domain.cuts.records[self.slots[k]].value
        self.forget()
        self.stamp += 1
        while status == LP_CUT_OFF:
            status = self.simplex.optimise(self.d, limit)
            if status == LP_CUT_OFF:
                self.write_duals(self.simplex.row, self.simplex.direction * self.simplex.step, True)
                self.verify_duals(INFINITY, cutoff, precise)
                if self.bound >= cutoff or limit == INFINITY:
                    return self.bound >= cutoff
                limit = INFINITY
        if status == LP_INFEASIBLE:
            self.write_duals(self.simplex.row, self.simplex.direction, False)
            return self.verify_farkas_ray(precise)
        if status == LP_UNBOUNDED:
            self.simplex.write_ray(self.d, self.ray)
            return self.verify_ray()
        if status == LP_OPTIMAL:
            self.write_duals(NOWHERE, 0, True)
            self.verify_duals(self.d.objective, cutoff, precise)
            if self.bound >= cutoff or fabs(self.shortfall) <= LOOSE * (1 + fabs(self.d.objective)):
                return self.has_point or self.bound >= cutoff
        self.has_point = False
        return False

    cdef int solve(self, double cutoff) except -1 nogil:
        if self.takes_new_costs():
            self.budget.work += price(self.d, self.program)
        if self.d.age > MAX_AGE + 4 * self.d.height:
            self.rebuild()
        if self.attempt(cutoff, False) or self.budget.over():
            return 0
        if self.simplex.iterations <= self.simplex.max_iterations:
            self.correct()
            if self.attempt(cutoff, True) or self.budget.over():
                return 0
        self.rebuild()
        self.correct()
        self.attempt(cutoff, True)
        return 0

    cdef int refine(self, double cutoff) except -1 nogil:
        self.correct()
        self.attempt(cutoff, True)
        return True

    cdef int tighten(self, double cutoff) except -1 nogil:
        return False

    cdef double penalty(self, Bound bound) noexcept nogil:
        cdef double distance = bound.floor - signed_value(self.point, bound.end)
        if distance <= 0 or self.has_ray:
            return 0
        if self.stamps[bound.end] != self.stamp:
            self.stamps[bound.end], self.rates[bound.end] = self.stamp, self.simplex.rate(self.d, bound.end)
        return distance * self.rates[bound.end]

    cdef bint refutes(self, Bound bound, double cutoff) noexcept nogil:
        cdef int row = self.d.position[bound.end >> 1]
        cdef double step = self.rates[bound.end], direction = -1 if bound.end & 1 else 1
        if self.has_ray or self.stamps[bound.end] != self.stamp:
            return False
        if not 0 <= row < DROPPED:
            row = NOWHERE
        elif step == INFINITY:
            self.write_duals(row, direction, False)
            return self.lagrangian.evaluate(self.slots, self.point, True, -INFINITY, False) > 0
        self.write_duals(row, direction * step, True)
        return self.lagrangian.evaluate(self.slots, self.point, False, -INFINITY, False) >= cutoff

    # Cuts, and the path

    cdef int add_cut(self, int cut) except -1 nogil:
        """Put a cut in an empty slot, or else in that of the cut with the most slack."""
        cdef int k, best = NOWHERE
        cdef double most = -TOLERANCE
        for k in range(self.shape.slots):
            if self.slots[k] == NOWHERE:
                best = k
                break
            if self.slack_of(k) > most:
                best, most = k, self.slack_of(k)
        if best == NOWHERE:
            return False
        self.delete_cut(best)
        self.slots[best] = cut
        self.write_cut(best)
        return True

    cdef inline double slack_of(self, int slot) noexcept nogil:
        """The slack of a basic cut, and otherwise minus infinity."""
        if self.d.position[self.program.size + slot] < 0:
            return -INFINITY
        return self.domain.cuts.records[self.slots[slot]].value - self.point[self.program.size + slot]

    cdef inline void delete_cut(self, int slot) noexcept nogil:
        if self.slots[slot] != NOWHERE:
            delete_row(self.d, self.d.position[self.program.size + slot])
            self.slots[slot] = NOWHERE

    cdef int save(self) except -1 nogil:
        cdef int k
        if self.depth == self.max_depth:
            return False
        for k in range(self.shape.slots):
            if self.slots[k] != NOWHERE and self.slack_of(k) > TOLERANCE:
                self.delete_cut(k)
        self.budget.work += drop_fixed_columns(self.d, self.domain, self.simplex.pattern)
        return self.descend()

    cdef int descend(self) except -1 nogil:
        self.select(self.depth + 1)
        self.budget.work += duplicate(self.d - 1, self.d, &self.shape)
        return True

    cdef int restore(self) except -1 nogil:
        self.stamp += 1
        return self.select(self.depth - 1)

    cdef int basis_size(self) except -1 nogil:
        return self.program.size

    cdef int write_basis(self, char* target) except -1 nogil:
        self.write_statuses(target, self.program.size)
        return 0

    cdef int begin(self, const char* basis) except -1 nogil:
        self.select(0)
        self.descend()
        return 0 if basis == NULL else self.load(basis)

    cdef int prepare(self, const char* basis) except -1 nogil:
        """Solve the root's LP without cuts, so that each node from the queue starts near its basis."""
        self.select(0)
        if basis != NULL:
            self.load(basis)
        elif self.d.age > MAX_AGE // 4:
            self.rebuild()
        self.simplex.optimise(self.d, INFINITY)
        return 0
