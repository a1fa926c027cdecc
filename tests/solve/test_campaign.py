"""No certificate holds, or is proved, at a point that a random follower would leave."""

import os
from collections import Counter

import numpy as np
import pytest
from random_followers import KINDS

import fbactr as fb

EXAMPLES = int(os.environ.get("FBACTR_EXAMPLES", "40"))


def is_optimal(follower, point, factor):
    """Within the widest tolerance that the manual states, for the cost times ``factor``."""
    if follower.best is None:
        return False
    value, terms = abs(float(follower.value(point))) * factor, follower.terms(point) * factor
    gap = float(follower.value(point) - follower.value(follower.best)) * factor
    allowed = min(1e-7 * max(value, terms, 1, point.size / 10), 1e-5 * max(1, value))
    return gap <= allowed + 1e-13 * value + min(4e-15 * terms, 5e-5 * max(1, value))


def examine(kind, seed):
    """What happened to one follower: at its optimum, at other points, and under a leader who pulls at it."""
    random = np.random.default_rng([seed, KINDS.index(kind)])
    follower, x = kind(random), fb.Variable(bounds=(0, 1))
    y, wish = follower.y, follower.others[0]
    pull = np.sum(((y - wish) / (1 + abs(wish))) ** 2)
    problem = fb.Problem(
        fb.Level(x, minimize=(x - 0.5) ** 2 + pull),
        fb.Level(y, minimize=(1 + x) * follower.cost, subject_to=follower.constraints),
    )
    result = fb.solve(problem, starts=4, seed=seed)
    judged = [(result.certificate, result[y], 1 + result[x])]
    judged += [(fb.check(problem, {x: 0, y: point}), point, 1) for point in follower.others]
    events = {"solved": result.success}
    if follower.best is not None:
        at_best = fb.check(problem, {x: 0, y: follower.best})
        events |= {"rejected": not at_best.holds, "proved": at_best.proved}
    events["false"] = any(
        (certificate.holds or certificate.proved) and not is_optimal(follower, point, factor)
        for certificate, point, factor in judged
    )
    return [event for event, happened in events.items() if happened]


@pytest.mark.parametrize("kind", KINDS, ids=lambda kind: kind.__name__)
def test_no_certificate_is_false(kind):
    events = {seed: examine(kind, seed) for seed in range(EXAMPLES)}
    counts = Counter(event for happened in events.values() for event in happened)
    print(kind.__name__, dict(counts), "of", EXAMPLES)
    assert [seed for seed, happened in events.items() if {"false", "rejected"} & {*happened}] == []
    if kind.__name__ != "unbounded":
        assert counts["proved"] >= 0.9 * EXAMPLES
