"""Meets the inequalities exactly, which the penalty alone does only as r grows without bound.

The shifts ν estimate the inequalities' multipliers, as in an augmented Lagrangian. That always
works but converges linearly, so the rows that look active are first tried as equations.
"""

from libc.math cimport INFINITY, fabs

from fbactr._core.settings cimport PenaltySettings

cdef int UNSETTLED = 100  # beside the values of Ending


cdef double update_shifts(Region region) noexcept nogil:
    """ν ← max(0, ν + rG). Returns the worst violation, or slack under a positive shift."""
    cdef Point* point = region.iterates.point
    cdef double error = 0
    cdef int i, row
    for i in range(region.iterates.inequality_count):
        row = region.iterates.inequalities[i]
        region.iterates.shifts[row] = point.pressures[i]
        error = max(error, point.rows[row], min(point.pressures[i], -point.rows[row]))
    return error


cdef int settle(Region region, const int* roles, Goal goal, double* spare) except -1 nogil:
    """Solve the program with these ``roles``, and return the ``Ending``.

    On success ``shifts`` holds every row's multiplier. ``spare`` has room for a saved state.
    """
    cdef double radius = region.radius
    region.iterates.penalty = max(region.iterates.penalty, region.settings.penalty.settling)
    region.iterates.save(spare)
    cdef int ending = guess_active_set(region, roles, goal)
    if ending != UNSETTLED:
        return ending
    if goal.tentative and worst_violation(region) > region.settings.penalty.hopeless:
        return Ending.BLOCKED
    region.iterates.restore(spare)
    region.radius = radius
    return shift_penalty(region, roles, goal)


cdef int guess_active_set(Region region, const int* roles, Goal goal) except -1 nogil:
    """Hold the rows with a positive shift as equations, and mend that guess a few times."""
    cdef int row, ending, held, _
    cdef bint penalised
    for _ in range(region.settings.penalty.guesses):
        held = 0
        region.iterates.set_roles(roles)
        for row in range(region.iterates.program.row_count):
            if roles[row] == Role.INEQUALITY and region.iterates.shifts[row] > 0:
                region.iterates.roles[row] = Role.EQUALITY
                held += 1
        ending = minimise(region, goal)
        if ending == Ending.DIVERGED and is_feasible(region, &goal):  # so the guess did no harm
            return ending
        if ending != Ending.CONVERGED:
            penalised = ending == Ending.STALLED and region.iterates.point.penalty_term > 0
            return UNSETTLED if ending != Ending.HALTED and (held or penalised) else ending
        update_shifts(region)
        store_multipliers(region)
        if count_wrong_guesses(region, roles, &goal) == 0:
            return Ending.CONVERGED
    return UNSETTLED


cdef inline bint is_feasible(Region region, const Goal* goal) noexcept nogil:
    return worst_violation(region) <= goal.feasibility + row_rounding(region)


cdef int count_wrong_guesses(Region region, const int* roles, const Goal* goal) noexcept nogil:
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


cdef int shift_penalty(Region region, const int* roles, Goal goal) except -1 nogil:
    """Alternate loose solves with updates of ν and r."""
    cdef const PenaltySettings* rules = &region.settings.penalty
    cdef double optimality = goal.optimality, error = rules.first_error, previous = INFINITY, factor
    cdef int ending, _
    region.iterates.set_roles(roles)
    goal.looseness = rules.looseness
    for _ in range(rules.rounds):
        goal.optimality = max(optimality, min(rules.looseness * error, error * error))
        ending = minimise(region, goal)
        if ending != Ending.CONVERGED and ending != Ending.STALLED:
            return ending
        error = update_shifts(region)
        store_multipliers(region)
        if error <= goal.feasibility * region.extent:
            if goal.optimality == optimality or region.stationarity <= optimality or ending == Ending.STALLED:
                return ending
            continue
        if error > previous / rules.fair_gain and (goal.tentative or region.iterates.penalty >= rules.stiff):
            break
        factor = rules.slow_growth if error < previous / rules.good_gain else rules.fast_growth
        region.iterates.penalty = min(factor * region.iterates.penalty, rules.stiffest)
        region.radius, previous = max(region.radius, rules.resumed_radius), error
    return stuck_ending(region, error)


cdef void store_multipliers(Region region) noexcept nogil:
    cdef Point* point = region.iterates.point
    cdef int i
    for i in range(point.equations.count):
        region.iterates.shifts[point.equations.chosen[i]] = point.multipliers[i]
