from fbactr._core.base cimport Control


cdef struct IntervalQuery:
    # What is asked, in the units of the objective, and in steps of some tens of nanoseconds.
    double tolerance  # of the gap between the best point and the bound
    double enough  # once the best point has gained this much, little more is spent
    double budget, block_boxes  # for the whole, except that a block pays alone for so many boxes
    # What was found.
    double bound, gain, steps
    bint open  # ``lead`` is in a box that could not be ruled out


cdef class IntervalSearch:
    cdef double* best  # by variable
    cdef double* lead

    cdef int search(
        self, const double* inputs, const double* scales, Control control, IntervalQuery* bounding
    ) except -1 nogil
