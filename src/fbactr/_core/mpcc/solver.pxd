cimport cython

from fbactr._core.base cimport Control
from fbactr._core.nlp cimport Barrier, Deflation, DynamicRescaling, History, NlpSolver
# Uses branch: Branch; rows: Complementarities


@cython.final
cdef class MpccSolver:
    cdef readonly NlpSolver nlp
    cdef Branch branch
    cdef Complementarities pairs
    cdef DynamicRescaling rescaling
    cdef Deflation deflation
    cdef Barrier barrier  # once a solve has needed it
    cdef bint prefers_barrier  # it has so many inequalities that the barrier is the better method
    cdef bint needs_rescaling  # the static scaling has hidden an error, so a solve starts by rescaling
    cdef bint trusts_branch  # the solve of the start's own branch should not fail fast
    cdef bint barrier_finished  # in the last solve, the barrier ran to its end

    cdef void configure(self, Control control, double tolerance, int iterations, History history) noexcept
    cdef int solve(self, double smoothing, int flipped, bint use_barrier) except -1 nogil
    cdef double measure_stationarity(self) except? -1 nogil
