"""Side effects on the process: a solve restores the number of BLAS threads, and leaves no thread running."""

import multiprocessing
import threading
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor

import numpy as np
import pytest
from shared_cases import tracking
from threadpoolctl import ThreadpoolController, threadpool_info, threadpool_limits

import fbactr as fb
from fbactr._parallel.blas import one_blas_thread

needs_fork = pytest.mark.skipif("fork" not in multiprocessing.get_all_start_methods(), reason="no fork")


def test_blas_has_one_thread_during_a_solve_and_is_then_restored():
    blas, seen = ThreadpoolController().select(user_api="blas"), set()

    def counts():
        return {library["num_threads"] for library in blas.info()}

    with blas.limit(limits=2):
        before = counts()
        fb.solve(fb.problems.obstacle(50).problem, starts=1, callback=lambda _: seen.update(counts()))
        assert seen <= {1}
        assert counts() == before


def test_threads_share_the_starts_and_then_end():
    names = set()
    problem, _, _ = tracking(lambda _: names.add(threading.current_thread().name) or 0.0)
    fb.solve(problem, workers=2)
    assert any(name.startswith("fbactr") for name in names)
    assert not any(thread.name.startswith("fbactr") for thread in threading.enumerate())


def blas_threads():
    """CVXPY's solvers load libraries of their own that were built without threads, and those do not count."""
    libraries = (each for each in threadpool_info() if each.get("threading_layer") != "disabled")
    return {each["num_threads"] for each in libraries if each["user_api"] == "blas"}


needs_blas_threads = pytest.mark.skipif(not blas_threads(), reason="threadpoolctl controls no BLAS here")


@needs_blas_threads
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


x, k = fb.Variable(40), fb.Parameter(1.0)


@needs_blas_threads
def test_a_sweep_limits_its_workers_inside_the_users_own_limit():
    seen = set()
    watch = fb.external(lambda v: seen.update(blas_threads() if len(seen) < 1 else ()) or v[0] ** 2)
    problem = fb.Problem(fb.Level(x, minimize=np.sum((x - k) ** 2) + watch([x[0]])))
    with threadpool_limits(2):
        fb.sweep(problem, [{k: 1}, {k: 2}], workers=2, starts=1)
        assert (seen, blas_threads()) == ({1}, {2})


CHAIN = fb.Problem(fb.Level(x, minimize=np.sum((x - k) ** 4) + np.sum(np.diff(x) ** 2)))


@needs_fork
@needs_blas_threads
def test_a_pool_that_forks_during_a_solve_keeps_its_blas_threads():
    with threadpool_limits(2), ProcessPoolExecutor(1, multiprocessing.get_context("fork")) as pool:
        fb.solve(CHAIN, starts=4, workers=pool)
        assert pool.submit(blas_threads).result() == {2}
