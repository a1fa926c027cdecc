"""A follower's own problem, with everyone else's variables fixed."""

cimport cython
from libc.math cimport INFINITY, fabs, isfinite

from fbactr._core.base cimport Arena, as_ints, clear, copy, ints_of, joined, new_ints, size_of
from fbactr._core.graph cimport Op
from fbactr._core.nlp cimport StaticScaling, Nlp, Role, ScaledNlp, roles_of, scale_rows
from fbactr._core.settings cimport CertificateSettings, OracleSettings, Settings

from fbactr._core.convexity import Convexity, ConvexityProver, find_ratio
from fbactr._core.intervals import Blocks


@cython.final
cdef class FollowerNlp(Nlp):
    """Minimises the node ``objective`` subject to ``rows <= 0``, or ``== 0`` where ``equalities``.

    The follower owns the inputs ``first <= place < last``, between ``lower`` and ``upper``. ``multipliers``
    has the place of each row's multiplier. An input of the model is its own node, so places serve as nodes.
    ``written`` is the same follower as the user wrote it, with an ``objective``, ``rows``, ``equalities``
    and a ``last`` of its own. Without that, no bound but a convex one is sought. ``flat_rows`` are the rows
    with each cone replaced by a plane below it.
    """

    def __init__(
        self, graph, objective, rows, equalities, multipliers, int first, int last, lower, upper,
        written=None, flat_rows=None,
    ):
        self.convexity = Convexity(graph, objective, rows, equalities, first, last, lower, upper)
        cdef object variables = new_ints(NULL, last - first)
        cdef int i
        for i in range(last - first):
            ints_of(variables)[i] = first + i
        Nlp.__init__(self, graph, joined((objective, rows)), roles_of(equalities, 1), variables)
        self.always_convex, self.first, self.multipliers = self.convexity.always, first, as_ints(multipliers)
        self.written_count = (last if written is None else written.last) - first
        same = equalities, multipliers, first, last, lower, upper
        if flat_rows is not None:
            self.flat = FollowerNlp(graph, objective, flat_rows, *same)
        if self.always_convex or written is None:
            return
        functions = joined((written.objective, written.rows))
        self.blocks = Blocks(graph, functions, written.equalities, variables[:self.written_count])
        parts = find_ratio(graph, objective, variables)
        if parts is not None:
            self.ratio_index = graph.input_count
            blend = graph.sums([0, 2], graph.apply(Op.MULTIPLY, graph.inputs(2), parts))[0]
            self.ratio = FollowerNlp(graph, blend, rows, *same)


@cython.final
cdef class Follower:
    """One thread's view of a follower: the point under examination, and the best reply found to it."""

    def __init__(self, FollowerNlp structure not None, inputs, Settings settings not None):
        self.arena, self.structure, self.settings = Arena(), structure, settings
        self.program, self.prover = ScaledNlp(structure, inputs), ConvexityProver(structure.convexity)
        self.tangent = Tangent(self.program, settings)
        self.first, self.count = structure.first, structure.indexed_count
        self.row_count = size_of(structure.multipliers)
        self.multiplier_indices = ints_of(structure.multipliers)
        self.rows = self.arena.doubles(structure.row_count)
        self.given = self.arena.doubles(self.count + self.row_count)
        self.best = self.arena.doubles(self.count + self.row_count)

    cdef int rescale(self, StaticScaling scaling) except -1:
        cdef int i
        scale_rows(self.program, scaling, self.settings)
        self.program.apply_scales()
        self.tangent.least_cost = 1
        for i in range(self.program.size):
            if self.program.typical_gradient[i] > 0:
                self.tangent.least_cost = min(self.tangent.least_cost, self.program.typical_gradient[i])
        return 0

    cdef int take_point(self, bint feasible, double more_terms) except -1 nogil:
        """Examine the inputs. If they count as ``feasible``, each row is loosened as far as they break it.

        The objective is rounded like its own terms and ``more_terms``.
        """
        cdef double value
        cdef bint broken
        cdef int row
        self.read(self.given)
        self.program.load()
        self.smooth = self.lay_tangent()
        for row in range(1, 1 + self.row_count):
            value = self.tangent.values[row]
            broken = value > 0 or self.structure.roles[row] == Role.EQUALITY
            self.tangent.limits[row] = value if feasible and broken else 0
        self.value = self.tangent.values[0]
        self.allowed_gap = allowed_gap(self, more_terms)
        return 0

    cdef int lay_tangent(self) except -1 nogil:
        """At the point and multipliers in the inputs; false unless it is finite there."""
        cdef int row
        copy(self.count, self.program.inputs + self.first, self.tangent.point)
        clear(self.program.row_count, self.tangent.multipliers)
        for row in range(self.row_count):
            self.tangent.multipliers[1 + row] = self.program.inputs[self.multiplier_indices[row]]
        return self.tangent.evaluate()

    cdef double violation(self) noexcept nogil:
        """The largest among ``rows``."""
        cdef double total = 0
        cdef int row
        for row in range(1, 1 + self.row_count):
            total = max(total, row_violation(self, row))
        return total

    cdef bint keep_if_better(self, Reply* reply, bint converged) noexcept nogil:
        """Offer the feasible point in the inputs, evaluated in ``rows``. One with multipliers wins a tie.

        It pays, at the price of its multipliers, for what little it breaks the rows.
        """
        cdef double value = self.rows[0] / self.program.weights[0], violation
        cdef double margin = self.settings.oracle.tie * self.allowed_gap
        cdef int i
        for i in range(self.row_count):
            violation = row_violation(self, 1 + i) / self.program.weights[1 + i]
            if violation > 0 and isfinite(self.program.inputs[self.multiplier_indices[i]]):
                value += fabs(self.program.inputs[self.multiplier_indices[i]]) * violation
        if not value < reply.value + (margin if converged else -margin):
            return False
        reply.value, self.settled = value, converged
        self.read(self.best)
        for i in range(0 if converged else self.row_count):
            self.best[self.count + i] = 0
        return True

    cdef int offer(self, Reply* reply, double extent, bint converged) except -1 nogil:
        """``keep_if_better``, if the point is feasible. ``extent`` is its largest scaled unknown, or 1."""
        cdef const OracleSettings* rules = &self.settings.oracle
        if not self.violation() <= rules.feasibility * self.tolerance + rules.rounding * extent:
            return False
        return self.keep_if_better(reply, converged)

    cdef void read(self, double* state) noexcept nogil:
        """Copy its variables and multipliers out of the inputs."""
        cdef int i
        copy(self.count, self.program.inputs + self.first, state)
        for i in range(self.row_count):
            state[self.count + i] = self.program.inputs[self.multiplier_indices[i]]

    cdef void write(self, const double* state, double* inputs) noexcept nogil:
        cdef int i
        copy(self.count, state, inputs + self.first)
        for i in range(self.row_count):
            inputs[self.multiplier_indices[i]] = state[self.count + i]


cdef inline double row_violation(Follower follower, int row) noexcept nogil:
    """Weighted, and beyond the row's limit."""
    cdef double value = follower.rows[row]
    cdef double limit = follower.tangent.limits[row] * follower.program.weights[row]
    if value != value:
        return INFINITY
    if follower.structure.roles[row] == Role.EQUALITY:
        return max(0, value - max(limit, 0), min(limit, 0) - value)
    return max(0, value - limit)


cdef double allowed_gap(Follower follower, double more_terms) noexcept nogil:
    """It comes from the terms that are nonzero at the point, so an idle penalty does not widen it."""
    cdef const CertificateSettings* rules = &follower.settings.certificate
    cdef double many = max(1, follower.count / rules.gap_variables), terms = follower.tangent.terms(0)
    cdef double magnitude = fabs(follower.value) if isfinite(follower.value) else 0
    cdef double noise = rules.term_rounding * (terms + more_terms)
    noise = min(noise, rules.noise_ceiling * max(1, magnitude))  # beside a pole, a slope says nothing
    return rules.rounding * magnitude + noise + follower.tolerance * min(
        rules.gap * many / follower.program.weights[0],
        rules.present_gap * max(magnitude, terms, many * follower.tangent.least_cost),
        rules.gap_ceiling * max(1, magnitude),
    )
