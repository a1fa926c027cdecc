cdef enum:
    SAMPLE_FAMILIES = 8
    START_REACHES = 7
    RECIPES = 8


cdef struct OracleSettings:
    double margin, feasibility, rounding, tie, runaway
    double affordable_cost, black_box_budget, infeasible_weight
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
    double bottomless, falling, dual_falling, far, distance_share, start_margin
    int most_kept


cdef struct CompassSettings:
    bint enabled
    double first_step, least_step, largest_step, grow, shrink, budget, kink, regular_error, regular_multiplier


cdef struct ScanSettings:
    double first_step, growth, budget
    int polls, bisections, most_variables, most


cdef struct Recipe:
    bint relaxed, replied
    double smoothing


cdef struct MultistartSettings:
    double first_smoothing, cost_budget, hindered_effort
    Recipe[RECIPES] recipes
    int round, neighbours_in_round, most_neighbours, most_starts, most_black_box_starts
    int patience, patience_per_solution, unproved_patience, most_patience, hindered_starts
