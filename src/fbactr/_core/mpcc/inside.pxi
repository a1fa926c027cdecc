"""A solve by the barrier, for many inequalities or where the active-set method fails.

The pairs are relaxed until the path shows a branch. The active-set method then finishes, which puts the point
exactly on its constraints. Where that fails, the barrier solves the branch too.
"""

from libc.math cimport INFINITY, fabs

from fbactr._core.nlp cimport Barrier, Termination, Goal, NlpSolver, DynamicRescaling
from fbactr._core.settings cimport BarrierSettings


cdef int solve_inside(
    NlpSolver solver, Barrier barrier, Branch branch, DynamicRescaling units, double smoothing
) except -1 nogil:
    cdef const BarrierSettings* rules = &solver.settings.barrier
    cdef double last_weight = rules.last_relaxed
    set_smoothing(solver.program, &branch.pairs, 0)
    cdef int attempt, termination = follow_relaxed(solver, barrier, units, smoothing)
    if barrier.wandering:
        return termination
    barrier.wary = False
    for attempt in range(rules.tries):
        if attempt:
            last_weight *= rules.deeper
            termination = barrier.follow(last_weight, False, None)
        solver.stationarity = solver.region.stationarity
        # The last stages may fail for want of multipliers, and still have shown the branch.
        if termination == Termination.INFEASIBLE and solver.region.infeasibility <= rules.near_branch:
            break
        if termination != Termination.CONVERGED and termination != Termination.STALLED:
            return termination
        termination = finish(solver, barrier, branch)
        if termination == Termination.CONVERGED and branch.untested:
            return solve_branches_inside(solver, barrier, branch)
        if termination in (Termination.CONVERGED, Termination.HALTED, Termination.DIVERGED):
            return termination
    solver.evaluate()
    branch.choose(-1)
    branch.objective = INFINITY
    return solve_branches_inside(solver, barrier, branch)


cdef int follow_relaxed(NlpSolver solver, Barrier barrier, DynamicRescaling units, double smoothing) except -1 nogil:
    """Follow the relaxed path, and begin it again whenever its units no longer suit.

    A small ``smoothing`` keeps the path near its start, as it does the stages of smoothing.
    """
    cdef const BarrierSettings* rules = &solver.settings.barrier
    cdef int termination, _
    units.propose(units.rules.start_reach, True)
    for _ in range(rules.entries):
        adopt_units(units)
        if not barrier.start(solver.roles, min(1, smoothing / rules.bold_smoothing)):
            return Termination.UNDEFINED
        termination = barrier.follow(rules.last_relaxed, False, units)
        if not barrier.misfit:
            return termination
    return barrier.follow(rules.last_relaxed, False, None)


cdef int finish(NlpSolver solver, Barrier barrier, Branch branch) except -1 nogil:
    """Solve the nearest branch from the barrier's multipliers, or else leave the point as it was."""
    cdef Goal goal = solver.final_goal(True)
    goal.iterations, solver.region.radius = solver.settings.barrier.finishing_iterations, 0
    branch.choose(-1)
    barrier.hand_over(branch.roles)
    solver.iterates.save(branch.entry)
    cdef int termination = branch.descend(goal, False)
    if termination == Termination.CONVERGED:
        solver.stationarity = branch.stationarity
    return termination


cdef int solve_branches_inside(NlpSolver solver, Barrier barrier, Branch branch) except -1 nogil:
    """``Branch.descend`` by the barrier, from the chosen branch. The best so far still counts."""
    cdef const BarrierSettings* rules = &solver.settings.barrier
    cdef Goal goal = solver.final_goal(True)
    cdef int termination = Termination.STALLED, _
    for _ in range(solver.settings.branch.most_switches):
        barrier.move_to(branch.roles)
        termination = barrier.follow(rules.last_weight * solver.tolerance, True, None)
        barrier.hand_over(branch.roles)
        if termination not in (Termination.CONVERGED, Termination.STALLED) or not barrier.is_stationary(&goal):
            break
        keep_if_lower(branch, rules.wrong_sign * (1 + fabs(solver.iterates.point.rows[0])))
        if not switch_pairs(branch, rules.wrong_sign):
            break
    if branch.objective == INFINITY or termination == Termination.HALTED:
        return Termination.STALLED if termination in (Termination.CONVERGED, Termination.INFEASIBLE) else termination
    solver.iterates.restore(branch.best)
    solver.stationarity = branch.stationarity
    return Termination.CONVERGED
