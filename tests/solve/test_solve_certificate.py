"""The certificate of feasibility and lower-level optimality, and what ``proved`` rests on.

A proof is by duality, by the two bounds of a ratio, or by interval arithmetic. Values are derived by hand.
"""

import numpy as np
import pytest
from scipy import sparse
from successes import solved

import fbactr as fb


@pytest.mark.parametrize("penalty", [1e4, 1e7, 1e9])
@pytest.mark.parametrize("formulation", ["slack", "hinge", "square"])
def test_an_inactive_penalty_does_not_hide_the_cheaper_plant(penalty, formulation):
    load, output, shed = fb.Variable(bounds=(20, 80)), fb.Variable(2, bounds=(0, 100)), fb.Variable()
    unmet, fuel = load - output.sum(), output @ [4, 4.5]
    follower = {
        "slack": fb.Level(
            [output, shed], minimize=fuel + penalty * shed, subject_to=[shed >= 0, shed == unmet]
        ),
        "hinge": fb.Level(output, minimize=fuel + penalty * np.maximum(unmet, 0)),
        "square": fb.Level(output, minimize=fuel + penalty * unmet**2),
    }[formulation]
    result = solved(fb.Level(load, maximize=output[1] - (load - 50) ** 2 / 100), follower)
    assert result.certificate.proved
    assert result[output] == pytest.approx([50, 0], abs=1e-3)


def check(y, point, **follower):
    x = fb.Variable()
    return fb.check(fb.Problem(fb.Level(x, minimize=x**2), fb.Level(y, **follower)), {x: 0, y: point})


def test_a_violation_within_tolerance_does_not_offset_a_gap():
    y = fb.Variable(2, bounds=(0, 1))
    certificate = check(y, [1, -1e-9], minimize=y[0] + 1e9 * y[1])
    assert not certificate.holds
    assert certificate.follower_gap == pytest.approx(1, rel=1e-6)


def test_a_tie_breaker_decides():
    y = fb.Variable(2, bounds=(0, 9))
    follower = {"minimize": y @ [1, 1 + 1e-6], "subject_to": y.sum() >= 3}
    assert check(y, [3, 0], **follower).proved
    assert check(y, [0, 3], **follower).follower_gap == pytest.approx(3e-6, rel=1e-2)


@pytest.mark.parametrize("gain", [np.log, np.sqrt, lambda y: 1e-12 * y], ids=["log", "root", "tiny"])
@pytest.mark.parametrize("point", [2, 1e8])
def test_an_unbounded_follower_fails(gain, point):
    y = fb.Variable(bounds=(1, None))
    certificate = check(y, point, maximize=gain(y))
    assert (certificate.holds, certificate.proved, certificate.follower_gap) == (False, False, np.inf)


def test_a_barely_infeasible_follower_is_still_compared_with_a_reply():
    y = fb.Variable(2, bounds=(0, 2))
    certificate = check(y, [2, 2], minimize=y[1], subject_to=y[0] >= 2 + 1e-9)
    assert not certificate.holds
    assert certificate.follower_gap == pytest.approx(2)


def test_the_gap_is_nan_if_no_reply_is_found():
    y = fb.Variable(bounds=(0, 1))
    isolated = fb.external(lambda v: 0.0 if v[0] == 0.3 else np.nan, jacobian=lambda v: [np.nan])
    certificate = check(y, 0.3, minimize=y, subject_to=isolated([y]) <= 0)
    assert not certificate.holds
    assert np.isnan(certificate.follower_gap)
    assert "no feasible reply" in certificate.message


def test_a_large_lp_with_free_variables_is_proved():
    random, n, m = np.random.default_rng(0), 600, 250
    A = sparse.csr_array(sparse.random(m, n, 0.02, random_state=0) + sparse.eye(m, n))
    free, best = random.random(n) < 0.2, random.random(n) * (random.random(n) < 0.5)
    costs = A.T @ random.normal(size=m) + (best == 0) * ~free
    y = fb.Variable(n, bounds=(np.where(free, -np.inf, 0), None))
    certificate = check(y, best, minimize=costs @ y, subject_to=A @ y == A @ best)
    assert (certificate.proved, certificate.follower) == (True, "convex")


def test_a_long_sum_under_a_square_is_proved():
    y = fb.Variable(400)
    follower = {"minimize": y @ y + (y.sum() - 401) ** 2}
    assert check(y, 1.0, **follower).proved
    assert not check(y, 1.001, **follower).holds


@pytest.mark.parametrize("sign", [1, -1])
def test_a_linear_fractional_follower_is_proved_however_many_its_variables(sign):
    y, gains = fb.Variable(30, bounds=(0, None)), np.arange(1.0, 31)
    ratio = sign * (gains @ y) / (sign * (2 + y.sum() - 1.5 * y[0]))  # only the row keeps its divisor from 0
    follower = {"maximize": ratio, "subject_to": y.sum() <= 1}
    best = check(y, np.eye(30)[-1], **follower)
    assert (best.proved, best.follower) == (True, "searched")
    assert check(y, np.eye(30)[-2], **follower).follower_gap == pytest.approx(1 / 3)


def test_a_ratio_with_a_feasible_pole_is_not_proved():
    y = fb.Variable(bounds=(-1, 2))
    assert not check(y, 2, minimize=1 / y).holds


def test_the_papers_fractional_follower_is_proved():
    assert fb.solve(fb.problems.paper("TP16").problem).certificate.proved


def test_each_of_many_double_wells_ends_at_its_global_minimum():
    x, y = fb.Variable(bounds=(0, 1)), fb.Variable(40, bounds=(-3, 3))
    tilts = np.linspace(0.01, 0.2, 40) * (1 + x)
    result = solved(fb.Level(x, maximize=y.sum()), fb.Level(y, minimize=np.sum((y**2 - 2) ** 2 + tilts * y)))
    assert (result.certificate.proved, result.certificate.follower) == (True, "searched")
    assert (result[y] < -1.4).all()


def test_a_narrow_well_is_found():
    y = fb.Variable(bounds=(-50, 50))
    certificate = check(y, 0, minimize=y**2 / 1000 - 3 * np.exp(-1e6 * (y - 31) ** 2))
    assert certificate.follower_gap == pytest.approx(3 - 0.961, rel=1e-6)


def test_a_better_reply_on_the_same_face_is_found():
    y = fb.Variable(2, bounds=(-2, 2))
    certificate = check(y, [-2, 2], minimize=np.minimum(-y[0] - 2 * y[1], y[0] / 2 - 2 * y[1]) ** 3)
    assert certificate.follower_gap == pytest.approx(6**3 - 5**3)


def test_an_overflow_at_the_point_proves_nothing():
    y = fb.Variable(bounds=(-40, 40))
    certificate = check(y, 35, minimize=np.tanh(np.exp(y**2)))
    assert certificate.follower_gap == pytest.approx(1 - np.tanh(1))


def test_the_gradient_beside_a_pole_excuses_no_gap():
    y = fb.Variable(bounds=(1, 2))
    assert not check(y, np.nextafter(1, 2), minimize=1 / (y - 1)).holds


@pytest.mark.parametrize("pole", [lambda gap: 1 / gap, lambda gap: -np.log(gap)])
@pytest.mark.parametrize("distance", [3e-16, 1e-14, 1e-13])
def test_the_gradient_beside_a_pole_excuses_no_violation(pole, distance):
    v = fb.Variable(2)
    problem = fb.Problem(fb.Level(v, minimize=v @ v, subject_to=pole(v[0] - v[1]) <= 5))
    assert not fb.check(problem, {v: [1 + distance, 1]}).holds


@pytest.mark.parametrize("upper", [1 + 1e-15, 2])
def test_a_bound_beside_a_pole_excuses_no_violation(upper):
    y = fb.Variable(bounds=(1 + 1e-15, upper))
    problem = fb.Problem(fb.Level(y, minimize=y, subject_to=1 / (y - 1) <= 5))
    assert not fb.check(problem, {y: 1 + 1e-15}).holds


@pytest.mark.parametrize("upper", [1, 2])
def test_pole_detection_evaluates_external_code_only_within_its_bounds(upper):
    seen, y, z = [], fb.Variable(bounds=(1, upper)), fb.Variable(2)
    cost = fb.external(lambda v: seen.append(v[0]) or v[0], jacobian=lambda v: [1.0])
    problem = fb.Problem(fb.Level([y, z], minimize=cost([y]), subject_to=z[0] == z[1]))
    assert fb.check(problem, {y: 1, z: [1e12, 1e12 + 1e-3]}).holds
    assert 1 <= min(seen) <= max(seen) <= upper


def test_one_wrong_entry_among_many_is_found():
    y, centres = fb.Variable(2000, bounds=(-1, 1)), np.linspace(0.1, 0.5, 2000)
    point = np.full(2000, -1.0)
    assert check(y, point, maximize=np.sum((y - centres) ** 2)).proved
    point[0] = 1
    assert check(y, point, maximize=np.sum((y - centres) ** 2)).follower_gap == pytest.approx(0.4)


def test_external_code_is_searched_and_not_proved():
    y = fb.Variable(bounds=(-1, 1))
    certificate = check(y, 0, minimize=fb.external(lambda v: v[0] ** 2)([y]))
    assert (certificate.holds, certificate.proved, certificate.follower) == (True, False, "searched")


def test_a_single_level_point_is_proved_if_it_is_feasible():
    x = fb.Variable(bounds=(0, 1))
    problem = fb.Problem(fb.Level(x, minimize=x))
    assert [fb.check(problem, {x: value}).proved for value in (0.5, 2)] == [True, False]


def test_better_reply_in_a_narrow_region_beside_a_constraint_is_found():
    # y = x - 3 beats the local minimum y = 1 only for x < 1, and at x = 0.99 only within 0.01 of it.
    x, y = fb.Variable(), fb.Variable()
    problem = fb.Problem(fb.Level(x, minimize=x), fb.Level(y, minimize=y**3 - 3 * y, subject_to=[y >= x - 3]))
    assert [fb.check(problem, {x: value, y: 1}).holds for value in (0.99, 1.01)] == [False, True]
