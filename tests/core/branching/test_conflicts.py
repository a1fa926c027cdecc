"""What the conflict store deduces, beside plain unit propagation and enumeration."""

import itertools

import numpy as np
import pytest

from fbactr._core.branching import ConflictStore

PAIRS = 6
BRANCHES = [
    {2 * p + literal for p, literal in enumerate(literals)}
    for literals in itertools.product((0, 1), repeat=PAIRS)
]


def propagated(conflicts, decisions):
    assigned, size = set(decisions), -1
    while size < len(assigned):
        size = len(assigned)
        for left in [set(conflict) - assigned for conflict in conflicts]:
            if not left:
                return None
            assigned |= {literal ^ 1 for literal in left if len(left) == 1}
    return None if any(set(conflict) <= assigned for conflict in conflicts) else assigned


def some_literals(random, count):
    return (2 * random.permutation(PAIRS)[:count] + random.integers(2, size=count)).tolist()


@pytest.mark.parametrize("max_entries", [10**6, 30])
@pytest.mark.parametrize("seed", range(30))
def test_it_deduces_all_that_propagation_does_and_loses_no_branch(seed, max_entries):
    random, store, known = np.random.default_rng(seed), ConflictStore(2 * PAIRS, max_entries), []
    for _ in range(60):
        decisions = some_literals(random, random.integers(PAIRS))
        flags = store.propagate(decisions)
        left = [
            each for each in BRANCHES if each >= set(decisions) and not any(each >= set(c) for c in known)
        ]
        if flags is None:
            assert not left
            continue
        assigned = set(np.flatnonzero(flags).tolist())
        assert all(branch >= assigned for branch in left)
        if max_entries > 30:
            assert assigned >= propagated(known, decisions)
        if len(assigned) > 2 and random.random() < 0.5:
            known.append(random.choice(sorted(assigned), 3, replace=False).tolist())
            store.learn(known[-1])


def test_a_conflict_is_traced_back_to_the_decision_that_caused_it():
    store = ConflictStore(8, 100)
    store.add([0, 2])
    store.add([0, 4])
    assert np.flatnonzero(store.propagate([6, 0])).tolist() == [0, 3, 5, 6]
    store.learn([3, 5])
    assert np.flatnonzero(store.propagate([])).tolist() == [1]


def test_added_pairs_join_the_old_ones_and_the_assignment_stays():
    store = ConflictStore(2, 1000)
    store.propagate([0])
    for count in range(4, 42, 2):
        store.resize(count)
        store.add([count - 4, count - 1])
    assert np.flatnonzero(store.propagate([0])).tolist() == list(range(0, 40, 2))
    store.resize(200)
    store.learn([38])
    assert store.propagate([0]) is None
    with pytest.raises(ValueError, match="fewer than before"):
        store.resize(100)


def test_wrong_literals_are_refused():
    store = ConflictStore(4, 100)
    with pytest.raises(IndexError, match="no literal 4"):
        store.propagate([4])
    with pytest.raises(ValueError, match="not assigned"):
        store.learn([1])
    with pytest.raises(ValueError, match="make pairs"):
        ConflictStore(3, 100)
