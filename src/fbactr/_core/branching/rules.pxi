"""Chooses the branching at a node.

Candidates are scored by pseudo-costs, which strong branching initialises (reliability branching: Achterberg,
Koch and Martin, 2005), and by the penalties of one dual pivot (Driebeek, 1966). A side that its penalty rules
out is dropped, once that is verified.
"""

cimport cython
from libc.math cimport INFINITY, isfinite, isnan, pow

from fbactr._core.base cimport Arena
# Uses node: Candidate, Disjunct, Node; pool: NOWHERE; program: Bound; solver: BRANCHED, NodeSolver, PRUNED,
#   TIGHTENED

cdef double PASSING = 2.0**-27  # by which a point must pass a limit for an LP to tell


cdef struct Branching:
    # The two children, of which the first is the more promising.
    Bound sides[2]
    int directions[2]  # their pseudo-costs, if any
    double distances[2]
    bint is_inexact  # they leave out points that may be feasible


@cython.final
cdef class BranchingRule:
    """Reliability branching.

    Its pseudo-costs are the ``sums`` and ``counts`` of the gains by direction, which is twice a candidate's
    key plus its side.
    """

    cdef NodeSolver solver
    cdef Node node
    cdef Arena arena
    cdef int size
    cdef double* sums
    cdef double* counts  # which follow the sums
    cdef Branching chosen

    def __cinit__(self, NodeSolver solver not None):
        self.solver, self.node, self.arena = solver, solver.node, Arena()
        self.size = solver.node.program.operand_count + 2 * solver.node.program.size
        self.sums = self.arena.doubles(2 * self.size)
        self.counts = self.sums + self.size

    cdef inline double weight(self, double distance) noexcept nogil:
        return pow(distance, self.node.settings.violation_exponent)

    cdef void record(self, int direction, double distance, double before, double after) noexcept nogil:
        """Note the bounds before and after a step in a direction."""
        cdef double gain = min(after, self.node.incumbent.cutoff) - before
        if direction != NOWHERE and isfinite(gain):
            self.sums[direction] += max(gain, 0)
            self.counts[direction] += 1

    cdef int select(self, bint strong) except -1 nogil:
        """Choose for a node that has been ``BRANCHED``, which may turn out to be ``TIGHTENED`` or closed."""
        cdef int outcome
        self.chosen.is_inexact = False
        if self.node.has_disjunction:
            outcome = self.select_disjunct()
            if not self.chosen.is_inexact or not self.can_stay_exact():
                return outcome
            self.chosen.is_inexact = False
        if self.apply_penalties() or strong and self.strong_branch():
            return TIGHTENED
        self.select_candidate()
        return BRANCHED

    # Disjunctions

    cdef int select_disjunct(self) except -1 nogil:
        """Branch on the cheapest disjunct that is not ruled out. Its rest is left with the others."""
        cdef Disjunct* disjunct
        cdef Disjunct* best = NULL
        cdef int k, count = self.node.is_open_ended
        self.chosen.is_inexact = self.node.is_inexact
        for k in range(self.node.disjunct_count):
            disjunct = self.node.disjuncts + k
            if not self.node.is_open_ended:
                disjunct.penalty = self.node.penalty(disjunct.weakest)
                if self.node.is_hopeless(disjunct.penalty) and self.solver.probe(disjunct.weakest, False):
                    if not disjunct.is_last:
                        self.node.domain.impose(disjunct.rest)
                    continue
            count += 1
            if best == NULL or ranks_before(disjunct, best):
                best = disjunct
        if best == NULL:
            return PRUNED
        if best.is_inexact and self.cannot_pass(best):
            self.node.domain.impose(best.rest)
            return TIGHTENED
        self.chosen.is_inexact |= best.is_inexact
        self.node.is_strict |= best.is_inexact
        self.chosen.sides[0], self.chosen.sides[1] = best.bound, best.rest
        self.chosen.directions[0] = self.chosen.directions[1] = NOWHERE
        if count == 1:
            self.chosen.sides[1].floor = INFINITY
        return BRANCHED

    cdef int cannot_pass(self, const Disjunct* disjunct) except -1 nogil:
        """Whether no better point passes the limit of a strict inequality, so that it needs no ε."""
        cdef Bound passing = Bound(disjunct.bound.end, PASSING - disjunct.rest.floor)
        if passing.end >= 0:
            if self.node.program.maximum(passing.end, self.node.domain.box, False) < disjunct.weakest.floor:
                return True
        self.node.domain.shift_open_limits(-PASSING)
        cdef double found = self.solver.try_child(passing)
        self.node.domain.shift_open_limits(PASSING)
        return found >= self.node.incumbent.cutoff

    cdef int can_stay_exact(self) except -1 nogil:
        """Whether branching on pairs or on the leader's integers may spare an inexact disjunction."""
        cdef int j
        if self.node.ray != NULL:
            return False
        if not self.node.candidate_count:
            for j in self.node.program.integers[:self.node.program.integer_count]:
                if not self.node.is_response[j]:
                    self.node.split_beside(j)
        return self.node.candidate_count > 0

    # Candidates

    cdef int apply_penalties(self) except -1 nogil:
        """Take each side's penalty. True if one is ruled out, so that the other has been imposed."""
        cdef Candidate* candidate
        cdef int k, side, size = self.node.domain.size
        for k in range(self.node.candidate_count):
            candidate = self.node.candidates + k
            for side in range(2):
                candidate.penalties[side] = self.node.penalty(candidate.sides[side])
            for side in range(2):
                if not self.node.is_hopeless(candidate.penalties[side]):
                    continue
                if not self.solver.probe(candidate.sides[side], True):
                    candidate.penalties[side] = 0
                elif not self.exclude(candidate, side):
                    return True
                else:
                    break
        return self.node.domain.size > size

    cdef int exclude(self, const Candidate* candidate, int side) except -1 nogil:
        """Impose the other side, with a conflict for its reason if one was learnt. False if that is empty."""
        if not self.solver.conflicts.propagate(True):
            self.node.domain.is_empty = True
            return False
        return self.node.domain.impose(candidate.sides[1 - side])

    cdef int strong_branch(self) except -1 nogil:
        """Solve the children of the most violated candidates with little history. True if one is pruned."""
        cdef Candidate* candidate
        cdef Candidate* best
        cdef double found, needed = self.node.settings.reliability
        cdef int k, side
        if self.node.bound == -INFINITY or self.node.candidate_count == 1:
            return False
        for _ in range(self.node.settings.strong_candidates):
            best = NULL
            for k in range(self.node.candidate_count):
                candidate = self.node.candidates + k
                if min(self.counts[2 * candidate.key], self.counts[2 * candidate.key + 1]) < needed:
                    if candidate.penalties[0] < 0:
                        continue
                    if best == NULL or violation_of(candidate) > violation_of(best):
                        best = candidate
            if best == NULL or self.node.budget.over():
                break
            for side in range(2):
                found = self.solver.try_child(best.sides[side])
                if isnan(found):
                    return False
                self.record(2 * best.key + side, best.distances[side], self.node.bound, found)
                if found >= self.node.incumbent.cutoff:
                    self.exclude(best, side)
                    return True
                best.penalties[side] = -1 - max(found - self.node.bound, 0)  # negative, as a mark
        return False

    cdef void select_candidate(self) noexcept nogil:
        """Choose by the product of the two sides' estimated gains."""
        cdef Candidate* candidate
        cdef Candidate* best = self.node.candidates
        cdef double score, top = -1, least = 0, known
        cdef int k, side, direction
        for k in range(self.node.candidate_count):
            candidate = self.node.candidates + k
            for side in range(2):
                direction, known = 2 * candidate.key + side, candidate.penalties[side]
                known = -1 - known if known < 0 else known
                score = self.sums[direction] / self.counts[direction] if self.counts[direction] else 0
                candidate.penalties[side] = score + known
                least += candidate.penalties[side]
        least = self.node.settings.min_gain * least / (2 * self.node.candidate_count) or 1
        for k in range(self.node.candidate_count):
            candidate = self.node.candidates + k
            score = (candidate.penalties[0] + least) * (candidate.penalties[1] + least)
            score *= self.weight(violation_of(candidate))
            if score > top:
                top, best = score, candidate
        side = best.distances[1] < best.distances[0]
        if best.penalties[0] != best.penalties[1]:
            side = best.penalties[1] < best.penalties[0]
        for k in range(2):
            self.chosen.sides[k], self.chosen.distances[k] = best.sides[side ^ k], best.distances[side ^ k]
            self.chosen.directions[k] = 2 * best.key + (side ^ k)
        self.node.budget.work += 0.04 * self.node.candidate_count


cdef inline double violation_of(const Candidate* candidate) noexcept nogil:
    return candidate.distances[0] * candidate.distances[1]


cdef inline bint ranks_before(const Disjunct* one, const Disjunct* other) noexcept nogil:
    if one.is_last != other.is_last:
        return other.is_last
    return other.is_inexact if one.is_inexact != other.is_inexact else one.penalty < other.penalty
