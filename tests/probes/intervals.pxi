"""Python wrappers of each operation's enclosure, preimage and linear estimators."""

from fbactr._core.intervals cimport Interval, Plane, enclose, estimate, preimage


def enclosure(int op, a, b):
    cdef Interval found = enclose(op, Interval(a[0], a[1]), Interval(b[0], b[1]))
    return found.low, found.high


def first_preimage(int op, a, b, values):
    cdef Interval wanted = Interval(values[0], values[1])
    cdef Interval found = preimage(op, Interval(a[0], a[1]), Interval(b[0], b[1]), wanted)
    return found.low, found.high


def estimator(int op, a, b, double u, double v, int side):
    """The offset and the two slopes of a plane, or None."""
    cdef Plane plane
    if estimate(op, Interval(a[0], a[1]), Interval(b[0], b[1]), u, v, side, &plane):
        return plane.offset, plane.a, plane.b
    return None
