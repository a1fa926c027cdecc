"""The best point of a search, and the cutoff at which its nodes are pruned."""

cimport cython
from libc.math cimport INFINITY, ceil, fabs, isfinite

from fbactr._core.base cimport Arena, copy, doubles_of, new_doubles
# Uses options: LAST_DIGITS; program: Program, at_least

cdef double ALMOST_ONE = 0.999  # of the objective's granularity, which leaves room for rounding


cdef struct PruningGap:
    double relative, most, absolute, rest


@cython.final
cdef class Incumbent:
    """The best ``point`` so far, with its ``value`` and, if the objective is unbounded from it, a ``ray``.

    A node whose bound reaches the ``cutoff`` is pruned, since it has no point a ``gap`` below the value. The
    gap is the ``pruning`` gap, and the rounding of the objective's terms. All values are multiples of the
    ``granularity``, unless that is 0. No point is taken whose integers are among the ``refused``. The
    ``observer`` is called after each improvement.
    """

    cdef Program program
    cdef Arena arena
    cdef PruningGap pruning
    cdef double granularity
    cdef double* refused
    cdef double* z
    cdef double* direction
    cdef int refused_count
    cdef bint has_ray
    cdef readonly double value, cutoff, gap, terms
    cdef double pruned_bound  # on the points of the nodes that reach the cutoff
    cdef public object observer

    def __cinit__(self, Program program not None, pruning, double granularity, refused=()):
        cdef int k, count = program.integer_count
        self.program, self.arena, self.granularity = program, Arena(), granularity
        self.pruning.relative, self.pruning.most, self.pruning.absolute, self.pruning.rest = pruning
        self.z, self.direction = self.arena.doubles(program.size), self.arena.doubles(program.size)
        self.refused_count, self.refused = len(refused), self.arena.doubles(len(refused) * count)
        for k in range(self.refused_count):
            values = at_least(refused[k], count)
            copy(count, doubles_of(values), self.refused + k * count)
        self.clear()

    @property
    def point(self):
        return new_doubles(self.z, self.program.width) if self.value < INFINITY else None

    @property
    def ray(self):
        return new_doubles(self.direction, self.program.width) if self.has_ray else None

    def take(self, point, ray=None):
        """Offer a point that is known to be feasible."""
        cdef Arena arena = Arena()
        cdef double* numbers = arena.doubles(2 * self.program.size)
        cdef int k
        for k, given in enumerate((point,) if ray is None else (point, ray)):
            given = at_least(given, self.program.width)
            copy(self.program.width, doubles_of(given), numbers + k * self.program.size)
        self.offer(numbers, NULL if ray is None else numbers + self.program.size)

    def residual(self):
        """The greatest relative error of a row at the point."""
        return self.program.residual(self.z)

    def gap_with(self, pruning):
        """The gap that the point would have with another pruning gap."""
        cdef PruningGap own = self.pruning
        self.pruning.relative, self.pruning.most, self.pruning.absolute, self.pruning.rest = pruning
        gap, self.pruning = self.gap_at(self.pruning.relative) + 2 * LAST_DIGITS * self.terms, own
        return gap

    def allow(self, double error):
        """Widen the gap to a bound's error, if that is well within the user's gap."""
        if self.gap < error <= self.gap_at(self.pruning.most / 2):
            self.set_gap(error)

    cdef void clear(self) noexcept nogil:
        self.value = self.cutoff = self.pruned_bound = INFINITY
        self.gap, self.terms, self.has_ray = 0, 0, False

    cdef int offer(self, const double* point, const double* ray) except -1 nogil:
        cdef double before = self.value, value = self.program.value(point)
        if self.has_ray or not (isfinite(value) and (ray != NULL or value <= before)) or self.refuses(point):
            return 0
        copy(self.program.size, point, self.z)
        self.value, self.terms = value, self.program.terms(point)
        if ray != NULL:
            copy(self.program.size, ray, self.direction)
            self.has_ray, self.cutoff, self.pruned_bound = True, -INFINITY, -INFINITY
            return 0
        self.set_gap(self.gap_at(self.pruning.relative) + 2 * LAST_DIGITS * self.terms)
        if self.observer is not None and value < before - self.gap:
            self.notify()
        return 0

    cdef int notify(self) except -1 with gil:
        self.observer()
        return 0

    cdef bint refuses(self, const double* point) noexcept nogil:
        cdef int i, k, count = self.program.integer_count
        for i in range(self.refused_count):
            k = 0
            while k < count and self.refused[i * count + k] == point[self.program.integers[k]]:
                k += 1
            if k == count:
                return True
        return False

    cdef inline double gap_at(self, double share) noexcept nogil:
        cdef double size = min(fabs(self.value), fabs(self.value + self.pruning.rest))
        return max(min(share, 1) * size, self.pruning.absolute)

    cdef void set_gap(self, double gap) noexcept nogil:
        self.gap, self.pruned_bound = gap, min(self.pruned_bound, self.value - gap)
        self.cutoff = min(self.cutoff, self.value - max(gap, ALMOST_ONE * self.granularity - gap))

    cdef double strengthened(self, double bound) noexcept nogil:
        """The bound on all points that follows from a bound on those below the cutoff."""
        if bound >= self.cutoff:
            return self.pruned_bound
        if self.granularity == 0 or not isfinite(bound):
            return bound
        cdef double multiple = ceil(bound / self.granularity - (1 - ALMOST_ONE))
        return max(bound, min(multiple * self.granularity - self.gap, self.pruned_bound))
