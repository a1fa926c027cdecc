"""The settings of spatial branch and bound, most of which its parts take as a ``SpatialSettings``."""

# Uses settings: Settings


cdef int set_spatial(Settings s) except -1:
    spatial = s.spatial
    spatial.gap = 1e-4  # unless the user gives one
    spatial.absolute_share = 1e-2  # of that gap, times the objective's unit, within which a gap is 0
    spatial.max_lp_columns = 2000  # a larger program has only interval bounds
    spatial.tree = {  # in place of the settings of the tree. Its LPs begin anew, so plunges gain little.
        "plunge_nodes": 1, "dive_nodes": 0, "max_cut_rounds": 4, "fractional_rounds": 1, "max_refinements": 0,
        "strong_candidates": 0, "lp_conflicts": False, "penalties": False, "reduced_cost_fixing": False,
    }

    # The relaxation.
    spatial.max_rounds = 30  # of planes, for one LP
    spatial.least_violation = 1e-3  # of a plane, beside the ranges of its columns
    spatial.least_progress, spatial.max_stalls = 0.03, 3  # of the gap in a round; and rounds that gain less
    spatial.bound_share = 0.1  # of the work, for optimisation-based bound tightening that gains nothing
    spatial.halving_worth = 2.0  # what it gains by halving a range, in LPs
    spatial.least_reduction = 0.15  # of a range, that must seem possible
    spatial.repeat_ratio, spatial.max_passes = 0.5, 4  # a node is solved again if a range shrinks to that

    # Responses and cuts.
    spatial.recalls = 2  # local solves from remembered responses, at a node
    spatial.samples = 3  # and from random ones, for a point that has been certified
    spatial.least_cut = 0.1  # of the follower's excess, that a cut must remove
    spatial.max_path_variables = 100  # of a follower's block that gets cuts

    # Branching.
    spatial.size_weight = 0.5  # in a score, where the duals' part adds up to 1

    # Points.
    spatial.trial_tolerance = 1e-7  # of a constraint's terms
    spatial.local_share = 0.2  # of the work, for local solves that find nothing
    spatial.first_proof = 1e4  # the work for a response that no oracle has proved, before it is pruned by
    return 0
