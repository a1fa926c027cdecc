"""Models on which a plausible global method proves a wrong value. Each optimum is derived in its test."""

import numpy as np
import pytest
from scipy import special

import fbactr as fb
from fbactr._core.settings import overridden


def unknowns(x=(-1, 1), y=(-1, 1)):
    return fb.Variable(name="x", bounds=x), fb.Variable(name="y", bounds=y)


def assert_proves(problem, optimum):
    """The bound is valid with the first local solve, and also with only the tree's own points."""
    for max_iterations in (None, 1):
        result = fb.solve(problem, method="exact", time_limit=60, max_iterations=max_iterations)
        assert result.optimal
        assert result.certificate.proved
        assert result.bound <= optimum + 1e-9
        assert result.fun == pytest.approx(optimum, rel=2e-4, abs=2e-4)
    return result


def test_a_cut_holds_only_where_its_response_is_feasible():
    # Left of x = 1 the follower's best response is its bound x − 3. From there on it is y = 1.
    x, y = unknowns((0, 4), None)
    follower = fb.Level(y, minimize=y**3 - 3 * y, subject_to=y >= x - 3)
    result = assert_proves(fb.Problem(fb.Level(x, minimize=(x - 0.5) ** 2 + (y - 2) ** 2), follower), 1.25)
    assert result[x] >= 1 - 1e-6


def test_a_cut_needs_more_than_the_first_order_of_a_moving_constraint():
    # The follower takes the end that is farther from 0. That is the upper one, x² + 0.2, once x² > 0.4.
    x, y = unknowns(y=(-0.6, None))
    follower = fb.Level(y, maximize=y**2, subject_to=y <= x**2 + 0.2)
    assert_proves(fb.Problem(fb.Level(x, minimize=(y - 0.3) ** 2), follower), 0.09)


def test_a_nearly_feasible_response_cuts_nothing_off():
    # The cusp leaves only y = 0 near the origin, but points within 1e-7 of feasible gain 5e-3 on it.
    x, y = fb.Variable(bounds=(2, 3)), fb.Variable(2)
    follower = fb.Level(
        y, minimize=x * y.sum(), subject_to=[y[1] ** 2 - y[0] ** 2 + (y @ y) ** 2 <= 0, y[0] >= 0]
    )
    result = fb.solve(fb.Problem(fb.Level(x, minimize=x + y.sum()), follower), method="exact")
    assert result.optimal
    assert result.bound <= 2 == pytest.approx(result.fun, abs=1e-3)


def test_an_optimum_without_multipliers_is_kept():
    x, y = unknowns((-2, 2), None)
    follower = fb.Level(y, minimize=x**2 * y, subject_to=y**2 <= 0)
    assert_proves(fb.Problem(fb.Level(x, minimize=(x - 1) ** 2 + y**2), follower), 0)


def test_an_optimum_where_the_followers_set_shrinks_to_a_point_is_kept():
    x, y = unknowns((0, 1), None)
    follower = fb.Level(y, minimize=y, subject_to=y**2 <= x)
    assert_proves(fb.Problem(fb.Level(x, minimize=x - y), follower), 0)


@pytest.mark.parametrize(
    "term",
    [np.abs, lambda u: np.maximum(u, -2 * u), lambda u: np.sqrt(np.abs(u)), lambda u: np.abs(u) ** 0.7],
    ids=["abs", "maximum", "root", "power"],
)
def test_a_response_at_a_kink_is_kept(term):
    # The smooth part is too flat to move the follower off y = x / 2.
    x, y = unknowns()
    follower = fb.Level(y, minimize=term(y - x / 2) + 0.1 * np.sin(3 * y))
    assert_proves(fb.Problem(fb.Level(x, minimize=(x - 1) ** 2 + 4 * y**2), follower), 0.5)


def test_a_response_at_the_apex_of_a_cone_is_kept():
    x, y = fb.Variable(2, bounds=(-2, 2)), fb.Variable(2)
    follower = fb.Level(y, minimize=((y - x) ** 2).sum() / 2 + np.linalg.norm(y))
    leader = fb.Level(x, minimize=((y - [0.1, 0.2]) ** 2).sum() + 3 * ((x - 0.2) ** 2).sum())
    assert_proves(fb.Problem(leader, follower), 0.05)


def test_a_response_at_the_edge_of_a_domain_is_kept():
    # No constraint holds y at 0, and no derivative exists there.
    x, y = unknowns(y=(None, 1))
    follower = fb.Level(y, minimize=np.sqrt(y) + (0.5 + x / 4) * y)
    assert_proves(fb.Problem(fb.Level(x, minimize=np.cos(3 * x) + y), follower), np.cos(3))


def test_a_response_far_below_the_rounding_of_an_entropy_is_kept():
    x, y = unknowns((40, 60), (0, 1))
    follower = fb.Level(y, minimize=x * y - special.entr(y))
    assert_proves(fb.Problem(fb.Level(x, minimize=np.sqrt(x) - y), follower), np.sqrt(40))


def test_the_incumbent_bounds_variables_that_the_model_does_not():
    x, y = unknowns(None, None)
    follower = fb.Level(y, minimize=np.cosh(y) - x * y)  # so x = sinh(y)
    grid = np.linspace(-2, 2, 400_001)
    optimum = (np.sinh(grid) ** 4 - 3 * np.sinh(grid) + (grid - 0.2) ** 2).min()
    assert_proves(fb.Problem(fb.Level(x, minimize=x**4 - 3 * x + (y - 0.2) ** 2), follower), optimum)


@pytest.mark.parametrize("target", [2.6, 0.4, -3.3])
def test_bounds_that_chase_each_other_to_infinity_do_not_hide_the_optimum(target):
    # A low y needs a low x = sinh(y), and to pay for that y must be lower still.
    x, y = unknowns(None, None)
    grid = np.linspace(-3, 3, 600_001)
    problem = fb.Problem(
        fb.Level(x, minimize=(x - target) ** 2 + y), fb.Level(y, minimize=np.cosh(y) - x * y)
    )
    assert_proves(problem, ((np.sinh(grid) - target) ** 2 + grid).min())


def test_the_highest_powers_bound_a_polynomial():
    x, y = unknowns(None, None)
    camel = 4 * x**2 - 2.1 * x**4 + x**6 / 3 + x * y - 4 * y**2 + 4 * y**4
    assert_proves(fb.Problem(fb.Level([x, y], minimize=camel)), -1.03162845348)


def test_the_followers_tolerance_buys_the_leader_nothing():
    # For x > 0 the follower gains x² / 2 by leaving y = 0, so a gap of 1e-5 would allow F = −4e-3.
    x, y = unknowns()
    problem = fb.Problem(
        fb.Level(x, minimize=x * y - x + 10 * y**2), fb.Level(y, minimize=y**4 / 2 - x * y**2)
    )
    assert fb.check(problem, {x: 2e-4, y: 0}).holds
    result = fb.solve(problem, method="exact")
    assert result.optimal
    assert -2e-6 <= result.bound <= 0 == pytest.approx(result.fun, abs=1e-6)


def test_a_choice_at_which_all_responses_tie_is_found():
    x, y = unknowns()
    follower = fb.Level(y, minimize=(x - 0.3) * (16 * y**4 + 2 * y**3 - 8 * y**2 - 1.5 * y))
    assert_proves(fb.Problem(fb.Level(x, minimize=y), follower), -1)


def test_a_start_in_a_well_that_nearly_ties_is_not_pruned_by():
    # The well at y = −1 is better by about 1e-7, which a certificate excuses.
    x, y = unknowns(y=(-2, 2))
    follower = fb.Level(y, minimize=y**4 - 2 * y**2 + 10**-7.5 * (2 + x) * y)
    problem = fb.Problem(fb.Level(x, minimize=(x - 0.3) ** 2 - y), follower)
    result = fb.solve(problem, method="exact", start={x: 0.3, y: 1}, time_limit=60)
    assert (result.optimal, result.fun) == (True, pytest.approx(1, rel=2e-4))


def test_equations_that_differ_in_their_last_digits_do_not_prove_a_local_optimum():
    z = fb.Variable(3, bounds=(-2, 2))
    rows = [z[0] == 0.5, z[2] == 0.5 + 3e-11, z[0] + z[2] == 1]
    problem = fb.Problem(fb.Level(z, minimize=(z[1] ** 2 - 1) ** 2 + z[1] / 2, subject_to=rows))
    result = fb.solve(problem, method="exact", start={z: 0.9})
    assert (result.optimal, result.bound < -0.5) == (True, True)


def test_a_range_of_tiny_numbers_is_not_taken_for_a_point():
    w = fb.Variable(bounds=(1e-30, 1e-24))
    result = fb.solve(fb.Problem(fb.Level(w, minimize=np.sin(np.log(w)))), method="exact", time_limit=60)
    assert result.bound <= -1


def test_a_term_that_overflows_rules_no_point_out():
    n, x = fb.Variable(bounds=(0, 3), integer=True), fb.Variable(bounds=(-1, 1))
    leader = fb.Level([n, x], minimize=1 / (1 + np.exp(700 * n)) - n + np.sin(5 * x))
    assert fb.solve(fb.Problem(leader), method="exact", time_limit=60).bound <= -4


def test_no_node_compiles_anything(monkeypatch):
    from fbactr._reformulation.chain import Reformulation

    made, compile_ = [], Reformulation.__init__
    monkeypatch.setattr(
        Reformulation, "__init__", lambda *args, **named: made.append(compile_(*args, **named))
    )
    target = np.array([0.4, 1.7, 2.2, 3.6, 0.9, 2.5])
    for method in ("auto", "exact"):
        n, y = fb.Variable(6, bounds=(0, 5), integer=True), fb.Variable(6)
        follower = fb.Level(y, minimize=(np.exp(y) - (1 + n) * y).sum())
        problem = fb.Problem(
            fb.Level(n, minimize=((np.expm1(y) - target) ** 2).sum(), subject_to=n.sum() <= 20), follower
        )
        made.clear()
        assert fb.solve(problem, method=method).fun == pytest.approx(((target - target.round()) ** 2).sum())
        assert len(made) <= 3


@pytest.mark.parametrize("first_proof", [1e4, 0], ids=["at once", "once the tree is closed"])
def test_a_response_that_the_certificate_misses_is_found_by_the_tree(first_proof):
    # The follower has a well of width 2e-5, and too many variables for its oracle to branch on.
    x, y = fb.Variable(bounds=(-1, 1)), fb.Variable(13, bounds=(-1, 1))
    well = 4 * np.exp(-((1e5 * (y[0] - 0.6137)) ** 2))
    follower = fb.Level(
        y, minimize=((y - x) ** 2).sum() + (y[1:] - x).sum() ** 2 + y[0] * (y[1] - x) ** 2 / 9 - well
    )
    problem = fb.Problem(fb.Level(x, minimize=x**2 + y[0] ** 2), follower)
    assert fb.check(problem, {x: 0, y: 0}).holds
    with overridden(spatial={"first_proof": first_proof}):
        result = fb.solve(problem, method="exact", time_limit=60)
    assert (result.optimal, result.certificate.proved) == (True, True)
    assert result.fun == pytest.approx(0.6137**2, rel=1e-3)
