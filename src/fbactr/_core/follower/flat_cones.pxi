"""A bound for a follower with cones, from the planes that touch them in the directions of the point.

A tangent says nothing useful at the tip of a cone. But ‖u‖ ≥ sᵀu for every s in the unit ball, and a solution
of the KKT conditions comes with the s that holds it there.
"""

cimport cython

from fbactr._core.nlp cimport StaticScaling


@cython.final
cdef class FlatConesReply(ReplySolver):
    cdef Follower flat

    def __init__(self, Follower follower not None):
        self.follower = follower
        self.flat = Follower(follower.structure.flat, follower.program.input_array, follower.settings)

    cdef int rescale(self, StaticScaling scaling) except -1:
        return self.flat.rescale(scaling)

    cdef void configure(self) noexcept:
        self.flat.tolerance = self.follower.tolerance

    cdef int improve(self, const Request* request, Reply* reply) except -1 nogil:
        if not (request.feasible and self.follower.prover.holds(self.follower.program.inputs)):
            return False
        self.flat.take_point(True, 0)
        cdef double bound = self.flat.tangent.bound()
        if self.flat.smooth and bound >= threshold(self.follower):
            reply.bound, reply.convex = bound, True
        return reply.convex
