"""Multistart and sweeps on a real Dask cluster of worker processes."""

import logging

import numpy as np
import pytest
from shared_cases import DEADLY, Offset, exits, fingerprint, small_problems, tracking

import fbactr as fb
from fbactr._core.settings import overridden

dask = pytest.importorskip("dask")
distributed = pytest.importorskip("distributed")


@pytest.fixture(scope="module")
def client():
    # By default the scheduler lets a task kill four workers, and each takes seconds to restart.
    with (
        dask.config.set({"distributed.scheduler.allowed-failures": 0}),
        distributed.LocalCluster(
            n_workers=2,
            threads_per_worker=1,
            processes=True,
            host="127.0.0.1",
            dashboard_address=None,
            scheduler_kwargs={"dashboard": False, "dashboard_address": "127.0.0.1:0"},
            silence_logs=logging.CRITICAL,
        ) as cluster,
        distributed.Client(cluster, set_as_default=False) as client,
    ):
        yield client


def test_multistart_is_the_same_as_serial(client):
    for problem in small_problems():
        shared = fb.solve(problem, workers=client.get_executor())
        assert fingerprint(problem, shared) == fingerprint(problem, fb.solve(problem))


def test_sweep_is_the_same_as_serial(client):
    problem, _, target = tracking()
    cases = [{target: value % 7} for value in range(50)]
    shared, serial = (fb.sweep(problem, cases, workers=workers) for workers in (client.get_executor(), None))
    assert [fingerprint(problem, each) for each in shared] == [fingerprint(problem, each) for each in serial]


def test_problem_is_sent_once_for_each_batch(client, monkeypatch):
    monkeypatch.setattr("os.cpu_count", lambda: 2)
    counter, executor, batches = Offset(), client.get_executor(), []
    monkeypatch.setattr(executor, "submit", lambda f, submit=executor.submit: batches.append(f) or submit(f))
    problem, _, target = tracking(counter)
    results = fb.sweep(problem, [{target: value} for value in range(100)], starts=1, workers=executor)
    assert all(result.success for result in results)
    assert counter.pickled == len(batches) <= 20


def test_time_limit_reaches_the_workers(client):
    problem = fb.problems.paper("TP5").problem
    result = fb.solve(problem, starts=10**9, time_limit=0.5, workers=client.get_executor())
    assert result.status is fb.Status.LIMIT
    assert result.certificate.holds


def test_client_in_place_of_its_executor_is_explained(client):
    with pytest.raises(TypeError, match=r"client\.get_executor\(\)"):
        fb.solve(tracking()[0], workers=client)


def test_case_that_kills_its_worker_loses_no_other(client):
    problem, x, target = tracking(exits)
    results = fb.sweep(problem, [{target: v} for v in range(24)], starts=1, workers=client.get_executor())
    lost = results.pop(int(DEADLY))
    assert [2 * result[x] for result in results] == pytest.approx(
        [v for v in range(24) if v != DEADLY], abs=1e-6
    )
    assert lost.status is fb.Status.FAILED
    assert isinstance(lost.error, distributed.KilledWorker)


def test_subtrees_are_the_same_as_serial(client):
    worth, weight, price = np.random.default_rng(2).integers(1, 101, (3, 24))
    x, y = (fb.Variable(24, bounds=(0, 1), integer=True) for _ in range(2))
    follower = fb.Level(y, maximize=worth @ y, subject_to=[weight @ y <= 400, y <= 1 - x])
    problem = fb.Problem(fb.Level(x, minimize=worth @ y, subject_to=price @ x <= 400), follower)
    with overridden(tree={"serial_work": 0, "subtree_work": 50, "subtree_setups": 0, "plunge_nodes": 2}):
        with distributed.get_task_stream(client) as stream:
            shared = fb.solve(problem, workers=client.get_executor())
        assert str(shared) == str(fb.solve(problem))
    assert shared.optimal
    assert len(stream.data) >= 4
