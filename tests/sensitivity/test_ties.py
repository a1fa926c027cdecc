"""Derivatives where the solution is not unique or is degenerate, against formulas and SciPy's LP solver."""

import os

import numpy as np
import pytest
from scipy.optimize import linprog

import fbactr as fb

EXAMPLES = int(os.environ.get("FBACTR_EXAMPLES", "5"))
STEP = 1 / 64  # within which whole data have no other kink

x, y = fb.Variable(name="x", bounds=(-3, 3)), fb.Variable(name="y", bounds=(0, 10))
p, zero = fb.Parameter(1.0, name="p"), fb.Parameter(0.0, name="zero")


def one_level(variables, **level):
    return fb.solve(fb.Problem(fb.Level(variables, **level)))


def refuses(result, expression, parameter, cause):
    with pytest.raises(ValueError, match=cause):
        result.derivative(expression, parameter)


def test_an_unused_variable_spoils_only_what_uses_it():
    result = one_level([x, y], minimize=(x - p) ** 2)
    assert result.derivative(x, p) == pytest.approx(1)
    for expression in (y, x + y, np.maximum(y - 9.9, 0), np.clip(y, 9.8, 9.9)):
        refuses(result, expression, p, "not unique")
    refuses(result, (p - 1) * np.maximum(y - 9.9, 0), p, "no derivative")


def test_a_curve_of_solutions_has_the_derivative_of_what_is_constant_on_it():
    result = one_level([x, y], minimize=(cost := (x**2 + y**2 - p) ** 2 + p**2))
    assert result.derivative([x**2 + y**2, cost], p) == pytest.approx([1, 2])
    refuses(result, x, p, "not unique")


def test_alternatives_must_agree_on_the_value_and_on_its_rate():
    result = one_level(x, minimize=(cost := (x**2 - p) ** 2 + zero * x))
    assert result.derivative([x**2, cost], p) == pytest.approx([1, 0])
    refuses(result, cost, zero, "different rates")


def test_a_sum_of_distances_has_a_rate_though_its_median_is_free():
    result = one_level(y, minimize=(cost := np.sum(abs(y - p * np.array([1, 2, 4, 6])))))
    assert result.derivative(cost, p) == pytest.approx(7)


def test_a_value_is_smooth_where_its_solution_has_a_kink():
    result = one_level(y, minimize=(cost := (y - zero) ** 2 + zero))
    assert result.derivative(cost, zero) == pytest.approx(1)
    refuses(result, y, zero, "starts or stops to bind")


def test_a_product_is_free_along_either_axis():
    share = fb.Variable(bounds=(0, 1))
    result = fb.solve(
        fb.Problem(fb.Level([share, y], minimize=share * y + p)), start={share: 0, y: 0}, starts=1
    )
    refuses(result, share, p, "not unique")


def test_nothing_has_a_derivative_if_the_problem_has_no_solution_to_one_side():
    free = fb.Variable(bounds=(0, None))
    refuses(one_level([x, free], minimize=x**2 + zero * free), x, zero, "ceases to exist")
    refuses(one_level([x, free], minimize=x**2, subject_to=free <= zero), x, zero, "ceases to exist")


def test_a_free_offer_leaves_the_dispatch_unique():
    demand, offer, sold = fb.Parameter(70.0), fb.Variable(bounds=(0, 100)), fb.Variable(bounds=(0, 20))
    rival, cost = fb.Variable(bounds=(0, None)), fb.Parameter(50.0)
    balance = sold + rival == demand
    market = fb.Level([sold, rival], minimize=offer * sold + cost * rival, subject_to=balance)
    result = fb.solve(fb.Problem(fb.Level(offer, maximize=(profit := (balance.dual - 20) * sold)), market))
    assert result.derivative([rival, sold, profit], demand) == pytest.approx([1, 0, 0])
    assert result.derivative([balance.dual, profit], cost) == pytest.approx([1, 20])
    refuses(result, offer, demand, "not unique")


def test_a_tie_on_another_branch_is_sought():
    follower, other = fb.Level(y, minimize=(y - x) ** 2), fb.Variable()
    problem = fb.Problem(fb.Level([x, other], minimize=(other - p) ** 2), follower)
    result = fb.solve(problem, start={x: -2}, starts=1)
    assert result.derivative(other, p) == pytest.approx(1)
    refuses(result, y, p, "not unique")  # it is 0 while x is negative


@pytest.mark.parametrize("second", [2, 3])
def test_two_tolled_roads_tie_or_not(second):
    tolls, flows = fb.Variable(2, bounds=(0, 20)), fb.Variable(3, bounds=(0, None))
    times, trips = fb.Parameter([2.0, second, 9]), fb.Parameter(4.0)
    drivers = fb.Level(flows, minimize=times @ flows + tolls @ flows[:2], subject_to=flows.sum() == trips)
    result = fb.solve(fb.Problem(fb.Level(tolls, maximize=(revenue := tolls @ flows[:2])), drivers))
    assert result.derivative([revenue, flows[2]], trips) == pytest.approx([7, 0])
    if second == 3:
        assert result.derivative(revenue, times) == pytest.approx([-4, 0, 4])
    else:
        refuses(result, revenue, times, "not differentiable")
        refuses(result, flows[0], trips, "not unique")


def test_congestion_tolls_are_free_but_the_volumes_are_not():
    """Two origins share two roads. The best tolls equalise the marginal times, 1 + 2 v and 2 + 4 v."""
    tolls, flows, trips = (
        fb.Variable(2, bounds=(0, None)),
        fb.Variable((2, 2), bounds=(0, None)),
        fb.Parameter(2),
    )
    volumes = flows.sum(axis=1)
    free, delay = [1, 2] @ volumes, [1, 2] @ volumes**2
    drivers = fb.Level(
        flows, minimize=free + delay / 2 + tolls @ volumes, subject_to=flows.sum(axis=0) == trips
    )
    result = fb.solve(fb.Problem(fb.Level(tolls, minimize=free + delay), drivers))
    assert result.derivative(volumes, trips) == pytest.approx([4 / 3, 2 / 3])
    refuses(result, tolls, trips, "not unique")


@pytest.mark.parametrize("unit", [1e-7, 1, 1e3])
@pytest.mark.parametrize("penalty", [1e7, 1e9, 1e11])
def test_a_vertex_with_a_paid_penalty(penalty, unit):
    demand = fb.Parameter([2.5, 4.25, 5.1])
    sent, short = fb.Variable((2, 3), bounds=(0, None)), fb.Variable(3, bounds=(0, None))
    loss = unit * (np.sum([[8, 3, 1], [3, 4, 8]] * sent) + penalty * short.sum())
    rows = [sent.sum(axis=1) <= [7, 4], sent.sum(axis=0) + short == demand]
    result = one_level([sent, short], minimize=loss, subject_to=rows)
    assert result.derivative(loss, demand) / unit - penalty == pytest.approx([-1, 0, -2], abs=1e-3)
    assert result.derivative(sent[0, 2], demand) == pytest.approx([0, 0, 1])


def ranges(cost, supply, demand, forms):
    """The least and the greatest of each linear form over the optimal flows of a transport problem."""
    sent, received = np.kron(np.eye(3), np.ones(3)), np.kron(np.ones(3), np.eye(3))
    best = linprog(cost, sent, supply, received, demand).fun
    face = np.vstack((sent, cost)), np.append(supply, best + 1e-11), received, demand
    return np.array([[best, *(sign * linprog(sign * form, *face).fun for form in forms)] for sign in (1, -1)])


@pytest.mark.parametrize("seed", range(EXAMPLES))
@pytest.mark.parametrize("levels", [1, 2])
def test_transport_problems_have_just_the_derivatives_that_exist(seed, levels):
    rng = np.random.default_rng(seed)
    cost, supply, demand = rng.integers(1, 4, 9), [*rng.integers(1, 5, 2), 20], rng.integers(1, 4, 3)
    forms, route, town = np.eye(9)[rng.choice(9, 2)], np.eye(9)[rng.integers(9)], np.eye(3)[0]
    scaled, dearer, more = fb.Variable((3, 3), bounds=(0, None)), fb.Parameter(0.0), fb.Parameter(0.0)
    flows = scaled * 10.0 ** rng.integers(-3, 4, (3, 3))
    total = (cost + dearer * route) @ flows.ravel()
    rows = [flows.sum(axis=1) <= supply, flows.sum(axis=0) == demand + more * town]
    shipper = fb.Level(scaled, minimize=total, subject_to=rows)
    result = fb.solve(
        fb.Problem(shipper) if levels == 1 else fb.Problem(fb.Level(y, minimize=total + y), shipper)
    )
    here = ranges(cost, supply, demand, forms)
    for parameter, by_cost in ((dearer, 1), (more, 0)):
        moved = {
            h: ranges(cost + by_cost * h * route, supply, demand + (1 - by_cost) * h * town, forms)
            for h in (-STEP, STEP)
        }
        rates = np.vstack([(there - end) / h for h, there in moved.items() for end in here])
        for expression, own in zip([total, *(forms @ flows.ravel())], rates.T, strict=True):
            if np.ptp(own) < 1e-5:
                assert result.derivative(expression, parameter) == pytest.approx(own[0], abs=1e-5)
            else:
                refuses(result, expression, parameter, "no derivative")
