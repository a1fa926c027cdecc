"""All the memory and scales that one thread needs for one problem at one set of parameters."""

cimport cython
from libc.math cimport INFINITY, fabs
from libc.stdlib cimport free

from fbactr._core.calibration cimport calibrate, weigh_pairs
from fbactr._core.certificate cimport Certifier
from fbactr._core.control cimport RECORD_SIZE, Control
from fbactr._core.follower cimport Follower
from fbactr._core.local cimport LocalSolver, Settings
from fbactr._core.matrix cimport Sparse
from fbactr._core.memory cimport (
    Arena, as_doubles, as_ints, clear, copy, doubles_of, ints_of, reserve, size_of,
)
from fbactr._core.program cimport Frame, Program, ScaledProgram

cdef int LOCAL_ITERATIONS = 400  # for one local solve, unless the user sets a limit
cdef int START_ITERATIONS = 2000  # for a start with all its repairs
cdef int LONGEST_LOG = 100_000


@cython.final
cdef class Workspace:
    """A solve needs ``rescale`` for its parameters, and then ``configure``.

    The ``published`` method solves the program unscaled, though its certificate is the usual one.
    """

    def __init__(self, reformulation, bint published):
        cdef Program conditions = reformulation.program
        model = reformulation.model
        self.arena, self.reformulation, self.published = Arena(), reformulation, published
        self.input_count, self.log.input_count = reformulation.input_count, len(model.defaults)
        self.leader_count, self.convex = model.leader.last, reformulation.convex
        self.inputs = self.arena.doubles(self.input_count)
        self.cost, self.opaque = cost_of(conditions), len(model.graph.externals) > 0
        set_frame(self)
        followers = tuple([make_follower(self, follower) for follower in reformulation.followers])
        cdef ScaledProgram scaled = view(self, conditions)
        self.certifier = Certifier(
            view(self, reformulation.audit), followers, self.input_count, scaled,
            reformulation.first_condition, reformulation.last_condition, reformulation.follower_pairs,
            reformulation.priced,
        )
        self.solver = LocalSolver(view(self, conditions) if published else scaled, published)

    def rescale(self, inputs, centre, scale):
        """Take the parameters in ``inputs``, and a centre and scale that suit the variables at them."""
        cdef Follower follower
        fill(self.inputs, inputs)
        fill(self.frame.centre, centre)
        fill(self.frame.scale, scale)
        for follower in self.certifier.followers:
            calibrate(follower.program, &self.frame)
            scale_multipliers(follower, &self.frame)
        calibrate(self.certifier.conditions, &self.frame)
        calibrate(self.certifier.audit, &self.frame)
        if self.published:
            weigh_pairs(self.solver.program)
        self.objective_scale, self.cut_solver = 1 / self.certifier.conditions.weights[0], None

    def __dealloc__(self):
        free(self.log.records)

    cpdef configure(self, Control control, double tolerance, int iterations):
        """Prepare for a solve; ``iterations`` limits each start, or is 0 for the default."""
        cdef Follower follower
        self.control, self.certifier.tolerance = control, tolerance
        self.settings = Settings(tolerance, iterations or LOCAL_ITERATIONS)
        self.allowance = iterations or START_ITERATIONS
        cdef int capacity = self.log.capacity, wanted = min(self.allowance, LONGEST_LOG)
        reserve(<void**> &self.log.records, &capacity, wanted, RECORD_SIZE * sizeof(double))
        self.log.capacity = capacity
        self.solver.configure(control, self.settings, &self.log)
        if self.cut_solver is not None:
            self.cut_solver.configure(control, self.settings, &self.log)
        for follower in self.certifier.followers:
            follower.solver.configure(control, Settings(tolerance, LOCAL_ITERATIONS), NULL)

    cdef void reset_counts(self) noexcept nogil:
        cdef int k
        self.log.count = self.solver.iterates.evaluations = 0
        if self.cut_solver is not None:
            self.cut_solver.iterates.evaluations = 0
        for k in range(self.certifier.follower_count):
            (<Follower> self.certifier.follower_pointers[k]).solver.iterates.evaluations = 0

    cdef long long evaluations(self) noexcept nogil:
        """Those of the single-level program."""
        cdef long long with_cuts = 0 if self.cut_solver is None else self.cut_solver.iterates.evaluations
        return self.solver.iterates.evaluations + with_cuts

    cdef double work(self) noexcept nogil:
        """Evaluations weighted by their cost. Unlike the clock, it limits a search reproducibly."""
        cdef double total = self.cost * self.evaluations()
        cdef int k
        for k in range(self.certifier.follower_count):
            total += work_of(<Follower> self.certifier.follower_pointers[k])
        return total

    cdef int prepare_cuts(self) except -1 with gil:
        """Make ``cut_solver``, which most problems never need."""
        cdef Arena arena = Arena()
        cdef double* kept = arena.doubles(self.input_count)
        cdef int first_slot = self.reformulation.first_slot, slots = self.reformulation.slots, i
        cdef ScaledProgram scaled = view(self, self.reformulation.with_cuts())
        copy(self.input_count, self.inputs, kept)
        clear(self.input_count - first_slot, self.inputs + first_slot)
        try:
            calibrate(scaled, &self.frame)
        finally:
            copy(self.input_count, kept, self.inputs)
        for i in range(slots * self.certifier.follower_count):
            scaled.weights[self.certifier.last_condition + i] = (
                (<Follower> self.certifier.followers[i // slots]).program.weights[0]
            )
        scaled.apply_scales()
        self.cut_solver = LocalSolver(scaled)
        self.cut_solver.configure(self.control, self.settings, &self.log)
        return 0

    cdef bint is_near(self, const double* a, const double* b, double distance) noexcept nogil:
        """Whether the primal variables agree to ``distance``, in scaled units."""
        cdef double size
        cdef int i
        for i in range(self.frame.primal_count):
            size = self.frame.scale[i] + 0.01 * fabs(a[i] - self.frame.centre[i])
            if not fabs(a[i] - b[i]) <= distance * size:
                return False
        return True


cdef inline double cost_of(Program program) noexcept nogil:
    """The cost of an iteration, in units that take a few tenths of a nanosecond."""
    return 2000 + program.work + 300.0 * program.tape.jacobian.starts[program.row_count]


cdef inline double work_of(Follower follower) noexcept nogil:
    return cost_of(follower.program.program) * follower.solver.iterates.evaluations


cdef int fill(double* target, values) except -1:
    array = as_doubles(values)
    copy(size_of(array), doubles_of(array), target)
    return 0


cdef int set_frame(Workspace workspace) except -1:
    cdef Frame* frame = &workspace.frame
    cdef Arena arena = workspace.arena
    cdef int i
    presolved = workspace.reformulation.presolved
    frame.primal_count = workspace.reformulation.model.variable_count
    frame.size = frame.primal_count + workspace.reformulation.model.multiplier_count
    frame.centre, frame.scale = arena.doubles(frame.size), arena.doubles(frame.size)
    frame.lower, frame.upper = arena.doubles(frame.size), arena.doubles(frame.size)
    frame.box_lower, frame.box_upper = arena.doubles(frame.size), arena.doubles(frame.size)
    fill(frame.lower, presolved.lower)
    fill(frame.upper, presolved.upper)
    fill(frame.box_lower, workspace.reformulation.box[0])
    fill(frame.box_upper, workspace.reformulation.box[1])
    frame.guarded, guarded = arena.ints(frame.size), as_ints(workspace.reformulation.guarded)
    for i in range(frame.primal_count):
        frame.guarded[i] = ints_of(guarded)[i]
    for i in range(frame.primal_count, frame.size):
        frame.scale[i], frame.lower[i], frame.upper[i], frame.box_upper[i] = 1, -INFINITY, INFINITY, INFINITY
    return 0


cdef Follower make_follower(Workspace workspace, parts):
    cdef double effort = min(0.3 if workspace.opaque else 1, 3e6 / workspace.cost)
    cdef Follower follower = Follower(parts.program, parts.convexity, parts.first, parts.multipliers, effort)
    follower.program.inputs = workspace.inputs
    return follower


cdef void scale_multipliers(Follower follower, Frame* frame) noexcept:
    """A multiplier balances its row's gradient against the objective's."""
    cdef double* weights = follower.program.weights
    cdef int i
    for i in range(follower.row_count):
        frame.scale[follower.multiplier_places[i]] = share(follower, 1 + i) * weights[1 + i] / weights[0]


cdef double share(Follower follower, int row) noexcept:
    """A row that holds back only cheap variables has a small multiplier, which must not pass for zero."""
    cdef Sparse* jacobian = &follower.program.program.tape.jacobian
    cdef double most = 0, slope
    cdef int k
    for k in range(jacobian.starts[row], jacobian.starts[row + 1]):
        slope = follower.program.objective_slopes[jacobian.indices[k]] * follower.program.weights[0]
        most = max(most, 1000 * slope if slope > 0 else 1)
    return min(most, 1) if most > 0 else 1


cdef ScaledProgram view(Workspace workspace, Program program):
    cdef ScaledProgram scaled = ScaledProgram(program)
    scaled.inputs = workspace.inputs
    return scaled
