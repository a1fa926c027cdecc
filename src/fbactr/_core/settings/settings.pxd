# Each field is explained beside its value, in auto.pxi.

cimport cython

cdef enum:
    SAMPLE_FAMILIES = 8
    START_REACHES = 7
    RECIPES = 8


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


cdef struct UnitSettings:
    double far, renewal, start_misfit, end_misfit, start_reach, end_reach
    double distance_share, most_scale, ample, most_generous, infinite, overflow, pole_share
    int rounds


cdef struct SolveSettings:
    bint scaled
    double optimality, feasibility
    int iterations, least_run, runs, start_iterations, crowded, crowded_iterations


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


cdef struct ReplySettings:
    double margin, feasibility, rounding, tie, runaway
    double affordable_cost, opaque_budget, infeasible_weight
    double close_decades, far_decades, corner_share, pole_nudge, pole_leap, pole_share, level
    double[SAMPLE_FAMILIES] reaches
    int least_samples, base_samples, samples_per_variable, most_samples, sample_cut
    int least_descents, base_descents, descents_per_variable, most_descents, brief_descents, usual_descents


cdef struct CertificateSettings:
    double violation_ceiling, gap, present_gap, gap_ceiling, gap_variables
    double rounding, nearby, term_rounding, noise_ceiling, condition_rounding


cdef struct DualitySettings:
    double row_rounding, slope_rounding, horizon, outside, beyond, divisor_share
    double gap_share, cold_weight, least_share, most_share, deepening, boundary_fraction, bend
    double curved_share, kept_slack, free_slack, stiffening, longest_step
    double warm_step, cold_step, first_shift, least_shift, largest_shift, shift_fall, shift_growth
    int iterations, settling, vain_goals, halvings, warm_patience, cold_patience


cdef struct IntervalSettings:
    double gap_share, budget, patient_budget, block_boxes, step_cost


cdef struct StartSettings:
    bint at_ones
    double off_centre, jitter, wide_box, unboxed_reach, margin, relaxed_margin, snap, snap_rounding
    double domain_high, domain_low, domain_jitter
    double[START_REACHES] reaches
    double tip
    int domain_tries, turns


cdef struct RepairSettings:
    bint enabled
    double smoothing, relaxed_smoothing, budget, same_reply, astray, near_cut, same_cut
    int most_solves, slots, few_slots, many_variables


cdef struct RankingSettings:
    double margin, stalled_margin, convergence_bonus, worst_gap, same_point, same_solution, same_value
    double inexact_reply
    double bottomless, falling, priced_falling, far, distance_share, start_margin


cdef struct CompassSettings:
    bint enabled
    double first_step, least_step, largest_step, grow, shrink, budget, kink, regular_error, regular_multiplier


cdef struct SurveySettings:
    double first_step, growth, budget
    int polls, bisections, most_variables, most


cdef struct Recipe:
    bint relaxed, replied
    double smoothing


cdef struct SearchSettings:
    double first_smoothing, cost_budget, work_budget, hindered_budget, hindered_effort
    Recipe[RECIPES] recipes
    int round, neighbours_in_round, most_neighbours, most_starts, most_opaque_starts, most_kept
    int patience, patience_per_solution, unproved_patience, most_patience, hindered_starts


@cython.final
cdef class Settings:
    cdef StepSettings step
    cdef RadiusSettings radius
    cdef MeritSettings merit
    cdef StoppingSettings stopping
    cdef PenaltySettings penalty
    cdef BarrierSettings barrier
    cdef FilterSettings filter
    cdef UnitSettings units
    cdef SolveSettings solve
    cdef ScalingSettings scaling
    cdef PathSettings path
    cdef BranchSettings branch
    cdef ReplySettings reply
    cdef CertificateSettings certificate
    cdef DualitySettings duality
    cdef IntervalSettings intervals
    cdef StartSettings start
    cdef RepairSettings repair
    cdef RankingSettings ranking
    cdef CompassSettings compass
    cdef SurveySettings survey
    cdef SearchSettings search
