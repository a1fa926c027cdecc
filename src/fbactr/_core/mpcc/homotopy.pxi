"""The two homotopies that lead to a branch of an MPCC, and the centring of a start for them.

*Smoothing* is Algorithm 5 of Elsobky and Ashry (2022), whose fixed ε biases the answer. The default shrinks ε
in stages, and after each tries to solve the nearest branch exactly. *Relaxation* (Scholtes 2001) by the
barrier is for many inequalities, or where the active-set method fails. It ends with a crossover to the
active-set method, which puts the point exactly on its constraints. Where that fails, the barrier solves the
branch too.
"""

from libc.math cimport INFINITY, fabs, sqrt

from fbactr._core.base cimport Sparse
from fbactr._core.nlp cimport (
    CONVERGED, DIVERGED, HALTED, INFEASIBLE, ITERATION_LIMIT, STALLED, UNDEFINED, Barrier, DynamicRescaling,
    NlpSolver, StopCriteria, minimise, update_shifts,
)
from fbactr._core.settings cimport BarrierSettings, PathSettings
# Uses branch: Branch, keep_if_lower, switch_pairs; rows: Complementarities, apply_rescaling, operand_row,
#   set_smoothing


cdef int solve_with_fixed_smoothing(NlpSolver solver, const Complementarities* pairs) except -1 nogil:
    cdef const PathSettings* rules = &solver.settings.path
    cdef StopCriteria stop = StopCriteria(rules.fixed_tolerance, 0, False, False, solver.iterations, 0)
    cdef int termination = run_smoothed(solver, pairs, rules.fixed_smoothing, stop)
    if termination in (STALLED, INFEASIBLE) and solver.region.infeasibility < rules.fixed_infeasibility:
        return CONVERGED  # by step 4, which the paper counts as success
    return termination


cdef int follow_smoothing_path(NlpSolver solver, Branch branch, double smoothing) except -1 nogil:
    """Solve inexactly for ever smaller ε, until the nearest branch can be solved."""
    cdef const PathSettings* rules = &solver.settings.path
    cdef bint last_chance, stationary, pivoting = smoothing >= rules.pivoting
    cdef double penalty, radius
    cdef int termination, branch_termination, failures = 0
    while True:
        termination = solve_stage(solver, &branch.pairs, smoothing)
        if termination == HALTED or termination == UNDEFINED:
            return termination
        penalty, radius = solver.iterates.penalty, solver.region.radius
        last_chance = smoothing < rules.small or termination == DIVERGED
        if solver.region.iterations_left > 0:
            branch_termination = branch.solve(-1, solver.final_criteria(not last_chance), pivoting)
            if branch_termination == CONVERGED:
                solver.stationarity = branch.stationarity
            if branch_termination in (CONVERGED, HALTED, DIVERGED):
                return branch_termination
        failures += termination == INFEASIBLE
        smoothing *= rules.shrink
        if termination == DIVERGED or failures >= rules.max_failures:
            return termination
        if solver.region.iterations_left <= 0:
            return ITERATION_LIMIT
        if smoothing < rules.minimum:
            stationary = termination != INFEASIBLE and solver.stationarity < rules.final_stationarity
            return CONVERGED if stationary else termination
        solver.iterates.penalty, solver.region.radius = penalty, max(radius, sqrt(smoothing))


cdef int solve_stage(NlpSolver solver, const Complementarities* pairs, double smoothing) except -1 nogil:
    """Solve about as closely as ε displaces the point. The last stages must pass the certificate."""
    cdef const PathSettings* rules = &solver.settings.path
    cdef double error = rules.stage_error * sqrt(smoothing)
    cdef double optimality = max(min(error, rules.loosest), rules.tightest)
    cdef double feasibility = error if smoothing > rules.tight else rules.tight_feasibility * solver.tolerance
    cdef StopCriteria stop = StopCriteria(optimality, feasibility, False, False, solver.run_iterations(), 0)
    cdef int termination = run_smoothed(solver, pairs, smoothing, stop)
    update_shifts(solver.region)
    return termination


cdef int run_smoothed(
    NlpSolver solver, const Complementarities* pairs, double smoothing, StopCriteria stop
) except -1 nogil:
    solver.iterates.set_roles(solver.roles)
    set_smoothing(solver.program, pairs, smoothing)
    cdef int termination = minimise(solver.region, stop)
    solver.stationarity = solver.region.stationarity
    return termination


cdef int solve_by_barrier(
    NlpSolver solver, Barrier barrier, Branch branch, DynamicRescaling rescaling, double smoothing
) except -1 nogil:
    """Follow the relaxed path, and then solve its branch. A small ``smoothing`` stays near the start."""
    cdef const BarrierSettings* rules = &solver.settings.barrier
    cdef double last_mu = rules.crossover_mu
    cdef int attempt, termination
    set_smoothing(solver.program, &branch.pairs, 0)
    rescaling.propose(rescaling.rules.start_distance, True)
    for attempt in range(rules.max_starts):  # the path begins again whenever its scaling no longer fits
        apply_rescaling(rescaling)
        if not barrier.start(solver.roles, min(1, smoothing / rules.reference_smoothing)):
            termination = UNDEFINED
            break
        termination = barrier.follow_path(last_mu, False, rescaling)
        if not barrier.needs_rescaling:
            break
    else:
        termination = barrier.follow_path(last_mu, False, None)
    if barrier.perturbed_too_often:
        return termination
    barrier.limits_perturbations = False
    for attempt in range(rules.crossover_attempts):
        if attempt:
            last_mu *= rules.crossover_shrink
            termination = barrier.follow_path(last_mu, False, None)
        solver.stationarity = solver.region.stationarity
        if termination != CONVERGED and termination != STALLED:
            return termination
        if termination == CONVERGED and attempt + 1 < rules.crossover_attempts and barrier.is_identifying():
            continue
        termination = cross_over(solver, barrier, branch)
        if termination == CONVERGED and branch.test_incomplete:
            return descend_by_barrier(solver, barrier, branch)
        if termination in (CONVERGED, HALTED, DIVERGED):
            return termination
    solver.evaluate()
    branch.choose(-1)
    branch.objective = INFINITY
    return descend_by_barrier(solver, barrier, branch)


cdef int cross_over(NlpSolver solver, Barrier barrier, Branch branch) except -1 nogil:
    """Solve the nearest branch from the barrier's multipliers, or else leave the point as it was."""
    cdef StopCriteria stop = solver.final_criteria(True)
    stop.iterations, solver.region.radius = solver.settings.barrier.crossover_iterations, 0
    branch.choose(-1)
    barrier.export_multipliers(branch.roles)
    solver.iterates.save(branch.initial)
    cdef int termination = branch.descend(stop, False)
    if termination == CONVERGED:
        solver.stationarity = branch.stationarity
    return termination


cdef int descend_by_barrier(NlpSolver solver, Barrier barrier, Branch branch) except -1 nogil:
    """Do as ``Branch.descend`` by the barrier, from the chosen branch. The best so far still counts."""
    cdef const BarrierSettings* rules = &solver.settings.barrier
    cdef StopCriteria stop = solver.final_criteria(True)
    cdef int termination = STALLED, _
    for _ in range(solver.settings.branch.max_switches):
        barrier.change_roles(branch.roles)
        termination = barrier.follow_path(rules.last_mu * solver.tolerance, True, None)
        barrier.export_multipliers(branch.roles)
        if termination not in (CONVERGED, STALLED) or not barrier.is_stationary(&stop):
            break
        keep_if_lower(branch, rules.wrong_sign * (1 + fabs(solver.iterates.point.rows[0])))
        if not switch_pairs(branch, rules.wrong_sign):
            break
    if branch.objective == INFINITY or termination == HALTED:
        return STALLED if termination in (CONVERGED, INFEASIBLE) else termination
    solver.iterates.restore(branch.best)
    solver.stationarity = branch.stationarity
    return CONVERGED


cdef int centre_multipliers(NlpSolver solver, const Complementarities* pairs, double epsilon) except -1 nogil:
    """Put each pair near the path ab = ε/2, where b is minus an unknown. Call it after ``begin``."""
    cdef Sparse* jacobian = &solver.program.program.tape.jacobian
    cdef double* rows = solver.evaluate()
    cdef double slack, root = sqrt(epsilon / 2)
    cdef int pair, multiplier
    for pair in range(pairs.count):
        slack = -rows[operand_row(pairs, pair, 0)]
        multiplier = jacobian.indices[jacobian.starts[operand_row(pairs, pair, 1)]]
        solver.iterates.point.unknowns[multiplier] = root * root / slack if slack > root else root
    return solver.program.complete(solver.iterates.point.unknowns)
