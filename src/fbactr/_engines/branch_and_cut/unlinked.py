"""Replaces each LP follower that depends on nothing by its optimal face, as when a choice has been fixed.

Every optimal solution of an LP is complementary to every optimal solution of its dual. So one solve says which
rows are active and which multipliers are 0, and no pair is left to branch on.
"""

import numpy as np

from fbactr._core.base import Budget
from fbactr._lp.linear_bilevel import LinearBilevel, Reduced
from fbactr._lp.lp_followers import LpFollowers
from fbactr._lp.matrices import LAST_DIGITS, ROUNDING, TOLERANCE, Flags, Floats, is_wide, rows_of, times
from fbactr._lp.responses import LpResponses


def on_optimal_faces(system: LinearBilevel, budget: Budget) -> Reduced | None:
    """None if there is no such follower, if one has no best response, or if their numbers are too far apart."""
    followers, size = LpFollowers(system), len(system.cost)
    matrix, labels, is_variable = followers.matrix, followers.labels, followers.is_variable
    rows, is_condition = rows_of(matrix), (system.partner >= 0) & (labels[system.partner] >= 0)
    is_linked = np.zeros(size, bool)
    is_linked[system.partner[rows[is_condition[rows] & (labels[matrix.indices] < 0)]]] = True
    chosen = np.append(~followers.having(is_linked), False)
    is_own, is_stated = chosen[labels], chosen[followers.row_labels]
    costs = np.where(is_own & is_variable, system.offsets[followers.stationarity], 0)
    largest = abs(costs).max(initial=0)
    if not is_own.any() or is_wide(costs[abs(costs) > ROUNDING * largest]) or is_wide(matrix.data[is_stated[rows]]):
        return None
    if (z := LpResponses(system, followers, chosen[:-1]).at(np.zeros(size), budget)) is None:
        return None

    sizes, is_stationarity = abs(matrix), is_condition & (is_own & is_variable)[system.partner]
    residuals = abs(times(matrix, z) + system.offsets) - ROUNDING * (times(sizes, abs(z)) + largest)
    if (residuals[is_stationarity] > 0).any():  # so the LP's tolerance has hidden a better response
        return None
    weights, slacks = times(sizes, is_variable.astype(float)), -(times(matrix, z) + system.offsets)
    least_cost = abs(costs[abs(costs) > ROUNDING * largest]).min(initial=largest)
    is_active = is_stated & (z[system.partner] * weights > TOLERANCE * least_cost + ROUNDING * largest)
    noise = TOLERANCE * times(sizes, abs(z)) + ROUNDING * weights * abs(z[is_variable]).max(initial=0)
    is_slack = is_stated & ~system.equal & (slacks > noise)

    # What the leader cannot tell from its other optimal values keeps the one that it has.
    is_seen = followers.seen_columns() | (np.diff(system.hessian.indptr) > 0)
    is_priced = np.append(followers.having(is_seen & ~is_variable), False)[labels]
    is_tied = np.append(followers.having(is_seen & is_variable) | ~_is_indifferent(system, followers, costs), False)
    is_fixed = is_own & ~np.where(is_variable, is_tied[labels], is_priced)
    is_fixed[system.partner[is_slack]] = True
    (singles,) = ((is_active | is_stated & system.equal) & (np.diff(matrix.indptr) == 1)).nonzero()
    is_fixed[matrix.indices[matrix.indptr[singles]]] = True
    is_sign = np.zeros(len(slacks), bool)
    is_sign[system.pairs[is_stated[system.pairs[:, 0]], 1]] = True
    is_theirs = is_sign | (is_condition & is_own[system.partner])
    is_needed = ~is_theirs | (np.bincount(rows, ~is_fixed[matrix.indices], len(slacks)) > 0)
    faces = system._replace(
        rows=matrix,
        equal=system.equal | is_active,
        pairs=system.pairs[~is_stated[system.pairs[:, 0]]],
        partner=np.where(is_theirs, -1, system.partner),
    )
    return faces.with_values(is_needed, is_fixed, z)


def _is_indifferent(system: LinearBilevel, followers: LpFollowers, costs: Floats) -> Flags:
    """By LP: the leader's linear costs on its variables are a multiple of its own ``costs``."""
    (columns,) = followers.is_variable.nonzero()
    labels, own, seen = followers.labels[columns], costs[columns], system.cost[columns]
    squares = np.bincount(labels, own * own, followers.count)
    shares = np.bincount(labels, own * seen, followers.count) / np.where(squares > 0, squares, 1)
    return np.bincount(labels, abs(seen - shares[labels] * own) > 10 * LAST_DIGITS * abs(seen), followers.count) == 0
