"""Meets the inequalities exactly, which the penalty alone does only as r grows without bound.

The shifts ν estimate the inequalities' multipliers, as in an augmented Lagrangian. That always
works but converges linearly, so the rows that look active are first tried as equations.
"""

from libc.math cimport INFINITY, fabs

from fbactr._core.iterate cimport Point
from fbactr._core.memory cimport copy
from fbactr._core.program cimport Role
from fbactr._core.trust_region cimport Ending, Goal, TrustRegion
from fbactr._core.tune cimport T

cdef int UNSETTLED = 100  # beside the values of Ending
cdef int GUESSES = 4
cdef int ROUNDS = 25
cdef double STIFF = 1e6  # a violation that this penalty cannot reduce is taken to be unavoidable
cdef double STIFFEST = 1e16


cdef double update_shifts(TrustRegion region) noexcept nogil:
    """ν ← max(0, ν + rG). Returns the worst violation, or slack under a positive shift."""
    cdef Point* point = region.iterates.point
    cdef double* shifts = region.iterates.shifts
    cdef double error = 0
    cdef int i, row
    for i in range(region.iterates.inequality_count):
        row = region.iterates.inequalities[i]
        shifts[row] = point.pressures[i]
        error = max(error, point.rows[row], min(shifts[row], -point.rows[row]))
    return error


cdef int settle(TrustRegion region, const int* roles, Goal goal, double* spare) except -1 nogil:
    """Solve the program with these ``roles``, and return the ``Ending``.

    On success ``shifts`` holds every row's multiplier.
    ``spare`` has room for the unknowns and the rows.
    """
    cdef int size = region.iterates.size, rows = region.iterates.program.row_count
    copy(size, region.iterates.point.unknowns, spare)
    copy(rows, region.iterates.shifts, spare + size)
    cdef double radius = region.radius
    cdef int ending = guess_active_set(region, roles, goal)
    if ending == UNSETTLED and goal.tentative and T[41] and max(region.infeasibility, region.iterates.violation(region.iterates.point)) > T[41]:
        return Ending.BLOCKED
    if ending == UNSETTLED:
        copy(size, spare, region.iterates.point.unknowns)
        copy(rows, spare + size, region.iterates.shifts)
        region.radius = radius
        ending = shift_penalty(region, roles, goal)
    return ending


cdef int guess_active_set(TrustRegion region, const int* roles, Goal goal) except -1 nogil:
    """Hold the rows with a positive shift as equations, and mend that guess a few times."""
    cdef double* shifts = region.iterates.shifts
    cdef Point* point
    cdef int row, ending, guess, held, changes
    for guess in range(GUESSES):
        held = 0
        for row in range(region.iterates.program.row_count):
            region.iterates.roles[row] = roles[row]
            if roles[row] == Role.INEQUALITY and shifts[row] > 0:
                region.iterates.roles[row] = Role.EQUALITY
                held += 1
        ending = region.minimise(goal)
        if ending != Ending.CONVERGED:
            return UNSETTLED if ending != Ending.HALTED and (held or ending == Ending.STALLED) else ending
        point = region.iterates.point
        update_shifts(region)
        store_multipliers(region)
        changes = 0
        for row in range(1, region.iterates.program.row_count):
            if roles[row] != Role.INEQUALITY:
                continue
            if region.iterates.roles[row] == Role.EQUALITY:
                changes += shifts[row] < -goal.optimality
                shifts[row] = max(shifts[row], 0)
            elif shifts[row] > 0 and fabs(point.rows[row]) > goal.feasibility:
                changes += 1
            else:
                shifts[row] = 0
        if changes == 0:
            return Ending.CONVERGED
    return UNSETTLED


cdef int shift_penalty(TrustRegion region, const int* roles, Goal goal) except -1 nogil:
    """Alternate loose solves with updates of ν and r."""
    cdef double optimality = goal.optimality, error = 0.1, previous = INFINITY
    cdef int row, ending, _
    for row in range(region.iterates.program.row_count):
        region.iterates.roles[row] = roles[row]
    for _ in range(ROUNDS):
        goal.optimality = max(optimality, min(0.01 * error, error * error))
        ending = region.minimise(goal)
        if ending != Ending.CONVERGED and ending != Ending.STALLED:
            return ending
        error = update_shifts(region)
        store_multipliers(region)
        if error <= goal.feasibility * region.extent:
            if goal.optimality == optimality or region.stationarity <= optimality or ending == Ending.STALLED:
                return ending
            continue
        if error > previous / 2 and (goal.tentative or region.iterates.penalty >= STIFF):
            break
        region.iterates.penalty = min(STIFFEST, region.iterates.penalty * (10 if error < previous / 10 else 100))
        region.radius, previous = max(region.radius, 1e-2), error
    return Ending.STALLED if error < 1e-6 else Ending.BLOCKED


cdef void store_multipliers(TrustRegion region) noexcept nogil:
    cdef Point* point = region.iterates.point
    cdef int i
    for i in range(point.equations.count):
        region.iterates.shifts[point.equations.chosen[i]] = point.multipliers[i]
