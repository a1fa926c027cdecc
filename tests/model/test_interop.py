"""Expressions keep the rules of NumPy, SciPy and pandas."""

import math
import warnings

import numpy as np
import pandas as pd
import pytest
from scipy import sparse, special

import fbactr as fb

CUBE = np.arange(1.0, 25).reshape(2, 3, 4)
trapezoid = getattr(np, "trapezoid", None) or np.trapz  # noqa: NPY201
needs_numpy_2 = pytest.mark.skipif(not hasattr(np.linalg, "trace"), reason="NumPy 2 added these")


def traced(function, numbers):
    x = fb.Variable(numbers.shape, bounds=(numbers, numbers))
    return fb.solve(fb.Problem(fb.Level(x, minimize=0)))[function(x)]


def filled_in_part(x):
    some = np.zeros_like(x)
    some[0], some[1, 0] = x[0], 2.0
    some = 2 * some
    some[1, 1] = 0.5
    some += 1
    return np.exp(-some) + np.maximum(some, 3) + special.expit(some) + np.sqrt(np.ones_like(x)) + x


@pytest.mark.parametrize(
    "function",
    [
        pytest.param(lambda a: np.linalg.trace(a, offset=1), marks=needs_numpy_2),
        pytest.param(lambda a: np.linalg.diagonal(a, offset=-1), marks=needs_numpy_2),
        pytest.param(lambda a: np.linalg.matmul(a, CUBE[0].T), marks=needs_numpy_2),
        pytest.param(lambda a: np.average(a, (0, 2), CUBE[:, 0]), marks=needs_numpy_2),
        pytest.param(lambda a: np.average(a, (2, 0), CUBE[:, 0].T, keepdims=True), marks=needs_numpy_2),
        lambda a: np.average(a, -2, CUBE[0, :, 0]),
        lambda a: np.average(a, 1, CUBE),
        lambda a: trapezoid(a, dx=CUBE[0, :2, :1], axis=1),
        lambda a: trapezoid(a, CUBE[0, :, 0] ** 2, axis=1),
        lambda a: trapezoid(a, CUBE[0] ** 2, axis=-2),
        lambda a: np.clip(a, [-np.inf, 5, 9, -np.inf], [3, np.inf, 12, np.inf]),
        lambda a: np.maximum(-np.inf, a[0]) + np.minimum(a[0, 0, 0], np.full((2, 1, 1), np.inf)),
        lambda a: np.concatenate(np.atleast_2d(a[0, 0], [1, 2, 3, 4], a[1])),
        lambda a: np.log(special.erfc(a)) + np.log(special.ndtr(-a)),
        filled_in_part,
    ],
)
def test_a_function_has_numpys_value(function):
    expected = function(CUBE)
    assert traced(function, CUBE) == pytest.approx(expected, rel=1e-12)


def test_a_function_that_only_shares_a_name_with_numpys_is_not_taken_for_it():
    def sum(a): ...

    with pytest.raises(TypeError, match="test_interop's sum is not supported"):
        (x := fb.Variable(2)).__array_function__(sum, (type(x),), (x,), {})


def test_a_follower_is_solved_far_out_in_a_normal_tail():
    x, y = fb.Variable(bounds=(0, 0)), fb.Variable(bounds=(-20, 0))
    slope = math.exp(-50) / math.sqrt(2 * math.pi) / special.ndtr(-10)
    follower = fb.Level(y, maximize=np.log(special.ndtr(y)) - slope * y)
    assert fb.solve(fb.Problem(fb.Level(x, minimize=x), follower))[y] == pytest.approx(-10)


class Rival:
    __array_ufunc__ = None

    def __array_function__(self, *_):
        return "its own"

    __rmul__ = __rmatmul__ = __ge__ = __array_function__


def test_another_array_type_gets_its_turn():
    x = fb.Variable(2)
    assert [x * Rival(), x @ Rival(), x <= Rival(), np.stack([x, Rival()])] == ["its own"] * 4


@pytest.mark.parametrize("entry", [np.True_, np.int8(100), np.uint8(200)])
def test_repeated_entries_of_a_narrow_sparse_matrix_are_added_as_floats(entry):
    counts = sparse.coo_array(([entry, entry], ([0, 0], [0, 0])), shape=(1, 1))
    assert traced(lambda x: counts @ x + x @ counts, np.ones(1)) == [4 * float(entry)]


def test_a_negative_number_has_an_integer_parameter_as_its_power():
    x, k = fb.Variable(bounds=(-1, 1)), fb.Parameter(2)
    problem = fb.Problem(fb.Level(x, maximize=(-2) ** k * x))
    assert [fb.solve(problem, parameters={k: value}).fun for value in (2, 3)] == pytest.approx([4, 8])
    with pytest.raises(fb.ModelError, match="is not real"):
        (-2) ** (k + x)


@pytest.mark.parametrize("cost", [lambda v: math.cosh(9 * v[0] - 18), lambda v: v[0] - 2 * math.log(v[0])])
def test_the_math_modules_errors_at_invented_points_count_as_nan(cost):
    x = fb.Variable(bounds=(-1e3, 1e3))
    result = fb.solve(fb.Problem(fb.Level(x, minimize=fb.external(cost)([x]))), starts=8)
    assert result[x] == pytest.approx(2, abs=1e-4)


PRICE, FEE = pd.Series([1.0, 2, 3], list("abc")), pd.Series([30.0, 20, 10], list("cba"))
TABLE = pd.DataFrame(np.ones((2, 3)), list("uv"), list("abc"))


@pytest.mark.parametrize(
    "state",
    [
        lambda x, fee: (np.sum(PRICE * x + fee), []),
        lambda x, fee: (np.sum(np.exp(PRICE / (x + 1)) - x**fee), []),
        lambda x, fee: (PRICE @ x, x <= fee),
        lambda x, fee: (np.sum((PRICE * x)[fee > 15]), []),
        lambda x, fee: (x @ fee, x @ TABLE.T == 1),
        lambda x, fee: (np.sum(TABLE @ x), x <= fee),
        lambda x, fee: (0, (TABLE * x[None, :]).sum(axis=0) >= fee),
        lambda x, fee: (np.sum(fb.Parameter(fee) * x), x >= PRICE),
        lambda x, fee: (PRICE @ x, x <= fee * np.where(fee == 30, np.inf, 1)),
    ],
)
def test_labels_that_meet_in_another_order_are_refused(state):
    def problem(fee):
        objective, constraints = state(x := fb.Variable(3), fee)
        return fb.Problem(fb.Level(x, minimize=objective, subject_to=constraints))

    with pytest.raises(fb.ModelError, match="labels meet in different orders"):
        problem(FEE)
    with warnings.catch_warnings(action="error"):
        for harmless in (FEE.sort_index(), FEE.to_numpy(), FEE.reset_index(drop=True)):
            problem(harmless)


def test_shifted_labels_are_paired_by_position_with_a_warning():
    with pytest.warns(UserWarning, match="shifted pandas labels"):
        assert traced(lambda x: PRICE.iloc[1:] - x * PRICE.iloc[:-1], np.ones(2)) == pytest.approx([1, 1])


def test_bounds_starts_and_parameters_are_put_in_the_order_of_the_first_labels():
    x, target = fb.Variable(3, bounds=(PRICE, FEE)), fb.Parameter(PRICE)
    problem = fb.Problem(fb.Level(x, minimize=np.sum((x - target) ** 2)))
    assert fb.solve(problem, parameters={target: FEE / 2})[x] == pytest.approx([5, 10, 15])
    assert fb.check(problem, {x: FEE}).holds


def test_adding_to_a_series_in_place_says_what_to_write():
    total = PRICE.copy()
    with pytest.raises(TypeError, match=r"write a = a \+ x"):
        total += fb.Variable(3)


def test_an_equation_between_a_series_of_expressions_and_a_number_is_not_taken_for_false():
    with pytest.raises(fb.ModelError, match=r"x @ frame\.T"):
        _ = TABLE @ fb.Variable(3) == 1
