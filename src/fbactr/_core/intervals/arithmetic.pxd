# Interval arithmetic, and the shape (monotonicity and curvature) of each elementary function on an interval.
# Endpoints here are rounded to nearest, like the values that they enclose.

from libc.math cimport INFINITY, M_PI, M_PI_2, ceil, fabs, floor, fmod

from fbactr._core.graph cimport Op, value_of

cdef enum:
    # Shapes, as bits. Curvature is claimed where a function is defined, and includes that this set is convex.
    CONVEX = 1
    CONCAVE = 2
    AFFINE = 3
    INCREASING = 4
    DECREASING = 8
    CONSTANT = 12


cdef struct Interval:
    double low, high


cdef inline Interval make_interval(double low, double high) noexcept nogil:
    """The interval between two endpoints. One that is NaN, or has overflowed inwards, becomes infinite."""
    return Interval(low if low < INFINITY else -INFINITY, high if high > -INFINITY else INFINITY)


cdef inline Interval singleton(double value) noexcept nogil:
    return make_interval(value, value)


cdef inline Interval entire() noexcept nogil:
    return make_interval(-INFINITY, INFINITY)


cdef inline bint is_point(Interval a) noexcept nogil:
    return a.low == a.high


cdef inline bint is_zero(Interval a) noexcept nogil:
    return a.low == 0 and a.high == 0


cdef inline Interval plus(Interval a, Interval b) noexcept nogil:
    return make_interval(a.low + b.low, a.high + b.high)


cdef inline double endpoint_product(double a, double b) noexcept nogil:
    """The product of two endpoints. An infinite one is never attained, so zero times it is zero."""
    return a * b if a != 0 and b != 0 else 0


cdef inline Interval scalar_times(double factor, Interval a) noexcept nogil:
    cdef double low = endpoint_product(factor, a.low), high = endpoint_product(factor, a.high)
    return make_interval(low, high) if factor > 0 else make_interval(high, low)


cdef inline Interval times(Interval a, Interval b) noexcept nogil:
    if is_point(a):
        return scalar_times(a.low, b)
    cdef double p = endpoint_product(a.low, b.low), q = endpoint_product(a.low, b.high)
    cdef double r = endpoint_product(a.high, b.low), s = endpoint_product(a.high, b.high)
    return make_interval(min(p, q, r, s), max(p, q, r, s))


cdef inline bint is_empty(Interval a) noexcept nogil:
    return a.low > a.high


cdef inline bint has_zero(Interval a) noexcept nogil:
    return a.low <= 0 <= a.high


cdef inline Interval intersect(Interval a, Interval b) noexcept nogil:
    return Interval(max(a.low, b.low), min(a.high, b.high))


cdef inline int negated(int shape) noexcept nogil:
    return (shape & (CONVEX | INCREASING)) << 1 | (shape & (CONCAVE | DECREASING)) >> 1


cdef inline int scaled(int shape, Interval factor) noexcept nogil:
    """The shape of a function times any number in ``factor``."""
    cdef int opposite = negated(shape)
    return shape & opposite | (shape if factor.low >= 0 else 0) | (opposite if factor.high <= 0 else 0)


cdef inline int shape_across_zero(Interval a, int left, int right) noexcept nogil:
    """The shape of a function that is smooth at zero and has one shape on each side of it."""
    return right if a.low >= 0 else left if a.high <= 0 else left & right


cdef inline int shape_at_pole(Interval a, int left, int right) noexcept nogil:
    return right if a.low >= 0 < a.high else left if a.low < 0 >= a.high else 0


cdef inline bint is_integer(double exponent) noexcept nogil:
    return exponent == floor(exponent)


cdef inline int power_shape(Interval a, double exponent) noexcept nogil:
    cdef bint even = fmod(exponent, 2) == 0
    if exponent == 0 or exponent == 1:
        return AFFINE | (CONSTANT if exponent == 0 else INCREASING)
    if exponent < 0:
        return shape_at_pole(a, CONVEX | INCREASING if even else CONCAVE | DECREASING, CONVEX | DECREASING)
    if exponent < 1:
        return CONCAVE | INCREASING
    return shape_across_zero(a, CONVEX | DECREASING if even else CONCAVE | INCREASING, CONVEX | INCREASING)


cdef inline int sine_shape(Interval a, int lead) noexcept nogil:
    """The shape of a sine that is ``lead`` quarter turns ahead."""
    cdef int quarter, first, shape = AFFINE | CONSTANT
    if not (a.high - a.low < 4 and fabs(a.low) < 1e3):
        return 0
    first = <int> floor(a.low / M_PI_2)
    for quarter in range(first + lead, max(<int> ceil(a.high / M_PI_2), first + 1) + lead):
        shape &= (CONVEX if quarter & 2 else CONCAVE) | (DECREASING if (quarter + 1) & 2 else INCREASING)
    return shape


cdef inline int tan_shape(Interval a) noexcept nogil:
    cdef double centre = M_PI * floor(a.low / M_PI + 0.5), radius = M_PI_2 - 1e-9
    if not (fabs(centre) < 1e3 and centre - radius < a.low and a.high < centre + radius):
        return 0
    return INCREASING | shape_across_zero(make_interval(a.low - centre, a.high - centre), CONCAVE, CONVEX)


cdef inline int shape_on(int op, Interval a, double exponent) noexcept nogil:
    """The shape of an operation on an interval within its domain."""
    if op == Op.SQUARE or op == Op.COSH or op == Op.ABS:
        # ABS is not affine on one side: its derivative at zero is zero, which only suits a convex function.
        return CONVEX | shape_across_zero(a, DECREASING, INCREASING)
    elif op == Op.POWER:
        return power_shape(a, exponent)
    elif op == Op.RECIPROCAL:
        return power_shape(a, -1)
    elif op == Op.EXP or op == Op.EXPM1:
        return CONVEX | INCREASING
    elif op == Op.SQRT or op == Op.LOG or op == Op.LOG1P or op == Op.ARCCOSH:
        return CONCAVE | INCREASING
    elif op == Op.SINH or op == Op.ARCSIN or op == Op.ARCTANH:
        return INCREASING | shape_across_zero(a, CONCAVE, CONVEX)
    elif op == Op.ARCTAN or op == Op.TANH or op == Op.ARCSINH or op == Op.ERF or op == Op.EXPIT:
        return INCREASING | shape_across_zero(a, CONVEX, CONCAVE)
    elif op == Op.ERFC:
        return DECREASING | shape_across_zero(a, CONCAVE, CONVEX)
    elif op == Op.ARCCOS:
        return DECREASING | shape_across_zero(a, CONVEX, CONCAVE)
    elif op == Op.SIN or op == Op.COS:
        return sine_shape(a, op == Op.COS)
    elif op == Op.TAN:
        return tan_shape(a)
    elif op == Op.SIGN:
        return AFFINE | CONSTANT if a.low > 0 or a.high < 0 else INCREASING
    return 0


cdef inline Interval domain_of(int op, double exponent) noexcept nogil:
    """Where the first argument must lie."""
    if op in (Op.SQRT, Op.LOG, Op.HUBER, Op.REL_ENTR) or (op == Op.POWER and not is_integer(exponent)):
        return make_interval(0, INFINITY)
    elif op == Op.LOG1P or op == Op.ARCCOSH:
        return make_interval(-1 if op == Op.LOG1P else 1, INFINITY)
    elif op == Op.ARCSIN or op == Op.ARCCOS or op == Op.ARCTANH:
        return make_interval(-1, 1)
    return entire()


cdef inline Interval image_of(int op, Interval a, double exponent, int shape) noexcept nogil:
    """The values of an operation on an interval where it has the given shape."""
    # A pole at an endpoint is approached from inside.
    cdef double left = value_of(op, a.low if a.low != 0 else 0.0, exponent)
    cdef double right = value_of(op, a.high if a.high != 0 else -0.0, exponent)
    if shape & CONSTANT:
        return make_interval(left, right) if shape & INCREASING else make_interval(right, left)
    if op == Op.SIN or op == Op.COS:
        return make_interval(-1, 1)
    if shape & CONVEX:
        return make_interval(value_of(op, 0, exponent), max(left, right))
    return make_interval(0, INFINITY) if op == Op.POWER and fmod(exponent, 2) == 0 else entire()


cdef Interval range_of(int op, Interval a, Interval b) noexcept nogil
