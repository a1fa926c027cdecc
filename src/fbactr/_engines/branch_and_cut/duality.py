"""Uses the duality of LP followers: in place of their pairs, or else to bound their multipliers."""

import numpy as np

from fbactr._core.base import Budget
from fbactr._core.settings import preset
from fbactr._lp.linear_bilevel import IMPLIED, LinearBilevel, Reduced
from fbactr._lp.lp_followers import LpFollower, LpFollowers
from fbactr._lp.matrices import Flags, Floats, Indices, extremes, matrix_of, stacked
from fbactr._model.halting import until_halted


def by_duality(system: LinearBilevel, budget: Budget) -> Reduced:
    """An equivalent system, whose objective is still as it was written unless pairs have been removed."""
    settings, is_in_objective = preset("auto").tree, system.is_multiplier() & (system.cost != 0)
    if not (system.curvature.nnz or system.is_integer.any() or is_in_objective.any()):
        return Reduced(system)
    followers = LpFollowers(system)
    is_private = ~followers.having(followers.seen_columns())
    if settings.dualisation and is_private.any():
        from fbactr._engines.branch_and_cut.dualisation import dualised  # these load HiGHS

        if reduced := dualised(system, followers, is_private, budget):
            return reduced
    if settings.shortest_paths and is_private.all() and followers.covers_pairs and system.curvature.nnz:
        from fbactr._engines.branch_and_cut.shortest_paths import network_pricing

        if reduced := network_pricing(system, followers, budget):
            return reduced
    if settings.duality_rows and is_in_objective.any():
        return Reduced(_with_duality_rows(system, followers, followers.having(is_in_objective), budget))
    return Reduced(system)


def _with_duality_rows(
    system: LinearBilevel, followers: LpFollowers, chosen: Flags, budget: Budget
) -> LinearBilevel:
    """Keep some followers' values below their duals', or the relaxation would not bound their multipliers."""
    (lower, upper), size = system.implied_bounds(), len(system.cost)
    rows = [_duality_row(each, lower, upper) for each in until_halted(followers.take(chosen), budget.control)]
    kept = [
        matrix_of(weights, 0 * columns, columns, (1, size))
        for columns, weights in rows
        if np.isfinite(weights).all()
    ]
    if not kept:
        return system
    matrix = stacked(*kept)
    matrix.eliminate_zeros()
    return system.with_rows(matrix, np.zeros(len(kept)), False, IMPLIED)


def _duality_row(follower: LpFollower, lower: Floats, upper: Floats) -> tuple[Indices, Floats]:
    """The primal-dual inequality of Kleinert, Labbé, Plein and Schmidt (2021), as columns and weights.

    It is strong duality, with each product of a link at its most lenient. That needs the other factor's sign.
    """
    own, box = follower.own, (lower[follower.links], upper[follower.links])
    cheapest, dearest = extremes(follower.prices, *box)
    prices = np.where(lower[own] >= 0, cheapest, np.where(upper[own] <= 0, dearest, np.nan))
    least, most = extremes(follower.linking, *box)
    terms = np.where(follower.equal & (least != most), np.nan, most)
    costs, stated = follower.cost + np.where(cheapest == dearest, cheapest, prices), follower.multipliers >= 0
    return np.append(own, follower.multipliers[stated]), np.append(costs, -(follower.offsets + terms)[stated])
