"""Where the variables and multipliers lie, and in what units."""

cimport cython
from libc.math cimport INFINITY
from libc.string cimport memcpy

from fbactr._core.base cimport Arena, as_ints, fill, ints_of, near, size_of


@cython.final
cdef class StaticScaling:
    """By input place: a solver's unknown is (input − centre) / scale. The arrays given are by variable."""

    def __init__(self, int multiplier_count, lower, upper, box_lower, box_upper, guarded):
        cdef Arena arena = Arena()
        cdef object flags = as_ints(guarded)
        cdef int i, count = size_of(flags), size = count + multiplier_count
        cdef int* copied = arena.ints(size)
        self.arena, self.primal_count, self.size, self.guarded = arena, count, size, copied
        self.centre, self.scale = arena.doubles(size), arena.doubles(size)
        self.lower, self.upper = arena.doubles(size), arena.doubles(size)
        self.box_lower, self.box_upper = arena.doubles(size), arena.doubles(size)
        memcpy(copied, ints_of(flags), count * sizeof(int))
        fill(self.lower, count, lower)
        fill(self.upper, count, upper)
        fill(self.box_lower, count, box_lower)
        fill(self.box_upper, count, box_upper)
        for i in range(count, size):
            self.scale[i], self.lower[i], self.upper[i], self.box_upper[i] = 1, -INFINITY, INFINITY, INFINITY

    cdef double start_near(self, int place, double origin, double reach, double fraction) noexcept nogil:
        """The point at ``fraction`` of the part of the box within ``reach`` scales of ``origin``."""
        return near(origin, reach * self.scale[place], self.box_lower[place], self.box_upper[place], fraction)
