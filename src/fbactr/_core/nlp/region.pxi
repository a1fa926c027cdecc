"""The state of the trust-region method."""

cimport cython
from libc.math cimport fabs

from fbactr._core.settings cimport Settings


@cython.final
cdef class TrustRegion:
    """Its owner sets the start, the roles, the penalty, ``radius`` and the ``allowance`` of iterations."""

    def __init__(self, Iterates iterates, Settings settings):
        self.iterates, self.step, self.settings = iterates, Step(iterates, settings), settings
        self.far = settings.stopping.far


cdef class Treatment:
    """How the loop deals with inequalities: by the paper's penalty, or by a barrier."""

    cdef int begin(self, TrustRegion region) except -1 nogil:
        """Evaluate and measure the current point; false if it is undefined."""
        return False

    cdef bint is_stationary(self, TrustRegion region, const Goal* goal) noexcept nogil:
        return False

    cdef int propose(self, TrustRegion region, const Goal* goal) except -1 nogil:
        """Find a step within the radius, and set its ``length``; false if none is worth trying."""
        return False

    cdef double try_step(self, TrustRegion region) except? -2 nogil:
        """Ared/Pred, or what stands for it. A step that may be accepted is left differentiated."""
        return -1

    cdef int accept(self, TrustRegion region, double ratio, const Goal* goal) except -1 nogil:
        """Move to the trial point, and measure it."""
        return 0

    cdef double smoothing(self, TrustRegion region) noexcept nogil:
        """ε, for the history."""
        return region.iterates.program.inputs[region.history.smoothing_index]


cdef inline double worst_violation(TrustRegion region) noexcept nogil:
    """Of the equations and the inequalities, at the present point."""
    return max(region.infeasibility, region.iterates.violation(region.iterates.point))


cdef inline double row_rounding(TrustRegion region) noexcept nogil:
    """The error to expect in a row."""
    return region.settings.stopping.row_rounding * region.extent


cdef inline double merit_rounding(TrustRegion region) noexcept nogil:
    cdef double terms = fabs(region.iterates.point.rows[0]) + region.iterates.point.penalty_term
    return region.settings.stopping.merit_rounding * (region.iterates.size + terms)
