"""The reductions of a linear bilevel problem, and the general interdiction cut, beside enumeration."""

import itertools

import numpy as np
import pytest
from scipy import optimize

import fbactr as fb
from fbactr._core.settings import overridden


def subsets(count):
    return np.array(list(itertools.product((0, 1), repeat=count)))


def binaries(count):
    return fb.Variable(count, bounds=(0, 1), integer=True)


def dense_game(seed, mixed_signs=False):
    """Three integers take room from a packing LP. Returns the problem, its parts and its optimum."""
    random = np.random.default_rng(seed)
    own, links = random.integers(1, 20, (4, 8)), random.integers(1, 9, (4, 3))
    links[0] *= -1 if mixed_signs else 1
    cost, loss = random.integers(-30, 15, 8), random.integers(-9, 9, 11)
    x, y = fb.Variable(3, bounds=(0, 3), integer=True), fb.Variable(8, bounds=(0, None))
    rows, values = own @ y + links @ x <= 80, []
    for choice in itertools.product(range(4), repeat=3):
        reply = optimize.linprog(cost + 1e-7 * loss[3:], own, 80 - links @ choice)
        values.append(loss @ np.append(choice, reply.x))
    leader = fb.Level(x, minimize=loss @ np.concatenate([x, y]))
    return (
        fb.Problem(leader, fb.Level(y, minimize=cost @ y, subject_to=rows)),
        (y, rows, own, cost),
        min(values),
    )


@pytest.mark.parametrize("seed", range(8))
def test_a_dense_lp_follower_loses_its_pairs_and_its_dominated_variables_but_has_duals(seed, systems):
    problem, (y, rows, own, cost), best = dense_game(seed)
    result = fb.solve(problem)
    assert result.optimal
    assert result.fun == pytest.approx(best, abs=1e-6)
    ((follower,), pairs) = systems[0].followers, systems[0].pairs
    assert not len(pairs)
    assert (follower.upper == 0).tolist() == (cost > 0).tolist()
    reduced = cost + result[rows.dual] @ own
    assert (reduced > -1e-7).all()
    assert reduced @ result[y] == pytest.approx(0, abs=1e-6)


def test_links_that_are_not_monotone_keep_the_pairs(systems):
    problem, _, best = dense_game(0, mixed_signs=True)
    assert fb.solve(problem).fun == pytest.approx(best, abs=1e-6)
    assert len(systems[0].pairs)
    assert not systems[0].followers


def test_a_dual_that_the_leader_uses_keeps_the_pairs(systems):
    x, y = fb.Variable(bounds=(0, 3), integer=True), fb.Variable(2, bounds=(0, 2))
    room = y.sum() + x <= 4.5
    result = fb.solve(
        fb.Problem(fb.Level(x, maximize=room.dual - x / 2), fb.Level(y, maximize=[1, 3] @ y, subject_to=room))
    )
    assert (result.optimal, result[x], len(systems[0].followers)) == (True, 3, 0)
    assert result.fun == pytest.approx(1.5)


def test_a_variable_with_no_cost_is_not_dominated_since_the_leader_may_want_it():
    x, y = binaries(1), fb.Variable(2, bounds=(0, 3), integer=True)
    follower = fb.Level(y, maximize=y[0], subject_to=y.sum() + x[0] <= 5)
    assert fb.solve(fb.Problem(fb.Level(x, maximize=y[1]), follower)).fun == 2


def cliques(random):
    """Removing edges shrinks the heaviest clique."""
    pairs = np.array(list(itertools.combinations(range(5), 2)))
    own, is_edge = np.eye(5)[pairs].sum(axis=1), random.random(10) < 0.8
    return random.integers(1, 9, 5), own, np.eye(10)[:, is_edge], 1.0 + is_edge


def fires(random):
    """Guarding nodes of a tree stops a fire, which may start at two nodes and spreads to their children."""
    parents = [random.integers(k) for k in range(1, 5)]
    spread = np.c_[np.eye(5), -np.eye(5)]
    spread[np.arange(1, 5), parents] = -1
    own = np.r_[np.eye(5, 10), spread, [np.arange(10) >= 5]]
    return np.pad(random.integers(1, 9, 5), (0, 5)), own, np.eye(11, 5), np.array([1] * 5 + [0] * 5 + [2])


def openings(random):
    """Items must be opened, in two knapsacks, and one is a loss."""
    own = np.r_[np.eye(7), random.integers(0, 9, (2, 7))]
    return np.append(random.integers(1, 20, 6), -2), own, -np.eye(9, 7), np.array([0] * 7 + [14, 16])


@pytest.mark.parametrize("watching", [False, True])
@pytest.mark.parametrize("family", [cliques, fires, openings])
def test_an_interdicted_follower_gets_cuts_and_is_projected_if_only_its_profit_counts(
    family, watching, systems
):
    for seed in range(12):
        random = np.random.default_rng(seed)
        worth, own, links, limits = family(random)
        worth, count = worth * (1 if seed % 2 else 0.37), links.shape[1]
        loss, price = worth + watching * random.normal(size=len(worth)), random.normal(size=count)
        x, y, choices, replies = binaries(count), binaries(len(worth)), subsets(count), subsets(len(worth))
        values = []
        for choice in choices[choices.sum(axis=1) == 2]:
            profits = np.where(
                (replies @ own.T + links @ choice <= limits).all(axis=1), replies @ worth, -np.inf
            )
            values.append(price @ choice + (replies @ loss)[profits > profits.max() - 1e-9].min())
        follower = fb.Level(y, maximize=worth @ y, subject_to=own @ y + links @ x <= limits)
        result = fb.solve(
            fb.Problem(fb.Level(x, minimize=price @ x + loss @ y, subject_to=x.sum() == 2), follower)
        )
        assert result.optimal, seed
        assert result.fun == pytest.approx(min(values)), seed
        (presolved,) = systems[-1].followers
        assert (presolved.is_interdicted, presolved.profit is None) == (True, watching)


def test_an_lp_follower_is_interdicted_too(systems):
    """With goods 0 and 1 seized, 4 of good 2 and 3 of good 3 are worth 4 * 5 + 3 * 2."""
    x, y = binaries(4), fb.Variable(4, bounds=(0, None))
    worth = np.array([9, 7, 5, 2]) @ y
    follower = fb.Level(y, maximize=worth, subject_to=[y <= 4 * (1 - x), (room := y.sum() <= 7)])
    with overridden(tree={"dualisation": False}):
        result = fb.solve(fb.Problem(fb.Level(x, minimize=worth, subject_to=x.sum() <= 2), follower))
    assert systems[0].followers[0].profit
    assert result.optimal
    assert [result.fun, result[room.dual]] == pytest.approx([26, 2])


def test_a_leaders_limit_on_the_profit_survives_the_projection_and_one_on_an_item_prevents_it(systems):
    x, y = binaries(4), binaries(4)
    worth = np.array([9, 7, 6, 4]) @ y
    follower = fb.Level(y, maximize=worth, subject_to=[[5, 4, 3, 2] @ y <= 8, y <= 1 - x])
    for row, best in ((2 * worth + x[0] <= 23, 3), (y[0] <= 0, 1), (worth == 13, 1)):
        result = fb.solve(fb.Problem(fb.Level(x, minimize=[1, 2, 3, 4] @ x, subject_to=row), follower))
        assert (result.optimal, result.fun) == (True, best)
    assert [each.followers[0].profit is None for each in systems] == [False, True, True]


@pytest.mark.parametrize("seed", range(10))
def test_branching_on_few_links_finds_what_enumeration_does(seed):
    """Four binaries move the right side of an equation, so that a reply suits few choices."""
    random, x, y = np.random.default_rng(seed), binaries(4), binaries(12)
    (weights, worth, loss), links, replies = (
        random.integers(1, 30, (3, 12)),
        random.integers(-9, 9, 4),
        subsets(12),
    )
    follower = fb.Level(y, maximize=worth @ y, subject_to=weights @ y + links @ x == 90)
    profits = np.where(replies @ weights + (subsets(4) @ links)[:, None] == 90, replies @ worth, -1)
    is_best = (profits == profits.max(axis=1, keepdims=True)) & (profits >= 0)
    result = fb.solve(fb.Problem(fb.Level(x, minimize=loss @ y), follower))
    assert (result.optimal, result.fun) == (True, (replies @ loss)[is_best.any(axis=0)].min())
