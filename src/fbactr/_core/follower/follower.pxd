cimport cython

from fbactr._core.base cimport Arena, Control
from fbactr._core.convexity cimport ConvexityTest
from fbactr._core.nlp cimport StaticScaling, Nlp, ScaledNlp
from fbactr._core.settings cimport Settings


@cython.final
cdef class FollowerNlp(Nlp):
    cdef readonly object convexity
    cdef bint always_convex
    cdef int first  # the place of its first variable
    cdef int written_count  # its variables, without those that lift its kinks
    cdef object multipliers  # their places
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
    cdef ConvexityTest prover
    cdef Settings settings
    cdef Control control
    cdef double tolerance
    cdef double work  # that reply solvers have spent on it
    cdef int first, count, row_count
    cdef int* multiplier_indices
    cdef double* rows  # weighted, at the last point evaluated
    # The point under examination.
    cdef double* given  # its variables, and then its multipliers
    cdef double value, allowed_gap
    cdef bint smooth  # its values and slopes are finite
    cdef double* best  # reply so far, laid out like ``given``
    cdef bint settled  # it has multipliers

    cdef int rescale(self, StaticScaling scaling) except -1
    cdef int take_point(self, bint feasible, double more_terms) except -1 nogil
    cdef int lay_tangent(self) except -1 nogil
    cdef double violation(self) noexcept nogil
    cdef bint keep_if_better(self, Reply* reply, bint converged) noexcept nogil
    cdef int offer(self, Reply* reply, double extent, bint converged) except -1 nogil
    cdef void read(self, double* state) noexcept nogil
    cdef void write(self, const double* state, double* inputs) noexcept nogil


cdef inline double threshold(Follower follower) noexcept nogil:
    """A reply below this value beats the point, and a bound that reaches it proves the point."""
    return follower.value - follower.allowed_gap


cdef inline bint is_beaten(Follower follower, const Reply* reply) noexcept nogil:
    """Whether the reply shows that the follower would not stay at the point."""
    return reply.value < threshold(follower)


cdef inline bint is_proved(Follower follower, const Reply* reply) noexcept nogil:
    """Whether the bound shows that it would."""
    return reply.bound >= threshold(follower)
