"""Replaces each LP follower that depends on nothing by its optimal face, as when a choice has been fixed.

Every optimal solution of an LP is complementary to every optimal solution of its dual. So one solve says
which rows are active and which multipliers are 0, and no pair is left to branch on.
"""

import numpy as np

from fbactr._core.base import Budget
from fbactr._lp.linear_bilevel import LinearBilevel, Reduced
from fbactr._lp.lp_followers import LpFollowers
from fbactr._lp.matrices import (
    LAST_DIGITS,
    ROUNDING,
    TOLERANCE,
    Flags,
    Floats,
    any_in_rows,
    is_wide,
    rows_of,
    sums,
    times,
)
from fbactr._lp.responses import LpResponses


def on_optimal_faces(system: LinearBilevel, budget: Budget) -> Reduced | None:
    """The system with those followers on their optimal faces.

    None if there is no such follower, if one has no best response, or if rounding may mislead.
    """
    followers, size = LpFollowers(system), len(system.cost)
    matrix, labels, is_variable = followers.matrix, followers.labels, followers.is_variable
    rows, is_condition = rows_of(matrix), (system.partner >= 0) & (labels[system.partner] >= 0)
    is_linked = np.zeros(size, bool)
    is_linked[system.partner[rows[is_condition[rows] & (labels[matrix.indices] < 0)]]] = True
    chosen = np.append(~followers.having(is_linked), False)
    is_own, is_stated = chosen[labels], chosen[followers.row_labels]
    costs = np.where(is_own & is_variable, system.offsets[followers.stationarity], 0)
    sizes = abs(costs[abs(costs) > ROUNDING * abs(costs).max(initial=0)])
    if not is_own.any() or is_wide(sizes) or is_wide(matrix.data[is_stated[rows]]):
        return None
    if (z := LpResponses(system, followers, chosen[:-1]).at(np.zeros(size), budget)) is None:
        return None

    slacks, terms = -(times(matrix, z) + system.offsets), times(abs(matrix), abs(z))
    weights, largest = times(abs(matrix), is_variable.astype(float)), sizes.max(initial=0)
    is_theirs = is_condition & is_own[system.partner]
    if (abs(slacks) > ROUNDING * (terms + largest))[is_theirs & ~is_stated].any():
        return None  # since the LP's tolerance has hidden a better response
    least_multiplier = TOLERANCE * sizes.min(initial=largest) + ROUNDING * largest
    least_slack = TOLERANCE * terms + ROUNDING * weights * abs(z[is_variable]).max(initial=0)
    equal = system.equal | is_stated & (z[system.partner] * weights > least_multiplier)

    is_fixed = is_own & ~_matters(system, followers, costs)
    is_fixed[system.partner[is_stated & ~system.equal & (slacks > least_slack)]] = True
    is_fixed[matrix.indices[matrix.indptr[:-1][is_stated & equal & (np.diff(matrix.indptr) == 1)]]] = True
    is_settled = is_stated[system.pairs[:, 0]]
    is_theirs[system.pairs[is_settled, 1]] = True
    partner = np.where(is_theirs, -1, system.partner)
    faces = system._replace(rows=matrix, equal=equal, pairs=system.pairs[~is_settled], partner=partner)
    return faces.with_values(~is_theirs | any_in_rows(matrix, ~is_fixed), is_fixed, z)


def _matters(system: LinearBilevel, followers: LpFollowers, costs: Floats) -> Flags:
    """By column: the leader can tell the optimal solutions of its LP, or of that one's dual, apart.

    It cannot by linear costs that are a multiple of the LP's own ``costs``.
    """
    labels, is_variable, count = followers.labels + 1, followers.is_variable, followers.count + 1
    squares = sums(labels, costs * costs, count)
    shares = sums(labels, costs * system.cost, count) / np.where(squares > 0, squares, 1)
    is_seen = followers.seen_columns() | (np.diff(system.hessian.indptr) > 0)
    is_seen |= abs(system.cost - shares[labels] * costs) > 10 * LAST_DIGITS * abs(system.cost)
    primal, dual = (np.isin(labels, labels[is_seen & each]) for each in (is_variable, ~is_variable))
    return np.where(is_variable, primal, dual)
