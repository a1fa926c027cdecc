"""The handler of the constraint that no follower's objective exceeds its value function.

Its cuts are those of Mitsos, Lemonidis and Barton (2008), but for one node at a time, so that they need no
disjunction: a response that is feasible throughout the box bounds the follower's objective there.
"""

cimport cython
from libc.math cimport INFINITY, fabs, rint

from fbactr._core.base cimport Arena, as_ints, clip, copy, doubles_of, ints_of, size_of
from fbactr._core.follower cimport Effort, Followers
# Uses factorable: Factorable


@cython.final
cdef class ValueFunction(Handler):
    """It asks a worker's ``followers`` for responses to each node's point, which also make its trial point.

    The tree's variables are at the ``indices`` of that worker's inputs. ``excesses`` has, by column, how far
    the relaxation's value of a follower's objective was above its best response's.
    """

    cdef Factorable model
    cdef Propagator propagator
    cdef TrialPoints trials
    cdef SpatialSettings settings
    cdef Arena arena
    cdef tuple responders, paths  # a large follower has None for a path
    cdef void** responder_table
    cdef void** path_table
    cdef int count
    cdef double* point
    cdef double* excesses
    cdef double oracle_work, first_work
    cdef readonly long long cuts

    def __init__(self, TrialPoints trials not None, Propagator propagator not None, functions, Followers followers, indices, SpatialSettings settings):
        cdef Factorable model = propagator.model
        cdef LocalResponses responder
        cdef int k
        self.model, self.propagator, self.trials, self.settings = model, propagator, trials, settings
        self.arena, self.first_work, marks = Arena(), propagator.node.budget.work, bytearray(model.size)
        self.point, self.excesses = self.arena.doubles(model.size), self.arena.doubles(model.size)
        self.responders = tuple([
            LocalResponses(FollowerFunctions(model, each, marks), followers, k, propagator.node.budget)
            for k, each in enumerate(functions)
        ])
        self.responder_table, self.count = self.arena.pointers(self.responders), len(self.responders)
        cdef int* own = self.arena.ints(model.primal_count)
        cdef double* shared = self.arena.doubles(2 * model.size)
        indices = as_ints(indices)
        for k in range(model.primal_count if self.count else 0):
            if not (k < size_of(indices) and 0 <= ints_of(indices)[k] < size_of((<LocalResponses> self.responders[0]).follower.program.input_array)):
                raise IndexError(f"variable {k} has no place among the worker's inputs")
            own[k] = ints_of(indices)[k]
        for responder in self.responders:
            responder.indices, responder.best, responder.z = own, shared, shared + model.size
        enclosures = Enclosures(model.size), Enclosures(model.size)
        self.paths = tuple([
            ResponsePath(responder.functions, propagator, *enclosures)
            if responder.functions.count <= settings.max_path_variables else None
            for responder in self.responders
        ])
        self.path_table = self.arena.pointers(self.paths)

    cdef int separate(self, Node node) except -1 nogil:
        cdef int j, k
        for j in range(self.model.variable_count):
            self.point[j] = rint(node.point[j]) if self.model.is_integer[j] else node.point[j]
        self.trials.note(self.point)
        copy(self.model.variable_count, self.point, self.trials.z)
        cdef bint is_complete = True
        for k in range(self.count):
            is_complete &= self.separate_follower(<LocalResponses> self.responder_table[k], node)
        if is_complete and node.budget.work >= self.trials.earliest and self.trials.is_promising() and self.confirm(node):
            self.trials.propose()
        return 0

    cdef int enforce(self, Node node) except -1 nogil:
        """Spatial branching answers for it, by the ``excesses``."""
        return 0

    cdef int separate_follower(self, LocalResponses responder, Node node) except -1 nogil:
        """Cut by the best response that is found, and give it to the trial point. False if there is none."""
        cdef int objective = responder.functions.objective
        cdef double began
        responder.begin(self.point)
        responder.recall(self.settings.recalls)
        if not responder.value < node.point[objective] - RESPONSE_TIE * responder.terms or responder.count == 0:
            began = node.budget.work
            if self.oracle_work <= self.settings.oracle_share * (began - self.first_work):
                responder.consult_oracles(Effort.MEDIUM)
                self.oracle_work += node.budget.work - began
        return self.use(responder, node)

    cdef int use(self, LocalResponses responder, Node node) except -1 nogil:
        cdef int objective = responder.functions.objective, first = responder.functions.first
        responder.remember()
        self.excesses[objective] = max(node.point[objective] - responder.value, 0)
        if responder.value == INFINITY:
            return False
        copy(responder.functions.count, responder.best + first, self.trials.z + first)
        if self.excesses[objective] > 0 and node.may_cut and responder.functions.count <= self.settings.max_path_variables:
            self.cut(<ResponsePath> self.path_table[responder.number], responder.best, node)
        return True

    cdef int confirm(self, Node node) except -1 nogil:
        """Whether the trial point is still promising once the oracles have looked for better responses."""
        cdef int k
        cdef bint has_changed = False
        for k in range(self.count):
            if not (<LocalResponses> self.responder_table[k]).is_convex:
                if self.count > 1:
                    (<LocalResponses> self.responder_table[k]).begin(self.point)
                    (<LocalResponses> self.responder_table[k]).recall(self.settings.recalls)
                if (<LocalResponses> self.responder_table[k]).consult_oracles(Effort.MEDIUM):
                    has_changed = self.use(<LocalResponses> self.responder_table[k], node)
        return not has_changed or self.trials.is_promising()

    cdef int cut(self, ResponsePath path, const double* response, Node node) except -1 nogil:
        cdef int objective = path.follower.objective
        if path.find(response):
            node.domain.cuts.push(objective, 1)
            self.add_if_violated(node, path.push_plane(node.domain.cuts), objective)
            if path.greatest_value() < self.propagator.ranges[objective].high:
                node.domain.cuts.push(objective, 1)
                self.add_if_violated(node, path.greatest_value(), objective)
        node.budget.work += 0.02 * path.steps
        path.steps = 0
        return 0

    cdef int add_if_violated(self, Node node, double limit, int objective) except -1 nogil:
        """Finish the row that has been pushed, and keep it if it removes much of the point's excess."""
        cdef int cut = node.domain.cuts.close(limit, LOCAL_CUT)
        if node.domain.cuts.dot(cut, node.point) - limit > self.settings.least_cut * self.excesses[objective]:
            node.cut_count, self.cuts = node.cut_count + 1, self.cuts + 1
        else:
            node.domain.cuts.truncate(cut)
        return 0

    def refutes(self, variables):
        """Whether some nonconvex follower has a better response than the one among these variables.

        Unlike a certificate, this allows no gap but that of a tie.
        """
        cdef LocalResponses responder
        cdef bint is_beaten = False
        variables = at_least(variables, self.model.primal_count)
        for responder in self.responders:
            if not responder.is_convex:
                responder.begin(doubles_of(variables))
                responder.recall(REMEMBERED)
                responder.sample(self.settings.samples)
                responder.remember()
                is_beaten |= responder.beats(doubles_of(variables))
        return is_beaten

    def learn(self, int number, variables):
        """Remember the response of a follower that is among these variables."""
        cdef LocalResponses responder = self.responders[number]
        variables = at_least(variables, self.model.primal_count)
        responder.begin(doubles_of(variables))
        responder.remember()

    def allowed_gap(self, int number, variables):
        """The gap that the certificate allows a follower at these variables."""
        cdef LocalResponses responder = self.responders[number]
        variables = at_least(variables, self.model.primal_count)
        responder.begin(doubles_of(variables))
        return responder.follower.allowed_gap
