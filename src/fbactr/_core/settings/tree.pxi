"""The settings of branch and cut and of its MILPs, some of which the tree takes as a ``TreeSettings``."""

# Uses settings: Settings


cdef int set_branch_and_cut(Settings s) except -1:
    tree = s.tree
    tree.max_memory = 2**30  # bytes, of the open nodes
    tree.gap_share = 1e-3  # of ``tol``, for pruning with no gap given: the exact optimum seldom costs more
    tree.max_refinements = 3  # steps of iterative refinement, at one node; 0 is off
    tree.max_rejections = 10  # times that it begins again, because the certificate has refused its integers
    tree.max_product_terms = 20  # that convexification may form, for each nonzero of the model
    tree.max_binary_products = 1e6  # terms, in the products that are linearised
    tree.max_linearised_terms = 6  # for each binary, of an objective that could be made convex instead

    # The relaxation. HiGHS solves one that is too large for the tableau.
    tree.max_tableau_entries, tree.max_tableau_squares = 1.5e6, 200
    tree.max_saved_entries = 2**24  # of the tableaux on the path to a node; deeper siblings keep only a basis
    tree.penalties = True  # from one dual pivot, to rank branchings and rule sides out
    tree.reduced_cost_fixing = True

    # Presolve. False switches a reduction off.
    tree.dominated_variables = True
    tree.value_functions = True  # in place of the KKT conditions of an LP follower with integer links
    tree.dense_share = 0.5  # of the entries of its matrix, from which that pays without interdiction cuts
    tree.projection = True  # of an interdicted follower onto its value
    tree.linking_bits = 50  # that the values of x may take, for it to be branched on before y
    tree.linking_share = 0.6  # and of the bits of y

    # The work that passes between looks from Python, and subtrees.
    tree.slice_work = 2e4
    tree.serial_work = 4e5  # of a component, after which it is searched in rounds of subtrees
    tree.subtree_work, tree.subtree_setups = 5e4, 20  # for one at least, and beside the work of the root's LP
    tree.max_subtree_work = 5e5  # so that a round ends soon after its first better point
    tree.round_share = 0.1  # of the work so far, that a round may have
    tree.min_subtrees, tree.max_subtrees = 4, 64  # in a round
    tree.subtree_nodes = 256  # the most open nodes that one begins with

    # Node selection and branching.
    tree.plunge_nodes = 300  # depth first, before the search returns to the best bound
    tree.dive_nodes = 100  # more to finish a dive, plus one for each branching direction
    tree.dive_work = 3e5  # for a plunge or a dive that may fix thousands of bounds, or the root's if more
    tree.base_depth, tree.depth_per_size = 1000, 4  # for each row and column; unbounded integers need a limit
    tree.strong_candidates = 8  # for strong branching at one node; 0 is off
    tree.reliability = 1  # gains in each direction, from which a candidate needs no strong branching
    tree.violation_exponent = 0.75  # of the product of a candidate's two slacks, in its score
    tree.min_gain = 0.3  # of the mean, so that a direction that gains nothing does not hide the other's
    tree.max_subdivisions = 1000  # branchings on nodes that violate nothing, but that rounding keeps open

    # Primal heuristics. False or 0 switches each off.
    tree.root_dive = True  # without strong branching, before the tree proper
    tree.offered_dives = True  # from the points of local solves
    tree.reply_dives = 3  # from a follower's best responses, after a plunge
    tree.dive_share = 0.3  # of the tree's work, for those
    tree.highs_first_point = True  # an integer point from HiGHS, if the first plunge finds none
    tree.highs_milps = True  # HiGHS solves a component that is just a MILP
    tree.highs_delay = 2e4  # the work that the tree has first
    tree.highs_work_growth = 2  # and tries again once it can have so many times the work
    tree.lns_share = 0.3  # of the tree's work, for neighbourhood searches that find nothing
    tree.lns_nodes = 30  # in one neighbourhood
    tree.lns_first_free, tree.lns_max_free = 0.15, 0.9  # the share of pairs and integers left free
    tree.lns_growth = 1.3  # the factor by which that share adapts
    tree.lns_walk_steps = 6  # of the random walk that measures proximity

    # Cuts and conflicts. False switches a family off.
    tree.max_cut_rounds = 100  # of cuts and tangents, at one node; at least 1
    tree.fractional_rounds = 5  # of optional cuts, below the root
    tree.lp_conflicts = True  # learnt from the dual proof of each pruned node
    tree.conflict_entries = 100_000  # bounds in the conflict store
    tree.max_conflict_length = 40
    tree.interdiction_cuts = True  # for a follower that is an interdiction game
    tree.greedy_cuts = True  # more of those, from greedy replies at fractional points
    tree.cuts_per_round = 5  # from the pool of interdiction cuts
    tree.spare_cut_rows, tree.max_cut_rows = 10, 100  # in the LP, beyond one for each column; and in all
    tree.pool_entries = 200_000  # in one of those pools
    tree.max_pool_cuts, tree.max_pool_sets = 300, 1000  # global cuts, and bilevel-free sets of a follower
    tree.direction_sets = True  # bilevel-free sets from improving directions
    tree.fractional_sets = True  # bilevel-free sets at fractional points
    tree.max_disjuncts = 6  # up to which such a set is a better branching than a fractional integer
    tree.oracle_share = 0.5  # of all work, past which only an integer point is worth a best response
    tree.oracle_work = 1e5  # of a follower's own tree for one response, after which HiGHS is asked
    tree.oracle_cache_entries = 2_000_000  # numbers in the best responses that are remembered
    tree.max_ray_disjunctions = 1000  # that cut off unbounded rays

    # LP followers. False or 0 switches each off.
    tree.integer_links = True  # are branched on, and a follower's LP closes a node in which they are fixed
    tree.response_cuts = True
    tree.flip_share = 1.0  # of the other work, for a local search among the links' values
    tree.flip_patience = 5.0  # after so many times the work of its last success, it has that much less
    tree.max_flip_memory = 2**26  # bytes, of the choices whose neighbours it has yet to try
    tree.enumeration_share = 0.2  # of the work to try all those values, that other methods have first
    tree.enumeration_slice = 2e6  # of that work, between plunges
    tree.least_block = 40  # columns; smaller LPs are solved together
    tree.duality_rows = True  # that bound a follower's value by its dual's
    tree.dualisation = True  # of a follower whose loss is the leader's gain
    tree.shortest_paths = True  # as followers whose arcs have prices, which makes a MILP
    tree.alternating_delay = 2e4  # the work that the tableau has before the alternating method
    tree.alternating_first = 5e4  # columns, from which it finds a point and a bound before the root's LP
    tree.alternating_share = 1.0  # of the other work, for that
    tree.first_penalty = 4.0  # its first weight, beside what a unit of the duality gap gains at its start
    tree.penalty_spread = 3.0  # the most by which that is multiplied or divided, for a later start
    tree.penalty_growth, tree.penalty_range = 1.3, 1e4  # of the weight, in a round and in all
    tree.max_penalty_rounds = 50

    # The check of a MILP.
    tree.trusted_range = 1e6  # of a row's or the cost's weights, up to which one solve by HiGHS is believed
    tree.trusted_terms = 1e9  # and of that range times a point's distance from the origin
    tree.quick_work, tree.patient_work = 2e3, 3e5  # for an enumeration before HiGHS, and one that checks it
    tree.small_box = 2.0**16  # points, for whose enumeration an LP costs more than it saves
    tree.rational_entries = 2000  # the most in the tableau of a rational LP

    # The outer approximation of squares.
    tree.tangents = 12  # for each square
    tree.tangent_range = 4.0  # of the first ones, to either side of the square's minimum
    tree.tangent_error_share = 0.25  # of the mean error, from which a square gets a new tangent
    tree.max_steepenings = 30  # rounds of steeper tangents while the LP is unbounded
    return 0
