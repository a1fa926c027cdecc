"""Pickled expressions, levels and problems keep their structure and their identity."""

import gc
import pickle
import subprocess
import sys
import weakref

import numpy as np
import scipy.sparse as sp

from fbactr._model import Level, Parameter, Problem, Variable, external
from fbactr._model.lowering import lower
from fbactr._model.parts import _registry

WORKER = """
import pickle, sys
from fbactr._model.lowering import lower
problem, point, query = map(pickle.loads, pickle.load(sys.stdin.buffer))
model = lower(problem)
inputs = model.defaults.copy()
model.assign(inputs, point, "point")
pickle.dump((model.value(query, inputs), point), sys.stdout.buffer)
"""


def test_pieces_pickled_separately_match_in_another_process_and_back_home():
    x, y, p = Variable(), Variable(2, bounds=(0, [1, 2])), Parameter(3)
    limit = sp.eye(2) @ y.reshape(2, 1).T[0] <= p
    follower = Level(y, maximize=external(np.sum)(y), subject_to=limit)
    problem = Problem(Level(x, minimize=limit.dual @ y), follower)
    point = {x: 1, y: [2, 3], limit.dual: [4, 5]}
    pieces = [pickle.dumps(piece) for piece in (problem, point, p * x + problem.leader.objective)]
    worker = subprocess.run([sys.executable, "-c", WORKER], input=pickle.dumps(pieces), capture_output=True)
    assert worker.returncode == 0, worker.stderr.decode()
    value, returned = pickle.loads(worker.stdout)
    assert value == 26
    assert returned == point


def test_the_compiled_form_is_not_pickled():
    x = Variable()
    problem = Problem(Level(x, maximize=x, subject_to=[True, x <= 1]))
    problem._cache["compiled"] = lambda: None
    copy = pickle.loads(pickle.dumps(problem))
    assert copy._cache == {}
    assert repr(copy) == repr(problem)
    assert lower(copy).leader.describe(0).startswith("leader constraint 2")


def test_deep_expressions_are_pickled_and_freed_without_recursion():
    total = x = Variable()
    for _ in range(30_000):
        total = np.sin(total)
    problem = pickle.loads(pickle.dumps(Problem(Level(x, minimize=total))))
    assert lower(problem).graph.size == 30_001
    references = weakref.ref(x), weakref.ref(problem)
    del x, total, problem
    gc.collect()
    assert [reference() for reference in references] == [None, None]


def test_what_constraints_share_is_pickled_once():
    state = x = Variable()
    constraints = []
    for _ in range(1000):
        state = np.sin(state)
        constraints.append(state <= 1)
    assert len(pickle.dumps(Problem(Level(x, minimize=0, subject_to=constraints)))) < 300_000


def test_a_variable_that_has_died_is_restored_once():
    packed = pickle.dumps(Variable())
    first = pickle.loads(packed)
    assert pickle.loads(packed) is first
    assert first._identity not in _registry.made
