"""The optimum is still proved with the tree's heuristics, cuts, reductions and tableau switched off."""

import numpy as np
import pytest
from test_pure_integers import binary, general, interdiction, no_follower, quadratic_leader

import fbactr as fb
from fbactr._core.settings import overridden

HEURISTICS = ("root_dive", "offered_dives", "reply_dives", "highs_first_point", "highs_milps", "lns_share")
CUTS = ("lp_conflicts", "interdiction_cuts", "greedy_cuts", "direction_sets", "fractional_sets")
PRESOLVE = ("dominated_variables", "value_functions", "projection", "linking_bits")
NODES = ("strong_candidates", "penalties", "reduced_cost_fixing", "max_tableau_entries", "oracle_work")
SWITCHES = (*HEURISTICS, *CUTS, *PRESOLVE, *NODES)


def check_optima(switches):
    """Short plunges give the heuristics their turn on problems this small."""
    worth = np.random.default_rng(0).uniform(1, 15, 12)
    price, bought = fb.Variable(bounds=(0, 20)), fb.Variable(12, bounds=(0, 1))
    levels = (
        fb.Level(price, maximize=price * bought.sum()),
        fb.Level(bought, maximize=(worth - price) @ bought),
    )
    cases = [(fb.Problem(*levels), max(each * sum(worth >= each) for each in worth))]
    for kind in (general, binary, interdiction, quadratic_leader, no_follower):
        games = [kind(np.random.default_rng(seed)) for seed in range(2)]
        cases += [(game.problem(), game.optimum()) for game in games]
    with overridden(tree={"plunge_nodes": 2, "slice_work": 1, "highs_delay": 1} | dict.fromkeys(switches, 0)):
        for problem, best in cases:
            result = fb.solve(problem, method="exact", starts=2)
            assert result.bound == pytest.approx(best, abs=1e-5)
            assert result.optimal == (best < np.inf)


@pytest.mark.parametrize("switch", SWITCHES)
def test_the_optimum_is_proved_with_one_switched_off(switch):
    check_optima([switch])


def test_the_optimum_is_proved_with_all_switched_off():
    check_optima(SWITCHES)
