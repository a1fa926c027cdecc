"""The cuts of one task, and the program that holds them."""

cimport cython
from libc.math cimport INFINITY, fabs

from fbactr._core.base cimport Arena, clear, copy
from fbactr._core.follower cimport Follower
from fbactr._core.nlp cimport Role, ScaledNlp, scale_rows
from fbactr._core.mpcc cimport scale_operands


@cython.final
cdef class Cuts:
    cdef Arena arena
    cdef Workspace workspace
    cdef int first_slot, slots  # as in ``CutSlots``
    cdef int first_row
    cdef int count
    cdef int* added  # by follower

    def __init__(self, Workspace workspace):
        self.arena, self.workspace = Arena(), workspace
        self.first_slot, self.slots = workspace.formulation.slots.first, workspace.formulation.slots.count
        self.first_row = workspace.formulation.system.program.pairs.first_row
        self.added = self.arena.ints(workspace.followers.count)

    cdef void reset(self) noexcept nogil:
        cdef int k
        if self.count:
            self.empty_slots()
        self.count = 0
        for k in range(self.workspace.followers.count):
            self.added[k] = 0

    cdef void empty_slots(self) noexcept nogil:
        cdef int end = self.workspace.formulation.input_count
        clear(end - self.first_slot, self.workspace.inputs + self.first_slot)

    cdef bint add(self) noexcept nogil:
        """Cut for each follower whom the last certificate found a better reply; true if a cut is new."""
        cdef double* slots = self.workspace.inputs + self.first_slot
        cdef int k, before = self.count
        cdef void* follower
        for k in range(self.workspace.followers.count if self.slots else 0):
            follower = self.workspace.followers.at[k]
            if self.workspace.certifier.improved[k]:
                self.count += self.store(<Follower> follower, slots, &self.added[k])
            slots += <size_t> self.slots * ((<Follower> follower).count + (<Follower> follower).row_count)
        return self.count > before

    cdef bint store(self, Follower follower, double* slots, int* added) noexcept nogil:
        """Keep the follower's best reply, in place of one close to it or else of the oldest."""
        cdef size_t width = follower.count + follower.row_count
        cdef int i, slot, nearest = 0
        cdef double apart, distance, least = INFINITY
        for slot in range(min(added[0], self.slots)):
            distance = 0
            for i in range(follower.count):
                apart = fabs(follower.best[i] - slots[slot * width + i])
                distance = max(distance, apart / follower.program.scale[i])
            if distance < least:
                least, nearest = distance, slot
        if least > self.workspace.settings.repair.near_cut:
            nearest = added[0] % self.slots
            added[0] += 1
        copy(width, follower.best, slots + nearest * width)
        return least > self.workspace.settings.repair.same_cut

    cdef void enforce(self, int* roles) noexcept nogil:
        """Put the cuts in force among the roles of ``scaled_program``."""
        cdef int k, slot
        for k in range(self.workspace.followers.count):
            for slot in range(min(self.added[k], self.slots)):
                roles[self.first_row + k * self.slots + slot] = Role.INEQUALITY

    cdef ScaledNlp scaled_program(self):
        """The single-level program with the cuts, each weighted as its follower's objective is."""
        cdef Workspace workspace = self.workspace
        cdef ScaledNlp scaled = ScaledNlp(workspace.formulation.full_program(), workspace.input_array)
        cdef Follower follower
        cdef int i
        copy(workspace.formulation.input_count, workspace.inputs, workspace.spare)
        self.empty_slots()
        try:
            scale_rows(scaled, workspace.scaling, workspace.settings)
            for i in range(self.slots * workspace.followers.count):
                follower = workspace.followers.members[i // self.slots]
                scaled.weights[self.first_row + i] = follower.program.weights[0]
            scale_operands(scaled)
        finally:
            copy(workspace.formulation.input_count, workspace.spare, workspace.inputs)
        return scaled
