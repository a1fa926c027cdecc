"""Certifies the end of a local solve, and solves again where a follower would reply otherwise."""

cimport cython
from libc.math cimport INFINITY, NAN

from fbactr._core.base cimport Arena, clip, copy
from fbactr._core.follower cimport Verdict
from fbactr._core.nlp cimport Termination
from fbactr._core.settings cimport RepairSettings

cdef enum:
    RESTARTS = 6  # that can wait at once


@cython.final
cdef class Repair:
    cdef Arena arena
    cdef Workspace workspace
    cdef Descent descent
    cdef Incumbent best
    cdef int size, known_count
    cdef const double* known  # the variables of the solutions already certified
    cdef double* origin  # the task's start
    cdef double* restarts  # a ring of points, each with its first ε
    cdef double[RESTARTS] smoothings
    cdef int queued, taken

    def __init__(self, Descent descent, Incumbent best):
        self.arena, self.workspace, self.descent, self.best = Arena(), best.workspace, descent, best
        self.size = self.workspace.scaling.size
        self.origin = self.arena.doubles(self.size)
        self.restarts = self.arena.doubles(<size_t> RESTARTS * self.size)

    cdef void begin(self, Task task) noexcept nogil:
        """Note the task's start, which is in the inputs."""
        self.known, self.known_count, self.queued, self.taken = task.known_points, task.known_count, 0, 0
        copy(self.size, self.workspace.inputs, self.origin)

    cdef int assess(self, int termination, double first_smoothing) except -1 nogil:
        """Certify the end of a local solve. If a follower would reply otherwise, plan the repair.

        The repair goes on from the better reply, and, with the false point cut off, from that point and
        from the task's start. ``first_smoothing`` is negative if this solve was itself a repair.
        """
        cdef const RepairSettings* rules = &self.workspace.settings.repair
        cdef double* inputs = self.workspace.inputs
        cdef double* replies = self.workspace.certifier.replies
        cdef Verdict* verdict = &self.best.latest
        if termination == Termination.CONVERGED and self.is_known():
            return 0
        if termination == Termination.INFEASIBLE and self.known_count:
            return 0
        self.best.certify(termination, self.descent.stationarity)
        if verdict.holds or verdict.halted:
            return 0
        self.descent.needs_rescaling = self.descent.needs_rescaling or (verdict.convex and verdict.excess <= 1)
        cdef bint cut = verdict.gap_excess > 1 and not verdict.convex and self.descent.cuts.add()
        if cut and termination == Termination.CONVERGED:
            self.queue(inputs, rules.smoothing)
        if cut and first_smoothing >= 0:
            self.queue(self.origin, first_smoothing)
        if not verdict.replied or self.workspace.is_near(replies, inputs, rules.same_reply):
            return 0
        copy(self.size, replies, inputs)
        if cut or first_smoothing >= 0:
            self.queue(inputs, 0)
        # A reply can be optimal within tolerance and yet leave the follower's cheapest variables astray.
        if verdict.convex and rules.astray < self.workspace.certifier.conditions.error() < INFINITY:
            return 0
        return self.best.offer(Termination.STALLED if termination == Termination.CONVERGED else termination, NAN)

    cdef int run(self, bint insistent) except -1 nogil:
        """Solve from the queued points. An ``insistent`` task that has not converged tries the other method.

        The last resort is the followers' reply to the start itself.
        """
        cdef double* inputs = self.workspace.inputs
        cdef const double* lower = self.workspace.scaling.box_lower
        cdef const double* upper = self.workspace.scaling.box_upper
        cdef int i
        self.drain()
        if insistent and not is_concluded(self.best) and self.may_go_on():
            copy(self.size, self.origin, inputs)
            self.assess(self.descent.solve_otherwise(self.workspace.settings.multistart.first_smoothing), -1)
            self.drain()
        if insistent and not is_certified(self.best) and self.may_go_on():
            copy(self.size, self.origin, inputs)  # the constraints blocked the way, so first meet them
            self.descent.relax()
            self.queue(inputs, self.workspace.settings.repair.relaxed_smoothing)
            self.drain()
        if self.known_count == 0 and not is_certified(self.best) and self.may_go_on():
            copy(self.size, self.origin, inputs)
            for i in range(self.workspace.scaling.primal_count):
                inputs[i] = clip(inputs[i], lower[i], upper[i])
            self.best.offer_replies()
        return 0

    cdef int drain(self) except -1 nogil:
        cdef int slot
        while self.taken < min(self.queued, self.workspace.settings.repair.most_solves) and self.may_go_on():
            slot = self.taken % RESTARTS
            self.taken += 1
            copy(self.size, self.restarts + <size_t> slot * self.size, self.workspace.inputs)
            self.assess(self.descent.solve(self.smoothings[slot], -1), -1)
        return 0

    cdef bint is_known(self) noexcept nogil:
        cdef double distance = self.workspace.settings.ranking.same_point
        cdef size_t i, width = self.workspace.scaling.primal_count
        for i in range(<size_t> self.known_count):
            if self.workspace.is_near(self.known + i * width, self.workspace.inputs, distance):
                return True
        return False

    cdef int may_go_on(self) except -1 nogil:
        if self.known_count and self.descent.work() > self.workspace.settings.repair.budget:
            return False
        return self.descent.spent < self.descent.allowance and not self.workspace.control.halted()

    cdef void queue(self, const double* point, double smoothing) noexcept nogil:
        cdef int slot = self.queued % RESTARTS
        if self.queued - self.taken < RESTARTS:
            copy(self.size, point, self.restarts + <size_t> slot * self.size)
            self.smoothings[slot] = smoothing
            self.queued += 1
