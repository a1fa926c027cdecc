"""The default values of the settings, which are the preset "auto".

Lengths and errors are in scaled units, and symbols are the paper's. Work is in the units of a ``Budget``,
each about a microsecond.
"""

from libc.math cimport INFINITY
# Uses plan: set_plan; reduced: set_reduced_space; settings: Settings, StartStrategy; spatial: set_spatial;
#   tree: set_branch_and_cut


cdef Settings auto_settings():
    cdef Settings s = Settings()

    # --- The trust-region method ---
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
    s.merit.sigma_follows_penalty = False  # σ stays above r²
    s.merit.first_funnel = 2  # times ‖c‖² at the start
    s.merit.correction_ratio = 0.5  # below this Ared/Pred, a trial point gets a second-order correction
    s.merit.correction_reduction = 2  # the factor by which a correction must cut ‖c‖² to earn another
    s.merit.max_corrections = 3  # of one trial point
    s.merit.max_multiplicity = 8  # of a root towards which a step is extrapolated

    # --- Its stopping tests ---
    s.stopping.summed_errors = False  # step 1 adds Euclidean norms, and does not test largest entries apart
    s.stopping.distance_weight = 0.1  # a derivative counts this much more for each unit from the centre
    s.stopping.row_rounding = 2e-15  # the error in a row, beside the largest unknown
    s.stopping.merit_rounding = 2e-14  # the error in the merit function, beside its terms
    s.stopping.penalty_rounding = 1e-5  # the largest gradient that is put down to r times a row's rounding
    s.stopping.min_step = 0  # ε₂; a step within rounding ends a run too
    s.stopping.divergence_limit = 1e10  # for an unknown; for the objective it is minus the square of this
    s.stopping.nearly_feasible = 1e-6  # a run that stops within this violation is stalled, not infeasible
    s.stopping.max_rejections = 30  # in a row
    s.stopping.cutoff_error = 1e-2  # the stationarity within which the Lagrangian stands for a bound

    # A stationary point gets a second look, unless one step took the error from inexact to exact.
    s.stopping.exact_error = 2e-14
    s.stopping.inexact_error = 1e-10
    s.stopping.short_step = 10  # times the tolerance: such a step from it is not worth taking
    s.stopping.short_normal_step = 1e3  # the same for the normal step, on a flat model
    s.stopping.max_refinements = 20  # steps from stationary points
    s.stopping.saddle_rejections = 6  # before negative curvature is put down to rounding

    s.stopping.max_poor_steps = 3  # steps that are weak, stagnant or slow
    s.stopping.min_normal_decrease = 0.02  # a step that predicts a smaller share of ‖c‖² is weak
    s.stopping.min_error_reduction = 2  # a step with no change in q is stagnant unless it cuts errors by this
    s.stopping.fail_fast_reduction = 2  # a step of a fail-fast run is slow unless it cuts ‖c‖² by this
    s.stopping.fail_fast_floor = 1e-8  # or ends below this

    # --- A local solve: the augmented Lagrangian, its limits and its static scaling ---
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
    s.penalty.round_growth = 100  # of r after each round
    s.penalty.fair_reduction = 2  # a round that cuts the violation by less ends a fail-fast solve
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

    # --- The barrier method ---
    s.barrier.first_mu = 0.1  # μ₀
    s.barrier.reference_smoothing = 0.1  # a start with a smaller first ε has μ₀ and t₀ smaller in proportion
    s.barrier.shrink, s.barrier.power = 0.2, 1.5  # the next μ is the lesser of this share and this power
    s.barrier.retry_share = 0.15  # a stage that stalls is retried, unless it kept this share of μ
    s.barrier.max_starts = 6  # of the path, each in a new scaling
    s.barrier.crossover_mu = 1e-9  # the μ of the first crossover to the active-set method
    s.barrier.crossover_attempts, s.barrier.crossover_shrink = 3, 1e-3  # and the factor in μ between them
    s.barrier.late_iterations = 30  # for a stage with a smaller μ than at the first crossover
    s.barrier.crossover_iterations = 8  # for each run of a crossover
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

    # --- Dynamic rescaling ---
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

    # --- Deflation of the objective ---
    s.deflation.tolerance = 100  # times ``tol``: the error allowed in a derivative, beside its own size
    s.deflation.excess, s.deflation.loosest = 1e3, 1e-2  # or so many times the solve's error, up to this
    s.deflation.rounding = 2e-15  # the error in a sum, beside its terms
    s.deflation.ceiling = 100  # what is left of a large multiplier, beside the hidden error
    s.deflation.ceiling_growth = 1e3  # after that has proved too little to hold its row
    s.deflation.rounds = 6  # deflations in one solve

    # --- Complementarity: the smoothing path and the branches ---
    s.path.fixed_smoothing = 0  # ε for a single run; 0 for stages and then a branch
    s.path.fixed_tolerance = 1e-10  # ε₁ of that run
    s.path.fixed_infeasibility = 0.1  # within which its end by step 4 counts as converged
    s.path.shrink = 0.01  # of ε from stage to stage
    s.path.resumed = 1e-4  # the ε to which a start on a branch goes if that branch fails
    s.path.pivoting = 0.1  # from a first ε this large, a solve may switch pairs that are not biactive
    s.path.small = 1e-6  # below this ε, the solve of a branch does not fail fast
    s.path.minimum = 1e-13  # the last ε
    s.path.final_stationarity = 1e-5  # within which the last stage counts as converged
    s.path.stage_error = 0.3  # a stage's tolerance, times √ε
    s.path.loosest = 0.1  # the limits of that tolerance for stationarity
    s.path.tightest = 1e-6
    s.path.tight = 1e-8  # from this ε down, a stage must pass the certificate
    s.path.tight_feasibility = 1e-2  # so its tolerance for c is this share of ``tol``
    s.path.max_failures = 4  # stages that end infeasible

    s.branch.zero = 1e-9  # an operand or an inequality this near to zero is guessed to stay there
    s.branch.first_radius = 1  # the least δ with which a branch starts
    s.branch.wrong_sign = 10  # times the tolerance: a multiplier this far below zero asks for a switch
    s.branch.max_switches = 20  # branches in one solve
    s.branch.acceptable_stationarity = 3  # a stalled branch has converged within √tolerance over this
    s.branch.acceptable_infeasibility = 10  # if c is within this times the tolerance

    # --- The certificate and the lower-level oracles ---
    # docs/results.md states these to users. The limits on violations and gaps are multiples of ``tol``.
    s.certificate.max_violation = 50  # on a row's violation, whatever its size
    s.certificate.gap = 100  # a follower's gap, beside the size of its objective
    s.certificate.gap_variables = 10  # that size grows with the variables beyond this many
    s.certificate.term_gap = 10  # the gap beside the terms that are nonzero at the point
    s.certificate.max_gap = 1000  # and beside the objective's value or 1
    s.certificate.rounding = 1e-15  # the error allowed beside a row's terms, and all that a function rounds
    s.certificate.nearby = 1e-10  # a row's terms count only as far as they outlast a move this small
    s.certificate.term_rounding = 2e-15  # beside an objective's terms
    s.certificate.max_noise = 5e-5  # but no more than this, beside its value or 1
    s.certificate.condition_rounding = 1e-14  # in the KKT conditions, beside the largest unknown

    s.oracle.margin = 1e-3  # how far inside its bounds a guarded unknown starts a cold descent
    s.oracle.feasibility = 0.01  # a reply's violation, as a share of ``tol``
    s.oracle.rounding = 1e-14  # and beside its largest unknown
    s.oracle.tie = 1e-3  # within this share of the allowed gap, a reply with multipliers wins
    s.oracle.unbounded_value = 10  # a descent that diverges this far below zero shows an unbounded follower
    s.oracle.pole_nudge = 1e-9  # a reply is at a pole if a move this small
    s.oracle.pole_jump = 0.03  # raises the objective by this
    s.oracle.pole_share = 1e-4  # and this share of its value
    s.oracle.flat_tolerance = 1e-6  # an infinite value is no pole if such moves from it agree to this

    # A search's samples in each family, and its further descents, grow with the follower's variables.
    # A budget of at most 1 then cuts both down to no less than their minima.
    s.oracle.base_samples, s.oracle.samples_per_variable = 60, 20
    s.oracle.min_samples, s.oracle.max_samples = 8, 240
    s.oracle.base_descents, s.oracle.descents_per_variable = 16, 2
    s.oracle.min_descents, s.oracle.max_descents = 4, 48
    s.oracle.affordable_cost = 450  # the budget falls once an iteration of the whole problem costs more
    s.oracle.black_box_budget = 0.3  # the most with external code
    s.oracle.sample_divisor = 4  # below high effort, a search takes one sample in so many
    s.oracle.medium_descents = 2  # and this many further descents at medium effort
    s.oracle.low_descents = 3  # or this many in all at low effort
    s.oracle.radii = [0, 1, 3, 10, 3, 3, 100, 0]  # by family, in scales from the centre
    s.oracle.close_decades = 3  # below one scale, for samples close to the given reply
    s.oracle.far_decades = 5  # above it, for those far away
    s.oracle.corner_share = 0.4  # the chance of each bound, for a coordinate of a corner
    s.oracle.infeasible_weight = 100  # of a sample's violation beside its value

    # --- Bounds on a follower's value ---
    s.duality.row_rounding = 1e-15  # a row this near to its limit, beside its terms, is on it
    s.duality.gradient_rounding = 1e-13  # a derivative this small, beside its terms, counts up to the horizon
    s.duality.horizon = 10  # times the variable's size
    s.duality.bound_tolerance = 1e-7  # how far past its bounds a tangent may be taken
    s.duality.hessian_probe = 2  # times a Newton step: where the Hessian is compared with that at its start
    s.duality.denominator_share = 0.999  # of its value at the point, by which a ratio's denominator may fall

    s.duality.iterations = 150  # of one refinement
    s.duality.gap_share = 0.1  # of the allowed gap: the duality gap at its target for μ
    s.duality.steps_per_target, s.duality.target_shrink = 6, 0.01  # after more steps there, the target falls
    s.duality.max_futile_targets = 5  # in a row that bring no better reply
    s.duality.cold_mu = 0.01  # μ₀ of a refinement that is not warm
    s.duality.min_centring, s.duality.max_centring = 0.02, 0.5  # the share of μ kept after a long, short step
    s.duality.nonlinear_centring = 0.2  # and after a full one, if a row is nonlinear
    s.duality.kept_slack = 0.5  # the share of its predicted slack that such a row must keep
    s.duality.undamped_slack = 10  # the barrier does not push a slack beyond this times its first value, or 1
    s.duality.boundary_fraction = 0.995  # of the way to zero that a slack or its multiplier may go
    s.duality.max_curvature, s.duality.halvings = 0.9, 40  # the share of sᵀHs beyond which a step is halved
    s.duality.short_warm_step, s.duality.max_warm_steps = 0.3, 2  # more steps this short end a warm run
    s.duality.short_cold_step, s.duality.max_cold_steps = 1e-3, 10  # and a cold one
    s.duality.first_perturbation = 1e-11  # of H, in the inertia correction
    s.duality.min_perturbation, s.duality.max_perturbation = 1e-40, 1e10
    s.duality.perturbation_decay = 10  # after a step
    s.duality.perturbation_growth, s.duality.max_step = 100, 1e3  # while H is indefinite or the step longer
    s.duality.diagonal_share = 4e-15  # by which the diagonal of H is raised

    # A step of the interval search takes some tens of nanoseconds.
    s.intervals.gap_share = 0.5  # of the allowed gap, within which it closes its bound
    s.intervals.budget, s.intervals.high_budget = 3e4, 2e6  # steps, before sampling and after
    s.intervals.block_boxes = 100  # for which each block has a budget of its own
    s.intervals.step_cost = 7.5e-3  # as work

    # --- One task: its start, its repair and the compass search ---
    s.start.at_ones = False  # what a start leaves out is 1, and not near the centre
    s.start.off_centre = 0.55  # near the centre is this far across one scale to each side of it
    s.start.jitter = 0.05  # and up to this much more
    s.start.tiny_cost = 10  # below this cost of an iteration, starting at the followers' replies does not pay
    s.start.first_run = 10  # iterations of a smooth solve from their replies, after which they reply again
    s.start.radii = [3, 1, 3, 10, 2, INFINITY, 5]  # of sampled starts in turn, in scales
    s.start.wide_box = 1e3  # an infinite radius takes the whole box unless it is so many scales wide
    s.start.unboxed_radius = 30  # and else this
    s.start.margin = 0.1  # how far inside its bounds a guarded unknown starts, times √ε
    s.start.snap = 1e-12  # a solution this far past a bound is put on it
    s.start.snap_rounding = 1e-14  # and this far to either side, beside its largest unknown
    s.start.apex_length, s.start.max_apex_moves = 1e-7, 5  # a shorter cone is at its apex; moves off it
    s.start.domain_tries = 60  # to find a point at which the model is defined
    s.start.domain_high, s.start.domain_low = 0.85, 0.05  # how far across their radius all variables move
    s.start.domain_jitter = 0.1  # and up to this much more

    s.repair.enabled = True  # a start is moved into the domain, and a spurious KKT point is cut off
    s.repair.max_solves = 10  # in one task
    s.repair.budget = 7500  # of work, once some solution is known
    s.repair.smoothing = 1e-4  # the first ε from a spurious KKT point
    s.repair.same_reply = 1e-13  # a reply this near to the point is no new start
    s.repair.max_kkt_error = 1e-5  # a proved reply with a larger error in its KKT conditions is no candidate
    s.repair.slots = 4  # cuts for each follower
    s.repair.many_variables, s.repair.few_slots = 200, 2  # from so many variables, so many cuts
    s.repair.same_cut = 1e-9  # a reply this near to a cut's own is not new

    s.compass.enabled = True  # a certified point at which no solve has converged gets a compass search
    s.compass.first_step, s.compass.min_step, s.compass.max_step = 0.5, 1e-8, 1e3  # of a poll
    s.compass.grow = 2  # of the step after a better poll
    s.compass.shrink = 8  # its divisor once every direction has failed
    s.compass.kink = 1e-6  # an argument this near to an infinite derivative is at a kink
    s.compass.regular_error, s.compass.regular_multiplier = 1e-6, 1e3  # within these, multipliers exist
    s.compass.budget = 1.5e5  # of work

    # --- Gradient sampling, which follows a compass search where the problem is not smooth ---
    s.sampling.test_radius = 1e-4  # of the first box, and of the largest that can show stationarity
    s.sampling.min_radius, s.sampling.max_radius = 1e-7, 1e3
    s.sampling.acceptable, s.sampling.good = 0.01, 0.5  # Ared/Pred that moves the box, and that widens it
    s.sampling.grow, s.sampling.shrink = 3, 0.25  # it shrinks after more than two failures for each variable
    s.sampling.tolerance = 1e-5  # a slope that counts as none, beside the objective's size
    s.sampling.noise = 1e-7  # and beside the steepest plane
    s.sampling.jitter = 0.2  # of the radius: how far from a trial point its gradient is sampled
    s.sampling.difference = 1e-3  # the step of a difference, beside the radius or at most that of the test
    s.sampling.agreement = 2e-3  # of its two sides, beside the gradient
    s.sampling.reply_tolerance = 1e-3  # of the followers' descents, as a share of ``tol``
    s.sampling.reach = 3  # a sample counts within so many radii
    s.sampling.planes = 6  # the samples kept, and the polls that confirm the test, for each variable
    s.sampling.wall, s.sampling.jump = 1e-7, 1e-3  # a wall is this near, and the objective rises by this
    s.sampling.wall_length = 1e-2  # along which it must stay that near
    s.sampling.first_penalty, s.sampling.penalty_growth, s.sampling.max_penalty = 1, 4, 1e6  # on violation
    s.sampling.iterations, s.sampling.budget = 400, 1e6  # its limits; the second is of work
    s.sampling.max_variables = 50  # of the leader

    # --- The ranking of points, the scan and multistart ---
    s.ranking.margin = 1e-9  # by which a better objective must lead, beside its size
    s.ranking.stalled_margin = 1e-14  # the same among unconverged points, for the compass search's sake
    s.ranking.convergence_bonus = 1e-4  # an unconverged point may owe this much of a lead to the tolerances
    s.ranking.max_gap_excess = 1e7  # a cap, so an unbounded follower is reported and not a stray violation
    s.ranking.same_point = 1e-6  # a solve that ends this near to a known solution needs no certificate
    s.ranking.same_solution = 1e-4  # solutions this near are one
    s.ranking.inexact_reply = 1e-2  # a start this near a solution may lead only by the gap that is allowed
    s.ranking.distance_share = 0.01  # for both, this share of the distance from the centre joins the scale
    s.ranking.same_value = 1e-6  # solutions whose objectives are this near count once in the stopping rule
    s.ranking.start_margin = 1e-9  # by which a result may fall short of a certified start, beside its size
    s.ranking.unbounded_value = 1e9  # a solve that diverges this far below zero shows an unbounded objective
    s.ranking.diverging_value, s.ranking.diverging_distance = 5, 1e8  # or this far, with a variable that far
    s.ranking.dual_diverging_value = 1e4  # or this far, with a multiplier that far out
    s.ranking.max_solutions = 20  # solutions in the pool

    s.scan.max_variables = 4  # of a leader whose solution gets a coordinate scan
    s.scan.first_step, s.scan.growth, s.scan.polls = 0.03, 1.6, 9  # to each side of each variable
    s.scan.bisections = 6  # more polls at least, towards one at which a follower has no reply
    s.scan.max_scans, s.scan.budget = 3, 1.5e6  # scans in a multistart, and the work of one
    s.scan.max_intervals = [64, 16, 8]  # on each axis of a grid with one, two or three; powers of two
    s.scan.first_intervals = 4  # of its first level
    s.scan.covering_intervals = 8  # from which it may stand in for sampled starts
    s.scan.geometric_ratio = 100  # of a variable's bounds, from which its nodes are geometric
    s.scan.even_scales = 5  # other nodes are about even within so many scales of the centre
    s.scan.min_iterations = 400  # the least for a grid
    s.scan.ample_iterations = 6  # or so many times those of the first start
    s.scan.grid_share = 0.25  # of the work of its iterations, which its grid may take for each local minimum
    s.scan.min_work = 2000  # or this, if it is more
    s.scan.minima, s.scan.halvings = 4, 4  # the most that count and are refined, and how often a step halves

    s.multistart.first_smoothing = 0.3  # ε for the user's start, unless it brings multipliers
    # Sampled starts in turn: whether from the followers' replies, and ε. A large ε funnels every start to one
    # place, and a small one keeps it near where it began.
    s.multistart.strategies = [
        StartStrategy(False, 1e-2), StartStrategy(True, 0), StartStrategy(False, 1e-2),
        StartStrategy(True, 1e-4), StartStrategy(False, 1), StartStrategy(True, 0),
        StartStrategy(False, 1e-4), StartStrategy(False, 1e-4),
    ]
    s.multistart.round_size = 8  # tasks that are planned together
    s.multistart.neighbours_in_round = 5  # how many of them may be neighbouring branches
    s.multistart.max_neighbours = 24  # of one solution
    s.multistart.max_starts = 240  # unless the user sets ``starts``
    s.multistart.max_black_box_starts = 9  # the same with external code
    s.multistart.cost_budget = 1.5e4  # for starts times the cost of an iteration
    s.multistart.worth = 3e5  # the work that a sure way to a new solution would be worth
    s.multistart.scanned_worth = 2e4  # the same once a grid has covered the leader's box
    s.multistart.stall_starts = 2  # sampled starts without a gain before it stops, plus one a variable
    s.multistart.stall_per_solution = 4  # more for each further distinct solution
    s.multistart.nonconvex_stall = 12  # more if convexity did not settle the certificate
    s.multistart.max_stall = 64  # the most, which also applies while there is no solution

    set_branch_and_cut(s)
    set_spatial(s)
    set_plan(s)
    set_reduced_space(s)
    return s
