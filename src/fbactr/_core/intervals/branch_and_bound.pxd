from fbactr._core.base cimport Control


cdef struct IntervalQuery:
    # The request, in the units of the objective, and in steps of some tens of nanoseconds.
    double tolerance  # of the gap between the best point and the bound
    double sufficient_gain  # once the best point has gained this much, little more is spent
    double budget, block_boxes  # steps for all blocks, but for each alone during its first block_boxes
    # The result.
    double bound, gain, steps
    bint has_open_box  # ``open_point`` is in a box that could not be pruned


cdef class IntervalSearch:
    cdef double* best  # by variable
    cdef double* open_point  # a starting point for a local solve, by variable

    cdef int search(
        self, const double* inputs, const double* scales, Control control, IntervalQuery* query
    ) except -1 nogil
