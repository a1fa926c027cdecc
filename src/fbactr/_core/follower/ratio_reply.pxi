"""A bound for an objective N / D, from two convex ones.

If D ≥ d > 0 and N − r D ≥ −e at every feasible point, then N / D ≥ r − e / d. Here r is the point's ratio.
"""

cimport cython
from libc.math cimport INFINITY, fabs

from fbactr._core.nlp cimport StaticScaling


@cython.final
cdef class RatioReply(ReplySolver):
    cdef Follower blend
    cdef DualReply dual
    cdef double* factors  # α and β

    def __init__(self, Follower follower not None):
        self.follower = follower
        self.blend = Follower(follower.structure.ratio, follower.program.input_array, follower.settings)
        self.dual = DualReply(self.blend, None)
        self.factors = follower.program.inputs + follower.structure.ratio_index

    cdef int rescale(self, StaticScaling scaling) except -1:
        self.factors[0], self.factors[1] = 1, 0
        return self.blend.rescale(scaling)

    cdef void configure(self) noexcept:
        self.blend.control, self.blend.tolerance = self.follower.control, self.follower.tolerance
        self.dual.configure()

    cdef int improve(self, const Request* request, Reply* reply) except -1 nogil:
        if not request.feasible:
            return False
        cdef double top = self.value_with(1, 0, 0), bottom = self.value_with(0, 1, 0)
        cdef double sign = 1 if bottom > 0 else -1
        self.value_with(0, sign, 0)
        cdef double share = self.follower.settings.duality.divisor_share
        cdef double least = self.bound_within(share * fabs(bottom), request)
        if not least > 0:
            return False
        cdef double level = self.value_with(sign, -top / fabs(bottom), fabs(bottom))
        cdef double fall = level - self.bound_within(least * self.follower.allowed_gap, request)
        if fall < INFINITY:
            reply.bound = self.follower.value - max(0, fall) / least
        return is_proved(self.follower, reply)

    cdef double value_with(self, double top, double bottom, double growth) except? -1 nogil:
        """Make ``top`` N + ``bottom`` D the objective. Its multipliers are the point's, times ``growth``."""
        cdef double* inputs = self.follower.program.inputs
        cdef int i
        self.factors[0], self.factors[1] = top, bottom
        self.follower.write(self.follower.given, inputs)
        for i in range(self.follower.row_count):
            inputs[self.follower.multiplier_indices[i]] *= growth
        self.blend.take_point(True, 0)
        return self.blend.value

    cdef double bound_within(self, double gap, const Request* request) except? -1 nogil:
        """A bound at most ``gap`` below the point's value, or else −∞."""
        cdef Reply reply = no_reply()
        self.blend.allowed_gap, self.blend.work = gap, 0
        self.dual.improve(request, &reply)
        self.follower.work += self.blend.work
        return reply.bound if is_proved(self.blend, &reply) else -INFINITY
