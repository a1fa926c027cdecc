"""The state of the trust-region method."""

cimport cython
from libc.math cimport fabs

from fbactr._core.settings cimport Settings


@cython.final
cdef class Region:
    """Its owner sets the start, the roles, the penalty, ``radius`` and the ``allowance`` of iterations."""

    def __init__(self, Iterates iterates, Settings settings):
        self.iterates, self.step, self.settings = iterates, Step(iterates, settings), settings


cdef inline double row_rounding(Region region) noexcept nogil:
    """The error to expect in a row."""
    return region.settings.stopping.row_rounding * region.extent


cdef inline double merit_rounding(Region region) noexcept nogil:
    cdef double terms = fabs(region.iterates.point.rows[0]) + region.iterates.point.penalty_term
    return region.settings.stopping.merit_rounding * (region.iterates.size + terms)
