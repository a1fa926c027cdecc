"""The stages of smoothing (Algorithm 5).

The paper fixes ε, which biases its answer. The default shrinks ε in stages, and as soon as the
stages point to a branch it solves that branch exactly.
"""

from libc.math cimport sqrt

from fbactr._core.nlp cimport Termination, Goal, NlpSolver, minimise, update_shifts
from fbactr._core.settings cimport PathSettings


cdef int solve_with_fixed_smoothing(NlpSolver solver, const Complementarities* pairs) except -1 nogil:
    cdef const PathSettings* rules = &solver.settings.path
    cdef Goal goal = Goal(rules.fixed_tolerance, 0, False, False, solver.iterations, 0)
    cdef int termination = run_smoothed(solver, pairs, rules.fixed_smoothing, goal)
    if termination in (Termination.STALLED, Termination.INFEASIBLE) and solver.region.infeasibility < rules.fixed_infeasibility:
        return Termination.CONVERGED  # by step 4, which the paper counts as success
    return termination


cdef int follow_path(NlpSolver solver, Branch branch, double smoothing) except -1 nogil:
    """Solve loosely for ever smaller ε, until the branch that the path points to can be solved."""
    cdef const PathSettings* rules = &solver.settings.path
    cdef bint last_chance, stationary, hopping = smoothing >= rules.hopping
    cdef double penalty, radius
    cdef int termination, branch_ending, failures = 0
    while True:
        termination = solve_stage(solver, &branch.pairs, smoothing)
        if termination == Termination.HALTED or termination == Termination.UNDEFINED:
            return termination
        penalty, radius = solver.iterates.penalty, solver.region.radius
        last_chance = smoothing < rules.small or termination == Termination.DIVERGED
        if solver.region.allowance > 0 and (last_chance or branch.is_clear()):
            branch_ending = branch.solve(-1, solver.final_goal(not last_chance), hopping)
            if branch_ending == Termination.CONVERGED:
                solver.stationarity = branch.stationarity
            if branch_ending in (Termination.CONVERGED, Termination.HALTED, Termination.DIVERGED):
                return branch_ending
        failures += termination == Termination.INFEASIBLE
        smoothing *= rules.shrink
        if termination == Termination.DIVERGED or failures >= rules.most_failures:
            return termination
        if solver.region.allowance <= 0:
            return Termination.ITERATION_LIMIT
        if smoothing < rules.least:
            stationary = termination != Termination.INFEASIBLE and solver.stationarity < rules.final_stationarity
            return Termination.CONVERGED if stationary else termination
        solver.iterates.penalty, solver.region.radius = penalty, max(radius, sqrt(smoothing))


cdef int solve_stage(NlpSolver solver, const Complementarities* pairs, double smoothing) except -1 nogil:
    """A stage is solved about as closely as ε displaces it. The last ones must pass the certificate."""
    cdef const PathSettings* rules = &solver.settings.path
    cdef double error = rules.stage_error * sqrt(smoothing)
    cdef double optimality = max(min(error, rules.loosest), rules.tightest)
    cdef double feasibility = error if smoothing > rules.tight else rules.tight_feasibility * solver.tolerance
    cdef Goal goal = Goal(optimality, feasibility, False, False, solver.run_iterations(), 0)
    cdef int termination = run_smoothed(solver, pairs, smoothing, goal)
    if update_shifts(solver.region) > error:
        solver.iterates.penalty = min(rules.penalty_growth * solver.iterates.penalty, rules.most_penalty)
    return termination


cdef int run_smoothed(NlpSolver solver, const Complementarities* pairs, double smoothing, Goal goal) except -1 nogil:
    solver.iterates.set_roles(solver.roles)
    set_smoothing(solver.program, pairs, smoothing)
    cdef int termination = minimise(solver.region, goal)
    solver.stationarity = solver.region.stationarity
    return termination
