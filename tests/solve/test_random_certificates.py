"""No certificate holds, or is proved, at a point that is not a random follower's best response."""

import os
from collections import Counter

import pytest

from bench.certificates import examine
from bench.random_followers import KINDS

EXAMPLES = int(os.environ.get("FBACTR_EXAMPLES", "40"))


@pytest.mark.parametrize("kind", KINDS, ids=lambda kind: kind.__name__)
def test_no_certificate_is_false(kind):
    events = {seed: examine(kind, seed) for seed in range(EXAMPLES)}
    counts = Counter(event for happened in events.values() for event in happened)
    print(kind.__name__, dict(counts), "of", EXAMPLES)
    assert [seed for seed, happened in events.items() if {"false", "rejected"} & {*happened}] == []
    if kind.__name__ != "unbounded":
        assert counts["proved"] >= 0.9 * EXAMPLES
