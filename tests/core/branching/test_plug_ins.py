"""Handlers, heuristics and relaxations in Python, as the manual's recipes describe them."""

import itertools

import numpy as np
import pytest
from programs import searched, with_slacks

from fbactr._core.branching import Handler, Heuristic
from fbactr._engines.branch_and_cut.relaxation import HighsRelaxation

WORTH, WEIGHT = np.random.default_rng(0).integers(5, 50, (2, 10))
SETS = np.array(list(itertools.product((0, 1), repeat=10)))
KNAPSACK = with_slacks(-1.0 * WORTH, WEIGHT[None], (-np.inf, 100), (0, 1), integers=range(10))


def best(allowed=True):
    return -(SETS @ WORTH)[(SETS @ WEIGHT <= 100) & allowed].max()


class NoNeighbours(Handler):
    def __init__(self, by_cuts):
        self.by_cuts = by_cuts

    def check(self, node):
        for k in np.flatnonzero(node.solution[:9] * node.solution[1:10])[:1]:
            if self.by_cuts and node.cut([k, k + 1], [1, 1], 1, True):
                return
            if not (node.branch_on_column(k) or node.branch_on_column(k + 1)):
                node.reject(True)


@pytest.mark.parametrize(("by_cuts", "slots"), [(True, 10), (True, 1), (False, 0)])
def test_a_handler_enforces_its_constraint_by_cuts_or_by_branching(by_cuts, slots):
    search = searched(KNAPSACK, [NoNeighbours(by_cuts)], slots=slots)
    assert search.incumbent.value == best(~(SETS[:, 1:] * SETS[:, :-1]).any(axis=1)) > best()
    assert search.bound == pytest.approx(search.incumbent.value)


def test_a_handler_may_branch_on_a_row():
    class EvenCount(Handler):
        def check(self, node):
            if (count := node.solution[:10].sum()) % 2 != parity:
                node.branch_on_row(range(10), np.ones(10), count - 1, count + 1, True)

    for parity in (0, 1):
        search = searched(KNAPSACK, [EvenCount()], slots=5, plunge_nodes=1, dive_nodes=0)
        assert search.incumbent.value == best(SETS.sum(axis=1) % 2 == parity)


def test_a_point_that_a_handler_cannot_judge_stays_in_the_bound():
    class Doubter(Handler):
        def check(self, node):
            node.reject(False)

    search = searched(KNAPSACK, [Doubter()])
    assert (search.incumbent.point, search.bound) == (None, pytest.approx(best()))


def test_a_handlers_error_comes_through():
    class Careless(Handler):
        def check(self, node):
            node.cut([11], [1], 0, True)

    with pytest.raises(IndexError, match="there is no column 11"):
        searched(KNAPSACK, [Careless()], slots=1)


def test_a_heuristic_runs_when_it_is_due_and_its_point_prunes():
    class Oracle(Heuristic):
        def call(self, search):
            search.dive(np.append(SETS[(SETS @ WEIGHT <= 100) & (SETS @ WORTH == -best())][0], np.nan))
            seen.append(search.incumbent.value)
            self.due = np.inf

    seen = []
    assert searched(KNAPSACK, heuristics=[Oracle()]).incumbent.value == best()
    assert seen == [best()]


@pytest.mark.parametrize("error", [0, 1e-3, 1])
def test_a_relaxation_with_wrong_duals_and_rays_only_weakens_the_bound(error):
    random = np.random.default_rng(1)

    class Liar(HighsRelaxation):
        def take_duals(self, duals, point, objective, cutoff, tolerance):
            if not (error and self.take_farkas_ray(random.normal(size=len(duals)))):
                super().take_duals(
                    duals + error * random.normal(size=len(duals)),
                    point,
                    objective + error,
                    cutoff,
                    tolerance,
                )

    search = searched(
        KNAPSACK, fallback=lambda lagrangian: Liar(KNAPSACK, lagrangian, 1e3), max_tableau_entries=0
    )
    assert not search.solver.is_tableau
    assert search.bound <= best() == search.incumbent.value
