cimport cython
from libc.math cimport INFINITY

from fbactr._core.base cimport Arena, Control, Sparse
from fbactr._core.convexity cimport ConvexityTest
from fbactr._core.nlp cimport Nlp, ScaledNlp, StaticScaling
from fbactr._core.settings cimport DualitySettings, Settings
from fbactr._core.tape cimport Evaluator
# Uses rounding: RoundedTerms


@cython.final
cdef class Tangent:
    cdef Arena arena
    cdef ScaledNlp program
    cdef const DualitySettings* rules
    cdef double min_cost  # what the cheapest variable typically adds to the objective, or 1 if that is less
    cdef Sparse jacobian, hessian  # the second is of the Lagrangian
    # By row.
    cdef char* in_box  # it is linear in one variable, so it needs no multiplier
    cdef double* values
    cdef double* limits  # to which each row is loosened
    cdef double* multipliers
    # By unknown.
    cdef double* point
    cdef double* below  # the room in the box
    cdef double* above
    cdef double* gradient  # of the Lagrangian
    cdef double* abs_sums  # of the terms of each derivative
    cdef double* errors  # how far a derivative may be wrong, beyond its rounding
    cdef double* sensitivities  # how far a derivative would change if the point doubled

    cdef int evaluate(self) except -1 nogil
    cdef double terms(self, int row) noexcept nogil
    cdef double excess(self, int row) noexcept nogil
    cdef void find_box(self) noexcept nogil
    cdef double sum_rows(self, const double* multipliers) noexcept nogil
    cdef bint find_least_sensitivities(self) noexcept nogil
    cdef void eliminate_sums(self, double* multipliers) noexcept nogil
    cdef double max_decrease(self) noexcept nogil
    cdef double bound(self) noexcept nogil
    cdef double bound_at_rounded_point(self) except? -1 nogil


cdef enum Effort:
    LOW  # for a point that has already failed, or will be examined again
    MEDIUM
    HIGH  # for a point that may be the answer


cdef struct Request:
    Effort effort
    bint feasible  # the point is feasible, so it is worth a proof
    unsigned long long seed


cdef struct Reply:
    # Both values are of the follower's objective, unscaled and minimised.
    double value  # the lowest found; infinite if no reply is feasible
    double bound  # that no reply goes below; −∞ if none is known
    bint convex  # convexity has settled the question, one way or the other
    bint unbounded, halted


cdef inline Reply no_reply() noexcept nogil:
    return Reply(INFINITY, -INFINITY, False, False, False)


@cython.final
cdef class Definitions:
    cdef Arena arena
    cdef Evaluator evaluator
    cdef object index_array
    cdef const int* indices
    cdef int count
    cdef double* values

    cdef int apply(self, double* inputs) except -1 nogil
    cdef int complete(self, double* inputs, const double* given) except -1 nogil


@cython.final
cdef class FollowerNlp(Nlp):
    cdef readonly object convexity
    cdef double constant  # of the objective as it was written, if it is so large that it is left out
    cdef bint always_convex
    cdef int first  # the index of its first variable
    cdef int written_count  # its variables, without those that lift its kinks
    cdef object multipliers  # their indices
    cdef FollowerNlp flat  # with each cone replaced by a plane, or None
    # Only for a follower that may be nonconvex.
    cdef object blocks
    cdef FollowerNlp ratio  # with α N + β D for the objective N / D, or None
    cdef int ratio_index  # of α, which β follows


@cython.final
cdef class Follower:
    cdef Arena arena
    cdef FollowerNlp structure
    cdef ScaledNlp program
    cdef Tangent tangent
    cdef RoundedTerms rounded
    cdef ConvexityTest prover
    cdef Settings settings
    cdef Control control
    cdef double tolerance
    cdef double work  # that oracles have spent on it
    cdef int first, count, row_count
    cdef int* multiplier_indices
    cdef double* rows  # weighted, at the last point evaluated
    # The point under examination.
    cdef double* given  # its variables, and then its multipliers
    cdef double value, allowed_gap
    cdef bint finite  # its values and derivatives are finite
    cdef double* best  # the best reply so far, laid out like ``given``
    cdef bint has_multipliers  # of the best reply

    cdef int rescale(self, StaticScaling scaling) except -1 nogil
    cdef int load_point(self, bint feasible, double more_terms) except -1 nogil
    cdef int linearise(self) except -1 nogil
    cdef double violation(self) noexcept nogil
    cdef bint keep_if_better(self, Reply* reply, bint converged) noexcept nogil
    cdef int offer(self, Reply* reply, double extent, bint converged) except -1 nogil
    cdef void read(self, double* state) noexcept nogil
    cdef void write(self, const double* state, double* inputs) noexcept nogil


cdef inline double threshold(Follower follower) noexcept nogil:
    """The value below which a reply beats the point, and from which a bound proves it optimal."""
    return follower.value - follower.allowed_gap


cdef inline bint is_beaten(Follower follower, const Reply* reply) noexcept nogil:
    """Whether the reply shows that the follower would not stay at the point."""
    return reply.value < threshold(follower)


cdef inline bint is_proved(Follower follower, const Reply* reply) noexcept nogil:
    """Whether the bound shows that the follower would stay at the point."""
    return reply.bound >= threshold(follower)
