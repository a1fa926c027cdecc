# Where each function of one argument rises, falls, is convex or concave, and what values it takes.

from libc.math cimport INFINITY, M_PI, M_PI_2, ceil, fabs, floor, fmod

from fbactr._core.graph cimport Op, value_of

cdef enum:
    # Curvature is claimed where a function is defined, and includes that this set is convex.
    CONVEX = 1
    CONCAVE = 2
    STRAIGHT = 3
    RISING = 4
    FALLING = 8
    LEVEL = 12


cdef inline int negated(int shape) noexcept nogil:
    return (shape & (CONVEX | RISING)) << 1 | (shape & (CONCAVE | FALLING)) >> 1


cdef inline int scaled(int shape, Interval factor) noexcept nogil:
    """The shape of a function times any number in ``factor``."""
    return (
        shape & negated(shape)
        | (shape if factor.low >= 0 else 0)
        | (negated(shape) if factor.high <= 0 else 0)
    )


cdef inline int by_side(Interval a, int left, int right) noexcept nogil:
    """The shape of a function that is smooth at zero and has one shape on each side of it."""
    return right if a.low >= 0 else left if a.high <= 0 else left & right


cdef inline int beside_pole(Interval a, int left, int right) noexcept nogil:
    return right if a.low >= 0 < a.high else left if a.low < 0 >= a.high else 0


cdef inline bint is_whole(double exponent) noexcept nogil:
    return exponent == floor(exponent)


cdef inline int power_shape(Interval a, double exponent) noexcept nogil:
    cdef bint even = fmod(exponent, 2) == 0
    if exponent == 0 or exponent == 1:
        return STRAIGHT | (LEVEL if exponent == 0 else RISING)
    if exponent < 0:
        return beside_pole(a, CONVEX | RISING if even else CONCAVE | FALLING, CONVEX | FALLING)
    if exponent < 1:
        return CONCAVE | RISING
    return by_side(a, CONVEX | FALLING if even else CONCAVE | RISING, CONVEX | RISING)


cdef inline int wave_shape(Interval a, int lead) noexcept nogil:
    """The shape of a sine that is ``lead`` quarter turns ahead."""
    cdef int quarter, first, shape = STRAIGHT | LEVEL
    if not (a.high - a.low < 4 and fabs(a.low) < 1e3):
        return 0
    first = <int> floor(a.low / M_PI_2)
    for quarter in range(first + lead, max(<int> ceil(a.high / M_PI_2), first + 1) + lead):
        shape &= (CONVEX if quarter & 2 else CONCAVE) | (FALLING if (quarter + 1) & 2 else RISING)
    return shape


cdef inline int tangent_shape(Interval a) noexcept nogil:
    cdef double centre = M_PI * floor(a.low / M_PI + 0.5), reach = M_PI_2 - 1e-9
    if not (fabs(centre) < 1e3 and centre - reach < a.low and a.high < centre + reach):
        return 0
    return RISING | by_side(between(a.low - centre, a.high - centre), CONCAVE, CONVEX)


cdef inline int shape_on(int op, Interval a, double exponent) noexcept nogil:
    """The shape of an operation on an interval within its domain."""
    if op == Op.SQUARE or op == Op.COSH or op == Op.ABS:
        # ABS is not straight on one side: its slope at zero is zero, which only suits a convex function.
        return CONVEX | by_side(a, FALLING, RISING)
    elif op == Op.POWER:
        return power_shape(a, exponent)
    elif op == Op.RECIPROCAL:
        return power_shape(a, -1)
    elif op == Op.EXP or op == Op.EXPM1:
        return CONVEX | RISING
    elif op == Op.SQRT or op == Op.LOG or op == Op.LOG1P or op == Op.ARCCOSH:
        return CONCAVE | RISING
    elif op == Op.SINH or op == Op.ARCSIN or op == Op.ARCTANH:
        return RISING | by_side(a, CONCAVE, CONVEX)
    elif op == Op.ARCTAN or op == Op.TANH or op == Op.ARCSINH or op == Op.ERF or op == Op.EXPIT:
        return RISING | by_side(a, CONVEX, CONCAVE)
    elif op == Op.ERFC:
        return FALLING | by_side(a, CONCAVE, CONVEX)
    elif op == Op.ARCCOS:
        return FALLING | by_side(a, CONVEX, CONCAVE)
    elif op == Op.SIN or op == Op.COS:
        return wave_shape(a, op == Op.COS)
    elif op == Op.TAN:
        return tangent_shape(a)
    elif op == Op.SIGN:
        return STRAIGHT | LEVEL if a.low > 0 or a.high < 0 else RISING
    return 0


cdef inline Interval domain_of(int op, double exponent) noexcept nogil:
    if op == Op.SQRT or op == Op.LOG or (op == Op.POWER and not is_whole(exponent)):
        return between(0, INFINITY)
    elif op == Op.LOG1P or op == Op.ARCCOSH:
        return between(-1 if op == Op.LOG1P else 1, INFINITY)
    elif op == Op.ARCSIN or op == Op.ARCCOS or op == Op.ARCTANH:
        return between(-1, 1)
    return anything()


cdef inline Interval image_of(int op, Interval a, double exponent, int shape) noexcept nogil:
    """The values of an operation on an interval where it has the given shape."""
    # A pole at an end is approached from inside.
    cdef double left = value_of(op, a.low if a.low != 0 else 0.0, exponent)
    cdef double right = value_of(op, a.high if a.high != 0 else -0.0, exponent)
    if shape & LEVEL:
        return between(left, right) if shape & RISING else between(right, left)
    if op == Op.SIN or op == Op.COS:
        return between(-1, 1)
    if shape & CONVEX:
        return between(value_of(op, 0, exponent), max(left, right))
    return between(0, INFINITY) if op == Op.POWER and fmod(exponent, 2) == 0 else anything()
