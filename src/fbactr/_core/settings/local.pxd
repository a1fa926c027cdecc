cdef struct StepSettings:
    double normal_share, boundary_fraction
    bint piecewise, penalty_curvature
    int most_pieces


cdef struct RadiusSettings:
    double acceptable, poor, good, shrink, grow, least, range
    bint from_cauchy_step, follows_step


cdef struct MeritSettings:
    bint moving_multipliers, weight_follows_penalty
    double least_weight, weight_margin, weight_decay, first_funnel, worth_correcting, correction_gain
    int most_corrections


cdef struct StoppingSettings:
    bint summed_errors
    double row_rounding, merit_rounding, least_step, drift, stiff_rounding, far, nearly_feasible
    double exact_error, inexact_error, short_step, short_normal_step
    double widening_ratio, widening_share, blocked_decrease, setback_gain, setback_floor, idle_gain
    int patience, most_rejections, saddle_rejections, most_refinements


cdef struct PenaltySettings:
    bint tests_decrease
    double first, growth, runaway, settling, stiff, stiffest, hopeless, token_shift, active
    double first_error, looseness, fair_gain, good_gain, slow_growth, fast_growth, resumed_radius
    int guesses, rounds


cdef struct BarrierSettings:
    double first_weight, last_relaxed, last_weight, last_leap, shrink, power, gentlest, bold_smoothing
    double stage_error, usual_dual, drift, centred_slope, long_step, unmoved, closeness
    double push, jitter, margin, free_slack, cap, first_cap, cap_room, convexity
    double boundary_fraction, dual_stray
    double least_shift, first_shift, first_shift_growth, shift_growth, shift_fall, largest_shift
    double short_step, least_restored
    double restored_share, restoring_weight, last_restoring_weight, restoring_shift
    double deeper, near_branch, rewarming, least_rewarmed, wrong_sign
    int patience, most_rejections, most_corrections, entries, tries, deep_iterations, finishing_iterations
    int most_shifted


cdef struct FilterSettings:
    double ceiling, small, violation_margin, merit_margin, least_gain, slope_power, violation_power


cdef struct RescalingSettings:
    double far, renewal, start_misfit, end_misfit, start_reach, end_reach
    double distance_share, most_scale, ample, most_generous, infinite, overflow, pole_share
    int rounds


cdef struct SolveSettings:
    bint scaled
    double optimality, feasibility
    int iterations, least_run, runs, start_iterations, barrier_threshold, barrier_iterations


cdef struct ScalingSettings:
    int samples
    double infinite_slope, cheap_variable


cdef struct PathSettings:
    double fixed_smoothing, fixed_tolerance, fixed_infeasibility
    double resumed, hopping, small, tight, least, shrink
    double stage_error, loosest, tightest, tight_feasibility, final_stationarity, penalty_growth, most_penalty
    double relaxed_penalty, relaxed_error
    int most_failures, relaxed_iterations


cdef struct BranchSettings:
    double zero, clear_ratio, first_radius, wrong_sign, hindering, close_stationarity, close_infeasibility
    int unclear_pairs, pairs_per_unclear, most_switches
