"""Branch and bound agrees with the enumeration of every branch, on small random problems."""

import math
import os
from collections import Counter

import numpy as np
import pytest
from random_bilevels import KINDS, draw

import fbactr as fb

EXAMPLES = int(os.environ.get("FBACTR_EXAMPLES", "20"))


def compare(kind, seed, has_integer=False):
    """Yields how each solve ended. Nothing that it claims may be false."""
    random = np.random.default_rng([seed, KINDS.index(kind)])
    case = draw(kind, random)
    case.has_integer = has_integer
    best = case.optimum()
    for decades, method in ((0, "exact"), (4, "exact"), (0, "auto")):
        problem, unit = case.problem(random, decades)
        result, where = fb.solve(problem, method=method), (kind, seed, decades, method)
        margin = 1e-6 * max(1, abs(best)) if math.isfinite(best) else 0
        assert result.bound / unit <= best + margin, where
        if result.optimal:
            assert result.fun / unit <= best + margin, where
        if method == "exact":
            expected = {math.inf: "INFEASIBLE", -math.inf: "UNBOUNDED"}.get(best, "SOLVED")
            assert result.status.name in ((expected, "APPROXIMATE") if decades else (expected,)), where
            assert result.optimal == result.success, where
            assert ("proves that no" in result.message) == (result.status is fb.Status.INFEASIBLE), where
            assert not result.success or result.fun / unit >= best - margin, where
            yield result.status.name


@pytest.mark.parametrize("kind", KINDS)
def test_exact_method_finds_what_enumeration_does(kind):
    endings = Counter(ending for seed in range(EXAMPLES) for ending in compare(kind, seed))
    print(kind, dict(endings))
    assert endings["SOLVED"]
    assert endings["INFEASIBLE"]
    assert endings["UNBOUNDED"] or kind != "open"
    assert endings["APPROXIMATE"] <= EXAMPLES // 50


@pytest.mark.parametrize("kind", KINDS)
def test_it_does_so_with_an_integer_among_the_leaders_variables(kind):
    endings = Counter(
        ending for seed in range(EXAMPLES // 4) for ending in compare(kind, seed, has_integer=True)
    )
    assert endings["SOLVED"] + endings["UNBOUNDED"]
    assert endings["APPROXIMATE"] <= EXAMPLES // 200
