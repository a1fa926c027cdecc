"""A reply by a local solve from the given point. It gives no bound."""

cimport cython

from fbactr._core.nlp cimport Ending
from fbactr._core.pairs cimport PairSolver


@cython.final
cdef class LocalReply(ReplySolver):
    def __init__(self, Follower follower not None):
        self.follower, self.local = follower, PairSolver(follower.program, follower.settings)
        self.solver = self.local.smooth

    cdef void configure(self) noexcept:
        self.local.configure(self.follower.control, self.follower.tolerance, 0, None)

    cdef int improve(self, const Request* request, Reply* reply) except -1 nogil:
        self.follower.write(self.follower.given, self.follower.program.inputs)
        self.consider(self.descend(True, -1), reply)
        return False

    cdef int descend(self, bint warm, int face) except -1 nogil:
        """A local solve from the inputs, to which it writes its point and multipliers.

        A ``warm`` one takes their multipliers too. It begins on the row ``face``, unless that is negative.
        """
        cdef double* inputs = self.follower.program.inputs
        cdef const int* places = self.follower.multiplier_places
        cdef int i, ending
        self.solver.begin(0 if warm else self.follower.settings.reply.margin)
        if warm:
            self.follower.program.evaluate(self.solver.iterates.point.unknowns, self.follower.rows)
            for i in range(self.follower.row_count):
                if self.follower.rows[1 + i] > -self.follower.settings.penalty.active:
                    self.solver.suggest_multiplier(1 + i, inputs[places[i]])
        if face >= 0:
            self.solver.suggest_multiplier(1 + face, self.follower.settings.penalty.token_shift)
        self.solver.iterates.evaluations = 0
        # A barrier forgets its start, so it would lead every descent of a search into the same basin.
        cdef bint inside = self.local.crowded and self.follower.prover.holds(inputs)
        self.solver.iterates.anchored = warm and inside
        ending = self.local.solve(0 if warm else 1, -1, inside)
        self.follower.work += self.follower.structure.cost * self.solver.iterates.evaluations
        for i in range(self.follower.row_count):
            inputs[places[i]] = self.solver.multiplier(1 + i)
        return ending

    cdef int consider(self, int ending, Reply* reply) except -1 nogil:
        """Keep the end of a descent if it is the best feasible point so far."""
        cdef double* unknowns = self.solver.iterates.point.unknowns
        reply.halted |= ending == Ending.HALTED
        if ending == Ending.UNDEFINED:  # it never left its start
            return 0
        self.follower.program.complete(unknowns)
        self.follower.program.evaluate(unknowns, self.follower.rows)
        if self.follower.offer(reply, self.solver.region.extent, ending == Ending.CONVERGED):
            reply.unbounded = ending == Ending.DIVERGED and (
                self.follower.rows[0] < -self.follower.settings.reply.runaway
            )
        return 0

    cdef int consider_inputs(self, Reply* reply) except -1 nogil:
        """The same for the point in the inputs."""
        self.follower.program.read(self.solver.iterates.point.unknowns)
        self.follower.program.evaluate(self.solver.iterates.point.unknowns, self.follower.rows)
        return self.follower.offer(reply, 1, False)
