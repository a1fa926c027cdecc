"""A reply by sampling and many descents. It gives no bound.

The best sample of each family starts a descent. That keeps the descents apart, where the best few of all
would share one basin.
"""

cimport cython
from libc.math cimport INFINITY, fabs, isfinite

from fbactr._core.base cimport Arena, copy, uniform
from fbactr._core.settings cimport SAMPLE_FAMILIES, OracleSettings


@cython.final
cdef class SampledReply(ReplySolver):
    """``budget``, which is 1 for a small model, scales the numbers of samples and descents."""

    cdef Arena arena
    cdef LocalReply local
    cdef int size, samples, descents
    cdef double* sample
    cdef double* nudged
    cdef double* kept  # by family: its most promising sample
    cdef double[SAMPLE_FAMILIES] scores

    def __init__(self, LocalReply local not None, double budget):
        cdef const OracleSettings* rules = &local.follower.settings.oracle
        cdef int count = local.follower.count
        cdef int samples = min(rules.base_samples + rules.samples_per_variable * count, rules.most_samples)
        cdef int descents = rules.base_descents + rules.descents_per_variable * count
        self.arena, self.follower, self.local = Arena(), local.follower, local
        self.size = local.follower.program.size
        self.samples = SAMPLE_FAMILIES * <int> max(rules.least_samples, budget * samples)
        self.descents = <int> max(rules.least_descents, budget * min(descents, rules.most_descents))
        self.sample, self.nudged = self.arena.doubles(self.size), self.arena.doubles(self.size)
        self.kept = self.arena.doubles(<size_t> SAMPLE_FAMILIES * self.size)

    cdef int improve(self, const Request* request, Reply* reply) except -1 nogil:
        """Search until a reply that is good enough has settled the question, or its budget is spent."""
        cdef const OracleSettings* rules = &self.follower.settings.oracle
        cdef bint thorough = request.rigour == THOROUGH
        cdef int descent, blind, face, faces = min(self.follower.row_count, self.descents // 2)
        cdef int descents = SAMPLE_FAMILIES + faces + (self.descents if thorough else rules.usual_descents)
        self.draw_samples(request.seed, self.samples if thorough else self.samples // rules.sample_cut, reply)
        for descent in range(rules.brief_descents if request.rigour == BRIEF else descents):
            blind = descent - SAMPLE_FAMILIES
            if reply.halted or reply.unbounded or (blind >= 0 and is_beaten(self.follower, reply)):
                break
            if blind >= 0:  # a sample that looks poor may lie in the deepest basin
                draw(self.follower, request.seed + 1, descent, blind_family(descent), self.sample)
            elif self.scores[descent] < INFINITY:
                copy(self.size, self.kept + <size_t> descent * self.size, self.sample)
            else:
                continue
            self.follower.program.write(self.sample)
            # Samples seldom fall near a constraint, where a narrow basin may end.
            face = blind * self.follower.row_count // faces if 0 <= blind < faces else -1
            self.local.consider(self.local.descend(False, face), reply)
        if reply.value < INFINITY and not (reply.unbounded or self.follower.settled):
            reply.unbounded = is_at_pole(self.follower, reply.value, self.sample)
        return reply.unbounded

    cdef int draw_samples(self, unsigned long long seed, int count, Reply* reply) except -1 nogil:
        """Keep each family's most promising sample: feasible and low, or else nearly feasible."""
        cdef const double* rows = self.follower.rows
        cdef double score, excess, weight = self.follower.settings.oracle.infeasible_weight
        cdef int index, family
        for family in range(SAMPLE_FAMILIES):
            self.scores[family] = INFINITY
        for index in range(count):
            family = index % SAMPLE_FAMILIES
            if family == 0 and self.follower.control.halted():
                reply.halted = True
                break
            draw(self.follower, seed, index // SAMPLE_FAMILIES, <Family> family, self.sample)
            self.follower.program.evaluate(self.sample, self.follower.rows)
            if rows[0] == -INFINITY and is_stray(self.follower, self.sample, self.nudged):
                continue
            excess = self.follower.violation()
            score = rows[0] + weight * excess * (1 + fabs(rows[0]))
            if excess == 0 and rows[0] < reply.value * self.follower.program.weights[0]:
                self.follower.program.write(self.sample)
                self.follower.keep_if_better(reply, False)
                reply.unbounded = rows[0] == -INFINITY
            if score < self.scores[family] and isfinite(score):
                self.scores[family] = score
                copy(self.size, self.sample, self.kept + <size_t> family * self.size)
        return 0


cdef int is_stray(Follower follower, const double* sample, double* nudged) except -1 nogil:
    """Whether −∞ at the sample is a fault of external code, and no pole: the objective is level around it.

    If not, the rows are left as they were.
    """
    cdef const OracleSettings* rules = &follower.settings.oracle
    cdef double[4] nudges = [rules.pole_nudge, -rules.pole_nudge, 2 * rules.pole_nudge, -2 * rules.pole_nudge]
    cdef double first = 0
    cdef int axis, k
    for k in range(4):
        for axis in range(follower.program.size):
            nudged[axis] = sample[axis] + nudges[k] * (1 + uniform(0, 0, axis))
        follower.program.evaluate(nudged, follower.rows)
        first = follower.rows[0] if k == 0 else first
        if not fabs(follower.rows[0] - first) <= rules.level:
            return follower.program.evaluate(sample, follower.rows)
    return True


cdef int is_at_pole(Follower follower, double value, double* sample) except -1 nogil:
    """Whether the objective leaps from ``value`` beside the best reply, as log(y) does beside y = 1e-16."""
    cdef const OracleSettings* rules = &follower.settings.oracle
    cdef double offset, nudge
    cdef int axis, side
    value *= follower.program.weights[0]
    for side in range(-1, 2, 2):
        for axis in range(follower.count):
            offset = follower.best[axis] - follower.program.centre[axis]
            nudge = side * rules.pole_nudge * (1 + uniform(0, 0, axis)) / follower.count
            sample[axis] = offset / follower.program.scale[axis] + nudge
        follower.program.complete(sample)
        follower.program.evaluate(sample, follower.rows)
        if INFINITY > follower.rows[0] - value > rules.pole_leap + rules.pole_share * fabs(value):
            return True
    return False
