"""Scales and weights that are fitted at one point, for where those of the frame do not suit.

The frame comes from the model's terms and from samples across its box. Under exp(x) on [0, 100] that is off
by twenty decades near x = 1, where any error would then pass for zero. A solve may take local units for a
while, but leaves the program in its frame.
"""

cimport cython
from libc.math cimport fabs, isfinite

from fbactr._core.base cimport Arena, Sparse, clear, copy, largest, uniform
from fbactr._core.settings cimport Settings, RescalingSettings


@cython.final
cdef class DynamicRescaling:
    """Changing them converts the current point and the shifts."""

    def __init__(self, Iterates iterates, Settings settings):
        cdef Arena arena = Arena()
        cdef int size = iterates.size, rows = iterates.program.row_count
        self.arena, self.iterates, self.program = arena, iterates, iterates.program
        self.rules = &settings.rescaling
        self.frame_scale, self.frame_weights = arena.doubles(size), arena.doubles(rows)
        self.frame_lower, self.frame_upper = arena.doubles(size), arena.doubles(size)
        self.scale, self.weights = arena.doubles(size), arena.doubles(rows)

    cdef double largest_excess(self) noexcept nogil:
        """A bound on what ``propose`` can return, which takes no evaluation."""
        cdef const double* scaling = self.frame_weights if self.local else self.program.weights
        cdef double excess = 1
        cdef int row
        for row in range(self.program.row_count):
            if self.local or self.program.program.tape.nonlinear[row]:
                excess = max(excess, max(1, scaling[row]) / self.program.weights[row])
        return excess

    cdef double propose(self, double reach, bint generous) except -1 nogil:
        """Fit units within ``reach`` of the current point. Return the most by which a weight would rise.

        No row is taken for smaller than both its size in the frame and 1, since it may just be flat here.
        """
        cdef double excess = 1
        cdef int row
        if not self.local:
            keep_frame(self)
        fit_scales(self, generous)
        fit_weights(self, reach)
        for row in range(self.program.row_count):
            if self.local or self.program.program.tape.nonlinear[row]:
                excess = max(excess, self.weights[row] / self.program.weights[row])
        return excess

    cdef void adopt(self) noexcept nogil:
        convert(self, self.scale, self.weights)
        self.local = True

    cdef void undo(self) noexcept nogil:
        """Go back to the frame, to the last bit, so that no solve depends on those before it."""
        if self.local:
            convert(self, self.frame_scale, self.frame_weights)
            copy(self.program.size, self.frame_lower, self.program.lower)
            copy(self.program.size, self.frame_upper, self.program.upper)
            self.local = False


cdef void keep_frame(DynamicRescaling units) noexcept nogil:
    copy(units.program.size, units.program.scale, units.frame_scale)
    copy(units.program.size, units.program.lower, units.frame_lower)
    copy(units.program.size, units.program.upper, units.frame_upper)
    copy(units.program.row_count, units.program.weights, units.frame_weights)


cdef void fit_scales(DynamicRescaling units, bint generous) noexcept nogil:
    """A scale is not far below its unknown's distance from the centre, nor above both its value and 1.

    Scales of states under a difference operator come out too small. A barrier suffers much more from that
    than from the opposite, so ``generous`` ones rise towards the largest.
    """
    cdef const RescalingSettings* rules = units.rules
    cdef double ample = generous * rules.ample * min(1, largest(units.program.size, units.frame_scale))
    cdef double scale, offset, width
    cdef int i
    for i in range(units.program.size):
        scale, offset = units.frame_scale[i], units.program.scale[i] * units.iterates.point.unknowns[i]
        width = scale * (units.frame_upper[i] - units.frame_lower[i])
        scale = min(scale, rules.most_scale * max(1, fabs(units.program.centre[i] + offset)))
        scale = max(scale, min(ample, width, rules.most_generous * scale))
        units.scale[i] = max(scale, rules.distance_share * fabs(offset)) if isfinite(offset) else scale


cdef int fit_weights(DynamicRescaling units, double reach) except -1 nogil:
    cdef double* sizes = units.weights
    cdef int row
    clear(units.program.row_count, sizes)
    note_slopes(units, 0, sizes)
    note_slopes(units, reach, sizes)
    for row in range(units.program.row_count):
        units.weights[row] = 1 / max(sizes[row], min(1, 1 / units.frame_weights[row]))
    return 0


cdef int note_slopes(DynamicRescaling units, double reach, double* sizes) except -1 nogil:
    """Raise each row's size to its steepest slope in the proposed scales, at a point that far off."""
    cdef Iterate* probe = units.iterates.trial
    cdef const Sparse* jacobian = &probe.equations.matrix
    cdef const double* present = units.program.scale
    cdef double move, slope
    cdef int i, k, row
    for i in range(units.program.size):
        move = reach * (1 + uniform(0, 0, i)) / 2 * units.scale[i] / present[i]
        probe.unknowns[i] = units.iterates.point.unknowns[i]
        probe.unknowns[i] += move if probe.unknowns[i] + move < units.program.upper[i] else -move
    units.program.keep_in_bounds(probe.unknowns, 0)
    units.program.complete(probe.unknowns)
    units.program.evaluate(probe.unknowns, probe.rows)
    units.program.differentiate(jacobian.values)
    for row in range(units.program.row_count):
        for k in range(jacobian.starts[row], jacobian.starts[row + 1]):
            i = jacobian.indices[k]
            slope = fabs(jacobian.values[k]) / units.program.weights[row] * units.scale[i] / present[i]
            if slope < LARGEST_SLOPE:
                sizes[row] = max(sizes[row], slope)
    return 0


cdef void convert(DynamicRescaling units, const double* scale, const double* weights) noexcept nogil:
    cdef double ratio, objective = weights[0] / units.program.weights[0]
    cdef double* unknowns = units.iterates.point.unknowns
    cdef double* shifts = units.iterates.shifts
    cdef double* lower = units.program.lower
    cdef double* upper = units.program.upper
    cdef int i, row
    for i in range(units.program.size):
        ratio, units.program.scale[i] = units.program.scale[i] / scale[i], scale[i]
        unknowns[i], lower[i], upper[i] = ratio * unknowns[i], ratio * lower[i], ratio * upper[i]
    for row in range(units.program.row_count):
        shifts[row] *= objective * units.program.weights[row] / weights[row]
        units.program.weights[row] = weights[row]
    units.program.apply_scales()
