cimport cython

cdef enum:
    GRID_AXES = 3
    SAMPLE_FAMILIES = 8
    START_RADII = 7
    START_STRATEGIES = 8


cdef struct StepSettings:
    double normal_share, boundary_fraction
    bint piecewise, penalty_curvature
    int max_pieces


cdef struct RadiusSettings:
    double acceptable, poor, good, shrink, grow, minimum, range
    bint from_cauchy_step, follows_step


cdef struct MeritSettings:
    bint moving_multipliers, sigma_follows_penalty
    double min_sigma, sigma_margin, first_funnel, correction_ratio, correction_reduction
    int max_corrections, max_multiplicity


cdef struct StoppingSettings:
    bint summed_errors
    double row_rounding, merit_rounding, min_step, distance_weight
    double penalty_rounding, divergence_limit, nearly_feasible
    double exact_error, inexact_error, short_step, short_normal_step
    double min_normal_decrease
    double fail_fast_reduction, fail_fast_floor, min_error_reduction, cutoff_error
    int max_poor_steps, max_rejections, saddle_rejections, max_refinements


cdef struct PenaltySettings:
    bint tests_decrease
    double first, growth, violation_growth, min_exact, large, maximum, fail_fast_violation, tiny_shift, active
    double first_error, forcing_term, fair_reduction, round_growth, resumed_radius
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
    double crossover_shrink, reset_share, min_branch_mu, wrong_sign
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


cdef struct DeflationSettings:
    double tolerance, excess, loosest, rounding, ceiling, ceiling_growth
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
    double stage_error, loosest, tightest, tight_feasibility, final_stationarity
    int max_failures


cdef struct BranchSettings:
    double zero, first_radius, wrong_sign, acceptable_stationarity, acceptable_infeasibility
    int max_switches


cdef struct OracleSettings:
    double margin, feasibility, rounding, tie, unbounded_value
    double affordable_cost, black_box_budget, infeasible_weight
    double close_decades, far_decades, corner_share, pole_nudge, pole_jump, pole_share, flat_tolerance
    double[SAMPLE_FAMILIES] radii
    int min_samples, base_samples, samples_per_variable, max_samples, sample_divisor
    int min_descents, base_descents, descents_per_variable, max_descents, low_descents, medium_descents


cdef struct CertificateSettings:
    double max_violation, gap, term_gap, max_gap, gap_variables
    double rounding, nearby, term_rounding, max_noise, condition_rounding


cdef struct DualitySettings:
    double row_rounding, gradient_rounding, horizon, bound_tolerance, hessian_probe, denominator_share
    double gap_share, cold_mu, min_centring, max_centring, nonlinear_centring, target_shrink
    double boundary_fraction, max_curvature, kept_slack, undamped_slack, short_warm_step, short_cold_step
    double first_perturbation, min_perturbation, max_perturbation, perturbation_decay, perturbation_growth
    double diagonal_share, max_step
    int iterations, steps_per_target, max_futile_targets, halvings, max_warm_steps, max_cold_steps


cdef struct IntervalSettings:
    double gap_share, budget, high_budget, block_boxes, step_cost


cdef struct StartSettings:
    bint at_ones
    double off_centre, jitter, wide_box, unboxed_radius, margin, snap, snap_rounding
    double domain_high, domain_low, domain_jitter, apex_length, tiny_cost
    double[START_RADII] radii
    int domain_tries, max_apex_moves, first_run


cdef struct RepairSettings:
    bint enabled
    double smoothing, budget, same_reply, max_kkt_error, same_cut
    int max_solves, slots, few_slots, many_variables


cdef struct RankingSettings:
    double margin, stalled_margin, convergence_bonus, max_gap_excess, same_point, same_solution, same_value
    double inexact_reply, distance_share, start_margin
    double unbounded_value, diverging_value, dual_diverging_value, diverging_distance
    int max_solutions


cdef struct CompassSettings:
    bint enabled
    double first_step, min_step, max_step, grow, shrink, budget, kink, regular_error, regular_multiplier


cdef struct SamplingSettings:
    double test_radius, min_radius, max_radius, grow, shrink, acceptable, good, tolerance, noise
    double jitter, difference, agreement, reply_tolerance, reach, wall, wall_length, jump
    double first_penalty, penalty_growth, max_penalty, budget
    int planes, iterations, max_variables


cdef struct ScanSettings:
    double first_step, growth, budget, geometric_ratio, even_scales, grid_share, min_work, ample_iterations
    int polls, bisections, max_variables, max_scans, minima, halvings, min_iterations
    int first_intervals, covering_intervals
    int[GRID_AXES] max_intervals


cdef struct StartStrategy:
    bint replied
    double smoothing


cdef struct MultistartSettings:
    double first_smoothing, cost_budget, worth, scanned_worth
    StartStrategy[START_STRATEGIES] strategies
    int round_size, neighbours_in_round, max_neighbours, max_starts, max_black_box_starts
    int stall_starts, stall_per_solution, nonconvex_stall, max_stall


cdef struct ResponseSettings:
    double primal_regulariser, dual_regulariser, diagonal_share, negligible, max_factor_ratio
    double final_level, least_magnitude, kept_residual, kept_power, damping
    double centring, boundary_fraction, armijo, merit_rounding
    double short_step, long_step, max_share, neighbourhood, stretch, reach
    double smooth_accuracy, centrality, step_accuracy, adjoint_accuracy
    int iterations, halvings, correctors, refinements, max_cg


cdef struct DescentSettings:
    double scan_level, first_level, max_bias, max_growth, slowest_shrink, fastest_shrink, last_bias
    double regularisation
    double accuracy, level_accuracy, first_radius, damping, steering, first_penalty, max_penalty, tie
    int memory, window, iterations


@cython.final
cdef class Settings:
    cdef public StepSettings step
    cdef public RadiusSettings radius
    cdef public MeritSettings merit
    cdef public StoppingSettings stopping
    cdef public PenaltySettings penalty
    cdef public BarrierSettings barrier
    cdef public FilterSettings filter
    cdef public RescalingSettings rescaling
    cdef public DeflationSettings deflation
    cdef public SolveSettings solve
    cdef public ScalingSettings scaling
    cdef public PathSettings path
    cdef public BranchSettings branch
    cdef public OracleSettings oracle
    cdef public CertificateSettings certificate
    cdef public DualitySettings duality
    cdef public IntervalSettings intervals
    cdef public StartSettings start
    cdef public RepairSettings repair
    cdef public RankingSettings ranking
    cdef public CompassSettings compass
    cdef public SamplingSettings sampling
    cdef public ScanSettings scan
    cdef public MultistartSettings multistart
    cdef public ResponseSettings response
    cdef public DescentSettings descent
    cdef readonly object tree, spatial, plan  # namespaces, which only Python reads


cpdef Settings preset(str name)
