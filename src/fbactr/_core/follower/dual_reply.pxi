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
            self.refinement.step.watch(self.follower.control)

    cdef int improve(self, const Request* request, Reply* reply) except -1 nogil:
        cdef double* inputs = self.follower.program.inputs
        cdef int warm
        if not self.follower.prover.holds(inputs):
            return False
        if request.feasible and self.follower.smooth:
            reply.convex = self.settle(reply, request.effort != BRIEF, True)
        if self.local is not None and not (is_proved(self.follower, reply) or reply.unbounded or reply.halted):
            self.follower.write(self.follower.best if is_beaten(self.follower, reply) else self.follower.given, inputs)
            self.local.consider(self.local.descend(True, -1), reply)
            if not (request.feasible or reply.halted):
                reply.convex = reply.value < INFINITY and self.follower.settled
        for warm in range(1, -1, -1):
            if reply.convex or reply.unbounded or reply.halted or not request.feasible:
                break
            self.follower.write(self.follower.best if reply.value < INFINITY else self.follower.given, inputs)
            if self.follower.lay_tangent():
                reply.convex = self.settle(reply, True, warm)
        reply.convex = reply.convex and not reply.halted or reply.unbounded
        return reply.convex or reply.halted

    cdef int settle(self, Reply* reply, bint refining, bint warm) except -1 nogil:
        """From the tangent as it lies."""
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
