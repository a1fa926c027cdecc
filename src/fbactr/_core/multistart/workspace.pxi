"""One thread's view of a formulation, and the ways to put a starting point into its inputs."""

cimport cython
from libc.math cimport INFINITY, fabs, isnan, pow

from fbactr._core.base cimport (
    Arena, Control, clear, copy, doubles_of, kronecker_point, new_doubles, uniform,
)
from fbactr._core.follower cimport Audit, Certifier, Definitions, Follower, Followers, KktCheck
from fbactr._core.mpcc cimport scale_operands
from fbactr._core.nlp cimport StaticScaling, Termination, scale_rows
from fbactr._core.scaling cimport find_scales
from fbactr._core.settings cimport START_RADII, Settings, StartSettings
# Uses formulation: Formulation


@cython.final
cdef class Workspace:
    """The input vector, which is where points are passed around, with its scaling and its certifier."""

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
        self.followers.scaling = self.scaling
        self.certifier = Certifier(
            Audit(formulation.audit, inputs, settings), KktCheck(formulation.system, inputs, settings),
            self.followers, formulation.dual_used,
        )

    cdef int rescale(self, scaler) except -1 nogil:
        """Fit all scales and weights to the parameters in the inputs."""
        find_scales(scaler, self.inputs, self.scaling.centre, self.scaling.scale)
        self.followers.rescale(self.scaling)
        scale_rows(self.certifier.conditions.program, self.scaling, self.settings)
        scale_operands(self.certifier.conditions.program)
        scale_rows(self.certifier.audit.program, self.scaling, self.settings)  # it is evaluated unscaled
        self.objective_scale = 1 / self.certifier.conditions.program.weights[0]
        return 0

    cdef bint is_tiny(self) noexcept nogil:
        return self.formulation.cost < self.settings.start.tiny_cost

    cdef bint is_near(self, const double* a, const double* b, double distance) noexcept nogil:
        """Whether the primal variables agree to ``distance``, in scaled units."""
        cdef double size, share = self.settings.ranking.distance_share
        cdef int i
        for i in range(self.scaling.primal_count):
            size = self.scaling.scale[i] + share * fabs(a[i] - self.scaling.centre[i])
            if not fabs(a[i] - b[i]) <= distance * size:
                return False
        return True


cdef int complete_start(Workspace workspace, const double* given) except -1 nogil:
    """Fill what is NaN in ``given``: with ones, or else near the centre.

    The centre itself is often a bound or a point of symmetry, where derivatives say nothing.
    """
    cdef const StartSettings* rules = &workspace.settings.start
    cdef double fraction
    cdef int i
    for i in range(workspace.scaling.size):
        if not isnan(given[i]):
            workspace.inputs[i] = given[i]
        elif rules.at_ones:
            workspace.inputs[i] = 1
        elif i >= workspace.scaling.primal_count:
            workspace.inputs[i] = 0
        else:
            fraction = rules.off_centre + rules.jitter * uniform(0, 0, i)
            workspace.inputs[i] = workspace.scaling.start_near(i, workspace.scaling.centre[i], 1, fraction)
    return workspace.definitions.complete(workspace.inputs, given)


cdef int sample_start(Workspace workspace, unsigned long long seed, int index) except -1 nogil:
    """Take a space-filling point in the bounds. The radius varies, since the scale is only a guess."""
    cdef const StartSettings* rules = &workspace.settings.start
    cdef double radius, width, centre
    cdef int i, count = workspace.scaling.primal_count
    for i in range(count):
        radius, centre = rules.radii[index % START_RADII], workspace.scaling.centre[i]
        width = workspace.scaling.box_upper[i] - workspace.scaling.box_lower[i]
        if radius == INFINITY and not width < rules.wide_box * workspace.scaling.scale[i]:
            radius = rules.unboxed_radius
        workspace.inputs[i] = workspace.scaling.start_near(i, centre, radius, kronecker_point(seed, index, i))
    clear(workspace.scaling.size - count, workspace.inputs + count)
    return workspace.definitions.apply(workspace.inputs)


cdef int enter_domain(Workspace workspace, unsigned long long seed) except -1 nogil:
    """Look ever further from the inputs for a point where the model is finite, unless it is so there.

    The tries go by turns from the given point and from the centre. The radius doubles every sixth try, but
    every fourth looks ever closer instead.
    """
    cdef const StartSettings* rules = &workspace.settings.start
    cdef double* given = workspace.spare
    cdef double fraction, origin, radius
    cdef int i, attempt
    copy(workspace.scaling.primal_count, workspace.inputs, given)
    for attempt in range(rules.domain_tries):
        if workspace.certifier.audit.is_defined():
            return True
        if workspace.control.halted():
            break
        radius = pow(2, attempt // 6 - 1 if attempt % 4 != 3 else -attempt // 4)
        for i in range(workspace.scaling.primal_count):
            # Many variables must often move the same way at once, as under a sum of logarithms.
            fraction = kronecker_point(seed, attempt, i) if attempt % 3 == 2 else (
                (rules.domain_high if attempt % 3 == 0 else rules.domain_low)
                + rules.domain_jitter * uniform(seed, attempt, i)
            )
            origin = given[i] if attempt % 2 == 0 else workspace.scaling.centre[i]
            workspace.inputs[i] = workspace.scaling.start_near(i, origin, radius, fraction)
        workspace.definitions.apply(workspace.inputs)
    copy(workspace.scaling.primal_count, given, workspace.inputs)
    return False


cdef int reply_locally(Workspace workspace) except -1 nogil:
    """Let each follower descend from the inputs."""
    cdef int k
    for k in range(workspace.followers.count):
        reply_alone(workspace, k)
    return 0


cdef int start_followers(Workspace workspace, const double* given, bint everyone) except -1 nogil:
    """Move each convex follower that has no values in ``given`` to its best response, or else ``everyone``.

    A tiny problem is solved sooner without that. True if all the multipliers are then worth keeping.
    """
    cdef bint tiny = workspace.is_tiny(), convex
    cdef int k, solved = 0
    for k in range(workspace.followers.count):
        convex = not tiny and is_curved_and_convex(<Follower> workspace.followers.at[k])
        if everyone or (convex and is_left_out(<Follower> workspace.followers.at[k], given)):
            solved += reply_alone(workspace, k) == Termination.CONVERGED and convex
    return 0 < solved == workspace.followers.count


cdef int is_curved_and_convex(Follower follower) except -1 nogil:
    """Whether its own solve gives a good start.

    That stalls at the apex of a cone, which only the KKT system lifts. An LP's ends at a vertex, whose branch
    the leader seldom leaves.
    """
    cdef int row
    if follower.structure.flat is None:
        for row in range(follower.structure.row_count):
            if follower.structure.tape.nonlinear[row]:
                return follower.prover.holds(follower.program.inputs)
    return False


cdef bint is_left_out(Follower follower, const double* given) noexcept nogil:
    cdef int i
    for i in range(0 if given == NULL else follower.structure.written_count):
        if not isnan(given[follower.first + i]):
            return False
    return True


cdef int reply_alone(Workspace workspace, int k) except -1 nogil:
    """Let follower k descend, and return the ``Termination``. If it runs off or fails, it is put back."""
    copy(workspace.scaling.size, workspace.inputs, workspace.spare)
    cdef int termination = workspace.followers.descend(k, False)
    if termination not in (Termination.CONVERGED, Termination.STALLED, Termination.ITERATION_LIMIT):
        copy(workspace.scaling.size, workspace.spare, workspace.inputs)
    return termination
