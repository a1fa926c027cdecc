"""The single-level program that holds the followers' KKT conditions, and how well a point meets those."""

cimport cython
from libc.math cimport INFINITY, fabs, isfinite

from fbactr._core.base cimport Arena, as_ints, ints_of, joined, norm_inf, size_of
from fbactr._core.graph cimport Graph
from fbactr._core.nlp cimport Role, ScaledNlp
from fbactr._core.mpcc cimport Complementarities, ComplementarityRows, Mpcc, is_barrier_preferred, operand_row
from fbactr._core.settings cimport Settings, preset


@cython.final
cdef class KktSystem:
    """Immutable, and shared by threads.

    ``rows`` are the leader's objective, constraints, and from ``first_condition`` the followers' stationarity
    conditions. The first ``follower_pairs`` rows of ``sides`` are a follower's (g, −λ), and the rest the
    leader's own pairs. ``sparse`` overrides the choice of factorization.

    A crowded ``program`` is not smoothed, since the barrier comes first for it.
    """

    def __init__(
        self, Graph graph not None, rows, roles, unknowns, int first_condition, sides, int follower_pairs,
        sparse=None,
    ):
        self.graph, self.rows, self.roles, self.unknowns = graph, rows, as_ints(roles), unknowns
        self.pair_rows, self.first_condition = ComplementarityRows(graph, sides, True), first_condition
        cdef int count = self.pair_rows.count
        cdef bint prefers_barrier = is_barrier_preferred(ints_of(self.roles), size_of(self.roles), count, preset("auto"))
        self.sparse, smoothed = sparse, count == 0 or not prefers_barrier
        self.program = Mpcc(graph, rows, roles, unknowns, self.pair_rows, smoothed, sparse)
        self.follower_pairs = self.program.pairs
        self.follower_pairs.count = follower_pairs

    cdef Mpcc smoothed(self, rows):
        """``program``, smoothed, and with more rows where its pairs began. Those are not yet in force."""
        if self.program.smoothed and not rows:
            return self.program
        roles = joined((self.roles, [Role.OFF] * len(rows)))
        rows = joined((self.rows, rows))
        return Mpcc(self.graph, rows, roles, self.unknowns, self.pair_rows, True, self.sparse)


@cython.final
cdef class KktCheck:
    """Reads the point and its multipliers from the inputs. Errors are scaled."""

    def __init__(self, KktSystem system not None, inputs, Settings settings not None):
        self.arena, self.system, self.program = Arena(), system, ScaledNlp(system.program, inputs)
        self.rounding = settings.certificate.condition_rounding
        self.unknowns = self.arena.doubles(self.program.size)
        self.rows = self.arena.doubles(self.program.row_count)

    cdef double error(self) except? -1 nogil:
        """The largest in complementarity, and beyond rounding in stationarity and in λ ≥ 0."""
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
