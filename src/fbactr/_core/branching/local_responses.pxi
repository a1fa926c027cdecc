"""Finds a follower's responses for the tree, by local solves from earlier ones, and by its oracles."""

cimport cython
from libc.math cimport INFINITY, fabs, isfinite

from fbactr._core.base cimport Arena, Budget, copy, kronecker_point
from fbactr._core.follower cimport (
    Effort, Follower, Followers, LocalOracle, Reply, Request, is_proved, no_reply,
)
from fbactr._core.intervals cimport Interval, width_of
# Uses functions: FollowerFunctions

cdef enum:
    REMEMBERED = 8  # responses of a nonconvex follower

cdef double SAME_BASIN = 0.05  # the distance, in the variables' scales, within which one replaces another
cdef double SAME_RESPONSE = 1e-6  # and within which a better one only shows the error of a local solve
cdef double RESPONSE_TIE = 1e-10  # of the objective's terms
cdef double DESCENT_WORK = 3, ESTIMATE_WORK = 0.5


@cython.final
cdef class LocalResponses:
    """The responses of follower ``number`` of a worker, at one point at a time.

    The tree's variables are at the ``indices`` of the worker's inputs. ``best`` is the point with the best
    response so far, whose ``value`` is infinite if there is none. Of several that tie, it is the first.
    """

    cdef Arena arena
    cdef FollowerFunctions functions
    cdef Followers followers
    cdef Follower follower
    cdef Budget budget
    cdef const int* indices
    cdef int number, length
    cdef bint is_convex
    cdef double* best
    cdef double* z  # for the response that is being judged
    cdef double* state  # the follower's variables and multipliers at the best
    cdef double* memory  # such states
    cdef double value, terms
    cdef long long[REMEMBERED] last_use
    cdef long long clock
    cdef int count

    def __cinit__(
        self, FollowerFunctions functions not None, Followers followers not None, int number, Budget budget
    ):
        if not 0 <= number < followers.count:
            raise IndexError(f"there is no follower {number}")
        self.arena, self.functions, self.followers, self.number = Arena(), functions, followers, number
        self.follower, self.budget = followers.members[number], budget
        self.length = self.follower.count + self.follower.row_count
        self.is_convex = self.follower.structure.always_convex
        self.state = self.arena.doubles(self.length)
        self.memory = self.arena.doubles(REMEMBERED * self.length)

    cdef int begin(self, const double* point) except -1 nogil:
        """Take the others' variables from a point, and descend from its response."""
        self.load(point, False)
        self.descend()
        cdef Reply reply = no_reply()
        self.put_start(point)  # which a descent may have left, if it has no derivative there
        return (<LocalOracle> self.followers.local_at[self.number]).consider_inputs(&reply) and self.judge()

    cdef int load(self, const double* point, bint is_feasible) except -1 nogil:
        cdef double* inputs = self.follower.program.inputs
        cdef int j
        for j in range(self.functions.model.primal_count):
            self.z[j] = self.best[j] = inputs[self.indices[j]] = point[j]
        self.put_start(point)
        self.value, self.terms = INFINITY, 0
        return self.follower.load_point(is_feasible, 0)

    cdef int is_settled(self, const double* point, bint asking) except -1 nogil:
        """Load a certified point. If it is ``asking``, say whether the oracles prove this follower's part."""
        cdef Request request = Request(Effort.MEDIUM, True, 0)
        cdef Reply reply = no_reply()
        self.load(point, True)
        if asking:
            self.followers.find_reply(self.number, &request, &reply)
        return is_proved(self.follower, &reply)

    cdef int put_start(self, const double* point) except -1 nogil:
        cdef double* inputs = self.follower.program.inputs
        cdef int j
        for j in range(self.functions.first, self.functions.first + self.functions.count):
            inputs[self.indices[j]] = point[j]
        for j in self.follower.multiplier_indices[:self.follower.row_count]:
            inputs[j] = 0
        return self.followers.definitions.apply(inputs)

    cdef int descend(self) except -1 nogil:
        """A local solve from the inputs. True if it gives a better response."""
        cdef Reply reply = no_reply()
        self.follower.work = 0
        (<LocalOracle> self.followers.local_at[self.number]).consider(
            (<LocalOracle> self.followers.local_at[self.number]).descend(True, -1), &reply
        )
        self.budget.work += DESCENT_WORK + self.follower.work
        return reply.value < INFINITY and self.judge()

    cdef bint judge(self) noexcept nogil:
        """Keep the follower's ``best`` reply if it is better than the best so far."""
        cdef int first = self.functions.first
        copy(self.functions.count, self.follower.best, self.z + first)
        cdef double value = self.functions.evaluate(self.z)
        cdef double terms = self.functions.model.terms(self.functions.objective, self.z)
        if not (isfinite(value) and value < self.value - RESPONSE_TIE * max(terms, self.terms)):
            return False
        self.value, self.terms = value, terms
        copy(self.functions.count, self.z + first, self.best + first)
        copy(self.length, self.follower.best, self.state)
        return True

    cdef inline bint is_below(self, double value) noexcept nogil:
        return self.value < value - RESPONSE_TIE * self.terms

    cdef int recall(self, int most) except -1 nogil:
        """Descend from so many remembered responses, as long as their Lagrangians promise a better one."""
        cdef double[REMEMBERED] estimates
        cdef double known = self.estimate(self.state) if self.value < INFINITY and self.count else INFINITY
        cdef const double* state
        cdef int i, k, lowest
        for i in range(self.count):
            state, estimates[i] = self.memory + i * self.length, INFINITY
            if self.value == INFINITY or self.distance(state, self.state) > SAME_RESPONSE:
                estimates[i] = self.estimate(state)
        for k in range(min(most, self.count)):
            lowest = 0
            for i in range(self.count):
                lowest = i if estimates[i] < estimates[lowest] else lowest
            if not estimates[lowest] < (known if k else INFINITY):
                break
            estimates[lowest] = INFINITY
            self.follower.write(self.memory + lowest * self.length, self.follower.program.inputs)
            if self.descend():
                self.clock += 1
                self.last_use[lowest], known = self.clock, self.estimate(self.state)
        return 0

    cdef bint recall_as_it_is(self, int i, double value) noexcept nogil:
        """Put a remembered response into ``z``, feasible or not. True if it is below a value there."""
        copy(self.functions.count, self.memory + i * self.length, self.z + self.functions.first)
        return self.functions.evaluate(self.z) < value - RESPONSE_TIE * self.terms

    cdef double estimate(self, const double* state) except? -1 nogil:
        """The Lagrangian of a response to another point, which is its value here to first order."""
        cdef int row
        self.follower.write(state, self.follower.program.inputs)
        self.follower.linearise()
        self.budget.work += ESTIMATE_WORK * self.follower.structure.cost
        cdef double total = self.follower.tangent.values[0]
        for row in range(1, 1 + self.follower.row_count):
            total += self.follower.tangent.multipliers[row] * self.follower.tangent.values[row]
        return total if total == total else INFINITY

    cdef double distance(self, const double* one, const double* other) noexcept nogil:
        cdef double largest = 0
        cdef int k
        for k in range(self.functions.count):
            largest = max(largest, fabs(one[k] - other[k]) / self.follower.program.scale[k])
        return largest

    cdef void remember(self) noexcept nogil:
        """Keep the best response, in place of a near one, or else of the one that has been unused longest."""
        cdef int i, position = self.count if self.count < REMEMBERED else 0
        if self.is_convex or self.value == INFINITY:
            return
        for i in range(self.count):
            if self.distance(self.memory + i * self.length, self.state) <= SAME_BASIN:
                position = i
                break
            if position < self.count and self.last_use[i] < self.last_use[position]:
                position = i
        self.count, self.clock = max(self.count, position + 1), self.clock + 1
        self.last_use[position] = self.clock
        copy(self.length, self.state, self.memory + position * self.length)

    cdef int consult_oracles(self, Effort effort) except -1 nogil:
        """Search the follower's whole feasible set, as a certificate does. True if that finds better."""
        cdef Request request = Request(effort, self.value < INFINITY, self.clock)
        cdef Reply reply
        if self.is_convex:
            return False
        if request.feasible:
            self.follower.write(self.state, self.follower.program.inputs)
        else:
            self.put_start(self.best)
        self.follower.load_point(False, 0)
        self.follower.work, self.clock = 0, self.clock + 1
        self.followers.find_reply(self.number, &request, &reply)
        self.budget.work += DESCENT_WORK + self.follower.work
        return reply.value < INFINITY and self.judge()

    cdef int sample(self, int count) except -1 nogil:
        """Descend from so many points around the best, within the follower's bounds."""
        cdef double centre, radius
        cdef Interval bounds
        cdef int index, k, first = self.functions.first
        for index in range(count):
            for k in range(self.functions.count):
                bounds, centre = self.functions.bounds[k], self.best[first + k]
                radius = self.follower.program.scale[k]
                bounds = Interval(max(bounds.low, centre - radius), min(bounds.high, centre + radius))
                self.z[first + k] = bounds.low + width_of(bounds) * kronecker_point(0, index, k)
            self.put_start(self.z)
            self.descend()
        return 0

    cdef bint beats(self, const double* point) noexcept nogil:
        """Whether the best response is another than the point's, and is better by more than a tie.

        It also ties if the others' variables would have to move by no more than the tolerance for that.
        """
        cdef int j, first = self.functions.first
        if self.value == INFINITY or self.distance(point + first, self.best + first) <= SAME_RESPONSE:
            return False
        cdef double gain = self.gain(point), kept, size
        cdef double terms = self.functions.model.terms(self.functions.objective, self.z)
        cdef double allowed = RESPONSE_TIE * max(self.terms, terms)
        for j in self.functions.others[:self.functions.other_count]:
            if not self.functions.model.is_integer[j]:
                kept, size = self.z[j], fabs(self.z[j]) + self.functions.model.scales[j]
                self.z[j] += self.follower.tolerance * size
                allowed, self.z[j] = allowed + fabs(self.gain(point) - gain), kept
        return gain > allowed

    cdef double gain(self, const double* point) noexcept nogil:
        """How much better the best response is than the point's, at the others' variables in ``z``."""
        cdef int first = self.functions.first
        copy(self.functions.count, self.best + first, self.z + first)
        cdef double least = self.functions.evaluate(self.z)
        copy(self.functions.count, point + first, self.z + first)
        return self.functions.evaluate(self.z) - least
