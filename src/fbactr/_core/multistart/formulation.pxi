"""All that the core knows of a problem, whatever its parameters."""

import threading

cimport cython

from fbactr._core.base cimport as_ints, ints_of, joined, new_ints, size_of
from fbactr._core.follower cimport FollowerNlp, KktSystem
from fbactr._core.graph cimport Graph, Op
from fbactr._core.mpcc cimport Mpcc
from fbactr._core.settings cimport Settings, preset
from fbactr._core.tape cimport Tape

from fbactr._core.convexity import Degrees
from fbactr._core.graph import substitute
from fbactr._core.scaling import Scaler


cdef struct ApexRow:
    # One equation u = n s of a cone whose s nothing else determines. Those of a cone are adjacent.
    int row, direction, length  # its row in the system, and the indices of its entry of s and of n
    int pair  # whose first operand is −n


@cython.final
cdef class Formulation:
    """The compiled programs of a problem. Threads share it.

    The graph's first ``model_inputs`` inputs are the variables, the leader's ``leader_count`` first, then
    ``multiplier_count`` multipliers, and then the parameters. The solver's own data follow. ``ranges`` has
    the arrays of a ``StaticScaling``, and ``audit`` is the model as it was written. If it has kinks,
    ``lifting`` has the smooth ``functions``, the indices of the variables ``added`` for them with their
    ``definitions``, and a row of ``apexes`` for each ``ApexRow``.
    """

    cdef Graph graph
    cdef KktSystem system
    cdef readonly Mpcc audit
    cdef tuple followers, ranges
    cdef int first_slot, slots_each  # from this index, the inputs hold so many cuts for each follower in turn
    cdef list slots  # each one's follower and inputs
    cdef object functions  # the objectives and then the rows, which decide the scales
    cdef object added, definitions  # as ``Definitions`` takes them
    cdef object apex_array
    cdef const ApexRow* apexes
    cdef int apex_count
    cdef int leader_count, multiplier_count, model_inputs, input_count
    cdef bint dual_used  # the leader uses a multiplier
    cdef bint convex  # every follower is convex, at every choice of the leader
    cdef bint nonlinear  # some follower has a row that is not linear in its variables
    cdef bint black_box  # the model calls external code, whose cost is unknown
    cdef double cost  # of an iteration
    cdef readonly int size  # the unknowns of an iteration
    cdef Mpcc full
    cdef object quadratic  # the answer of ``is_linear_quadratic``, once it is known
    cdef object lock  # held to use the graph, which grows when a further program is compiled

    def __init__(
        self, KktSystem system not None, Mpcc audit not None, followers, ranges, *,
        int leader_count, int multiplier_count, int model_inputs, bint dual_used, lifting=None,
    ):
        cdef Settings settings = preset("auto")
        cdef FollowerNlp each
        self.graph, self.system, self.audit, self.followers = system.graph, system, audit, tuple(followers)
        self.leader_count, self.multiplier_count = leader_count, multiplier_count
        self.ranges, self.model_inputs, self.dual_used = tuple(ranges), model_inputs, dual_used
        self.functions = audit.nodes if lifting is None else lifting.functions
        if lifting is not None:
            self.added, self.definitions = lifting.added, Tape(self.graph, lifting.definitions, [], 0)
            self.apex_array, self.apex_count = as_ints(lifting.apexes), len(lifting.apexes)
            self.apexes = <ApexRow*> ints_of(self.apex_array)
        self.convex = all([(<FollowerNlp?> follower).always_convex for follower in followers])
        self.nonlinear = any([any(each.tape.nonlinear_outputs[1:]) for each in self.followers])
        self.black_box = len(self.graph.externals) > 0
        self.cost, self.size = system.program.cost, system.program.size
        cdef bint many = len(self.ranges[0]) >= settings.repair.many_variables
        self.slots_each = 0 if self.convex else settings.repair.few_slots if many else settings.repair.slots
        self.first_slot, self.slots = self.graph.input_count, []
        for each in self.followers:
            for _ in range(self.slots_each):
                self.slots.append((each, self.graph.inputs(each.indexed_count + len(each.multipliers))))
        self.input_count, self.lock = self.graph.input_count, threading.Lock()

    cpdef object scaler(self):
        """A new ``Scaler`` of its variables."""
        _, _, lower, upper, _ = self.ranges  # of the box
        cdef int objectives = 1 + len(self.followers), unknowns = len(lower) + self.multiplier_count
        with self.lock:
            return Scaler(self.graph, self.functions, objectives, lower, upper, unknowns, self.model_inputs)

    cdef bint is_linear_quadratic(self) except -1:
        """Whether the objective is quadratic and all else linear, so that each branch is a QP."""
        if self.quadratic is None:
            rows = self.system.rows
            linear = joined((rows[1:], self.system.pair_rows.operands))
            with self.lock:
                degrees = Degrees(self.graph, size_of(self.ranges[0]) + self.multiplier_count)
                above = degrees.first_above(rows[:1], 2), degrees.first_above(linear, 1)
            self.quadratic = above == (None, None)
        return self.quadratic

    cdef Mpcc smoothed_program(self):
        with self.lock:
            return self.system.smoothed([])

    cdef Mpcc full_program(self):
        """The smoothed program with a row for each slot of a cut, compiled when it is first needed."""
        with self.lock:
            if self.full is None:
                self.full = self.system.smoothed([cut_row(self.graph, each, s) for each, s in self.slots])
        return self.full


cdef int cut_row(Graph graph, FollowerNlp follower, slot) except -1:
    """The value-function cut f(x, y) − f(x, y′) − λ′ᵀg(x, y′) ≤ 0, which removes a spurious KKT point.

    The inputs ``slot`` hold a better reply y′ and then its λ′, so adding a cut compiles nothing. Where g does
    not depend on x the last term vanishes and the cut is exact. Otherwise it follows the value of y′'s own
    local minimum to first order, and the next certificate corrects it.
    """
    cdef int count = follower.indexed_count
    at_reply = substitute(graph, follower.nodes, new_ints(follower.indices, count), slot[:count])
    terms = graph.apply(Op.MULTIPLY, at_reply, joined((graph.constant(1), slot[count:])))
    return graph.add(ints_of(follower.nodes)[0], 1, int(graph.sums([0, len(terms)], terms)[0]), -1)
