"""Cuts that remove a false KKT point: f(x, y) ≤ f(x, y′) + λ′ᵀg(x, y′) for a better reply y′.

Where g does not depend on x the last term vanishes and the cut is exact. Otherwise it follows the
value of y′'s own local minimum to first order, and the next certificate corrects it. Each cut's
(y′, λ′) sits in a slot of the inputs, so adding one compiles nothing.
"""

cimport cython
from libc.math cimport INFINITY, fabs

from fbactr._core.follower cimport Follower
from fbactr._core.memory cimport Arena, clear, copy
from fbactr._core.program cimport Role
from fbactr._core.workspace cimport Workspace


@cython.final
cdef class Cuts:
    def __init__(self, Workspace workspace):
        self.arena, self.workspace = Arena(), workspace
        self.first_slot, self.slots = workspace.reformulation.first_slot, workspace.reformulation.slots
        self.added = self.arena.ints(workspace.certifier.follower_count)

    cdef void reset(self) noexcept nogil:
        cdef int k
        if self.count:
            clear(self.workspace.input_count - self.first_slot, self.workspace.inputs + self.first_slot)
        self.count = 0
        for k in range(self.workspace.certifier.follower_count):
            self.added[k] = 0

    cdef int add(self) except -1 nogil:
        """Cut for each follower whom the last certificate found a better reply; true if a cut is new."""
        cdef double* slots = self.workspace.inputs + self.first_slot
        cdef int k, before = self.count
        cdef void* follower
        for k in range(self.workspace.certifier.follower_count if self.slots else 0):
            follower = self.workspace.certifier.follower_pointers[k]
            if self.workspace.certifier.improved[k]:
                self.count += store(<Follower> follower, slots, self.slots, &self.added[k])
            slots += <size_t> self.slots * ((<Follower> follower).count + (<Follower> follower).row_count)
        if self.count and self.workspace.cut_solver is None:
            self.workspace.prepare_cuts()
        return self.count > before

    cdef void enforce(self) noexcept nogil:
        """Put the cuts in force, after the cut solver's ``begin``."""
        if self.count == 0:
            return
        cdef int* roles = self.workspace.cut_solver.roles + self.workspace.certifier.last_condition
        cdef int k, slot
        for k in range(self.workspace.certifier.follower_count):
            for slot in range(min(self.added[k], self.slots)):
                roles[k * self.slots + slot] = Role.INEQUALITY


cdef bint store(Follower follower, double* slots, int count, int* added) noexcept nogil:
    """Keep the follower's best reply, in place of one close to it or else of the oldest."""
    cdef size_t width = follower.count + follower.row_count
    cdef int i, slot, nearest = 0
    cdef double apart, distance, least = INFINITY
    for slot in range(min(added[0], count)):
        distance = 0
        for i in range(follower.count):
            apart = fabs(follower.best[i] - slots[slot * width + i])
            distance = max(distance, apart / follower.program.scale[i])
        if distance < least:
            least, nearest = distance, slot
    if least > 0.05:
        nearest = added[0] % count
        added[0] += 1
    copy(width, follower.best, slots + nearest * width)
    return least > 1e-9
