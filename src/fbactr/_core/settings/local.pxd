cdef struct StepSettings:
    double normal_share, boundary_fraction
    bint piecewise, penalty_curvature
    int max_pieces


cdef struct RadiusSettings:
    double acceptable, poor, good, shrink, grow, minimum, range
    bint from_cauchy_step, follows_step


cdef struct MeritSettings:
    bint moving_multipliers, sigma_follows_penalty
    double min_sigma, sigma_margin, sigma_decay, first_funnel, correction_ratio, correction_reduction
    int max_corrections


cdef struct StoppingSettings:
    bint summed_errors
    double row_rounding, merit_rounding, min_step, distance_weight
    double penalty_rounding, divergence_limit, nearly_feasible
    double exact_error, inexact_error, short_step, short_normal_step
    double expanding_ratio, expanding_share, min_normal_decrease
    double fail_fast_reduction, fail_fast_floor, min_error_reduction
    int max_poor_steps, max_rejections, saddle_rejections, max_refinements


cdef struct PenaltySettings:
    bint tests_decrease
    double first, growth, violation_growth, min_exact, large, maximum, fail_fast_violation, tiny_shift, active
    double first_error, forcing_term, fair_reduction, good_reduction, slow_growth, fast_growth, resumed_radius
    int guesses, rounds


cdef struct BarrierSettings:
    double first_mu, crossover_mu, last_mu, skip_factor, shrink, power, retry_share, reference_smoothing
    double stage_error, max_mean_dual, distance_weight, centred_derivative
    double long_step, short_step_feasibility, acceptable_factor
    double bound_push, jitter, margin, undamped_slack
    double relaxation, first_relaxation, relaxation_room, convexification
    double boundary_fraction, max_dual_deviation
    double min_perturbation, first_perturbation, first_perturbation_growth
    double perturbation_growth, perturbation_decay, max_perturbation
    double short_step, min_restoration_gain
    double restoration_share, first_restoration_mu, last_restoration_mu, restoration_perturbation
    double crossover_shrink, near_branch, reset_share, min_branch_mu, wrong_sign
    int max_poor_steps, max_rejections, max_corrections, max_starts
    int crossover_attempts, late_iterations, crossover_iterations
    int max_perturbed_steps


cdef struct FilterSettings:
    double max_violation, small_violation, violation_margin, merit_margin
    double armijo, derivative_power, violation_power


cdef struct RescalingSettings:
    double far, refit_growth, start_mismatch, end_mismatch, start_distance, end_distance
    double distance_share, max_scale, barrier_floor, max_barrier_growth, infinite, overflow, pole_share
    int rounds


cdef struct SolveSettings:
    bint scaled
    double optimality, feasibility
    int iterations, min_run, runs, start_iterations, barrier_threshold, barrier_iterations


cdef struct ScalingSettings:
    int samples
    double infinite_derivative, cheap_variable


cdef struct PathSettings:
    double fixed_smoothing, fixed_tolerance, fixed_infeasibility
    double resumed, pivoting, small, tight, minimum, shrink
    double stage_error, loosest, tightest, tight_feasibility, final_stationarity, penalty_growth, max_penalty
    double high_point_penalty, high_point_error
    int max_failures, high_point_iterations


cdef struct BranchSettings:
    double zero, identification_ratio, first_radius, wrong_sign
    double binding_multiplier, acceptable_stationarity, acceptable_infeasibility
    int ambiguous_pairs, pairs_per_ambiguous, max_switches
