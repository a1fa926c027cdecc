cimport cython

from fbactr._core.base cimport Control
from fbactr._core.nlp cimport Barrier, History, NlpSolver, DynamicRescaling


@cython.final
cdef class MpccSolver:
    cdef readonly NlpSolver smooth
    cdef Branch branch
    cdef Complementarities pairs
    cdef DynamicRescaling units
    cdef Barrier barrier  # once a solve has needed it
    cdef bint prefers_barrier  # with so many inequalities that the barrier is the better way
    cdef bint needs_rescaling  # the frame has hidden an error, so a solve starts in local units
    cdef bint promising  # the start's own branch is worth more than a tentative try
    cdef bint concluded  # in the last solve, the barrier ran to its end

    cdef void configure(self, Control control, double tolerance, int iterations, History history) noexcept
    cdef int solve(self, double smoothing, int flipped, bint inside) except -1 nogil
    cdef double measure_stationarity(self) except? -1 nogil
