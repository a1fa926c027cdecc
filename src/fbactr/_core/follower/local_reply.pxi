"""A reply by a local solve from the given point. It gives no bound."""

cimport cython

from fbactr._core.nlp cimport Termination
from fbactr._core.mpcc cimport MpccSolver


@cython.final
cdef class LocalReply(ReplySolver):
    def __init__(self, Follower follower not None):
        self.follower, self.local = follower, MpccSolver(follower.program, follower.settings)
        self.solver = self.local.nlp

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
        cdef const int* indices = self.follower.multiplier_indices
        cdef int i, termination
        self.solver.begin(0 if warm else self.follower.settings.oracle.margin)
        if warm:
            self.follower.program.evaluate(self.solver.iterates.point.unknowns, self.follower.rows)
            for i in range(self.follower.row_count):
                if self.follower.rows[1 + i] > -self.follower.settings.penalty.active:
                    self.solver.suggest_multiplier(1 + i, inputs[indices[i]])
        if face >= 0:
            self.solver.suggest_multiplier(1 + face, self.follower.settings.penalty.tiny_shift)
        self.solver.iterates.evaluations = 0
        # A barrier forgets its start, so it would lead every descent of a search into the same basin.
        cdef bint inside = self.local.prefers_barrier and self.follower.prover.holds(inputs)
        self.solver.iterates.warm_multipliers = warm and inside
        termination = self.local.solve(0 if warm else 1, -1, inside)
        self.follower.work += self.follower.structure.cost * self.solver.iterates.evaluations
        for i in range(self.follower.row_count):
            inputs[indices[i]] = self.solver.multiplier(1 + i)
        return termination

    cdef int consider(self, int termination, Reply* reply) except -1 nogil:
        """Keep the end of a descent if it is the best feasible point so far."""
        cdef double* unknowns = self.solver.iterates.point.unknowns
        reply.halted |= termination == Termination.HALTED
        if termination == Termination.UNDEFINED:  # it never left its start
            return 0
        self.follower.program.complete(unknowns)
        self.follower.program.evaluate(unknowns, self.follower.rows)
        if self.follower.offer(reply, self.solver.region.extent, termination == Termination.CONVERGED):
            reply.unbounded = termination == Termination.DIVERGED and (
                self.follower.rows[0] < -self.follower.settings.oracle.runaway
            )
        return 0

    cdef int consider_inputs(self, Reply* reply) except -1 nogil:
        """The same for the point in the inputs."""
        self.follower.program.read(self.solver.iterates.point.unknowns)
        self.follower.program.evaluate(self.solver.iterates.point.unknowns, self.follower.rows)
        return self.follower.offer(reply, 1, False)
