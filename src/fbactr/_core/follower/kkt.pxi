"""The single-level KKT reformulation, and how well a point meets the followers' conditions in it."""

cimport cython
from cpython.time cimport time
from libc.math cimport INFINITY, fabs, isfinite, isnan

from fbactr._core.base cimport (
    Arena, Sparse, as_ints, doubles_of, ints_of, joined, new_doubles, new_ints, norm_inf, size_of,
)
from fbactr._core.graph cimport Graph
from fbactr._core.mpcc cimport Complementarities, ComplementarityRows, Mpcc, is_barrier_preferred, operand_row
from fbactr._core.nlp cimport Role, ScaledNlp, StaticScaling
from fbactr._core.settings cimport Settings, preset

cdef double LEAST_LP_SECONDS = 0.1  # even past the deadline, so that a small model's start is still certified


@cython.final
cdef class KktSystem:
    """The leader's problem with each follower replaced by its KKT conditions. Threads share it.

    ``rows`` are the leader's objective, constraints, and from ``first_condition`` the followers' stationarity
    conditions. The first ``follower_pairs`` rows of ``operands`` are a follower's (g, −λ), and the rest the
    leader's own pairs. ``sparse`` overrides the choice of factorization.

    A ``program`` for which the barrier comes first is not smoothed.
    """

    def __init__(
        self, Graph graph not None, rows, roles, unknowns, int first_condition, operands, int follower_pairs,
        sparse=None,
    ):
        self.graph, self.rows, self.roles, self.unknowns = graph, rows, as_ints(roles), unknowns
        self.pair_rows, self.first_condition = ComplementarityRows(graph, operands, True), first_condition
        cdef int count = self.pair_rows.count, row_count = size_of(self.roles)
        cdef bint barrier = is_barrier_preferred(ints_of(self.roles), row_count, count, preset("auto"))
        self.sparse, smoothed = sparse, count == 0 or not barrier
        self.program = Mpcc(graph, rows, roles, unknowns, self.pair_rows, smoothed, sparse)
        self.program.analyse()
        self.follower_pairs = self.program.pairs
        self.follower_pairs.count = follower_pairs

    cdef Mpcc smoothed(self, rows):
        """Return ``program`` smoothed, with more rows where its pairs began. Those are not yet in force."""
        if self.program.smoothed and not rows:
            return self.program
        roles = joined((self.roles, [Role.OFF] * len(rows)))
        rows = joined((self.rows, rows))
        return Mpcc(self.graph, rows, roles, self.unknowns, self.pair_rows, True, self.sparse)


@cython.final
cdef class KktCheck:
    """Measures the scaled KKT error of the point and multipliers in the inputs."""

    def __init__(self, KktSystem system not None, inputs, Settings settings not None):
        self.arena, self.system, self.program = Arena(), system, ScaledNlp(system.program, inputs)
        self.rounding = settings.certificate.condition_rounding
        self.unknowns = self.arena.doubles(self.program.size)
        self.rows = self.arena.doubles(self.program.row_count)

    cdef double error(self) except? -1 nogil:
        """The largest error in complementarity, and beyond rounding in stationarity and in λ ≥ 0."""
        cdef const Complementarities* pairs = &self.system.follower_pairs
        cdef int pair, first = self.system.first_condition
        cdef double a, b, product = 0
        self.program.read(self.unknowns)
        self.program.evaluate(self.unknowns, self.rows)
        cdef double worst = norm_inf(pairs.first_row - first, self.rows + first)
        if not isfinite(worst):
            return INFINITY
        for pair in range(pairs.count):
            a, b = self.rows[operand_row(pairs, pair, 0)], self.rows[operand_row(pairs, pair, 1)]
            worst, product = max(worst, b), max(product, min(fabs(a), fabs(b)))
        return max(product, worst - self.rounding * norm_inf(self.program.size, self.unknowns))


cdef int complete_multipliers(
    KktCheck check, StaticScaling scaling, const double* given, solve_lp, double deadline
) except -1 with gil:
    """Change the multipliers that are NaN in ``given``, so that the conditions' largest error is least.

    It serves where a follower's multipliers are not unique. The conditions are linear in them, so this is an
    LP in the changes and the error. ``solve_lp(cost, matrix, limits, lower, upper, seconds)`` solves it or
    gives None. If it is not solved by the ``deadline``, nothing changes.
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
    # The error is counted in tolerances, or the LP's own tolerance would hide it.
    rhs = np.concatenate((-rows[below], rows[above])) / check.tolerance
    if not (free and np.isfinite(limits.data).all() and np.isfinite(rhs).all()):
        return 0
    limits = sparse.hstack((limits, sparse.csc_array(-np.ones((len(rhs), 1))))).tocsr()
    cost = np.append(np.zeros(len(free)), 1)
    lower, upper = np.where(cost, 0, -np.inf), np.full(len(cost), np.inf)
    changes = solve_lp(cost, limits, rhs, lower, upper, max(deadline - time(), LEAST_LP_SECONDS))
    for i, change in zip(free, () if changes is None else changes):
        if i < program.program.indexed_count:
            program.inputs[program.program.indices[i]] += check.tolerance * change * program.scale[i]
    return 0
