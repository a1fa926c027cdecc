"""The stages of smoothing (Algorithm 5).

The paper fixes ε, which biases its answer. The default shrinks ε in stages, and as soon as the
stages point to a branch it solves that branch exactly.
"""

from libc.math cimport sqrt

from fbactr._core.nlp cimport Ending, Goal, SmoothSolver, minimise, update_shifts
from fbactr._core.settings cimport PathSettings


cdef int solve_with_fixed_smoothing(SmoothSolver solver, const Pairs* pairs) except -1 nogil:
    cdef const PathSettings* rules = &solver.settings.path
    cdef Goal goal = Goal(rules.fixed_tolerance, 0, False, False, solver.iterations, 0)
    cdef int ending = run_smoothed(solver, pairs, rules.fixed_smoothing, goal)
    if ending in (Ending.STALLED, Ending.BLOCKED) and solver.region.infeasibility < rules.fixed_infeasibility:
        return Ending.CONVERGED  # by step 4, which the paper counts as success
    return ending


cdef int follow_path(SmoothSolver solver, Branch branch, double smoothing) except -1 nogil:
    """Solve loosely for ever smaller ε, until the branch that the path points to can be solved."""
    cdef const PathSettings* rules = &solver.settings.path
    cdef bint last_chance, stationary, hopping = smoothing >= rules.hopping
    cdef double penalty, radius
    cdef int ending, branch_ending, failures = 0
    while True:
        ending = solve_stage(solver, &branch.pairs, smoothing)
        if ending == Ending.HALTED or ending == Ending.UNDEFINED:
            return ending
        penalty, radius = solver.iterates.penalty, solver.region.radius
        last_chance = smoothing < rules.small or ending == Ending.DIVERGED
        if solver.region.allowance > 0 and (last_chance or branch.is_clear()):
            branch_ending = branch.solve(-1, solver.final_goal(not last_chance), hopping)
            if branch_ending == Ending.CONVERGED:
                solver.stationarity = branch.stationarity
            if branch_ending in (Ending.CONVERGED, Ending.HALTED, Ending.DIVERGED):
                return branch_ending
        failures += ending == Ending.BLOCKED
        smoothing *= rules.shrink
        if ending == Ending.DIVERGED or failures >= rules.most_failures:
            return ending
        if solver.region.allowance <= 0:
            return Ending.EXHAUSTED
        if smoothing < rules.least:
            stationary = ending != Ending.BLOCKED and solver.stationarity < rules.final_stationarity
            return Ending.CONVERGED if stationary else ending
        solver.iterates.penalty, solver.region.radius = penalty, max(radius, sqrt(smoothing))


cdef int solve_stage(SmoothSolver solver, const Pairs* pairs, double smoothing) except -1 nogil:
    """A stage is solved about as closely as ε displaces it. The last ones must pass the certificate."""
    cdef const PathSettings* rules = &solver.settings.path
    cdef double error = rules.stage_error * sqrt(smoothing)
    cdef double optimality = max(min(error, rules.loosest), rules.tightest)
    cdef double feasibility = error if smoothing > rules.tight else rules.tight_feasibility * solver.tolerance
    cdef Goal goal = Goal(optimality, feasibility, False, False, solver.run_iterations(), 0)
    cdef int ending = run_smoothed(solver, pairs, smoothing, goal)
    if update_shifts(solver.region) > error:
        solver.iterates.penalty = min(rules.penalty_growth * solver.iterates.penalty, rules.most_penalty)
    return ending


cdef int run_smoothed(SmoothSolver solver, const Pairs* pairs, double smoothing, Goal goal) except -1 nogil:
    solver.iterates.set_roles(solver.roles)
    set_smoothing(solver.program, pairs, smoothing)
    cdef int ending = minimise(solver.region, goal)
    solver.stationarity = solver.region.stationarity
    return ending
