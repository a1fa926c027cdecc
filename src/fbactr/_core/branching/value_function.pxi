"""The handler of the constraint that no follower's objective exceeds its value function.

Its cuts are those of Mitsos, Lemonidis and Barton (2008), but for one node at a time, so that they need no
disjunction: a response that is feasible throughout the box bounds the follower's objective there.
"""

cimport cython
from libc.math cimport INFINITY, rint

from fbactr._core.base cimport Arena, Budget, copy, doubles_of, size_of
from fbactr._core.follower cimport Effort, Followers
from fbactr._core.intervals cimport Interval
# Uses domain: LOCAL_CUT; factorable: Factorable, new_intervals; functions: BlockFunctions, Enclosures;
#   local_responses: BlockResponse, LocalResponses, REMEMBERED; node: Handler, Node; options: SpatialSettings;
#   program: at_least; propagation: Propagator; response_path: ResponsePath; trials: TrialPoints

cdef double PATH_WORK = 0.02  # for each column that a path encloses or differentiates


@cython.final
cdef class ValueFunction(Handler):
    """Cuts by the responses of a worker's ``followers`` to each node's point, and makes a trial of them.

    The tree's variables are at the ``indices`` of that worker's inputs. ``excesses`` has, by column, how far
    the relaxation's value of a block's objective was above its best response's.
    """

    cdef Factorable model
    cdef Propagator propagator
    cdef TrialPoints trials
    cdef SpatialSettings settings
    cdef Arena arena
    cdef tuple responders
    cdef void** responder_table
    cdef int count
    cdef double* point
    cdef double* excesses
    cdef Interval* singletons

    def __init__(
        self, TrialPoints trials not None, Propagator propagator not None, blocks, Followers followers,
        indices, SpatialSettings settings,
    ):
        cdef Factorable model = propagator.model
        cdef Budget budget = propagator.node.budget
        cdef LocalResponses responder
        self.model, self.propagator, self.trials, self.settings = model, propagator, trials, settings
        self.arena, marks = Arena(), bytearray(model.size)
        self.point, self.excesses = self.arena.doubles(model.size), self.arena.doubles(model.size)
        self.singletons = new_intervals(self.arena, model.size)
        enclosures, responders = (Enclosures(model.size), Enclosures(model.size)), []
        for k, own_blocks in enumerate(blocks):
            responses = []
            for each in own_blocks:
                block = BlockFunctions(model, each, marks)
                is_small = len(each.variables) <= settings.max_path_variables
                responses.append(BlockResponse(block, ResponsePath(block, *enclosures) if is_small else None))
            responders.append(LocalResponses(model, tuple(responses), followers, k, budget))
        self.responders = tuple(responders)
        self.responder_table, self.count = self.arena.pointers(self.responders), len(self.responders)
        cdef const int* own = self.checked(indices) if self.count else NULL
        cdef double* shared = self.arena.doubles(2 * model.size)
        for responder in self.responders:
            responder.indices, responder.best, responder.z = own, shared, shared + model.size

    cdef int* checked(self, indices) except NULL:
        cdef int k, count = size_of((<LocalResponses> self.responders[0]).follower.program.input_array)
        cdef int* own = self.arena.ints(self.model.primal_count)
        for k in range(self.model.primal_count):
            own[k] = indices[k]
            if not 0 <= own[k] < count:
                raise IndexError(f"variable {k} has no place among the worker's inputs")
        return own

    cdef int separate(self, Node node) except -1 nogil:
        return self.examine(node, False)

    cdef int enforce(self, Node node) except -1 nogil:
        """Leave a violation to spatial branching, which reads the ``excesses``."""
        return 0

    cdef int examine(self, Node node, bint is_last_chance) except -1 nogil:
        """Cut by the followers' responses to the node's point, and propose the point that they make."""
        cdef int j, k
        cdef bint is_complete = True
        for j in range(self.model.variable_count):
            self.point[j] = rint(node.point[j]) if self.model.is_integer[j] else node.point[j]
        self.trials.note(self.point)
        copy(self.model.variable_count, self.point, self.trials.z)
        if is_last_chance and self.trials.is_promising():  # it may tie with a response that only seems better
            self.trials.propose()
        for k in range(self.count):
            is_complete &= self.respond(<LocalResponses> self.responder_table[k], node, is_last_chance)
        if is_complete and (is_last_chance or node.budget.work >= self.trials.earliest):
            if self.trials.is_promising() and self.confirm(node):
                self.trials.propose()
        return 0

    cdef int respond(self, LocalResponses responder, Node node, bint is_last_chance) except -1 nogil:
        """Cut by the best response that is found, and give it to the trial point. False if there is none."""
        cdef int i, k, before = node.cut_count
        responder.begin(self.point)
        responder.recall(self.settings.recalls)
        if is_last_chance:
            responder.consult_oracles(Effort.HIGH)
        self.use(responder, node)
        # A local solve may fail where a constraint has no gradient, but a path needs no feasible start.
        for i in range(0 if responder.undercuts(node.point) else responder.count):
            responder.recall_as_it_is(i)
            for k in range(responder.block_count if node.cut_count == before else 0):
                self.cut(<BlockResponse> responder.block_table[k], responder.z, node)
        return responder.has_response

    cdef int use(self, LocalResponses responder, Node node) except -1 nogil:
        cdef int k
        responder.remember()
        for k in range(responder.block_count):
            self.use_block(<BlockResponse> responder.block_table[k], responder.best, node)
        return 0

    cdef int use_block(self, BlockResponse response, double* best, Node node) except -1 nogil:
        cdef int objective = response.block.objective
        self.excesses[objective] = max(node.point[objective] - response.value, 0)
        response.block.copy_own(best, self.trials.z)
        return self.cut(response, best, node) if response.value < INFINITY else 0

    cdef int confirm(self, Node node) except -1 nogil:
        """Whether the trial point is still promising once the oracles have looked for better responses."""
        cdef int k
        cdef bint has_changed = False
        for k in range(self.count):
            has_changed |= self.confirm_follower(<LocalResponses> self.responder_table[k], node)
        return not has_changed or self.trials.is_promising()

    cdef int confirm_follower(self, LocalResponses responder, Node node) except -1 nogil:
        if responder.is_convex:
            return False
        if self.count > 1:  # which share their work space
            responder.begin(self.point)
            responder.recall(self.settings.recalls)
        if not responder.consult_oracles(Effort.MEDIUM):
            return False
        self.use(responder, node)
        return True

    cdef int cut(self, BlockResponse response, double* z, Node node) except -1 nogil:
        """Cut by the path from a response, if that is better than the node's point."""
        cdef int objective = response.block.objective
        cdef double value = response.block.evaluate(z), excess = node.point[objective] - value
        if not (node.may_cut and response.has_path and response.undercuts(value, node.point)):
            return 0
        if response.path.find(z, self.propagator.ranges):
            node.domain.cuts.push(objective, 1)
            self.add_if_violated(node, response.path.push_plane(node.domain.cuts), excess)
            if response.path.greatest_value() < self.propagator.ranges[objective].high:
                node.domain.cuts.push(objective, 1)
                self.add_if_violated(node, response.path.greatest_value(), excess)
        node.budget.work += PATH_WORK * response.path.steps
        response.path.steps = 0
        return 0

    cdef int add_if_violated(self, Node node, double limit, double excess) except -1 nogil:
        """Finish the row that has been pushed, and keep it if it removes much of the point's excess."""
        cdef int cut = node.domain.cuts.close(limit, LOCAL_CUT)
        if node.domain.cuts.dot(cut, node.point) - limit > self.settings.least_cut * excess:
            node.cut_count += 1
        else:
            node.domain.cuts.truncate(cut)
        return 0

    def refutes(self, variables):
        """Whether some nonconvex follower has a better response than the one among these variables.

        Unlike a certificate, this allows no gap but that of a tie, and needs an exactly feasible response.
        """
        cdef LocalResponses responder
        cdef BlockResponse response
        cdef double* best
        cdef double* z
        cdef int j
        variables = at_least(variables, self.model.primal_count)
        cdef const double* point = doubles_of(variables)
        for j in range(self.model.primal_count):
            self.singletons[j] = Interval(point[j], point[j])
        for responder in self.responders:
            if responder.is_convex:
                continue
            responder.begin(point)
            responder.recall(REMEMBERED)
            responder.sample(self.settings.samples)
            responder.remember()
            best, z, tolerance = responder.best, responder.z, responder.follower.tolerance
            for response in responder.blocks:
                if response.has_path and response.beats(point, best, z, tolerance):
                    if response.path.find(best, self.singletons):
                        response.path.write_response(best)
                        if response.beats(point, best, z, tolerance):
                            return True
        return False

    def learn(self, int number, variables):
        """Remember the response of a follower that is among these variables."""
        cdef LocalResponses responder = self.responders[number]
        variables = at_least(variables, self.model.primal_count)
        responder.begin(doubles_of(variables))
        responder.remember()

    def open_gap(self, int number, variables):
        """The gap that a certificate allows a follower there, or None if its oracles close that."""
        cdef LocalResponses responder = self.responders[number]
        variables = at_least(variables, self.model.primal_count)
        if responder.is_settled(doubles_of(variables), self.count > 1):
            return None
        return responder.follower.allowed_gap
