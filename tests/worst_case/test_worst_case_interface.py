"""How a pessimistic problem is stated, and how ``check``, ``reply``, ``sweep`` and the options treat it."""

import pickle
from concurrent.futures import ProcessPoolExecutor

import numpy as np
import pytest

import fbactr as fb

x, y = fb.Variable(name="x", bounds=(0, 4)), fb.Variable(2, name="y", bounds=(0, 3))
cap = fb.Parameter(2.0, name="cap")
demand = y.sum() >= x
LEVELS = (
    fb.Level(x, maximize=2 * x - y[0], subject_to=y[1] <= cap),
    fb.Level(y, minimize=y.sum(), subject_to=demand),
)
SPLIT = fb.Problem(*LEVELS, ties="pessimistic")

u = fb.Variable(name="u", bounds=(0, 1))
limit = u <= 0.5


@pytest.mark.parametrize(
    ("make", "error", "message"),
    [
        (lambda: fb.Problem(*LEVELS, ties="worst"), ValueError, "ties must be 'optimistic' or 'pessimistic'"),
        (
            lambda: fb.Problem(LEVELS[0], fb.Level(y)),
            fb.ModelError,
            "y, has no objective.*ties='pessimistic'",
        ),
        (lambda: fb.Problem(fb.Level(x), fb.Level(y), ties="pessimistic"), fb.ModelError, "the leader"),
        (lambda: fb.Problem(fb.Level(u, minimize=u), SPLIT), TypeError, r"\[attacker, operator\], ties="),
        (lambda: fb.Problem(fb.Level(u, minimize=u), [SPLIT]), TypeError, "not a Problem"),
        (
            lambda: fb.Problem(LEVELS[0], [fb.Level(u, subject_to=u <= y[0]), LEVELS[1]], ties="pessimistic"),
            fb.ModelError,
            "y appears in follower 1 constraint 1.*moves before follower 2",
        ),
        (
            lambda: fb.Problem(
                fb.Level(x, minimize=limit.dual), fb.Level(u, subject_to=limit), ties="pessimistic"
            ),
            fb.ModelError,
            "does not exist: its follower has no objective",
        ),
        (lambda: fb.solve(SPLIT, method="paper"), fb.ModelError, "cannot treat pessimistic ties"),
        (lambda: fb.solve(SPLIT).derivative(x, cap), ValueError, "pessimistic"),
    ],
)
def test_mistakes_are_named(make, error, message):
    with pytest.raises(error, match=message):
        make()


def test_the_ties_are_shown_and_pickled():
    nature = fb.Level(u, subject_to=limit)
    problem = pickle.loads(pickle.dumps(fb.Problem(fb.Level(x, minimize=x - u), nature, ties="pessimistic")))
    assert (problem.ties, fb.Problem(*LEVELS).ties, problem.followers[0].sense) == (
        "pessimistic",
        "optimistic",
        None,
    )
    assert "follower: Level(u, subject_to=[u <= 0.5])\n    ties: pessimistic" in repr(problem)
    result = pickle.loads(pickle.dumps(fb.solve(problem)))
    assert (result.optimal, result.fun, result[u]) == (True, pytest.approx(0), pytest.approx(0))


def test_without_a_follower_the_ties_change_nothing():
    problem = fb.Problem(fb.Level(x, minimize=(x - cap) ** 2), ties="pessimistic")
    assert fb.solve(problem).derivative(x, cap) == pytest.approx(1)
    assert fb.reply(problem, {x: 3}).fun == 1


def test_a_result_holds_the_worst_reply_and_its_duals():
    result = fb.solve(SPLIT)
    assert [result.fun, result[x], *result[y], result[demand.dual]] == pytest.approx([2, 2, 2, 0, 1])
    assert "at every best reply" in result.message


def test_check_judges_every_best_reply():
    assert fb.check(SPLIT, fb.solve(SPLIT)).proved
    assert fb.check(SPLIT, {x: 1, y: [1, 0]}).proved
    assert (
        fb.check(SPLIT, {x: 1, y: [0.25, 0.75]}).message
        == "another best reply is worse for the leader by 0.75"
    )
    assert "better by 1" in fb.check(SPLIT, {x: 1, y: [2, 0]}).message
    optimistic = fb.solve(fb.Problem(*LEVELS))
    certificate = fb.check(SPLIT, optimistic)
    assert (optimistic.success, certificate.holds, certificate.violation) == (True, False, pytest.approx(1))
    assert certificate.message == "leader constraint 1 (y[1] <= cap) is violated by 1 in the worst case"
    assert fb.check(SPLIT, {x: 3, y: [3, 0]}, parameters={cap: 3}).holds


def test_a_reply_follows_the_problems_ties_unless_it_is_given_its_own():
    assert [fb.reply(SPLIT, {x: 1}, ties=ties).fun for ties in (None, "optimistic")] == pytest.approx([1, 2])
    broken = fb.reply(SPLIT, {x: 3})
    assert (broken.status, broken[y][1]) == (fb.Status.INFEASIBLE, pytest.approx(3))
    assert fb.reply(SPLIT, {x: 1}).derivative(y[0], x) == pytest.approx(1)
    minimax = fb.Problem(fb.Level(x, minimize=(x - u) ** 2), fb.Level(u), ties="pessimistic")
    assert [fb.reply(minimax, {x: 3}, ties=ties).fun for ties in (None, "optimistic")] == pytest.approx(
        [9, 4]
    )


def test_the_worst_tie_of_an_integer_follower_under_a_quadratic_leader():
    n, picked = fb.Variable(bounds=(0, 3), integer=True), fb.Variable(2, bounds=(0, None), integer=True)
    follower = fb.Level(picked, maximize=picked.sum(), subject_to=picked.sum() <= n)
    problem = fb.Problem(fb.Level(n, minimize=(picked[0] - 1) ** 2 - n), follower)
    assert fb.reply(problem, {n: 3}, ties="pessimistic")[picked].tolist() == [3, 0]


def test_a_price_within_rounding_of_a_tie_is_that_tie():
    problem = fb.Problem(fb.Level(x, maximize=x * u), fb.Level(u, minimize=(x - 2) * u), ties="pessimistic")
    assert [fb.reply(problem, {x: 2 - gap}).fun for gap in (1e-12, 1e-4)] == pytest.approx([0, 2 - 1e-4])


@pytest.mark.parametrize("workers", [None, 2, ProcessPoolExecutor])
def test_a_sweep_follows_the_ties(workers):
    cases = [{cap: 1}, {cap: 3}, {cap: -1}]
    if workers is ProcessPoolExecutor:
        with workers(2) as executor:
            results = fb.sweep(SPLIT, cases, workers=executor)
    else:
        results = fb.sweep(SPLIT, cases, workers=workers)
    assert [each.status.name for each in results] == ["SOLVED", "SOLVED", "INFEASIBLE"]
    assert [each.fun for each in results[:2]] == pytest.approx([1, 5])


def test_a_callback_sees_each_better_decision_and_can_stop():
    t, seen = fb.Variable(bounds=(0, 1)), []
    problem = fb.Problem(fb.Level(x, minimize=abs(x - 3 * t)), fb.Level(t), ties="pessimistic")
    assert fb.solve(problem, callback=lambda step: seen.append((step.fun, step[x]))).optimal
    assert seen[-1] == pytest.approx((1.5, 1.5))
    stopped = fb.solve(problem, start={x: 4}, callback=lambda step: True)
    assert (stopped.status, stopped.certificate.holds, stopped.fun) == (fb.Status.STOPPED, True, 4)


def test_verbose_shows_the_rounds(capsys):
    fb.solve(SPLIT, verbose=True)
    lines = capsys.readouterr().out.splitlines()
    assert lines[0].startswith("model: pessimistic")
    assert lines[3].split() == ["nodes", "best", "value", "bound", "gap"]


def test_a_time_limit_keeps_a_certified_start():
    result = fb.solve(SPLIT, start={x: 1}, time_limit=1e-9)
    assert (result.status, result.certificate.holds, result.fun) == (fb.Status.LIMIT, True, pytest.approx(1))
    assert fb.solve(SPLIT, time_limit=1e-9).status is fb.Status.LIMIT


def test_a_gap_ends_the_rounds_sooner():
    z, t = fb.Variable(2), fb.Variable(bounds=(0, 2 * np.pi))
    cost = z[0] * np.cos(t) + z[1] * np.sin(t) + np.sum((z - [3, 4]) ** 2) / 2
    problem = fb.Problem(fb.Level(z, minimize=cost), fb.Level(t), ties="pessimistic")
    rough, fine = fb.solve(problem, gap=0.2), fb.solve(problem)
    assert (rough.optimal, fine.optimal) == (True, True)
    assert rough.bound <= fine.fun == pytest.approx(4.5)
    assert fine.gap <= 1e-6 < rough.gap <= 0.2


def test_clock_times_keep_their_digits():
    now = fb.Parameter(1.8e12)
    leave, arrival = fb.Variable(), fb.Variable()
    nature = fb.Level(arrival, subject_to=[arrival >= now, arrival <= now + 3])
    problem = fb.Problem(fb.Level(leave, minimize=abs(leave - arrival)), nature, ties="pessimistic")
    for value in (now.value, 8 * now.value):
        result = fb.solve(problem, parameters={now: value})
        assert (result.optimal, result.fun, result[leave] - value) == (True, pytest.approx(1.5), 1.5)
