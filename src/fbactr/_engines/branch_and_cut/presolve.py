"""Presolves a linear bilevel problem with integers, and maps its points to the original's and back.

The reductions are, in turn: value functions in place of KKT conditions, the fixing of dominated follower
variables (Fischetti, Ljubić, Monaci and Sinnl, 2017), and the projection of an interdicted follower onto its
value.
"""

import math
import time

import numpy as np
from scipy import sparse

from fbactr._core.base import Budget
from fbactr._core.settings import preset
from fbactr._engines.branch_and_cut.lower_level import FollowerProgram, has_monotone_links, is_interdicted
from fbactr._lp import solve_lp
from fbactr._lp.integer_follower import IntegerFollower, linear_follower
from fbactr._lp.lattice import lattice_spacing
from fbactr._lp.linear_bilevel import LinearBilevel, Reduced
from fbactr._lp.matrices import (
    LAST_DIGITS,
    Floats,
    Indices,
    any_in_rows,
    grouped,
    inequalities,
    matrix_of,
    rows_of,
    times,
    unit_rows,
)
from fbactr._model.halting import until_halted


def presolved(system: LinearBilevel, budget: Budget) -> Reduced:
    settings, reduced = preset("auto").tree, Reduced(system)
    for wanted, reduction in (
        (settings.value_functions, without_kkt_conditions),
        (settings.dominated_variables, without_dominated_variables),
        (settings.interdiction_cuts, with_interdiction),
    ):
        if wanted:
            reduced = reduced.then(reduction(reduced.system, budget))
    return reduced


def without_kkt_conditions(system: LinearBilevel, budget: Budget) -> Reduced:
    """Judge an LP or MILP follower by its value alone, where its multipliers are needless."""
    matrix, owner, size = system.matrix, system.owner, len(system.cost)
    is_dual, entry_rows = system.is_multiplier(), rows_of(matrix)
    is_stationarity = (system.partner >= 0) & ~is_dual[system.partner]
    is_sign = np.zeros(len(system.offsets), bool)
    is_sign[system.pairs[system.partner[system.pairs[:, 0]] >= 0, 1]] = True
    # A follower keeps its conditions if its costs vary, if anything else uses its multipliers, or if one of
    # its rows has a continuous variable of another's.
    keeps = np.zeros(system.follower_count + 1, bool)
    keeps[owner[is_dual & ((system.cost != 0) | (np.diff(system.hessian.indptr) > 0))]] = True
    own = is_stationarity[entry_rows] & (owner[system.partner[entry_rows]] == owner[matrix.indices])
    own &= is_dual[matrix.indices]
    keeps[owner[matrix.indices[is_dual[matrix.indices] & ~own & ~is_sign[entry_rows]]]] = True
    keeps[owner[system.partner[entry_rows[is_stationarity[entry_rows] & ~own]]]] = True
    stated_by = system.row_owner.clip(0)[entry_rows]
    keeps[stated_by[(owner[matrix.indices] != stated_by) & ~system.is_integer[matrix.indices]]] = True

    followers, dropped = {each.number + 1: each for each in system.followers}, np.zeros(len(keeps), bool)
    rows, variables = grouped(system.row_owner.clip(0), len(keeps)), grouped(owner * ~is_dual, len(keeps))
    costs, is_binary = np.zeros(size), system.is_binary()
    costs[system.partner[is_stationarity]] = system.offsets[is_stationarity]
    for number in until_halted((np.flatnonzero(~keeps[1:]) + 1).tolist(), budget.control):
        if not len(variables[number]):
            continue
        follower = followers.get(number)
        if follower is None:
            chosen = rows[number]
            stated = inequalities(matrix[chosen], -system.offsets[chosen], system.equal[chosen])
            follower = linear_follower(
                number - 1, variables[number], costs[variables[number]], *stated, system.is_integer
            )
        if _needs_no_multipliers(follower, bool(is_binary[follower.others].all())):
            followers[number], dropped[number] = follower, True
    if not dropped.any():
        return Reduced(system)
    duals = is_dual & dropped[owner]
    conditions = is_stationarity & dropped[owner[system.partner]]
    conditions[entry_rows[duals[matrix.indices]]] = True
    shorter = system.restricted(~conditions, ~duals)._replace(followers=tuple(followers.values()))

    def backward(z: Floats, budget: Budget) -> Floats:
        return _with_multipliers(system, z, np.flatnonzero(conditions), np.flatnonzero(duals), budget)

    return Reduced(shorter, lambda z: np.where(duals, 0, z), backward)


def _needs_no_multipliers(follower: IntegerFollower, has_binary_links: bool) -> bool:
    """Whether best responses alone close the tree sooner, for a follower whose links are integers.

    Each gives a disjunction on the links' lattice, which rules out a whole orthant if they are monotone. That
    beats branching on pairs if there are interdiction cuts too, or if dense rows tie each pair to all others.
    """
    continuous = follower.matrix[:, ~follower.is_integer]
    spacings = lattice_spacing(follower.linking, np.ones(len(follower.others)))[: follower.linking_row_count]
    if not (
        spacings.all() and follower.prices is None and has_monotone_links(follower) and _is_distinct(follower)
    ):
        return False
    is_dense = continuous.nnz > preset("auto").tree.dense_share * math.prod(continuous.shape)
    return bool(is_dense) or (has_binary_links and is_interdicted(follower))


def _is_distinct(follower: IntegerFollower) -> bool:
    """Whether the costs of its continuous variables differ, from 0 and each other, by enough of its terms.

    Otherwise its value, unlike its multipliers, may not tell a best response from one that is far from it.
    """
    sizes = np.unique(np.append(abs(follower.cost[~follower.is_integer]), 0))
    terms = abs(follower.cost) * np.maximum(abs(np.clip(0, follower.lower, follower.upper)), 1)
    return bool(terms.max() <= preset("auto").tree.trusted_range * np.diff(sizes).min(initial=np.inf))


def _with_multipliers(
    system: LinearBilevel, z: Floats, conditions: Indices, duals: Indices, budget: Budget
) -> Floats:
    """A point with the multipliers that meet the conditions with the least duality gap."""
    z, gaps = z.copy(), np.zeros(len(z))
    z[duals] = 0
    slacks = -np.nan_to_num(times(system.matrix, z) + system.offsets)
    (paired,) = ((system.partner >= 0) & ~system.equal).nonzero()
    gaps[system.partner[paired]] = np.maximum(slacks[paired], 0)
    rows = inequalities(
        system.matrix[conditions][:, duals], -system.offsets[conditions], system.equal[conditions]
    )
    free = np.full(len(duals), np.inf)
    found = (
        solve_lp(gaps[duals], *rows, -free, free, max(budget.control.deadline - time.time(), 0))
        if len(duals)
        else None
    )
    z[duals] = np.nan if found is None else found
    return z


def without_dominated_variables(system: LinearBilevel, budget: Budget) -> Reduced:
    """Fix each variable of a follower's that it gains from moving the way that relaxes all its rows."""
    followers, columns, values = [], [], []
    for follower in until_halted(system.followers, budget.control):
        matrix, (lower, upper) = follower.matrix, follower.bounds()
        rising, falling = (
            np.bincount(matrix.indices, sign * matrix.data > 0, len(lower)) > 0 for sign in (1, -1)
        )
        ends = np.where(
            (follower.cost > 0) & ~falling, lower, np.where((follower.cost < 0) & ~rising, upper, np.nan)
        )
        fixed = np.isfinite(ends) & (lower < upper)
        if follower.prices is not None:
            fixed &= np.diff(follower.prices.indptr) == 0
        lower, upper = np.where(fixed, ends, follower.lower), np.where(fixed, ends, follower.upper)
        followers.append(follower._replace(lower=lower, upper=upper))
        columns += follower.own[fixed].tolist()
        values += ends[fixed].tolist()
    if not columns:
        return Reduced(system)
    rows = unit_rows(np.array(columns), len(system.cost))
    return Reduced(system.with_rows(rows, -np.array(values), equal=True)._replace(followers=tuple(followers)))


def with_interdiction(system: LinearBilevel, budget: Budget) -> Reduced:
    """Mark the followers that are interdicted, and project those whose profit alone harms the leader."""
    if not system.followers:
        return Reduced(system)
    is_binary = system.is_binary()
    followers = [
        each._replace(is_interdicted=bool(is_binary[each.others].all()) and is_interdicted(each))
        for each in until_halted(system.followers, budget.control)
    ]
    reduced = Reduced(system._replace(followers=tuple(followers)))
    for position, follower in until_halted(enumerate(followers), budget.control):
        if follower.is_interdicted and preset("auto").tree.projection:
            reduced = reduced.then(_projected(reduced.system, position))
    return reduced


def _projected(system: LinearBilevel, position: int) -> Reduced:
    """Put a follower's profit in the place of its first variable, if no one sees more of it than that."""
    follower = system.followers[position]
    own, cost, size = follower.own, follower.cost, len(system.cost)
    is_own, idle = np.isin(np.arange(size), own), follower.bounds()[0]
    worst = follower.limits - times(follower.linking.maximum(0), np.ones(len(follower.others)))
    holds_own = any_in_rows(system.matrix, is_own)
    # An equation may be half the leader's, since opposite rows have been joined.
    is_free = np.isin(np.arange(size), own[follower.lower < follower.upper]) | ~is_own
    holds_free = any_in_rows(system.matrix, is_free)
    stated = holds_own & np.where(
        system.equal, ~holds_free & (system.row_owner != 0), system.row_owner == follower.number + 1
    )
    (watching,) = (holds_own & ~stated).nonzero()
    if (
        not (cost.any() and np.isfinite(idle).all() and (times(follower.matrix, idle) <= worst).all())
        or (idle > follower.upper).any()
        or system.equal[watching].any()
        or np.isin(system.pairs, holds_own.nonzero()).any()
        or np.diff(system.hessian.indptr)[own].any()
        or any(is_own[each.others].any() for each in system.followers)
        or len(watching) * len(own) > preset("auto").tree.max_tableau_entries
    ):
        return Reduced(system)
    seen, largest = (
        np.vstack((system.cost[own], system.matrix[watching][:, own].toarray())),
        abs(cost).argmax(),
    )
    harm = -seen[:, largest] / cost[largest]  # from a unit of profit
    if (harm < 0).any() or (abs(seen + np.outer(harm, cost)) > LAST_DIGITS * abs(seen)).any():
        return Reduced(system)

    spacing = float(lattice_spacing(sparse.csr_array(cost[None]), follower.spacings)[0])
    unit, column = spacing or float(abs(cost[largest])), int(own[0])
    matrix = system.matrix.copy()
    matrix.data[is_own[matrix.indices]] = 0
    matrix = matrix + matrix_of(unit * harm[1:], watching, np.full(len(watching), column), matrix.shape)
    objective, is_integer = system.cost.copy(), system.is_integer & ~is_own
    objective[column], is_integer[column] = unit * harm[0], spacing > 0
    followers = list(system.followers)
    followers[position] = follower._replace(profit=(column, unit))
    changed = system._replace(cost=objective, rows=matrix, is_integer=is_integer, followers=tuple(followers))
    changed = changed.restricted(~stated, ~is_own | (np.arange(size) == column))
    level = FollowerProgram(follower)

    def forward(z: Floats) -> Floats:
        projected = np.where(is_own, 0, z)
        projected[column] = -(cost @ z[own]) / unit
        return projected

    def backward(z: Floats, budget: Budget) -> Floats:
        z, x = z.copy(), z[follower.others].round()
        reply = level.best_response(x, budget) if np.isfinite(x).all() else None
        z[own] = np.nan if reply is None else reply
        return z

    least = changed.with_rows(-unit_rows(own[:1], size), np.array([-(cost @ idle) / unit]), equal=False)
    return Reduced(least, forward, backward)
