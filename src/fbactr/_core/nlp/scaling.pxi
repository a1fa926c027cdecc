"""Static scaling of a program's variables and rows, and dynamic rescaling where that does not fit.

The static scaling comes from the model's terms, and from gradients sampled across its box. Under exp(x) on
[0, 100] that is off by twenty decades near x = 1, where any error would then pass for zero. A solve may
rescale at one point for a while, but leaves the program in its static scaling.
"""

cimport cython
from libc.math cimport INFINITY, exp, fabs, isfinite, log
from libc.stdlib cimport calloc, free
from libc.string cimport memcpy

from fbactr._core.base cimport (
    Arena, Sparse, as_ints, clear, copy, fill, ints_of, kronecker_point, norm_inf, point_near, size_of,
    uniform,
)
from fbactr._core.graph cimport Op
from fbactr._core.settings cimport RescalingSettings, Settings
from fbactr._core.tape cimport Instruction
# Uses iterate: Iterate, Iterates; program: ScaledNlp

cdef double MIN_DERIVATIVE = 1e-150, MAX_DERIVATIVE = 1e150  # beyond these, it says nothing of a row's size


@cython.final
cdef class StaticScaling:
    """A centre, a scale and bounds for each input that is a variable or a multiplier.

    A solver's unknown is (input − centre) / scale. The arrays given are by variable.
    """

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

    cdef double start_near(self, int index, double origin, double distance, double fraction) noexcept nogil:
        """The point at ``fraction`` of the part of the box within ``distance`` scales of ``origin``."""
        cdef double radius = distance * self.scale[index]
        return point_near(origin, radius, self.box_lower[index], self.box_upper[index], fraction)


cdef int scale_rows(ScaledNlp scaled, StaticScaling scaling, Settings settings) except -1 nogil:
    """Apply the static scaling, and divide each row by its gradient's geometric mean over a few points.

    This overwrites the variables and multipliers among the inputs.
    """
    cdef size_t entries = scaled.program.tape.jacobian.starts[scaled.program.tape.jacobian.rows]
    cdef size_t count = 2 * <size_t> scaled.row_count + <size_t> settings.scaling.samples * scaled.size
    cdef double* work = <double*> calloc(count + entries + 1, sizeof(double))
    if work == NULL:
        raise MemoryError("could not allocate the samples that weigh the rows")
    try:
        return weigh_rows(scaled, scaling, settings, work)
    finally:
        free(work)


cdef int weigh_rows(ScaledNlp scaled, StaticScaling scaling, Settings settings, double* work) except -1 nogil:
    cdef Sparse jacobian = scaled.program.tape.jacobian
    cdef double* logarithms = work
    cdef double* counts = logarithms + scaled.row_count
    cdef double* gradients = counts + scaled.row_count
    cdef int i, k, sample
    cdef double size
    jacobian.values = gradients + <size_t> settings.scaling.samples * scaled.size
    apply_static_scaling(scaled, scaling)
    for sample in range(settings.scaling.samples):
        sample_jacobian(scaled, scaling, sample, settings.scaling.infinite_derivative, &jacobian)
        if sample == 0:
            scale_lifted(scaled, &jacobian)
        for k in range(jacobian.starts[1]):
            i = jacobian.indices[k]
            gradients[<size_t> i * settings.scaling.samples + sample] = jacobian.values[k] * scaled.scale[i]
        for i in range(scaled.row_count):
            size = row_norm(&jacobian, i, scaled.scale)
            if MIN_DERIVATIVE < size < MAX_DERIVATIVE:
                logarithms[i] += log(size)
                counts[i] += 1
    for i in range(scaled.row_count):
        scaled.weights[i] = exp(-logarithms[i] / counts[i]) if counts[i] else 1
    summarise_gradients(scaled, gradients, settings.scaling.samples)
    return 0


cdef void summarise_gradients(ScaledNlp scaled, const double* gradients, int samples) noexcept nogil:
    """Find the size and the spread of the objective's derivatives, given so many samples of each in turn."""
    cdef double low, high, logarithms = 0
    cdef int i, k, count = 0
    for i in range(scaled.size):
        low, high = INFINITY, -INFINITY
        for k in range(samples):
            low, high = min(low, gradients[k]), max(high, gradients[k])
        scaled.typical_gradient[i], scaled.gradient_spread[i] = max(0, high, -low), max(0, high - low)
        if MIN_DERIVATIVE < scaled.typical_gradient[i] < MAX_DERIVATIVE:
            logarithms, count = logarithms + log(scaled.typical_gradient[i]), count + 1
        gradients += samples
    scaled.usual_gradient = min(exp(logarithms / max(count, 1)), 1)


cdef void apply_static_scaling(ScaledNlp scaled, StaticScaling scaling) noexcept nogil:
    cdef int i, k, index
    scaled.guarded_count = 0
    for i in range(scaled.program.indexed_count):
        index = scaled.program.indices[i]
        scaled.centre[i], scaled.scale[i] = scaling.centre[index], scaling.scale[index]
        scaled.lower[i] = (scaling.lower[index] - scaling.centre[index]) / scaling.scale[index]
        scaled.upper[i] = (scaling.upper[index] - scaling.centre[index]) / scaling.scale[index]
        if scaling.guarded[index] and (isfinite(scaling.lower[index]) or isfinite(scaling.upper[index])):
            k = scaled.guarded_count
            scaled.guarded[k], scaled.guarded_count = i, k + 1
            scaled.limits[2 * k], scaled.limits[2 * k + 1] = scaling.lower[index], scaling.upper[index]


cdef int sample_jacobian(
    ScaledNlp scaled, StaticScaling scaling, int sample, double infinite_derivative, Sparse* jacobian
) except -1 nogil:
    """The unscaled Jacobian at a point near the centre."""
    cdef const Instruction* code = scaled.program.tape.instructions.code
    cdef int i, k
    # Only the inputs that it reads, since a follower reads few.
    for k in range(scaled.program.tape.instructions.first_varying):
        if k < scaled.program.indexed_count:
            i = scaled.program.indices[k]
        elif k >= scaled.program.tape.instructions.variable_count and code[k].op == Op.INPUT:
            i = <int> code[k].number
        else:
            continue
        if i < scaling.size:
            scaled.inputs[i] = scaling.start_near(i, scaling.centre[i], 1, kronecker_point(0, sample, i))
    scaled.load()
    for i in range(scaled.program.indexed_count):
        scaled.unscaled[i] = scaled.inputs[scaled.program.indices[i]]
    scaled.evaluator.complete(scaled.unscaled)
    scaled.evaluator.evaluate(scaled.unscaled, scaled.row_buffer)
    scaled.evaluator.differentiate(jacobian.values)
    for k in range(jacobian.starts[jacobian.rows]):  # a fixed unknown may have an infinite derivative
        i = jacobian.indices[k]
        if scaled.lower[i] == scaled.upper[i] and fabs(jacobian.values[k]) > infinite_derivative:
            jacobian.values[k] = 0
    return 0


cdef void scale_lifted(ScaledNlp scaled, const Sparse* jacobian) noexcept nogil:
    """Give each lifted sum the scale of its largest term."""
    cdef int i
    cdef double size
    for i in range(scaled.program.indexed_count, scaled.size):
        scaled.scale[i] = 0
    for i in range(scaled.program.indexed_count, scaled.size):
        size = row_norm(jacobian, scaled.row_count - scaled.size + i, scaled.scale)
        scaled.scale[i] = size if size > 0 and isfinite(size) else 1


cdef double row_norm(const Sparse* jacobian, int row, const double* scale) noexcept nogil:
    cdef double size = 0
    cdef int k
    for k in range(jacobian.starts[row], jacobian.starts[row + 1]):
        size = max(size, fabs(jacobian.values[k]) * scale[jacobian.indices[k]])
    return size


@cython.final
cdef class DynamicRescaling:
    """Scales and weights fitted at one point. Changing them converts the current point and the shifts."""

    def __init__(self, Iterates iterates, Settings settings):
        cdef Arena arena = Arena()
        cdef int size = iterates.size, rows = iterates.program.row_count
        self.arena, self.iterates, self.program = arena, iterates, iterates.program
        self.rules = &settings.rescaling
        self.static_scale, self.static_weights = arena.doubles(size), arena.doubles(rows)
        self.static_lower, self.static_upper = arena.doubles(size), arena.doubles(size)
        self.scale, self.weights = arena.doubles(size), arena.doubles(rows)

    cdef bint may_mismatch(self, double threshold) noexcept nogil:
        """Whether ``propose`` may return at least ``threshold``, by a bound that needs no evaluation."""
        cdef const double* static_weights = self.static_weights if self.active else self.program.weights
        cdef double bound = 1
        cdef int row
        for row in range(self.program.row_count):
            if self.active or self.program.program.tape.nonlinear[row]:
                bound = max(bound, max(1, static_weights[row]) / self.program.weights[row])
        return bound >= threshold

    cdef bint may_mismatch_by_jacobian(self, double threshold, bint for_barrier) noexcept nogil:
        """The same by a closer bound, from the current point's Jacobian, which must be up to date."""
        if not self.may_mismatch(threshold):
            return False
        fit_scales(self, for_barrier)
        clear(self.program.row_count, self.weights)
        raise_row_norms(self, &self.iterates.point.equations.matrix)
        return fit_weights(self) >= threshold

    cdef int has_mismatch(self, double threshold, double distance, bint for_barrier) except -1 nogil:
        """Whether ``propose`` returns at least ``threshold``."""
        return self.may_mismatch(threshold) and self.propose(distance, for_barrier) >= threshold

    cdef double propose(self, double distance, bint for_barrier) except -1 nogil:
        """Fit a scaling within ``distance`` of the point. Return the most that a weight would rise."""
        fit_scales(self, for_barrier)
        clear(self.program.row_count, self.weights)
        raise_row_norms(self, jacobian_at(self, 0))
        raise_row_norms(self, jacobian_at(self, distance))
        return fit_weights(self)

    cdef void propose_objective(self, double weight) noexcept nogil:
        """Propose the present scaling, with this weight for the objective."""
        save_static_scaling(self)
        copy(self.program.size, self.program.scale, self.scale)
        copy(self.program.row_count, self.program.weights, self.weights)
        self.weights[0] = weight

    cdef void apply(self) noexcept nogil:
        convert(self, self.scale, self.weights)
        self.active = True

    cdef void undo(self) noexcept nogil:
        """Restore the static scaling to the last bit, so that no solve depends on those before it."""
        if self.active:
            convert(self, self.static_scale, self.static_weights)
            copy(self.program.size, self.static_lower, self.program.lower)
            copy(self.program.size, self.static_upper, self.program.upper)
            self.active = False


cdef void save_static_scaling(DynamicRescaling rescaling) noexcept nogil:
    if not rescaling.active:
        copy(rescaling.program.size, rescaling.program.scale, rescaling.static_scale)
        copy(rescaling.program.size, rescaling.program.lower, rescaling.static_lower)
        copy(rescaling.program.size, rescaling.program.upper, rescaling.static_upper)
        copy(rescaling.program.row_count, rescaling.program.weights, rescaling.static_weights)


cdef void fit_scales(DynamicRescaling rescaling, bint for_barrier) noexcept nogil:
    """Propose scales not far below each unknown's distance from the centre, nor above both its value and 1.

    Scales of states under a difference operator come out too small. A barrier method suffers much more from
    that than from the opposite, so ``for_barrier`` raises them towards the largest.
    """
    save_static_scaling(rescaling)
    cdef const RescalingSettings* rules = rescaling.rules
    cdef double largest_scale = norm_inf(rescaling.program.size, rescaling.static_scale)
    cdef double floor = for_barrier * rules.barrier_floor * min(1, largest_scale), scale, offset, width
    cdef int i
    for i in range(rescaling.program.size):
        scale = rescaling.static_scale[i]
        offset = rescaling.program.scale[i] * rescaling.iterates.point.unknowns[i]
        width = scale * (rescaling.static_upper[i] - rescaling.static_lower[i])
        scale = min(scale, rules.max_scale * max(1, fabs(rescaling.program.centre[i] + offset)))
        scale = max(scale, min(floor, width, rules.max_barrier_growth * scale))
        rescaling.scale[i] = max(scale, rules.distance_share * fabs(offset)) if isfinite(offset) else scale


cdef const Sparse* jacobian_at(DynamicRescaling rescaling, double distance) except NULL nogil:
    """The Jacobian at a point that many proposed scales off. It overwrites the trial point."""
    cdef Iterate* probe = rescaling.iterates.trial
    cdef const double* current = rescaling.program.scale
    cdef double move
    cdef int i
    for i in range(rescaling.program.size):
        move = distance * (1 + uniform(0, 0, i)) / 2 * rescaling.scale[i] / current[i]
        probe.unknowns[i] = rescaling.iterates.point.unknowns[i]
        probe.unknowns[i] += move if probe.unknowns[i] + move < rescaling.program.upper[i] else -move
    rescaling.program.keep_in_bounds(probe.unknowns, 0)
    rescaling.program.complete(probe.unknowns)
    rescaling.program.evaluate(probe.unknowns, probe.rows)
    rescaling.program.differentiate(probe.equations.matrix.values)
    return &probe.equations.matrix


cdef void raise_row_norms(DynamicRescaling rescaling, const Sparse* jacobian) noexcept nogil:
    """Raise each row's norm, which ``weights`` holds, to its largest derivative in the proposed scales."""
    cdef const double* current = rescaling.program.scale
    cdef double* norms = rescaling.weights
    cdef double size
    cdef int i, k, row
    for row in range(rescaling.program.row_count):
        for k in range(jacobian.starts[row], jacobian.starts[row + 1]):
            i = jacobian.indices[k]
            size = fabs(jacobian.values[k]) / rescaling.program.weights[row] * rescaling.scale[i] / current[i]
            if size < MAX_DERIVATIVE:
                norms[row] = max(norms[row], size)


cdef double fit_weights(DynamicRescaling rescaling) noexcept nogil:
    """Turn the rows' norms into weights, and return the most that one would rise.

    No row is taken for smaller than both its static size and 1, since it may just be flat here.
    """
    cdef const double* current = rescaling.program.weights
    cdef double* weights = rescaling.weights
    cdef double mismatch = 1
    cdef int row
    for row in range(rescaling.program.row_count):
        weights[row] = 1 / max(weights[row], min(1, 1 / rescaling.static_weights[row]))
        if row == 0 and rescaling.program.deflated:
            weights[0] = current[0]
        if rescaling.active or rescaling.program.program.tape.nonlinear[row]:
            mismatch = max(mismatch, weights[row] / current[row])
    return mismatch


cdef void convert(DynamicRescaling rescaling, const double* scale, const double* weights) noexcept nogil:
    cdef double ratio, objective = weights[0] / rescaling.program.weights[0]
    cdef double* unknowns = rescaling.iterates.point.unknowns
    cdef double* shifts = rescaling.iterates.shifts
    cdef double* lower = rescaling.program.lower
    cdef double* upper = rescaling.program.upper
    cdef int i, row
    for i in range(rescaling.program.size):
        ratio, rescaling.program.scale[i] = rescaling.program.scale[i] / scale[i], scale[i]
        unknowns[i], lower[i], upper[i] = ratio * unknowns[i], ratio * lower[i], ratio * upper[i]
    for row in range(rescaling.program.row_count):
        shifts[row] *= objective * rescaling.program.weights[row] / weights[row]
        rescaling.program.weights[row] = weights[row]
