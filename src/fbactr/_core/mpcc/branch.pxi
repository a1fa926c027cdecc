"""Solves the branches of an MPCC, and tests for B-stationarity (Scheel and Scholtes 2000).

A *branch* is the NLP in which each pair has one operand as an equation, the *active* one, and the other as an
inequality. It needs no smoothing, so its solution has no bias. Where a pair is biactive, the point lies on
several branches. Its multipliers on one of them also hold on every branch that agrees with it in the biactive
pairs whose multiplier has the wrong sign. So a few solves usually verify that no branch offers descent.
"""

cimport cython
from libc.math cimport INFINITY, sqrt
from libc.string cimport memcpy

from fbactr._core.base cimport Arena
from fbactr._core.nlp cimport (
    CONVERGED, DIVERGED, HALTED, STALLED, NlpSolver, Role, StopCriteria, TrustRegion, solve_exactly,
)
from fbactr._core.settings cimport BranchSettings
# Uses rows: operand_row, pair_row, pairs_of, set_smoothing


cdef unsigned long long bit_of(BStationarityTest* test, int pair) noexcept nogil:
    """The pair's bit, or 0 if there are too many to keep."""
    cdef int k
    for k in range(test.count):
        if test.pairs[k] == pair:
            return 1ULL << k
    if test.count == MAX_BIACTIVE:
        return 0
    test.pairs[test.count] = pair
    test.count += 1
    return 1ULL << (test.count - 1)


cdef bint find_unverified(const BStationarityTest* test, int first, PartialBranch* partial) noexcept nogil:
    """Extend a partial branch to differ from each verified one from ``first`` on; false if none does."""
    if first == test.verified_count:
        return True
    cdef PartialBranch trial, verified = test.verified[first], rest = partial[0]
    cdef unsigned long long bit, free = verified.chosen & ~rest.chosen
    if verified.chosen & rest.chosen & (verified.second ^ rest.second):
        return find_unverified(test, first + 1, partial)
    while free:
        bit = free & ~(free - 1)
        trial = PartialBranch(rest.chosen | bit, rest.second | (bit & ~verified.second))
        if find_unverified(test, first + 1, &trial):
            partial[0] = trial
            return True
        free, rest = free ^ bit, PartialBranch(rest.chosen | bit, rest.second | (bit & verified.second))
    return False


@cython.final
cdef class Branch:
    def __init__(self, NlpSolver solver):
        cdef size_t rows = solver.program.row_count, state = solver.program.size + rows
        self.arena, self.solver, self.pairs = Arena(), solver, pairs_of(solver.program)
        self.roles = self.arena.ints(rows)
        self.initial, self.best = self.arena.doubles(state), self.arena.doubles(state)

    cdef void choose(self, int flipped) noexcept nogil:
        """Choose the branch nearest to the current point, switched in the pair ``flipped`` if any."""
        cdef double* shifts = self.solver.iterates.shifts
        cdef double a, b, tiny = self.solver.settings.penalty.tiny_shift
        cdef int pair
        memcpy(self.roles, self.solver.roles, self.solver.program.row_count * sizeof(int))
        for pair in range(self.pairs.count):
            a, b = operand_value(self, pair, 0), operand_value(self, pair, 1)
            self.roles[pair_row(&self.pairs, pair)] = Role.OFF
            activate(self, pair, (a > b) == (pair == flipped))
            if pair != flipped and min(a, b) > -self.solver.settings.branch.zero:  # guess that both stay 0
                shifts[operand_row(&self.pairs, pair, 0)] = shifts[operand_row(&self.pairs, pair, 1)] = tiny

    cdef int solve(self, int flipped, StopCriteria stop, bint pivoting) except -1 nogil:
        """Choose a branch and descend from it, or else leave the point and the shifts as they were."""
        self.solver.iterates.save(self.initial)
        self.choose(flipped)
        set_smoothing(self.solver.program, &self.pairs, 0)
        return self.descend(stop, pivoting)

    cdef int descend(self, StopCriteria stop, bint pivoting) except -1 nogil:
        """Solve the chosen branch and its better neighbours, or else go back to ``initial``."""
        cdef const BranchSettings* rules = &self.solver.settings.branch
        cdef double wrong_sign = rules.wrong_sign * stop.optimality
        cdef bint improved, testing = False
        cdef int termination, _
        self.objective = INFINITY
        for _ in range(rules.max_switches):
            self.solver.region.radius = max(self.solver.region.radius, rules.first_radius)
            self.solver.region.cutoff = INFINITY if testing else self.objective
            termination = solve_exactly(self.solver, self.roles, stop)
            self.solver.region.cutoff = INFINITY
            if termination == DIVERGED:
                return termination
            if termination == STALLED and is_acceptable(self.solver.region, &stop):
                termination = CONVERGED
            if termination != CONVERGED:
                break
            improved = keep_if_lower(self, stop.feasibility)
            testing = (improved or testing) and switch_pairs(self, wrong_sign)
            stop.fail_fast = not testing
            if not (testing or (improved and pivoting and pivot(self, wrong_sign))):
                break
        self.test_incomplete = testing
        self.solver.iterates.restore(self.best if self.objective < INFINITY else self.initial)
        return CONVERGED if self.objective < INFINITY and termination != HALTED else termination


cdef inline bint is_acceptable(TrustRegion region, const StopCriteria* stop) noexcept nogil:
    """Whether a stalled run will do: huge multipliers, as at a multiple root, leave rounding error."""
    return (
        region.stationarity < sqrt(stop.optimality) / region.settings.branch.acceptable_stationarity
        and region.infeasibility < region.settings.branch.acceptable_infeasibility * stop.optimality
    )


cdef inline double operand_value(Branch branch, int pair, int operand) noexcept nogil:
    return branch.solver.iterates.point.rows[operand_row(&branch.pairs, pair, operand)]


cdef inline int active_operand(Branch branch, int pair) noexcept nogil:
    return branch.roles[operand_row(&branch.pairs, pair, 0)] != Role.EQUALITY


cdef inline double active_multiplier(Branch branch, int pair) noexcept nogil:
    return branch.solver.iterates.shifts[operand_row(&branch.pairs, pair, active_operand(branch, pair))]


cdef inline void activate(Branch branch, int pair, int operand) noexcept nogil:
    """Make one operand of the pair an equation, and the other an inequality."""
    cdef int active = operand_row(&branch.pairs, pair, operand)
    cdef int other = operand_row(&branch.pairs, pair, 1 - operand)
    branch.roles[active], branch.roles[other] = Role.EQUALITY, Role.INEQUALITY
    branch.solver.iterates.shifts[active] = branch.solver.iterates.shifts[other] = 0


cdef bint keep_if_lower(Branch branch, double margin) noexcept nogil:
    """Keep the current branch's solution as the best if it is lower, and then begin the test anew."""
    if branch.solver.iterates.point.rows[0] >= branch.objective - margin:
        return False
    branch.objective = branch.solver.iterates.point.rows[0]
    branch.stationarity = branch.solver.region.stationarity
    branch.solver.iterates.save(branch.best)
    branch.test.count = branch.test.verified_count = 0
    return True


cdef bint switch_pairs(Branch branch, double tolerance) noexcept nogil:
    """Go to a branch through this point that may be lower; false if the multipliers have verified them all.

    The first choice is to switch every biactive pair whose equation has a negative multiplier.
    """
    cdef PartialBranch here = PartialBranch(0, 0)
    cdef unsigned long long bit
    cdef int k, pair, operand
    cdef bint biactive
    for pair in range(branch.pairs.count):
        operand = active_operand(branch, pair)
        biactive = operand_value(branch, pair, 1 - operand) > -tolerance
        if biactive and active_multiplier(branch, pair) < -tolerance:
            bit = bit_of(&branch.test, pair)
            here = PartialBranch(here.chosen | bit, here.second | (bit if operand else 0))
            activate(branch, pair, 1 - operand)
    if not here.chosen or branch.test.verified_count == MAX_VERIFIED:
        return False
    branch.test.verified[branch.test.verified_count] = here
    branch.test.verified_count += 1
    cdef PartialBranch following = PartialBranch(here.chosen, here.chosen & ~here.second)
    if not find_unverified(&branch.test, 0, &following):
        following = PartialBranch(0, 0)
        if not find_unverified(&branch.test, 0, &following):
            return False
    for k in range(branch.test.count):
        operand = following.second >> k & 1
        if following.chosen >> k & 1 and operand != active_operand(branch, branch.test.pairs[k]):
            activate(branch, branch.test.pairs[k], operand)
    return True


cdef void drop_biactive_multipliers(Branch branch) noexcept nogil:
    """Zero the negative multipliers of biactive pairs that ``switch_pairs`` took for zero."""
    cdef double tolerance = branch.solver.settings.branch.wrong_sign
    cdef double* shifts = branch.solver.iterates.shifts
    cdef int pair, operand, row
    tolerance *= branch.solver.final_criteria(False).optimality
    for pair in range(branch.pairs.count):
        for operand in range(2):
            row = operand_row(&branch.pairs, pair, operand)
            if -tolerance <= shifts[row] < 0 and operand_value(branch, pair, 1 - operand) > -tolerance:
                shifts[row] = 0


cdef bint pivot(Branch branch, double tolerance) noexcept nogil:
    """Switch the pair whose equation has the most negative multiplier, though it is not biactive.

    Where a follower's multipliers are not unique, its other operand may be zero at no cost.
    """
    cdef double least = -tolerance
    cdef int pair, chosen = -1
    for pair in range(branch.pairs.count):
        if active_multiplier(branch, pair) < least:
            least, chosen = active_multiplier(branch, pair), pair
    if chosen >= 0:
        activate(branch, chosen, 1 - active_operand(branch, chosen))
    return chosen >= 0
