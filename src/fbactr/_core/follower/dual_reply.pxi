"""Settles a convex follower by duality: at once where the multipliers will do, and else by refining them."""

cimport cython
from libc.math cimport INFINITY


@cython.final
cdef class DualReply(ReplySolver):
    """A descent by ``local``, if there is one, puts a better reply exactly on its constraints."""

    cdef LocalReply local
    cdef Refinement refinement  # once it is needed

    def __init__(self, Follower follower not None, LocalReply local):
        self.follower, self.local = follower, local

    cdef void configure(self) noexcept:
        if self.refinement is not None:
            self.refinement.step.set_interrupt(self.follower.control)

    cdef int improve(self, const Request* request, Reply* reply) except -1 nogil:
        if not self.follower.prover.holds(self.follower.program.inputs):
            return False
        cdef bint closed = request.feasible and self.follower.smooth and (
            self.settle(reply, request.rigour != BRIEF, True)
        )
        cdef int warm
        if self.local is not None and not (is_proved(self.follower, reply) or has_ended(reply)):
            self.recall(is_beaten(self.follower, reply))
            self.local.consider(self.local.descend(True, -1), reply)
            if not request.feasible or (request.rigour == BRIEF and is_beaten(self.follower, reply)):
                # The point has failed, so the reply needs no proof.
                closed = reply.value < INFINITY and self.follower.settled
        for warm in range(1, -1, -1):
            if request.feasible and not (closed or has_ended(reply)):
                self.recall(reply.value < INFINITY)
                closed = self.follower.lay_tangent() and self.settle(reply, True, warm)
        reply.convex = closed or reply.unbounded
        return reply.convex

    cdef void recall(self, bint best) noexcept nogil:
        """Put the best reply into the inputs, or else the point."""
        self.follower.write(self.follower.best if best else self.follower.given, self.follower.program.inputs)

    cdef int settle(self, Reply* reply, bint refining, bint warm) except -1 nogil:
        """Whether the bound closes, from the tangent as it lies."""
        cdef double bound = self.follower.tangent.bound()
        if bound >= needed_bound(self.follower, reply):
            reply.bound = bound
            return True
        if not refining:
            return False
        if self.refinement is None:
            self.make_refinement()
        return self.refinement.run(reply, warm)

    cdef int make_refinement(self) except -1 with gil:
        self.refinement = Refinement(self.follower)
        self.configure()
        return 0


cdef inline bint has_ended(const Reply* reply) noexcept nogil:
    return reply.unbounded or reply.halted
