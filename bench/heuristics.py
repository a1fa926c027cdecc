"""The heuristics of a solve, each with the settings that switch it off and the sets on which it can run.

Safeguards against a wrong claim are not here, since no measurement could excuse their loss.
"""

from math import inf
from typing import Any, NamedTuple

from fbactr._core.settings import preset

MANY = 2**20

ONE_START = "corpus-1", "cute-1", "macmpec-1"
SEVERAL_STARTS = "corpus", "worst", "apps", "cute", "macmpec"
LOCAL = ONE_START + SEVERAL_STARTS
INTEGERS = "mps", "worst", "hard"
LP_FOLLOWERS = "mps", "linear", "worst", "apps", "hard", "grids"
TREE = ("proofs", *LP_FOLLOWERS)
SPATIAL = "proofs", "worst"
REDUCED = "apps", "learning"


class Heuristic(NamedTuple):
    """`off` holds the arguments of `overridden`."""

    sets: tuple[str, ...]
    off: dict[str, dict[str, Any]]


def _group(sets: tuple[str, ...], group: str, switches: dict[str, dict[str, Any]]) -> dict[str, Heuristic]:
    return {name: Heuristic(sets, {group: changes}) for name, changes in switches.items()}


def _strategies(**changes: Any) -> dict[str, Any]:
    return {"strategies": [each | changes for each in preset("auto").multistart["strategies"]]}


HEURISTICS = {
    **_group(LOCAL, "step", {
        "piecewise model": {"piecewise": False},
        "second piece": {"max_pieces": 1},
        "penalty curvature": {"penalty_curvature": False},
    }),
    **_group(LOCAL, "merit", {
        "funnel": {"first_funnel": 1e100},
        "second-order corrections": {"max_corrections": 0},
        "extrapolation at multiple roots": {"max_multiplicity": 1},
    }),
    **_group(LOCAL, "stopping", {
        "steps from stationary points": {"max_refinements": 0},
        "giving up slow runs": {"fail_fast_floor": inf},
        "cutoff of worse branches": {"cutoff_error": -1},
    }),
    **_group(LOCAL, "penalty", {
        "penalty growth within a run": {"growth": 1},
        "guesses of the active set": {"guesses": 0},
        "giving up wrong guesses": {"fail_fast_violation": inf},
        "forcing term": {"forcing_term": 0},
    }),
    **_group(LOCAL, "scaling", {"multipliers of cheap variables": {"cheap_variable": inf}}),
    **_group(LOCAL, "rescaling", {"rescaling a start": {"start_mismatch": inf}}),
    **_group(LOCAL, "path", {
        "pivoting": {"pivoting": inf},
    }),
    **_group(LOCAL, "branch", {
        "guesses from the start": {"zero": -inf},
    }),
    **_group(LOCAL, "solve", {"barrier first": {"barrier_threshold": MANY}}),
    **_group(LOCAL, "barrier", {
        "retried stages": {"retry_share": 0},
        "skipped stages": {"skip_factor": 1},
        "restarts of the path": {"max_starts": 1},
        "later crossovers": {"crossover_attempts": 1},
        "jitter of the barrier's start": {"jitter": 0},
        "damping of slacks": {"undamped_slack": inf},
        "room in the first relaxation": {"relaxation_room": 0},
        "tolerance by the mean multiplier": {"max_mean_dual": inf},
        "centring by a long step": {"long_step": inf},
        "corrections in the barrier": {"max_corrections": 0},
        "fallback after inertia corrections": {"max_perturbed_steps": MANY},
    }),
    **_group(LOCAL, "start", {
        "start at the best response": {"tiny_cost": inf},
        "restoration by best responses": {"first_run": MANY},
        "moves off an apex": {"max_apex_moves": 0},
        "jitter of the start": {"jitter": 0},
    }),
    **_group(LOCAL, "repair", {
        "value-function cuts": {"slots": 0, "few_slots": 0},
    }),
    **_group(LOCAL, "compass", {"compass search": {"enabled": False}}),
    **_group(LOCAL, "sampling", {"gradient sampling": {"max_variables": 0}}),
    **_group(SEVERAL_STARTS, "scan", {
        "both scans": {"max_scans": 0},
        "coordinate scan": {"max_variables": 0},
        "bisection in it": {"bisections": 0},
        "grid in place of starts": {"covering_intervals": MANY},
        "refinement of its minima": {"halvings": 0},
        "geometric grid": {"geometric_ratio": inf},
        "grid denser at the centre": {"even_scales": 1e9},
    }),
    **_group(SEVERAL_STARTS, "start", {"several sampling radii": {"radii": [3] * 7}}),
    **_group(SEVERAL_STARTS, "multistart", {
        "neighbouring branches": {"max_neighbours": 0},
        "starts from best responses": _strategies(replied=False),
        "several first smoothings": _strategies(smoothing=1e-2),
        "Bayesian stopping rule": {"worth": inf, "scanned_worth": inf},
        "patience for each solution": {"stall_per_solution": 0},
        "patience with nonconvex followers": {"nonconvex_stall": 0},
    }),
    **_group(SEVERAL_STARTS, "plan", {"independent parts": {"max_unsplit": MANY}}),
    **_group(REDUCED, "response", {
        "pruning of a sparse factor": {"negligible": 0},
        "matrix-free Newton systems": {"max_factor_ratio": inf},
        "centrality correctors": {"correctors": 0},
        "cost of slacks": {"damping": 0},
    }),
    **_group(REDUCED, "descent", {
        "high first level": {"first_level": 1e-3},
        "cap on its bias": {"max_bias": inf},
        "restart after inflation": {"max_growth": inf},
        "loose stages": {"level_accuracy": 0},
        "Powell's damping": {"damping": 0},
        "Tikhonov term": {"regularisation": 0},
    }),
    **_group(REDUCED, "plan", {
        "seeded descents": {"agreeing_starts": 1},
        "grid before the descents": {"scan_points": ()},
        "finer levels of that grid": {"scan_work": 0},
        "descents from further minima": {"scan_descents": 1},
    }),
    **_group(TREE, "tree", {
        "penalties of one pivot": {"penalties": False},
        "reduced-cost fixing": {"reduced_cost_fixing": False},
        "strong branching": {"strong_candidates": 0},
        "violation in the score": {"violation_exponent": 0},
        "least gain in the score": {"min_gain": 1e-6},
        "conflict analysis": {"lp_conflicts": False},
        "root dive": {"root_dive": False},
        "dives from local solves": {"offered_dives": False},
        "neighbourhood search": {"lns_share": 0},
        "random walk in it": {"lns_walk_steps": 0},
        "first point by HiGHS": {"highs_first_point": False},
        "MILPs by HiGHS": {"highs_milps": False},
        "cuts at fractional nodes": {"fractional_rounds": 0},
        "tangents by their error": {"tangent_error_share": 0},
    }),
    **_group(INTEGERS, "tree", {
        "dominated variables": {"dominated_variables": False},
        "value functions for LP followers": {"value_functions": False},
        "projection of interdicted followers": {"projection": False},
        "branching on links first": {"linking_bits": 0},
        "dives from best responses": {"reply_dives": 0},
        "interdiction cuts": {"interdiction_cuts": False},
        "greedy interdiction cuts": {"greedy_cuts": False},
        "improving directions": {"direction_sets": False},
        "bilevel-free sets at fractional points": {"fractional_sets": False},
    }),
    **_group(LP_FOLLOWERS, "tree", {
        "integer links": {"integer_links": False},
        "cuts from responses": {"response_cuts": False},
        "flips and swaps": {"flip_share": 0},
        "enumeration of links": {"enumeration_share": 0},
        "duality rows": {"duality_rows": False},
        "dualisation": {"dualisation": False},
        "shortest paths": {"shortest_paths": False},
        "alternating directions": {"alternating_share": 0},
        "spread of its penalties": {"penalty_spread": 1},
    }),
    **_group(SPATIAL, "spatial", {
        "bound tightening by LPs": {"bound_share": -1},
        "repeated nodes": {"max_passes": 1},
        "remembered responses": {"recalls": 0},
        "sampled responses": {"samples": 0},
        "sizes in the score": {"size_weight": 1e-9},
        "local solves at nodes": {"local_share": 1e-9},
    }),
    **_group(SPATIAL, "plan", {
        "brief tree before multistart": {"first_spatial": (0, 0)},
        "early restriction": {"first_rounds": (MANY, MANY)},
    }),
}  # fmt: skip
