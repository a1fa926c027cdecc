"""The trust-region loop, Algorithm 4 of Elsobky and Ashry (2022), with its state and its stopping tests.

One call of the loop is a *run*. The paper stops only by the tests of its steps 1 and 4.
"""

cimport cython
from libc.math cimport INFINITY, fabs
from libc.stdlib cimport free

from fbactr._core.base cimport Control, Halt, dot, new_doubles, reserve
from fbactr._core.linalg cimport Definiteness
from fbactr._core.settings cimport Settings, StoppingSettings
# Uses iterate: Iterate, Iterates; step: Step

cdef int MAX_HISTORY = 100_000


cdef int iterate(TrustRegion region, Treatment treatment, StopCriteria stop) except -1 nogil:
    """Iterate from the current point, and return the ``Termination``."""
    cdef int reserved = max(0, region.iterations_left - stop.iterations)
    cdef double ratio
    cdef bint stationary
    if not begin_run(region, treatment):
        return HALTED if region.control.halted() else UNDEFINED
    while True:
        stationary = treatment.is_stationary(region, &stop)  # step 1
        if stationary and is_finished(region, &stop):
            return CONVERGED
        if region.control.halted():
            return HALTED
        if region.cutoff < INFINITY and is_cut_off(region):
            return CUT_OFF
        if not treatment.propose(region, &stop) or (stationary and skips_refinement(region, &stop)):  # 2 to 4
            return CONVERGED if stationary else stall_termination(region, region.infeasibility)
        if region.iterations_left <= reserved:
            return CONVERGED if stationary else ITERATION_LIMIT
        ratio = treatment.try_step(region)  # steps 5 to 7
        if ratio < region.settings.radius.acceptable:  # step 8
            reject_step(region)
        else:
            treatment.accept(region, ratio, &stop)  # and step 9
            region.progress.rejections = 0
            log_iteration(region, treatment)
            if has_diverged(region):
                return DIVERGED


cdef int begin_run(TrustRegion region, Treatment treatment) except -1 nogil:
    region.iterates.index_rows()
    region.iterates.is_current = True
    region.stationarity = region.infeasibility = INFINITY
    region.extent, region.step.definiteness = 1, Definiteness.UNKNOWN
    region.progress = Progress(INFINITY, INFINITY, 0, 0, 0, 0, 0)
    return treatment.begin(region)


cdef int log_iteration(TrustRegion region, Treatment treatment) except -1 nogil:
    cdef Iterate* point = region.iterates.point
    cdef Record record
    region.iterations_left -= 1
    if region.history is None:
        return 0
    record.objective = region.iterates.program.objective(point.rows)
    record.infeasibility = worst_violation(region)
    record.stationarity, record.radius = region.stationarity, region.radius
    record.smoothing, record.penalty = treatment.smoothing(region), region.iterates.penalty
    if region.control.observer is not None:
        region.iterates.program.write(point.unknowns)
    return region.history.append(record, region.control, region.iterates.program.inputs)


cdef void reject_step(TrustRegion region) noexcept nogil:
    region.radius = region.settings.radius.shrink * region.length
    region.progress.rejections += 1


@cython.final
cdef class History:
    """The log of iterations. An observer sees ``shown_inputs`` inputs; ε is at ``smoothing_index``."""

    def __init__(self, int shown_inputs, int smoothing_index):
        self.shown_inputs, self.smoothing_index = shown_inputs, smoothing_index

    def __dealloc__(self):
        free(self.records)

    cdef int make_room(self, int iterations) except -1:
        cdef int wanted = min(iterations, MAX_HISTORY)
        return reserve(<void**> &self.records, &self.capacity, wanted, sizeof(Record))

    cdef int append(self, Record record, Control control, const double* inputs) except -1 nogil:
        """Log an iteration, and show it to the observer. A full log overwrites its last record."""
        self.count = min(self.count + 1, self.capacity)
        self.records[self.count - 1] = record
        return 0 if control.observer is None else observe(control, &record, inputs, self.shown_inputs)


cdef int observe(Control control, const Record* record, const double* inputs, int count) except -1 with gil:
    if control.observer(new_doubles(<const double*> record, RECORD_SIZE), new_doubles(inputs, count)):
        control.halt = Halt.REQUESTED
    return 0


@cython.final
cdef class TrustRegion:
    """The loop's state. Its owner sets the start, roles, penalty, ``radius`` and ``iterations_left``."""

    def __init__(self, Iterates iterates, Settings settings):
        self.iterates, self.step, self.settings = iterates, Step(iterates, settings), settings
        self.divergence_limit, self.cutoff = settings.stopping.divergence_limit, INFINITY


cdef class Treatment:
    """How the loop deals with inequalities: by the paper's penalty, or by a barrier."""

    cdef int begin(self, TrustRegion region) except -1 nogil:
        """Evaluate and measure the current point; false if it is undefined."""
        return False

    cdef bint is_stationary(self, TrustRegion region, const StopCriteria* stop) noexcept nogil:
        return False

    cdef int propose(self, TrustRegion region, const StopCriteria* stop) except -1 nogil:
        """Find a step within the radius, and set its ``length``; false if none is worth trying."""
        return False

    cdef double try_step(self, TrustRegion region) except? -2 nogil:
        """Ared/Pred, or what stands for it. A step that may be accepted is left differentiated."""
        return -1

    cdef int accept(self, TrustRegion region, double ratio, const StopCriteria* stop) except -1 nogil:
        """Move to the trial point, and measure it."""
        return 0

    cdef double smoothing(self, TrustRegion region) noexcept nogil:
        """ε, for the history."""
        return region.iterates.program.inputs[region.history.smoothing_index]


cdef inline double worst_violation(TrustRegion region) noexcept nogil:
    """The largest violation of an equation or an inequality at the current point."""
    return max(region.infeasibility, region.iterates.violation(region.iterates.point))


cdef inline double row_rounding(TrustRegion region) noexcept nogil:
    """The rounding error to expect in a row."""
    return region.settings.stopping.row_rounding * region.extent


cdef inline double merit_rounding(TrustRegion region) noexcept nogil:
    cdef double terms = fabs(region.iterates.point.rows[0]) + region.iterates.point.penalty_term
    return region.settings.stopping.merit_rounding * (region.iterates.size + terms)


cdef inline bint is_close_enough(TrustRegion region, const StopCriteria* stop) noexcept nogil:
    """Whether an inexact end will do: a run that ends well outside an inequality only leads to the next."""
    if region.iterates.point.penalty_term == 0:
        return False
    cdef double allowed = stop.forcing_term * region.iterates.violation(region.iterates.point)
    return (
        allowed > stop.feasibility and region.infeasibility <= allowed
        and region.stationarity <= max(allowed, stop.optimality)
    )


cdef inline bint may_be_saddle(TrustRegion region) noexcept nogil:
    return (
        region.step.definiteness not in (Definiteness.CONVEX, Definiteness.FLAT)
        and region.progress.rejections < region.settings.stopping.saddle_rejections
    )


cdef bint is_finished(TrustRegion region, const StopCriteria* stop) noexcept nogil:
    """Whether a stationary point needs no second look, as when one step solved a quadratic program."""
    cdef bint exact = (
        region.infeasibility + region.stationarity <= region.settings.stopping.exact_error
        and region.progress.last_error > region.settings.stopping.inexact_error
    )
    return not stop.final or ((exact or is_close_enough(region, stop)) and not may_be_saddle(region))


cdef bint skips_refinement(TrustRegion region, const StopCriteria* stop) noexcept nogil:
    """Whether to skip the step from a point that is already stationary.

    Small residuals can leave a long way to go: near a multiple root, as with a quartic follower, or
    where the objective is far flatter than its scale suggested.
    """
    cdef const StoppingSettings* rules = &region.settings.stopping
    cdef bint flat = region.step.definiteness == Definiteness.FLAT
    region.progress.refinements += 1
    return not may_be_saddle(region) and (
        region.step.length <= rules.short_step * stop.optimality * region.extent
        or (flat and region.step.normal_length <= rules.short_normal_step * stop.optimality)
        or region.progress.rejections > 0
        or region.progress.refinements > rules.max_refinements
    )


cdef bint is_cut_off(TrustRegion region) noexcept nogil:
    """Whether the Lagrangian is about stationary, and above the cutoff.

    If the program is convex, that value bounds its optimum, as in the early branching of Borchers and
    Mitchell (1994).
    """
    cdef Iterate* point = region.iterates.point
    cdef double lagrangian = point.rows[0] + dot(point.equations.count, point.multipliers, point.residual)
    return region.stationarity <= region.settings.stopping.cutoff_error and lagrangian > region.cutoff


cdef Termination stall_termination(TrustRegion region, double violation) noexcept nogil:
    return STALLED if violation < region.settings.stopping.nearly_feasible else INFEASIBLE


cdef bint has_diverged(TrustRegion region) noexcept nogil:
    cdef double limit = region.settings.stopping.divergence_limit
    return region.extent > region.divergence_limit or region.iterates.point.rows[0] < -limit * limit
