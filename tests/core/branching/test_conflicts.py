"""Conflicts spare nodes and lose no optimum, beside enumeration."""

import itertools

import numpy as np
import pytest
from programs import form_of, searched, with_slacks
from scipy import optimize

from fbactr._engines.branch_and_cut.form import Operands

STORES = [{}, {"conflict_entries": 20, "plunge_nodes": 3}, {"max_conflict_length": 2}]


def clauses(seed, count=14):
    """Weighted 3-SAT near its threshold, and its optimum if it is small."""
    random, matrix = np.random.default_rng(seed), np.zeros((4 * count, count))
    for row in matrix:
        row[random.permutation(count)[:3]] = random.choice([-1, 1], 3)
    cost, least = random.normal(size=count), 1 - (matrix < 0).sum(axis=1)
    points = (np.arange(2**count if count < 20 else 0)[:, None] >> np.arange(count)) & 1
    best = (points @ cost)[(points @ matrix.T >= least).all(axis=1)].min(initial=np.inf)
    return with_slacks(cost, matrix, (least, np.inf), (0, 1), integers=range(count)), best


def complementarities(seed, count=6):
    """An LP whose first columns are paired, and its optimum."""
    random = np.random.default_rng(seed)
    matrix = random.normal(size=(count, 3 * count)) * (random.random((count, 3 * count)) < 0.4)
    cost, rhs = random.normal(size=3 * count) - 0.5, matrix @ random.random(3 * count)
    values = [np.inf]
    for zeros in itertools.product((0, 1), repeat=count):
        upper = np.full(3 * count, 2.0)
        upper[2 * np.arange(count) + zeros] = 0
        found = optimize.milp(cost, constraints=(matrix, rhs, rhs), bounds=(0, upper))
        values.append(found.fun if found.success else np.inf)
    operands = Operands(np.arange(2 * count), np.ones(2 * count), np.zeros(2 * count))
    return form_of(cost, matrix, rhs, 0, 2, operands=operands), min(values)


@pytest.mark.parametrize(("family", "count"), [(clauses, 60), (complementarities, 15)])
def test_no_store_loses_the_optimum(family, count):
    for seed in range(count):
        form, best = family(seed)
        for store in STORES:
            search = searched(form, **store)
            assert [search.incumbent.value, search.bound] == pytest.approx([best] * 2, abs=1e-7), (
                seed,
                store,
            )


def test_conflicts_spare_nodes():
    forms = [clauses(seed, 45)[0] for seed in range(8)]
    learning, forgetting = ([searched(form, lp_conflicts=each) for form in forms] for each in (True, False))
    assert [each.bound for each in learning] == pytest.approx([each.bound for each in forgetting])
    assert sum(each.solver.count for each in learning) < sum(each.solver.count for each in forgetting)
