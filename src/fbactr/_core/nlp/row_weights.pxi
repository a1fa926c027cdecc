"""Weights that give each row of a program a gradient of about 1 in the scaled unknowns."""

from libc.math cimport exp, fabs, isfinite, log

from fbactr._core.base cimport Arena, Sparse, clear, kronecker_point
from fbactr._core.settings cimport Settings

cdef double LEAST_SLOPE = 1e-150, LARGEST_SLOPE = 1e150  # a slope beyond these says nothing of a row's size


cdef int scale_rows(ScaledNlp scaled, StaticScaling scaling, Settings settings) except -1:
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
    adopt_frame(scaled, scaling)
    for sample in range(settings.scaling.samples):
        sample_slopes(scaled, scaling, sample, settings.scaling.infinite_slope, &jacobian)
        if sample == 0:
            scale_lifted(scaled, &jacobian)
        for k in range(jacobian.starts[1]):
            i = jacobian.indices[k]
            size = fabs(jacobian.values[k]) * scaled.scale[i]
            scaled.typical_gradient[i] = max(scaled.typical_gradient[i], size)
        for i in range(scaled.row_count):
            size = steepness(&jacobian, i, scaled.scale)
            if LEAST_SLOPE < size < LARGEST_SLOPE:
                logarithms[i] += log(size)
                counts[i] += 1
    for i in range(scaled.row_count):
        scaled.weights[i] = exp(-logarithms[i] / counts[i]) if counts[i] else 1
    return 0


cdef void adopt_frame(ScaledNlp scaled, StaticScaling scaling) noexcept:
    cdef int i, k, place
    scaled.guarded_count = 0
    clear(scaled.size, scaled.typical_gradient)
    for i in range(scaled.program.indexed_count):
        place = scaled.program.indices[i]
        scaled.centre[i], scaled.scale[i] = scaling.centre[place], scaling.scale[place]
        scaled.lower[i] = (scaling.lower[place] - scaling.centre[place]) / scaling.scale[place]
        scaled.upper[i] = (scaling.upper[place] - scaling.centre[place]) / scaling.scale[place]
        if scaling.guarded[place] and (isfinite(scaling.lower[place]) or isfinite(scaling.upper[place])):
            k = scaled.guarded_count
            scaled.guarded[k], scaled.guarded_count = i, k + 1
            scaled.limits[2 * k], scaled.limits[2 * k + 1] = scaling.lower[place], scaling.upper[place]


cdef int sample_slopes(
    ScaledNlp scaled, StaticScaling scaling, int index, double infinite_slope, Sparse* jacobian
) except -1:
    """The unscaled Jacobian at a point near the centre."""
    cdef int i, k
    for i in range(scaling.size):
        scaled.inputs[i] = scaling.start_near(i, scaling.centre[i], 1, kronecker_point(0, index, i))
    scaled.load()
    for i in range(scaled.program.indexed_count):
        scaled.unscaled[i] = scaled.inputs[scaled.program.indices[i]]
    scaled.evaluator.complete(scaled.unscaled)
    scaled.evaluator.evaluate(scaled.unscaled, scaled.row_buffer)
    scaled.evaluator.differentiate(jacobian.values)
    for k in range(jacobian.starts[jacobian.rows]):  # a fixed unknown may sit at an infinite slope
        i = jacobian.indices[k]
        if scaled.lower[i] == scaled.upper[i] and fabs(jacobian.values[k]) > infinite_slope:
            jacobian.values[k] = 0
    return 0


cdef void scale_lifted(ScaledNlp scaled, const Sparse* jacobian) noexcept:
    """A lifted sum takes the scale of its largest term."""
    cdef int i
    cdef double size
    for i in range(scaled.program.indexed_count, scaled.size):
        scaled.scale[i] = 0
    for i in range(scaled.program.indexed_count, scaled.size):
        size = steepness(jacobian, scaled.row_count - scaled.size + i, scaled.scale)
        scaled.scale[i] = size if size > 0 and isfinite(size) else 1


cdef double steepness(const Sparse* jacobian, int row, const double* scale) noexcept:
    cdef double size = 0
    cdef int k
    for k in range(jacobian.starts[row], jacobian.starts[row + 1]):
        size = max(size, fabs(jacobian.values[k]) * scale[jacobian.indices[k]])
    return size
