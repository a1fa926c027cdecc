"""Duals, games, complementarity, external code, warm starts, callbacks and pickles, through `solve`."""

import math
import pickle
import subprocess
import sys
import traceback

import numpy as np
import pytest
from scipy import optimize

import fbactr as fb

# Each case gives a follower's constraints from y and a right side; the first is the one that is priced.
PRICED = {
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


def priced_problem(case, sense, weight, right_side, *, earned=False):
    x, y = fb.Variable(bounds=(1, 2)), fb.Variable(2, bounds=(-10, 10))
    loss = weight * ((y[0] - 2 * x) ** 2 + 2 * (y[1] - 3) ** 2)
    rows = PRICED[case](y, right_side)
    follower = fb.Level(y, **{sense: loss if sense == "minimize" else -loss}, subject_to=rows)
    record = fb.Variable()
    leader = fb.Level([x, record], minimize=x, subject_to=[x == 1, record == (rows[0].dual if earned else 0)])
    return fb.Problem(leader, follower), rows[0], record


@pytest.mark.parametrize("earned", [False, True], ids=["read", "earned"])
@pytest.mark.parametrize(("sense", "weight"), [("minimize", 1), ("maximize", 1), ("maximize", 300)])
@pytest.mark.parametrize("case", PRICED)
def test_dual_is_the_slope_of_the_followers_value(case, sense, weight, earned):
    above, below = (fb.solve(priced_problem(case, sense, weight, 1 + h)[0], starts=1) for h in (1e-4, -1e-4))
    slope = (above.follower_fun - below.follower_fun) / 2e-4
    problem, row, record = priced_problem(case, sense, weight, 1.0, earned=earned)
    result = fb.solve(problem, starts=1)
    assert [above.success, below.success, result.success] == [True] * 3
    # Numbers count as the right side wherever they stand, and there it is -b.
    expected = -slope if "swapped" in case else slope if " == " in repr(row) else abs(slope)
    assert result[row.dual] == pytest.approx(expected, rel=1e-5, abs=1e-6)
    assert result[record] == pytest.approx(expected if earned else 0, rel=1e-5, abs=1e-6)


@pytest.mark.parametrize(("target", "duals"), [(3, (0, 4)), (-3, (8, 0))])
def test_equality_written_as_two_inequalities_has_nonnegative_duals(target, duals):
    x, y = fb.Variable(), fb.Variable()
    rows = [y >= x, y <= x]
    follower = fb.Level(y, minimize=(y - target) ** 2, subject_to=rows)
    result = fb.solve(fb.Problem(fb.Level(x, minimize=(x - 1) ** 2), follower))
    assert [result[row.dual] for row in rows] == pytest.approx(duals, abs=1e-7)


def test_duplicate_rows_share_one_price():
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


def oligopoly(count):
    first, others = fb.Variable(bounds=(0, None)), [fb.Variable(bounds=(0, None)) for _ in range(count)]
    margin = 12 - first - sum(others)
    firms = [fb.Level(output, maximize=margin * output) for output in others]
    return fb.Problem(fb.Level(first, maximize=margin * first), firms), first, others


@pytest.mark.parametrize("count", [1, 2, 7])
def test_followers_play_cournot_rather_than_collude(count):
    problem, first, others = oligopoly(count)
    result = fb.solve(problem)
    share = 6 / (count + 1)
    assert result.success
    assert [result[output] for output in (first, *others)] == pytest.approx([6] + [share] * count)
    assert result.follower_fun == pytest.approx(share**2)


def test_each_follower_is_checked_on_its_own():
    problem, first, others = oligopoly(2)
    certificate = fb.check(problem, {first: 6, others[0]: 1.5, others[1]: 3})
    assert certificate.follower_gap == pytest.approx(0.75**2)
    assert "follower 2" in certificate.message


def test_leader_picks_among_the_equilibria_of_a_shared_constraint():
    x, a, b = fb.Variable(bounds=(0, 1)), fb.Variable(bounds=(0, None)), fb.Variable(bounds=(0, None))
    room = a + b <= x
    followers = [fb.Level(own, minimize=(own - 0.75) ** 2, subject_to=room) for own in (a, b)]
    result = fb.solve(fb.Problem(fb.Level(x, maximize=2 * a + b), followers))
    assert result.success
    assert (result[x], result[a], result[b]) == pytest.approx((1, 0.75, 0.25))


def test_complements_solves_a_linear_complementarity_problem():
    random = np.random.default_rng(0)
    factor, data = random.normal(size=(9, 6)), random.normal(size=9)
    z = fb.Variable(6)
    condition = fb.complements(z, factor.T @ (factor @ z - data))
    result = fb.solve(fb.Problem(fb.Level(z, minimize=0, subject_to=condition)))
    assert result.success
    assert result[z] == pytest.approx(optimize.nnls(factor, data)[0], abs=1e-7)


def test_complements_with_both_sides_zero_at_the_solution():
    a, b = fb.Variable(), fb.Variable()
    result = fb.solve(fb.Problem(fb.Level([a, b], minimize=a + b, subject_to=fb.complements(a, b))))
    assert result.success
    assert (result[a], result[b]) == pytest.approx((0, 0), abs=1e-7)


def test_complements_beside_a_follower():
    x, y = fb.Variable(2), fb.Variable()
    leader = fb.Level(x, minimize=(x[0] - 1) ** 2 + (y - 2) ** 2, subject_to=fb.complements(x[0], y))
    problem = fb.Problem(leader, fb.Level(y, minimize=(y - x[1]) ** 2))
    assert fb.solve(problem)[x] == pytest.approx([0, 2], abs=1e-7)
    assert not fb.check(problem, {x: [1, 2], y: 2}).holds


def opaque(order):
    """exp(v[1]) - v[0] * v[1], which is least in v[1] at log(v[0])."""
    derivatives = {
        "jacobian": lambda v: [-v[1], math.exp(v[1]) - v[0]],
        "hessian": lambda v: [[0, -1], [-1, math.exp(v[1])]],
    }
    return fb.external(lambda v: math.exp(v[1]) - v[0] * v[1], **dict(list(derivatives.items())[:order]))


@pytest.mark.parametrize("order", [0, 1, 2])
def test_external_as_the_followers_objective(order):
    x, y = fb.Variable(bounds=(0.5, 5)), fb.Variable(bounds=(-3, 3))
    problem = fb.Problem(fb.Level(x, minimize=x - 2 * y), fb.Level(y, minimize=opaque(order)([x, y])))
    result = fb.solve(problem, starts=1)
    assert (result.success, result.certificate.follower) == (True, "searched")
    assert (result[x], result[y]) == pytest.approx((2, math.log(2)), rel=1e-5)


@pytest.mark.parametrize("order", [0, 1, 2])
def test_external_as_the_leaders_objective(order):
    x, y = fb.Variable(bounds=(-3, 3)), fb.Variable()
    problem = fb.Problem(fb.Level(x, minimize=opaque(order)([2, y])), fb.Level(y, minimize=(y - 2 * x) ** 2))
    result = fb.solve(problem)
    assert (result.success, result.certificate.follower) == (True, "convex")
    assert result[x] == pytest.approx(math.log(2) / 2, rel=1e-6)


def test_vector_external_in_the_followers_constraints():
    x, y = fb.Variable(bounds=(1, 3)), fb.Variable(2, bounds=(-4, 4))
    sizes = fb.external(lambda v: [v @ v, v[0]], shape=2)
    follower = fb.Level(y, maximize=y.sum(), subject_to=sizes(y) <= [x, 0.6])
    result = fb.solve(fb.Problem(fb.Level(x, minimize=(y[1] - 1.2) ** 2), follower), starts=1)
    assert result.success
    assert (result[x], *result[y]) == pytest.approx((1.8, 0.6, 1.2), rel=1e-6)


@pytest.mark.parametrize("workers", [None, 2])
@pytest.mark.parametrize("level", ["leader", "follower"])
@pytest.mark.parametrize("working_calls", [0, 30])
def test_exception_of_an_external_reaches_the_caller(level, workers, working_calls):
    remaining = [working_calls]

    def simulator(v):
        remaining[0] -= 1
        if remaining[0] < 0:
            raise OSError("no licence")
        return math.cosh(v[0])

    x, y, run = fb.Variable(bounds=(-3, 3)), fb.Variable(bounds=(-3, 3)), fb.external(simulator)
    leader = fb.Level(x, minimize=run([y - 1]) if level == "leader" else (y - 1) ** 2)
    problem = fb.Problem(leader, fb.Level(y, minimize=(y - x) ** 2 if level == "leader" else run([y - x])))
    with pytest.raises(OSError, match="no licence") as caught:
        fb.solve(problem, workers=workers)
    assert traceback.extract_tb(caught.tb)[-1].name == "simulator"
    remaining[0] = math.inf
    assert fb.solve(problem, starts=1)[x] == pytest.approx(1, rel=1e-5)


@pytest.fixture
def taxed():
    """A consumer with logarithmic utility and a budget, and a state that must raise a revenue."""
    tax, goods, revenue = fb.Variable(4, bounds=(0, 5)), fb.Variable(4, bounds=(0.01, 9)), fb.Parameter(4.0)
    utility = np.array([1, 2, 3, 4]) @ np.log(goods)
    budget = (1 + tax) @ goods <= 20
    state = fb.Level(tax, maximize=utility, subject_to=[tax @ goods >= revenue, tax[0] <= 0.1])
    return fb.Problem(state, fb.Level(goods, maximize=utility, subject_to=budget)), tax, revenue, budget


@pytest.mark.parametrize("name", fb.problems.PAPER_NAMES)
def test_warm_start_stays_at_the_solution(name):
    problem = fb.problems.paper(name).problem
    cold = fb.solve(problem)
    warm = fb.solve(problem, start=cold, starts=1)
    assert warm.success
    assert warm.fun == pytest.approx(cold.fun, rel=1e-7, abs=1e-7)
    assert warm.nit <= 1


def test_warm_start_saves_iterations_with_new_parameters(taxed):
    problem, _, revenue, _ = taxed
    earlier = fb.solve(problem, starts=1)
    cold = fb.solve(problem, parameters={revenue: 4.1}, starts=1)
    warm = fb.solve(problem, parameters={revenue: 4.1}, start=earlier, starts=1)
    assert warm.success
    assert (warm.fun, warm[revenue]) == pytest.approx((cold.fun, 4.1))
    assert warm.nit < cold.nit


def test_result_starts_another_problem_with_the_same_variables():
    x = fb.Variable()
    wells = fb.Problem(fb.Level(x, minimize=(x**2 - 4) ** 2))
    for side in (-2, 2):
        near = fb.solve(fb.Problem(fb.Level(x, minimize=(x - 1.1 * side) ** 2)))
        assert fb.solve(wells, start=near, starts=1)[x] == pytest.approx(side)


def test_callback_sees_each_iteration_and_changes_nothing(taxed):
    problem, tax, _, _ = taxed
    seen = []
    result = fb.solve(problem, starts=1, callback=seen.append)
    assert seen == result.history == fb.solve(problem, starts=1).history
    assert [step.fun for step in seen] == pytest.approx([step[problem.leader.objective] for step in seen])
    assert seen[-1][tax] == pytest.approx(result[tax], abs=1e-6)


def test_callback_stops_the_solve(taxed):
    seen = []
    result = fb.solve(taxed[0], callback=lambda step: seen.append(step) or step.nit == 2)
    assert (result.status, result.success, len(seen)) == (fb.Status.STOPPED, False, 2)


def test_exception_of_a_callback_reaches_the_caller(taxed):
    with pytest.raises(ZeroDivisionError):
        fb.solve(taxed[0], callback=lambda step: 1 / 0)
    assert fb.solve(taxed[0]).success


def test_pickled_result_answers_to_the_original_variables(taxed):
    problem, tax, revenue, budget = taxed
    result = fb.solve(problem, parameters={revenue: 5})
    copy = pickle.loads(pickle.dumps(result))
    assert (str(copy), copy.history, copy.certificate) == (str(result), result.history, result.certificate)
    assert list(copy[tax]) == list(result[tax])
    assert (copy[revenue], copy[budget.dual]) == pytest.approx((5, 10 / 20))


def test_pickled_result_warm_starts_as_the_original_does(taxed):
    problem = taxed[0]
    copy = pickle.loads(pickle.dumps(fb.solve(problem)))
    assert fb.solve(problem, start=copy, starts=1).nit <= 1


def test_pickled_result_is_read_in_another_process(taxed):
    problem, tax, _, _ = taxed
    result = fb.solve(problem)
    code = "import pickle, sys; result, tax = pickle.load(sys.stdin.buffer); print(result[tax.sum()])"
    run = subprocess.run([sys.executable, "-c", code], input=pickle.dumps((result, tax)), capture_output=True)
    assert float(run.stdout) == result[tax.sum()]


def test_pickled_result_is_checked_at_its_own_parameters():
    x, y, shift = fb.Variable(), fb.Variable(), fb.Parameter(1.0)
    problem = fb.Problem(fb.Level(x, minimize=x**2), fb.Level(y, minimize=(y - x - shift) ** 2))
    copy = pickle.loads(pickle.dumps(fb.solve(problem, parameters={shift: 3})))
    assert fb.check(problem, copy).holds
