"""The dual and the primal simplex method on a dictionary.

The dual method has steepest-edge pricing and the bound-flipping ratio test (Fourer, 1994). The primal one
takes a separable convex quadratic too, by Newton steps in superbasic variables, as in the reduced-gradient
method of Murtagh and Saunders (1978). Both ratio tests have the two passes of Harris (1973).
"""

cimport cython
from libc.math cimport INFINITY, fabs, sqrt

from fbactr._core.base cimport Arena, Budget, axpy, clear, clip, dot, scale, uniform
# Uses dictionary: DROPPED, Dictionary, FREE, Shape, edge_weight, move, pivot, price, row_at, shape_of;
#   domain: Domain; options: ROUNDING, TOLERANCE; pool: NOWHERE; program: Program, signed_value

cdef enum LpStatus:
    LP_OPTIMAL
    LP_CUT_OFF
    LP_INFEASIBLE
    LP_UNBOUNDED
    LP_FAILED

cdef double DUAL_TOLERANCE = 1e-11, GRADIENT_ROUNDING = 2e-14  # the second is beside the largest basic cost
cdef double PIVOT_TOLERANCE = 1e-9  # beside the norm of its row or column
cdef double FAR_BOUND = 1e7  # to which a variable is not flipped, since the others would lose their digits
cdef double PERTURBATION = 1e-7  # of the reduced costs, once degenerate pivots have gone on for long
cdef double DEPENDENT = 1e-7  # the share of a superbasic variable's column of the Hessian's root that is new
cdef int STALLS = 30, PIVOTS_PER_VARIABLE = 30, ALTERNATIONS = 10


@cython.final
cdef class Simplex:
    """The methods and their work space. After an infeasible or cut-off run, ``row`` is the leaving one.

    Its basic variable was to move in the ``direction``, and the duals by the ``step``.
    """

    cdef Program program
    cdef Budget budget
    cdef Arena arena
    cdef const double* box
    cdef int* pattern  # by column, as are the next two
    cdef int* candidates
    cdef double* rates
    cdef double* changes  # by row: of its variable along the primal direction
    cdef int row, iterations, max_iterations
    cdef double direction, step, dual_tolerance
    # The primal direction, and the QR factors of the reduced Hessian's root in its first ``rank`` columns.
    cdef int* moving
    cdef double* speeds
    cdef double* basis
    cdef double* triangle
    cdef int moving_count, rank

    def __cinit__(self, Domain domain not None, Budget budget not None):
        cdef Shape shape = shape_of(domain.program)
        cdef int count = domain.program.square_count + 1
        self.program, self.box, self.budget, self.arena = domain.program, domain.box, budget, Arena()
        self.pattern, self.candidates = self.arena.ints(shape.width + 1), self.arena.ints(shape.width + 1)
        self.rates, self.changes = self.arena.doubles(shape.width + 1), self.arena.doubles(shape.height)
        self.moving, self.speeds = self.arena.ints(count), self.arena.doubles(count)
        self.basis, self.triangle = self.arena.doubles(count * count), self.arena.doubles(count * count)
        self.dual_tolerance = DUAL_TOLERANCE

    cdef int optimise(self, Dictionary* d, double cutoff) except -1 nogil:
        """Regain feasibility by the dual method, and then optimality by the primal one if that is needed."""
        cdef int status, before, turn
        self.iterations, self.max_iterations = 0, 100 + PIVOTS_PER_VARIABLE * (d.height + d.width)
        for turn in range(ALTERNATIONS):
            before = self.iterations
            self.place(d)
            status = self.dual(d, cutoff)
            if status != LP_OPTIMAL:
                return status
            if not (d.is_shifted or self.program.square_count and (turn == 0 or self.iterations > before)):
                return LP_OPTIMAL
            status = self.primal(d)
            if status != LP_OPTIMAL:
                return status
        return LP_FAILED

    cdef inline int is_stopped(self) except -1 nogil:
        self.iterations += 1
        return self.iterations > self.max_iterations or self.iterations % 16 == 0 and self.budget.over()

    cdef inline bint is_fixed(self, int variable) noexcept nogil:
        return self.box[2 * variable] + self.box[2 * variable + 1] >= 0

    cdef void place(self, Dictionary* d) noexcept nogil:
        """Put each nonbasic variable at the bound that its reduced cost asks for, or else shift that to 0."""
        cdef double lower, upper, z, target, reduced, tolerance = max(TOLERANCE, 2 * self.dual_tolerance)
        cdef bint is_linear = not self.program.square_count
        cdef int k, variable, moves = 0
        for k in range(d.width):
            variable, reduced = d.nonbasic[k], d.reduced[k]
            lower, upper, z = self.box[2 * variable], -self.box[2 * variable + 1], d.point[variable]
            if lower >= upper:
                target, d.sides[k] = lower, 0
            elif z == lower and reduced >= -tolerance:
                d.sides[k] = 1
                continue
            elif z == upper and reduced <= tolerance:
                d.sides[k] = -1
                continue
            else:
                target = clip(z, lower, upper)
                if reduced > tolerance and (is_linear and lower > -FAR_BOUND or target == lower):
                    target = lower
                elif reduced < -tolerance and (is_linear and upper < FAR_BOUND or target == upper):
                    target = upper
                else:
                    d.is_shifted |= fabs(reduced) > tolerance
                    d.reduced[k] = 0
                    if d.sides[k] == 1 or is_linear and z - lower <= upper - z:
                        target = lower if z - lower < FAR_BOUND else target
                    elif d.sides[k] == -1 or is_linear:
                        target = upper if upper - z < FAR_BOUND else target
                d.sides[k] = 1 if target == lower else -1 if target == upper else FREE
            if target != z:
                move(d, k, target - z)
                d.point[variable], moves = target, moves + 1
        self.budget.work += 0.02 + 0.002 * d.width + 0.001 * moves * d.height

    # The dual method

    cdef int dual(self, Dictionary* d, double cutoff) except -1 nogil:
        cdef double goal, before, excess
        cdef int column, variable, stalls = 0
        while True:
            self.row, self.step = NOWHERE, 0
            if d.objective >= cutoff:
                return LP_CUT_OFF
            self.row = self.leaving_row(d)
            if self.row == NOWHERE:
                return LP_OPTIMAL
            if self.is_stopped():
                return LP_FAILED
            variable, before = d.basic[self.row], d.objective
            self.direction = 1 if d.point[variable] < self.box[2 * variable] else -1
            goal = self.box[2 * variable] if self.direction > 0 else -self.box[2 * variable + 1]
            excess = fabs(goal - d.point[variable])
            column = self.entering_column(d, excess, cutoff - d.objective)
            if column == NOWHERE:
                return LP_INFEASIBLE if self.step == INFINITY else LP_CUT_OFF
            if self.step == 0:
                d.reduced[column] = 0
            move(d, column, (goal - d.point[variable]) / row_at(d, self.row)[column])
            d.point[variable] = goal
            self.budget.work += pivot(d, self.row, column, self.pattern)
            d.sides[column] = 0 if self.is_fixed(variable) else self.direction
            stalls = stalls + 1 if d.objective <= before + ROUNDING * fabs(before) else 0
            if stalls > STALLS:
                self.perturb(d)
                stalls = -STALLS

    cdef int leaving_row(self, Dictionary* d) noexcept nogil:
        cdef double excess, z, best = 0
        cdef int i, variable, chosen = NOWHERE, count = 0
        for i in range(d.height):
            variable = d.basic[i]
            z = d.point[variable]
            excess = max(self.box[2 * variable] - z, z + self.box[2 * variable + 1])
            if excess > TOLERANCE and excess * excess > best:
                count += d.weights[i] == 0
                if excess * excess > best * edge_weight(d, i):
                    best, chosen = excess * excess / d.weights[i], i
        self.budget.work += 0.01 + 0.002 * d.height + count * (0.006 + 0.00008 * d.width)
        return chosen

    cdef int list_candidates(self, Dictionary* d, int row, double direction) noexcept nogil:
        """List the columns that can move a row's variable in a direction, with the ``rates`` of that."""
        cdef const double* entries = row_at(d, row)
        cdef const double* sides = d.sides
        cdef double rate, least = PIVOT_TOLERANCE * sqrt(edge_weight(d, row))
        cdef int k, count = 0
        for k in range(d.width):
            rate = fabs(entries[k]) if sides[k] == FREE else direction * entries[k] * sides[k]
            self.candidates[count], self.rates[count] = k, rate
            count += rate > least
        self.budget.work += 0.01 + 0.001 * d.width + 0.003 * count
        return count

    cdef int entering_column(self, Dictionary* d, double excess, double allowed) noexcept nogil:
        """Pass the breakpoints while their flips leave some ``excess``, unless the gain is ``allowed``."""
        cdef int count = self.list_candidates(d, self.row, self.direction), total = count, i, k, chosen, last
        cdef int* columns = self.candidates
        cdef double* rates = self.rates
        cdef double most, cost, flipped, step = 0, largest
        while count:
            most = INFINITY
            for i in range(count):
                cost = room_of(d, columns[i]) + DUAL_TOLERANCE
                if cost < most * rates[i]:
                    most = cost / rates[i]
            last, largest, flipped, chosen, i = count, 0, 0, NOWHERE, 0
            while i < count:
                k, cost = columns[i], room_of(d, columns[i])
                if cost > most * rates[i]:
                    i += 1
                    continue
                if rates[i] > largest:
                    largest, chosen, step = rates[i], k, cost / rates[i]
                flipped += rates[i] * self.flip_length(d, k)
                count -= 1
                columns[i], columns[count], rates[i], rates[count] = columns[count], k, rates[count], rates[i]
            self.budget.work += 0.002 * last
            if chosen == NOWHERE:
                break
            allowed -= excess * max(step - self.step, 0)
            self.step = step
            if allowed <= 0:
                return NOWHERE
            if excess - flipped <= TOLERANCE:
                for k in columns[last:total]:
                    self.flip(d, k)
                return chosen
            excess -= flipped
        self.step = INFINITY
        return NOWHERE

    cdef inline double flip_length(self, const Dictionary* d, int column) noexcept nogil:
        cdef double length = -self.box[2 * d.nonbasic[column]] - self.box[2 * d.nonbasic[column] + 1]
        return INFINITY if d.sides[column] == FREE or length > FAR_BOUND else length

    cdef inline void flip(self, Dictionary* d, int column) noexcept nogil:
        cdef int variable = d.nonbasic[column]
        cdef double target = -self.box[2 * variable + 1] if d.sides[column] > 0 else self.box[2 * variable]
        move(d, column, target - d.point[variable])
        d.point[variable], d.sides[column] = target, -d.sides[column]
        self.budget.work += 0.001 * d.height

    cdef void perturb(self, Dictionary* d) noexcept nogil:
        cdef int k
        for k in range(d.width):
            if d.sides[k] != FREE:
                d.reduced[k] += d.sides[k] * PERTURBATION * (1 + uniform(self.iterations, d.nonbasic[k], 0))
        d.is_shifted = True

    cdef double rate(self, Dictionary* d, int end) noexcept nogil:
        """The least cost of raising a ``signed_value`` by a unit (Driebeek, 1966)."""
        cdef int i, position = d.position[end >> 1]
        cdef double least = INFINITY, direction = -1 if end & 1 else 1
        if position == DROPPED:
            return INFINITY
        if position < 0:
            return room_of(d, ~position) if d.sides[~position] in (direction, FREE) else INFINITY
        for i in range(self.list_candidates(d, position, direction)):
            if room_of(d, self.candidates[i]) < least * self.rates[i]:
                least = room_of(d, self.candidates[i]) / self.rates[i]
        return least

    # The primal method

    cdef int primal(self, Dictionary* d) except -1 nogil:
        cdef bint is_stationary = False, is_factored = False
        cdef double length, before
        cdef int blocked, column, stalls = 0
        self.budget.work += price(d, self.program)
        self.set_dual_tolerance(d)
        while not self.is_stopped():
            if not is_factored:
                self.factorize(d)
                is_factored, is_stationary = True, self.rank == 0
            if is_stationary:
                column = self.improving_column(d, stalls > STALLS)
                if column == NOWHERE:
                    return LP_OPTIMAL
                length = self.conjugate_direction(d, column)
            else:
                length = self.newton_direction(d)
            before, blocked = d.objective, self.advance(d, length)
            if blocked == LP_UNBOUNDED:
                return LP_UNBOUNDED
            if self.program.square_count:
                self.budget.work += price(d, self.program)
            if blocked or is_stationary and not self.extend():
                is_factored = False
            is_stationary = True
            stalls = stalls + 1 if d.objective >= before - ROUNDING * fabs(before) else 0
        return LP_FAILED

    cdef void set_dual_tolerance(self, const Dictionary* d) noexcept nogil:
        cdef double largest = 0
        cdef int variable
        for variable in d.basic[:d.height]:
            largest = max(largest, fabs(d.gradient[variable]) if variable < self.program.size else 0)
        self.dual_tolerance = DUAL_TOLERANCE + GRADIENT_ROUNDING * largest

    cdef int improving_column(self, const Dictionary* d, bint at_random) noexcept nogil:
        """The column whose reduced cost has the wrong sign by most, or any of those after many stalls."""
        cdef double gain, best = 0
        cdef int k, chosen = NOWHERE
        for k in range(self.rank):
            self.pattern[k], d.sides[self.moving[k]] = self.moving[k], 0
        for k in range(d.width):
            gain = fabs(d.reduced[k]) if d.sides[k] == FREE else -d.reduced[k] * d.sides[k]
            if gain > self.dual_tolerance:
                gain = 1 + uniform(self.iterations, k, 0) if at_random else gain
                if gain > best:
                    best, chosen = gain, k
        for k in self.pattern[:self.rank]:
            d.sides[k] = FREE
        self.budget.work += 0.002 * d.width
        return chosen

    cdef void factorize(self, const Dictionary* d) noexcept nogil:
        """Take as many superbasic variables as have a regular reduced Hessian."""
        cdef int k
        self.rank = 0
        for k in range(d.width if self.program.square_count else 0):
            if d.sides[k] == FREE and self.orthogonalise(d, k) > 0:
                self.rank += 1

    cdef bint extend(self) noexcept nogil:
        """Keep the column of the last conjugate direction in the factors. False if it has no curvature."""
        if self.rank == self.program.square_count or self.diagonal(self.rank) == 0:
            return False
        self.rank += 1
        return True

    cdef inline double diagonal(self, int i) noexcept nogil:
        return self.triangle[i * (self.program.square_count + 2)]

    cdef double orthogonalise(self, const Dictionary* d, int column) noexcept nogil:
        """Put a column after the factors, by modified Gram–Schmidt. Returns its diagonal entry, or 0."""
        cdef int i, position, count = self.program.square_count
        cdef double* vector = self.basis + self.rank * count
        cdef double* shares = self.triangle + self.rank * (count + 1)
        for i in range(count):
            position = d.position[self.program.squares[i]]
            vector[i] = row_at(d, position)[column] if 0 <= position < DROPPED else position == ~column
            vector[i] *= sqrt(self.program.curvature[self.program.squares[i]])
        cdef double size = sqrt(dot(count, vector, vector))
        for i in range(self.rank):
            shares[i] = dot(count, self.basis + i * count, vector)
            axpy(count, -shares[i], self.basis + i * count, vector)
        cdef double rest = sqrt(dot(count, vector, vector))
        if rest <= DEPENDENT * size or rest < DUAL_TOLERANCE or self.rank == count:
            rest = 0
        else:
            scale(count, 1 / rest, vector)
        self.moving[self.rank], shares[self.rank] = column, rest
        self.budget.work += 0.02 + 0.003 * count + self.rank * (0.012 + 0.0003 * count)
        return rest

    cdef void back_substitute(self) noexcept nogil:
        cdef int i, stride = self.program.square_count + 1
        for i in range(self.rank - 1, -1, -1):
            self.speeds[i] /= self.diagonal(i)
            axpy(i, -self.speeds[i], self.triangle + i * stride, self.speeds)

    cdef double newton_direction(self, const Dictionary* d) noexcept nogil:
        """Aim at the minimum in the superbasic variables. Returns the length of the step."""
        cdef int i, stride = self.program.square_count + 1
        for i in range(self.rank):
            self.speeds[i] = -d.reduced[self.moving[i]] - dot(i, self.triangle + i * stride, self.speeds)
            self.speeds[i] /= self.diagonal(i)
        self.back_substitute()
        self.moving_count = self.rank
        return 1

    cdef double conjugate_direction(self, const Dictionary* d, int column) noexcept nogil:
        """Move a column downhill so that the superbasic variables stay stationary."""
        cdef double sign = -1 if d.reduced[column] > 0 else 1, root = self.orthogonalise(d, column)
        cdef int i
        for i in range(self.rank):
            self.speeds[i] = -sign * self.triangle[self.rank * (self.program.square_count + 1) + i]
        self.back_substitute()
        self.speeds[self.rank], self.moving_count = sign, self.rank + 1
        return fabs(d.reduced[column]) / (root * root) if root > 0 else INFINITY

    cdef inline double distance(self, const Dictionary* d, int variable, double speed) noexcept nogil:
        """To the bound that a variable is moving towards."""
        cdef int end = 2 * variable + (speed > 0)
        return max(signed_value(d.point, end) - self.box[end], 0)

    cdef int advance(self, Dictionary* d, double length) noexcept nogil:
        """Step along the direction. Returns whether a bound has blocked it, or ``LP_UNBOUNDED``."""
        cdef int i, k, variable, row = NOWHERE, blocking = NOWHERE
        cdef double speed, largest = 0, least, most
        for k in range(self.moving_count):
            speed, largest = self.speeds[k], max(largest, fabs(self.speeds[k]))
            if speed != 0 and self.distance(d, d.nonbasic[self.moving[k]], speed) < length * fabs(speed):
                length, blocking = self.distance(d, d.nonbasic[self.moving[k]], speed) / fabs(speed), k
        for i in range(d.height):
            speed = 0
            for k in range(self.moving_count):
                speed += row_at(d, i)[self.moving[k]] * self.speeds[k]
            self.changes[i], largest = speed, max(largest, fabs(speed))
        least, most, largest = PIVOT_TOLERANCE * largest, length, 0
        for i in range(d.height):
            speed = self.changes[i]
            if fabs(speed) > least:
                most = min(most, (self.distance(d, d.basic[i], speed) + TOLERANCE / 10) / fabs(speed))
        for i in range(d.height if most < length else 0):
            speed = self.changes[i]
            if fabs(speed) <= max(least, largest):
                continue
            if self.distance(d, d.basic[i], speed) <= most * fabs(speed):
                row, largest = i, fabs(speed)
        self.budget.work += 0.03 + d.height * (0.006 + 0.0007 * self.moving_count)
        if row != NOWHERE:
            length, blocking = self.distance(d, d.basic[row], self.changes[row]) / largest, NOWHERE
        if length == INFINITY:
            return LP_UNBOUNDED
        for i in range(d.height):
            d.point[d.basic[i]] += length * self.changes[i]
        for k in range(self.moving_count):
            d.point[d.nonbasic[self.moving[k]]] += length * self.speeds[k]
            d.objective += length * self.speeds[k] * d.reduced[self.moving[k]]
            d.sides[self.moving[k]] = FREE
        if blocking != NOWHERE:
            variable, speed = d.nonbasic[self.moving[blocking]], self.speeds[blocking]
            d.point[variable] = -self.box[2 * variable + 1] if speed > 0 else self.box[2 * variable]
            d.sides[self.moving[blocking]] = -1 if speed > 0 else 1
        elif row != NOWHERE:
            self.exchange(d, row)
        return blocking != NOWHERE or row != NOWHERE

    cdef void exchange(self, Dictionary* d, int row) noexcept nogil:
        """Make a basic variable that has reached its bound nonbasic, in place of a moving one."""
        cdef int k, column = self.moving[0], variable = d.basic[row]
        for k in self.moving[:self.moving_count]:
            column = k if fabs(row_at(d, row)[k]) > fabs(row_at(d, row)[column]) else column
        self.budget.work += pivot(d, row, column, self.pattern)
        d.sides[column] = -1 if self.changes[row] > 0 else 1
        if self.is_fixed(variable):
            d.sides[column] = 0

    cdef void write_ray(self, const Dictionary* d, double* ray) noexcept nogil:
        """The direction of an unbounded run, in the program's columns."""
        cdef int i
        clear(self.program.size, ray)
        for i in range(d.height):
            if d.basic[i] < self.program.size:
                ray[d.basic[i]] = self.changes[i]
        for i in range(self.moving_count):
            if d.nonbasic[self.moving[i]] < self.program.size:
                ray[d.nonbasic[self.moving[i]]] = self.speeds[i]


cdef inline double room_of(const Dictionary* d, int column) noexcept nogil:
    """How far a reduced cost is from the wrong sign."""
    return 0 if d.sides[column] == FREE else max(d.reduced[column] * d.sides[column], 0)
