"""The followers' responses as a function of the other inputs, and hypergradients through them.

A function's total derivative takes one adjoint solve with each follower's KKT matrix, by the implicit
function theorem. The followers are independent, so threads can share them, and sums are taken in their order.
"""

cimport cython
from libc.math cimport INFINITY, fabs, sqrt

from fbactr._core.base cimport (
    Arena, Control, axpy, clear, copy, dot, doubles_of, fill, new_doubles, norm, norm_inf,
)
from fbactr._core.follower cimport Reply
from fbactr._core.settings cimport Settings
# Uses convex_form: is_convex; dual_bound: refine_response, write_response; lower_level: LowerLevel,
#   apply_factor, differentiate_along, is_smoothed, solve_kkt_system; newton: respond; sweeps: add_by_inputs,
#   checked_inputs, differentiate_root, evaluate_at, evaluate_moved, load_inputs, sweep_tangents; tape:
#   ArrayTape, UNMOVED; ties: sample_ties, tied_gap

cdef double LOOSEST_TOLERANCE = 1e-8  # of a final response, beyond which its gap would pass for a tie


cdef enum Job:
    RESPOND
    SOLVE_ADJOINT
    REFINE


cdef struct Portion:
    # One follower's part of a job.
    int first  # of its variables, among all the followers'
    bint succeeded, is_idle
    Reply reply
    double allowed_gap


@cython.final
cdef class Responses:
    """One thread's ``followers``, and an input vector of ``size`` entries that they respond to."""

    cdef Arena arena
    cdef readonly tuple followers
    cdef void** at
    cdef Portion* portions
    cdef int count, size, variable_count
    cdef bint is_smoothed, rescales
    cdef readonly object inputs
    cdef double* values
    cdef Settings settings
    cdef Control control
    cdef object share
    cdef Job job
    cdef double level, tolerance, adjoint_accuracy
    cdef const double* adjoint_rhs  # the right-hand sides of the adjoint equations
    cdef double tie_value  # how far the last function differentiated can move at no cost to a follower

    def __cinit__(self, followers, int size, Settings settings not None):
        cdef LowerLevel lower
        cdef int k
        self.arena, self.followers, self.size = Arena(), tuple(followers), size
        self.settings = settings
        self.count, self.at = len(self.followers), self.arena.pointers(self.followers)
        self.portions = <Portion*> self.arena.take(self.count, sizeof(Portion))
        self.inputs = new_doubles(NULL, size)
        self.values = doubles_of(self.inputs)
        for k, lower in enumerate(self.followers):
            self.portions[k].first = self.variable_count
            self.variable_count += lower.size
            self.is_smoothed |= is_smoothed(lower)
            checked_inputs(lower.tape, self.inputs)
        self.configure(Control(), 0)

    def configure(self, Control control not None, double tolerance, share=None):
        """Set up a solve. ``share(function, count)`` calls the function for each follower, on any threads."""
        cdef LowerLevel lower
        self.control, self.tolerance, self.share = control, tolerance, share if self.count > 1 else None
        self.adjoint_accuracy = self.settings.response.adjoint_accuracy
        for lower in self.followers:
            lower.control = control

    def reset(self, inputs):
        """Forget the last responses, and take these inputs. NaN leaves a follower's start to the solver."""
        fill(self.values, self.size, inputs)
        self.forget()

    cdef void forget(self):
        cdef LowerLevel lower
        for lower in self.followers:
            lower.is_warm = False

    @property
    def work(self):
        return sum([lower.work for lower in self.followers])

    def are_convex(self):
        """Whether every follower is proved convex at the inputs."""
        cdef LowerLevel lower
        for lower in self.followers:
            load_inputs(lower.tape, self.values)
            if not is_convex(lower.tape, lower.equalities, lower.lower, lower.upper):
                return False
        return True

    def certify(self):
        """Put the best responses into the inputs, with their constraints' multipliers.

        Returns each follower's ``Reply`` and allowed gap, and the gradient of their Lagrangians without the
        bounds. Returns None if a follower could not be solved.
        """
        cdef object gradient = new_doubles(NULL, self.size)
        cdef bint succeeded
        cdef int k
        with nogil:
            succeeded = respond_all(self, self.final_level(), True) and run_job(self, REFINE)
        if not succeeded:
            return None
        for k in range(self.count):
            write_response(<LowerLevel> self.at[k], self.values, doubles_of(gradient))
        return [(self.portions[k].reply, self.portions[k].allowed_gap) for k in range(self.count)], gradient

    def derivatives(self, ArrayTape tape not None, int first, int last):
        """The total derivatives of the tape's roots by the inputs ``first <= index < last``, root by root.

        The tape's variables must be the followers'. Returns None if a follower could not be solved, or if a
        root depends on which of its best responses it takes.
        """
        cdef object found = new_doubles(NULL, <Py_ssize_t> tape.root_count * (last - first))
        cdef object gradient = new_doubles(NULL, self.size)
        cdef double* whole = doubles_of(gradient)
        cdef double* target = doubles_of(found)
        cdef bint succeeded
        cdef int root
        check_tape(self, tape)
        if not 0 <= first <= last <= self.size:
            raise ValueError(f"there are no inputs from {first} to {last}")
        self.adjoint_accuracy = self.tolerance * self.tolerance
        with nogil:
            succeeded, tape.smoothing = respond_all(self, self.final_level(), True), 0
            evaluate_at(tape, self.values)
            for root in range(tape.root_count):
                clear(last - first, whole + first)
                succeeded = succeeded and add_hypergradient(self, tape, root, whole)
                succeeded = succeeded and not is_tied(self, tape, root)
                copy(last - first, whole + first, target + <Py_ssize_t> root * (last - first))
            succeeded = succeeded and not varies_among_ties(self, tape)
        self.adjoint_accuracy = self.settings.response.adjoint_accuracy
        return found if succeeded else None

    cdef inline double final_level(self) noexcept nogil:
        return self.settings.response.final_level * min(self.tolerance, LOOSEST_TOLERANCE)

    def _run_portion(self, int k):
        with nogil:
            run_portion(self, k)


cdef int check_tape(Responses responses, ArrayTape tape) except -1:
    checked_inputs(tape, responses.inputs)
    if tape.variable_count != responses.variable_count:
        raise ValueError("the tape's variables must be those of the followers")
    return 0


cdef double total_magnitude(Responses responses) noexcept nogil:
    cdef double total = 0
    cdef int k
    for k in range(responses.count):
        total += (<LowerLevel> responses.at[k]).magnitude
    return total


cdef int run_job(Responses responses, Job job) except -1 nogil:
    """Do a job for every follower. False if one of them fails."""
    cdef int k
    responses.job = job
    if responses.share is not None:
        with gil:
            responses.share(responses._run_portion, responses.count)
    else:
        for k in range(responses.count):
            run_portion(responses, k)
    for k in range(responses.count):
        if not responses.portions[k].succeeded:
            return False
    return True


cdef inline int run_portion(Responses responses, int k) except -1 nogil:
    responses.portions[k].succeeded = do_job(responses, <LowerLevel> responses.at[k], &responses.portions[k])
    return 0


cdef int do_job(Responses responses, LowerLevel lower, Portion* portion) except -1 nogil:
    if responses.job == RESPOND:
        return respond(lower, responses.values, responses.level, responses.rescales)
    if responses.job == REFINE:
        portion.reply = Reply(INFINITY, -INFINITY, True, False, False)
        refine_response(lower, responses.tolerance, &portion.reply, &portion.allowed_gap)
        return True
    portion.is_idle = norm_inf(lower.size, responses.adjoint_rhs + portion.first) == 0
    if portion.is_idle:
        return True
    copy(lower.size, responses.adjoint_rhs + portion.first, lower.rhs)
    clear(lower.equation_count, lower.rhs + lower.size)
    apply_factor(lower, lower.rhs, lower.adjoint)
    if not solve_kkt_system(lower, lower.rhs, lower.adjoint, responses.adjoint_accuracy):
        return False
    differentiate_along(lower, lower.adjoint)
    return True


cdef int respond_all(Responses responses, double level, bint rescales) except -1 nogil:
    """Find the responses to the inputs, and write them there with what is left of their Newton steps."""
    cdef int k
    responses.level, responses.rescales = level, rescales
    if not run_job(responses, RESPOND):
        return False
    for k in range(responses.count):
        write_variables(<LowerLevel> responses.at[k], responses.values)
    return True


cdef void write_variables(LowerLevel lower, double* inputs) noexcept nogil:
    cdef double value
    cdef bint is_inside
    cdef int i
    for i in range(lower.size):
        value = lower.tape.values[i] + lower.step[i]
        is_inside = lower.lower[i] < value < lower.upper[i]
        inputs[lower.tape.indices[i]] = value if is_inside else lower.tape.values[i]


cdef int add_hypergradient(Responses responses, ArrayTape tape, int root, double* gradient) except -1 nogil:
    """Add a root's total derivative to an input vector. The tape is evaluated at the responses."""
    cdef double total = 0
    cdef int k
    differentiate_root(tape, root)
    add_by_inputs(tape, tape.adjoints, 1, gradient)
    responses.adjoint_rhs, responses.tie_value = tape.adjoints, 0
    if tape.degrees[tape.roots[root]] == UNMOVED:
        return True
    if not run_job(responses, SOLVE_ADJOINT):
        return False
    for k in range(responses.count):
        if not responses.portions[k].is_idle:
            total += add_mixed_derivative(<LowerLevel> responses.at[k], gradient)
    responses.tie_value = sqrt(total)
    return True


cdef bint is_tied(Responses responses, ArrayTape tape, int root) noexcept nogil:
    """Whether the root last differentiated depends on a tie, beside its change over the responses' size."""
    cdef int n = responses.variable_count
    cdef double rate = norm(n, tape.adjoints), value = fabs(tape.values[tape.roots[root]])
    cdef double change = max(rate * norm_inf(n, tape.values), min(rate, value))
    return responses.tie_value > responses.settings.descent.tie * change


cdef bint varies_among_ties(Responses responses, ArrayTape tape) noexcept nogil:
    """Whether a root changes, to first or second order, along a random move among tied responses."""
    cdef double slope, size, tie = responses.settings.descent.tie
    cdef double long_move = sqrt(tie)  # beside the responses; a shorter one is in good part no tie
    cdef int k, node, n = responses.variable_count
    evaluate_at(tape, responses.values)
    for k in range(responses.count):
        sample_ties(<LowerLevel> responses.at[k], tape.tangents + responses.portions[k].first)
    cdef double share = norm_inf(n, tape.tangents) / (norm_inf(n, tape.values) or 1)
    if not share > tie:
        return False
    copy(tape.size, tape.values, tape.seconds)
    axpy(n, 1, tape.tangents, tape.values)
    sweep_tangents(tape, False)
    copy(tape.size, tape.tangents, tape.adjoints)
    for k in range(n):
        tape.tangents[k] = fabs(tape.tangents[k])
    sweep_tangents(tape, True)
    evaluate_moved(tape)
    for k in range(tape.root_count):
        node = tape.roots[k]
        slope, size = tape.adjoints[node], fabs(tape.seconds[node])
        if share > long_move and fabs(slope) > tie * max(tape.tangents[node], long_move * size):
            return True
        if not fabs(tape.values[node] - tape.seconds[node] - slope) <= tie * tie * size:
            return True
    return False


cdef double add_mixed_derivative(LowerLevel lower, double* gradient) noexcept nogil:
    """Finish the adjoint's sweep. Returns the square of what the function can gain for a gap of μ."""
    add_by_inputs(lower.tape, lower.tape.seconds, -1, gradient)
    return fabs(dot(lower.size, lower.rhs, lower.adjoint)) * tied_gap(lower)
