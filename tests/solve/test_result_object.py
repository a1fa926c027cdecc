"""Reading a ``Result``: in containers, after pickling and in another process."""

import collections
import pickle
import subprocess
import sys

import pytest

import fbactr as fb

x, y = fb.Variable(bounds=(1, 1)), fb.Variable(2, bounds=([2, 3], [2, 3]))
FIXED = fb.Problem(fb.Level([x, y], minimize=0, subject_to=[]))


def test_containers_keep_their_types():
    point = collections.namedtuple("point", "x y")
    values = fb.solve(FIXED)[{"a": [x, (y, 7)], "b": point(x, y[1]), "c": {}}]
    assert (isinstance(values["a"], list), isinstance(values["a"][1], tuple), values["c"]) == (True, True, {})
    assert values["a"][1][0] == pytest.approx([2, 3])
    assert (type(values["b"]), values["b"]) == (point, pytest.approx((1, 3)))


def test_a_list_of_values_still_computes_as_an_array():
    values = fb.solve(FIXED)[[x, y[0]]]
    assert values == [1, 2]
    assert pickle.loads(pickle.dumps(values)) == values
    assert (values.shape, values.sum(), values @ values, (values > 1).tolist()) == ((2,), 3, 5, [False, True])
    for computed, expected in ((2 * values, [2, 4]), (values + values, [2, 4]), (1 - values[::-1], [-1, 0])):
        assert computed.tolist() == expected
    assert values[[1, 0]].tolist() == [2, 1]


def test_a_result_and_an_iteration_are_not_iterable():
    result = fb.solve(fb.problems.paper("TP1").problem)
    for each in (result, result.history[0]):
        with pytest.raises(TypeError, match="not iterable"):
            list(each)


def test_pickled_result_is_indexed_by_the_original_variables(taxed):
    problem, tax, revenue, budget = taxed
    result = fb.solve(problem, parameters={revenue: 5})
    copy = pickle.loads(pickle.dumps(result))
    assert (str(copy), copy.history, copy.certificate) == (str(result), result.history, result.certificate)
    assert list(copy[tax]) == list(result[tax])
    assert (copy[revenue], copy[budget.dual]) == pytest.approx((5, 10 / 20))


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
