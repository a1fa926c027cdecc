"""A solve leaves the process as it found it, and its workers behave as the caller does."""

import contextlib
import multiprocessing
import threading
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor

import numpy as np
import pytest
from threadpoolctl import threadpool_info, threadpool_limits

import fbactr as fb
from fbactr._parallel.blas import one_blas_thread

needs_fork = pytest.mark.skipif("fork" not in multiprocessing.get_all_start_methods(), reason="no fork")
x, k = fb.Variable(40), fb.Parameter(1.0)
CHAIN = fb.Problem(fb.Level(x, minimize=np.sum((x - k) ** 4) + np.sum(np.diff(x) ** 2)))


def blas_threads():
    return {library["num_threads"] for library in threadpool_info() if library["user_api"] == "blas"}


def test_the_last_thread_out_restores_blas_whichever_came_first():
    limits, seen = threadpool_limits(2), []
    with threadpool_limits():  # leaving a context lets any thread set them again
        pass
    entered, left = threading.Event(), threading.Event()

    def second():
        with one_blas_thread(99):
            entered.set()
            left.wait()
            seen.append(blas_threads())

    with ThreadPoolExecutor(1) as pool:
        with one_blas_thread(99):
            later = pool.submit(second)
            entered.wait()
        left.set()
        later.result()
        seen.append(blas_threads())
    with limits:
        assert seen == [{1}, {2}]


def test_a_sweep_limits_its_workers_inside_the_users_own_limit():
    seen = set()
    watch = fb.external(lambda v: seen.update(blas_threads() if len(seen) < 1 else ()) or v[0] ** 2)
    problem = fb.Problem(fb.Level(x, minimize=np.sum((x - k) ** 2) + watch([x[0]])))
    with threadpool_limits(2):
        fb.sweep(problem, [{k: 1}, {k: 2}], workers=2, starts=1)
        assert (seen, blas_threads()) == ({1}, {2})


@needs_fork
def test_a_pool_that_forks_during_a_solve_keeps_its_blas_threads():
    with threadpool_limits(2), ProcessPoolExecutor(1, multiprocessing.get_context("fork")) as pool:
        fb.solve(CHAIN, starts=4, workers=pool)
        assert pool.submit(blas_threads).result() == {2}


class AwkwardError(Exception):
    def __init__(self, first, second):
        super().__init__(f"{first} and {second}")


def fails_in_a_worker(v):
    if multiprocessing.parent_process():
        raise AwkwardError("this", "that")
    return v[0] ** 2


@needs_fork
def test_an_exception_that_cannot_be_unpickled_spares_the_pool():
    z = fb.Variable(bounds=(-5, 5))
    problem = fb.Problem(fb.Level(z, minimize=fb.external(fails_in_a_worker)([z])))
    with ProcessPoolExecutor(1, multiprocessing.get_context("fork")) as pool:
        with pytest.raises(RuntimeError, match="this and that"):
            fb.solve(problem, starts=4, workers=pool)
        assert pool.submit(abs, -1).result() == 1


def test_workers_treat_floating_point_errors_as_the_caller_does():
    z, careless = fb.Variable(), fb.external(lambda v: np.exp(-1 / (0 * v[0] ** 2)) + v[0] ** 2)
    problem = fb.Problem(fb.Level(z, minimize=careless([z])))
    with np.errstate(all="raise"):
        (result,) = fb.sweep(problem, [{}], workers=2, starts=1)
    assert isinstance(result.error, FloatingPointError)


def test_a_progress_bar_needs_no_console():
    with contextlib.redirect_stdout(None), contextlib.redirect_stderr(None):
        result = fb.solve(fb.problems.paper("TP5").problem, starts=10**8, time_limit=0.7, verbose=True)
    assert result.status is fb.Status.LIMIT
