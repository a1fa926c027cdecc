"""A branch: each complementarity pair with one side an equation and the other an inequality.

It needs no smoothing, so its solution has no bias.
"""

cimport cython
from libc.math cimport INFINITY, sqrt
from libc.string cimport memcpy

from fbactr._core.base cimport Arena
from fbactr._core.nlp cimport Ending, Goal, Region, Role, SmoothSolver, settle
from fbactr._core.settings cimport BranchSettings


@cython.final
cdef class Branch:
    def __init__(self, SmoothSolver solver):
        cdef size_t rows = solver.program.row_count, state = solver.program.size + rows
        self.arena, self.solver, self.pairs = Arena(), solver, pairs_of(solver.program)
        self.roles = self.arena.ints(rows)
        self.entry, self.best = self.arena.doubles(state), self.arena.doubles(state)

    cdef bint is_clear(self) noexcept nogil:
        """Whether nearly every pair has one side much nearer zero than the other."""
        cdef const BranchSettings* rules = &self.solver.settings.branch
        cdef double a, b
        cdef int pair, unclear = 0
        for pair in range(self.pairs.count):
            a, b = side_value(self, pair, 0), side_value(self, pair, 1)
            unclear += max(a, b) < rules.clear_ratio * min(a, b)
        return unclear <= rules.unclear_pairs + self.pairs.count // rules.pairs_per_unclear

    cdef void choose(self, int flipped) noexcept nogil:
        """The branch nearest to the current point, changed in the pair ``flipped`` if there is one."""
        cdef double* shifts = self.solver.iterates.shifts
        cdef double a, b, token = self.solver.settings.penalty.token_shift
        cdef int pair
        memcpy(self.roles, self.solver.roles, self.solver.program.row_count * sizeof(int))
        for pair in range(self.pairs.count):
            a, b = side_value(self, pair, 0), side_value(self, pair, 1)
            self.roles[joint_row(&self.pairs, pair)] = Role.OFF
            hold(self, pair, (a > b) == (pair == flipped))
            if pair != flipped and min(a, b) > -self.solver.settings.branch.zero:  # so guess that both stay
                shifts[side_row(&self.pairs, pair, 0)] = shifts[side_row(&self.pairs, pair, 1)] = token

    cdef int solve(self, int flipped, Goal goal, bint hopping) except -1 nogil:
        """Solve the chosen branch and its better neighbours, or else leave the point as it was."""
        cdef const BranchSettings* rules = &self.solver.settings.branch
        cdef double objective = INFINITY, wrong_sign = rules.wrong_sign * goal.optimality
        cdef int ending, _
        self.solver.iterates.save(self.entry)
        self.choose(flipped)
        set_smoothing(self.solver.program, &self.pairs, 0)
        for _ in range(rules.most_switches):
            self.solver.region.radius = max(self.solver.region.radius, rules.first_radius)
            ending = settle(self.solver.region, self.roles, goal, self.solver.spare)
            if ending == Ending.DIVERGED:
                return ending
            if ending == Ending.STALLED and is_close(self.solver.region, &goal):
                ending = Ending.CONVERGED
            if ending != Ending.CONVERGED:
                break
            if self.solver.iterates.point.rows[0] >= objective - goal.feasibility:
                break
            objective, self.stationarity = self.solver.iterates.point.rows[0], self.solver.region.stationarity
            self.solver.iterates.save(self.best)
            goal.tentative = not switch_pairs(self, wrong_sign)
            if goal.tentative and not (hopping and hop(self, wrong_sign)):
                break
        self.solver.iterates.restore(self.best if objective < INFINITY else self.entry)
        return Ending.CONVERGED if objective < INFINITY and ending != Ending.HALTED else ending


cdef inline bint is_close(Region region, const Goal* goal) noexcept nogil:
    """Huge multipliers, as at a multiple root, leave rounding error in the stationarity."""
    return (
        region.stationarity < sqrt(goal.optimality) / region.settings.branch.close_stationarity
        and region.infeasibility < region.settings.branch.close_infeasibility * goal.optimality
    )


cdef inline double side_value(Branch branch, int pair, int side) noexcept nogil:
    return branch.solver.iterates.point.rows[side_row(&branch.pairs, pair, side)]


cdef inline int held_side(Branch branch, int pair) noexcept nogil:
    return branch.roles[side_row(&branch.pairs, pair, 0)] != Role.EQUALITY


cdef inline double held_multiplier(Branch branch, int pair) noexcept nogil:
    return branch.solver.iterates.shifts[side_row(&branch.pairs, pair, held_side(branch, pair))]


cdef inline void hold(Branch branch, int pair, int side) noexcept nogil:
    """Make one side of the pair an equation, and the other an inequality."""
    cdef int held = side_row(&branch.pairs, pair, side), other = side_row(&branch.pairs, pair, 1 - side)
    branch.roles[held], branch.roles[other] = Role.EQUALITY, Role.INEQUALITY
    branch.solver.iterates.shifts[held] = branch.solver.iterates.shifts[other] = 0


cdef bint switch_pairs(Branch branch, double tolerance) noexcept nogil:
    """Where both sides are zero and the equation's multiplier is negative, the next branch is lower."""
    cdef bint switched = False
    cdef int pair, other
    for pair in range(branch.pairs.count):
        other = 1 - held_side(branch, pair)
        if side_value(branch, pair, other) > -tolerance and held_multiplier(branch, pair) < -tolerance:
            hold(branch, pair, other)
            switched = True
    return switched


cdef bint hop(Branch branch, double tolerance) noexcept nogil:
    """Switch the pair whose equation holds the objective back most, though its other side is not zero.

    Where a follower's multipliers are not unique, that side may be zero at no cost.
    """
    cdef double least = -tolerance
    cdef int pair, chosen = -1
    for pair in range(branch.pairs.count):
        if held_multiplier(branch, pair) < least:
            least, chosen = held_multiplier(branch, pair), pair
    if chosen >= 0:
        hold(branch, chosen, 1 - held_side(branch, chosen))
    return chosen >= 0
