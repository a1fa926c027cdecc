cimport cython

from fbactr._core.base cimport Arena, Control, Sparse
from fbactr._core.mpcc cimport Complementarities
from fbactr._core.nlp cimport ScaledNlp
from fbactr._core.settings cimport Settings
# Uses follower: Effort, Reply; kkt: KktCheck; oracles: Followers; rounding: RoundedTerms


cdef struct Verdict:
    bint holds
    double objective  # the leader's, to be minimised
    double ceiling  # a point with a higher objective ranks lower, even if it has converged
    double violation  # the largest, in the user's units
    double excess  # the largest ratio of a violation to its tolerance; at most 1 if feasible
    int worst_row  # of the audit program, or INVALID_DUALS
    double worst_amount
    double gap, gap_excess
    double bound_gap  # the most that a follower's value is above its dual bound; infinite if one has none
    int worst_follower
    bint proved  # it holds, and a bound shows that no follower can do better
    bint convex  # convexity settled the question for every follower
    bint pessimistic  # every best reply was judged, and ``proved`` needs a bound on each worst case too
    bint unbounded, halted
    bint replied  # ``replies`` holds a feasible reply of every follower


cpdef enum:
    INVALID_DUALS = -1


@cython.final
cdef class Audit:
    cdef Arena arena
    cdef ScaledNlp program
    cdef Complementarities pairs
    cdef Settings settings
    cdef double tolerance
    cdef double* rows  # unscaled, at the last point evaluated
    cdef Sparse jacobian
    cdef RoundedTerms rounded
    cdef double* moved  # a point nearby
    cdef double* nearby_terms  # by row

    cdef int evaluate(self) except -1 nogil
    cdef int is_defined(self) except -1 nogil
    cdef int measure(self, Verdict* verdict) except -1 nogil
    cdef double terms(self, int row) noexcept nogil


@cython.final
cdef class Certifier:
    cdef Arena arena
    cdef Audit audit
    cdef KktCheck conditions
    cdef Followers followers
    cdef int input_count
    cdef bint dual_used
    cdef double* given
    cdef double* replies  # the inputs, with each follower's best reply in place
    cdef int* improved  # by follower: whether that reply is better beyond the tolerance

    cdef void configure(self, Control control, double tolerance) noexcept
    cdef int measure(self, Verdict* verdict) except -1 nogil
    cdef int examine(self, unsigned long long seed, Effort effort, Verdict* verdict) except -1 nogil


cdef bint judge_reply(
    Verdict* verdict, int k, double value, double allowed_gap, const Reply* reply
) noexcept nogil
