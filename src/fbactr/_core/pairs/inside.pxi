"""A solve by the barrier, for many inequalities or where the active-set method fails.

The pairs are relaxed until the path shows a branch. The active-set method then finishes, which puts the point
exactly on its constraints. Where that fails, the barrier solves the branch too.
"""

from libc.math cimport INFINITY, fabs

from fbactr._core.nlp cimport Barrier, Ending, Goal, SmoothSolver, Units
from fbactr._core.settings cimport BarrierSettings


cdef int solve_inside(
    SmoothSolver solver, Barrier barrier, Branch branch, Units units, double smoothing
) except -1 nogil:
    cdef const BarrierSettings* rules = &solver.settings.barrier
    cdef double last_weight = rules.last_relaxed
    set_smoothing(solver.program, &branch.pairs, 0)
    cdef int attempt, ending = follow_relaxed(solver, barrier, units, smoothing)
    if barrier.wandering:
        return ending
    barrier.wary = False
    for attempt in range(rules.tries):
        if attempt:
            last_weight *= rules.deeper
            ending = barrier.follow(last_weight, False, None)
        solver.stationarity = solver.region.stationarity
        # The last stages may fail for want of multipliers, and still have shown the branch.
        if ending == Ending.BLOCKED and solver.region.infeasibility <= rules.near_branch:
            break
        if ending != Ending.CONVERGED and ending != Ending.STALLED:
            return ending
        ending = finish(solver, barrier, branch)
        if ending == Ending.CONVERGED and branch.untested:
            return solve_branches_inside(solver, barrier, branch)
        if ending in (Ending.CONVERGED, Ending.HALTED, Ending.DIVERGED):
            return ending
    solver.evaluate()
    branch.choose(-1)
    branch.objective = INFINITY
    return solve_branches_inside(solver, barrier, branch)


cdef int follow_relaxed(SmoothSolver solver, Barrier barrier, Units units, double smoothing) except -1 nogil:
    """Follow the relaxed path, and begin it again whenever its units no longer suit.

    A small ``smoothing`` keeps the path near its start, as it does the stages of smoothing.
    """
    cdef const BarrierSettings* rules = &solver.settings.barrier
    cdef int ending, _
    units.propose(units.rules.start_reach, True)
    for _ in range(rules.entries):
        adopt_units(units)
        if not barrier.start(solver.roles, min(1, smoothing / rules.bold_smoothing)):
            return Ending.UNDEFINED
        ending = barrier.follow(rules.last_relaxed, False, units)
        if not barrier.misfit:
            return ending
    return barrier.follow(rules.last_relaxed, False, None)


cdef int finish(SmoothSolver solver, Barrier barrier, Branch branch) except -1 nogil:
    """Solve the nearest branch from the barrier's multipliers, or else leave the point as it was."""
    cdef Goal goal = solver.final_goal(True)
    goal.iterations, solver.region.radius = solver.settings.barrier.finishing_iterations, 0
    branch.choose(-1)
    barrier.hand_over(branch.roles)
    solver.iterates.save(branch.entry)
    cdef int ending = branch.descend(goal, False)
    if ending == Ending.CONVERGED:
        solver.stationarity = branch.stationarity
    return ending


cdef int solve_branches_inside(SmoothSolver solver, Barrier barrier, Branch branch) except -1 nogil:
    """``Branch.descend`` by the barrier, from the chosen branch. The best so far still counts."""
    cdef const BarrierSettings* rules = &solver.settings.barrier
    cdef Goal goal = solver.final_goal(True)
    cdef int ending = Ending.STALLED, _
    for _ in range(solver.settings.branch.most_switches):
        barrier.move_to(branch.roles)
        ending = barrier.follow(rules.last_weight * solver.tolerance, True, None)
        barrier.hand_over(branch.roles)
        if ending not in (Ending.CONVERGED, Ending.STALLED) or not barrier.is_stationary(&goal):
            break
        keep_if_lower(branch, rules.wrong_sign * (1 + fabs(solver.iterates.point.rows[0])))
        if not switch_pairs(branch, rules.wrong_sign):
            break
    if branch.objective == INFINITY or ending == Ending.HALTED:
        return Ending.STALLED if ending in (Ending.CONVERGED, Ending.BLOCKED) else ending
    solver.iterates.restore(branch.best)
    solver.stationarity = branch.stationarity
    return Ending.CONVERGED
