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

    s.oracle.margin = 1e-3  # how far inside its bounds a guarded unknown starts a cold descent
    s.oracle.feasibility = 0.01  # a reply's violation, as a share of ``tol``
    s.oracle.rounding = 1e-14  # and beside its largest unknown
    s.oracle.tie = 1e-3  # within this share of the allowed gap, a reply with multipliers wins
    s.oracle.runaway = 10  # a descent that diverges this far below zero shows an unbounded follower
    s.oracle.pole_nudge = 1e-9  # a reply is at a pole if a move this small
    s.oracle.pole_leap = 0.03  # raises the objective by this
    s.oracle.pole_share = 1e-4  # and this share of its value
    s.oracle.level = 1e-6  # an infinite value is no pole if such moves from it agree to this

    # A search's samples in each family, and its further descents, grow with the follower's variables.
    # A budget of at most 1 then cuts both down to no less than their least.
    s.oracle.base_samples, s.oracle.samples_per_variable = 60, 20
    s.oracle.least_samples, s.oracle.most_samples = 8, 240
    s.oracle.base_descents, s.oracle.descents_per_variable = 16, 2
    s.oracle.least_descents, s.oracle.most_descents = 4, 48
    s.oracle.affordable_cost = 450  # the budget falls once an iteration of the whole problem costs more
    s.oracle.black_box_budget = 0.3  # the most with external code
    s.oracle.sample_cut = 4  # a search that is not thorough takes one sample in so many
    s.oracle.usual_descents = 2  # and this many further descents
    s.oracle.brief_descents = 3  # or, if it is brief, this many in all
    s.oracle.reaches = [0, 1, 3, 10, 3, 3, 100, 0]  # by family, in scales from the centre
    s.oracle.close_decades = 3  # below one scale, for samples close to the given reply
    s.oracle.far_decades = 5  # above it, for those far away
    s.oracle.corner_share = 0.4  # the chance of each bound, for a coordinate of a corner
    s.oracle.infeasible_weight = 100  # of a sample's violation beside its value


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
    s.intervals.step_cost = 7.5e-3  # as work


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
    s.repair.budget = 7500  # of work, once some solution is known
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
    s.compass.budget = 1.5e5  # of work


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
    s.ranking.dual_falling = 1e4  # or this far below, with a price that far out
    s.ranking.most_kept = 20  # solutions in the pool

    s.scan.most_variables = 4  # of a leader whose solution is surveyed
    s.scan.first_step, s.scan.growth, s.scan.polls = 0.03, 1.6, 9  # to each side of each variable
    s.scan.bisections = 6  # more polls at least, towards one at which a follower has no reply
    s.scan.most, s.scan.budget = 3, 1.5e6  # surveys in a search, and the work of one

    s.multistart.first_smoothing = 0.3  # ε for the user's start, unless it brings multipliers
    # Sampled starts in turn: relaxed?, replied to?, and ε. A large ε funnels every start to one place, and
    # a small one keeps it near where it began.
    s.multistart.recipes = [
        Recipe(True, False, 1e-2), Recipe(False, True, 0), Recipe(False, False, 1e-2),
        Recipe(False, True, 1e-4), Recipe(False, False, 1), Recipe(False, True, 0),
        Recipe(True, False, 1e-4), Recipe(False, False, 1e-4),
    ]
    s.multistart.round = 8  # tasks that are planned together
    s.multistart.neighbours_in_round = 5  # how many of them may be neighbouring branches
    s.multistart.most_neighbours = 24  # of one solution
    s.multistart.most_starts = 240  # unless the user sets ``starts``
    s.multistart.most_black_box_starts = 9  # the same with external code
    s.multistart.cost_budget = 1.5e4  # for starts times the cost of an iteration
    s.multistart.hindered_starts = 2  # the least sampled starts, if the pairs hinder a crowded first solution
    s.multistart.hindered_effort = 6  # times the iterations of the first, beyond which such a start is lost
    s.multistart.patience = 2  # sampled starts without a gain before it stops, and one more for each variable
    s.multistart.patience_per_solution = 4  # more for each further distinct solution
    s.multistart.unproved_patience = 12  # more if the follower was searched
    s.multistart.most_patience = 64  # the most, and the patience while there is no solution


cdef void set_paper_search(Settings s) noexcept:
    # Algorithm 5: one run from one start, with no repair.
    s.repair.enabled = s.compass.enabled = False
    s.start.at_ones = True
    s.start.snap = s.start.snap_rounding = 0
    s.start.turns = s.scan.most = 0
    s.multistart.most_starts = s.multistart.most_black_box_starts = 1
