"""Meets the inequalities exactly, which the penalty alone does only as r grows without bound.

The shifts ν estimate the inequalities' multipliers, as in an augmented Lagrangian. That always
works but converges linearly, so the rows that look active are first tried as equations.
"""

from libc.math cimport INFINITY, fabs

from fbactr._core.settings cimport PenaltySettings

cdef int UNSETTLED = 100  # beside the values of Ending


cdef double update_shifts(TrustRegion region) noexcept nogil:
    """ν ← max(0, ν + rG). Returns the worst violation, or slack under a positive shift."""
    cdef Iterate* point = region.iterates.point
    cdef double error = 0
    cdef int i, row
    for i in range(region.iterates.inequality_count):
        row = region.iterates.inequalities[i]
        region.iterates.shifts[row] = point.pressures[i]
        error = max(error, point.rows[row], min(point.pressures[i], -point.rows[row]))
    return error


cdef int settle(TrustRegion region, const int* roles, Goal goal, double* spare) except -1 nogil:
    """Solve the program with these ``roles``, and return the ``Termination``.

    On success ``shifts`` holds every row's multiplier. ``spare`` has room for a saved state.
    """
    cdef double radius = region.radius
    region.iterates.penalty = max(region.iterates.penalty, region.settings.penalty.settling)
    region.iterates.save(spare)
    cdef int termination = guess_active_set(region, roles, goal)
    if termination != UNSETTLED:
        return termination
    if goal.tentative and worst_violation(region) > region.settings.penalty.hopeless:
        return Termination.INFEASIBLE
    region.iterates.restore(spare)
    region.radius = radius
    return shift_penalty(region, roles, goal)


cdef int guess_active_set(TrustRegion region, const int* roles, Goal goal) except -1 nogil:
    """Hold the rows with a positive shift as equations, and mend that guess a few times."""
    cdef int row, termination, held, _
    cdef bint penalised
    for _ in range(region.settings.penalty.guesses):
        held = 0
        region.iterates.set_roles(roles)
        for row in range(region.iterates.program.row_count):
            if roles[row] == Role.INEQUALITY and region.iterates.shifts[row] > 0:
                region.iterates.roles[row] = Role.EQUALITY
                held += 1
        termination = minimise(region, goal)
        if termination == Termination.DIVERGED and is_feasible(region, &goal):  # so the guess did no harm
            return termination
        if termination != Termination.CONVERGED:
            penalised = termination == Termination.STALLED and region.iterates.point.penalty_term > 0
            return UNSETTLED if termination != Termination.HALTED and (held or penalised) else termination
        update_shifts(region)
        store_multipliers(region)
        if count_wrong_guesses(region, roles, &goal) == 0:
            return Termination.CONVERGED
    return UNSETTLED


cdef inline bint is_feasible(TrustRegion region, const Goal* goal) noexcept nogil:
    return worst_violation(region) <= goal.feasibility + row_rounding(region)


cdef int count_wrong_guesses(TrustRegion region, const int* roles, const Goal* goal) noexcept nogil:
    """Leave a positive shift on just the inequalities that should be held next."""
    cdef double* shifts = region.iterates.shifts
    cdef int row, wrong = 0
    for row in range(region.iterates.program.row_count):
        if roles[row] != Role.INEQUALITY:
            continue
        if region.iterates.roles[row] == Role.EQUALITY:
            wrong += shifts[row] < -goal.optimality
            shifts[row] = max(shifts[row], 0)
        elif shifts[row] > 0 and fabs(region.iterates.point.rows[row]) > goal.feasibility:
            wrong += 1
        else:
            shifts[row] = 0
    return wrong


cdef int shift_penalty(TrustRegion region, const int* roles, Goal goal) except -1 nogil:
    """Alternate loose solves with updates of ν and r."""
    cdef const PenaltySettings* rules = &region.settings.penalty
    cdef double optimality = goal.optimality, error = rules.first_error, previous = INFINITY, factor
    cdef int termination, _
    region.iterates.set_roles(roles)
    goal.looseness = rules.looseness
    for _ in range(rules.rounds):
        goal.optimality = max(optimality, min(rules.looseness * error, error * error))
        termination = minimise(region, goal)
        if termination != Termination.CONVERGED and termination != Termination.STALLED:
            return termination
        error = update_shifts(region)
        store_multipliers(region)
        if error <= goal.feasibility * region.extent:
            if goal.optimality == optimality or region.stationarity <= optimality or termination == Termination.STALLED:
                return termination
            continue
        if error > previous / rules.fair_gain and (goal.tentative or region.iterates.penalty >= rules.stiff):
            break
        factor = rules.slow_growth if error < previous / rules.good_gain else rules.fast_growth
        region.iterates.penalty = min(factor * region.iterates.penalty, rules.stiffest)
        region.radius, previous = max(region.radius, rules.resumed_radius), error
    return stuck_ending(region, error)


cdef void store_multipliers(TrustRegion region) noexcept nogil:
    cdef Iterate* point = region.iterates.point
    cdef int i
    for i in range(point.equations.count):
        region.iterates.shifts[point.equations.chosen[i]] = point.multipliers[i]
