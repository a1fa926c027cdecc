"""Tests stationarity at a kink in several variables, and descends where the test fails.

No poll along an axis need improve a point on an oblique kink or constraint. So gradients are sampled around
it (Burke, Lewis and Overton 2005), by differences, with the followers replying. Each gives cutting planes of
the objective and the constraints. An LP minimises their exact penalty function within a box, as in the
boxstep method (Marsten, Hogan and Blankenship 1975). Its solution is the next step, and the point is
stationary once the planes of a small box leave nothing to gain.
"""

cimport cython
from libc.math cimport INFINITY, NAN, sqrt

from fbactr._core.base cimport all_finite, copy, doubles_of, new_doubles, new_ints
from fbactr._core.follower cimport Audit, Effort, Verdict
from fbactr._core.mpcc cimport operand_row
from fbactr._core.nlp cimport Role, Termination
from fbactr._core.settings cimport SamplingSettings
# Uses best_point: BestPoint, is_at_infinity, margin_unit; local_solver: LocalSolver; workspace: Workspace


cdef object decisions(Workspace workspace):
    """The indices of the leader's variables that are neither fixed nor added for a kink."""
    cdef int i
    added = {workspace.definitions.indices[i] for i in range(workspace.definitions.count)}
    return [
        i for i in range(workspace.formulation.leader_count)
        if i not in added and workspace.scaling.lower[i] < workspace.scaling.upper[i]
    ]


@cython.final
cdef class Sample:
    """A choice ``x`` of the leader's in scaled units, and all the ``inputs`` once the followers reply.

    Its ``values`` are those of the objective and the constraints, weighted. It may have their ``jacobian``,
    whose rows count where they are ``smooth``.
    """

    cdef object x, inputs, values, jacobian, smooth
    cdef double violation
    cdef bint feasible


@cython.final
cdef class ReducedProblem:
    """The leader's objective and constraints as functions of its ``axes`` alone, around the best point."""

    cdef Workspace workspace
    cdef LocalSolver local
    cdef Audit audit
    cdef const SamplingSettings* rules
    cdef unsigned long long seed
    cdef object np, axes, origin, scale, lower, upper
    cdef object rows, weights, equalities  # the audit's rows that give the values
    cdef object restricting  # the objective, and the rows that a sample has violated, so never a follower's

    def __init__(self, BestPoint best, LocalSolver local, axes):
        import numpy as np

        cdef Workspace workspace = best.workspace
        cdef Audit audit = workspace.certifier.audit
        cdef int size = workspace.scaling.size, pair, a, b
        self.workspace, self.local, self.audit, self.seed = workspace, local, audit, best.seed
        self.np, self.axes, self.rules = np, axes, &workspace.settings.sampling
        self.origin = new_doubles(best.point, size)[axes]
        self.scale = new_doubles(workspace.scaling.scale, size)[axes]
        self.lower = (new_doubles(workspace.scaling.box_lower, size)[axes] - self.origin) / self.scale
        self.upper = (new_doubles(workspace.scaling.box_upper, size)[axes] - self.origin) / self.scale
        roles = new_ints(audit.program.program.roles, audit.program.row_count)
        best.recall()
        audit.evaluate()
        for pair in range(audit.pairs.count):  # it stays on its branch
            a, b = operand_row(&audit.pairs, pair, 0), operand_row(&audit.pairs, pair, 1)
            roles[a if audit.rows[a] > audit.rows[b] else b] = Role.EQUALITY
        self.rows = np.append(0, np.flatnonzero(roles != Role.OFF))
        self.weights = new_doubles(audit.program.weights, audit.program.row_count)[self.rows]
        self.equalities, self.restricting = roles[self.rows] == Role.EQUALITY, self.rows == 0

    cdef Sample at(self, x, inputs, bint search):
        """The sample at x, or None if it has no reply or no value. The followers descend from ``inputs``.

        They stay in that basin, unless they ``search`` for a better one.
        """
        cdef Sample sample = Sample()
        cdef Verdict verdict
        cdef bint defined
        self.workspace.input_array[:len(inputs)] = inputs
        self.workspace.input_array[self.axes] = self.origin + self.scale * x
        self.local.evaluations += 1
        with nogil:
            defined = self.reply(&verdict) and (not search or self.search(&verdict))
        if not defined:
            return None
        sample.x, sample.inputs = x, new_doubles(self.workspace.inputs, self.workspace.scaling.size)
        sample.values = self.weights * new_doubles(self.audit.rows, self.audit.program.row_count)[self.rows]
        violations = self.np.where(self.equalities, abs(sample.values), sample.values)
        self.restricting |= violations > self.rules.reply_tolerance * self.local.tolerance
        sample.violation, sample.feasible = violations[1:].max(initial=0), verdict.excess <= 1
        return sample

    cdef int reply(self, Verdict* verdict) except -1 nogil:
        """Let the followers descend, closely enough for differences, and measure the point."""
        cdef bint replied = True
        cdef int k
        self.workspace.definitions.apply(self.workspace.inputs)
        self.set_tolerance(self.rules.reply_tolerance * self.local.tolerance)
        for k in range(self.workspace.followers.count):
            replied &= self.workspace.followers.descend(k, True) <= Termination.STALLED
        self.set_tolerance(self.local.tolerance)
        self.workspace.certifier.measure(verdict)
        return replied and all_finite(self.audit.program.row_count, self.audit.rows)

    cdef int set_tolerance(self, double tolerance) except -1 with gil:
        self.workspace.followers.configure(self.workspace.control, tolerance)
        return 0

    cdef int search(self, Verdict* verdict) except -1 nogil:
        """Move to any better replies that the oracles find, even where the leader's constraints fail."""
        cdef Verdict followers = verdict[0]
        followers.excess, self.seed = 0, self.seed + 2
        self.workspace.certifier.examine(self.seed, Effort.MEDIUM, &followers)
        if followers.replied and followers.gap > 0:
            copy(self.workspace.scaling.size, self.workspace.certifier.replies, self.workspace.inputs)
        return followers.replied and not followers.halted and self.reply(verdict)

    cdef bint differentiate(self, Sample sample, double step) except -1:
        """Set the Jacobian by central differences, whose two sides disagree across a kink."""
        cdef Sample side
        slopes = self.np.empty((2, len(self.rows), len(self.axes)))
        for i, move in enumerate(self.np.eye(len(self.axes))):
            for k, signed in enumerate((step, -step)):
                side = self.at(sample.x + signed * move, sample.inputs, False)
                if side is None:
                    return False
                slopes[k, :, i] = (side.values - sample.values) / signed
        sample.jacobian = slopes.mean(axis=0)
        errors, sizes = abs(slopes[0] - sample.jacobian).max(axis=1), abs(sample.jacobian).max(axis=1)
        sample.smooth = errors <= self.rules.agreement * sizes + self.rules.tolerance
        return True

    cdef object bounds_at(self, Sample centre):
        """The box, narrowed to the centre where the objective jumps up or ends across a coordinate plane."""
        np, lower, upper = self.np, self.lower.copy(), self.upper.copy()
        moves = np.eye(len(self.axes))
        for i, move in enumerate(moves):
            for across, bounds in ((-move, lower), (move, upper)):
                if abs(bounds[i] - centre.x[i]) > self.rules.wall and self.is_wall(centre, across) and all([
                    self.is_long_wall(centre, across, along) for along in np.delete(moves, i, 0)
                ]):
                    bounds[i] = centre.x[i]
        return np.minimum(lower, centre.x), np.maximum(upper, centre.x)

    cdef bint is_wall(self, Sample sample, across) except -1:
        cdef Sample beyond = self.at(sample.x + self.rules.wall * across, sample.inputs, True)
        return beyond is None or beyond.values[0] - sample.values[0] > self.rules.jump

    cdef bint is_long_wall(self, Sample centre, across, along) except -1:
        """Whether the wall goes on to each side that can be reached, of which there must be one."""
        cdef Sample side
        cdef int reached = 0
        for sign in (1, -1):
            x = centre.x + sign * self.rules.wall_length * along
            inside = ((self.lower <= x) & (x <= self.upper))[along > 0].all()
            side = self.at(x, centre.inputs, True) if inside else None
            if side is not None and side.values[0] - centre.values[0] < sqrt(self.rules.wall_length):
                if not self.is_wall(side, across):
                    return False
                reached += 1
        return reached > 0


@cython.final
cdef class GradientSampling:
    """The boxstep search. Its ``bundle`` has the samples near the centre that have gradients."""

    cdef ReducedProblem problem
    cdef const SamplingSettings* rules
    cdef Sample centre, incumbent  # the second is the best feasible trial point
    cdef list bundle
    cdef object np, random, lower, upper
    cdef double radius, penalty, unit  # the last is the size of the weighted objective
    cdef double slope  # the objective's largest derivative in the bundle

    def __init__(self, ReducedProblem problem, Sample start, double unit):
        self.problem, self.rules, self.np, self.bundle = problem, problem.rules, problem.np, []
        self.centre = self.incumbent = start
        self.radius, self.penalty, self.unit = self.rules.test_radius, self.rules.first_penalty, unit
        self.lower, self.upper = problem.bounds_at(start)
        self.random = self.np.random.default_rng(problem.seed)

    cdef bint run(self) except -1:
        """True if the centre is shown to be stationary within the limits."""
        cdef double predicted, end = self.problem.local.work() + self.rules.budget
        cdef int failures = 0, size = len(self.centre.x), _
        for _ in range(self.rules.iterations):
            if self.radius < self.rules.min_radius or self.problem.local.work() > end:
                break
            if self.problem.workspace.control.halted():
                break
            self.bundle = [each for each in self.bundle if self.is_near(each)][-self.rules.planes * size:]
            step, predicted = self.solve_model() if self.bundle else (None, NAN)
            if step is None:
                failures += 1
                self.add_sample(self.centre)
            elif predicted > self.negligible() or not self.centre.feasible:
                failures = 0 if self.try_step(step, predicted) else failures + 1
            elif self.radius > self.rules.test_radius:
                failures, self.radius = 0, self.rules.test_radius
            elif self.is_confirmed():
                self.incumbent = self.centre
                return not has_biactive_pair(self.problem, self.centre)
            if failures > 2 * size:
                failures, self.radius = 0, self.rules.shrink * self.radius
        return False

    cdef double merit(self, Sample sample) except? -1:
        return INFINITY if sample is None else sample.values[0] + self.penalty * sample.violation

    cdef double negligible(self) noexcept:
        """The gain within the box that counts as none. Steep planes carry the error of their differences."""
        return self.radius * (self.rules.tolerance * self.unit + self.rules.noise * self.slope)

    cdef double difference(self) noexcept:
        return self.rules.difference * min(self.radius, self.rules.test_radius)

    cdef bint is_near(self, Sample sample) except -1:
        return abs(sample.x - self.centre.x).max() <= self.rules.reach * self.radius

    cdef Sample sample_around(self, Sample origin, double distance):
        """A random sample, which leaves room for differences within the bounds."""
        np, margin = self.np, 2 * self.difference()
        ends = origin.x - distance, origin.x + distance
        low, high = np.clip(ends, self.lower + margin, self.upper - margin)
        return self.problem.at(low + (high - low) * self.random.random(len(low)), origin.inputs, True)

    cdef int add_sample(self, Sample origin) except -1:
        """Add the gradients at this sample, and those from beside it if it is on a kink."""
        cdef Sample sample
        for distance in (0, self.rules.jitter * self.radius):
            sample = self.sample_around(origin, distance)
            if sample is not None and self.problem.differentiate(sample, self.difference()):
                self.bundle.append(sample)
                if sample.smooth[self.problem.restricting].all():
                    break
        return 0

    cdef bint try_step(self, step, double predicted) except -1:
        """Move the centre if that gains enough, and in any case add the planes of the trial point."""
        cdef Sample trial = self.problem.at(
            self.np.clip(self.centre.x + step, self.lower, self.upper), self.centre.inputs, True
        )
        cdef double gain = self.merit(self.centre) - self.merit(trial)
        cdef bint accepted = gain > self.rules.acceptable * max(predicted, 0)
        if trial is not None and trial.feasible and trial.values[0] < self.incumbent.values[0]:
            self.incumbent = trial
        if accepted:
            self.centre = trial
            if gain > self.rules.good * predicted and abs(step).max() > self.rules.good * self.radius:
                self.radius = min(self.rules.grow * self.radius, self.rules.max_radius)
        self.add_sample(trial or self.centre)
        return accepted

    cdef bint is_confirmed(self) except -1:
        """Whether the walls are still there, and random polls find no descent, as at a concave kink."""
        cdef Sample sample
        lower, upper = self.problem.bounds_at(self.centre)
        narrowed = ((self.lower > lower + self.rules.wall) | (self.upper < upper - self.rules.wall)).any()
        self.lower, self.upper = lower, upper
        for _ in range(0 if narrowed else self.rules.planes * len(lower)):
            sample = self.sample_around(self.centre, self.radius)
            if self.merit(sample) < self.merit(self.centre) - self.negligible():
                self.centre = sample
                self.bundle.clear()
                return False
        return not narrowed

    cdef tuple planes(self):
        """The planes' rows, their values at the centre less the objective's there, and their gradients.

        None may lie above its function at the centre, and one within the tolerance below counts as on it.
        None comes from beyond a jump. An equation has only its newest plane, in both directions.
        """
        cdef Sample sample
        np, centre, objective = self.np, self.centre.values, self.problem.rows == 0
        lift = self.problem.local.tolerance * np.where(objective, self.unit, self.rules.reply_tolerance)
        wanted, equalities, planes = self.problem.restricting.copy(), self.problem.equalities, []
        for sample in reversed(self.bundle):
            heights = np.minimum(sample.values + sample.jacobian @ (self.centre.x - sample.x) + lift, centre)
            heights = np.where(equalities, centre, heights - objective * centre[0])
            change = self.rules.reach ** 2 * self.radius * (1 + abs(sample.jacobian).sum(axis=1))
            usable = wanted & sample.smooth & (abs(sample.values - centre) <= change)
            for sign, rows in ((1, np.flatnonzero(usable)), (-1, np.flatnonzero(usable & equalities))):
                planes.append((rows, sign * heights[rows], sign * sample.jacobian[rows]))
            wanted &= ~(usable & equalities)
        return tuple(map(np.concatenate, zip(*planes)))

    cdef tuple solve_model(self):
        """The step that minimises the planes' penalty function and the gain that they predict, or None.

        The penalty is steered as by Byrd, Nocedal and Waltz (2008): it rises until the step removes a good
        share of the violation that any could.
        """
        from scipy import sparse  # which is slow to import, and seldom needed

        np, x, size = self.np, self.centre.x, len(self.centre.x)
        rows, values, gradients = self.planes()
        objective = rows == 0
        if not objective.any():
            return None, NAN
        self.slope = abs(gradients[objective]).max()
        # The unknowns are the step, the objective's change in its ``unit`` and the violation, by radius.
        unit = self.negligible() / self.radius / self.rules.tolerance
        weights = np.where(objective, 1 / unit, 1)
        program = (
            sparse.csr_array(np.c_[weights[:, None] * gradients, -1.0 * objective, objective - 1.0]),
            -weights * values / self.radius,
            np.append(np.maximum((self.lower - x) / self.radius, -1), [-INFINITY, 0]),
            np.append(np.minimum((self.upper - x) / self.radius, 1), [INFINITY, INFINITY]),
        )
        solve_lp, allowed = self.problem.workspace.solve_lp, None
        while True:
            found = solve_lp(np.append(0 * x, [1, self.penalty / unit]), *program)
            if found is not None and allowed is None and found[size + 1] > self.rules.noise:
                least = solve_lp(np.append(0 * x, [0, 1]), *program)
                if least is not None:
                    allowed = least[size + 1] + self.rules.noise
                    allowed += self.rules.good * max(0, self.centre.violation / self.radius - allowed)
            if found is None:
                return None, NAN
            if allowed is None or found[size + 1] <= allowed or self.penalty >= self.rules.max_penalty:
                break
            self.penalty *= self.rules.penalty_growth
        found *= self.radius
        restored = 0 if self.centre.feasible else self.centre.violation - found[size + 1]
        return found[:size], self.penalty * restored - unit * found[size]


cdef bint has_biactive_pair(ReducedProblem problem, Sample sample) except -1:
    """Whether the sample lies on several branches of the leader's own pairs, of which one was tested."""
    cdef Audit audit = problem.audit
    cdef int pair
    active = set(problem.rows[sample.values > -problem.workspace.settings.penalty.active].tolist())
    for pair in range(audit.pairs.count):
        if operand_row(&audit.pairs, pair, 0) in active and operand_row(&audit.pairs, pair, 1) in active:
            return True
    return False


cdef int sample_gradients(BestPoint best, LocalSolver local, bint polled) except -1 with gil:
    """Improve the best point, which is certified. It becomes CONVERGED if it is shown to be stationary.

    For a leader with one variable it is enough that it has been ``polled``.
    """
    cdef Workspace workspace = best.workspace
    axes = decisions(workspace)
    if not 1 < len(axes) <= workspace.settings.sampling.max_variables:
        return conclude(best, polled and len(axes) <= 1)
    cdef ReducedProblem problem = ReducedProblem(best, local, axes)
    cdef object given = new_doubles(best.point, workspace.scaling.size)
    cdef Sample start = problem.at(0 * problem.origin, given, False)
    if start is None or not start.feasible:
        return 0
    cdef double unit = margin_unit(workspace, best.verdict.objective) * problem.weights[0]
    cdef GradientSampling search = GradientSampling(problem, start, unit)
    cdef bint stationary = search.run()
    if search.incumbent is start:
        return conclude(best, stationary)
    copy(workspace.scaling.size, doubles_of(search.incumbent.inputs), workspace.inputs)
    with nogil:
        best.certify(Termination.CONVERGED if stationary else Termination.STALLED, NAN)
    return 0


cdef int conclude(BestPoint best, bint stationary) except -1:
    best.recall()
    if stationary and not is_at_infinity(best.workspace):
        best.termination = Termination.CONVERGED
    return 0
