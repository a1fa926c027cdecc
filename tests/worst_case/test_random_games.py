"""Small pessimistic and three-level problems agree with enumeration, and never beat the optimistic value."""

import os

import numpy as np
import pytest
from random_games import KINDS, Game

import fbactr as fb

SEEDS = range(int(os.environ.get("FBACTR_EXAMPLES", 4)))


@pytest.mark.parametrize("seed", SEEDS)
@pytest.mark.parametrize("kind", KINDS)
def test_a_small_game_agrees_with_enumeration(kind, seed):
    game = Game(seed, **KINDS[kind])
    optimistic, least = fb.solve(game.problem("optimistic")), game.least_worst_case()
    result = fb.solve(game.problem())
    assert result.bound <= least + 1e-6
    if not result.certificate.holds:
        assert (result.status, result.bound) == (fb.Status.INFEASIBLE, np.inf)
        return
    assert (result.success, result.certificate.proved) == (True, True)
    assert result.fun == pytest.approx(game.worst_case(result[game.x]), abs=1e-5)
    assert optimistic.bound - 1e-6 <= result.fun <= least + 1e-3 * game.prices * game.continuous + 1e-5
    is_nonlinear = game.quadratic and not game.cost.any()  # the follower is then an adversary
    assert result.optimal or (game.prices and game.continuous) or is_nonlinear
