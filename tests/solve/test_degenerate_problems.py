"""Degenerate problems: no multipliers, dependent rows, constant objectives, empty or fixed variables."""

import numpy as np
import pytest
from successes import close, one_start_and_multistart, solved

import fbactr as fb
from fbactr._core.settings import overridden


def test_follower_without_multipliers_is_solved():
    x, y = fb.Variable(), fb.Variable()
    problem = fb.Problem(
        fb.Level(x, minimize=(x - 1) ** 2 + y**2), fb.Level(y, minimize=x**2 * y, subject_to=[y**2 <= 0])
    )
    result = fb.solve(problem)
    assert result.success
    assert result.fun == pytest.approx(0, abs=1e-6)


def test_redundant_constraints_and_unused_variables_are_presolved():
    x, y, unused = fb.Variable(), fb.Variable(2), fb.Variable()
    at_most, at_least = y.sum() <= x, 3 * y.sum() >= 3 * x
    rows = [at_most, at_least, y[0] >= 0, 2 * y[0] >= 0, y[0] >= -5, 0 * x <= 1, True, x <= 10]
    follower = fb.Level([y, unused], minimize=y @ y, subject_to=rows)
    result = fb.solve(
        fb.Problem(fb.Level(x, minimize=(y[0] - 2) ** 2, subject_to=[y[0] >= 0]), follower), starts=1
    )
    assert result.success
    assert result[y] == pytest.approx([2, 2])
    assert (result[at_most.dual], result[at_least.dual]) == pytest.approx((0, 4 / 3))


@pytest.mark.parametrize("size", [1, 3])
@pytest.mark.parametrize("seed", range(4))
def test_optimum_where_the_followers_feasible_set_is_a_point(size, seed):
    """There it has no multiplier. The leader has a poorer local optimum near x = 2."""
    x, y, axis = fb.Variable(), fb.Variable(size), np.eye(size)[0]
    leader = fb.Level(x, minimize=(x - 5) ** 2 + np.sum((y + 6 * axis) ** 2))
    follower = fb.Level(y, minimize=np.sum((y - 3 * axis) ** 2), subject_to=y @ y <= x)
    assert solved(leader, follower, seed=seed).fun == pytest.approx(61, abs=1e-3)


def solve(x, objective, constraints=(), start=0.0, **options):
    problem = fb.Problem(fb.Level(x, minimize=objective, subject_to=constraints))
    return fb.solve(problem, start={x: start}, starts=1, **options)


@pytest.mark.parametrize("method", ["auto", "paper"])
def test_dependent_equations_are_solved(method):
    x = fb.Variable(3)
    rows = [x[0] + x[1] == 1, x[1] + x[2] == 1, x[0] + 2 * x[1] + x[2] == 2]
    assert solve(x, x @ x, rows, method=method)[x] == pytest.approx([1 / 3, 2 / 3, 1 / 3])


@pytest.mark.parametrize("method", ["auto", "paper"])
def test_more_equations_than_unknowns_leave_no_null_space(method):
    x = fb.Variable(2)
    rows = [x[0] + x[1] == 3, x[0] - x[1] == -1, x[0] * x[1] == 2]
    assert solve(x, x[0], rows, method=method)[x] == pytest.approx([1, 2])


@one_start_and_multistart
def test_constant_leader_objective_gives_a_bilevel_feasible_point(starts):
    x, y = fb.Variable(bounds=(0, 5)), fb.Variable(bounds=(0, None))
    leader = fb.Level(x, minimize=0, subject_to=[y >= 3])
    result = solved(leader, fb.Level(y, minimize=(y - x) ** 2), starts=starts)
    assert result[y] == close(result[x])
    assert result[y] >= 3 - 1e-7


@one_start_and_multistart
def test_indifferent_follower_gives_the_optimistic_solution(starts):
    x, y = fb.Variable(bounds=(0, 5)), fb.Variable(bounds=(0, None))
    follower = fb.Level(y, minimize=7, subject_to=[y <= x])
    assert solved(fb.Level(x, minimize=x**2 - 4 * y), follower, starts=starts).fun == close(-4)


@one_start_and_multistart
def test_both_objectives_constant(starts):
    x, y = fb.Variable(), fb.Variable()
    assert solved(fb.Level(x, maximize=1), fb.Level(y, minimize=0), starts=starts).fun == 1


@one_start_and_multistart
def test_empty_variables_beside_others(starts):
    x, y, none, nothing = fb.Variable(), fb.Variable(), fb.Variable(0), fb.Variable((2, 0), bounds=(0, 1))
    leader = fb.Level([x, none], minimize=(y - 2) ** 2 + none.sum(), subject_to=[none <= 1])
    result = solved(leader, fb.Level([nothing, y], minimize=(y - x) ** 2), starts=starts)
    assert result[x] == close(2)
    assert result[nothing].shape == (2, 0)


@one_start_and_multistart
def test_leader_without_variables(starts):
    y = fb.Variable(bounds=(-1, 1))
    result = solved(fb.Level(fb.Variable(0), minimize=y), fb.Level(y, maximize=y**2), starts=starts)
    assert result[y] == close(-1)


@one_start_and_multistart
def test_follower_without_variables(starts):
    x = fb.Variable()
    follower = fb.Level(fb.Variable(0), minimize=x, subject_to=[x <= 1])
    assert solved(fb.Level(x, minimize=(x - 2) ** 2), follower, starts=starts)[x] == close(1)


@pytest.mark.parametrize("method", ["auto", "paper"])
def test_no_variables_at_all(method):
    leader, follower = fb.Level(fb.Variable(0), minimize=3), fb.Level(fb.Variable(0), maximize=4)
    result = solved(leader, follower, method=method)
    assert (result.fun, result.follower_fun) == (3, 4)


@one_start_and_multistart
@pytest.mark.parametrize("y_bounds", [None, (2, 2)])
@pytest.mark.parametrize("x_bounds", [None, (2, 2)])
def test_equal_bounds(x_bounds, y_bounds, starts):
    x, y = fb.Variable(bounds=x_bounds), fb.Variable(bounds=y_bounds)
    leader = fb.Level(x, minimize=(x - 2) ** 2 + (y - 2) ** 2)
    result = solved(leader, fb.Level(y, minimize=(y - x) ** 2), start={x: 9, y: -9}, starts=starts)
    assert [result[x], result[y]] == close([2, 2])


def test_leader_variable_that_appears_nowhere():
    """Other bilevel tools have been reported to go wrong on this model."""
    x, y = fb.Variable(), fb.Variable(bounds=(0, 1))
    result = fb.solve(fb.Problem(fb.Level(x, minimize=y), fb.Level(y, maximize=y)))
    assert result.success
    assert result[y] == pytest.approx(1)


@pytest.mark.parametrize("power", [4, 6, 8])
def test_a_multiple_root_of_the_followers_stationarity_takes_few_steps(power):
    x, y = fb.Variable(), fb.Variable()
    problem = fb.Problem(fb.Level(x, minimize=(x - 2) ** 2 + y**2), fb.Level(y, minimize=(y - x) ** power))
    result = solved(problem.leader, *problem.followers, start={x: 5, y: -3}, starts=1)
    with overridden(merit={"max_multiplicity": 1}):
        plain = fb.solve(problem, start={x: 5, y: -3}, starts=1)
    assert result.fun == pytest.approx(2, abs=abs(plain.fun - 2) + 1e-3)
    assert 2 * result.nit < plain.nit


def test_the_cutoff_of_worse_branches_saves_iterations_and_changes_no_value():
    def solve_all():
        examples = (fb.problems.paper(f"TP{k}") for k in range(1, 17))
        results = [fb.solve(each.problem, start=each.start, starts=1) for each in examples]
        return [each.fun for each in results], sum(each.nit for each in results)

    values, iterations = solve_all()
    with overridden(stopping={"cutoff_error": -1}):
        uncut_values, uncut_iterations = solve_all()
    assert values == pytest.approx(uncut_values, abs=1e-8)
    assert iterations < uncut_iterations
