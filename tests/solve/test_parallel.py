"""Workers in threads and processes give the results and the errors of a serial solve."""

import multiprocessing
import pickle
import threading
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from concurrent.futures.process import BrokenProcessPool

import numpy as np
import pytest
from shared_cases import (
    CLASSICS,
    DEADLY,
    Offset,
    SimulatorError,
    exits,
    fingerprint,
    raises,
    raises_unpicklable,
    small_problems,
    tracking,
)

import fbactr as fb

needs_fork = pytest.mark.skipif("fork" not in multiprocessing.get_all_start_methods(), reason="no fork")


def process_pool(count):
    return ProcessPoolExecutor(count, multiprocessing.get_context("spawn"))


@pytest.fixture(scope="module")
def processes():
    with process_pool(2) as pool:
        yield pool


@pytest.fixture(params=["2 threads", "5 threads", "thread pool", "process pool"])
def workers(request):
    if request.param == "process pool":
        yield request.getfixturevalue("processes")
    elif request.param == "thread pool":
        with ThreadPoolExecutor(3) as pool:
            yield pool
    else:
        yield int(request.param[0])


@pytest.mark.parametrize("starts", [None, 12])
def test_multistart_is_the_same_on_any_workers(workers, starts):
    for problem in small_problems():
        shared = fb.solve(problem, seed=3, starts=starts, workers=workers)
        assert shared.success
        assert fingerprint(problem, shared) == fingerprint(problem, fb.solve(problem, seed=3, starts=starts))


def test_larger_multistarts_are_the_same_on_any_workers(workers):
    for example in (fb.problems.obstacle(150), fb.problems.ridge(8)):
        shared, serial = (fb.solve(example.problem, starts=3, workers=w) for w in (workers, None))
        assert fingerprint(example.problem, shared) == fingerprint(example.problem, serial)


def test_sweep_is_the_same_on_any_workers(workers):
    problem, _, target = tracking()
    cases = [{target: value} for value in np.linspace(-5, 5, 40)]
    shared = [fingerprint(problem, result) for result in fb.sweep(problem, cases, workers=workers)]
    assert shared == [fingerprint(problem, fb.solve(problem, parameters=case)) for case in cases]


def test_failed_case_of_a_sweep_loses_no_other(workers):
    problem, x, target = tracking(raises)
    results = fb.sweep(problem, [{target: value} for value in range(40)], starts=1, workers=workers)
    failed = results.pop(int(DEADLY))
    assert [2 * result[x] for result in results] == pytest.approx(
        [v for v in range(40) if v != DEADLY], abs=1e-6
    )
    assert failed.status is fb.Status.FAILED
    assert isinstance(failed.error, ZeroDivisionError)


@pytest.mark.parametrize("name", CLASSICS[:3])
def test_one_problem_is_compiled_and_solved_by_several_threads_at_once(name):
    problem, barrier = fb.problems.classic(name).problem, threading.Barrier(6)

    def solve(seed):
        barrier.wait()
        return fingerprint(problem, fb.solve(problem, seed=seed, starts=6))

    with ThreadPoolExecutor(6) as pool:
        together = list(pool.map(solve, range(6)))
    fresh = fb.problems.classic(name).problem
    assert together == [fingerprint(fresh, fb.solve(fresh, seed=seed, starts=6)) for seed in range(6)]


def test_threads_keep_their_own_parameters():
    problem, x, target = tracking()
    with ThreadPoolExecutor(4) as pool:
        found = pool.map(lambda value: fb.solve(problem, parameters={target: value}, workers=2)[x], range(40))
    assert list(found) == pytest.approx(np.arange(40) / 2, abs=1e-6)


def test_processes_see_a_change_in_external_code(processes):
    offset = Offset()
    problem, _, target = tracking(offset)
    for offset.offset in (1.0, 2.0):
        results = fb.sweep(problem, [{target: 1}] * 6, starts=1, workers=processes)
        assert [result.fun for result in results] == pytest.approx([offset.offset] * 6)


@pytest.mark.parametrize("guard", [raises, raises_unpicklable])
def test_error_from_a_process_keeps_its_traceback(processes, guard):
    problem, _, target = tracking(guard)
    failed, solved = fb.sweep(problem, [{target: DEADLY}, {target: 1}], starts=1, workers=processes)
    assert "unlucky" in failed.message
    assert f"in {guard.__name__}" in failed.error.__notes__[-1]
    assert solved.success


def test_broken_pool_keeps_the_finished_cases():
    problem, _, target = tracking(exits)
    with process_pool(1) as pool:
        *solved, lost = fb.sweep(problem, [{target: v} for v in (1, 2, DEADLY)], starts=1, workers=pool)
    assert all(result.success for result in solved)
    assert isinstance(lost.error, BrokenProcessPool)


def test_model_that_cannot_be_sent_raises(processes):
    problem, _, _ = tracking(lambda _: 0.0)
    with pytest.raises((pickle.PicklingError, AttributeError), match="lambda"):
        fb.solve(problem, workers=processes)


def test_entire_solve_can_be_sent_to_a_process(processes):
    problem = fb.problems.paper("TP5").problem
    assert processes.submit(fb.solve, problem).result().fun == fb.solve(problem).fun


def fails_in_a_worker(v):
    if multiprocessing.parent_process():
        raise SimulatorError("this and that")
    return v[0] ** 2


@needs_fork
def test_an_exception_that_cannot_be_unpickled_does_not_break_the_pool():
    z = fb.Variable(bounds=(-5, 5))
    problem = fb.Problem(fb.Level(z, minimize=fb.external(fails_in_a_worker)([z])))
    with ProcessPoolExecutor(1, multiprocessing.get_context("fork")) as pool:
        with pytest.raises(RuntimeError, match="this and that"):
            fb.solve(problem, starts=4, workers=pool)
        assert pool.submit(abs, -1).result() == 1


def test_workers_treat_floating_point_errors_as_the_caller_does():
    z, divides_by_zero = fb.Variable(), fb.external(lambda v: np.exp(-1 / (0 * v[0] ** 2)) + v[0] ** 2)
    problem = fb.Problem(fb.Level(z, minimize=divides_by_zero([z])))
    with np.errstate(all="raise"):
        (result,) = fb.sweep(problem, [{}], workers=2, starts=1)
    assert isinstance(result.error, FloatingPointError)
