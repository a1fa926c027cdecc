"""All that the core knows of a problem, whatever its parameters."""

import threading

cimport cython

from fbactr._core.base cimport as_ints, ints_of
from fbactr._core.follower cimport FollowerNlp, KktSystem
from fbactr._core.graph cimport Graph
from fbactr._core.mpcc cimport Mpcc
from fbactr._core.settings cimport Settings, preset
from fbactr._core.tape cimport Tape

from fbactr._core.scaling import variable_scales


cdef struct Tip:
    # One equation u = n s of a cone whose s nothing else determines. Those of a cone are adjacent.
    int row, direction, length  # its row in the system, and the places of its entry of s and of n
    int pair  # whose first side is −n


@cython.final
cdef class Formulation:
    """Shared by threads.

    The graph's first ``model_inputs`` inputs are the variables, the leader's ``leader_count`` first, then
    ``multiplier_count`` multipliers, and then the parameters. The solver's own data follow. ``ranges`` has
    the arrays of a ``StaticScaling``, and ``audit`` is the model as it was written. If it has kinks, ``lifting`` has
    the smooth ``functions``, the places of the variables ``added`` for them with their ``definitions``, and
    a row of ``tips`` for each ``Tip``.
    """

    cdef Graph graph
    cdef KktSystem system
    cdef readonly Mpcc audit
    cdef tuple followers, ranges
    cdef CutSlots slots
    cdef object functions  # the objectives and then the rows, which decide the scales
    cdef object added, definitions  # as ``Definitions`` takes them
    cdef object tip_array
    cdef const Tip* tips
    cdef int tip_count
    cdef int leader_count, multiplier_count, model_inputs, input_count
    cdef bint dual_used  # the leader uses a multiplier
    cdef bint convex  # every follower is, at every choice of the leader
    cdef bint nonlinear  # some follower has a row that is not linear in its variables
    cdef bint black_box  # the model calls external code, whose cost is unknown
    cdef double cost  # of an iteration
    cdef readonly int size  # the unknowns of an iteration
    cdef Mpcc full
    cdef object lock  # held to use the graph, which grows when a further program is compiled

    def __init__(
        self, KktSystem system not None, Mpcc audit not None, followers, ranges, *,
        int leader_count, int multiplier_count, int model_inputs, bint dual_used, lifting=None,
    ):
        cdef Settings settings = preset("auto")
        self.graph, self.system, self.audit, self.followers = system.graph, system, audit, tuple(followers)
        self.leader_count, self.multiplier_count = leader_count, multiplier_count
        self.ranges, self.model_inputs, self.dual_used = tuple(ranges), model_inputs, dual_used
        self.functions = audit.nodes if lifting is None else lifting.functions
        if lifting is not None:
            self.added, self.definitions = lifting.added, Tape(self.graph, lifting.definitions, [], 0)
            self.tip_array, self.tip_count = as_ints(lifting.apexes), len(lifting.apexes)
            self.tips = <Tip*> ints_of(self.tip_array)
        self.convex = all([(<FollowerNlp?> follower).always_convex for follower in followers])
        self.nonlinear = any([any((<FollowerNlp> each).tape.nonlinear_outputs[1:]) for each in self.followers])
        self.black_box = len(self.graph.externals) > 0
        self.cost, self.size = system.program.cost, system.program.size
        cdef bint many = len(self.ranges[0]) >= settings.repair.many_variables
        cdef int slots = 0 if self.convex else settings.repair.few_slots if many else settings.repair.slots
        self.slots, self.lock = CutSlots(self.graph, self.followers, slots), threading.Lock()
        self.input_count = self.graph.input_count

    cpdef tuple scales(self, inputs):
        """A centre and a scale for each variable, at the parameters in ``inputs``, whose rest is NaN."""
        _, _, box_lower, box_upper, _ = self.ranges
        with self.lock:
            return variable_scales(
                self.graph, self.functions, inputs, box_lower, box_upper, 1 + len(self.followers)
            )

    cdef Mpcc smoothed_program(self):
        with self.lock:
            return self.system.smoothed([])

    cdef Mpcc full_program(self):
        """The smoothed program with a row for each slot of a cut, compiled when it is first needed."""
        with self.lock:
            if self.full is None:
                self.full = self.system.smoothed(self.slots.rows(self.graph))
        return self.full
