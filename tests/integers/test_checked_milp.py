"""The integer follower's oracle on badly scaled data, against enumeration in rational arithmetic."""

import math
import os
import random
from fractions import Fraction

import numpy as np
import pytest
from random_followers import KINDS, Case, random_case
from scipy import sparse

import fbactr as fb
from fbactr._core.base import Budget, Control
from fbactr._core.branching import residuals
from fbactr._lp.best_response import BestResponseMilp, best_response
from fbactr._lp.checked_milp import CheckedMilp, MilpSearch
from fbactr._lp.highs import Milp, MilpResult
from fbactr._lp.threads import highs_thread_pool

EXAMPLES = int(os.environ.get("FBACTR_EXAMPLES", 8))


@pytest.fixture(autouse=True)
def _thread_pool():
    with highs_thread_pool():
        yield


@pytest.fixture
def without_enumeration(monkeypatch):
    monkeypatch.setattr(MilpSearch, "_enumerate", lambda search, work: False)


def verdict(case, steps):
    """Whether the oracle lets the point hold, and whether it proves it."""
    value, allowed, reply = best_response(case.follower(), case.point(steps), True, 1e-6, Budget(Control()))
    return value - allowed <= reply["value"] < math.inf, reply["bound"] >= value - allowed


def solved(cost, rows, limits, top=1):
    cost, matrix = np.array(cost, float), sparse.csr_array(np.array(rows, float))
    milp = CheckedMilp(cost, matrix, np.ones(len(cost), bool), Budget(Control()), small=True)
    return milp.solve(np.array(limits, float), 0 * cost, 0 * cost + top)


def holds(y, point, cost, *rows):
    x = fb.Variable(bounds=(0, 1), integer=True)
    problem = fb.Problem(fb.Level(x, minimize=x), fb.Level(y, minimize=cost, subject_to=rows))
    return fb.check(problem, {x: 0, **dict(zip(y, point, strict=True))}).holds


@pytest.mark.parametrize("continuous", [0, 1])
@pytest.mark.parametrize("kind", KINDS)
def test_the_best_reply_is_found_and_proved_and_the_next_best_is_refused(kind, continuous):
    for seed in range(EXAMPLES):
        case = random_case(random.Random(seed), kind, continuous)
        completions, size = case.completions(), len(case.cost)
        oracle = BestResponseMilp(case.follower(), Budget(Control()))
        point, bound, _ = oracle.reply_to(np.full(size, float(case.offset)))
        if not completions:
            assert (point, bound) == (None, math.inf)
            continue
        ranked, sizes = sorted(completions.values()), sum(map(abs, case.cost))
        best, gap = ranked[0][0], Fraction(continuous * max(math.gcd(*map(int, case.cost)), 1), 10**4)
        assert completions[tuple(int(each) - case.offset for each in point[: case.count])][0] <= best + gap
        assert bound <= best + sum(case.cost) * case.offset + Fraction(sizes, 10**14)
        assert verdict(case, ranked[0][1]) == (True, True)
        for _, steps in [each for each in ranked if each[0] > best + gap][:1]:
            assert verdict(case, steps) == (False, False)


def test_residuals_of_integers_are_exact():
    draw = random.Random(0)
    row, point = ([draw.randint(-top, top) for _ in range(20)] for top in (10**9, 10**13))
    high, low = residuals(sparse.csr_array(np.array([row], float)), np.array(point, float), [7.0])
    assert int(high[0]) + int(low[0]) == 7 - sum(a * z for a, z in zip(row, point, strict=True))


def test_a_violation_by_one_counts_beside_large_terms_but_the_rounding_of_decimals_does_not():
    a, b = (fb.Variable(bounds=(0, 5000), integer=True) for _ in range(2))
    assert holds([a, b], (5000, 3), -1e4 * a - b, 1e10 * a + b <= 5e13 + 3)
    assert not holds([a, b], (5000, 4), -1e4 * a - b, 1e10 * a + b <= 5e13 + 3)
    assert holds([a, b], (3, 0), b - a, 0.1 * a + 1e-7 * b <= 0.3)
    assert not holds([a, b], (3, 1), -1e7 * a - b, 0.1 * a + 1e-7 * b <= 0.3)


def test_the_tolerance_of_a_continuous_variable_excuses_no_integer():
    n, s = fb.Variable(bounds=(0, 1), integer=True), fb.Variable(bounds=(0, 1))
    assert holds([n, s], (0, 0), -n, n <= 1e9 * s, s + n <= 0.5, s <= 0)
    assert not holds([n, s], (1, 1e-9), -n, n <= 1e9 * s, s <= 0)
    # Either truck serves the demand of 5. An excess of 1e-8 would pay for the dearer one.
    case = Case([3, 2, -(10**9)], [[-5, -5, 1], [0, 0, 1]], [0, 5], [1, 1, 9], 2, 0, False)
    assert verdict(case, (0, 1, 5 + 1e-8)) == (True, True)
    assert verdict(case, (1, 0, 5 + 1e-8)) == (False, False)


def test_shares_that_add_up_only_as_decimals_leave_a_blend_feasible():
    tenth = Fraction(1, 10)
    rows = [[0, tenth, -1, 0], [0, 9 * tenth, 0, -1], [0, -1, 1, 1]]
    rows += [[-each for each in row] for row in rows] + [[-7, 1, 0, 0]]
    case = Case([1, -(10**9), 0, 0], rows, [0] * 7, [1, 9, 9, 9], 1, 0, False)
    assert verdict(case, (1, 7, 0.7, 6.3)) == (True, True)


def test_a_free_continuous_variable_is_completed():
    n, s, t = fb.Variable(bounds=(0, 3), integer=True), fb.Variable(), fb.Variable()
    cost, rows = 1e9 * (s - t) + 2 * n, (s - t >= 2 - n, s - t >= 0)
    assert holds([n, s, t], (2, 4, 4), cost, *rows, t == 4)
    assert not holds([n, s, t], (3, 4, 4), cost, *rows, t == 4)
    assert not holds([n, s, t], (3, 4, 4), cost, *rows)


def test_a_limit_too_large_to_show_a_step_proves_nothing():
    case = Case([-9, -1], [[10**9, 1]], [10**9 + 2], [1, 5], 2, 10**13, False)
    assert not any(verdict(case, (1, count))[0] for count in range(6))


def test_a_wide_knapsack_is_proved_without_highs(monkeypatch):
    monkeypatch.delattr(Milp, "solve")
    weights, profits = (10 ** np.random.default_rng(0).uniform(0, 9, (2, 36))).astype(int)
    capacity, front = int(weights.sum()) // 2, [(0, 0)]
    for weight, profit in sorted(zip(weights.tolist(), profits.tolist(), strict=True), reverse=True):
        states = sorted(front + [(w + weight, c - profit) for w, c in front if w + weight <= capacity])
        front = states[:1]
        front.extend(state for state in states if state[1] < front[-1][1])
    point, bound, _ = solved(-profits, [weights], [capacity])
    assert bound == -profits @ point == front[-1][1]


@pytest.mark.usefixtures("without_enumeration")
@pytest.mark.parametrize("liars", [1, 2])
@pytest.mark.parametrize("lie", [MilpResult(None, math.inf), MilpResult(np.array([1.0, 0]), -3)])
def test_a_wrong_answer_of_highs_is_found_out_by_its_second_set_up(monkeypatch, lie, liars):
    solve, seen = Milp.solve, []

    def first_set_up_lies(milp, *arguments):
        seen.append(milp)
        return lie if milp is seen[0] and seen.count(milp) <= liars else solve(milp, *arguments)

    monkeypatch.setattr(Milp, "solve", first_set_up_lies)
    point, bound, _ = solved([-3, -5], [[1, 1e8]], [1e8])
    assert (point.tolist(), bound) == ([0, 1], -5 if liars == 1 else -math.inf)


@pytest.mark.usefixtures("without_enumeration")
def test_a_well_scaled_milp_is_solved_once_and_the_point_in_hand_can_refute_it(monkeypatch):
    solve, calls = Milp.solve, []
    monkeypatch.setattr(Milp, "solve", lambda *arguments: calls.append(1) or solve(*arguments))
    assert (solved([-3, -5], [[2, 3]], [4]).bound, len(calls)) == (-5, 1)
    monkeypatch.setattr(Milp, "solve", lambda *arguments: MilpResult(None, math.inf))
    assert verdict(Case([-3, -5], [[2, 3]], [4], [1, 1], 2, 0, False), (1, 0)) == (False, False)


@pytest.mark.parametrize("continuous", [0, 1])
@pytest.mark.parametrize("kind", ["wide", "close", "cancelling", "unused"])
def test_the_tree_finds_the_leaders_best_among_the_exact_best_responses(kind, continuous):
    for seed in range(EXAMPLES // 2):
        generator = random.Random(f"{kind} {continuous} {seed}")
        case = random_case(generator, kind, continuous)
        if not (values := {key: value for key, (value, _) in case.completions().items()}):
            continue
        y = [fb.Variable(bounds=(0, top), integer=j < case.count) for j, top in enumerate(case.tops)]
        x, gains = (
            fb.Variable(bounds=(0, 1), integer=True),
            [generator.randint(-3, 3) for _ in range(case.count)],
        )
        rows = np.array(case.rows, float) @ np.stack(y) <= np.array(case.limits, float)
        follower = fb.Level(y, minimize=np.array(case.cost, float) @ np.stack(y), subject_to=rows)
        result = fb.solve(fb.Problem(fb.Level(x, maximize=gains @ np.stack(y[: case.count]) - x), follower))
        # Continuous values are known only to their rounding, which a large cost magnifies.
        rounding = continuous * (1e-5 + 3e-14 * float(sum(map(abs, case.cost))))
        regrets = {key: value - min(values.values()) for key, value in values.items()}
        best = max(np.dot(gains, key) for key, regret in regrets.items() if regret == 0)
        assert result.optimal, seed
        assert regrets[tuple(map(int, result[y[: case.count]]))] <= rounding, seed
        assert result.fun >= best, seed


def test_a_start_whose_integers_leave_no_point_is_no_error():
    """Its continuous subproblem gets a tree of its own, in which the follower's integers are fixed."""
    x, trucks, load = fb.Variable(bounds=(0, 1)), fb.Variable(bounds=(0, 3), integer=True), fb.Variable()
    carrier = fb.Level([trucks, load], minimize=trucks + load, subject_to=[load >= 5, load <= 2 * trucks])
    result = fb.solve(fb.Problem(fb.Level(x, minimize=x + trucks), carrier), start={trucks: 1})
    assert result.optimal
    assert result.fun == 3
