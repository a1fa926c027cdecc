"""Linear under- and overestimators of each operation on a box, as in a factorable relaxation.

Products have the envelopes of McCormick (1976). A function of one argument has tangents and secants by its
shape, and around one inflection the envelope of Liberti and Pantelides (2003). Any other has planes from a
corner with its steepest slopes (Araya, Trombettoni and Neveu, 2012).
"""

from libc.float cimport DBL_EPSILON
from libc.math cimport INFINITY, fabs, isfinite, rint

from fbactr._core.base cimport clip
from fbactr._core.graph cimport AFFINE, CONCAVE, CONVEX, Op, Partials, partials_of, value_of
# Uses arithmetic: Interval, derivative_at, domain_of, enclose, enclose_partial, intersect, is_continuous,
#   is_empty, is_point, midpoint, shape_on, singleton, width_of

cdef double PLANE_ROUNDING = 64 * DBL_EPSILON  # of the terms of a plane's offset
cdef double OFF_EDGE = 1e-4  # the share of a range by which a tangent stays away from an infinite slope
cdef double OFF_INFLECTION = 1e-9  # of a sine, whose multiples of π are rounded
cdef int BISECTIONS = 12, DOUBLINGS = 40  # in the search for a tangent that passes an inflection


cdef bint estimate(int op, Interval a, Interval b, double u, double v, int side, Plane* plane) noexcept nogil:
    """Find a plane below the operation for a ``side`` of 1, or above it for −1, that is near it at (u, v).

    False if none is known. A sign is taken to have all the values from −1 to 1 at zero.
    """
    cdef bint found
    if op == Op.MULTIPLY:
        found = mccormick(a, b, u, v, side, plane)
    elif op == Op.SIGN:
        u = a.high if side > 0 else -a.low
        found, plane[0] = u > 0, Plane(-side, 2 / u, 0)
    elif op >= Op.SQUARE or (op == Op.POWER and is_point(b)):
        a = intersect(a, domain_of(op, b.low))
        found = not is_empty(a) and envelope(op, a, b.low, clip(u, a.low, a.high), side, plane)
    elif is_jointly_convex(op, a):
        found = support(op, a, b, u, v, plane) if side > 0 else vertex_plane(op, a, b, u, v, plane)
    else:
        found = False
    if not found and op != Op.MULTIPLY and op != Op.SIGN and not is_empty(a) and is_continuous(op, a, b):
        found = corner_plane(op, a, b, u, v, side, plane)
    return found and isfinite(plane.offset + plane.a + plane.b)


cdef inline Plane through(double value, double u, double v, double a, double b, int side) noexcept nogil:
    """The plane with these slopes that has a value at (u, v), moved away by its rounding."""
    u, v = a * u if a else 0, b * v if b else 0
    return Plane(value - u - v - side * PLANE_ROUNDING * (fabs(value) + fabs(u) + fabs(v)), a, b)


cdef inline bint keep_nearer(
    Plane candidate, double u, double v, int side, double* best, Plane* plane
) noexcept nogil:
    cdef double height = side * (candidate.offset + candidate.a * u + candidate.b * v)
    if not best[0] < height < INFINITY:
        return False
    best[0], plane[0] = height, candidate
    return True


cdef bint mccormick(Interval a, Interval b, double u, double v, int side, Plane* plane) noexcept nogil:
    cdef double one, other, best = -INFINITY
    cdef int corner
    for corner in range(2):
        one, other = a.high if corner else a.low, b.high if corner == (side > 0) else b.low
        keep_nearer(through(one * other, one, other, other, one, side), u, v, side, &best, plane)
    return best > -INFINITY


cdef bint envelope(int op, Interval a, double exponent, double u, int side, Plane* plane) noexcept nogil:
    cdef int outer = CONVEX if side > 0 else CONCAVE, shape = shape_on(op, a, exponent) & AFFINE
    if shape & outer:
        return tangent(op, off_edge(op, a, exponent, u), exponent, side, plane)
    if shape:
        return secant(op, a, exponent, side, plane)
    cdef double margin = 0, turn = 0, phase = HALF_PI if op == Op.COS else 0
    if op == Op.SIN or op == Op.COS or op == Op.TAN:
        margin, turn = OFF_INFLECTION, phase + PI * rint((midpoint(a) - phase) / PI)
    if not (a.low < turn - margin and turn + margin < a.high and is_continuous(op, a, singleton(exponent))):
        return False
    cdef int left = shape_on(op, Interval(a.low, turn - margin), exponent) & AFFINE
    cdef int right = shape_on(op, Interval(turn + margin, a.high), exponent) & AFFINE
    if not (left and right and left != right):
        return False
    if right == outer:
        return past_inflection(op, a, exponent, max(u, turn), a.high, a.low, side, plane)
    return past_inflection(op, a, exponent, min(u, turn), a.low, a.high, side, plane)


cdef inline double off_edge(int op, Interval a, double exponent, double u) noexcept nogil:
    """A point near u at which the slope is finite."""
    if isfinite(derivative_at(op, u, exponent)):
        return u
    return u + (OFF_EDGE if u < a.high else -OFF_EDGE) * min(width_of(a), 1 + fabs(u))


cdef inline bint tangent(int op, double u, double exponent, int side, Plane* plane) noexcept nogil:
    plane[0] = through(value_of(op, u, exponent), u, 0, derivative_at(op, u, exponent), 0, side)
    return isfinite(plane.offset)


cdef bint secant(int op, Interval a, double exponent, int side, Plane* plane) noexcept nogil:
    # A pole at an endpoint is approached from inside.
    cdef double left = value_of(op, a.low if a.low != 0 else 0.0, exponent)
    cdef double right = value_of(op, a.high if a.high != 0 else -0.0, exponent)
    if not 0 < width_of(a) < INFINITY:
        return False
    if fabs(left) <= fabs(right):  # the error of the slope is then small beside the values that it affects
        plane[0] = through(left, a.low, 0, (right - left) / width_of(a), 0, side)
    else:
        plane[0] = through(right, a.high, 0, (right - left) / width_of(a), 0, side)
    plane.offset -= side * PLANE_ROUNDING * max(fabs(left), fabs(right))
    return isfinite(plane.offset)


cdef bint past_inflection(
    int op, Interval a, double exponent, double near, double far, double end, int side, Plane* plane
) noexcept nogil:
    """The first tangent from ``near`` towards ``far`` that clears the value at the opposite ``end``.

    If there is none, the secant does.
    """
    cdef double middle, target = value_of(op, end, exponent), step = near - end
    cdef int _
    if not isfinite(end + target):
        return False
    if clears(op, near, exponent, end, target, side, plane):
        return True
    if isfinite(far) and not clears(op, far, exponent, end, target, side, plane):
        return isfinite(plane.offset) and secant(op, a, exponent, side, plane)
    for _ in range(0 if isfinite(far) else DOUBLINGS):
        if clears(op, near + step, exponent, end, target, side, plane):
            far = near + step
            break
        step *= 2
    for _ in range(BISECTIONS if isfinite(far) else 0):
        middle = near / 2 + far / 2
        if clears(op, middle, exponent, end, target, side, plane):
            far = middle
        else:
            near = middle
    return isfinite(far) and clears(op, far, exponent, end, target, side, plane)


cdef inline bint clears(
    int op, double u, double exponent, double end, double target, int side, Plane* plane
) noexcept nogil:
    if not (tangent(op, u, exponent, side, plane) and side * (target - plane.offset - plane.a * end) >= 0):
        return False
    plane.offset -= side * PLANE_ROUNDING * (fabs(target) + fabs(plane.a * end))
    return True


cdef inline bint is_jointly_convex(int op, Interval a) noexcept nogil:
    if op == Op.HUBER or op == Op.POWER:
        return is_point(a) and a.low > 0
    return op == Op.MAXIMUM or op == Op.LOGADDEXP or op == Op.REL_ENTR


cdef bint support(int op, Interval a, Interval b, double u, double v, Plane* plane) noexcept nogil:
    """The tangent plane of a convex operation."""
    cdef Partials slopes
    if op == Op.REL_ENTR:
        u, v = u if u > 0 else OFF_EDGE * min(a.high, 1), v if v > 0 else OFF_EDGE * min(b.high, 1)
        if not (u > 0 and v > 0):
            return False
    cdef double value = value_of(op, u, v)
    partials_of(op, u, v, value, True, &slopes)
    plane[0] = through(value, u, v, 0 if op == Op.HUBER or op == Op.POWER else slopes.a, slopes.b, 1)
    if op == Op.REL_ENTR or op == Op.LOGADDEXP:  # whose value and slopes are sums that may cancel
        plane.offset -= PLANE_ROUNDING * (fabs(u) + (op == Op.LOGADDEXP) * (1 + fabs(v)))
    return isfinite(plane.offset)


cdef bint vertex_plane(int op, Interval a, Interval b, double u, double v, Plane* plane) noexcept nogil:
    """A facet of the concave envelope of a convex operation, which its values at the corners determine."""
    cdef double[4] values  # by corner, of which the first bit is a's end
    cdef double along_a, along_b, largest = 0, best = -INFINITY
    cdef Plane candidate
    cdef int corner
    for corner in range(4):
        values[corner] = value_of(op, a.high if corner & 1 else a.low, b.high if corner & 2 else b.low)
        largest += fabs(values[corner])
    if not isfinite(largest + width_of(a) + width_of(b)):
        return False
    for corner in range(4):
        if (corner == 1 or corner == 2) == (values[0] + values[3] >= values[1] + values[2]):
            along_a = 0 if is_point(a) else (values[corner | 1] - values[corner & 2]) / width_of(a)
            along_b = 0 if is_point(b) else (values[corner | 2] - values[corner & 1]) / width_of(b)
            candidate = through(
                values[corner], a.high if corner & 1 else a.low, b.high if corner & 2 else b.low, along_a,
                along_b, -1,
            )
            candidate.offset += PLANE_ROUNDING * largest
            keep_nearer(candidate, u, v, -1, &best, plane)
    return best > -INFINITY


cdef bint corner_plane(
    int op, Interval a, Interval b, double u, double v, int side, Plane* plane
) noexcept nogil:
    """The nearest of the planes that leave a corner with the extreme slopes, by the mean value theorem."""
    cdef Interval values = enclose(op, a, b), by_a = singleton(0), by_b = singleton(0)
    cdef Plane candidate
    cdef double one, other, slope_a, slope_b, best = -INFINITY
    cdef int corner
    if not is_point(a):
        by_a = enclose_partial(op, a, b, values, 0)
    if op < Op.SQUARE and not is_point(b):
        by_b = enclose_partial(op, a, b, values, 1)
    for corner in range(4 if op < Op.SQUARE else 2):
        one, other = a.high if corner & 1 else a.low, b.high if corner & 2 else b.low
        slope_a = by_a.high if (corner & 1) == (side > 0) else by_a.low
        slope_b = by_b.high if (corner >> 1) == (side > 0) else by_b.low
        if isfinite(one) and (isfinite(other) or op >= Op.SQUARE):
            candidate = through(value_of(op, one, other), one, other, slope_a, slope_b, side)
            keep_nearer(candidate, u, v, side, &best, plane)
    return best > -INFINITY
