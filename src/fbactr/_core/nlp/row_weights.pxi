"""Weights that give each row of a program a gradient of about 1 in the scaled unknowns."""

from libc.math cimport exp, fabs, isfinite, log

from fbactr._core.base cimport Arena, Sparse, clear, spread
from fbactr._core.settings cimport Settings

cdef double LEAST_SLOPE = 1e-150, LARGEST_SLOPE = 1e150  # a slope beyond these says nothing of a row's size


cdef int weigh_rows(ScaledProgram scaled, Frame frame, Settings settings) except -1:
    """Adopt the frame, and weigh each row by the geometric mean of its gradient over a few points.

    This overwrites the variables and multipliers among the inputs. The weights take effect with
    ``apply_scales``.
    """
    cdef Sparse jacobian = scaled.program.tape.jacobian
    cdef Arena arena = Arena()
    cdef double* logarithms = arena.doubles(scaled.row_count)
    cdef int* counts = arena.ints(scaled.row_count)
    cdef int i, k, sample
    cdef double size
    jacobian.values = arena.doubles(jacobian.starts[jacobian.rows])
    adopt_frame(scaled, frame)
    for sample in range(settings.scaling.samples):
        sample_slopes(scaled, frame, sample, settings.scaling.infinite_slope, &jacobian)
        if sample == 0:
            scale_lifted(scaled, &jacobian)
        for k in range(jacobian.starts[1]):
            i = jacobian.indices[k]
            size = fabs(jacobian.values[k]) * scaled.scale[i]
            scaled.objective_slopes[i] = max(scaled.objective_slopes[i], size)
        for i in range(scaled.row_count):
            size = steepness(&jacobian, i, scaled.scale)
            if LEAST_SLOPE < size < LARGEST_SLOPE:
                logarithms[i] += log(size)
                counts[i] += 1
    for i in range(scaled.row_count):
        scaled.weights[i] = exp(-logarithms[i] / counts[i]) if counts[i] else 1
    return 0


cdef void adopt_frame(ScaledProgram scaled, Frame frame) noexcept:
    cdef int i, k, place
    scaled.guarded_count = 0
    clear(scaled.size, scaled.objective_slopes)
    for i in range(scaled.program.place_count):
        place = scaled.program.places[i]
        scaled.centre[i], scaled.scale[i] = frame.centre[place], frame.scale[place]
        scaled.lower[i] = (frame.lower[place] - frame.centre[place]) / frame.scale[place]
        scaled.upper[i] = (frame.upper[place] - frame.centre[place]) / frame.scale[place]
        if frame.guarded[place] and (isfinite(frame.lower[place]) or isfinite(frame.upper[place])):
            k = scaled.guarded_count
            scaled.guarded[k], scaled.guarded_count = i, k + 1
            scaled.limits[2 * k], scaled.limits[2 * k + 1] = frame.lower[place], frame.upper[place]


cdef int sample_slopes(
    ScaledProgram scaled, Frame frame, int index, double infinite_slope, Sparse* jacobian
) except -1:
    """The unscaled Jacobian at a point near the centre."""
    cdef int i, k
    for i in range(frame.size):
        scaled.inputs[i] = frame.start_near(i, frame.centre[i], 1, spread(0, index, i))
    scaled.load()
    for i in range(scaled.program.place_count):
        scaled.unscaled[i] = scaled.inputs[scaled.program.places[i]]
    scaled.evaluator.complete(scaled.unscaled)
    scaled.evaluator.evaluate(scaled.unscaled, scaled.row_buffer)
    scaled.evaluator.differentiate(jacobian.values)
    for k in range(jacobian.starts[jacobian.rows]):  # a fixed unknown may sit at an infinite slope
        i = jacobian.indices[k]
        if scaled.lower[i] == scaled.upper[i] and fabs(jacobian.values[k]) > infinite_slope:
            jacobian.values[k] = 0
    return 0


cdef void scale_lifted(ScaledProgram scaled, const Sparse* jacobian) noexcept:
    """A lifted sum takes the scale of its largest term."""
    cdef int i
    cdef double size
    for i in range(scaled.program.place_count, scaled.size):
        scaled.scale[i] = 0
    for i in range(scaled.program.place_count, scaled.size):
        size = steepness(jacobian, scaled.row_count - scaled.size + i, scaled.scale)
        scaled.scale[i] = size if size > 0 and isfinite(size) else 1


cdef double steepness(const Sparse* jacobian, int row, const double* scale) noexcept:
    cdef double size = 0
    cdef int k
    for k in range(jacobian.starts[row], jacobian.starts[row + 1]):
        size = max(size, fabs(jacobian.values[k]) * scale[jacobian.indices[k]])
    return size
