"""What the store of conflicts deduces, beside plain unit propagation and enumeration."""

import itertools

import numpy as np
import pytest

from fbactr._core.branching import Conflicts

PAIRS = 6
BRANCHES = [
    {2 * p + side for p, side in enumerate(sides)} for sides in itertools.product((0, 1), repeat=PAIRS)
]


def propagated(conflicts, choices):
    held, size = set(choices), -1
    while size < len(held):
        size = len(held)
        for left in [set(conflict) - held for conflict in conflicts]:
            if not left:
                return None
            held |= {side ^ 1 for side in left if len(left) == 1}
    return None if any(set(conflict) <= held for conflict in conflicts) else held


def some_sides(random, count):
    return (2 * random.permutation(PAIRS)[:count] + random.integers(2, size=count)).tolist()


@pytest.mark.parametrize("room", [10**6, 30])
@pytest.mark.parametrize("seed", range(30))
def test_it_deduces_all_that_propagation_does_and_loses_no_branch(seed, room):
    random, store, known = np.random.default_rng(seed), Conflicts(2 * PAIRS, room), []
    for _ in range(60):
        choices = some_sides(random, random.integers(PAIRS))
        flags = store.assume(choices)
        left = [each for each in BRANCHES if each >= set(choices) and not any(each >= set(c) for c in known)]
        if flags is None:
            assert not left
            continue
        held = set(np.flatnonzero(flags).tolist())
        assert all(branch >= held for branch in left)
        if room > 30:
            assert held >= propagated(known, choices)
        if len(held) > 2 and random.random() < 0.5:
            known.append(random.choice(sorted(held), 3, replace=False).tolist())
            store.learn(known[-1])


def test_a_conflict_is_traced_back_to_the_choice_that_caused_it():
    store = Conflicts(8, 100)
    store.add([0, 2])
    store.add([0, 4])
    assert np.flatnonzero(store.assume([6, 0])).tolist() == [0, 3, 5, 6]
    store.learn([3, 5])
    assert np.flatnonzero(store.assume([])).tolist() == [1]


def test_added_pairs_join_the_old_ones_and_what_was_held_stays_so():
    store = Conflicts(2, 1000)
    store.assume([0])
    for count in range(4, 42, 2):
        store.widen(count)
        store.add([count - 4, count - 1])
    assert np.flatnonzero(store.assume([0])).tolist() == list(range(0, 40, 2))
    store.widen(200)
    store.learn([38])
    assert store.assume([0]) is None
    with pytest.raises(ValueError, match="fewer than before"):
        store.widen(100)


def test_wrong_sides_are_refused():
    store = Conflicts(4, 100)
    with pytest.raises(IndexError, match="no side 4"):
        store.assume([4])
    with pytest.raises(ValueError, match="not held"):
        store.learn([1])
    with pytest.raises(ValueError, match="whole pairs"):
        Conflicts(3, 100)
