"""Replaces each follower by its KKT conditions, which gives the program of the paper's Algorithm 5."""

from libc.stdlib cimport qsort

from fbactr._core.base cimport (
    IntList, as_doubles, as_ints, doubles_of, ints_of, joined, new_flags, new_ints, size_of,
)
from fbactr._core.graph cimport Graph

from fbactr._core.graph import gradient
# Uses players: PlayerRow, RowList


def singular_variables(lower, upper, guarded):
    """Flags those that are fixed at the edge of a domain, as under a root. They have no finite multiplier."""
    lower, upper, guarded = as_doubles(lower), as_doubles(upper), as_ints(guarded)
    cdef int i, count = size_of(guarded)
    if not count == size_of(lower) == size_of(upper):
        raise ValueError("the bounds and the flags differ in length")
    cdef object flags = new_flags(NULL, count)
    for i in range(count):
        if ints_of(guarded)[i] > 0 and doubles_of(lower)[i] == doubles_of(upper)[i]:
            (<char*> ints_of(flags))[i] = True
    return flags


cpdef object lagrangian_gradient(Graph graph, follower, variables):
    """∇f + ∇g λ in these of its variables."""
    functions = joined((follower.objective, follower.rows))
    return gradient(graph, functions, joined((graph.constant(1), follower.multipliers)), variables)


def single_level(Graph graph not None, leader, followers, int variable_count, skipped):
    """The player who is left, the index of its first stationarity row, and the operands of the new pairs.

    Its constraints are the leader's rows and the followers' equalities, in the order in which they were
    written. Stationarity follows, in every variable that is not ``skipped``. Each inequality g of a follower
    becomes a pair (g, −λ).
    """
    cdef RowList rows = RowList(), theirs = RowList()
    cdef IntList operands = IntList()
    cdef int i
    rows.extend(leader)
    for follower in followers:
        theirs.extend(follower)
    add_equalities(rows, theirs)
    cdef int first_condition = rows.count
    skipped = as_ints(skipped)
    for follower in followers:
        add_stationarity(rows, graph, follower, skipped)
    for i in range(rows.count):
        rows.at[i].multiplier, rows.at[i].dual_used = -1, False
    for i in range(theirs.count):
        if not theirs.at[i].equality:
            operands.push(theirs.at[i].node)
            operands.push(graph.scaled(-1, graph.check(theirs.at[i].multiplier), 0))
    single = rows.player(leader.objective, 0, variable_count)
    return single, first_condition, new_ints(operands.data, operands.size)


cdef int add_equalities(RowList rows, RowList theirs) except -1:
    """Add the followers' equalities to the leader's rows, among those that presolve has moved there."""
    cdef int i, stated = 0, count = rows.count
    for i in range(theirs.count):
        if theirs.at[i].equality:
            rows.push(theirs.at[i])
    if rows.count == count:
        return 0
    for i in range(rows.count):  # the leader's own have no multipliers, and get keys that keep them first
        if rows.at[i].multiplier < 0:
            rows.at[i].multiplier, stated = stated - rows.count, stated + 1
    qsort(rows.at, rows.count, sizeof(PlayerRow), compare_multipliers)
    return 0


cdef int compare_multipliers(const void* a, const void* b) noexcept nogil:
    cdef int first = (<PlayerRow*> a).multiplier, second = (<PlayerRow*> b).multiplier
    return (first > second) - (first < second)


cdef int add_stationarity(RowList rows, Graph graph, follower, skipped) except -1:
    """Add the follower's stationarity, less that in variables that are ``skipped`` or appear nowhere."""
    cdef IntList variables = IntList()
    cdef int i, first = follower.first, last = follower.last
    if not 0 <= first <= last <= size_of(skipped):
        raise ValueError("a follower has variables that have no flag")
    for i in range(first, last):
        if not ints_of(skipped)[i]:
            variables.push(i)
    derivatives = lagrangian_gradient(graph, follower, new_ints(variables.data, variables.size))
    cdef const int* derivative = ints_of(derivatives)
    cdef int zero = graph.constant(0)
    for i in range(variables.size):
        if derivative[i] != zero:
            rows.push(PlayerRow(derivative[i], -1, True, False))
    return 0
