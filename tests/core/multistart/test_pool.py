"""The solution pool ranks outcomes, and keeps one of each distinct solution."""

import itertools
import math

import numpy as np
import pytest

import fbactr as fb
from fbactr._compiled import compiled
from fbactr._core.multistart import Outcome, SolutionPool, Worker, unevaluated
from fbactr._core.nlp import Termination
from fbactr._core.settings import overridden, preset


def outcome(point, objective, termination=Termination.CONVERGED, **changes):
    """A certified outcome, unless ``changes`` to its verdict say otherwise."""
    verdict = unevaluated(np.zeros(0), 0).verdict | {"holds": True, "halted": False, "ceiling": math.inf}
    return Outcome(verdict | {"objective": objective} | changes, termination, 0, 0, 0, point, None, None)


def filled(pool, *outcomes):
    for each in outcomes:
        pool.add(each)
    return pool


@pytest.fixture
def worker():
    """For points (x, y), in which both variables and the objective have a size of about 1."""
    x, y = fb.Variable(bounds=(-2, 2)), fb.Variable()
    own = compiled(fb.Problem(fb.Level(x, minimize=x**2 + y**2), fb.Level(y, minimize=(y - x) ** 2)))
    worker = Worker(own.reformulation.formulation, preset("auto"), None)
    worker.rescale(own.point(None))
    return worker


@pytest.fixture
def pool(worker):
    return SolutionPool(preset("auto"), worker)


def test_an_empty_pool_has_nothing(pool):
    assert (pool.best, pool.solutions, pool.alternatives()) == (None, [], [])


@pytest.mark.parametrize("order", list(itertools.permutations(range(3))))
def test_solutions_are_ranked_by_objective_in_whatever_order_they_come(pool, order):
    ranked = [outcome([k, 0], k) for k in range(3)]
    filled(pool, *[ranked[k] for k in order])
    assert (pool.best, pool.solutions, pool.alternatives()) == (ranked[0], ranked, ranked[1:])


def test_a_failed_outcome_is_best_only_until_one_is_certified(pool):
    worse, bad = outcome([0, 0], -9, holds=False, excess=100), outcome([1, 0], -5, holds=False, gap_excess=10)
    assert (filled(pool, worse, bad, worse).best, pool.solutions) == (bad, [])
    certified = outcome([2, 0], 7)
    assert (filled(pool, certified, bad).best, pool.solutions) == (certified, [certified])


@pytest.mark.parametrize(("lead", "wins"), [(1e-6, False), (1e-2, True)])
def test_an_unconverged_point_needs_a_clear_lead_and_is_no_solution(pool, lead, wins):
    converged, stalled = outcome([0, 0], 1), outcome([1, 0], 1 - lead, Termination.STALLED)
    filled(pool, converged, stalled)
    assert (pool.best, pool.solutions) == (stalled if wins else converged, [converged])


def test_a_duplicate_replaces_a_solution_only_if_it_is_clearly_better(pool):
    first, tied, better = outcome([1, 1], 1), outcome([1, 1 + 1e-7], 1 - 1e-13), outcome([1 + 1e-7, 1], 0.999)
    assert (filled(pool, first, tied).best, pool.solutions) == (first, [first])
    assert (filled(pool, better).best, pool.solutions, pool.alternatives()) == (better, [better], [])


def test_distant_points_of_equal_value_are_distinct(pool):
    first, second = outcome([1, 1], 1), outcome([1, -1], 1)
    assert (filled(pool, first, second).best, pool.alternatives()) == (first, [second])


def test_a_full_pool_drops_its_worst(worker):
    with overridden(ranking={"max_solutions": 2}):
        pool = SolutionPool(preset("auto"), worker)
    ranked = [outcome([k, 0], k) for k in range(3)]
    assert filled(pool, *ranked[::-1]).solutions == ranked[:2]


def test_a_proved_point_displaces_those_that_seem_better(pool):
    seeming, proved, higher = outcome([0, 0], 0.999), outcome([1, 0], 1), outcome([2, 0], 2)
    filled(pool, seeming, higher).add(proved, proved=True)
    assert (pool.best, pool.solutions) == (proved, [proved, higher])
    assert (filled(pool, seeming).best, pool.solutions) == (proved, [proved, higher])


def test_a_converged_point_above_the_ceiling_of_a_given_start_ranks_lower(pool):
    start, converged = outcome([0, 0], 1, Termination.STALLED, ceiling=1), outcome([1, 0], 1 + 1e-6)
    assert filled(pool, start, converged).best is start


def test_a_new_best_inherits_the_ceiling(pool):
    start, lower = outcome([0, 0], 1, ceiling=1), outcome([1, 0], 0.5)
    filled(pool, start, lower).add(outcome([2, 0], 1.001), proved=True)
    assert pool.best is lower


@pytest.mark.parametrize("start_first", [False, True])
@pytest.mark.parametrize(("objective", "wins"), [(1.0005, True), (1.002, False)])
def test_a_proved_point_yields_only_to_the_ceiling_of_a_given_start(pool, start_first, objective, wins):
    start, proved = outcome([0, 0], 1, ceiling=1.001), outcome([1, 0], objective)
    for each in (start, proved) if start_first else (proved, start):
        pool.add(each, proved=each is proved)
    assert pool.best is (proved if wins else start)


def test_a_proof_of_unboundedness_ignores_the_ceiling(pool):
    ray = outcome([1, 0], 5, Termination.DIVERGED)
    filled(pool, outcome([0, 0], 1, ceiling=1)).add(ray, proved=True)
    assert pool.best is ray


def test_without_a_worker_points_are_distinct_by_their_integers_alone():
    # Each point is a variable, two integers and another parameter.
    first, same, other = outcome([0, 1, 2, 0], 3), outcome([9, 1, 2, 9], 1), outcome([0, 1, 3, 0], 2)
    pool = filled(SolutionPool(preset("auto"), None, integer_count=2, parameter_count=3), first, same, other)
    assert (pool.best, pool.solutions, pool.alternatives()) == (same, [same, other], [other])
