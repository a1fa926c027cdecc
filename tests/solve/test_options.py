"""Validation of options, starts and parameters: a bad one raises before any work, and is named."""

import math

import numpy as np
import pytest
from shared_cases import tracking

import fbactr as fb

problem, x, target = tracking()


def sweep(problem, **options):
    return fb.sweep(problem, [{}], **options)[0]


solve_and_sweep = pytest.mark.parametrize("solve", [fb.solve, sweep])

WRONG_TYPES = {
    "starts": [1.5, "many", True],
    "seed": [None, 0.5, np.random.default_rng(0)],
    "tol": ["1e-8", None, 1j],
    "max_iterations": [1e3, [1]],
    "time_limit": ["1s", True],
    "workers": [2.0, "all", True],
    "callback": [3],
    "start": [[1, 2], 1.0],
    "parameters": [[1], 1.0],
    "maxiter": [10],
}
WRONG_VALUES = {
    "starts": [0, -1],
    "seed": [-1],
    "method": ["ipopt", None, ["auto"]],
    "tol": [0, -1e-8, 1, math.nan, math.inf],
    "max_iterations": [0],
    "time_limit": [0, -1, math.nan],
    "workers": [0, -1],
}


@solve_and_sweep
@pytest.mark.parametrize(("error", "table"), [(TypeError, WRONG_TYPES), (ValueError, WRONG_VALUES)])
def test_bad_option_is_named(solve, error, table):
    for name, values in table.items():
        for value in values:
            with pytest.raises(error, match=name):
                solve(problem, **{name: value})


@solve_and_sweep
@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"method": "paper", "starts": 2}, "one start"),
        ({"start": {x: math.nan}}, "start of x is NaN"),
        ({"start": {x: [1, 2]}}, "x has shape"),
        ({"start": {fb.Variable(name="other"): 1}}, "other is not a variable of this problem"),
        ({"parameters": {target: math.inf}}, "target is infinite"),
        ({"parameters": {x: 1}}, "x is a variable"),
    ],
)
def test_unusable_value_is_explained(solve, options, message):
    with pytest.raises(ValueError, match=message):
        solve(problem, **options)


@solve_and_sweep
def test_result_of_an_unrelated_problem_is_no_start(solve):
    with pytest.raises(fb.ModelError, match="none of this problem's variables"):
        solve(problem, start=fb.solve(tracking()[0]))


@solve_and_sweep
def test_level_in_place_of_a_problem(solve):
    with pytest.raises(TypeError, match="Problem, not Level"):
        solve(problem.leader)


@solve_and_sweep
@pytest.mark.parametrize(
    "options",
    [
        {"starts": np.int64(3), "seed": np.uint8(1), "tol": np.float32(1e-6), "workers": np.int32(2)},
        {"seed": 2**200, "max_iterations": 10**30, "time_limit": math.inf, "workers": 10**6},
        {"time_limit": 10**400},
        {"tol": 1e-12},
    ],
)
def test_numpy_and_extreme_values_are_accepted(solve, options):
    assert solve(problem, parameters={target: 4}, **options)[x] == pytest.approx(2)


@pytest.mark.parametrize("cases", [{target: [1, 2]}, 3])
def test_sweep_needs_a_sequence_of_dicts(cases):
    with pytest.raises(TypeError, match="sequence of dicts"):
        fb.sweep(problem, cases)


def test_sweep_names_the_bad_case():
    with pytest.raises(fb.ModelError, match=r"(?s)target is NaN.*parameter_sets\[1\]"):
        fb.sweep(problem, [{target: 1}, {target: math.nan}])


def test_method_may_be_any_kind_of_string():
    result = fb.solve(fb.problems.paper("TP1").problem, method=np.str_("paper"))
    assert {step.smoothing for step in result.history} == {1e-3}


def test_an_option_that_equals_an_earlier_one_is_still_checked():
    assert fb.solve(problem, starts=1).success
    for wrong in (True, 1.0, [1]):
        with pytest.raises(TypeError, match="starts must be an integer"):
            fb.solve(problem, starts=wrong)


def test_an_array_is_read_whatever_its_layout():
    z, given = fb.Variable((2, 2)), fb.Parameter(np.zeros((2, 2)))
    nearest, values = fb.Problem(fb.Level(z, minimize=np.sum((z - given) ** 2))), np.array([[1.0, 2], [3, 4]])
    for layout in (values, np.asfortranarray(values), values.astype(">f8"), values.repeat(2, 1)[:, ::2]):
        assert fb.solve(nearest, parameters={given: layout})[z] == pytest.approx(values)
    with pytest.raises(ValueError, match="NaN"):
        fb.solve(nearest, parameters={given: values * np.nan})
