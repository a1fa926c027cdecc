"""A reply and a bound by interval branch and bound, on the follower as it was written."""

cimport cython
from libc.math cimport INFINITY

from fbactr._core.base cimport copy
from fbactr._core.intervals cimport IntervalQuery, IntervalSearch
from fbactr._core.settings cimport IntervalSettings


@cython.final
cdef class IntervalReply(ReplySolver):
    """A ``patient`` one has the larger budget, which it spends only on a point that may be the answer."""

    cdef LocalReply local
    cdef IntervalSearch search
    cdef Definitions definitions
    cdef bint patient

    def __init__(self, LocalReply local, IntervalSearch search, Definitions definitions, bint patient):
        self.follower, self.local, self.search = local.follower, local, search
        self.definitions, self.patient = definitions, patient

    cdef int improve(self, const Request* request, Reply* reply) except -1 nogil:
        cdef const IntervalSettings* rules = &self.follower.settings.intervals
        cdef bint beaten = is_beaten(self.follower, reply)
        cdef IntervalQuery bounding
        if not request.feasible or (self.patient and (beaten or request.rigour != THOROUGH)):
            return False
        bounding.tolerance = rules.gap_share * self.follower.allowed_gap
        bounding.sufficient_gain = -INFINITY if beaten else self.follower.allowed_gap
        bounding.budget = rules.patient_budget if self.patient else rules.budget
        bounding.block_boxes = rules.block_boxes
        cdef const double* point = self.follower.best if beaten else self.follower.given
        copy(self.follower.structure.written_count, point, self.search.best)
        self.search.search(
            self.follower.program.inputs, self.follower.program.scale, self.follower.control, &bounding
        )
        self.follower.work += rules.step_cost * bounding.steps
        reply.bound, reply.halted = max(reply.bound, bounding.bound), self.follower.control.halted()
        if is_proved(self.follower, reply) or reply.halted:
            return True
        if bounding.gain > bounding.tolerance:
            self.descend_from(self.search.best, reply)
        if bounding.has_open_box and not is_beaten(self.follower, reply):
            self.descend_from(self.search.open_point, reply)
        return reply.unbounded or (is_beaten(self.follower, reply) and bounding.bound > -INFINITY)

    cdef int descend_from(self, const double* point, Reply* reply) except -1 nogil:
        """The point counts too, if it is feasible, since a descent may leave its basin."""
        copy(self.follower.structure.written_count, point, self.follower.program.inputs + self.follower.first)
        self.definitions.apply(self.follower.program.inputs)
        self.local.consider_inputs(reply)
        return self.local.consider(self.local.descend(True, -1), reply)
