"""The players of a model, and tables of their rows."""

from collections import namedtuple

cimport cython
from libc.stdlib cimport free

from fbactr._core.base cimport as_ints, ints_of, new_flags, new_ints, reserve, size_of

Player = namedtuple("Player", "objective first last rows equalities multipliers dual_used", module=__name__)
Player.__doc__ = """Minimises ``objective`` over the inputs ``first <= index < last``, subject to ``rows``.

Each row is ``<= 0``, or ``== 0`` if it is among the ``equalities``. ``multipliers`` has the index of each
row's multiplier, or -1 for a row that the leader stated. A row is ``dual_used`` if the leader uses that.
"""


cdef struct PlayerRow:
    int node, multiplier
    bint equality, dual_used


@cython.final
cdef class RowList:
    """A growing list of rows."""

    cdef PlayerRow* at
    cdef int count, capacity

    def __dealloc__(self):
        free(self.at)

    cdef int push(self, PlayerRow row) except -1:
        if self.count == self.capacity:
            reserve(<void**> &self.at, &self.capacity, self.count + 1, sizeof(PlayerRow))
        self.at[self.count] = row
        self.count += 1
        return 0

    cdef int extend(self, player) except -1:
        cdef object nodes = as_ints(player.rows), multipliers = as_ints(player.multipliers)
        cdef object equalities = as_ints(player.equalities), dual_used = as_ints(player.dual_used)
        cdef int i, count = size_of(nodes)
        cdef const int* node = ints_of(nodes)
        cdef const int* multiplier = ints_of(multipliers)
        cdef const int* equality = ints_of(equalities)
        cdef const int* is_used = ints_of(dual_used)
        if not count == size_of(multipliers) == size_of(equalities) == size_of(dual_used):
            raise ValueError("a player's rows, multipliers and flags differ in length")
        for i in range(count):
            self.push(PlayerRow(node[i], multiplier[i], equality[i], is_used[i]))
        return 0

    cdef object player(self, objective, first, last):
        """The player that has these rows."""
        cdef object nodes = new_ints(NULL, self.count), multipliers = new_ints(NULL, self.count)
        cdef object equalities = new_flags(NULL, self.count), dual_used = new_flags(NULL, self.count)
        cdef int* node = ints_of(nodes)
        cdef int* multiplier = ints_of(multipliers)
        cdef char* equality = <char*> ints_of(equalities)
        cdef char* is_used = <char*> ints_of(dual_used)
        cdef int i
        for i in range(self.count):
            node[i], multiplier[i] = self.at[i].node, self.at[i].multiplier
            equality[i], is_used[i] = self.at[i].equality != 0, self.at[i].dual_used != 0
        return new_player((objective, first, last, nodes, equalities, multipliers, dual_used))


cdef object new_tuple = tuple.__new__


cdef object new_player(tuple fields):
    return new_tuple(Player, fields)


cdef object run_of(int first, int count, int step):
    cdef object numbers = new_ints(NULL, count)
    cdef int* number = ints_of(numbers)
    cdef int i
    for i in range(count):
        number[i] = first + step * i
    return numbers


def written_players(levels):
    """The players of a lowered model's levels, the leader first. Its rows have no multipliers."""
    cdef list players = []
    for level in levels:
        rows = level.rows
        multipliers = run_of(level.first_multiplier, len(rows), 1) if players else run_of(-1, len(rows), 0)
        players.append(new_player(
            (level.objective, level.first, level.last, rows, level.equalities, multipliers, level.dual_used)
        ))
    return tuple(players)


def reassigned(players, owners, equalities):
    """The players with each row, of all theirs in turn, given to its owner, or dropped if that is negative.

    ``equalities`` says anew which rows are equalities.
    """
    cdef RowList rows = RowList(), own
    cdef list tables = [RowList() for _ in players]
    cdef int i
    for player in players:
        rows.extend(player)
    owners, equalities = as_ints(owners), as_ints(equalities)
    if not rows.count == size_of(owners) == size_of(equalities):
        raise ValueError("each row needs an owner and a flag")
    cdef const int* owner = ints_of(owners)
    cdef const int* equality = ints_of(equalities)
    for i in range(rows.count):
        if owner[i] >= len(tables):
            raise ValueError(f"there is no player {owner[i]}")
        if owner[i] >= 0:
            rows.at[i].equality = equality[i]
            (<RowList> tables[owner[i]]).push(rows.at[i])
    return tuple([own.player(each.objective, each.first, each.last) for own, each in zip(tables, players)])


def uses_duals(followers):
    """Whether the leader uses a multiplier of any of them."""
    cdef int i
    for follower in followers:
        flags = as_ints(follower.dual_used)
        for i in range(size_of(flags)):
            if ints_of(flags)[i]:
                return True
    return False
