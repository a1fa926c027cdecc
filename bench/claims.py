"""Checks every claim of a result against exact arithmetic, on the models of ``badly_scaled``."""

import collections
import math
from fractions import Fraction

import numpy as np

import fbactr as fb
from bench import random_lps, report
from bench.badly_scaled import FAMILIES, exact, stated, statement_for

ROUNDING = 4e-15  # of the terms of a function
COLUMNS = ("false success", "false proved", "false optimal", "false bound", "unsolved", "unproved")


def drawn(family, seed):
    """A model and its statement."""
    random = np.random.default_rng([seed, list(FAMILIES).index(family)])
    model = FAMILIES[family](random)
    return model, statement_for(random, model)


def is_bilevel_feasible(model, u, sizes):
    """Whether a point is within the manual's tolerances. An integer follower's reply must be exactly best."""
    if (u[model.is_integer] % 1).any() or (abs(u - np.clip(u, *model.box)) > 5e-7 + ROUNDING * sizes).any():
        return False
    for _, rows in filter(None, (model.leader, model.follower)):
        if (rows.excess(u) > 5e-7 + ROUNDING * abs(rows.matrix) @ sizes).any():
            return False
    if not model.follower:
        return True
    goal, replies = model.follower[0], model.replies(u[: model.leader_count])
    if not replies:
        return False
    value, best = (goal.of(each, exact) for each in (u, replies[0]))
    allowed = 1e-5 * max(goal.unit, abs(value)) + ROUNDING * goal.terms(sizes)
    return value - best <= (0 if model.is_integer[-1] else allowed)


def examine(family, seed, **options):
    """The ``COLUMNS`` that apply to the solve of one model."""
    model, statement = drawn(family, seed)
    (problem, variables), (offsets, maximises, _) = stated(model, statement), statement
    result, goal, sign = fb.solve(problem, time_limit=20, **options), model.leader[0], -1 if maximises else 1
    values = goal.of(np.array(model.candidates), exact)
    best, found = values.min(), set()
    z = np.nan_to_num(result[variables])
    u = exact(z) - exact(offsets)
    # A continuous variable is rounded beside its offset, but an integer is exact.
    sizes = abs(u).astype(float) + ~model.is_integer * abs(offsets)
    rounding = ROUNDING * goal.terms(np.maximum(sizes, model.candidates[values.argmin()].astype(float)))
    if result.certificate.holds and not is_bilevel_feasible(model, u, sizes):
        found |= {"false success"} | ({"false proved"} if result.certificate.proved else set())
    value = goal.of(u, exact)
    if result.optimal and value - best > 1e-6 * abs(best) + 1e-9 * goal.unit + rounding:
        found.add("false optimal")
    bound = sign * result.bound
    if bound == math.inf or (math.isfinite(bound) and Fraction(bound) > best + Fraction(rounding)):
        found.add("false bound")
    return found | (set() if result.optimal else {"unproved" if result.success else "unsolved"})


def run(count=1500):
    """The table of ``count`` models of each family, and of a third as many of each in ``random_lps``."""
    rows = []
    for families, judge, seeds in (
        (FAMILIES, examine, count),
        (random_lps.FAMILIES, random_lps.examine, count // 3),
    ):
        for family in families:
            counts = collections.Counter(each for seed in range(seeds) for each in judge(family, seed))
            rows.append([family, f"{seeds:,}", *(str(counts[column]) for column in COLUMNS)])
    return report.table(["family", "models", *COLUMNS], rows)
