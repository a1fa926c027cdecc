"""The duals of a follower's constraints: their values, their validity and their use by the leader."""

import pytest

import fbactr as fb

# Each case gives a follower's constraints from y and a right-hand side. The first one's dual is tested.
CONSTRAINTS = {
    "equality": lambda y, b: [y[0] + y[1] == b],
    "equality, sides swapped": lambda y, b: [-b == -y[0] - y[1] + 0 * b],
    "at most": lambda y, b: [y[0] + y[1] <= b],
    "at least": lambda y, b: [y[0] - y[1] >= b],
    "curved": lambda y, b: [y @ y <= b],
    "scaled up": lambda y, b: [1000 * y[0] + 2000 * y[1] == b],
    "scaled down": lambda y, b: [0.01 * (y[0] + y[1]) <= b - 0.99],
    "a bound": lambda y, b: [4 * y[0] <= b],
    "a fixed value": lambda y, b: [-2 * y[1] == b],
    "tighter than a parallel row": lambda y, b: [2 * y.sum() <= b, y.sum() <= 3],
    "looser than a parallel row": lambda y, b: [y.sum() <= b, 2 * y.sum() <= 1],
    "inactive": lambda y, b: [y[0] - y[1] <= b],
}


def problem_with_dual(case, sense, weight, rhs, *, leader_uses_dual=False):
    x, y = fb.Variable(bounds=(1, 2)), fb.Variable(2, bounds=(-10, 10))
    loss = weight * ((y[0] - 2 * x) ** 2 + 2 * (y[1] - 3) ** 2)
    rows = CONSTRAINTS[case](y, rhs)
    follower = fb.Level(y, **{sense: loss if sense == "minimize" else -loss}, subject_to=rows)
    record = fb.Variable()
    leader = fb.Level(
        [x, record], minimize=x, subject_to=[x == 1, record == (rows[0].dual if leader_uses_dual else 0)]
    )
    return fb.Problem(leader, follower), rows[0], record


@pytest.mark.parametrize("leader_uses_dual", [False, True], ids=["read", "used by the leader"])
@pytest.mark.parametrize(("sense", "weight"), [("minimize", 1), ("maximize", 1), ("maximize", 300)])
@pytest.mark.parametrize("case", CONSTRAINTS)
def test_dual_is_the_derivative_of_the_value_function(case, sense, weight, leader_uses_dual):
    above, below = (
        fb.solve(problem_with_dual(case, sense, weight, 1 + h)[0], starts=1) for h in (1e-4, -1e-4)
    )
    derivative = (above.follower_fun - below.follower_fun) / 2e-4
    problem, row, record = problem_with_dual(case, sense, weight, 1.0, leader_uses_dual=leader_uses_dual)
    result = fb.solve(problem, starts=1)
    assert [above.success, below.success, result.success] == [True] * 3
    # Numbers count as the right-hand side wherever they stand, and there it is -b.
    expected = -derivative if "swapped" in case else derivative if " == " in repr(row) else abs(derivative)
    assert result[row.dual] == pytest.approx(expected, rel=1e-5, abs=1e-6)
    assert result[record] == pytest.approx(expected if leader_uses_dual else 0, rel=1e-5, abs=1e-6)


@pytest.mark.parametrize(("target", "duals"), [(3, (0, 4)), (-3, (8, 0))])
def test_equality_written_as_two_inequalities_has_nonnegative_duals(target, duals):
    x, y = fb.Variable(), fb.Variable()
    rows = [y >= x, y <= x]
    follower = fb.Level(y, minimize=(y - target) ** 2, subject_to=rows)
    result = fb.solve(fb.Problem(fb.Level(x, minimize=(x - 1) ** 2), follower))
    assert [result[row.dual] for row in rows] == pytest.approx(duals, abs=1e-7)


def test_duplicate_rows_share_one_dual():
    x, y = fb.Variable(), fb.Variable()
    rows = [y <= x, 2 * y <= 2 * x]
    follower = fb.Level(y, minimize=(y - 3) ** 2, subject_to=rows)
    result = fb.solve(fb.Problem(fb.Level(x, minimize=(x - 1) ** 2), follower))
    assert result[rows[0].dual + 2 * rows[1].dual] == pytest.approx(4)
    result = fb.solve(fb.Problem(fb.Level(x, maximize=rows[1].dual, subject_to=[x == 1]), follower))
    assert [result[row.dual] for row in rows] == pytest.approx([0, 2], abs=1e-7)


def test_check_refuses_a_dual_that_is_not_valid():
    x, y = fb.Variable(), fb.Variable()
    cap = y <= x
    problem = fb.Problem(
        fb.Level(x, maximize=cap.dual * x), fb.Level(y, minimize=(y - 3) ** 2, subject_to=cap)
    )
    assert fb.solve(problem)[x] == pytest.approx(1.5)
    assert fb.check(problem, {x: 1, y: 1, cap.dual: 4}).holds
    assert not fb.check(problem, {x: 1, y: 1, cap.dual: 5}).holds


def dispatch(load):
    output = fb.Variable(3, bounds=(0, 10))
    balance = output.sum() == load
    return output, balance.dual, fb.Level(output, minimize=output @ [3, 5, 9], subject_to=balance)


@pytest.mark.parametrize(("price", "valid"), [(4.9, False), (5, True), (6.5, True), (9, True), (9.1, False)])
def test_any_dual_between_two_marginal_costs_is_valid(price, valid):
    x = fb.Variable(bounds=(0, 20))
    output, dual, follower = dispatch(x)
    problem = fb.Problem(fb.Level(x, maximize=dual * x), follower)
    assert fb.check(problem, {x: 20, output: [10, 10, 0], dual: price}).holds == valid


@pytest.mark.parametrize(("load", "sign"), [(30, 1), (0, -1)])
def test_an_unbounded_dual_makes_the_leader_unbounded(load, sign):
    x = fb.Variable(bounds=(1, 2))
    _, dual, follower = dispatch(load)
    result = fb.solve(fb.Problem(fb.Level(x, maximize=sign * dual * x), follower))
    assert result.status is fb.Status.UNBOUNDED
    assert result.certificate.holds


def test_leader_objective_uses_a_dual_that_is_not_unique():
    """Other bilevel tools have been reported to go wrong on this model."""
    offer, sold, shed = (fb.Variable(bounds=(0, 100)) for _ in range(3))
    rivals = fb.Variable(2, bounds=(0, 40))
    balance = sold + rivals.sum() + shed == 100
    market = fb.Level(
        [sold, rivals, shed], minimize=rivals @ [50, 100] + 1000 * shed, subject_to=[sold <= offer, balance]
    )
    result = fb.solve(fb.Problem(fb.Level(offer, maximize=balance.dual * sold), market))
    assert result.success
    assert (result.fun, result[offer], result[sold], result[balance.dual]) == pytest.approx(
        (20000, 20, 20, 1000)
    )
