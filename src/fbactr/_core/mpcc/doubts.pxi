"""Keeps count of the branches through one point that are known to offer no descent.

Where both sides of a pair are zero, the point lies on several branches. Its multipliers on one of them also
hold on every branch that agrees with it in the *doubtful* pairs, those whose multiplier has the wrong sign.
So a few solves usually clear all the branches, and the point is then B-stationary.
"""


cdef inline void forget_doubts(Doubts* doubts) noexcept nogil:
    doubts.count = doubts.cleared_count = 0


cdef unsigned long long bit_of(Doubts* doubts, int pair) noexcept nogil:
    """The pair's bit, or 0 if there are too many to keep."""
    cdef int k
    for k in range(doubts.count):
        if doubts.pairs[k] == pair:
            return 1ULL << k
    if doubts.count == MOST_DOUBTS:
        return 0
    doubts.pairs[doubts.count] = pair
    doubts.count += 1
    return 1ULL << (doubts.count - 1)


cdef bint note_cleared(Doubts* doubts, Sides sides) noexcept nogil:
    if doubts.cleared_count == MOST_CLEARED:
        return False
    doubts.cleared[doubts.cleared_count] = sides
    doubts.cleared_count += 1
    return True


cdef bint find_uncleared(const Doubts* doubts, int first, Sides* sides) noexcept nogil:
    """Choose more sides, to differ from each cleared choice from ``first`` on; false if there is no way."""
    if first == doubts.cleared_count:
        return True
    cdef Sides trial, cleared = doubts.cleared[first], rest = sides[0]
    cdef unsigned long long bit, free = cleared.chosen & ~rest.chosen
    if cleared.chosen & rest.chosen & (cleared.second ^ rest.second):
        return find_uncleared(doubts, first + 1, sides)
    while free:
        bit = free & ~(free - 1)
        trial = Sides(rest.chosen | bit, rest.second | (bit & ~cleared.second))
        if find_uncleared(doubts, first + 1, &trial):
            sides[0] = trial
            return True
        free, rest = free ^ bit, Sides(rest.chosen | bit, rest.second | (bit & cleared.second))
    return False
