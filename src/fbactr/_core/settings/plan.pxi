"""The limits of the plan. The work of a phase is given as (since its last progress, in all)."""

# Uses settings: Settings


cdef int set_plan(Settings s) except -1:
    plan = s.plan
    plan.few_pairs = 8  # which multistart covers in less time than branch and cut takes to set up
    plan.multistart = 1.5e5, 1.5e5
    plan.first_tree = 3e5, 3e7  # a proof spares multistart; a longer try lacks its incumbent, and grows
    plan.first_tree_per_unknown = 60  # its patience is at least this, which is some dozens of nodes
    plan.first_tree_share = 2.0 / 3  # of the time limit, after which it gives way in any case
    plan.short_tree = 9e5, 3e7  # after multistart, while only one local optimum is known
    plan.deferred_tree = 3e5, 3e6  # for a bound that is worked out when it is read
    plan.long_tree = 3e6, 3e7  # if there are several local optima, or none
    plan.linear_tree = 1e7, 3e7  # with LP followers, where it finds better points than multistart
    plan.linear_tree_per_unknown = 300  # its least patience, which is some solves of the root's LP
    plan.integer_tree = 6e6, 3e7  # with integers, where no multistart looks for points
    plan.last_tree = 2.4e7, 2.4e7  # with integers, if there is still no point
    plan.first_spatial = 5e4, 5e4  # before multistart or the integer heuristics look for a better point
    plan.integer_heuristic = 2e6, 1.5e7  # of each; it goes on until it has made these numbers of solves too
    plan.heuristic_solves = 10, 30
    plan.local_tree = {  # in place of the tree's settings, where local solves take the place of LPs
        "plunge_nodes": 1, "max_refinements": 0, "strong_candidates": 0, "lp_conflicts": False,
        "penalties": False, "reduced_cost_fixing": False,
    }
    plan.max_components = 5000  # that are independent; with more, the work would not reach a first bound
    plan.max_without_first_point = 4e4  # unknowns, of a linear model that goes straight to the tree
    plan.max_unsplit = 24  # unknowns, of a model whose starts cover its parts sooner than it could be split
    plan.max_parts = 1000  # that are solved one by one; any more are joined
    plan.decomposition = 3e7, 3e7
    plan.max_deferred = 20_000  # unknowns, of a problem whose bound is worked out when it is read
    plan.max_deferred_fill = 5e5  # entries of its matrices beyond what its size accounts for
    plan.cheap_solve = 2e4  # after a subproblem that costs more, those of its kind get one start
    plan.min_array_work = 5000  # of a full-space iteration, from which the reduced space takes over
    plan.work_per_variable = 25  # of a follower's, where a scalar operation counts 1
    plan.max_tree_pairs = 500  # unless the model is linear-quadratic with at most so many pairs
    plan.max_tree_terms = 1e6  # and operations, so that branch and cut may prove its optimum
    plan.max_leader_share = 5e-3  # or is a sparse MPCC with more leader's variables for each operation
    plan.max_leader_rows = 300  # of the reduced space, each of which takes a dense row of its subproblem
    plan.reduced_space = 1.5e5, 3e7  # which limits only its further starts
    plan.agreeing_starts, plan.max_descents = 2, 20  # they end when so many agree on the best, or have run
    plan.same_value = 1e-4  # relative, within which two of them agree
    plan.scan_points = (9, 65), (5, 17), (3, 9)  # on each axis, at first and at most, for 1 to 3 variables
    plan.scan_work = 1e5  # of a refinement of that grid
    plan.scan_descents = 3  # from its best local minima
    plan.few_points = 100  # a box with so few integer points is enumerated
    plan.scenarios = 2e7, 6e7  # of scenario generation, with all its subproblems
    plan.semi_infinite = 2e6, 1e7  # the same, after a search that has taken the followers as they are
    plan.subproblem_work = 2000, 0.5  # to compile a subproblem, and for each node of its graph
    plan.worst_case_bound = 5e5, 5e5  # of spatial branch and bound on one worst case
    plan.ties_share = 0.6  # of the time limit, that an optimistic master problem leaves for breaking ties
    plan.first_rounds = 8, 40  # before a restriction is tried, if the worst cases are convex problems or not
    plan.penalties = 1e-2, 1e-3, 1e-4, 1e-5, 1e-6, 1e-7, 1e-8, 1e-9, 1e-10  # relative, on a worst case
    plan.small_penalty = 1e-5  # under which a solution stands for the problem's own
    plan.proof_penalties = 1e-6, 1e-7  # for a proof; a smaller one is lost in the followers' tolerance
    plan.compass_steps = 0.25, 0.05, 1e-2, 1e-3, 1e-4, 1e-5  # in the ranges of the leader's variables
    plan.jump_gap = 1e-3  # relative, within which the approach to a jump of the worst case ends
    return 0
