"""Weights that give each row of a program a gradient of about 1 in the scaled unknowns."""

from libc.math cimport exp, fabs, isfinite, log

from fbactr._core.matrix cimport Sparse
from fbactr._core.memory cimport Arena, clear
from fbactr._core.program cimport Frame, ScaledProgram, start_near
from fbactr._core.sampling cimport spread

cdef int SAMPLES = 4


cdef int calibrate(ScaledProgram scaled, const Frame* frame) except -1:
    """Adopt the frame, and weigh each row by the geometric mean of its gradient over a few points.

    This overwrites the variables and multipliers among the inputs.
    """
    cdef Sparse jacobian = scaled.program.tape.jacobian
    cdef Arena arena = Arena()
    cdef double* logarithms = arena.doubles(scaled.row_count)
    cdef int* counts = arena.ints(scaled.row_count)
    cdef int i, k, sample
    cdef double size
    jacobian.values = arena.doubles(jacobian.starts[jacobian.rows])
    adopt_frame(scaled, frame)
    for sample in range(SAMPLES):
        sample_slopes(scaled, frame, sample, &jacobian)
        if sample == 0:
            scale_lifted(scaled, &jacobian)
        for k in range(jacobian.starts[1]):
            i = jacobian.indices[k]
            size = fabs(jacobian.values[k]) * scaled.scale[i]
            scaled.objective_slopes[i] = max(scaled.objective_slopes[i], size)
        for i in range(scaled.row_count):
            size = steepness(&jacobian, i, scaled.scale)
            if 1e-150 < size < 1e150:
                logarithms[i] += log(size)
                counts[i] += 1
    for i in range(scaled.row_count):
        scaled.weights[i] = exp(-logarithms[i] / counts[i]) if counts[i] else 1
    weigh_pairs(scaled)
    return 0


cdef void adopt_frame(ScaledProgram scaled, const Frame* frame) noexcept:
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


cdef void weigh_pairs(ScaledProgram scaled) noexcept nogil:
    """Make each Fischer–Burmeister row that of its weighted a and b, and apply all the weights."""
    cdef int pair, row
    cdef double* pair_weights = scaled.inputs + scaled.program.smoothing_place + 1
    for pair in range(scaled.program.pair_count if scaled.program.smoothing_place >= 0 else 0):
        row = scaled.program.first_pair + 3 * pair
        scaled.weights[row] = 1
        pair_weights[2 * pair], pair_weights[2 * pair + 1] = scaled.weights[row + 1], scaled.weights[row + 2]
    scaled.apply_scales()


cdef int sample_slopes(ScaledProgram scaled, const Frame* frame, int index, Sparse* jacobian) except -1:
    """The unscaled Jacobian at a point near the centre."""
    cdef int i, k
    for i in range(frame.size):
        scaled.inputs[i] = start_near(frame, i, frame.centre[i], 1, spread(0, index, i))
    scaled.load()
    for i in range(scaled.program.place_count):
        scaled.unscaled[i] = scaled.inputs[scaled.program.places[i]]
    scaled.evaluator.complete(scaled.unscaled)
    scaled.evaluator.evaluate(scaled.unscaled, scaled.row_buffer)
    scaled.evaluator.differentiate(jacobian.values)
    for k in range(jacobian.starts[jacobian.rows]):  # a fixed unknown may sit at an infinite slope
        i = jacobian.indices[k]
        if scaled.lower[i] == scaled.upper[i] and fabs(jacobian.values[k]) > 1e6:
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
