cdef void set_trust_region(Settings s) noexcept:
    s.step.normal_share = 0.8  # ζ: the share of δ that the normal step may take
    s.step.piecewise = True  # P follows the linearised inequalities, and is not frozen at the point
    s.step.most_pieces = 2  # choices of P in one tangential step
    s.step.penalty_curvature = True  # the curvature of the penalised rows joins H
    s.step.boundary_fraction = 0.99  # of the way to its bound that a guarded unknown may go

    s.radius.acceptable = 1e-3  # α₁: the least Ared/Pred that accepts a step
    s.radius.poor = 0.1  # below this, an accepted step shrinks δ
    s.radius.good = 0.7  # α₂: from this, δ grows
    s.radius.shrink = 0.5  # τ₁
    s.radius.grow = 2  # τ₂
    s.radius.follows_step = True  # δ grows to τ₂‖s‖, and not to τ₂δ
    s.radius.from_cauchy_step = False  # δ₀ is the first Cauchy step's length, and not what the caller set
    s.radius.least = 0  # δ_min
    s.radius.range = INFINITY  # δ_max / δ₀; with no ceiling, an unbounded problem shows itself

    # Near a loss of rank μ₊ swings wildly and rejects good steps. Without it, only an accepted point needs
    # a factorization, and a funnel on ‖c‖² and second-order corrections keep the steps sound.
    s.merit.moving_multipliers = False  # the merit function takes μ₊ at the trial point
    s.merit.least_weight = 0.01  # σ₀, and the least σ
    s.merit.weight_margin = 0.1  # β₀
    s.merit.weight_decay = 0.3  # of σ after a step, since one large value would force short steps ever after
    s.merit.weight_follows_penalty = False  # σ stays above r²
    s.merit.first_funnel = 2  # times ‖c‖² at the start
    s.merit.worth_correcting = 0.5  # below this Ared/Pred, a trial point is corrected
    s.merit.correction_gain = 2  # the factor by which a correction must cut ‖c‖² to earn another
    s.merit.most_corrections = 3  # of one trial point


cdef void set_stopping(Settings s) noexcept:
    s.stopping.summed_errors = False  # step 1 adds Euclidean norms, and does not test largest entries apart
    s.stopping.drift = 0.1  # a slope counts this much more for each unit from the centre
    s.stopping.row_rounding = 2e-15  # the error in a row, beside the largest unknown
    s.stopping.merit_rounding = 2e-14  # the error in the merit function, beside its terms
    s.stopping.stiff_rounding = 1e-5  # the most slope that is put down to r times a row's rounding
    s.stopping.least_step = 0  # ε₂; a step within rounding ends a run too
    s.stopping.far = 1e10  # an unknown beyond this has diverged, and so has an objective below −far²
    s.stopping.nearly_feasible = 1e-6  # a run that sticks within this violation has stalled, not been blocked
    s.stopping.most_rejections = 30  # in a row

    # A stationary point gets a second look, unless one step took the error from inexact to exact.
    s.stopping.exact_error = 2e-14
    s.stopping.inexact_error = 1e-10
    s.stopping.short_step = 10  # times the goal: such a step from it is not worth taking
    s.stopping.short_normal_step = 1e3  # the same for the normal step, on a flat model
    s.stopping.most_refinements = 20  # steps from stationary points
    s.stopping.saddle_rejections = 6  # before negative curvature is put down to rounding

    s.stopping.patience = 3  # steps that are blocked, idle or setbacks
    s.stopping.blocked_decrease = 0.02  # a step that predicts a smaller share of ‖c‖² is blocked
    s.stopping.widening_ratio = 0.8  # unless its Ared/Pred is this good
    s.stopping.widening_share = 0.7  # and its normal part takes this share of δ
    s.stopping.idle_gain = 2  # a step that leaves the model's value is idle unless it cuts the error by this
    s.stopping.setback_gain = 2  # a step of a tentative run is a setback unless it cuts ‖c‖² by this
    s.stopping.setback_floor = 1e-8  # or ends below this


cdef void set_local_solve(Settings s) noexcept:
    s.penalty.first = 10  # r₀
    s.penalty.tests_decrease = False  # Algorithm 3 raises r within a run; otherwise only a runaway does
    s.penalty.growth = 10  # of r within a run
    s.penalty.runaway = 2  # the growth of the violation that counts as one
    s.penalty.settling = 100  # the least r when the inequalities are to be met exactly
    s.penalty.guesses = 4  # at the active set, before the shifts take over
    s.penalty.token_shift = 1e-9  # marks a row as active for the first guess
    s.penalty.active = 1e-6  # how near to zero an inequality is active at a given point
    s.penalty.hopeless = 1e-3  # a violation after the guesses that ends a tentative solve
    s.penalty.rounds = 25  # updates of the shifts
    s.penalty.first_error = 0.1  # the violation that the first round assumes
    s.penalty.looseness = 0.01  # a round is solved to this share of the violation, or to its square
    s.penalty.good_gain = 10  # after a round that cuts the violation by this
    s.penalty.slow_growth = 10  # r grows by this
    s.penalty.fast_growth = 100  # and after any other, by this
    s.penalty.fair_gain = 2  # a round that gains less is the last, if the solve is tentative
    s.penalty.stiff = 1e6  # or r is above this
    s.penalty.stiffest = 1e16  # the largest r
    s.penalty.resumed_radius = 1e-2  # the least δ with which a round starts

    s.solve.scaled = True  # the program is solved in scaled unknowns and weighted rows
    s.solve.optimality = 0.1  # the goal for stationarity, as a share of ``tol``
    s.solve.feasibility = 1e-3  # and for the constraints
    s.solve.iterations = 400  # for one local solve, unless the user sets a limit
    s.solve.start_iterations = 2000  # the same for a start with all its repairs
    s.solve.barrier_threshold = 30  # a program with more inequalities and pairs goes to the barrier first
    s.solve.barrier_iterations = 1000  # for one local solve of it
    s.solve.least_run = 25  # a stage or a branch gets this many iterations
    s.solve.runs = 20  # and one part in so many of its solve's

    s.scaling.samples = 4  # points at which a row's gradient is measured
    s.scaling.infinite_slope = 1e6  # a steeper slope by a fixed unknown is ignored
    s.scaling.cheap_variable = 1000  # one whose cost is this far below the usual makes its multipliers small


cdef void set_barrier(Settings s) noexcept:
    s.barrier.first_weight = 0.1  # μ₀
    s.barrier.bold_smoothing = 0.1  # a start with a smaller first ε has μ₀ and t₀ smaller in proportion
    s.barrier.shrink, s.barrier.power = 0.2, 1.5  # the next μ is the less of this share and this power
    s.barrier.gentlest = 0.15  # a stage that jams is retried, unless it kept this share of μ
    s.barrier.entries = 6  # how often the path may begin again in new units
    s.barrier.last_relaxed = 1e-9  # the μ at which the active-set method first tries to finish
    s.barrier.tries, s.barrier.deeper = 3, 1e-3  # how often it tries, and the factor in μ between tries
    s.barrier.deep_iterations = 30  # for a stage with a smaller μ than at the first try
    s.barrier.finishing_iterations = 8  # for each of its runs
    s.barrier.near_branch = 1e-5  # a path that is blocked within this violation goes on to its branch
    s.barrier.last_weight = 0.01  # the last μ of a branch that the barrier solves, as a share of ``tol``
    s.barrier.closeness = 10  # times the goal: within this, that solve has converged
    s.barrier.wrong_sign = 1e-6  # there, a multiplier or a relative gain within this counts as zero

    s.barrier.push = 0.1  # how far inside its bounds the start is put, and the least first slack
    s.barrier.jitter = 0.01  # of that: an irregular move, since symmetry would hold it on a saddle
    s.barrier.margin = 0.1  # ω / μ
    s.barrier.free_slack = 1  # the barrier does not push a slack beyond this
    s.barrier.cap = 100  # t / μ, in the end
    s.barrier.first_cap, s.barrier.cap_room = 10, 4  # t₀, unless so many times the largest product is more
    s.barrier.convexity = 0.1  # a pair's negative determinant becomes this share of its size

    s.barrier.stage_error = 10  # a stage's goal, times μ
    s.barrier.usual_dual = 100  # a larger mean multiplier loosens that goal
    s.barrier.drift = 1  # a slope counts this much more for each unit from the centre
    s.barrier.long_step, s.barrier.centred_slope = 0.5, 1  # such a step with this slope over μ is centred
    s.barrier.unmoved = 1e-3  # the share of the goal for the residuals that ends a stage after a shorter one

    s.barrier.boundary_fraction = 0.99  # of the way to zero that a slack or its multiplier may go, at least
    s.barrier.dual_stray = 1e10  # the most by which a multiplier may differ from μ/s
    s.barrier.most_rejections, s.barrier.most_corrections = 20, 2  # of one direction
    s.barrier.short_step, s.barrier.patience = 1e-3, 10  # so many short or idle steps in a row are a jam

    s.barrier.most_shifted = 5  # steps in a row that shift H, after which a wary barrier gives up
    s.barrier.last_leap = 10  # a stage within this factor of the last μ is skipped
    # The search for a shift of H, and the filter, have the constants of Wächter and Biegler.
    s.barrier.least_shift, s.barrier.largest_shift = 1e-12, 1e30
    s.barrier.first_shift, s.barrier.first_shift_growth = 1e-4, 100  # until one has been needed
    s.barrier.shift_fall, s.barrier.shift_growth = 3, 8  # and then from the last
    s.filter.ceiling, s.filter.small = 1e4, 1e-4  # times the first violation, or 1
    s.filter.violation_margin, s.filter.merit_margin = 1e-5, 1e-8  # times the violation: a real improvement
    s.filter.least_gain = 1e-8  # of the predicted fall in the merit
    s.filter.slope_power, s.filter.violation_power = 2.3, 1.1  # of the test whether a step aims at the merit

    s.barrier.restored_share = 0.1  # of the violation, at which restoring ends
    s.barrier.restoring_weight, s.barrier.last_restoring_weight = 0.01, 1e-9  # its μ, beside that violation
    s.barrier.least_restored = 1e-7  # at the last, steps that gain a smaller share of it are a jam
    s.barrier.restoring_shift = 1e-3  # its least shift of H, times √μ
    s.barrier.rewarming = 0.01  # μ beside the violation, after restoring or on a new branch
    s.barrier.least_rewarmed = 1e-8  # the least first μ of a branch


cdef void set_units(Settings s) noexcept:
    s.rescaling.start_reach, s.rescaling.end_reach = 0.1, 1e-6  # within which slopes are measured
    s.rescaling.start_misfit = 1e4  # a start takes local units if a row is this much smaller there
    s.rescaling.end_misfit = 100  # and so does the end of a barrier's stage, or of a solve with larger errors
    s.rescaling.far = 1e3  # as does a start or a failure this many scales from the centre
    s.rescaling.infinite, s.rescaling.overflow = 1e20, 1e150  # a variable or objective that has diverged for good
    s.rescaling.renewal = 1e5  # on the way there, the growth after which units are fitted again
    s.rescaling.pole_share = 1e-4  # of the objective: a slack times its multiplier that shows a pole
    s.rescaling.rounds = 20  # changes of units in one solve
    s.rescaling.distance_share = 0.1  # the least local scale, beside the distance from the centre
    s.rescaling.most_scale = 1  # the largest, beside the variable's value or 1
    s.rescaling.ample = 0.1  # the barrier's least scale, beside the largest scale or 1
    s.rescaling.most_generous = 1e3  # unless that is so many times the frame's


cdef void set_pairs(Settings s) noexcept:
    s.path.fixed_smoothing = 0  # ε for a single run; 0 for stages and then a branch
    s.path.fixed_tolerance = 1e-10  # ε₁ of that run
    s.path.fixed_infeasibility = 0.1  # within which its end by step 4 counts as converged
    s.path.shrink = 0.01  # of ε from stage to stage
    s.path.resumed = 1e-4  # the ε to which a start on a branch goes if that branch fails
    s.path.hopping = 0.1  # from a first ε this large, a solve may hop between branches
    s.path.small = 1e-6  # below this ε, every stage tries a branch in earnest
    s.path.least = 1e-13  # the last ε
    s.path.final_stationarity = 1e-5  # within which the last stage counts as converged
    s.path.stage_error = 0.3  # a stage's goal, times √ε
    s.path.loosest = 0.1  # the limits of that goal for stationarity
    s.path.tightest = 1e-6
    s.path.tight = 1e-8  # from this ε down, a stage must pass the certificate
    s.path.tight_feasibility = 1e-2  # so its goal for c is this share of ``tol``
    s.path.penalty_growth = 10  # of r, after a stage that leaves an inequality beyond its goal
    s.path.most_penalty = 1e6  # the largest r of a stage
    s.path.most_failures = 4  # blocked stages
    s.path.relaxed_penalty = 100  # r, goal and iterations of a solve that ignores the followers' wishes
    s.path.relaxed_error = 1e-2
    s.path.relaxed_iterations = 15

    s.branch.zero = 1e-9  # a side or an inequality this near to zero is guessed to stay there
    s.branch.clear_ratio = 0.1  # a pair is clear if one side is within this share of the other
    s.branch.unclear_pairs = 6  # a branch is tried with this many unclear pairs
    s.branch.pairs_per_unclear = 10  # and one more for so many pairs
    s.branch.first_radius = 1  # the least δ with which a branch starts
    s.branch.wrong_sign = 10  # times the goal: a multiplier this far below zero asks for a switch
    s.branch.hindering = 1e-3  # a pair whose multiplier is this far below zero hinders the solution
    s.branch.most_switches = 20  # branches in one solve
    s.branch.close_stationarity = 3  # a stalled branch has converged if its slope is within √goal over this
    s.branch.close_infeasibility = 10  # and c is within this times the goal


cdef void set_paper_local(Settings s) noexcept:
    # Algorithm 5: the unscaled program with a fixed ε.
    s.path.fixed_smoothing = 1e-3
    s.solve.scaled = False

    # Algorithm 4: the model [17], and no way to stop but steps 1 and 4.
    s.step.piecewise = s.step.penalty_curvature = False
    s.stopping.summed_errors = True
    s.stopping.least_step = 1e-12
    s.stopping.row_rounding = s.stopping.merit_rounding = 0
    s.stopping.far = INFINITY
    s.stopping.patience = s.stopping.most_rejections = INT_MAX

    # Algorithm 1: σ.
    s.merit.moving_multipliers = s.merit.weight_follows_penalty = True
    s.merit.least_weight = s.merit.weight_decay = 1

    # Algorithm 2: δ.
    s.radius.poor, s.radius.good = 0, 0.8
    s.radius.from_cauchy_step, s.radius.follows_step = True, False
    s.radius.least, s.radius.range = 1e-4, 1e4

    # Algorithm 3: r.
    s.penalty.tests_decrease = True
    s.penalty.first, s.penalty.growth = 1, 2
