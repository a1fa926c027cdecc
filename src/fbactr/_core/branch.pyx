"""A branch: each complementarity pair with one side an equation and the other an inequality.

It needs no smoothing, so its solution has no bias.
"""

cimport cython
from libc.math cimport INFINITY, sqrt

from fbactr._core.memory cimport Arena
from fbactr._core.penalty cimport settle
from fbactr._core.program cimport Role
from fbactr._core.region cimport Ending, Goal, Region

cdef int MOST_SWITCHES = 20
cdef double ZERO = 1e-9


@cython.final
cdef class Branch:
    def __init__(self, Region region):
        cdef Arena arena = Arena()
        cdef size_t rows = region.iterates.program.row_count, state = region.iterates.size + rows
        self.arena, self.region, self.roles = arena, region, arena.ints(rows)
        self.first_pair = region.iterates.program.program.first_pair
        self.last_pair = self.first_pair + 3 * region.iterates.program.program.pair_count
        self.spare, self.entry, self.best = arena.doubles(state), arena.doubles(state), arena.doubles(state)

    cdef bint is_clear(self) noexcept nogil:
        """Whether nearly every pair has one side much nearer zero than the other."""
        cdef double* rows = self.region.iterates.point.rows
        cdef int row, unclear = 0
        for row in range(self.first_pair, self.last_pair, 3):
            unclear += max(rows[row + 1], rows[row + 2]) < 0.1 * min(rows[row + 1], rows[row + 2])
        return unclear <= 6 + (self.last_pair - self.first_pair) // 30

    cdef void choose(self, const int* roles, int flipped) noexcept nogil:
        """The branch nearest to the current point, changed in the pair ``flipped`` if there is one."""
        cdef double* rows = self.region.iterates.point.rows
        cdef double* shifts = self.region.iterates.shifts
        cdef int row, flipped_row = self.first_pair + 3 * flipped
        for row in range(self.region.iterates.program.row_count):
            self.roles[row] = roles[row]
        for row in range(self.first_pair, self.last_pair, 3):
            self.roles[row] = Role.OFF
            hold(self, row, (rows[row + 1] > rows[row + 2]) != (row == flipped_row))
            if row != flipped_row and min(rows[row + 1], rows[row + 2]) > -ZERO:  # so guess that both stay
                shifts[row + 1] = shifts[row + 2] = ZERO

    cdef int solve(self, const int* roles, int flipped, Goal goal, bint hopping) except -1 nogil:
        """Solve the chosen branch and its better neighbours, or else leave the point as it was."""
        cdef double objective = INFINITY
        cdef int ending, _
        self.region.iterates.save(self.entry)
        self.choose(roles, flipped)
        self.region.iterates.program.set_smoothing(0)
        for _ in range(MOST_SWITCHES):
            self.region.radius = max(self.region.radius, 1)
            ending = settle(self.region, self.roles, goal, self.spare)
            if ending == Ending.DIVERGED:
                return ending
            if ending == Ending.STALLED and is_close(self.region, &goal):
                ending = Ending.CONVERGED
            if ending != Ending.CONVERGED:
                break
            if self.region.iterates.point.rows[0] >= objective - goal.feasibility:
                break
            objective, self.stationarity = self.region.iterates.point.rows[0], self.region.stationarity
            self.region.iterates.save(self.best)
            goal.tentative = not switch_pairs(self, 10 * goal.optimality)
            if goal.tentative and not (hopping and hop(self, 10 * goal.optimality)):
                break
        self.region.iterates.restore(self.best if objective < INFINITY else self.entry)
        return Ending.CONVERGED if objective < INFINITY and ending != Ending.HALTED else ending


cdef inline bint is_close(Region region, const Goal* goal) noexcept nogil:
    """Huge multipliers, as at a multiple root, leave rounding error in the stationarity."""
    return region.stationarity < sqrt(goal.optimality) / 3 and region.infeasibility < 10 * goal.optimality


cdef inline void hold(Branch branch, int row, bint first) noexcept nogil:
    """Make one side of the pair at ``row`` an equation, and the other an inequality."""
    branch.roles[row + 1] = Role.EQUALITY if first else Role.INEQUALITY
    branch.roles[row + 2] = Role.INEQUALITY if first else Role.EQUALITY
    branch.region.iterates.shifts[row + 1] = branch.region.iterates.shifts[row + 2] = 0


cdef bint switch_pairs(Branch branch, double tolerance) noexcept nogil:
    """Where both sides are zero and the equation's multiplier is negative, the next branch is lower."""
    cdef double* rows = branch.region.iterates.point.rows
    cdef bint first, switched = False
    cdef int row
    for row in range(branch.first_pair, branch.last_pair, 3):
        first = branch.roles[row + 1] == Role.EQUALITY
        if rows[row + 1 + first] > -tolerance and branch.region.iterates.shifts[row + 2 - first] < -tolerance:
            hold(branch, row, not first)
            switched = True
    return switched


cdef bint hop(Branch branch, double tolerance) noexcept nogil:
    """Switch the pair whose equation holds the objective back most, though its other side is not zero.

    Where a follower's multipliers are not unique, that side may be zero at no cost.
    """
    cdef double least = -tolerance
    cdef int row, held, chosen = -1
    for row in range(branch.first_pair, branch.last_pair, 3):
        held = row + 1 + (branch.roles[row + 1] != Role.EQUALITY)
        if branch.region.iterates.shifts[held] < least:
            least, chosen = branch.region.iterates.shifts[held], row
    if chosen >= 0:
        hold(branch, chosen, branch.roles[chosen + 1] != Role.EQUALITY)
    return chosen >= 0
