"""One thread's followers, each with its reply solvers."""

cimport cython
from libc.math cimport INFINITY

from fbactr._core.base cimport Arena, Control
from fbactr._core.nlp cimport Frame, weigh_rows
from fbactr._core.settings cimport Settings, preset


cdef tuple reply_solvers(LocalReply local, double budget):
    """The ways to find a follower's reply, in the order in which they are asked."""
    return local, SampledReply(local, budget)


@cython.final
cdef class Followers:
    """``cost`` is that of an iteration on the whole problem, which is ``opaque`` if it calls external code.

    Replies always take the default settings, so that a certificate does not depend on the method.
    """

    def __init__(self, tuple programs, inputs, double cost, bint opaque):
        cdef Settings settings = preset("auto")
        cdef double most = settings.reply.opaque_budget if opaque else 1
        cdef double budget = min(most, settings.reply.affordable_cost / cost)
        cdef list solvers = []
        cdef int k
        self.arena, self.count = Arena(), len(programs)
        self.members = tuple([Follower(program, inputs, settings) for program in programs])
        self.descenders = tuple([LocalReply(follower) for follower in self.members])
        self.first_solver = self.arena.ints(self.count + 1)
        for k in range(self.count):
            solvers += reply_solvers(self.descenders[k], budget)
            self.first_solver[k + 1] = len(solvers)
        self.solvers = tuple(solvers)
        self.at, self.descender_at = self.arena.pointers(self.members), self.arena.pointers(self.descenders)
        self.solver_at = self.arena.pointers(self.solvers)

    cdef int rescale(self, Frame frame) except -1:
        """Weigh each follower's rows in the frame, and set there the scales of its multipliers."""
        cdef Follower follower
        for follower in self.members:
            weigh_rows(follower.program, frame, follower.settings)
            follower.program.apply_scales()
            scale_multipliers(follower, frame)
        return 0

    cdef void configure(self, Control control, double tolerance) noexcept:
        cdef Follower follower
        cdef ReplySolver solver
        for follower in self.members:
            follower.control, follower.tolerance = control, tolerance
        for solver in self.solvers:
            solver.configure()

    cdef int find_reply(self, int k, const Request* request, Reply* reply) except -1 nogil:
        """Follower k's best reply to the inputs, whose entries for that follower are overwritten."""
        cdef int i
        reply[0] = Reply(INFINITY, -INFINITY, False, False)
        (<Follower> self.at[k]).program.read((<Follower> self.at[k]).given)
        for i in range(self.first_solver[k], self.first_solver[k + 1]):
            if (<ReplySolver> self.solver_at[i]).improve(request, reply):
                break
        return 0

    cdef int descend(self, int k) except -1 nogil:
        """Move follower k's entries of the inputs to a local reply, and return the ``Ending``."""
        return (<LocalReply> self.descender_at[k]).descend(False, -1)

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
