"""A follower's own problem, with everyone else's variables fixed."""

cimport cython
cimport numpy as cnp
from libc.math cimport INFINITY, fabs, isfinite, pow

from fbactr._core.convexity cimport Convexity, Prover
from fbactr._core.local cimport LocalSolver
from fbactr._core.memory cimport Arena, as_ints, copy, ints_of, size_of
from fbactr._core.program cimport Program, Role, ScaledProgram
from fbactr._core.sampling cimport clip, near, spread, uniform
from fbactr._core.region cimport Ending

cdef enum:
    # Samples are drawn in several ways, and the best of each starts a descent. That keeps the
    # descents apart, where the best few of all would share one basin.
    FAMILIES = 8


@cython.final
cdef class Follower:
    """``effort`` (1 for a small model) scales the search for a better reply."""

    def __init__(self, Program program, Convexity convexity, int first, multiplier_places, double effort):
        cdef cnp.ndarray places = as_ints(multiplier_places)
        cdef Arena arena = Arena()
        cdef int i, size = program.size
        self.arena, self.program, self.prover = arena, ScaledProgram(program), Prover(convexity)
        self.solver = LocalSolver(self.program)
        self.first, self.count, self.row_count = first, program.place_count, size_of(places)
        self.multiplier_places = arena.ints(self.row_count)
        for i in range(self.row_count):
            self.multiplier_places[i] = ints_of(places)[i]
        self.samples = FAMILIES * <int> max(8, effort * min(60 + 20 * self.count, 240))
        self.descents = <int> max(4, effort * min(16 + 2 * self.count, 48))
        self.given, self.sample = arena.doubles(size), arena.doubles(size)
        self.rows = arena.doubles(program.row_count)
        self.best = arena.doubles(self.count + self.row_count)
        self.kept, self.scores = arena.doubles(<size_t> FAMILIES * size), arena.doubles(FAMILIES)

    cdef int descend(self, bint warm, int face) except -1 nogil:
        """A local solve from the inputs, to which it writes its point and multipliers.

        It begins on the row ``face``, unless that is negative.
        """
        cdef double* inputs = self.program.inputs
        cdef int i, ending
        self.solver.begin(0 if warm else 1e-3)
        if warm:
            self.program.evaluate(self.solver.iterates.point.unknowns, self.rows)
            for i in range(self.row_count):
                if self.rows[1 + i] > -1e-6:
                    self.solver.suggest_multiplier(1 + i, inputs[self.multiplier_places[i]])
        if face >= 0:
            self.solver.suggest_multiplier(1 + face, 1e-9)
        ending = self.solver.solve(0, -1)
        for i in range(self.row_count):
            inputs[self.multiplier_places[i]] = self.solver.multiplier(1 + i)
        return ending

    cdef int find_reply(
        self, double good_enough, Effort effort, unsigned long long seed, Reply* reply
    ) except -1 nogil:
        """The best reply to the inputs, whose entries for this follower are overwritten.

        A convex follower is solved once, from the given point. Any other is searched, until a value
        below ``good_enough`` has settled the question or the ``effort`` is spent.
        """
        cdef int descent, ending, face, faces = min(self.row_count, self.descents // 2)
        cdef int descents = FAMILIES + faces + (self.descents if effort == THOROUGH else 2)
        reply[0] = Reply(INFINITY, False, False, False)
        self.program.read(self.given)
        ending = consider(self, self.descend(True, -1), reply)
        if self.prover.holds(self.program.inputs):
            reply.proved = ending == Ending.CONVERGED and reply.value < INFINITY
            if reply.proved or reply.unbounded:
                return 0
        draw_samples(self, seed, self.samples if effort == THOROUGH else self.samples // 4, reply)
        for descent in range(3 if effort == BRIEF else descents):
            if reply.halted or reply.unbounded or (descent >= FAMILIES and reply.value < good_enough):
                break
            if descent >= FAMILIES:  # a sample that looks poor may lie in the deepest basin
                draw(self, seed + 1, descent, 1 + descent % 4)
            elif self.scores[descent] < INFINITY:
                copy(self.program.size, self.kept + <size_t> descent * self.program.size, self.sample)
            else:
                continue
            self.program.write(self.sample)
            # Samples seldom fall near a constraint, where a narrow basin may end.
            face = (descent - FAMILIES) * self.row_count // faces if 0 <= descent - FAMILIES < faces else -1
            consider(self, self.descend(False, face), reply)
        if reply.value < INFINITY and not (reply.unbounded or self.settled):
            reply.unbounded = is_at_pole(self, reply.value * self.program.weights[0])
        return 0

    cdef void write_reply(self, double* inputs) noexcept nogil:
        cdef int i
        copy(self.count, self.best, inputs + self.first)
        for i in range(self.row_count):
            inputs[self.multiplier_places[i]] = self.best[self.count + i]


cdef int consider(Follower follower, int ending, Reply* reply) except -1 nogil:
    """Keep the end of a descent if it is the best feasible point so far; returns ``ending``."""
    cdef double* unknowns = follower.solver.iterates.point.unknowns
    reply.halted |= ending == Ending.HALTED
    follower.program.complete(unknowns)
    follower.program.evaluate(unknowns, follower.rows)
    cdef double allowed = 0.01 * follower.solver.settings.tolerance + 1e-14 * follower.solver.region.extent
    if violation(follower) <= allowed and keep_if_better(follower, reply, ending == Ending.CONVERGED):
        reply.unbounded = ending == Ending.DIVERGED and follower.rows[0] < -10
    return ending


cdef bint keep_if_better(Follower follower, Reply* reply, bint converged) noexcept nogil:
    """The point in the inputs; one with multipliers wins a near tie."""
    cdef double value = follower.rows[0] / follower.program.weights[0]
    cdef double multiplier, margin = 1e-10 / follower.program.weights[0]
    cdef int i
    if not value < reply.value + (margin if converged and not reply.proved else -margin):
        return False
    reply.value, follower.settled = value, converged
    copy(follower.count, follower.program.inputs + follower.first, follower.best)
    for i in range(follower.row_count):
        multiplier = follower.program.inputs[follower.multiplier_places[i]]
        follower.best[follower.count + i] = multiplier if converged else 0
    return True


cdef int is_at_pole(Follower follower, double value) except -1 nogil:
    """Whether the objective leaps beside the best reply, as log(y) does beside y = 1e-16."""
    cdef double offset, nudge
    cdef int axis, side
    for side in range(-1, 2, 2):
        for axis in range(follower.count):
            offset = follower.best[axis] - follower.program.centre[axis]
            nudge = side * 1e-9 * (1 + uniform(0, 0, axis)) / follower.count
            follower.sample[axis] = offset / follower.program.scale[axis] + nudge
        follower.program.complete(follower.sample)
        follower.program.evaluate(follower.sample, follower.rows)
        if INFINITY > follower.rows[0] - value > 0.03 + 1e-4 * fabs(value):
            return True
    return False


cdef double violation(Follower follower) noexcept nogil:
    cdef double total = 0, value
    cdef int row
    for row in range(1, 1 + follower.row_count):
        value = follower.rows[row]
        if not value <= 0 or follower.program.program.roles[row] == Role.EQUALITY:
            total = max(total, fabs(value)) if value == value else INFINITY
    return total


cdef int draw_samples(Follower follower, unsigned long long seed, int count, Reply* reply) except -1 nogil:
    """Keep each family's most promising sample: feasible and low, or else nearly feasible."""
    cdef int index, family, size = follower.program.size
    cdef double score, excess
    for family in range(FAMILIES):
        follower.scores[family] = INFINITY
    for index in range(count):
        family = index % FAMILIES
        if family == 0 and follower.solver.region.control.halted():
            reply.halted = True
            break
        draw(follower, seed, index // FAMILIES, family)
        follower.program.evaluate(follower.sample, follower.rows)
        excess = violation(follower)
        score = follower.rows[0] + 100 * excess * (1 + fabs(follower.rows[0]))
        if excess == 0 and follower.rows[0] < reply.value * follower.program.weights[0]:
            follower.program.write(follower.sample)
            keep_if_better(follower, reply, False)
            reply.unbounded = follower.rows[0] == -INFINITY
        if score < follower.scores[family] and isfinite(score):
            follower.scores[family] = score
            copy(size, follower.sample, follower.kept + <size_t> family * size)
    return 0


cdef int draw(Follower follower, unsigned long long seed, int index, int family) except -1 nogil:
    """Set ``sample`` to a point within the follower's bounds."""
    cdef double[FAMILIES] reaches = [0, 1, 3, 10, 3, 3, 100, 0]
    cdef double low, high, fraction, given, reach = reaches[family]
    cdef int axis, moved = index % max(follower.count, 1)
    if family == 0 or family == 7:  # around the given point: close, for saddles, and very far
        reach = pow(10, -3 * uniform(seed, index, -2) if family == 0 else 5 * uniform(seed, index, -3))
    for axis in range(follower.count):
        low, high, given = follower.program.lower[axis], follower.program.upper[axis], follower.given[axis]
        fraction = spread(seed + 16 * family, index, axis)
        if family == 0 or family == 7:
            follower.sample[axis] = near(given, reach, low, high, fraction)
        elif family == 4:  # corners, and the faces between them
            follower.sample[axis] = (
                low if fraction < 0.4 and low > -INFINITY else high if fraction > 0.6 and high < INFINITY
                else near(0, reach, low, high, uniform(seed, index, axis))
            )
        elif family == 5 and axis != moved:  # one coordinate at a time
            follower.sample[axis] = clip(given, low, high)
        else:
            follower.sample[axis] = near(
                0, INFINITY if family == 3 and high - low < INFINITY else reach, low, high, fraction
            )
    return follower.program.complete(follower.sample)
