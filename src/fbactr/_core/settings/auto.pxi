"""The default method. Lengths and errors are in scaled units, and symbols are the paper's.

Work is counted in evaluations times their cost; 1e9 takes a few tenths of a second.
"""

from libc.math cimport INFINITY


cdef Settings auto_settings():
    cdef Settings s = Settings()
    set_trust_region(s)
    set_stopping(s)
    set_local_solve(s)
    set_barrier(s)
    set_units(s)
    set_pairs(s)
    set_certificate(s)
    set_bounds(s)
    set_task(s)
    set_search(s)
    return s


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
    s.solve.crowded = 30  # a program with more inequalities and pairs goes to the barrier first
    s.solve.crowded_iterations = 1000  # for one local solve of it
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
    s.units.start_reach, s.units.end_reach = 0.1, 1e-6  # within which slopes are measured
    s.units.start_misfit = 1e4  # a start takes local units if a row is this much smaller there
    s.units.end_misfit = 100  # and so does the end of a barrier's stage, or of a solve with larger errors
    s.units.far = 1e3  # as does a start or a failure this many scales from the centre
    s.units.infinite, s.units.overflow = 1e20, 1e150  # a variable or objective that has diverged for good
    s.units.renewal = 1e5  # on the way there, the growth after which units are fitted again
    s.units.pole_share = 1e-4  # of the objective: a slack times its multiplier that shows a pole
    s.units.rounds = 20  # changes of units in one solve
    s.units.distance_share = 0.1  # the least local scale, beside the distance from the centre
    s.units.most_scale = 1  # the largest, beside the variable's value or 1
    s.units.ample = 0.1  # the barrier's least scale, beside the largest scale or 1
    s.units.most_generous = 1e3  # unless that is so many times the frame's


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


cdef void set_certificate(Settings s) noexcept:
    # docs/results.md states these to users. The ceilings and the gap are multiples of ``tol``.
    s.certificate.violation_ceiling = 50  # on a row's violation, whatever its size
    s.certificate.gap = 100  # a follower's gap, beside the size of its objective
    s.certificate.gap_variables = 10  # that size grows with the variables beyond this many
    s.certificate.present_gap = 10  # the gap beside the terms that are nonzero at the point
    s.certificate.gap_ceiling = 1000  # and beside the objective's value or 1
    s.certificate.rounding = 1e-13  # the error allowed beside a row's terms, and an objective's value
    s.certificate.nearby = 1e-10  # a row's terms count only as far as they outlast a move this small
    s.certificate.term_rounding = 2e-15  # beside an objective's terms
    s.certificate.noise_ceiling = 5e-5  # but no more than this, beside its value or 1
    s.certificate.condition_rounding = 1e-14  # in the KKT conditions, beside the largest unknown

    s.reply.margin = 1e-3  # how far inside its bounds a guarded unknown starts a cold descent
    s.reply.feasibility = 0.01  # a reply's violation, as a share of ``tol``
    s.reply.rounding = 1e-14  # and beside its largest unknown
    s.reply.tie = 1e-3  # within this share of the allowed gap, a reply with multipliers wins
    s.reply.runaway = 10  # a descent that diverges this far below zero shows an unbounded follower
    s.reply.pole_nudge = 1e-9  # a reply is at a pole if a move this small
    s.reply.pole_leap = 0.03  # raises the objective by this
    s.reply.pole_share = 1e-4  # and this share of its value
    s.reply.level = 1e-6  # an infinite value is no pole if such moves from it agree to this

    # A search's samples in each family, and its further descents, grow with the follower's variables.
    # A budget of at most 1 then cuts both down to no less than their least.
    s.reply.base_samples, s.reply.samples_per_variable = 60, 20
    s.reply.least_samples, s.reply.most_samples = 8, 240
    s.reply.base_descents, s.reply.descents_per_variable = 16, 2
    s.reply.least_descents, s.reply.most_descents = 4, 48
    s.reply.affordable_cost = 3e6  # the budget falls once an iteration of the whole problem costs more
    s.reply.opaque_budget = 0.3  # the most with external code
    s.reply.sample_cut = 4  # a search that is not thorough takes one sample in so many
    s.reply.usual_descents = 2  # and this many further descents
    s.reply.brief_descents = 3  # or, if it is brief, this many in all
    s.reply.reaches = [0, 1, 3, 10, 3, 3, 100, 0]  # by family, in scales from the centre
    s.reply.close_decades = 3  # below one scale, for samples close to the given reply
    s.reply.far_decades = 5  # above it, for those far away
    s.reply.corner_share = 0.4  # the chance of each bound, for a coordinate of a corner
    s.reply.infeasible_weight = 100  # of a sample's violation beside its value


cdef void set_bounds(Settings s) noexcept:
    s.duality.row_rounding = 1e-15  # a row this near to its limit, beside its terms, is on it
    s.duality.slope_rounding = 1e-13  # a slope this small, beside its terms, counts only up to the horizon
    s.duality.horizon = 10  # times the variable's size
    s.duality.outside = 1e-7  # how far past its bounds a tangent may be taken
    s.duality.beyond = 2  # times a Newton step: where the Hessian is compared with that at its start
    s.duality.divisor_share = 0.999  # of its value at the point, by which a ratio's divisor may fall

    s.duality.iterations = 150  # of one refinement
    s.duality.gap_share = 0.1  # of the allowed gap, which its products μ add up to at the end
    s.duality.settling, s.duality.deepening = 6, 0.01  # after more steps at that goal, it falls to this share
    s.duality.vain_goals = 5  # in a row that bring no better reply
    s.duality.cold_weight = 0.01  # μ₀ of a refinement that is not warm
    s.duality.least_share, s.duality.most_share = 0.02, 0.5  # of μ that is kept after a long or a short step
    s.duality.curved_share = 0.2  # and after a full one, if a row is curved
    s.duality.kept_slack = 0.5  # the share of its predicted slack that such a row must keep
    s.duality.free_slack = 10  # the barrier does not push a slack beyond so many times its first value, or 1
    s.duality.boundary_fraction = 0.995  # of the way to zero that a slack or its multiplier may go
    s.duality.bend, s.duality.halvings = 0.9, 40  # a step may curve by this share of sᵀHs, or it is halved
    s.duality.warm_step, s.duality.warm_patience = 0.3, 2  # more steps than so many this short end a warm run
    s.duality.cold_step, s.duality.cold_patience = 1e-3, 10  # and a cold one
    s.duality.first_shift, s.duality.least_shift, s.duality.largest_shift = 1e-11, 1e-40, 1e10  # of H
    s.duality.shift_fall, s.duality.shift_growth = 10, 100  # after a step, and while H is not definite
    s.duality.longest_step = 1e3  # or the step is longer than this
    s.duality.stiffening = 4e-15  # the share by which the diagonal of H is raised

    # A step of the interval search takes some tens of nanoseconds.
    s.intervals.gap_share = 0.5  # of the allowed gap, within which it closes its bound
    s.intervals.budget, s.intervals.patient_budget = 3e4, 2e6  # steps, before sampling and after
    s.intervals.block_boxes = 100  # for which each block has a budget of its own
    s.intervals.step_cost = 50  # as work


cdef void set_task(Settings s) noexcept:
    s.start.at_ones = False  # what a start leaves out is 1, and not near the centre
    s.start.off_centre = 0.55  # near the centre is this far across one scale to each side of it
    s.start.jitter = 0.05  # and up to this much more
    s.start.reaches = [3, 1, 3, 10, 2, INFINITY, 5]  # of sampled starts in turn, in scales
    s.start.wide_box = 1e3  # an infinite reach takes the whole box unless it is so many scales wide
    s.start.unboxed_reach = 30  # and else this
    s.start.margin = 0.1  # how far inside its bounds a guarded unknown starts, times √ε
    s.start.relaxed_margin = 1e-2  # the same, in full, for a solve that ignores the followers' wishes
    s.start.snap = 1e-12  # a solution this far past a bound is put on it
    s.start.snap_rounding = 1e-14  # and this far to either side, beside its largest unknown
    s.start.tip, s.start.turns = 1e-7, 5  # a cone this short is at its tip, which is left so many times
    s.start.domain_tries = 60  # to find a point at which the model is defined
    s.start.domain_high, s.start.domain_low = 0.85, 0.05  # how far across their reach all variables move
    s.start.domain_jitter = 0.1  # and up to this much more

    s.repair.enabled = True  # a start is moved into the domain, and a false point is cut off and solved again
    s.repair.most_solves = 10  # in one task
    s.repair.budget = 5e7  # of work, once some solution is known
    s.repair.smoothing = 1e-4  # the first ε from a false point
    s.repair.relaxed_smoothing = 1e-2  # and from a start whose way the constraints blocked
    s.repair.same_reply = 1e-13  # a reply this near to the point is no new start
    s.repair.astray = 1e-5  # a proved reply with a larger error in its KKT conditions is no candidate
    s.repair.slots = 4  # cuts for each follower
    s.repair.many_variables, s.repair.few_slots = 200, 2  # from so many variables, so many cuts
    s.repair.near_cut = 0.05  # a reply this near to a cut's own takes its slot
    s.repair.same_cut = 1e-9  # and this near, it is not new

    s.compass.enabled = True  # a certified point at which no solve has converged gets a compass search
    s.compass.first_step, s.compass.least_step, s.compass.largest_step = 0.5, 1e-8, 1e3  # of a poll
    s.compass.grow = 2  # of the step after a better poll
    s.compass.shrink = 8  # its divisor once every direction has failed
    s.compass.kink = 1e-6  # an argument this near to an infinite slope is at a kink
    s.compass.regular_error, s.compass.regular_multiplier = 1e-6, 1e3  # within these, multipliers exist
    s.compass.budget = 1e9  # of work


cdef void set_search(Settings s) noexcept:
    s.ranking.margin = 1e-9  # by which a better objective must lead, beside its size
    s.ranking.stalled_margin = 1e-14  # the same among unconverged points, for the compass search's sake
    s.ranking.convergence_bonus = 1e-4  # an unconverged point may owe this much of a lead to the tolerances
    s.ranking.worst_gap = 1e7  # a cap, so that an unbounded follower is reported and not a stray violation
    s.ranking.same_point = 1e-6  # a solve that ends this near to a known solution needs no certificate
    s.ranking.same_solution = 1e-4  # solutions this near are one
    s.ranking.inexact_reply = 1e-2  # a start this near a solution may lead only by the gap that is allowed
    s.ranking.distance_share = 0.01  # for both, this share of the distance from the centre joins the scale
    s.ranking.same_value = 1e-6  # solutions whose objectives are this near count once towards the patience
    s.ranking.start_margin = 1e-9  # by which a result may fall short of a certified start, beside its size
    s.ranking.bottomless = 1e9  # a solve that diverges this far below zero shows an unbounded objective
    s.ranking.falling, s.ranking.far = 5, 1e8  # as does one this far below, with a variable this far out
    s.ranking.priced_falling = 1e4  # or this far below, with a price that far out

    s.survey.most_variables = 4  # of a leader whose solution is surveyed
    s.survey.first_step, s.survey.growth, s.survey.polls = 0.03, 1.6, 9  # to each side of each variable
    s.survey.bisections = 6  # more polls at least, towards one at which a follower has no reply
    s.survey.most, s.survey.budget = 3, 1e10  # surveys in a search, and the work of one

    s.search.first_smoothing = 0.3  # ε for the user's start, unless it brings multipliers
    # Sampled starts in turn: relaxed?, replied to?, and ε. A large ε funnels every start to one place, and
    # a small one keeps it near where it began.
    s.search.recipes = [
        Recipe(True, False, 1e-2), Recipe(False, True, 0), Recipe(False, False, 1e-2),
        Recipe(False, True, 1e-4), Recipe(False, False, 1), Recipe(False, True, 0),
        Recipe(True, False, 1e-4), Recipe(False, False, 1e-4),
    ]
    s.search.round = 8  # tasks that are planned together
    s.search.neighbours_in_round = 5  # how many of them may be neighbouring branches
    s.search.most_neighbours = 24  # of one solution
    s.search.most_starts = 240  # unless the user sets ``starts``
    s.search.most_opaque_starts = 9  # the same with external code
    s.search.cost_budget = 1e8  # for starts times the cost of an iteration
    s.search.work_budget = 1e9  # for the whole search
    s.search.hindered_starts = 2  # the least sampled starts, if the pairs hinder a crowded first solution
    s.search.hindered_budget = 2.5e11  # for the whole search in that case
    s.search.hindered_effort = 6  # times the iterations of the first, beyond which such a start is lost
    s.search.patience = 2  # sampled starts without a gain before it stops, and one more for each variable
    s.search.patience_per_solution = 4  # more for each further distinct solution
    s.search.unproved_patience = 12  # more if the follower was searched
    s.search.most_patience = 64  # the most, and the patience while there is no solution
    s.search.most_kept = 20  # solutions
