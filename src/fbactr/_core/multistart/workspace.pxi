"""One thread's view of a formulation, scaled for one set of parameters."""

cimport cython
from libc.math cimport fabs

from fbactr._core.base cimport Arena, Control, doubles_of, fill, new_doubles
from fbactr._core.follower cimport Audit, Certifier, Definitions, Followers, KktCheck
from fbactr._core.nlp cimport StaticScaling, scale_rows
from fbactr._core.mpcc cimport scale_operands
from fbactr._core.settings cimport Settings


@cython.final
cdef class Workspace:
    """The input vector, which is where points are passed around, with its frame and its certifier."""

    cdef Arena arena
    cdef Formulation formulation
    cdef Settings settings
    cdef Control control
    cdef object input_array
    cdef double* inputs  # its data
    cdef double* spare  # room for a copy
    cdef StaticScaling scaling
    cdef Definitions definitions
    cdef Followers followers
    cdef Certifier certifier
    cdef object solve_lp
    cdef double objective_scale

    def __init__(self, Formulation formulation not None, Settings settings not None, solve_lp):
        self.arena, self.formulation, self.settings, self.solve_lp = Arena(), formulation, settings, solve_lp
        self.input_array = inputs = new_doubles(NULL, formulation.input_count)
        self.inputs, self.spare = doubles_of(inputs), self.arena.doubles(formulation.input_count)
        self.scaling = StaticScaling(formulation.multiplier_count, *formulation.ranges)
        self.definitions = Definitions(formulation.definitions, formulation.added)
        self.followers = Followers(
            formulation.followers, inputs, self.definitions, formulation.cost, formulation.black_box
        )
        self.certifier = Certifier(
            Audit(formulation.audit, inputs, settings), KktCheck(formulation.system, inputs, settings),
            self.followers, formulation.dual_used,
        )

    cdef int rescale(self, inputs) except -1:
        """Take the parameters in ``inputs``, and fit all scales and weights to them."""
        centre, scale = self.formulation.scales(inputs)
        fill(self.inputs, self.formulation.model_inputs, inputs)
        fill(self.scaling.centre, self.scaling.primal_count, centre)
        fill(self.scaling.scale, self.scaling.primal_count, scale)
        self.followers.rescale(self.scaling)
        scale_rows(self.certifier.conditions.program, self.scaling, self.settings)
        scale_operands(self.certifier.conditions.program)
        scale_rows(self.certifier.audit.program, self.scaling, self.settings)  # it is evaluated unscaled
        self.objective_scale = 1 / self.certifier.conditions.program.weights[0]
        return 0

    cdef bint is_near(self, const double* a, const double* b, double distance) noexcept nogil:
        """Whether the primal variables agree to ``distance``, in scaled units."""
        cdef double size, share = self.settings.ranking.distance_share
        cdef int i
        for i in range(self.scaling.primal_count):
            size = self.scaling.scale[i] + share * fabs(a[i] - self.scaling.centre[i])
            if not fabs(a[i] - b[i]) <= distance * size:
                return False
        return True
