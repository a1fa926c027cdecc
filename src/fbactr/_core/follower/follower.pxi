"""A follower's own problem, with everyone else's variables fixed."""

cimport cython
from libc.math cimport INFINITY, fabs

from fbactr._core.base cimport Arena, as_ints, copy, ints_of, joined, new_ints, size_of
from fbactr._core.nlp cimport Program, Role, ScaledProgram, roles_of
from fbactr._core.settings cimport Settings

from fbactr._core.analysis import Convexity, Prover


@cython.final
cdef class FollowerProgram(Program):
    """Minimises the node ``objective`` subject to ``rows <= 0``, or ``== 0`` where ``equalities``.

    The follower owns the inputs ``first <= place < last``, between ``lower`` and ``upper``. ``multipliers``
    has the place of each row's multiplier. An input of the model is its own node, so places serve as nodes.
    """

    def __init__(self, graph, objective, rows, equalities, multipliers, int first, int last, lower, upper):
        self.convexity = Convexity(graph, objective, rows, equalities, first, last, lower, upper)
        cdef object variables = new_ints(NULL, last - first)
        cdef int i
        for i in range(last - first):
            ints_of(variables)[i] = first + i
        Program.__init__(self, graph, joined((objective, rows)), roles_of(equalities, 1), variables)
        self.always_convex, self.first, self.multipliers = self.convexity.always, first, as_ints(multipliers)


@cython.final
cdef class Follower:
    """One thread's view of a follower, and the best reply that its reply solvers have found."""

    def __init__(self, FollowerProgram structure not None, inputs, Settings settings not None):
        self.arena, self.structure, self.settings = Arena(), structure, settings
        self.program, self.prover = ScaledProgram(structure, inputs), Prover(structure.convexity)
        self.first, self.count = structure.first, structure.place_count
        self.row_count = size_of(structure.multipliers)
        self.multiplier_places = ints_of(structure.multipliers)
        self.given, self.rows = self.arena.doubles(structure.size), self.arena.doubles(structure.row_count)
        self.best = self.arena.doubles(self.count + self.row_count)

    cdef double violation(self) noexcept nogil:
        """The largest among ``rows``."""
        cdef double total = 0, value
        cdef int row
        for row in range(1, 1 + self.row_count):
            value = self.rows[row]
            if not value <= 0 or self.structure.roles[row] == Role.EQUALITY:
                total = max(total, fabs(value)) if value == value else INFINITY
        return total

    cdef bint keep_if_better(self, Reply* reply, bint converged) noexcept nogil:
        """Offer the feasible point in the inputs, evaluated in ``rows``. One with multipliers wins a tie."""
        cdef double value = self.rows[0] / self.program.weights[0]
        cdef double margin = self.settings.reply.tie / self.program.weights[0]
        cdef int i
        if not value < reply.value + (margin if converged else -margin):
            return False
        reply.value, self.settled = value, converged
        copy(self.count, self.program.inputs + self.first, self.best)
        for i in range(self.row_count):
            self.best[self.count + i] = self.program.inputs[self.multiplier_places[i]] if converged else 0
        return True

    cdef void write_reply(self, double* inputs) noexcept nogil:
        cdef int i
        copy(self.count, self.best, inputs + self.first)
        for i in range(self.row_count):
            inputs[self.multiplier_places[i]] = self.best[self.count + i]
