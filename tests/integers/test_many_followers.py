"""Loops over followers stop at a halt, and a follower that was not checked fails the certificate."""

import math

import numpy as np
import pytest

import fbactr as fb
from fbactr._certify.oracles import certify
from fbactr._compiled import compiled
from fbactr._core.base import Control, Halt
from fbactr._engines import state
from fbactr._lp import best_response, highs
from fbactr._model.halting import Halted
from fbactr._solve.options import validate
from fbactr._solve.plan import planned


def depots(count):
    """Each follower loads as many crates as fit."""
    room, width = fb.Variable(bounds=(0, 6), integer=True), fb.Parameter(2.0)
    crates = [fb.Variable(bounds=(0, 50), integer=True) for _ in range(count)]
    followers = [fb.Level(y, maximize=y, subject_to=width * y <= room + k) for k, y in enumerate(crates)]
    return fb.Problem(fb.Level(room, minimize=sum(crates)), followers), room, crates, width


def test_a_halt_among_the_followers_fails_the_certificate(monkeypatch):
    problem, room, crates, _ = depots(6)
    own, control, asked, oracle = compiled(problem), Control(), [], best_response.best_response
    point = own.point(None)
    own.model.assign(point, {room: 0} | {y: k // 2 for k, y in enumerate(crates)}, "point")
    assert certify(own, point, 1e-8, control).verdict["proved"]

    def halting(*arguments):
        asked.append(oracle(*arguments))
        control.halt = Halt.OUT_OF_TIME if len(asked) == 2 else Halt.RUNNING
        return asked[-1]

    monkeypatch.setattr(best_response, "best_response", halting)
    verdict = certify(own, point, 1e-8, control).verdict
    assert len(asked) == 2
    assert verdict["halted"]
    assert not verdict["holds"]
    assert not verdict["proved"]


def test_the_certificates_of_a_solve_share_one_grace(monkeypatch):
    own = compiled(depots(1)[0])
    solve = planned(own, own.point(None), validate(), Control(0.0))
    assert not solve.grace().is_halted()
    later = state.time.time() + 2 * state.GRACE
    monkeypatch.setattr(state.time, "time", lambda: later)
    assert solve.grace().is_halted()


def test_a_followers_matrices_are_read_once_for_each_value_of_the_parameters():
    problem, _, _, width = depots(2)
    own = compiled(problem)
    first, same, other = (own.integer_followers[1].at(own.point({width: w}))[0] for w in (2, 2, 3))
    assert first is same
    assert (first.matrix.data.tolist(), other.matrix.data.tolist()) == ([2], [3])


def test_a_halt_ends_the_compiling_of_a_relaxation():
    x, y = fb.Variable(integer=True), fb.Variable()
    own = compiled(fb.Problem(fb.Level(x, minimize=x * y), fb.Level(y, minimize=np.exp(y) - x * y)))
    with pytest.raises(Halted):
        own.relaxed(True, Control(-math.inf))


@pytest.mark.parametrize("method", ["auto", "exact"])
def test_a_solve_that_is_out_of_time_sets_no_follower_up(monkeypatch, method):
    monkeypatch.setattr(state, "GRACE", 0.0)
    problem = depots(20)[0]
    for reader in compiled(problem).integer_followers:
        monkeypatch.setattr(reader, "read", lambda _: pytest.fail("a follower was read"))
    result = fb.solve(problem, method=method, time_limit=1e-9)
    assert result.status is fb.Status.LIMIT
    assert not result.certificate.holds


def test_the_fit_of_duals_has_only_the_time_that_is_left(monkeypatch):
    limits, solve_lp = [], highs.solve_lp
    monkeypatch.setattr(highs, "solve_lp", lambda *given: limits.append(given[-1]) or solve_lp(*given))
    x, y = fb.Variable(bounds=(0, 1)), fb.Variable(2)
    both = y.sum() <= 2
    follower = fb.Level(y, maximize=3 * y.sum(), subject_to=[both, y <= 1])
    problem = fb.Problem(fb.Level(x, minimize=x + (both.dual - 0.7) ** 2), follower)
    result = fb.solve(problem, start={x: 0, y: 1, both.dual: 0.7}, time_limit=1e-9)
    assert result.certificate.holds
    assert 0 < max(limits) < 1
