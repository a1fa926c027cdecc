"""The plan of a solve: what runs for each class of model, and that the manual's table says the same."""

import re
from pathlib import Path

import numpy as np
import pytest

import fbactr as fb
from fbactr._core.settings import overridden

ROOT = Path(__file__).parents[2]


def nested(
    follower_cost, leader_cost=lambda x, y: (x - 1) ** 2 + y**2, size=(), ties="optimistic", **integer
):
    x = fb.Variable(bounds=(-2, 2), integer=integer.get("leader", False))
    y = fb.Variable(size, bounds=(-2, 2), integer=integer.get("follower", False))
    return fb.Problem(
        fb.Level(x, minimize=np.sum(leader_cost(x, y))),
        fb.Level(y, minimize=np.sum(follower_cost(x, y))),
        ties=ties,
    )


def pricing(count, regret=0):
    """A seller's one price for buyers who value the good at 1, 2, ..., with its best revenue.

    With some ``regret`` for the square of the price, the model is not linear.
    """
    price, bought = fb.Variable(bounds=(0, count + 1)), fb.Variable(count, bounds=(0, 1))
    buyers = fb.Level(bought, maximize=(np.arange(1, count + 1) - price) @ bought)
    best = max(value * (count + 1 - value) - regret * value**2 for value in range(1, count + 1))
    return fb.Problem(fb.Level(price, maximize=price * bought.sum() - regret * price**2), buyers), best


EXAMPLES = {
    ("nonlinear", "visibly convex"): lambda: nested(lambda x, y: np.exp(y) - x * y),
    ("nonlinear", "small blocks"): lambda: nested(lambda x, y: y**3 - x * y),
    ("nonlinear", "external code"): lambda: nested(lambda x, y: fb.external(lambda v: np.cosh(v))(y - x)),
    ("large", "convex"): lambda: nested(lambda x, y: np.exp(y) - x * y, size=300),
    ("linear-quadratic", "few"): lambda: nested(lambda x, y: (y - x) ** 2, size=4),
    ("linear-quadratic", "more pairs"): lambda: nested(lambda x, y: (y - x) ** 2, size=5),
    ("linear-quadratic", "LP followers"): lambda: pricing(5)[0],
    ("mixed-integer linear-quadratic", "leader"): lambda: nested(lambda x, y: (y - x) ** 2, leader=True),
    ("mixed-integer nonlinear", "leader"): lambda: nested(lambda x, y: np.exp(y) - x * y, leader=True),
    ("integer follower", "linear"): lambda: nested(lambda x, y: y, follower=True),
    ("pessimistic", "ties"): lambda: nested(lambda x, y: 0 * y, ties="pessimistic"),
}


def table_rows():
    section = (ROOT / "docs" / "solving.md").read_text(encoding="utf-8").split("## ")[1]
    return [line.strip("| ").split(" | ") for line in section.splitlines() if line.startswith("|")][2:]


def printed_plan(text):
    model, phases = re.match(r"model: (.*) \(.*\)\n plan: ((?:.+\n)+)", text).groups()
    return model, [line.strip() for line in phases.splitlines()]


def test_the_table_has_a_row_for_each_example():
    assert [row[0] for row in table_rows()] == [name for name, _ in EXAMPLES]


@pytest.mark.parametrize(
    ("number", "key"), list(enumerate(EXAMPLES)), ids=[" ".join(key) for key in EXAMPLES]
)
def test_the_table_says_what_runs_and_what_is_proved(number, key, capsys):
    name, detail, runs, reply, optimum = table_rows()[number]
    result = fb.solve(EXAMPLES[key](), verbose=True)
    assert key[1] in detail
    assert printed_plan(capsys.readouterr().out) == (name, runs.split("<br>"))
    assert result.success
    assert (result.certificate.proved, result.optimal) == (reply[:6] == "Proved", optimum[:6] == "Proved")


@pytest.mark.parametrize(
    ("options", "phases"),
    [
        ({"method": "paper"}, ["multistart"]),
        ({"starts": 1}, ["multistart"]),
        ({"method": "exact"}, ["branch and cut", "spatial branch and bound", "multistart", "branch and cut"]),
        ({"max_iterations": 10**9}, ["branch and cut", "multistart"] * 2),
    ],
)
def test_options_that_change_the_plan(options, phases, capsys):
    fb.solve(pricing(6)[0], verbose=True, **options)
    assert [line.split(",")[0] for line in printed_plan(capsys.readouterr().out)[1]] == phases


def test_many_choices_over_a_sparse_follower_with_inequalities_stay_in_the_full_space():
    example = fb.problems.obstacle(400)
    assert fb.solve(example.problem, starts=1).fun == pytest.approx(0, abs=1e-15)
    assert "arrays" not in example.problem._cache


def test_only_the_plan_reads_the_method():
    package = ROOT / "src" / "fbactr"
    readers = [path for path in package.rglob("*.py") if re.search(r"\.method\b", path.read_text("utf-8"))]
    assert [path.name for path in readers if path.parent.name != "_command"] == ["plan.py"]


@pytest.mark.parametrize("limit", [{"max_iterations": 10**9}, {"time_limit": 1e6}])
def test_a_limit_that_is_never_reached_changes_nothing(limit):
    problem, best = pricing(12)
    result = fb.solve(problem, **limit)
    assert (result.optimal, result.fun) == (True, pytest.approx(best))
    assert str(result) == str(fb.solve(problem))


def test_a_proof_spares_the_local_solves_unless_they_are_asked_for():
    (problem, best), seen = pricing(12), []
    assert fb.solve(problem).nit == 0
    asked = fb.solve(problem, starts=7)
    assert (asked.starts, asked.optimal, asked.fun) == (7, True, pytest.approx(best))
    assert fb.solve(problem, callback=seen.append).optimal
    assert seen


def test_a_given_start_is_honoured_when_the_tree_has_used_the_time():
    problem, best = pricing(30)
    result = fb.solve(problem, start=fb.solve(problem), time_limit=1e-9)
    assert (result.certificate.holds, result.fun) == (True, pytest.approx(best))


def test_starts_on_a_linear_model_come_before_its_long_tree():
    problem, best = pricing(12)
    with overridden(plan={"first_tree": (0, 0), "first_tree_per_unknown": 0}):
        result = fb.solve(problem, starts=3)
    assert (result.optimal, result.fun, result.starts) == (True, pytest.approx(best), 3)


def test_the_tree_goes_on_from_the_points_of_multistart():
    problem, best = pricing(12, regret=1e-3)
    with overridden(plan={"first_tree": (0, 0)}):
        result = fb.solve(problem)
    assert (result.optimal, result.fun) == (True, pytest.approx(best))
    assert result.starts > 1


def test_a_late_bound_that_finds_a_better_point_says_so():
    x, y = fb.Variable(bounds=(0, 10)), fb.Variable()
    problem = fb.Problem(
        fb.Level(x, maximize=y), fb.Level(y, minimize=y, subject_to=[y >= 3 - x, y >= x - 3])
    )
    local = fb.solve(problem, start={x: 0, y: 3}, starts=1)
    assert "found a better point, with fun 7." in str(local)
    assert (local.fun, local.optimal) == (pytest.approx(3), False)
    assert "better point" not in str(fb.solve(problem))


def test_verbose_says_why_the_tree_is_left_out(capsys):
    result = fb.solve(nested(lambda x, y: (y - x) ** 2, lambda x, y: -(x**2) + y, size=5), verbose=True)
    assert (
        "Branch and cut is left out, because the leader's objective is not convex" in capsys.readouterr().out
    )
    assert (result.success, result.bound) == (True, -np.inf)
