cdef void set_trust_region(Settings s) noexcept:
    s.step.normal_share = 0.8  # ζ: the share of δ that the normal step may take
    s.step.piecewise = True  # P follows the linearised inequalities, and is not frozen at the point
    s.step.max_pieces = 2  # choices of P in one tangential step
    s.step.penalty_curvature = True  # the curvature of the penalised rows joins H
    s.step.boundary_fraction = 0.99  # of the way to its bound that a guarded unknown may go

    s.radius.acceptable = 1e-3  # α₁: the least Ared/Pred that accepts a step
    s.radius.poor = 0.1  # below this, an accepted step shrinks δ
    s.radius.good = 0.7  # α₂: from this, δ grows
    s.radius.shrink = 0.5  # τ₁
    s.radius.grow = 2  # τ₂
    s.radius.follows_step = True  # δ grows to τ₂‖s‖, and not to τ₂δ
    s.radius.from_cauchy_step = False  # δ₀ is the first Cauchy step's length, and not what the caller set
    s.radius.minimum = 0  # δ_min
    s.radius.range = INFINITY  # δ_max / δ₀; with no ceiling, an unbounded problem shows itself

    # Near a loss of rank μ₊ swings wildly and rejects good steps. Without it, only an accepted point needs
    # a factorization, and a funnel on ‖c‖² and second-order corrections keep the steps sound.
    s.merit.moving_multipliers = False  # the merit function takes μ₊ at the trial point
    s.merit.min_sigma = 0.01  # σ₀, and the least σ
    s.merit.sigma_margin = 0.1  # β₀
    s.merit.sigma_decay = 0.3  # of σ after a step, since one large value would force short steps ever after
    s.merit.sigma_follows_penalty = False  # σ stays above r²
    s.merit.first_funnel = 2  # times ‖c‖² at the start
    s.merit.correction_ratio = 0.5  # below this Ared/Pred, a trial point gets a second-order correction
    s.merit.correction_reduction = 2  # the factor by which a correction must cut ‖c‖² to earn another
    s.merit.max_corrections = 3  # of one trial point


cdef void set_stopping(Settings s) noexcept:
    s.stopping.summed_errors = False  # step 1 adds Euclidean norms, and does not test largest entries apart
    s.stopping.distance_weight = 0.1  # a derivative counts this much more for each unit from the centre
    s.stopping.row_rounding = 2e-15  # the error in a row, beside the largest unknown
    s.stopping.merit_rounding = 2e-14  # the error in the merit function, beside its terms
    s.stopping.penalty_rounding = 1e-5  # the largest gradient that is put down to r times a row's rounding
    s.stopping.min_step = 0  # ε₂; a step within rounding ends a run too
    s.stopping.divergence_limit = 1e10  # for an unknown; for the objective it is minus the square of this
    s.stopping.nearly_feasible = 1e-6  # a run that stops within this violation is stalled, not infeasible
    s.stopping.max_rejections = 30  # in a row

    # A stationary point gets a second look, unless one step took the error from inexact to exact.
    s.stopping.exact_error = 2e-14
    s.stopping.inexact_error = 1e-10
    s.stopping.short_step = 10  # times the tolerance: such a step from it is not worth taking
    s.stopping.short_normal_step = 1e3  # the same for the normal step, on a flat model
    s.stopping.max_refinements = 20  # steps from stationary points
    s.stopping.saddle_rejections = 6  # before negative curvature is put down to rounding

    s.stopping.max_poor_steps = 3  # steps that are weak, stagnant or slow
    s.stopping.min_normal_decrease = 0.02  # a step that predicts a smaller share of ‖c‖² is weak
    s.stopping.expanding_ratio = 0.8  # unless its Ared/Pred is this good
    s.stopping.expanding_share = 0.7  # and its normal part takes this share of δ
    s.stopping.min_error_reduction = 2  # a step with no change in q is stagnant unless it cuts errors by this
    s.stopping.fail_fast_reduction = 2  # a step of a fail-fast run is slow unless it cuts ‖c‖² by this
    s.stopping.fail_fast_floor = 1e-8  # or ends below this


cdef void set_local_solve(Settings s) noexcept:
    s.penalty.first = 10  # r₀
    s.penalty.tests_decrease = False  # Algorithm 3 raises r within a run; otherwise only violation does
    s.penalty.growth = 10  # of r within a run
    s.penalty.violation_growth = 2  # the growth of the violation that raises r
    s.penalty.min_exact = 100  # the least r when the inequalities are to be met exactly
    s.penalty.guesses = 4  # at the active set, before the shifts take over
    s.penalty.tiny_shift = 1e-9  # marks a row as active for the first guess
    s.penalty.active = 1e-6  # how near to zero an inequality is active at a given point
    s.penalty.fail_fast_violation = 1e-3  # a violation after the guesses that ends a fail-fast solve
    s.penalty.rounds = 25  # of the augmented Lagrangian method, each of which updates the shifts
    s.penalty.first_error = 0.1  # the violation that the first round assumes
    s.penalty.forcing_term = 0.01  # a round is solved to this share of the violation, or to its square
    s.penalty.good_reduction = 10  # after a round that cuts the violation by this
    s.penalty.slow_growth = 10  # r grows by this
    s.penalty.fast_growth = 100  # and after any other, by this
    s.penalty.fair_reduction = 2  # a round that cuts it by less is the last, if the solve fails fast
    s.penalty.large = 1e6  # or r is above this
    s.penalty.maximum = 1e16  # the largest r
    s.penalty.resumed_radius = 1e-2  # the least δ with which a round starts

    s.solve.scaled = True  # the program is solved in scaled unknowns and weighted rows
    s.solve.optimality = 0.1  # the tolerance for stationarity, as a share of ``tol``
    s.solve.feasibility = 1e-3  # and for the constraints
    s.solve.iterations = 400  # for one local solve, unless the user sets a limit
    s.solve.start_iterations = 2000  # the same for a start with all its repairs
    s.solve.barrier_threshold = 30  # a program with more inequalities and pairs goes to the barrier first
    s.solve.barrier_iterations = 1000  # for one local solve of it
    s.solve.min_run = 25  # a stage or a branch gets this many iterations
    s.solve.runs = 20  # and one part in so many of its solve's

    s.scaling.samples = 4  # points at which a row's gradient is measured
    s.scaling.infinite_derivative = 1e6  # a larger derivative by a fixed unknown is ignored
    s.scaling.cheap_variable = 1000  # one whose cost is this far below the usual makes its multipliers small


cdef void set_barrier(Settings s) noexcept:
    s.barrier.first_mu = 0.1  # μ₀
    s.barrier.reference_smoothing = 0.1  # a start with a smaller first ε has μ₀ and t₀ smaller in proportion
    s.barrier.shrink, s.barrier.power = 0.2, 1.5  # the next μ is the lesser of this share and this power
    s.barrier.retry_share = 0.15  # a stage that stalls is retried, unless it kept this share of μ
    s.barrier.max_starts = 6  # of the path, each in a new scaling
    s.barrier.crossover_mu = 1e-9  # the μ of the first crossover to the active-set method
    s.barrier.crossover_attempts, s.barrier.crossover_shrink = 3, 1e-3  # and the factor in μ between them
    s.barrier.late_iterations = 30  # for a stage with a smaller μ than at the first crossover
    s.barrier.crossover_iterations = 8  # for each run of a crossover
    s.barrier.near_branch = 1e-5  # a path that ends infeasible within this violation goes on to its branch
    s.barrier.last_mu = 0.01  # the last μ of a branch that the barrier solves, as a share of ``tol``
    s.barrier.acceptable_factor = 10  # times the tolerance: within this, that solve has converged
    s.barrier.wrong_sign = 1e-6  # there, a multiplier or a relative gain within this counts as zero

    s.barrier.bound_push = 0.1  # how far inside its bounds the start is put, and the least first slack
    s.barrier.jitter = 0.01  # of that: an irregular move, since symmetry would hold it on a saddle
    s.barrier.margin = 0.1  # ω / μ
    s.barrier.undamped_slack = 1  # the barrier does not push a slack beyond this
    s.barrier.relaxation = 100  # t / μ, in the end
    s.barrier.first_relaxation = 10  # t₀
    s.barrier.relaxation_room = 4  # unless so many times the largest product is more
    s.barrier.convexification = 0.1  # a pair's negative determinant becomes this share of its size

    s.barrier.stage_error = 10  # a stage's tolerance, times μ
    s.barrier.max_mean_dual = 100  # a larger mean multiplier loosens that tolerance
    s.barrier.distance_weight = 1  # a derivative counts this much more for each unit from the centre
    s.barrier.long_step = 0.5  # after a longer step the point is centred
    s.barrier.centred_derivative = 1  # if the merit's directional derivative was within this times μ
    s.barrier.short_step_feasibility = 1e-3  # the share of the residuals' tolerance after a shorter step

    s.barrier.boundary_fraction = 0.99  # of the way to zero that a slack or its multiplier may go, at least
    s.barrier.max_dual_deviation = 1e10  # the most by which a multiplier may differ from μ/s
    s.barrier.max_rejections, s.barrier.max_corrections = 20, 2  # of one direction
    s.barrier.short_step, s.barrier.max_poor_steps = 1e-3, 10  # so many short or stagnant ones in a row stall

    s.barrier.max_perturbed_steps = 5  # inertia corrections in a row, if the active-set method can go on
    s.barrier.skip_factor = 10  # a stage within this factor of the last μ is skipped
    # The inertia correction and the filter have their constants after Wächter and Biegler (2006).
    s.barrier.min_perturbation, s.barrier.max_perturbation = 1e-12, 1e30
    s.barrier.first_perturbation, s.barrier.first_perturbation_growth = 1e-4, 100  # until one is needed
    s.barrier.perturbation_decay, s.barrier.perturbation_growth = 3, 8  # and then from the last
    s.filter.max_violation, s.filter.small_violation = 1e4, 1e-4  # times the first violation, or 1
    s.filter.violation_margin, s.filter.merit_margin = 1e-5, 1e-8  # times the violation: a real improvement
    s.filter.armijo = 1e-8  # of the predicted fall in the merit
    s.filter.derivative_power, s.filter.violation_power = 2.3, 1.1  # of the switching condition

    s.barrier.restoration_share = 0.1  # of the violation, at which feasibility restoration ends
    s.barrier.first_restoration_mu, s.barrier.last_restoration_mu = 0.01, 1e-9  # beside that violation
    s.barrier.min_restoration_gain = 1e-7  # at the last μ, a step that gains a smaller share of it is short
    s.barrier.restoration_perturbation = 1e-3  # its least perturbation of H, times √μ
    s.barrier.reset_share = 0.01  # μ beside the violation, after restoration or on a new branch
    s.barrier.min_branch_mu = 1e-8  # the least first μ of a branch


cdef void set_units(Settings s) noexcept:
    s.rescaling.start_distance, s.rescaling.end_distance = 0.1, 1e-6  # within which gradients are measured
    s.rescaling.start_mismatch = 1e4  # a start is rescaled if a row is this much smaller there
    s.rescaling.end_mismatch = 100  # and so is the end of a barrier's stage, or of a solve with larger errors
    s.rescaling.far = 1e3  # as is a start or a failure this many scales from the centre
    s.rescaling.infinite, s.rescaling.overflow = 1e20, 1e150  # an unbounded variable or objective
    s.rescaling.refit_growth = 1e5  # on the way there, the growth after which the scaling is fitted again
    s.rescaling.pole_share = 1e-4  # of the objective: a slack times its multiplier that shows a pole
    s.rescaling.rounds = 20  # rescalings in one solve
    s.rescaling.distance_share = 0.1  # the least new scale, beside the distance from the centre
    s.rescaling.max_scale = 1  # the largest, beside the variable's value or 1
    s.rescaling.barrier_floor = 0.1  # the barrier's least scale, beside the largest scale or 1
    s.rescaling.max_barrier_growth = 1e3  # unless that is so many times the static scale


cdef void set_pairs(Settings s) noexcept:
    s.path.fixed_smoothing = 0  # ε for a single run; 0 for stages and then a branch
    s.path.fixed_tolerance = 1e-10  # ε₁ of that run
    s.path.fixed_infeasibility = 0.1  # within which its end by step 4 counts as converged
    s.path.shrink = 0.01  # of ε from stage to stage
    s.path.resumed = 1e-4  # the ε to which a start on a branch goes if that branch fails
    s.path.pivoting = 0.1  # from a first ε this large, a solve may switch pairs that are not biactive
    s.path.small = 1e-6  # below this ε, every stage tries a branch, and does not fail fast
    s.path.minimum = 1e-13  # the last ε
    s.path.final_stationarity = 1e-5  # within which the last stage counts as converged
    s.path.stage_error = 0.3  # a stage's tolerance, times √ε
    s.path.loosest = 0.1  # the limits of that tolerance for stationarity
    s.path.tightest = 1e-6
    s.path.tight = 1e-8  # from this ε down, a stage must pass the certificate
    s.path.tight_feasibility = 1e-2  # so its tolerance for c is this share of ``tol``
    s.path.penalty_growth = 10  # of r, after a stage that leaves an inequality beyond its tolerance
    s.path.max_penalty = 1e6  # the largest r of a stage
    s.path.max_failures = 4  # stages that end infeasible
    s.path.high_point_penalty = 100  # r, tolerance and iterations for the high-point relaxation
    s.path.high_point_error = 1e-2
    s.path.high_point_iterations = 15

    s.branch.zero = 1e-9  # an operand or an inequality this near to zero is guessed to stay there
    s.branch.identification_ratio = 0.1  # a pair is ambiguous if its operands' ratio is between this and 1
    s.branch.ambiguous_pairs = 6  # a branch is tried with this many ambiguous pairs
    s.branch.pairs_per_ambiguous = 10  # and one more for so many pairs
    s.branch.first_radius = 1  # the least δ with which a branch starts
    s.branch.wrong_sign = 10  # times the tolerance: a multiplier this far below zero asks for a switch
    s.branch.binding_multiplier = 1e-3  # a pair whose multiplier is this far below zero binds the solution
    s.branch.max_switches = 20  # branches in one solve
    s.branch.acceptable_stationarity = 3  # a stalled branch has converged within √tolerance over this
    s.branch.acceptable_infeasibility = 10  # if c is within this times the tolerance


cdef void set_paper_local(Settings s) noexcept:
    # Algorithm 5: the unscaled program with a fixed ε.
    s.path.fixed_smoothing = 1e-3
    s.solve.scaled = False

    # Algorithm 4: the model [17], and no way to stop but steps 1 and 4.
    s.step.piecewise = s.step.penalty_curvature = False
    s.stopping.summed_errors = True
    s.stopping.min_step = 1e-12
    s.stopping.row_rounding = s.stopping.merit_rounding = 0
    s.stopping.divergence_limit = INFINITY
    s.stopping.max_poor_steps = s.stopping.max_rejections = INT_MAX

    # Algorithm 1: σ.
    s.merit.moving_multipliers = s.merit.sigma_follows_penalty = True
    s.merit.min_sigma = s.merit.sigma_decay = 1

    # Algorithm 2: δ.
    s.radius.poor, s.radius.good = 0, 0.8
    s.radius.from_cauchy_step, s.radius.follows_step = True, False
    s.radius.minimum, s.radius.range = 1e-4, 1e4

    # Algorithm 3: r.
    s.penalty.tests_decrease = True
    s.penalty.first, s.penalty.growth = 1, 2
