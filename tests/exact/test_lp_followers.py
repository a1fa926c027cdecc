"""Followers that are LPs: integer links, dualisation, shortest paths, alternating directions, and replies."""

import math
import os

import numpy as np
import pytest
from scipy import optimize

import fbactr as fb
from bench import networks, random_lps
from fbactr._core.settings import overridden
from fbactr._engines.branch_and_cut.alternating import AlternatingDirections

EXAMPLES = int(os.environ.get("FBACTR_EXAMPLES", "12"))
PAIRS_ONLY = {"dualisation": False, "shortest_paths": False}
SETTINGS = {
    "default": {},
    "the tree alone": PAIRS_ONLY | {"flip_share": 0, "enumeration_share": 0},
    "HiGHS alone": {"max_tableau_entries": 0, "alternating_first": 0},
    "heuristics at once": PAIRS_ONLY | {"enumeration_share": 1e3, "alternating_delay": 0, "least_block": 1},
}


def binaries(shape=()):
    return fb.Variable(shape, bounds=(0, 1), integer=True)


@pytest.mark.parametrize("family", random_lps.FAMILIES)
@pytest.mark.parametrize(("number", "name"), list(enumerate(SETTINGS)), ids=list(SETTINGS))
def test_every_model_is_proved_as_by_enumeration(family, number, name):
    seeds = range(number * EXAMPLES, (number + 1) * EXAMPLES)
    with overridden(tree=SETTINGS[name], plan={"few_pairs": 0}):
        findings = {seed: random_lps.examine(family, seed) for seed in seeds}
    assert {seed: found for seed, found in findings.items() if found} == {}


@pytest.mark.parametrize("make", [random_lps.integer_links, random_lps.binary_products])
@pytest.mark.parametrize("seed", range(EXAMPLES))
def test_a_reply_is_the_best_for_the_leader_on_the_optimal_faces(make, seed):
    random = np.random.default_rng(seed)
    case = make(random)
    choice = random.integers(0, 2, case.choice.shape)
    with overridden(plan={"few_pairs": 0}):
        found, value = fb.reply(case.problem, {case.choice: choice}), case.value_at(choice)
    assert found.success == math.isfinite(value)
    assert not found.success or found.fun == pytest.approx(value, abs=1e-7)


@pytest.mark.parametrize(
    ("make", "size"),
    [
        (networks.attack, (12, 2)),
        (networks.expansion, (12, 4)),
        (networks.interdiction, (5, 4)),
        (networks.tolls, (4, 6)),
    ],
)
def test_a_network_is_proved_at_the_value_of_a_milp_derived_by_hand(make, size):
    case = make(*size, 0)
    result, (value, is_closed) = fb.solve(case.problem), case.rival(math.inf)
    assert (result.optimal, is_closed) == (True, True)
    assert result.fun == pytest.approx(value, rel=1e-5)


def test_a_reply_on_a_degenerate_grid_leaves_no_pair(systems):
    problem = networks.attack(24, 3, 0).problem
    (cut,) = problem.leader.variables
    assert fb.reply(problem, {cut: np.arange(cut.size) < 3}).success
    assert [len(each.pairs) for each in systems] == [0]


def test_a_dualised_followers_multiplier_may_exceed_every_cost(systems):
    """A unit earns 3 on each of one path's four arcs, and 1 on each of the other's."""
    removed, flow = binaries(2), fb.Variable((2, 4), bounds=(0, None))
    profit, limit = [3, 1] @ flow.sum(axis=1), flow[:, 0] <= 2 * (1 - removed)
    follower = fb.Level(flow, maximize=profit, subject_to=[np.diff(flow, axis=1) == 0, limit])
    leader = fb.Level(removed, minimize=profit + [1, 0.5] @ removed, subject_to=removed.sum() <= 1)
    result = fb.solve(fb.Problem(leader, follower))
    assert len(systems[0].pairs) == 0
    assert (result.optimal, result.fun) == (True, pytest.approx(9))
    assert result[limit.dual][0] >= 12 - 1e-9


def test_a_choice_that_leaves_no_path_is_no_infinite_gain():
    removed, flow = binaries(3), fb.Variable(3, bounds=(0, None))
    follower = fb.Level(flow, minimize=[1, 2, 5] @ flow, subject_to=[flow.sum() == 1, flow <= 1 - removed])
    result = fb.solve(fb.Problem(fb.Level(removed, maximize=[1, 2, 5] @ flow), follower))
    assert (result.optimal, result.fun) == (True, pytest.approx(5))


def test_a_continuous_leader_that_lengthens_arcs_is_an_lp(systems):
    """Six units of delay raise the lengths 1, 2, 3 to 4, and the others are longer."""
    delay, flow = fb.Variable(10, bounds=(0, None)), fb.Variable(10, bounds=(0, None))
    length = (1 + np.arange(10) + delay) @ flow
    leader = fb.Level(delay, maximize=length, subject_to=delay.sum() <= 6)
    result = fb.solve(fb.Problem(leader, fb.Level(flow, minimize=length, subject_to=flow.sum() == 1)))
    assert (result.optimal, result.fun, len(systems[0].pairs)) == (True, pytest.approx(4), 0)


@pytest.mark.parametrize("seed", range(6))
def test_customers_who_buy_one_product_take_shortest_paths(seed, systems):
    """The prices have no upper bounds. Some optimum is at integers, since its constraints are a network's."""
    random = np.random.default_rng(seed)
    worth, sizes = random.integers(1, 9, (6, 2)), random.integers(1, 4, 6)
    price, bought = fb.Variable(2, bounds=(0, None)), fb.Variable((6, 2), bounds=(0, None))
    customers = fb.Level(
        bought, maximize=np.sum((worth - price) * bought), subject_to=bought.sum(axis=1) <= sizes
    )
    result = fb.solve(fb.Problem(fb.Level(price, maximize=np.sum(bought @ price)), customers))
    grid = np.indices((9, 9)).reshape(2, -1).T
    surplus = worth - grid[:, None]
    is_best = (surplus == surplus.max(axis=2, keepdims=True)) & (surplus >= 0)
    assert (result.optimal, result.fun) == (
        True,
        pytest.approx(((is_best * grid[:, None]).max(axis=2) @ sizes).max()),
    )
    assert systems[0].is_integer.any()


def test_tolls_on_arcs_with_capacities_keep_their_pairs(systems):
    """Half of each trip must take the free arc, whose length bounds the toll."""
    toll, flow = fb.Variable(bounds=(0, 20)), fb.Variable((3, 2), bounds=(0, [1, 2]))
    drivers = fb.Level(
        flow, minimize=toll * flow[:, 0].sum() + [4, 5, 9] @ flow[:, 1], subject_to=flow.sum(axis=1) == 2
    )
    result = fb.solve(fb.Problem(fb.Level(toll, maximize=toll * flow[:, 0].sum()), drivers))
    assert (result.optimal, result.fun, len(systems[0].pairs)) == (True, pytest.approx(12), 12)


@pytest.mark.parametrize("has_rows", [True, False])
def test_the_duality_gap_bounds_the_prices_in_the_relaxation(has_rows, systems):
    with overridden(tree={"duality_rows": has_rows}):
        result = fb.solve(networks.expansion(12, 4, 0).problem)
    (system,) = systems
    least = random_lps.minimum(system.cost, system.matrix.toarray(), -system.offsets, system.equal)
    assert result.optimal
    assert least <= result.fun
    assert math.isfinite(least) == has_rows


def tariff(homes, hours=6):
    """Each home needs 2 units, at most 1 in an hour, and minds some hours more than others."""
    random = np.random.default_rng(0)
    price, used = fb.Variable(hours, bounds=(0, 10)), fb.Variable((homes, hours), bounds=(0, 1))
    bother, cost = random.uniform(0, 4, (homes, hours)), random.uniform(0, 3, hours)
    followers = fb.Level(used, minimize=np.sum((price + bother) * used), subject_to=used.sum(axis=1) == 2)
    return fb.Problem(
        fb.Level(price, maximize=np.sum(used @ (price - cost)), subject_to=price.mean() <= 5), followers
    )


def test_alternating_directions_come_near_the_optimum_before_any_branching(monkeypatch):
    found, firsts, call = [], [], AlternatingDirections.call

    def watched(self, tree):
        call(self, tree)
        firsts.append(found[-1])

    monkeypatch.setattr(AlternatingDirections, "call", watched)
    with overridden(tree={"root_dive": False, "alternating_delay": 0}):
        best = fb.solve(tariff(8), method="exact", callback=lambda step: found.append(step.fun))
    assert best.optimal
    assert 0.98 * best.fun <= firsts[0] <= best.fun + 1e-7


def test_a_large_model_has_a_point_before_its_tree(capsys):
    problem = tariff(8)
    with overridden(plan={"max_without_first_point": 0}, tree={"max_memory": -1}):
        result = fb.solve(problem, verbose=True)
    (price,), (used,) = problem.leader.variables, problem.followers[0].variables
    assert "plan: the followers' LPs at a first choice" in capsys.readouterr().out
    assert (result.certificate.proved, result.nit) == (True, 0)
    assert result[price] == pytest.approx(5)
    assert result[used].sum() == pytest.approx(16)


def test_a_price_times_a_quantity_in_a_constraint_is_proved():
    """With an offer between 10 and 30 the firm sells 30 and sets the price. 450 is then a margin of 15."""
    offer, output = fb.Variable(bounds=(0, 50)), fb.Variable(5, bounds=(0, [40, 20, 50, 50, 50]))
    balance = output.sum() == 50
    market = fb.Level(output, minimize=offer * output[0] + [10, 30, 40, 45] @ output[1:], subject_to=balance)
    leader = fb.Level(offer, minimize=balance.dual, subject_to=(balance.dual - 5) * output[0] >= 450)
    result = fb.solve(fb.Problem(leader, market), method="exact")
    assert (result.optimal, result.fun, result[output][0]) == (True, pytest.approx(20), pytest.approx(30))


def test_a_product_that_duality_does_not_remove_is_left_to_spatial_branching():
    x, y = fb.Variable(name="x", bounds=(0, 3)), fb.Variable(name="y", bounds=(0, 3))
    problem = fb.Problem(
        fb.Level(x, maximize=x, subject_to=x * y <= 2), fb.Level(y, minimize=y, subject_to=y >= x)
    )
    result = fb.solve(problem, method="exact")
    assert (result.optimal, result.fun) == (True, pytest.approx(2**0.5))
    assert "Spatial" in result.message
    assert fb.solve(problem).fun == pytest.approx(math.sqrt(2))


def test_costs_that_differ_by_less_than_an_lps_tolerance_are_not_taken_for_ties():
    x, y = fb.Variable(bounds=(0, 3), integer=True), fb.Variable(3, bounds=(0, 2))
    cost, paid = np.array([14.0, 10, 12]), np.array([0, 5, 1])
    follower = fb.Level(y, minimize=(1e9 + cost) @ y, subject_to=y.sum() == x + 1)
    values = [
        paid @ optimize.linprog(cost, A_eq=[[1, 1, 1]], b_eq=[k + 1], bounds=(0, 2)).x - 3 * k
        for k in range(4)
    ]
    result = fb.solve(fb.Problem(fb.Level(x, minimize=paid @ y - 3 * x), follower))
    assert result.bound <= min(values) + 1e-6
    assert result.fun == pytest.approx(min(values))
