"""Many sets of parameters with one compilation."""

import math
import threading
import traceback
from concurrent.futures import CancelledError, Executor, Future

import pytest
from shared_cases import DEADLY, raises, tracking

import fbactr as fb
from fbactr import _compiled
from fbactr._engines.state import State
from fbactr._solve import progress

any_workers = pytest.mark.parametrize("workers", [None, 2])


@any_workers
def test_results_come_in_order_from_one_compilation(workers, monkeypatch):
    lowered, lower = [], _compiled.lower
    monkeypatch.setattr(
        _compiled, "lower", lambda problem, *rest: lowered.append(problem) or lower(problem, *rest)
    )
    problem, x, target = tracking()
    values = [17 * i % 50 for i in range(50)]
    results = fb.sweep(problem, ({target: value} for value in values), workers=workers)
    assert [result[target] for result in results] == values
    assert [2 * result[x] for result in results] == pytest.approx(values, abs=1e-6)
    assert lowered == [problem]


@any_workers
def test_no_cases(workers):
    assert fb.sweep(tracking()[0], [], workers=workers) == []


def test_case_overrides_the_common_parameters_and_leaves_no_trace():
    x, a, b = fb.Variable(), fb.Parameter(1.0), fb.Parameter(10.0)
    problem = fb.Problem(fb.Level(x, minimize=(x - a - b) ** 2))
    results = fb.sweep(problem, [{a: 2}, {b: 30}, {}], parameters={b: 20})
    assert [result[x] for result in results] == pytest.approx([22, 31, 21])
    assert fb.solve(problem)[x] == pytest.approx(11)


@any_workers
def test_cases_end_each_in_its_own_way(workers):
    x, cap = fb.Variable(bounds=(0, None)), fb.Parameter(1.0)
    problem = fb.Problem(fb.Level(x, maximize=x, subject_to=[cap * x <= cap**3]))
    results = fb.sweep(problem, [{cap: 2}, {cap: -1}, {cap: 0}, {cap: 3}], workers=workers)
    assert [result.status.name for result in results] == ["SOLVED", "UNBOUNDED", "UNBOUNDED", "SOLVED"]
    assert [results[0].fun, results[3].fun] == pytest.approx([4, 9])


def test_failed_case_can_be_read_like_any_result():
    problem, x, target = tracking(raises)
    before, failed, after = fb.sweep(problem, [{target: 2}, {target: DEADLY}, {target: 4}], starts=1)
    assert [before[x], after[x]] == pytest.approx([1, 2])
    assert traceback.extract_tb(failed.error.__traceback__)[-1].name == "raises"
    assert failed[target] == DEADLY
    assert math.isnan(failed[x])
    assert math.isnan(failed.fun)
    assert not failed.certificate.holds
    assert failed.history == failed.alternatives == []
    assert "ZeroDivisionError('unlucky')" in str(failed)


class Forgetful(Executor):
    """Cancels the first few calls, as an executor does when its owner withdraws them."""

    def __init__(self, losses):
        self.losses = losses

    def submit(self, function):
        future, self.losses = Future(), self.losses - 1
        if self.losses >= 0:
            future.cancel()
        else:
            future.set_result(function())
        return future


def test_lost_batch_is_tried_once_more():
    problem, _, target = tracking()
    cases = [{target: 1}, {target: 2}]
    assert all(result.success for result in fb.sweep(problem, cases, workers=Forgetful(2)))
    first, second = fb.sweep(problem, cases, workers=Forgetful(3))
    assert isinstance(first.error, CancelledError)
    assert second.success


@any_workers
def test_time_limit_applies_to_each_case(workers):
    problem, _, target = tracking()
    results = fb.sweep(problem, [{target: 1}] * 3, starts=10**9, time_limit=0.05, workers=workers)
    assert [result.status for result in results] == [fb.Status.LIMIT] * 3


def test_callback_stops_only_its_own_case():
    problem, _, target = tracking()
    results = fb.sweep(
        problem, [{target: 1}, {target: 2}, {target: 3}], callback=lambda step: step[target] == 2
    )
    assert [result.status.name for result in results] == ["SOLVED", "STOPPED", "SOLVED"]


@any_workers
@pytest.mark.parametrize("verbose", [False, True])
def test_progress_bar_counts_cases_and_starts(workers, verbose, capsys, monkeypatch):
    monkeypatch.setattr(progress, "_DELAY", 0)
    problem, _, target = tracking()
    fb.sweep(problem, [{target: 1}] * 30, workers=workers, verbose=verbose)
    fb.solve(problem, starts=12, workers=workers, verbose=verbose)
    bars = capsys.readouterr().err
    assert ("30/30" in bars and "12/12" in bars) if verbose else not bars


@any_workers
def test_cases_that_are_searched_together_end_as_each_does_alone(workers):
    # The follower has two wells, and the last cases leave the leader no feasible choice.
    x, y, floor = fb.Variable(bounds=(-1, 1)), fb.Variable(bounds=(-2, 2)), fb.Parameter(0.0)
    problem = fb.Problem(
        fb.Level(x, minimize=(x - floor) ** 2 + y, subject_to=x >= floor),
        fb.Level(y, minimize=(y**2 - 1) ** 2 + x * y),
    )
    cases = [{floor: value / 50} for value in range(-50, 55)]

    def outline(result):
        return result.status, result[x], result[y], result.starts, [step.fun for step in result.history]

    together = [outline(result) for result in fb.sweep(problem, cases, workers=workers)]
    assert together == [outline(fb.solve(problem, parameters=case)) for case in cases]
    assert {status for status, *_ in together} >= {fb.Status.SOLVED, fb.Status.INFEASIBLE}


def test_an_error_among_cases_that_are_searched_together_fails_only_its_own(monkeypatch):
    problem, x, target = tracking()
    resume = State.resume

    def failing(state, phases):
        if state.start[-1] == 2:
            raise MemoryError
        resume(state, phases)

    monkeypatch.setattr(State, "resume", failing)
    results = fb.sweep(problem, [{target: value} for value in (1, 2, 3)])
    assert [type(result.error) for result in results] == [type(None), MemoryError, type(None)]
    assert results[2][x] == fb.solve(problem, parameters={target: 3})[x]


def test_threads_share_even_a_few_tiny_cases(monkeypatch):
    problem, _, target = tracking()
    resume, both = State.resume, threading.Barrier(2, timeout=10)
    monkeypatch.setattr(State, "resume", lambda state, phases: (both.wait(), resume(state, phases)))
    assert all(result.success for result in fb.sweep(problem, [{target: 1}, {target: 2}], workers=2))
