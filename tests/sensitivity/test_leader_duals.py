"""The duals of the leader's constraints in a bilevel problem, against formulas and against solving again."""

import os
import pickle

import numpy as np
import pytest

import fbactr as fb

EXAMPLES = int(os.environ.get("FBACTR_EXAMPLES", 24))

x, y, limit = fb.Variable(name="x"), fb.Variable(name="y"), fb.Parameter(1.0, name="limit")
DOUBLES = fb.Level(y, minimize=(y - 2 * x) ** 2)
cap = x <= limit
CAPPED = fb.Problem(fb.Level(x, minimize=(y - 6) ** 2, subject_to=cap), DOUBLES)  # (2 limit - 6)²


@pytest.mark.parametrize("method", ["auto", "exact"])
@pytest.mark.parametrize("sense", ["minimize", "maximize"])
def test_they_count_the_reply_and_have_the_usual_signs(sense, method):
    sign = 1 if sense == "minimize" else -1
    for row, dual in ((x <= 1, 16), (-x >= -1, 16), (y <= 2, 8), (x == 1, -16 * sign), (x <= 9, 0)):
        problem = fb.Problem(fb.Level(x, **{sense: sign * (y - 6) ** 2}, subject_to=row), DOUBLES)
        assert fb.solve(problem, method=method)[row.dual] == pytest.approx(dual)


def test_one_serves_in_expressions_derivatives_sweeps_and_copies():
    result = pickle.loads(pickle.dumps(fb.solve(CAPPED)))
    assert result[{"rent": cap.dual * x, "dual": cap.dual}] == pytest.approx({"rent": 16, "dual": 16})
    assert result.derivative(cap.dual, limit) == pytest.approx(-8)
    cases = fb.sweep(CAPPED, [{limit: 0}, {limit: 2}, {limit: 4}])
    assert [each[cap.dual] for each in cases] == pytest.approx([24, 8, 0])


def test_they_come_from_branch_and_cut_with_the_integers_fixed():
    tolls, flows = fb.Variable(2, bounds=(0, 9)), fb.Variable(2, bounds=(0, [2, 3]))
    built = fb.Variable(integer=True, bounds=(0, 1))
    caps, budget = tolls <= built * np.array([3, 8]), built <= 1
    leader = fb.Level([tolls, built], maximize=tolls @ flows - built, subject_to=[caps, budget])
    result = fb.solve(fb.Problem(leader, fb.Level(flows, minimize=(tolls - 5) @ flows)))
    assert result.optimal
    assert [*result[caps.dual], result[budget.dual]] == pytest.approx([2, 0, 0])


def test_each_independent_part_has_its_own():
    choice, reply, limits = fb.Variable(12, bounds=(-3, 3)), fb.Variable(12), np.linspace(0.1, 1.5, 12)
    caps, follower = (
        choice <= limits,
        fb.Level(reply, minimize=np.sum(np.exp(reply) - reply * np.exp(choice))),
    )
    result = fb.solve(fb.Problem(fb.Level(choice, maximize=np.sum(np.sin(reply)), subject_to=caps), follower))
    assert result[caps.dual] == pytest.approx(np.cos(limits), abs=1e-6)


def test_a_result_from_the_reduced_space_has_them():
    rng = np.random.default_rng(0)
    matrix, target = rng.normal(size=(400, 150)), rng.normal(size=400)
    weight, fit = fb.Variable(bounds=(0.1, 50)), fb.Variable(150)
    most, ridge = (
        weight <= 2,
        fb.Level(fit, minimize=np.sum((matrix @ fit - target) ** 2) + weight * fit @ fit),
    )
    result = fb.solve(fb.Problem(fb.Level(weight, minimize=fit @ fit, subject_to=most), ridge))
    assert result._report.form == "arrays"
    inverse = np.linalg.inv(matrix.T @ matrix + 2 * np.eye(150))
    exact = inverse @ matrix.T @ target
    assert result[most.dual] == pytest.approx(2 * exact @ inverse @ exact)


def test_one_holds_on_a_jump_of_the_reply():
    """Mirrlees' follower keeps x at 1, so a looser row only saves on the other variable."""
    reply, other = fb.Variable(bounds=(-2, 2)), fb.Variable()
    wells = fb.Level(reply, minimize=-x * np.exp(-((reply + 1) ** 2)) - np.exp(-((reply - 1) ** 2)))
    row, cost = x <= other, (x - 2) ** 2 + (reply - 1) ** 2 + other / 2
    result = fb.solve(fb.Problem(fb.Level([x, other], minimize=cost, subject_to=row), wells))
    assert result[[x, row.dual]] == pytest.approx([1, 0.5])


def test_at_a_kink_it_is_the_gain_from_loosening():
    rows = [x <= 1, y <= 2]
    result = fb.solve(fb.Problem(fb.Level(x, minimize=(y - 6) ** 2, subject_to=rows), DOUBLES))
    assert result[[row.dual for row in rows]] == [0, 0]
    with pytest.raises(ValueError, match="not unique"):
        result.derivative(limit * (rows[0].dual + 2 * rows[1].dual), limit)


def test_where_there_is_none_the_error_says_why():
    rows = [x == 1, y == 2]
    with pytest.raises(ValueError, match="cannot move either way"):
        fb.solve(fb.Problem(fb.Level(x, minimize=y, subject_to=rows), DOUBLES))[rows[0].dual]
    with pytest.raises(ValueError, match="ended INFEASIBLE"):
        fb.solve(fb.Problem(fb.Level(x, minimize=y, subject_to=[cap, y >= 9]), DOUBLES))[cap.dual]
    with pytest.raises(ValueError, match="pessimistic"):
        fb.solve(fb.Problem(CAPPED.leader, DOUBLES, ties="pessimistic"))[cap.dual]
    with pytest.raises(ValueError, match="does not optimise"):
        fb.reply(CAPPED, {x: 1})[cap.dual]
    with pytest.raises(fb.ModelError, match="not the dual of a follower's constraint"):
        fb.Problem(fb.Level(x, minimize=cap.dual, subject_to=cap), DOUBLES)


@pytest.mark.parametrize("seed", range(EXAMPLES))
def test_degenerate_problems_agree_with_solving_again(seed):
    rng = np.random.default_rng(seed)
    choice, reply, limits = (
        fb.Variable(2, bounds=(0, 4)),
        fb.Variable(3, bounds=(0, 4)),
        fb.Parameter([1, 2, 3]),
    )
    own, theirs, cost = (
        rng.integers(-2, 3, (size, 5)) @ np.concatenate((choice, reply)) for size in (3, 3, 2)
    )
    caps, follower = own <= limits, fb.Level(reply, minimize=cost[0] + reply @ reply, subject_to=theirs <= 2)
    problem = fb.Problem(fb.Level(choice, minimize=cost[1], subject_to=caps), follower)
    result = fb.solve(problem, method="exact")
    if not result.optimal:
        with pytest.raises(ValueError, match="ended INFEASIBLE"):
            result[caps.dual]
        return
    looser = fb.sweep(problem, [{limits: limits.value + step} for step in 1e-4 * np.eye(3)], gap=1e-10)
    assert result[caps.dual] == pytest.approx([(result.fun - each.fun) / 1e-4 for each in looser], abs=1e-4)
