"""The core solves a bilevel problem on its own, and keeps nothing of the Python layers."""

import gc
import pickle
import types

import numpy as np
import pytest

import fbactr as fb
from fbactr._compiled import compiled
from fbactr._core.base import Budget, Control
from fbactr._core.follower import FollowerNlp, KktSystem
from fbactr._core.graph import Graph, Op, gradient
from fbactr._core.mpcc import ComplementarityRows, Mpcc
from fbactr._core.multistart import Formulation, Multistart, SolutionPool, Worker
from fbactr._core.nlp import Termination, roles_of
from fbactr._core.settings import preset


def cubic_follower():
    """min x² + (y + 1)², where y ≥ −1.5 minimises y³ − 3y. The spurious KKT point y = −1 needs a cut."""
    graph = Graph()
    x, y, multiplier = graph.inputs(3).tolist()
    leader = graph.add(graph.apply(Op.SQUARE, x), 1, graph.apply(Op.SQUARE, graph.add(y, 1, y, 0, 1)), 1)
    objective = graph.add(graph.apply(Op.POWER, y, graph.constant(3)), 1, y, -3)
    floor = graph.add(y, -1, y, 0, -1.5)
    (condition,) = gradient(graph, [objective, floor], [graph.constant(1), multiplier], [y])
    operands = [[floor, graph.add(multiplier, -1, y, 0)]]
    lower, upper = [-np.inf, -1.5], [np.inf, np.inf]
    return Formulation(
        KktSystem(graph, [leader, condition], roles_of([True], 1), [x, y, multiplier], 1, operands, 1),
        Mpcc(
            graph,
            [leader, objective, floor],
            roles_of([False], 2),
            [x, y],
            ComplementarityRows(graph, [], False),
        ),
        [FollowerNlp(graph, objective, [floor], [False], [multiplier], 1, 2, lower[1:], upper[1:])],
        (lower, upper, lower, upper, [0, 0]),
        leader_count=1,
        multiplier_count=1,
        model_inputs=3,
        dual_used=False,
    )


@pytest.fixture
def worker():
    worker = Worker(cubic_follower(), preset("auto"), None)
    worker.rescale(np.full(3, np.nan))
    worker.configure(Control(), 1e-8, 0)
    return worker


def run(worker, starts):
    pool = SolutionPool(preset("auto"), worker)
    search, tasks = Multistart(worker, pool, Budget(Control()), [0, -1, 0], starts, 0), []
    while planned := search.next_round():
        tasks += planned
        for outcome in worker.attempt(planned):
            search.record(outcome)
    assert search.finished == starts
    return pool, tasks


def test_the_core_alone_repairs_a_spurious_kkt_point(worker):
    best = run(worker, 1)[0].best
    assert (best.verdict["holds"], best.termination) == (True, Termination.CONVERGED)
    assert best.inputs == pytest.approx([0, 1, 0], abs=1e-7)


def test_an_outcome_depends_on_its_task_alone(worker):
    def outcome(task):
        return pickle.dumps(worker.attempt([task]))

    _, tasks = run(worker, 9)
    in_order = [outcome(task) for task in tasks]
    assert [outcome(pickle.loads(pickle.dumps(task))) for task in tasks[::-1]] == in_order[::-1]


def test_a_verdict_is_converted_once(worker):
    best = run(worker, 1)[0].best
    assert best.verdict is best.verdict


def test_a_worker_holds_nothing_that_it_could_call_up_into():
    problem = fb.problems.classic(fb.problems.CLASSIC_NAMES[0]).problem
    reached, waiting = {}, [Worker(compiled(problem).reformulation.formulation, preset("auto"), None)]
    waiting[0].rescale(compiled(problem).point(None))
    while waiting:
        held = waiting.pop()
        if id(held) not in reached and not isinstance(held, type | types.ModuleType):
            reached[id(held)] = held
            waiting += gc.get_referents(held)
    modules = {type(held).__module__ for held in reached.values()}
    assert "fbactr._core.graph" in modules
    assert {name for name in modules if not name.startswith("fbactr._core.")} <= {
        "builtins",
        "numpy",
        "_thread",
        "types",  # the settings that only Python reads
    }
