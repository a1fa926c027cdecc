"""Small random problems with every mix of integer and continuous levels agree with enumeration."""

import itertools
import math
import os
from collections import Counter

import numpy as np
import pytest
from random_integers import LEVELS, NUMBERS, T, Y, draw

import fbactr as fb

EXAMPLES = int(os.environ.get("FBACTR_EXAMPLES", "15"))


def compare(leader, follower, seed):
    """Yields how each solve ended. Nothing that it claims may be false."""
    random = np.random.default_rng([seed, *map(list(LEVELS).index, (leader, follower))])
    case = draw(leader, follower, NUMBERS[seed % 3], random)
    best = case.infimum()
    strict = case.upper[T] and case.upper[Y].any() and case.A[:, T].any()  # so the infimum may not be reached
    margin = 1e-6 * max(1, abs(best)) if math.isfinite(best) else 0
    for decades, method in ((0, "exact"), (3, "exact"), (0, "auto")):
        problem, unit = case.problem(random, decades)
        result, where = fb.solve(problem, method=method), (leader, follower, seed, decades, method)
        assert result.bound / unit <= best + margin, where
        assert result.certificate.holds == (best < math.inf), where
        if best < math.inf:
            assert best - margin <= result.fun / unit <= best + (margin if result.optimal else 1e-2), where
            assert result.certificate.proved, where
            assert all(result[each] % 1 == 0 for each in problem.variables if each.integer), where
        if method == "exact":
            expected = "SOLVED" if best < math.inf else "INFEASIBLE"
            assert result.status.name in ((expected, "APPROXIMATE") if strict else (expected,)), where
            assert result.optimal == result.success, where
            yield "LOOSE" if result.bound / unit < best - 1e-2 else result.status.name


@pytest.mark.parametrize(("leader", "follower"), list(itertools.product(LEVELS, LEVELS)))
def test_solve_finds_what_enumeration_does(leader, follower):
    endings = Counter(ending for seed in range(EXAMPLES) for ending in compare(leader, follower, seed))
    print(leader, follower, dict(endings))
    assert endings["SOLVED"] > EXAMPLES
    assert endings["LOOSE"] <= EXAMPLES // 25
