"""Follows the barrier's path: runs of the loop for ever smaller μ, and restoring feasibility between them."""

cimport cython
from libc.limits cimport INT_MAX
from libc.math cimport fabs, log, pow, sqrt

from fbactr._core.base cimport Arena, Control, clip, largest, poll
from fbactr._core.settings cimport BarrierSettings


@cython.final
cdef class Barrier:
    """It works on the region's current point, and keeps its own slacks and multipliers between calls."""

    def __init__(self, TrustRegion region):
        self.arena, self.region, self.rules = Arena(), region, &region.settings.barrier
        self.slacks = Slacks(region.iterates, region.settings)
        self.interior = Interior(self.slacks, region.settings)
        self.roles = self.arena.ints(self.slacks.row_count)
        self.watch(region.control)

    cdef void watch(self, Control control) noexcept:
        (<Interior> self.interior).springs.system.watch(poll, <void*> control)

    cdef int start(self, const int* roles, double boldness) except -1 nogil:
        """Move inside the bounds, with the pairs relaxed. False if the program is undefined there.

        With a ``boldness`` below 1 the path begins further along, and so stays nearer to the start.
        """
        cdef Iterate* point = self.region.iterates.point
        cdef double push = sqrt(boldness) * self.rules.push
        self.wandering = False
        (<Interior> self.interior).springs.system.forget()
        (<Interior> self.interior).last_shift = (<Interior> self.interior).shifted_steps = 0
        adopt_kinds(self, roles, True)
        push_inside(self.region.iterates.program, point.unknowns, push, self.rules.jitter)
        self.region.iterates.program.complete(point.unknowns)
        if not (self.region.iterates.evaluate(point) and self.region.iterates.differentiate(point)):
            return False
        start_slacks(self.slacks, push)
        self.first_weight = boldness * self.rules.first_weight
        self.first_cap = self.rules.cap_room * largest_product(self.slacks)
        self.first_cap = max(self.first_cap, boldness * self.rules.first_cap)
        set_weight(self, self.first_weight)
        start_products(self.slacks)
        set_dampings(self.slacks, self.rules.free_slack)
        centre_duals(self.slacks)
        self.slacks.measure()
        open_filter(&(<Interior> self.interior).filter, self.slacks.violation)
        return True

    cdef int move_to(self, const int* roles) except -1 nogil:
        """Go on with other roles, and no pair relaxed. μ rises to suit the violation that this brings."""
        cdef Iterate* point = self.region.iterates.point
        cdef double worst = 0
        cdef int row
        adopt_kinds(self, roles, False)
        self.region.iterates.evaluate(point)
        for row in range(1, self.slacks.row_count):
            if roles[row] != Role.OFF:
                worst = max(worst, fabs(point.rows[row]) if roles[row] == Role.EQUALITY else point.rows[row])
        rewarm(self, worst, self.rules.least_rewarmed)
        resume_slacks(self.slacks)
        return 0

    cdef int follow(self, double last_weight, bint exacting, DynamicRescaling units) except -1 nogil:
        """Return the ``Termination``, which is INFEASIBLE only at a minimum of the violation.

        A stage that jams is tried again with a smaller fall in μ, and only then is feasibility restored.
        If ``exacting``, the last stage must bring its errors down, and not merely be centred. Unless
        ``units`` is None, the path is left as a ``misfit`` when they propose much larger weights. A ``wary``
        barrier leaves it as ``wandering`` after a run of steps that each need a shift of H.
        """
        cdef const BarrierSettings* rules = self.rules
        cdef double solved = 0, shrink = 0  # μ of the last stage that ended well, and its least factor
        cdef double weight
        cdef bint leaps
        cdef int termination
        self.misfit = self.wandering = False
        (<Interior> self.interior).most_shifted = rules.most_shifted if self.wary else INT_MAX
        while True:
            set_dampings(self.slacks, rules.free_slack)
            (<Interior> self.interior).exacting = exacting and self.slacks.weight <= last_weight
            termination = run_stage(self)
            if termination in (Termination.STALLED, Termination.INFEASIBLE) and is_wandering(<Interior> self.interior):
                self.wandering = True
                return termination
            if self.region.infeasibility <= rules.stage_error * self.slacks.weight:
                termination = Termination.STALLED if termination == Termination.INFEASIBLE else termination
            if termination in (Termination.CONVERGED, Termination.STALLED) and units is not None and are_outgrown(units):
                self.misfit = True
                return Termination.STALLED
            if termination in (Termination.CONVERGED, Termination.STALLED) and self.slacks.weight > last_weight:
                solved = self.slacks.weight
                weight = max(next_weight(rules, solved), shrink * solved)
                leaps = shrink == 0 and weight < rules.last_leap * last_weight
                set_weight(self, last_weight if leaps else max(last_weight, weight))
            elif termination != Termination.INFEASIBLE:
                return termination
            elif self.slacks.weight < rules.gentlest * solved:
                shrink = sqrt(self.slacks.weight / solved)
                set_weight(self, shrink * solved)
            else:
                termination, solved = self.restore(rules.restored_share * self.region.infeasibility), 0
                if termination != Termination.CONVERGED:
                    return termination

    cdef int restore(self, double target) except -1 nogil:
        """Minimise the violation. CONVERGED once it is within ``target``, and INFEASIBLE at a minimum."""
        cdef double weight = self.slacks.weight, cap = self.slacks.cap, size = self.region.infeasibility
        cdef int termination
        cdef bint last
        (<Interior> self.interior).restored = target
        soften(self.slacks, size, self.rules.restoring_weight * max(weight, size))
        while True:
            last = self.slacks.weight <= self.rules.last_restoring_weight * size
            (<Interior> self.interior).exacting = last
            termination = run_stage(self)
            if termination not in (Termination.CONVERGED, Termination.STALLED, Termination.INFEASIBLE):
                break
            if self.region.infeasibility <= target:
                termination = Termination.CONVERGED
                break
            if last:
                termination = stuck_ending(self.region, self.region.infeasibility)
                break
            self.slacks.weight = next_weight(self.rules, self.slacks.weight)
            set_dampings(self.slacks, min(size, self.rules.free_slack))
        rewarm(self, self.region.infeasibility, weight)
        self.slacks.cap = cap
        centre_duals(self.slacks)
        return termination

    cdef void hand_over(self, const int* roles) noexcept nogil:
        """Give the active-set method the multipliers of the equations and of the inequalities that bind."""
        cdef double multiplier
        cdef bint binds
        cdef int row
        for row in range(1, self.slacks.row_count):
            multiplier = self.slacks.multipliers[row]
            binds = roles[row] == Role.INEQUALITY and multiplier > self.slacks.values[row]
            self.region.iterates.shifts[row] = multiplier if binds or roles[row] == Role.EQUALITY else 0
        self.region.iterates.anchored = True

    cdef bint is_stationary(self, const Goal* goal) noexcept nogil:
        """Whether the multipliers show it, with no excuse for their size but rounding."""
        cdef double size = largest(self.slacks.row_count, self.slacks.multipliers)
        cdef double rounding = self.region.settings.stopping.merit_rounding * size
        cdef double error = max(self.slacks.dual_error, self.slacks.weight + self.slacks.centring_error)
        return (
            error <= self.rules.closeness * goal.optimality + rounding
            and self.region.infeasibility <= goal.optimality + row_rounding(self.region)
        )


cdef void adopt_kinds(Barrier barrier, const int* roles, bint relaxed) noexcept nogil:
    cdef int row, kind
    barrier.slacks.set_kinds(roles, relaxed)
    for row in range(1, barrier.slacks.row_count):
        kind = barrier.slacks.kinds[row]
        barrier.roles[row] = (
            Role.OFF if kind in (IDLE, PRODUCT) else Role.EQUALITY if kind == EQUATION else Role.INEQUALITY
        )
    barrier.region.iterates.set_roles(barrier.roles)
    barrier.region.iterates.adopt_roles()


cdef int are_outgrown(DynamicRescaling units) except -1 nogil:
    """A steep objective may fall by many decades along the path, and μ is then far too large for it."""
    cdef double misfit = units.rules.end_misfit
    return units.largest_excess() >= misfit and units.propose(units.rules.start_reach, True) >= misfit


cdef int run_stage(Barrier barrier) except -1 nogil:
    """Solve the barrier problem about as closely as μ displaces it. Rounding may defeat a very small μ."""
    cdef double error = barrier.rules.stage_error * barrier.slacks.weight
    cdef bint deep = barrier.slacks.weight < barrier.rules.last_relaxed and barrier.slacks.softness == 0
    cdef Goal goal = Goal(error, error, False, False, barrier.rules.deep_iterations if deep else INT_MAX, 0)
    barrier.region.iterates.set_roles(barrier.roles)
    cdef int termination = iterate(barrier.region, barrier.interior, goal)
    if barrier.region.control.halted():
        return Termination.HALTED
    return Termination.STALLED if termination == Termination.ITERATION_LIMIT and barrier.region.allowance > 0 else termination


cdef inline double next_weight(const BarrierSettings* rules, double weight) noexcept nogil:
    return min(rules.shrink * weight, pow(weight, rules.power))


cdef void set_weight(Barrier barrier, double weight) noexcept nogil:
    """ω follows μ. So does t, once it has given up the room that it had for the start's products."""
    cdef const BarrierSettings* rules = barrier.rules
    cdef double ahead = log(weight / rules.last_relaxed) / log(barrier.first_weight / rules.last_relaxed)
    cdef double room = pow(barrier.first_cap / (rules.cap * barrier.first_weight), max(0, ahead))
    barrier.slacks.weight, barrier.slacks.margin = weight, rules.margin * weight
    barrier.slacks.cap, barrier.slacks.softness = room * rules.cap * weight, 0
    (<Interior> barrier.interior).filter.count = 0


cdef inline void rewarm(Barrier barrier, double violation, double least) noexcept nogil:
    """Steps jam where slacks are far smaller than the violation, so μ must be in proportion to it."""
    set_weight(barrier, clip(barrier.rules.rewarming * violation, least, max(least, barrier.first_weight)))
