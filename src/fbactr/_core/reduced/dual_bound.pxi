"""Bounds a convex follower's optimal value by weak duality, with the rules of the certificate's ``Tangent``.

The Lagrangian, with each kink replaced by its duals' minorant, lies below the objective at every feasible
point, and its tangent plane lies lower still. The bound is that plane's minimum within the variables' bounds.
"""

from libc.float cimport DBL_EPSILON
from libc.math cimport INFINITY, fabs, isfinite

from fbactr._core.base cimport axpy, clear, clip, norm_inf, uniform
from fbactr._core.follower cimport Reply
from fbactr._core.settings cimport CertificateSettings, DualitySettings
# Uses kinks: linearise_kinks; lower_level: LowerLevel, apply_factor, differentiate_along,
#   differentiate_iterate, evaluate_follower, factorise_iterate, measure_objective, objective_of,
#   seed_lagrangian, set_level, solve_kkt_system; newton: find_pair_steps, lagrangian_of, take_step; sweeps:
#   add_by_inputs, sweep_curvature, sweep_tangents

cdef double SIZE_SHARE = 1e-3  # of a row's variation, which far exceeds the certificate's size
cdef int PROBES = 2  # of the Hessian, for how far the variables' own rounding moves the gradient


cdef int refine_response(LowerLevel lower, double tolerance, Reply* reply, double* allowed) except -1 nogil:
    """Take Newton steps from a response until the bound meets its value within the ``allowed`` gap."""
    cdef const CertificateSettings* rules = &lower.settings.certificate
    cdef double gap, damping = lower.damping
    cdef bint is_feasible
    cdef int _
    measure_objective(lower)
    allowed[0] = tolerance * min(
        rules.term_gap * lower.magnitude, rules.max_gap * max(1, fabs(objective_of(lower)))
    )
    reply.bound, lower.damping = -INFINITY, 0
    for _ in range(lower.rules.refinements):
        differentiate_iterate(lower)
        if lower.control.halted() or not factorise_iterate(lower):
            break
        apply_factor(lower, lower.rhs, lower.step)
        solve_kkt_system(lower, lower.rhs, lower.step, lower.rules.smooth_accuracy)
        if lower.system.is_exact:
            refine_step(lower)
        find_pair_steps(lower)
        take_step(lower)
        reply.bound = max(reply.bound, lagrangian_bound(lower, &reply.value))
        is_feasible = lower.tape.root_count == 1 or is_well_within(lower, tolerance)
        gap = reply.value - reply.bound
        if gap <= allowed[0] / 2 and is_feasible:
            break
        if lower.longest > lower.rules.long_step and lower.level * lower.magnitude > allowed[0] / 10:
            set_level(lower, lower.rules.centring * lower.level)
        elif lower.longest > lower.rules.long_step and not is_feasible:
            lower.kept *= lower.rules.centring * lower.rules.centring
    set_level(lower, lower.level)
    reply.halted, lower.damping = lower.control.halted(), damping
    return 0


cdef void refine_step(LowerLevel lower) noexcept nogil:
    """One round of iterative refinement, since the bound needs the step's multipliers to full precision."""
    cdef int i, n = lower.size
    differentiate_along(lower, lower.step)
    for i in range(n):
        lower.residual[i] = lower.rhs[i] - lower.tape.seconds[i]
    for i in range(lower.equation_count):
        lower.residual[n + i] = lower.rhs[n + i] - lower.tape.tangents[lower.equations[i]]
    apply_factor(lower, lower.residual, lower.direction)
    axpy(n + lower.equation_count, 1, lower.direction, lower.step)


cdef bint is_well_within(LowerLevel lower, double tolerance) noexcept nogil:
    """Whether each constraint's violation is a small share of what the certificate allows for its size."""
    cdef double amount, size, extent = norm_inf(lower.size, lower.tape.values)
    cdef int i, node
    for i in range(lower.size):
        lower.tape.tangents[i] = extent
    sweep_tangents(lower.tape, True)
    for i in range(1, lower.tape.root_count):
        node = lower.tape.roots[i]
        amount = fabs(lower.tape.values[node]) if lower.equalities[i] else lower.tape.values[node]
        size = min(SIZE_SHARE * lower.tape.tangents[node], lower.settings.certificate.max_violation)
        if amount > tolerance * size / 2:
            return False
    return True


cdef double lagrangian_bound(LowerLevel lower, double* value) noexcept nogil:
    """The bound from the iterate, and the exact objective there."""
    cdef double weight, total, smoothing = lower.tape.smoothing
    cdef int i
    lower.tape.smoothing = 0
    evaluate_follower(lower)
    linearise_kinks(lower.tape, lower.shortfalls)
    seed_lagrangian(lower, lower.tape.adjoints, False)
    total, value[0] = lagrangian_of(lower), objective_of(lower)
    for i in range(lower.tape.kink_count):
        weight = lower.tape.adjoints[lower.tape.kinks[i].node]
        total -= weight * lower.shortfalls[i] if weight >= 0 else INFINITY
    total -= largest_decrease(lower)
    lower.tape.smoothing = smoothing
    evaluate_follower(lower)
    return total if isfinite(total) else -INFINITY


cdef double largest_decrease(LowerLevel lower) noexcept nogil:
    """How far the tangent plane falls in the box. A derivative lost in rounding counts up to a horizon."""
    cdef const DualitySettings* rules = &lower.settings.duality
    cdef double* sensitivities = lower.residual
    cdef double derivative, error, size, horizon, total = 0, least_cost = min(lower.magnitude / lower.size, 1)
    cdef int i, probe
    clear(lower.size, sensitivities)
    for probe in range(PROBES):
        for i in range(lower.size):
            lower.tape.tangents[i] = lower.tape.values[i] * (2 * uniform(0, probe, i) - 1)
        sweep_tangents(lower.tape, False)
        clear(lower.tape.size, lower.tape.seconds)
        sweep_curvature(lower.tape)
        for i in range(lower.size):
            sensitivities[i] += fabs(lower.tape.seconds[i]) if isfinite(lower.tape.seconds[i]) else 0
    seed_lagrangian(lower, lower.tape.seconds, True)
    for i in range(lower.size):
        derivative, error = lower.tape.adjoints[i], DBL_EPSILON * lower.tape.seconds[i]
        size, horizon = fabs(lower.tape.values[i]) + min(lower.upper[i] - lower.lower[i], 1), INFINITY
        if not isfinite(derivative + error):
            return INFINITY
        if fabs(derivative) + error <= rules.gradient_rounding * (
            lower.tape.seconds[i] + sensitivities[i] + least_cost / size
        ):
            horizon = rules.horizon * size
        total += max(
            fall_along(derivative + error, min(lower.tape.values[i] - lower.lower[i], horizon)),
            fall_along(error - derivative, min(lower.upper[i] - lower.tape.values[i], horizon)),
        )
    return total


cdef inline double fall_along(double derivative, double room) noexcept nogil:
    return derivative * room if derivative > 0 else 0


cdef void write_response(LowerLevel lower, double* inputs, double* gradient) noexcept nogil:
    """Write the variables and the constraints' multipliers, and add the gradient that the bounds balance."""
    cdef int i
    for i in range(lower.equation_count):
        inputs[lower.multipliers[i]] = lower.duals[i]
    for i in range(lower.row_pairs):
        inputs[lower.multipliers[lower.equation_count + i]] = lower.pairs[i].dual
    linearise_kinks(lower.tape, lower.shortfalls)
    seed_lagrangian(lower, lower.tape.adjoints, False)
    add_by_inputs(lower.tape, lower.tape.adjoints, 1, gradient)
    for i in range(lower.size):
        inputs[lower.tape.indices[i]] = clip(lower.tape.values[i], lower.lower[i], lower.upper[i])
        gradient[lower.tape.indices[i]] += lower.tape.adjoints[i]
