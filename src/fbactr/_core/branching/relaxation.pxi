"""The interface of a node's relaxation, which drops complementarity and integrality."""

from libc.math cimport INFINITY, fabs, isinf
from libc.string cimport memcpy

from fbactr._core.base cimport Arena, Budget, copy, doubles_of, new_doubles, new_ints, norm_inf
# Uses domain: Domain; lagrangian: Lagrangian; options: ROUNDING, TOLERANCE; pool: Entry, NOWHERE, Pool;
#   program: Bound, Program, at_least


cdef class Relaxation:
    """Solves the relaxation of a domain's current node.

    A subclass in Cython overrides the ``cdef`` methods, and one in Python those that they call by default.
    For a proof, either reports only through ``take_duals``, ``take_farkas_ray`` and ``take_ray``, which
    verify what they are given. So an error of its own can only weaken a bound.
    """

    cdef readonly Program program
    cdef readonly Budget budget
    cdef Domain domain
    cdef Lagrangian lagrangian
    cdef Arena arena
    cdef int* slots  # the cut in each of the LP's spare rows
    cdef int* serials  # and which one it was, since a later cut may take its position
    cdef int* last_active  # when each had a dual
    cdef int clock
    cdef list saved
    cdef long long cost_changes  # of the program's, that it has followed
    # The result of the last solve.
    cdef readonly double bound  # which is infinite if the node is infeasible
    cdef readonly bint has_point, has_ray  # along which the objective is unbounded
    cdef double* point
    cdef double* ray
    cdef double shortfall  # of the bound, from the LP's own value
    cdef double tolerance  # within which the point meets its bounds

    def __init__(self, Lagrangian lagrangian not None):
        cdef int k, count = lagrangian.program.slot_count
        self.lagrangian, self.program, self.domain = lagrangian, lagrangian.program, lagrangian.domain
        self.budget, self.arena, self.saved = lagrangian.budget, Arena(), []
        self.point, self.ray = self.arena.doubles(self.program.size), self.arena.doubles(self.program.size)
        self.slots, self.serials = self.arena.ints(count), self.arena.ints(count)
        self.last_active = self.arena.ints(count)
        for k in range(count):
            self.slots[k] = self.serials[k] = NOWHERE

    # What the tree calls

    cdef int solve(self, double cutoff) except -1 nogil:
        """Solve, or show that the bound reaches the cutoff. A failure leaves no point and a lower bound."""
        self.forget()
        with gil:
            self.solve_lp(cutoff)
        return 0

    cdef int refine(self, double cutoff) except -1 nogil:
        """Solve the last LP more precisely. False if that fails, which leaves the result as it was."""
        with gil:
            return bool(self.refine_lp(cutoff))

    cdef int tighten(self, double cutoff) except -1 nogil:
        """Improve an approximation of the objective at the last point, and solve again. False if exact."""
        with gil:
            return bool(self.tighten_lp(cutoff))

    cdef int add_cut(self, int cut) except -1 nogil:
        """Put one of the domain's cuts in the place of the one that has been inactive longest, if any is."""
        cdef int k, best = NOWHERE
        for k in range(self.program.slot_count):
            if self.slots[k] == NOWHERE:
                best = k
                break
            if self.last_active[k] < self.clock:
                best = k if best == NOWHERE or self.last_active[k] < self.last_active[best] else best
        if best != NOWHERE:
            self.slots[best], self.last_active[best] = cut, self.clock
        return best != NOWHERE

    cdef int save(self) except -1 nogil:
        """Remember the basis and the cuts, for ``restore``. False if there is no room for that."""
        with gil:
            self.saved.append((self.get_basis(), new_ints(self.slots, self.program.slot_count).tobytes()))
        return True

    cdef int restore(self) except -1 nogil:
        with gil:
            basis, slots = self.saved.pop()
            memcpy(self.slots, <char*> slots, len(slots))
            self.set_basis(basis)
        return 0

    cdef int basis_size(self) except -1 nogil:
        with gil:
            return self.basis_bytes

    cdef int write_basis(self, char* target) except -1 nogil:
        """Write ``basis_size`` bytes."""
        with gil:
            basis = self.basis_to_bytes()
            memcpy(target, <char*> basis, min(len(basis), self.basis_bytes))
        return 0

    cdef int begin(self, const char* basis) except -1 nogil:
        """Drop all that is saved and all cuts, for a node from the queue, which may have a ``basis``."""
        cdef int k
        for k in range(self.program.slot_count):
            self.slots[k] = NOWHERE
        with gil:
            self.saved.clear()
            if basis != NULL:
                self.basis_from_bytes(basis[:self.basis_bytes])
        return 0

    cdef int prepare(self, const char* basis) except -1 nogil:
        """Get ready for nodes below the domain's root, which may have a ``basis``."""
        self.begin(basis)
        return self.solve(INFINITY)

    cdef double penalty(self, Bound bound) noexcept nogil:
        """An estimate from below of how far a bound would raise the last optimum, which is not verified."""
        return INFINITY if self.is_beyond_activity(bound) else 0

    cdef bint refutes(self, Bound bound, double cutoff) noexcept nogil:
        """Whether the duals behind a ``penalty`` prove the cutoff, now that the domain has the bound."""
        return False

    cdef inline bint is_beyond_activity(self, Bound bound) noexcept nogil:
        cdef double most = self.program.maximum(bound.end, self.domain.box, True)
        return bound.floor - most > ROUNDING * fabs(most)

    cdef inline bint takes_new_costs(self) noexcept nogil:
        cdef bint are_new = self.cost_changes != self.program.cost_changes
        self.cost_changes = self.program.cost_changes
        return are_new

    # Verification

    cdef inline void forget(self) noexcept nogil:
        self.bound, self.has_point, self.has_ray = -INFINITY, False, False
        self.shortfall, self.tolerance = 0, TOLERANCE

    cdef void verify_duals(self, double objective, double cutoff, bint precise) noexcept nogil:
        """Take the bound of the Lagrangian's duals. A finite ``objective`` is that of an optimal point."""
        cdef double wanted = min(cutoff, objective - TOLERANCE * (1 + fabs(objective)))
        if objective >= cutoff:
            wanted = cutoff
        self.bound = self.lagrangian.evaluate(self.slots, self.point, False, wanted, precise)
        self.has_point, self.has_ray = objective < INFINITY and self.bound < cutoff, False
        self.shortfall = objective - self.bound if self.has_point else 0

    cdef bint verify_farkas_ray(self, bint precise) noexcept nogil:
        """Whether the Lagrangian's duals prove infeasibility."""
        if not self.lagrangian.evaluate(self.slots, self.point, True, 1e-300, precise) > 0:
            return False
        self.bound, self.has_point, self.has_ray = INFINITY, False, False
        return True

    cdef bint verify_ray(self) noexcept nogil:
        """Whether the objective falls along the ray, less its rounding and what points towards a bound."""
        cdef double* ray = self.ray
        cdef double largest = norm_inf(self.program.size, ray), slope = 0, terms = 0, total
        cdef int i, j, k
        for j in range(self.program.size):
            if not isinf(self.domain.box[2 * j + (ray[j] > 0)]) or self.program.curvature[j] > 0:
                ray[j] = 0
            ray[j] = ray[j] if fabs(ray[j]) > ROUNDING * largest else 0
            slope, terms = slope + self.program.cost[j] * ray[j], terms + fabs(self.program.cost[j] * ray[j])
        if not slope < -TOLERANCE * terms:
            return False
        for i in range(self.program.height):
            total = terms = 0
            for k in range(self.program.rows.starts[i], self.program.rows.starts[i + 1]):
                slope = self.program.rows.values[k] * ray[self.program.rows.indices[k]]
                total, terms = total + slope, terms + fabs(slope)
            if fabs(total) > 10 * ROUNDING * terms:
                return False
        largest = norm_inf(self.program.size, ray)
        for j in range(self.program.size):
            ray[j] /= largest
        self.bound, self.has_point, self.has_ray = -INFINITY, True, True
        return True

    # For a subclass in Python

    def box(self):
        """The node's lower and upper bounds."""
        return self.program.bounds_of(self.domain.box)

    def changed_cuts(self):
        """For each slot that has changed since the last call: it, and its columns, weights and limit."""
        cdef int k, cut, serial
        changed = []
        for k in range(self.program.slot_count):
            cut = self.slots[k]
            serial = NOWHERE if cut == NOWHERE else self.domain.cuts.records[cut].last_use
            if serial != self.serials[k]:
                self.serials[k] = serial
                changed.append((k, [], [], 0.0) if cut == NOWHERE else (k, *row_of(self.domain.cuts, cut)))
        return changed

    def changed_costs(self):
        """The program's costs, if any has changed since the last call."""
        return new_doubles(self.program.cost, self.program.width) if self.takes_new_costs() else None

    def take_nothing(self):
        """Report that there is no result so far."""
        self.forget()

    def take_duals(self, duals, point, double objective, double cutoff, double tolerance):
        """Report the duals of the rows and the slots. The ``objective`` is infinite unless it is optimal."""
        cdef int k
        self.read(duals, point)
        self.verify_duals(objective, cutoff, True)
        self.tolerance, self.clock = tolerance, self.clock + 1
        for k in range(self.program.slot_count):
            if self.lagrangian.duals[self.program.height + k] != 0:
                self.last_active[k] = self.clock

    def take_estimate(self, point, double value, double tolerance):
        """Report a point and a value that is not verified, which makes the search a heuristic."""
        point = at_least(point, self.program.width)
        copy(self.program.width, doubles_of(point), self.point)
        self.bound, self.has_point, self.tolerance = value, value < INFINITY, tolerance

    def take_farkas_ray(self, duals):
        """Report duals that may prove infeasibility. True if they do."""
        self.read(duals, None)
        return self.verify_farkas_ray(True)

    def take_ray(self, ray, point):
        """Report a ray from a feasible point. True if the objective is unbounded along it."""
        ray, point = at_least(ray, self.program.width), at_least(point, self.program.width)
        copy(self.program.width, doubles_of(ray), self.ray)
        copy(self.program.width, doubles_of(point), self.point)
        return self.verify_ray()

    cdef int read(self, duals, point) except -1:
        cdef int count = self.program.height + self.program.slot_count
        duals = at_least(duals, count)
        copy(count, doubles_of(duals), self.lagrangian.duals)
        if point is not None:
            point = at_least(point, self.program.width)
            copy(self.program.width, doubles_of(point), self.point)
        return 0


cdef tuple row_of(Pool pool, int position):
    """A record's indices, their values, and its own value."""
    cdef const Entry* entries = pool.first(position)
    cdef int k, length = pool.records[position].length
    indices, values = [entries[k].index for k in range(length)], [entries[k].value for k in range(length)]
    return indices, values, pool.records[position].value
