"""The settings of the tree as a C struct. Their values and meanings are in ``settings/tree.pxi``."""

cdef double TOLERANCE = 1e-9  # of an LP, on its bounds
cdef double REFINED_TOLERANCE = TOLERANCE / 2**14  # after iterative refinement, and on a point's rows
cdef double ROUNDING = 1e-12  # a sum this small beside its terms is what a long computation left of zero
cdef double LAST_DIGITS = 1e-15  # the same for the rounding of the data and of the sum itself


cdef struct TreeSettings:
    double max_tableau_entries, max_tableau_squares, max_saved_entries
    int max_refinements, max_subdivisions, plunge_nodes, dive_nodes, base_depth, depth_per_size
    double dive_work
    int strong_candidates, reliability
    double violation_exponent, min_gain
    bint penalties, reduced_cost_fixing
    bint root_dive
    int reply_dives, lns_nodes, lns_walk_steps
    double dive_share, lns_share, lns_first_free, lns_max_free, lns_growth
    int max_cut_rounds, fractional_rounds, cuts_per_round, max_pool_cuts, max_pool_sets, pool_entries
    bint lp_conflicts, greedy_cuts, direction_sets, fractional_sets
    int conflict_entries, max_conflict_length, max_disjuncts, max_ray_disjunctions
    bint response_cuts
    double trusted_range, flip_share, flip_patience, enumeration_share, enumeration_slice, max_flip_memory
    double oracle_share, oracle_work, oracle_cache_entries


cdef struct SpatialSettings:
    int max_passes, max_rounds, max_stalls
    double repeat_ratio, least_progress, least_violation, least_reduction
    double bound_share, halving_worth
    int recalls, samples, max_path_variables
    double least_cut, size_weight
