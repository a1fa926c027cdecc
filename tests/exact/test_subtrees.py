"""A long proof splits into subtrees, with the same result for any workers, and a callback sees its points."""

import sys
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor

import numpy as np
import pytest
from test_budget import interrupted, partition

import fbactr as fb
from fbactr._core.settings import overridden

SOON = {"serial_work": 0, "subtree_work": 100, "subtree_setups": 0, "slice_work": 100, "plunge_nodes": 5}


def pairs(seed=1, size=24):
    random = np.random.default_rng(seed)
    x, y = fb.Variable(size // 2, bounds=(0, 10)), fb.Variable(size, bounds=(0, 10))
    z, matrix = np.concatenate([x, y]), random.uniform(-9, 9, (size, size * 3 // 2))
    matrix *= random.random(matrix.shape) < 0.3
    rows = matrix @ z <= matrix @ random.uniform(2, 8, z.size) + random.uniform(0, 30, size)
    follower = fb.Level(y, minimize=random.uniform(-20, 20, size) @ y, subject_to=rows)
    return fb.Problem(fb.Level(x, minimize=random.uniform(-20, 20, z.size) @ z), follower)


def interdiction(size=36):
    worth, weight, price = np.random.default_rng(5).integers(1, 101, (3, size))
    x, y = (fb.Variable(size, bounds=(0, 1), integer=True) for _ in range(2))
    follower = fb.Level(y, maximize=worth @ y, subject_to=[weight @ y <= weight.sum() // 3, y <= 1 - x])
    return fb.Problem(fb.Level(x, minimize=worth @ y, subject_to=price @ x <= price.sum() // 3), follower)


def integers(size=16):
    random = np.random.default_rng(4)
    x, y = (fb.Variable(size, bounds=(0, 4), integer=True) for _ in range(2))
    z = np.concatenate([x, y])
    rows = random.integers(-9, 20, (8, 2 * size)) @ z <= 100
    follower = fb.Level(y, maximize=random.integers(1, 50, size) @ y, subject_to=rows)
    return fb.Problem(fb.Level(x, minimize=random.integers(-30, 20, 2 * size) @ z), follower)


class Counting(ThreadPoolExecutor):
    calls = 0

    def submit(self, function):
        self.calls += 1
        return super().submit(function)


def outline(problem, result):
    return str(result), result.bound, [result[each].tolist() for each in problem.variables]


@pytest.mark.parametrize(
    ("make", "more"), [(pairs, {}), (pairs, {"max_tableau_entries": 0}), (interdiction, {}), (integers, {})]
)
def test_the_result_is_the_same_for_any_workers_and_is_that_of_one_tree(make, more):
    problem = make()
    whole = fb.solve(problem, method="exact")
    with overridden(tree=SOON | more), Counting(3) as threads, ProcessPoolExecutor(2) as processes:
        results = [fb.solve(problem, method="exact", workers=each) for each in (None, 2, threads, processes)]
    assert threads.calls >= 8
    assert all(outline(problem, each) == outline(problem, results[0]) for each in results)
    assert results[0].optimal
    assert results[0].fun == pytest.approx(whole.fun)


@pytest.mark.parametrize("workers", [None, 2])
def test_a_deadline_among_subtrees_loses_no_node(workers):
    problem, least = partition(40)
    with overridden(tree=SOON):
        result = fb.solve(problem, method="exact", time_limit=0.5, workers=workers)
    assert (result.status, result.certificate.holds) == (fb.Status.LIMIT, True)
    assert result.bound <= least


def test_subtrees_keep_to_the_limit_on_memory(monkeypatch):
    from fbactr._engines.branch_and_cut import search

    sizes, search_round = [], search.search_round

    def watched(tree, *arguments):
        search_round(tree, *arguments)
        sizes.append(tree.memory)

    monkeypatch.setattr(search, "search_round", watched)
    with overridden(tree=SOON | {"max_memory": 4e6, "max_subtree_work": 1e9, "round_share": 100}):
        result = fb.solve(partition(40)[0], method="exact", workers=2)
    assert "tree reached its limit" in result.message
    assert 0 < max(sizes) - 4e6 < 1e6  # what the last plunge of each subtree leaves


def test_a_workers_error_comes_through():
    class Broken(ThreadPoolExecutor):
        def submit(self, _function):
            raise RuntimeError("no workers are left")

    with overridden(tree=SOON), Broken() as broken, pytest.raises(RuntimeError, match="no workers are left"):
        fb.solve(interdiction(), workers=broken)


@pytest.mark.parametrize("settings", [{}, SOON])
@pytest.mark.parametrize("make", [interdiction, integers])
def test_the_callback_sees_each_better_point_and_changes_nothing(make, settings):
    problem, seen = make(), []
    with overridden(tree=settings):
        plain = fb.solve(problem)
        result = fb.solve(problem, workers=2, callback=seen.append)
    assert outline(problem, result) == outline(problem, plain)
    points = [each for each in seen if np.isnan(each.radius)]
    assert len(points) > 1
    assert [each.nit for each in points] == list(range(1, len(points) + 1))
    assert (np.diff([each.fun for each in points]) < 0).all()
    assert points[-1].fun == pytest.approx(result.fun)
    for step in points:
        assert step[problem.leader.objective] == pytest.approx(step.fun)
        assert fb.check(problem, {each: step[each] for each in problem.variables}).proved


@pytest.mark.parametrize("make", [pairs, interdiction, integers])
def test_the_callback_stops_the_tree_at_the_point_that_it_has_seen(make):
    problem, seen = make(), []
    result = fb.solve(problem, method="exact", callback=lambda step: seen.append(step.fun) or len(seen) == 2)
    assert (result.status, len(seen), result.certificate.holds) == (fb.Status.STOPPED, 2, True)
    assert result.bound <= fb.solve(problem, method="exact").fun <= result.fun <= seen[-1] + 1e-6


def test_a_callbacks_error_comes_through_the_tree():
    with pytest.raises(ZeroDivisionError):
        fb.solve(interdiction(), callback=lambda _: 1 / 0)


INTERRUPTED = """
import signal, sys, fbactr as fb
from test_budget import partition

signal.signal(signal.SIGINT, signal.default_int_handler)
for workers in (1, 2):
    try:
        print("running", flush=True)
        fb.solve(partition(40)[0], method="exact", workers=workers)
    except KeyboardInterrupt:
        print("interrupted", flush=True)
"""


@pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX signals")
def test_ctrl_c_stops_the_subtrees():
    assert interrupted(INTERRUPTED, 1.5) == ["running", "interrupted"] * 2
