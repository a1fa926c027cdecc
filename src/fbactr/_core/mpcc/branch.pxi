"""A branch: each complementarity pair with one side an equation and the other an inequality.

It needs no smoothing, so its solution has no bias.
"""

cimport cython
from libc.math cimport INFINITY, sqrt
from libc.string cimport memcpy

from fbactr._core.base cimport Arena
from fbactr._core.nlp cimport Termination, Goal, TrustRegion, Role, NlpSolver, settle
from fbactr._core.settings cimport BranchSettings


@cython.final
cdef class Branch:
    def __init__(self, NlpSolver solver):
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
                shifts[operand_row(&self.pairs, pair, 0)] = shifts[operand_row(&self.pairs, pair, 1)] = token

    cdef int solve(self, int flipped, Goal goal, bint hopping) except -1 nogil:
        """Choose a branch and descend from it, or else leave the point and the shifts as they were."""
        self.solver.iterates.save(self.entry)
        self.choose(flipped)
        set_smoothing(self.solver.program, &self.pairs, 0)
        return self.descend(goal, hopping)

    cdef int descend(self, Goal goal, bint hopping) except -1 nogil:
        """Solve the chosen branch and its better neighbours, or else go back to ``entry``."""
        cdef const BranchSettings* rules = &self.solver.settings.branch
        cdef double wrong_sign = rules.wrong_sign * goal.optimality
        cdef bint improved, testing = False
        cdef int termination, _
        self.objective = INFINITY
        for _ in range(rules.most_switches):
            self.solver.region.radius = max(self.solver.region.radius, rules.first_radius)
            termination = settle(self.solver.region, self.roles, goal, self.solver.spare)
            if termination == Termination.DIVERGED:
                return termination
            if termination == Termination.STALLED and is_close(self.solver.region, &goal):
                termination = Termination.CONVERGED
            if termination != Termination.CONVERGED:
                break
            improved = keep_if_lower(self, goal.feasibility)
            testing = (improved or testing) and switch_pairs(self, wrong_sign)
            goal.tentative = not testing
            if not (testing or (improved and hopping and hop(self, wrong_sign))):
                break
        self.untested = testing
        self.solver.iterates.restore(self.best if self.objective < INFINITY else self.entry)
        return Termination.CONVERGED if self.objective < INFINITY and termination != Termination.HALTED else termination


cdef inline bint is_close(TrustRegion region, const Goal* goal) noexcept nogil:
    """Huge multipliers, as at a multiple root, leave rounding error in the stationarity."""
    return (
        region.stationarity < sqrt(goal.optimality) / region.settings.branch.close_stationarity
        and region.infeasibility < region.settings.branch.close_infeasibility * goal.optimality
    )


cdef inline double side_value(Branch branch, int pair, int side) noexcept nogil:
    return branch.solver.iterates.point.rows[operand_row(&branch.pairs, pair, side)]


cdef inline int held_side(Branch branch, int pair) noexcept nogil:
    return branch.roles[operand_row(&branch.pairs, pair, 0)] != Role.EQUALITY


cdef inline double held_multiplier(Branch branch, int pair) noexcept nogil:
    return branch.solver.iterates.shifts[operand_row(&branch.pairs, pair, held_side(branch, pair))]


cdef inline void hold(Branch branch, int pair, int side) noexcept nogil:
    """Make one side of the pair an equation, and the other an inequality."""
    cdef int held = operand_row(&branch.pairs, pair, side), other = operand_row(&branch.pairs, pair, 1 - side)
    branch.roles[held], branch.roles[other] = Role.EQUALITY, Role.INEQUALITY
    branch.solver.iterates.shifts[held] = branch.solver.iterates.shifts[other] = 0


cdef bint keep_if_lower(Branch branch, double margin) noexcept nogil:
    """Offer the solution of the present branch as the best."""
    cdef double hindering = branch.solver.settings.branch.hindering
    cdef int pair
    if branch.solver.iterates.point.rows[0] >= branch.objective - margin:
        return False
    branch.objective = branch.solver.iterates.point.rows[0]
    branch.stationarity = branch.solver.region.stationarity
    branch.solver.iterates.save(branch.best)
    forget_doubts(&branch.doubts)
    branch.hindered = False
    for pair in range(branch.pairs.count):
        branch.hindered = branch.hindered or held_multiplier(branch, pair) < -hindering
    return True


cdef bint switch_pairs(Branch branch, double tolerance) noexcept nogil:
    """Go to a branch through this point that may be lower; false if the multipliers have cleared them all.

    A pair is doubtful if both its sides are zero and its equation's multiplier is negative. The first choice
    is to switch all such pairs.
    """
    cdef Sides here = Sides(0, 0)
    cdef unsigned long long bit
    cdef int k, pair, side
    for pair in range(branch.pairs.count):
        side = held_side(branch, pair)
        if side_value(branch, pair, 1 - side) > -tolerance and held_multiplier(branch, pair) < -tolerance:
            bit = bit_of(&branch.doubts, pair)
            here = Sides(here.chosen | bit, here.second | (bit if side else 0))
            hold(branch, pair, 1 - side)
    if not (here.chosen and note_cleared(&branch.doubts, here)):
        return False
    cdef Sides following = Sides(here.chosen, here.chosen & ~here.second)
    if not find_uncleared(&branch.doubts, 0, &following):
        following = Sides(0, 0)
        if not find_uncleared(&branch.doubts, 0, &following):
            return False
    for k in range(branch.doubts.count):
        side = following.second >> k & 1
        if following.chosen >> k & 1 and side != held_side(branch, branch.doubts.pairs[k]):
            hold(branch, branch.doubts.pairs[k], side)
    return True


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
