"""Finds the multipliers that go with those which a user gave, where the follower's are not unique."""

from libc.math cimport INFINITY, isnan

from fbactr._core.base cimport Sparse, doubles_of, new_doubles, new_ints
from fbactr._core.nlp cimport StaticScaling, ScaledNlp
from fbactr._core.mpcc cimport Complementarities, operand_row


cdef int complete_prices(KktCheck check, StaticScaling scaling, const double* given, solve_lp) except -1 with gil:
    """Change the multipliers that are NaN in ``given``, so that the conditions' largest error is least.

    The conditions are linear in them, so that is an LP in the changes and the error.
    ``solve_lp(cost, matrix, limits, lower, upper)`` returns its solution, or None.
    """
    import numpy as np
    from scipy import sparse  # which is slow to import, and seldom needed

    cdef ScaledNlp program = check.program
    cdef Sparse jacobian = program.program.tape.jacobian
    cdef const Complementarities* pairs = &check.system.follower_pairs
    cdef int i, pair, a, b, entries = jacobian.starts[jacobian.rows]
    cdef int lifted = program.size - program.program.indexed_count
    if check.error() == INFINITY:
        return 0
    values, rows = new_doubles(NULL, entries), new_doubles(check.rows, jacobian.rows)
    program.differentiate(doubles_of(values))
    pattern = new_ints(jacobian.indices, entries), new_ints(jacobian.starts, jacobian.rows + 1)
    matrix = sparse.csr_array((values, *pattern), shape=(jacobian.rows, jacobian.columns))
    free = [
        i for i in range(program.size)
        if i >= program.program.indexed_count
        or program.program.indices[i] >= scaling.primal_count and isnan(given[program.program.indices[i]])
    ]
    below = list(range(check.system.first_condition, pairs.first_row))
    below += range(jacobian.rows - lifted, jacobian.rows)
    above = list(below)
    for pair in range(pairs.count):
        a, b = operand_row(pairs, pair, 0), operand_row(pairs, pair, 1)
        below.append(b)
        if check.rows[a] < -check.tolerance:
            above.append(b)
    limits = sparse.vstack((matrix[below], -matrix[above])).tocsc()[:, free]
    # The error is counted in tolerances, or the programme's own tolerance would hide it.
    sides = np.concatenate((-rows[below], rows[above])) / check.tolerance
    if not (free and np.isfinite(limits.data).all() and np.isfinite(sides).all()):
        return 0
    limits = sparse.hstack((limits, sparse.csc_array(-np.ones((len(sides), 1))))).tocsr()
    cost = np.append(np.zeros(len(free)), 1)
    changes = solve_lp(cost, limits, sides, np.where(cost, 0, -np.inf), np.full(len(cost), np.inf))
    for i, change in zip(free, () if changes is None else changes):
        if i < program.program.indexed_count:
            program.inputs[program.program.indices[i]] += check.tolerance * change * program.scale[i]
    return 0
