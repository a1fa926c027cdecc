"""Moves that ready a start for the stages of smoothing. Each follows the solver's ``begin``."""

from libc.math cimport sqrt

from fbactr._core.base cimport Sparse
from fbactr._core.nlp cimport Termination, Goal, Role, NlpSolver, minimise
from fbactr._core.settings cimport PathSettings


cdef int centre_multipliers(NlpSolver solver, const Complementarities* pairs, double smoothing) except -1 nogil:
    """Put each pair near the path ab = ε/2, where its b is the negative of an unknown."""
    cdef Sparse* jacobian = &solver.program.program.tape.jacobian
    cdef double* rows = solver.evaluate()
    cdef double slack, root = sqrt(smoothing / 2)
    cdef int pair, multiplier
    for pair in range(pairs.count):
        slack = -rows[operand_row(pairs, pair, 0)]
        multiplier = jacobian.indices[jacobian.starts[operand_row(pairs, pair, 1)]]
        solver.iterates.point.unknowns[multiplier] = root * root / slack if slack > root else root
    return solver.program.complete(solver.iterates.point.unknowns)


cdef int solve_relaxed(NlpSolver solver, const Complementarities* pairs, int first_dropped) except -1 nogil:
    """Roughly solve with each pair only as a ≤ 0, and without the other rows from ``first_dropped`` on."""
    cdef const PathSettings* rules = &solver.settings.path
    cdef Goal goal = Goal(rules.relaxed_error, rules.relaxed_error, False, False, rules.relaxed_iterations, 0)
    cdef int* roles = solver.iterates.roles
    cdef int row, pair
    solver.iterates.set_roles(solver.roles)
    for row in range(first_dropped, pairs.first_row):
        roles[row] = Role.OFF
    for pair in range(pairs.count):
        roles[joint_row(pairs, pair)], roles[operand_row(pairs, pair, 0)] = Role.OFF, Role.INEQUALITY
    set_smoothing(solver.program, pairs, 0)
    solver.iterates.penalty = rules.relaxed_penalty
    if minimise(solver.region, goal) == Termination.CONVERGED:
        solver.program.write(solver.iterates.point.unknowns)
    return 0
