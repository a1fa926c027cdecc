"""The lower-level oracles, which find a follower's best response (*reply*) or bound its value function."""

cimport cython
from libc.math cimport INFINITY, fabs, isfinite, pow

from fbactr._core.base cimport Arena, Control, clip, copy, kronecker_point, point_near, poll, uniform
from fbactr._core.intervals cimport IntervalQuery, IntervalSearch
from fbactr._core.mpcc cimport MpccSolver
from fbactr._core.nlp cimport StaticScaling, Termination
from fbactr._core.settings cimport SAMPLE_FAMILIES, IntervalSettings, OracleSettings, Settings, preset

from fbactr._core.intervals import IntervalBranchAndBound
# Uses follower: Definitions, Effort, Follower, FollowerNlp, Reply, Request, is_beaten, is_proved, no_reply,
#   scale_multipliers, threshold; refinement: Refinement, needed_bound

cdef double SMALL_ITERATION = 100  # work; such a descent begins even after a halt, and may converge at once


cdef class Oracle:
    """The base class. It takes the others' choices from the inputs, and finds a better reply or a bound."""

    cdef int rescale(self, StaticScaling scaling) except -1 nogil:
        """Follow the follower's ``rescale``."""
        return 0

    cdef void configure(self) noexcept:
        """Take the follower's ``control`` and ``tolerance``, which are new for each solve."""

    cdef int improve(self, const Request* request, Reply* reply) except -1 nogil:
        """Lower ``reply.value`` through ``follower.keep_if_better``, or raise ``reply.bound``.

        True if no further oracle need be asked. It may overwrite the follower's own entries among the
        inputs, and adds what it spends to ``follower.work``.
        """
        return False


@cython.final
cdef class LocalOracle(Oracle):
    """Finds a reply by a local solve (a *descent*) from the given point. It gives no bound."""

    def __init__(self, Follower follower not None):
        self.follower = follower

    cdef void configure(self) noexcept:
        if self.mpcc is not None:
            self.mpcc.configure(self.follower.control, self.follower.tolerance, 0, None)

    cdef int make_solver(self) except -1 with gil:
        self.mpcc = MpccSolver(self.follower.program, self.follower.settings)
        self.nlp = self.mpcc.nlp
        self.configure()
        return 0

    cdef int improve(self, const Request* request, Reply* reply) except -1 nogil:
        self.follower.write(self.follower.given, self.follower.program.inputs)
        self.consider(self.descend(True, -1), reply)
        return False

    cdef int descend(self, bint warm, int face) except -1 nogil:
        """A local solve from the inputs, to which it writes its point and multipliers.

        A ``warm`` one takes their multipliers too. It begins on the row ``face``, unless that is negative.
        """
        cdef double* inputs = self.follower.program.inputs
        cdef const int* indices = self.follower.multiplier_indices
        cdef int i, termination
        if self.mpcc is None:
            self.make_solver()
        self.nlp.begin(0 if warm else self.follower.settings.oracle.margin)
        if self.follower.structure.cost > SMALL_ITERATION and self.follower.control.halted():
            return Termination.HALTED
        if warm:
            self.follower.program.evaluate(self.nlp.iterates.point.unknowns, self.follower.rows)
            for i in range(self.follower.row_count):
                if self.follower.rows[1 + i] > -self.follower.settings.penalty.active:
                    self.nlp.suggest_multiplier(1 + i, inputs[indices[i]])
        if face >= 0:
            self.nlp.suggest_multiplier(1 + face, self.follower.settings.penalty.tiny_shift)
        self.nlp.iterates.evaluations = 0
        # A barrier forgets its start, so it would lead every descent of a search into the same basin.
        cdef bint use_barrier = self.mpcc.prefers_barrier and self.follower.prover.holds(inputs)
        self.nlp.iterates.warm_multipliers = warm and use_barrier
        termination = self.mpcc.solve(0 if warm else 1, -1, use_barrier)
        self.follower.work += self.follower.structure.cost * self.nlp.iterates.evaluations
        for i in range(self.follower.row_count):
            inputs[indices[i]] = self.nlp.multiplier(1 + i)
        return termination

    cdef int consider(self, int termination, Reply* reply) except -1 nogil:
        """Keep the end of a descent if it is the best feasible point so far."""
        cdef double* unknowns = self.nlp.iterates.point.unknowns
        reply.halted |= termination == Termination.HALTED
        if termination == Termination.UNDEFINED:  # it never left its start
            return 0
        self.follower.program.complete(unknowns)
        self.follower.program.evaluate(unknowns, self.follower.rows)
        if self.follower.offer(reply, self.nlp.region.extent, termination == Termination.CONVERGED):
            reply.unbounded = termination == Termination.DIVERGED and (
                self.follower.rows[0] < -self.follower.settings.oracle.unbounded_value
            )
        return 0

    cdef int consider_inputs(self, Reply* reply) except -1 nogil:
        """Keep the point in the inputs if it is the best feasible point so far."""
        if self.mpcc is None:
            self.make_solver()
        self.follower.program.read(self.nlp.iterates.point.unknowns)
        self.follower.program.evaluate(self.nlp.iterates.point.unknowns, self.follower.rows)
        return self.follower.offer(reply, 1, False)


@cython.final
cdef class DualityOracle(Oracle):
    """Settles a convex follower by duality: at once if its multipliers will do, or else by refining them.

    A descent by ``local``, if there is one, puts a better reply exactly on its constraints.
    """

    cdef LocalOracle local
    cdef Refinement refinement  # once it is needed

    def __init__(self, Follower follower not None, LocalOracle local):
        self.follower, self.local = follower, local

    cdef void configure(self) noexcept:
        if self.refinement is not None:
            self.refinement.step.system.set_interrupt(poll, <void*> self.follower.control)

    cdef int improve(self, const Request* request, Reply* reply) except -1 nogil:
        if not self.follower.prover.holds(self.follower.program.inputs):
            return False
        cdef bint closed = request.feasible and self.follower.finite and (
            self.close_bound(reply, request.effort != Effort.LOW, True)
        )
        cdef int warm
        if self.local is not None and not (is_proved(self.follower, reply) or has_ended(reply)):
            self.recall(is_beaten(self.follower, reply))
            self.local.consider(self.local.descend(True, -1), reply)
            if not request.feasible or (request.effort == Effort.LOW and is_beaten(self.follower, reply)):
                # The point has failed, so the reply needs no proof.
                closed = reply.value < INFINITY and self.follower.has_multipliers
        for warm in range(1, -1, -1):
            if request.feasible and not (closed or has_ended(reply)):
                self.recall(reply.value < INFINITY)
                closed = self.follower.linearise() and self.close_bound(reply, True, warm)
        reply.convex = closed or reply.unbounded
        return reply.convex

    cdef void recall(self, bint best) noexcept nogil:
        """Put the best reply into the inputs, or else the point."""
        self.follower.write(self.follower.best if best else self.follower.given, self.follower.program.inputs)

    cdef int close_bound(self, Reply* reply, bint refining, bint warm) except -1 nogil:
        """Whether the bound closes from the tangent's point, at once or by ``refining``."""
        cdef double needed = needed_bound(self.follower, reply), bound = self.follower.tangent.bound()
        if refining and not bound >= needed:
            bound = self.follower.tangent.bound_at_rounded_point()
        if bound >= needed:
            reply.bound = bound
            return True
        if not refining:
            return False
        if self.refinement is None:
            self.make_refinement()
        return self.refinement.run(reply, warm)

    cdef int make_refinement(self) except -1 with gil:
        self.refinement = Refinement(self.follower)
        self.configure()
        return 0


cdef inline bint has_ended(const Reply* reply) noexcept nogil:
    return reply.unbounded or reply.halted


@cython.final
cdef class ConeOracle(Oracle):
    """Bounds a follower with 2-norms, by the planes that support them in the directions of the point.

    A tangent says nothing useful at the apex of a cone. But ‖u‖ ≥ sᵀu for every s in the unit ball, and a
    solution of the KKT conditions comes with the subgradient s that holds it there.
    """

    cdef Follower flat

    def __init__(self, Follower follower not None):
        self.follower = follower
        self.flat = Follower(follower.structure.flat, follower.program.input_array, follower.settings)

    cdef int rescale(self, StaticScaling scaling) except -1 nogil:
        return self.flat.rescale(scaling)

    cdef void configure(self) noexcept:
        self.flat.tolerance = self.follower.tolerance

    cdef int improve(self, const Request* request, Reply* reply) except -1 nogil:
        if not (request.feasible and self.follower.prover.holds(self.follower.program.inputs)):
            return False
        self.flat.load_point(True, 0)
        cdef double bound = self.flat.tangent.bound()
        if self.flat.finite and bound >= threshold(self.follower):
            reply.bound, reply.convex = bound, True
        return reply.convex


@cython.final
cdef class FractionalOracle(Oracle):
    """Bounds an objective N / D by two convex programs, one the parametric problem of Dinkelbach (1967).

    If D ≥ d > 0 and N − r D ≥ −e at every feasible point, then N / D ≥ r − e / d. Here r is the point's
    ratio.
    """

    cdef Follower parametric
    cdef DualityOracle dual
    cdef double* factors  # α and β

    def __init__(self, Follower follower not None):
        self.follower = follower
        self.parametric = Follower(follower.structure.ratio, follower.program.input_array, follower.settings)
        self.dual = DualityOracle(self.parametric, None)
        self.factors = follower.program.inputs + follower.structure.ratio_index

    cdef int rescale(self, StaticScaling scaling) except -1 nogil:
        self.factors[0], self.factors[1] = 1, 0
        return self.parametric.rescale(scaling)

    cdef void configure(self) noexcept:
        self.parametric.control, self.parametric.tolerance = self.follower.control, self.follower.tolerance
        self.dual.configure()

    cdef int improve(self, const Request* request, Reply* reply) except -1 nogil:
        if not request.feasible:
            return False
        cdef double numerator = self.value_with(1, 0, 0), denominator = self.value_with(0, 1, 0)
        cdef double sign = 1 if denominator > 0 else -1
        self.value_with(0, sign, 0)
        cdef double share = self.follower.settings.duality.denominator_share
        cdef double minimum = self.bound_within(share * fabs(denominator), request)
        if not minimum > 0:
            return False
        cdef double residual = self.value_with(sign, -numerator / fabs(denominator), fabs(denominator))
        cdef double decrease = residual - self.bound_within(minimum * self.follower.allowed_gap, request)
        if decrease < INFINITY:
            reply.bound = self.follower.value - max(0, decrease) / minimum
        return is_proved(self.follower, reply)

    cdef double value_with(self, double alpha, double beta, double growth) except? -1 nogil:
        """Make α N + β D the objective. Its multipliers are the point's, times ``growth``."""
        cdef double* inputs = self.follower.program.inputs
        cdef int i
        self.factors[0], self.factors[1] = alpha, beta
        self.follower.write(self.follower.given, inputs)
        for i in range(self.follower.row_count):
            inputs[self.follower.multiplier_indices[i]] *= growth
        self.parametric.load_point(True, 0)
        return self.parametric.value

    cdef double bound_within(self, double gap, const Request* request) except? -1 nogil:
        """A bound at most ``gap`` below the point's value, or else −∞."""
        cdef Reply reply = no_reply()
        self.parametric.allowed_gap, self.parametric.work = gap, 0
        self.dual.improve(request, &reply)
        self.follower.work += self.parametric.work
        return reply.bound if is_proved(self.parametric, &reply) else -INFINITY


@cython.final
cdef class IntervalOracle(Oracle):
    """Finds a reply and a bound by interval branch and bound, on the follower as it was written.

    One of ``high_effort`` has the larger budget, which it spends only on a point that may be the answer.
    """

    cdef LocalOracle local
    cdef IntervalSearch search
    cdef Definitions definitions
    cdef bint high_effort

    def __init__(self, LocalOracle local, IntervalSearch search, Definitions definitions, bint high_effort):
        self.follower, self.local, self.search = local.follower, local, search
        self.definitions, self.high_effort = definitions, high_effort

    cdef int improve(self, const Request* request, Reply* reply) except -1 nogil:
        cdef const IntervalSettings* rules = &self.follower.settings.intervals
        cdef bint beaten = is_beaten(self.follower, reply)
        cdef IntervalQuery query
        if not request.feasible or (self.high_effort and (beaten or request.effort != Effort.HIGH)):
            return False
        query.tolerance = rules.gap_share * self.follower.allowed_gap
        query.sufficient_gain = -INFINITY if beaten else self.follower.allowed_gap
        query.budget = rules.high_budget if self.high_effort else rules.budget
        query.block_boxes = rules.block_boxes
        cdef const double* point = self.follower.best if beaten else self.follower.given
        copy(self.follower.structure.written_count, point, self.search.best)
        self.search.search(
            self.follower.program.inputs, self.follower.program.scale, self.follower.control, &query
        )
        self.follower.work += rules.step_cost * query.steps
        reply.bound, reply.halted = max(reply.bound, query.bound), self.follower.control.halted()
        if is_proved(self.follower, reply) or reply.halted:
            return True
        if query.gain > query.tolerance:
            self.descend_from(self.search.best, reply)
        if query.has_open_box and not is_beaten(self.follower, reply):
            self.descend_from(self.search.open_point, reply)
        return reply.unbounded or (is_beaten(self.follower, reply) and query.bound > -INFINITY)

    cdef int descend_from(self, const double* point, Reply* reply) except -1 nogil:
        """Descend from a point. It counts too, if it is feasible, since a descent may leave its basin."""
        copy(self.follower.structure.written_count, point, self.follower.program.inputs + self.follower.first)
        self.definitions.apply(self.follower.program.inputs)
        self.local.consider_inputs(reply)
        return self.local.consider(self.local.descend(True, -1), reply)


cdef enum Family:  # of seeded samples
    CLOSE  # to the given reply, for saddles
    NARROW  # around the centre
    MIDDLE
    BOX  # anywhere within the bounds, where there are both
    CORNER  # and the faces between corners
    ONE_AXIS  # the given reply with one coordinate changed
    WIDE
    DISTANT  # from the given reply


cdef int FAMILY_SEEDS = 16  # apart


cdef int draw(
    Follower follower, unsigned long long seed, int index, Family family, double* sample
) except -1 nogil:
    """Set ``sample`` to a seeded point within the follower's bounds, in scaled unknowns."""
    cdef const OracleSettings* rules = &follower.settings.oracle
    cdef double low, high, fraction, given, radius = rules.radii[<int> family]
    cdef int axis, moved = index % max(follower.count, 1)
    if family == CLOSE:
        radius = pow(10, -rules.close_decades * uniform(seed, index, -2))
    elif family == DISTANT:
        radius = pow(10, rules.far_decades * uniform(seed, index, -3))
    for axis in range(follower.count):
        low, high = follower.program.lower[axis], follower.program.upper[axis]
        given = (follower.given[axis] - follower.program.centre[axis]) / follower.program.scale[axis]
        fraction = kronecker_point(seed + FAMILY_SEEDS * <int> family, index, axis)
        if family == CLOSE or family == DISTANT:
            sample[axis] = point_near(given, radius, low, high, fraction)
        elif family == CORNER:
            sample[axis] = (
                low if fraction < rules.corner_share and low > -INFINITY
                else high if fraction > 1 - rules.corner_share and high < INFINITY
                else point_near(0, radius, low, high, uniform(seed, index, axis))
            )
        elif family == ONE_AXIS and axis != moved:
            sample[axis] = clip(given, low, high)
        elif family == BOX and high - low < INFINITY:
            sample[axis] = point_near(0, INFINITY, low, high, fraction)
        else:
            sample[axis] = point_near(0, radius, low, high, fraction)
    return follower.program.complete(sample)


cdef inline Family global_family(int index) noexcept nogil:
    """The families from ``NARROW`` to ``CORNER`` in turn, which do not depend on the given reply."""
    return <Family> (<int> NARROW + index % (<int> CORNER - <int> NARROW + 1))


@cython.final
cdef class SamplingOracle(Oracle):
    """Finds a reply by sampling and many descents. It gives no bound.

    The best sample of each family starts a descent. That keeps the descents apart, where the best few of all
    would share one basin. ``budget``, which is 1 for a small model, scales the numbers of both.
    """

    cdef Arena arena
    cdef LocalOracle local
    cdef int size, samples, descents
    cdef double* sample
    cdef double* nudged
    cdef double* kept  # by family: its most promising sample
    cdef double[SAMPLE_FAMILIES] scores

    def __init__(self, LocalOracle local not None, double budget):
        cdef const OracleSettings* rules = &local.follower.settings.oracle
        cdef int count = local.follower.count
        cdef int samples = min(rules.base_samples + rules.samples_per_variable * count, rules.max_samples)
        cdef int descents = rules.base_descents + rules.descents_per_variable * count
        self.arena, self.follower, self.local = Arena(), local.follower, local
        self.size = local.follower.program.size
        self.samples = SAMPLE_FAMILIES * <int> max(rules.min_samples, budget * samples)
        self.descents = <int> max(rules.min_descents, budget * min(descents, rules.max_descents))
        self.sample, self.nudged = self.arena.doubles(self.size), self.arena.doubles(self.size)
        self.kept = self.arena.doubles(<size_t> SAMPLE_FAMILIES * self.size)

    cdef int improve(self, const Request* request, Reply* reply) except -1 nogil:
        """Search until a reply that is good enough has settled the question, or its budget is spent."""
        cdef const OracleSettings* rules = &self.follower.settings.oracle
        cdef bint high = request.effort == Effort.HIGH
        cdef int descent, extra, face, faces = min(self.follower.row_count, self.descents // 2)
        cdef int descents = SAMPLE_FAMILIES + faces + (self.descents if high else rules.medium_descents)
        self.draw_samples(request.seed, self.samples if high else self.samples // rules.sample_divisor, reply)
        for descent in range(rules.low_descents if request.effort == Effort.LOW else descents):
            extra = descent - SAMPLE_FAMILIES
            if reply.halted or reply.unbounded or (extra >= 0 and is_beaten(self.follower, reply)):
                break
            if extra >= 0:  # a sample that looks poor may lie in the deepest basin
                draw(self.follower, request.seed + 1, descent, global_family(descent), self.sample)
            elif self.scores[descent] < INFINITY:
                copy(self.size, self.kept + <size_t> descent * self.size, self.sample)
            else:
                continue
            self.follower.program.write(self.sample)
            # Samples seldom fall near a constraint, where a narrow basin may end.
            face = extra * self.follower.row_count // faces if 0 <= extra < faces else -1
            self.local.consider(self.local.descend(False, face), reply)
        if reply.value < INFINITY and not (reply.unbounded or self.follower.has_multipliers):
            reply.unbounded = is_at_pole(self.follower, reply.value, self.sample)
        return reply.unbounded

    cdef int draw_samples(self, unsigned long long seed, int count, Reply* reply) except -1 nogil:
        """Keep each family's most promising sample: feasible and low, or else nearly feasible."""
        cdef const double* rows = self.follower.rows
        cdef double score, excess, weight = self.follower.settings.oracle.infeasible_weight
        cdef int index, family
        for family in range(SAMPLE_FAMILIES):
            self.scores[family] = INFINITY
        for index in range(count):
            family = index % SAMPLE_FAMILIES
            if family == 0 and self.follower.control.halted():
                reply.halted = True
                break
            draw(self.follower, seed, index // SAMPLE_FAMILIES, <Family> family, self.sample)
            self.follower.program.evaluate(self.sample, self.follower.rows)
            if rows[0] == -INFINITY and is_stray_infinity(self.follower, self.sample, self.nudged):
                continue
            excess = self.follower.violation()
            score = rows[0] + weight * excess * (1 + fabs(rows[0]))
            if excess == 0 and rows[0] < reply.value * self.follower.program.weights[0]:
                self.follower.program.write(self.sample)
                self.follower.keep_if_better(reply, False)
                reply.unbounded = rows[0] == -INFINITY
            if score < self.scores[family] and isfinite(score):
                self.scores[family] = score
                copy(self.size, self.sample, self.kept + <size_t> family * self.size)
        return 0


cdef int is_stray_infinity(Follower follower, const double* sample, double* nudged) except -1 nogil:
    """Whether −∞ at the sample is a fault of external code, and no pole: the objective is flat around it.

    If not, the rows are left as they were.
    """
    cdef const OracleSettings* rules = &follower.settings.oracle
    cdef double[4] nudges = [rules.pole_nudge, -rules.pole_nudge, 2 * rules.pole_nudge, -2 * rules.pole_nudge]
    cdef double first = 0
    cdef int axis, k
    for k in range(4):
        for axis in range(follower.program.size):
            nudged[axis] = sample[axis] + nudges[k] * (1 + uniform(0, 0, axis))
        follower.program.evaluate(nudged, follower.rows)
        first = follower.rows[0] if k == 0 else first
        if not fabs(follower.rows[0] - first) <= rules.flat_tolerance:
            return follower.program.evaluate(sample, follower.rows)
    return True


cdef int is_at_pole(Follower follower, double value, double* sample) except -1 nogil:
    """Whether the objective jumps from ``value`` beside the best reply, as log(y) does beside y = 1e-16."""
    cdef const OracleSettings* rules = &follower.settings.oracle
    cdef double offset, nudge
    cdef int axis, sign
    value *= follower.program.weights[0]
    for sign in range(-1, 2, 2):
        for axis in range(follower.count):
            offset = follower.best[axis] - follower.program.centre[axis]
            nudge = sign * rules.pole_nudge * (1 + uniform(0, 0, axis)) / follower.count
            sample[axis] = offset / follower.program.scale[axis] + nudge
        follower.program.complete(sample)
        follower.program.evaluate(sample, follower.rows)
        if INFINITY > follower.rows[0] - value > rules.pole_jump + rules.pole_share * fabs(value):
            return True
    return False


cdef list oracles_for(LocalOracle local, Definitions definitions, double budget):
    """A follower's oracles, in the order in which they are asked."""
    cdef FollowerNlp structure = local.follower.structure
    cdef list oracles = [DualityOracle(local.follower, local)]
    if structure.flat is not None:
        oracles.insert(0, ConeOracle(local.follower))
    if structure.ratio is not None:
        oracles.append(FractionalOracle(local.follower))
    if structure.blocks is None:
        return [*oracles, local, SamplingOracle(local, budget)]
    search = IntervalBranchAndBound(structure.blocks)
    first, last = [IntervalOracle(local, search, definitions, high_effort) for high_effort in (False, True)]
    return [*oracles, local, first, SamplingOracle(local, budget), last]


@cython.final
cdef class Followers:
    """One thread's followers, each with its oracles.

    ``cost`` is that of an iteration on the whole problem, which is ``black_box`` if it calls external code.
    Oracles always take the default settings, so that a certificate does not depend on the method.
    """

    def __init__(self, tuple programs, inputs, Definitions definitions not None, double cost, bint black_box):
        cdef Settings settings = preset("auto")
        cdef double max_budget = settings.oracle.black_box_budget if black_box else 1
        cdef double budget = min(max_budget, settings.oracle.affordable_cost / cost)
        cdef list oracles = []
        cdef int k
        self.arena, self.count, self.definitions = Arena(), len(programs), definitions
        self.members = tuple([Follower(program, inputs, settings) for program in programs])
        self.local_oracles = tuple([LocalOracle(follower) for follower in self.members])
        self.first_oracle = self.arena.ints(self.count + 1)
        for k in range(self.count):
            oracles += oracles_for(self.local_oracles[k], definitions, budget)
            self.first_oracle[k + 1] = len(oracles)
        self.oracles = tuple(oracles)
        self.at, self.local_at = self.arena.pointers(self.members), self.arena.pointers(self.local_oracles)
        self.oracle_at = self.arena.pointers(self.oracles)

    cdef int rescale(self, StaticScaling scaling) except -1 nogil:
        """Weigh each follower's rows in the static scaling, and set there the scales of its multipliers."""
        cdef int k
        for k in range(self.count):
            (<Follower> self.at[k]).rescale(scaling)
            scale_multipliers(<Follower> self.at[k], scaling)
        for k in range(self.first_oracle[self.count]):
            (<Oracle> self.oracle_at[k]).rescale(scaling)
        return 0

    cdef void configure(self, Control control, double tolerance) noexcept:
        cdef Follower follower
        cdef Oracle oracle
        for follower in self.members:
            follower.control, follower.tolerance = control, tolerance
        for oracle in self.oracles:
            oracle.configure()

    cdef int find_reply(self, int k, const Request* request, Reply* reply) except -1 nogil:
        """Ask follower k's oracles, after its ``load_point``. Its entries of the inputs are overwritten."""
        cdef int i
        reply[0] = no_reply()
        for i in range(self.first_oracle[k], self.first_oracle[k + 1]):
            if (<Oracle> self.oracle_at[i]).improve(request, reply) or reply.halted:
                break
        return 0

    cdef int descend(self, int k, bint warm) except -1 nogil:
        """Move follower k's entries of the inputs to a local reply, and return the ``Termination``."""
        cdef int termination = (<LocalOracle> self.local_at[k]).descend(warm, -1)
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
