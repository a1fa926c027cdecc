"""One thread's followers, each with its reply solvers."""

cimport cython

from fbactr._core.base cimport Arena, Control
from fbactr._core.nlp cimport StaticScaling
from fbactr._core.settings cimport Settings, preset

from fbactr._core.intervals import IntervalBranchAndBound


cdef list reply_solvers(LocalReply local, Definitions definitions, double budget):
    """The ways to find a follower's reply, in the order in which they are asked."""
    cdef FollowerNlp structure = local.follower.structure
    cdef list solvers = [DualReply(local.follower, local)]
    if structure.flat is not None:
        solvers.insert(0, FlatConesReply(local.follower))
    if structure.ratio is not None:
        solvers.append(RatioReply(local.follower))
    if structure.blocks is None:
        return [*solvers, local, SampledReply(local, budget)]
    search = IntervalBranchAndBound(structure.blocks)
    brisk, patient = [IntervalReply(local, search, definitions, each) for each in (False, True)]
    return [*solvers, local, brisk, SampledReply(local, budget), patient]


@cython.final
cdef class Followers:
    """``cost`` is that of an iteration on the whole problem, which is ``black_box`` if it calls external code.

    Replies always take the default settings, so that a certificate does not depend on the method.
    """

    def __init__(self, tuple programs, inputs, Definitions definitions not None, double cost, bint black_box):
        cdef Settings settings = preset("auto")
        cdef double most = settings.oracle.black_box_budget if black_box else 1
        cdef double budget = min(most, settings.oracle.affordable_cost / cost)
        cdef list solvers = []
        cdef int k
        self.arena, self.count, self.definitions = Arena(), len(programs), definitions
        self.members = tuple([Follower(program, inputs, settings) for program in programs])
        self.descenders = tuple([LocalReply(follower) for follower in self.members])
        self.first_solver = self.arena.ints(self.count + 1)
        for k in range(self.count):
            solvers += reply_solvers(self.descenders[k], definitions, budget)
            self.first_solver[k + 1] = len(solvers)
        self.solvers = tuple(solvers)
        self.at, self.descender_at = self.arena.pointers(self.members), self.arena.pointers(self.descenders)
        self.solver_at = self.arena.pointers(self.solvers)

    cdef int rescale(self, StaticScaling scaling) except -1:
        """Weigh each follower's rows in the frame, and set there the scales of its multipliers."""
        cdef Follower follower
        cdef ReplySolver solver
        self.scaling = scaling
        for follower in self.members:
            follower.rescale(scaling)
            scale_multipliers(follower, scaling)
        for solver in self.solvers:
            solver.rescale(scaling)
        return 0

    cdef void configure(self, Control control, double tolerance) noexcept:
        cdef Follower follower
        cdef ReplySolver solver
        for follower in self.members:
            follower.control, follower.tolerance = control, tolerance
        for solver in self.solvers:
            solver.configure()

    cdef int find_reply(self, int k, const Request* request, Reply* reply) except -1 nogil:
        """After follower k's ``take_point``: its best reply. Its entries of the inputs are overwritten."""
        cdef int i
        reply[0] = no_reply()
        for i in range(self.first_solver[k], self.first_solver[k + 1]):
            if (<ReplySolver> self.solver_at[i]).improve(request, reply) or reply.halted:
                break
        return 0

    cdef int descend(self, int k, bint warm) except -1 nogil:
        """Move follower k's entries of the inputs to a local reply, and return the ``Termination``."""
        cdef int termination = (<LocalReply> self.descender_at[k]).descend(warm, -1)
        self.definitions.apply((<Follower> self.at[k]).program.inputs)
        return termination

    cdef double work(self) noexcept nogil:
        cdef double total = 0
        cdef int k
        for k in range(self.count):
            total += (<Follower> self.at[k]).work
        return total

    cdef void reset_work(self) noexcept nogil:
        cdef int k
        for k in range(self.count):
            (<Follower> self.at[k]).work = 0
