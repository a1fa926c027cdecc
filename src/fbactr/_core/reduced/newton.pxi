"""Finds a follower's smoothed best response, by a primal-dual interior-point method with a line search.

From an earlier response, the first step uses the old factor, which makes it the sensitivity predictor. If it
is blocked, the iterate moves away from the boundary first. Steps get Gondzio's (1996) centrality correctors.
"""

from libc.math cimport INFINITY, fabs, isfinite, isnan, log1p, pow, sqrt

from fbactr._core.base cimport axpy, clear, clip, copy, dot, point_near, uniform
from fbactr._core.settings cimport ResponseSettings
# Uses kinks: step_duals; lower_level: LowerLevel, Pair, apply_factor, differentiate_iterate,
#   evaluate_follower, factorise_iterate, form_rhs, is_smoothed, measure_objective, objective_of,
#   pair_residual, set_level, solve_kkt_system, value_of_pair; sweeps: load_inputs, sweep_tangents; tape:
#   CURVED

cdef int RESCALINGS = 3
cdef double SAME_SCALE = 4  # the ratio within which a magnitude is kept
cdef int START_TRIALS = 20  # ever nearer to zero and the bounds, while a function is undefined


cdef int respond(LowerLevel lower, const double* inputs, double level, bint rescales) except -1 nogil:
    """Move to the response at this level to the others' inputs. False if that fails, or on a halt.

    The level keeps its meaning unless it ``rescales``. It leaves the tape differentiated, and in ``step`` the
    Newton step that is still to go.
    """
    load_inputs(lower.tape, inputs)
    lower.is_fresh, lower.is_stale = False, True
    if lower.is_warm:
        evaluate_follower(lower)
        if is_defined(lower) and follow_path(lower, level) and (not rescales or rescale_path(lower, level)):
            return True
    if lower.control.halted():
        return False
    lower.is_warm = False
    if not start_cold(lower, inputs):
        return False
    cdef bint succeeded = follow_path(lower, level)
    lower.is_warm = succeeded or lower.control.halted()
    return succeeded and rescale_path(lower, level)


cdef int rescale_path(LowerLevel lower, double level) except -1 nogil:
    """Measure the objective at a response, and respond again for as long as its magnitude was far off."""
    cdef double magnitude, weight, ratio
    cdef int _
    for _ in range(RESCALINGS):
        magnitude, weight = lower.magnitude, lower.kink_weight
        measure_objective(lower)
        ratio = lower.magnitude / magnitude
        if is_near_one(ratio) and (weight == lower.kink_weight or is_near_one(weight / lower.kink_weight)):
            lower.magnitude, lower.kink_weight = magnitude, weight
            differentiate_iterate(lower)
            return True
        set_level(lower, min(lower.level / min(ratio, 1), 1))
        if not follow_path(lower, level):
            return False
    return True


cdef inline bint is_near_one(double ratio) noexcept nogil:
    return 1 / SAME_SCALE < ratio < SAME_SCALE


cdef bint is_defined(LowerLevel lower) noexcept nogil:
    cdef int i
    for i in range(lower.tape.root_count):
        if not isfinite(lower.tape.values[lower.tape.roots[i]]):
            return False
    return True


cdef bint start_cold(LowerLevel lower, const double* inputs) noexcept nogil:
    """Start inside the bounds, from the values in the inputs where they are not NaN."""
    cdef double low, high, margin, given, share
    cdef int i, trial
    lower.tape.smoothing, lower.has_factor = 0, False
    clear(lower.tape.dual_count, lower.tape.duals)
    clear(lower.equation_count, lower.duals)
    for trial in range(START_TRIALS):
        for i in range(lower.size):
            low, high, given = lower.lower[i], lower.upper[i], inputs[lower.tape.indices[i]]
            margin = min((high - low) / 2, pow(0.1, trial // 2))
            if trial % 2:
                share = 0.01 + 0.98 * uniform(0, trial, i)
                lower.tape.values[i] = point_near(0, 2 * margin, low, high, share)
            else:
                lower.tape.values[i] = clip(0 if isnan(given) else given, low + margin, high - margin)
        evaluate_follower(lower)
        if is_defined(lower):
            break
    else:
        return False
    begin_path(lower, 1)
    return True


cdef void begin_path(LowerLevel lower, double least_slack) noexcept nogil:
    """Centre the pairs at the first level."""
    cdef double largest = 1
    cdef Pair* pair
    cdef int i
    for i in range(lower.row_pairs):
        pair = &lower.pairs[i]
        pair.dual, pair.room = 0, fabs(value_of_pair(lower, pair)) or least_slack
    measure_objective(lower)
    set_level(lower, 1 if is_smoothed(lower) else 0)
    for i in range(lower.pair_count):
        pair = &lower.pairs[i]
        pair.slack = -value_of_pair(lower, pair)
        if i < lower.row_pairs:
            pair.slack = max(fabs(pair.slack), least_slack)
            pair.first_residual = value_of_pair(lower, pair) + pair.slack
        pair.dual, largest = lower.mu / pair.slack, max(largest, pair.slack)
        pair.first_slack, pair.first_dual = pair.slack, pair.dual
    copy(lower.size, lower.tape.values, lower.first_point)
    for i in range(lower.equation_count):
        lower.first_residuals[i] = lower.tape.values[lower.equations[i]] if lower.pair_count else 0
    lower.damping, lower.is_fresh = lower.rules.damping / largest, False


cdef int follow_path(LowerLevel lower, double target) except -1 nogil:
    """Take Newton steps while the level falls to its target, until the decrement is small there."""
    cdef double level, length = 1, attained = lower.level
    cdef bint is_predictor, is_blocked
    cdef int iteration
    target = target if is_smoothed(lower) else 0
    for iteration in range(lower.rules.iterations):
        if lower.control.halted():
            return False
        level = max(target, lower.rules.centring * attained)
        if iteration and not lower.is_warm and (level != lower.level or length < 1):
            measure_objective(lower)
            set_level(lower, level)
        elif level != lower.level:
            set_level(lower, level)
        differentiate_iterate(lower)
        is_predictor = iteration == 0 and lower.has_factor and is_smoothed(lower) and lower.system.is_exact
        if lower.has_factor and (is_predictor or not is_smoothed(lower) or (length == 1 and level == target)):
            apply_factor(lower, lower.rhs, lower.step)
            if iteration and length == 1 and is_near_factor(lower):
                if is_centred(lower, target, lower.understatement):
                    return True
        if not is_predictor:
            if not newton_step(lower):
                return False
            if is_centred(lower, target, 1):
                return True
        find_pair_steps(lower)
        length, is_blocked = 0, min(lower.longest, lower.longest_dual) < lower.rules.short_step
        if is_predictor and is_blocked:
            attained = max(attained, move_towards_start(lower))
        elif iteration or lower.is_warm or lower.longest >= lower.rules.short_step or not widen_slacks(lower):
            correct_centrality(lower)
            length = take_step(lower)
            if length == 0 and not is_predictor:
                return False
            attained = (1 - length) * attained + length * level
    return False


cdef inline bint is_near_factor(LowerLevel lower) noexcept nogil:
    """Whether the factor can judge the iterate. Its equations must be those of these inputs."""
    return lower.system.is_exact and not (lower.equation_count and lower.is_stale)


cdef inline bint is_centred(LowerLevel lower, double target, double margin) noexcept nogil:
    cdef double share = lower.rules.centrality * target if target else lower.rules.smooth_accuracy
    if not target:  # then no level depends on the magnitude, which may have fallen
        share *= min(fabs(objective_of(lower)) / lower.magnitude, 1)
    share = max(share, lower.rules.merit_rounding)
    return lower.level == target and margin * newton_decrement(lower) <= share * lower.magnitude


cdef int newton_step(LowerLevel lower) except -1 nogil:
    """Solve for the ``step``. A smooth follower without constraints has the old factor's solution in it."""
    if not lower.has_factor or is_smoothed(lower) or (lower.equation_count and not lower.is_fresh):
        if not factorise_iterate(lower):
            return False
        apply_factor(lower, lower.rhs, lower.step)
    return solve_kkt_system(lower, lower.rhs, lower.step, lower.rules.step_accuracy)


cdef double newton_decrement(LowerLevel lower) noexcept nogil:
    """The square of the step's length in the Hessian's norm, and what the pairs' infeasibility is worth."""
    cdef int i, n = lower.size
    cdef double total = dot(lower.equation_count, lower.rhs + n, lower.step + n)
    total = fabs(dot(n, lower.rhs, lower.step) - total)
    for i in range(lower.row_pairs):
        total += lower.pairs[i].dual * fabs(pair_residual(lower, &lower.pairs[i]))
    return total if isfinite(total) else INFINITY


cdef void find_pair_steps(LowerLevel lower) noexcept nogil:
    """Sweep the step's tangents, and find the pairs' steps and how far those can go."""
    cdef double primal = 1, dual = 1, fraction = lower.rules.boundary_fraction
    cdef Pair* pair
    cdef int i
    copy(lower.size, lower.step, lower.tape.tangents)
    if lower.row_pairs:
        sweep_tangents(lower.tape, False)
        lower.work += lower.tape.sweep_work
    for i in range(lower.pair_count):
        pair = &lower.pairs[i]
        pair.slack_step = -pair_residual(lower, pair) - pair.sign * lower.tape.tangents[pair.node]
        pair.dual_step = (pair.target - pair.dual * pair.slack_step) / pair.slack - pair.dual
        if primal * pair.slack_step < -fraction * pair.slack:
            primal = -fraction * pair.slack / pair.slack_step
        if dual * pair.dual_step < -fraction * pair.dual:
            dual = -fraction * pair.dual / pair.dual_step
    lower.longest, lower.longest_dual = primal, dual


cdef void correct_centrality(LowerLevel lower) noexcept nogil:
    """Move the targets of the pairs that a longer step would take off the central path, while that helps."""
    cdef const ResponseSettings* rules = lower.rules
    cdef double low = lower.mu / rules.neighbourhood, high = lower.mu * rules.neighbourhood
    cdef double affordable = lower.system.factor_work / lower.system.solve_work / 2
    cdef double primal, dual, product, before
    cdef Pair* pair
    cdef int i, _
    for _ in range(<int> min(rules.correctors, affordable) if lower.system.is_exact else 0):
        if min(lower.longest, lower.longest_dual) > rules.long_step:
            return
        before = lower.longest + lower.longest_dual
        primal = min(rules.stretch * lower.longest + rules.reach, 1)
        dual = min(rules.stretch * lower.longest_dual + rules.reach, 1)
        for i in range(lower.pair_count):
            pair = &lower.pairs[i]
            product = (pair.slack + primal * pair.slack_step) * (pair.dual + dual * pair.dual_step)
            pair.last_target = pair.target
            pair.target += max(clip(product, low, high) - product, -high)
        copy(lower.size + lower.equation_count, lower.step, lower.saved)
        form_rhs(lower)
        apply_factor(lower, lower.rhs, lower.step)
        find_pair_steps(lower)
        if not lower.longest + lower.longest_dual > 1.01 * before:
            for i in range(lower.pair_count):
                lower.pairs[i].target = lower.pairs[i].last_target
            copy(lower.size + lower.equation_count, lower.saved, lower.step)
            form_rhs(lower)
            find_pair_steps(lower)
            return


cdef double move_towards_start(LowerLevel lower) noexcept nogil:
    """Mix the iterate with the cold start (Skajaa, Andersen and Ye, 2013), and return the level that gives.

    The cold start's share is that which would make room for the blocked step, in the root mean square.
    """
    cdef double share = 0, gap = 0, primal, dual
    cdef Pair* pair
    cdef int i
    for i in range(lower.pair_count):
        pair = &lower.pairs[i]
        primal = max(-pair.slack_step - pair.slack, 0) / pair.first_slack
        dual = max(-pair.dual_step - pair.dual, 0) / pair.first_dual
        share += (primal * primal + dual * dual) / lower.pair_count
    share = min(sqrt(share), lower.rules.max_share)
    for i in range(lower.size):
        lower.tape.values[i] = (1 - share) * lower.tape.values[i] + share * lower.first_point[i]
    for i in range(lower.pair_count):
        pair = &lower.pairs[i]
        pair.slack += share * (pair.first_slack - pair.slack)
        pair.dual += share * (pair.first_dual - pair.dual)
        gap += pair.slack * pair.dual
    evaluate_follower(lower)
    return gap / lower.magnitude


cdef bint widen_slacks(LowerLevel lower) noexcept nogil:
    """Give a cold start's slacks the size of its first step (Mehrotra, 1992). False if undefined there."""
    cdef double slack, spread = 0, smoothing = lower.tape.smoothing
    cdef Pair* pair
    cdef int i
    for i in range(lower.pair_count):
        spread += lower.pairs[i].slack_step * lower.pairs[i].slack_step / lower.pair_count
    spread = sqrt(spread)
    copy(lower.size, lower.tape.values, lower.saved)
    for i in range(lower.row_pairs, lower.pair_count):
        pair = &lower.pairs[i]
        slack = min(spread, (lower.upper[pair.node] - lower.lower[pair.node]) / 2)
        if pair.slack < slack:
            lower.tape.values[pair.node] = pair.limit - pair.sign * slack
    lower.tape.smoothing = 0
    evaluate_follower(lower)
    if not is_defined(lower):
        lower.tape.smoothing = smoothing
        copy(lower.size, lower.saved, lower.tape.values)
        evaluate_follower(lower)
        return False
    begin_path(lower, max(spread, 1))
    return True


cdef double take_step(LowerLevel lower) noexcept nogil:
    """Move by backtracking, and return the length, or 0 on failure.

    The test is Armijo's: what the barrier problem's Lagrangian rises above its tangent must be less than the
    decrease that the step predicts.
    """
    cdef double length = lower.longest, decrease = (1 - lower.rules.armijo) * newton_decrement(lower), excess
    cdef double start = lagrangian_of(lower), slope = dot(lower.size, lower.tape.adjoints, lower.step)
    cdef double rounding = lower.rules.merit_rounding * (lower.magnitude + fabs(start))
    cdef int i, _
    if lower.tape.kink_count and not lower.row_pairs:
        sweep_tangents(lower.tape, False)
        lower.work += lower.tape.sweep_work
    step_duals(lower.tape)
    for i in range(lower.row_pairs):
        lower.pairs[i].value = value_of_pair(lower, &lower.pairs[i])
    copy(lower.size, lower.tape.values, lower.saved)
    lower.is_fresh, lower.iterations = lower.is_fresh and lower.has_fixed_matrix, lower.iterations + 1
    for _ in range(lower.rules.halvings):
        for i in range(lower.size):
            lower.tape.values[i] = lower.saved[i] + length * lower.step[i]
        evaluate_follower(lower)
        excess = lagrangian_of(lower) - start - length * slope + pairs_excess(lower, length)
        if -INFINITY < excess <= length * decrease + rounding:
            move_pairs(lower, length)
            return length
        length /= 2
    copy(lower.size, lower.saved, lower.tape.values)
    evaluate_follower(lower)
    return 0


cdef inline double linearisation_error(LowerLevel lower, const Pair* pair, double length) noexcept nogil:
    """How far a constraint has risen above its tangent."""
    if lower.tape.degrees[pair.node] != CURVED:
        return 0
    return value_of_pair(lower, pair) - pair.value - length * lower.tape.tangents[pair.node]


cdef double pairs_excess(LowerLevel lower, double length) noexcept nogil:
    """The barrier's rise above its tangent where slacks grow, and the constraints' by their new duals."""
    cdef double growth, total = 0
    cdef const Pair* pair
    cdef int i
    for i in range(lower.pair_count):
        pair = &lower.pairs[i]
        growth = length * pair.slack_step / pair.slack
        if growth > 1:
            total += lower.mu * (growth - log1p(growth))
        if i < lower.row_pairs and pair.dual_step > 0:
            total += pair.dual_step * linearisation_error(lower, pair, length)
    return total


cdef void move_pairs(LowerLevel lower, double length) noexcept nogil:
    """Step the pairs. A curved row's slack takes up its rise, or else stays as large as its violation."""
    cdef double dual_length = lower.longest_dual * length / lower.longest
    cdef Pair* pair
    cdef int i
    axpy(lower.equation_count, 1, lower.step + lower.size, lower.duals)
    for i in range(lower.pair_count):
        pair = &lower.pairs[i]
        pair.slack += length * pair.slack_step
        pair.dual += dual_length * pair.dual_step
        if i < lower.row_pairs and lower.tape.degrees[pair.node] == CURVED:
            pair.slack = max(pair.slack - linearisation_error(lower, pair, length), pair.slack / 2)
            pair.slack = max(pair.slack, value_of_pair(lower, pair) - lower.kept * pair.first_residual)


cdef double lagrangian_of(LowerLevel lower) noexcept nogil:
    """The value that ``seed_lagrangian`` differentiates."""
    cdef double total = objective_of(lower)
    cdef int i
    for i in range(lower.equation_count):
        total += lower.duals[i] * lower.tape.values[lower.equations[i]]
    for i in range(lower.row_pairs):
        total += lower.pairs[i].dual * lower.tape.values[lower.pairs[i].node]
    return total
