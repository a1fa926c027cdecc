"""Finds a follower's responses for the tree, by local solves from earlier ones, and by its oracles."""

cimport cython
from libc.math cimport INFINITY, fabs, isfinite

from fbactr._core.base cimport Arena, Budget, copy, kronecker_point
from fbactr._core.follower cimport (
    Effort, Follower, Followers, LocalOracle, Reply, Request, is_proved, no_reply,
)
from fbactr._core.intervals cimport Interval, intersect, width_of
# Uses factorable: Factorable; functions: BlockFunctions; response_path: ResponsePath

cdef enum:
    REMEMBERED = 8  # responses of a nonconvex follower

cdef double SAME_BASIN = 0.05  # the distance, in the variables' scales, within which one replaces another
cdef double SAME_RESPONSE = 1e-6  # and within which a better one only shows the error of a local solve
cdef double RESPONSE_TIE = 1e-10  # of the objective's terms
cdef double DESCENT_WORK = 3, ESTIMATE_WORK = 0.5


@cython.final
cdef class BlockResponse:
    """The best response so far of one block, whose ``value`` is infinite if there is none.

    Of several that tie, it is the first. A large block has no ``path``.
    """

    cdef BlockFunctions block
    cdef ResponsePath path
    cdef bint has_path
    cdef double value, terms

    def __cinit__(self, BlockFunctions block not None, ResponsePath path):
        self.block, self.path, self.has_path = block, path, path is not None

    cdef bint keep_if_better(self, double* z, double* best) noexcept nogil:
        cdef double value = self.block.evaluate(z), terms = self.block.model.terms(self.block.objective, z)
        if not (isfinite(value) and value < self.value - RESPONSE_TIE * max(terms, self.terms)):
            return False
        self.value, self.terms = value, terms
        self.block.copy_own(z, best)
        return True

    cdef inline bint undercuts(self, double value, const double* point) noexcept nogil:
        """Whether a value is below that of the objective's column at a point, by more than a tie."""
        return value < point[self.block.objective] - RESPONSE_TIE * self.terms

    cdef bint beats(
        self, const double* point, const double* best, double* z, double tolerance
    ) noexcept nogil:
        """Whether the best response is another than the point's, and is better by more than a tie.

        It also ties if the others' variables, which ``z`` has, need only move by the tolerance for that.
        """
        cdef const double* scales = self.block.model.scales
        cdef bint is_other = False
        cdef int j
        for j in self.block.variables[:self.block.count if self.value < INFINITY else 0]:
            is_other |= fabs(point[j] - best[j]) > SAME_RESPONSE * scales[j]
        if not is_other:
            return False
        cdef double kept, gain = self.gain(point, best, z)
        cdef double allowed = RESPONSE_TIE * max(self.terms, self.block.model.terms(self.block.objective, z))
        for j in self.block.others[:self.block.other_count]:
            if not self.block.model.is_integer[j]:
                kept, z[j] = z[j], z[j] + tolerance * (fabs(z[j]) + scales[j])
                allowed, z[j] = allowed + fabs(self.gain(point, best, z) - gain), kept
        return gain > allowed

    cdef double gain(self, const double* point, const double* best, double* z) noexcept nogil:
        self.block.copy_own(best, z)
        cdef double least = self.block.evaluate(z)
        self.block.copy_own(point, z)
        return self.block.evaluate(z) - least


@cython.final
cdef class LocalResponses:
    """The responses of follower ``number`` of a worker, at one point at a time.

    The tree's variables are at the ``indices`` of the worker's inputs. The follower's own are ``width``
    columns from the ``first``. ``best`` is the point with the best response of each of its ``blocks``.
    """

    cdef Arena arena
    cdef Factorable model
    cdef Followers followers
    cdef Follower follower
    cdef Budget budget
    cdef tuple blocks
    cdef void** block_table
    cdef const int* indices
    cdef int number, first, width, length, block_count
    cdef bint is_convex, has_response
    cdef double* best
    cdef double* z  # for the response that is being judged
    cdef double* state  # the follower's variables and multipliers at the best
    cdef double* memory  # ``count`` such states
    cdef long long[REMEMBERED] last_use
    cdef long long clock
    cdef int count

    def __cinit__(
        self, Factorable model, tuple blocks, Followers followers not None, int number, Budget budget
    ):
        cdef BlockResponse each
        if not 0 <= number < followers.count:
            raise IndexError(f"there is no follower {number}")
        self.arena, self.model, self.followers, self.number = Arena(), model, followers, number
        self.follower, self.budget = followers.members[number], budget
        self.blocks, self.block_table, self.block_count = blocks, self.arena.pointers(blocks), len(blocks)
        self.width = self.follower.structure.written_count
        self.first = min([each.block.variables[0] for each in blocks], default=0)
        if self.width != sum([each.block.count for each in blocks]):
            raise ValueError("the blocks do not have the follower's variables")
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
        for j in range(self.model.primal_count):
            self.z[j] = self.best[j] = inputs[self.indices[j]] = point[j]
        self.put_start(point)
        self.has_response = False
        for j in range(self.block_count):
            (<BlockResponse> self.block_table[j]).value = INFINITY
            (<BlockResponse> self.block_table[j]).terms = 0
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
        for j in range(self.first, self.first + self.width):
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
        """Keep each block of the follower's ``best`` reply that is better than the best so far."""
        cdef int k, count = 0
        copy(self.width, self.follower.best, self.z + self.first)
        for k in range(self.block_count):
            count += (<BlockResponse> self.block_table[k]).keep_if_better(self.z, self.best)
        if 2 * count > self.block_count:  # whose multipliers then suit most blocks
            copy(self.length, self.follower.best, self.state)
        copy(self.width, self.best + self.first, self.state)
        self.has_response |= count == self.block_count
        return count > 0

    cdef bint undercuts(self, const double* point) noexcept nogil:
        """Whether some block's response is better than a relaxation's point."""
        cdef double value
        cdef int k
        for k in range(self.block_count):
            value = (<BlockResponse> self.block_table[k]).value
            if (<BlockResponse> self.block_table[k]).undercuts(value, point):
                return True
        return False

    cdef int recall(self, int most) except -1 nogil:
        """Descend from so many remembered responses, as long as their Lagrangians promise a better one."""
        cdef double[REMEMBERED] estimates
        cdef double known = self.estimate(self.state) if self.has_response and self.count else INFINITY
        cdef const double* state
        cdef int i, k, lowest
        for i in range(self.count):
            state, estimates[i] = self.memory + i * self.length, INFINITY
            if not self.has_response or self.distance(state, self.state) > SAME_RESPONSE:
                estimates[i] = self.estimate(state)
        for k in range(min(most, self.count)):
            lowest = 0
            for i in range(self.count):
                lowest = i if estimates[i] < estimates[lowest] else lowest
            if not estimates[lowest] < (known if k else INFINITY):
                break
            estimates[lowest] = INFINITY
            self.put_state(self.memory + lowest * self.length)
            if self.descend():
                self.clock += 1
                self.last_use[lowest], known = self.clock, self.estimate(self.state)
        return 0

    cdef inline void recall_as_it_is(self, int i) noexcept nogil:
        """Put a remembered response into ``z``, feasible or not."""
        copy(self.width, self.memory + i * self.length, self.z + self.first)

    cdef int put_state(self, const double* state) except -1 nogil:
        self.follower.write(state, self.follower.program.inputs)
        return self.followers.definitions.apply(self.follower.program.inputs)

    cdef double estimate(self, const double* state) except? -1 nogil:
        """The Lagrangian of a response to another point, which is its value here to first order."""
        cdef int row
        self.put_state(state)
        self.follower.linearise()
        self.budget.work += ESTIMATE_WORK * self.follower.structure.cost
        cdef double total = self.follower.tangent.values[0]
        for row in range(1, 1 + self.follower.row_count):
            total += self.follower.tangent.multipliers[row] * self.follower.tangent.values[row]
        return total if total == total else INFINITY

    cdef double distance(self, const double* one, const double* other) noexcept nogil:
        cdef double largest = 0
        cdef int k
        for k in range(self.width):
            largest = max(largest, fabs(one[k] - other[k]) / self.follower.program.scale[k])
        return largest

    cdef void remember(self) noexcept nogil:
        """Keep the best response, in place of a near one, or else of the one that has been unused longest."""
        cdef int i, position = self.count if self.count < REMEMBERED else 0
        if self.is_convex or not self.has_response:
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
        cdef Request request = Request(effort, self.has_response, self.clock)
        cdef Reply reply
        if self.is_convex:
            return False
        if request.feasible:
            self.put_state(self.state)
        else:
            self.put_start(self.best)
        self.follower.load_point(False, 0)
        self.follower.work, self.clock = 0, self.clock + 1
        self.followers.find_reply(self.number, &request, &reply)
        self.budget.work += DESCENT_WORK + self.follower.work
        return reply.value < INFINITY and self.judge()

    cdef int sample(self, int count) except -1 nogil:
        """Descend from so many points around the best, within the follower's bounds."""
        cdef int index, k
        for index in range(count):
            for k in range(self.block_count):
                draw_near((<BlockResponse> self.block_table[k]).block, self.best, index, self.z)
            self.put_start(self.z)
            self.descend()
        return 0


cdef void draw_near(BlockFunctions block, const double* centre, int index, double* z) noexcept nogil:
    cdef Interval near
    cdef int j, k
    for k in range(block.count):
        j = block.variables[k]
        near = Interval(centre[j] - block.model.scales[j], centre[j] + block.model.scales[j])
        near = intersect(near, block.bounds[k])
        z[j] = near.low + width_of(near) * kronecker_point(0, index, j)
