"""Encloses an operation's values, derivatives and preimages, rounding outwards (Moore, 1966)."""

from libc.float cimport DBL_EPSILON, DBL_MAX, DBL_MIN
from libc.math cimport INFINITY, M_E, M_PI, M_PI_2, ceil, cosh, fabs, floor, fmod, pow

from fbactr._core.graph cimport Op, Partials, partials_of, value_of

# The relative errors allowed to one arithmetic operation, and to a C library function or its derivative.
cdef double ONE_ROUNDING = DBL_EPSILON, SOME_ROUNDINGS = 16 * DBL_EPSILON
cdef double MAX_PHASE = 1e6  # beyond this argument, the phase of a sine is not trusted


cdef inline Interval hull(double a, double b) noexcept nogil:
    """The smallest interval that holds two numbers, which may have overflowed."""
    if a != a or b != b:
        return entire()
    return Interval(min(a, b, DBL_MAX), max(a, b, -DBL_MAX))


cdef inline Interval outward(Interval a, double error) noexcept nogil:
    cdef double down = 1 - error if a.low > 0 else 1 + error, up = 1 + error if a.high > 0 else 1 - error
    return Interval(a.low * down, a.high * up)


cdef inline Interval add_out(Interval a, Interval b) noexcept nogil:
    return outward(plus(a, b), ONE_ROUNDING)


cdef inline Interval sub_out(Interval a, Interval b) noexcept nogil:
    return add_out(a, Interval(-b.high, -b.low))


cdef inline Interval mul_out(Interval a, Interval b) noexcept nogil:
    if is_point(a) and fabs(a.low) == 1:
        return b if a.low > 0 else Interval(-b.high, -b.low)
    cdef Interval product = outward(times(a, b), ONE_ROUNDING)
    if fabs(product.high) < DBL_MIN and ((a.high > 0 and b.high > 0) or (a.low < 0 and b.low < 0)):
        product.high = DBL_MIN  # it has underflowed
    if fabs(product.low) < DBL_MIN and ((a.high > 0 and b.low < 0) or (a.low < 0 and b.high > 0)):
        product.low = -DBL_MIN
    return product


cdef inline Interval div_out(Interval a, Interval b) noexcept nogil:
    """Extended division: enclose the numbers that give one of a when multiplied by one of b."""
    if has_zero(b) and (has_zero(a) or b.low < 0 < b.high or is_zero(b)):
        return entire()
    if is_point(b) and fabs(b.low) == 1:
        return mul_out(b, a)
    cdef Interval inverse = hull(1 / b.low if b.low else INFINITY, 1 / b.high if b.high else -INFINITY)
    return mul_out(a, outward(inverse, ONE_ROUNDING))


cdef Interval sine_range(int op, Interval a) noexcept nogil:
    if not (a.high - a.low < 2 * M_PI and fabs(a.low) < MAX_PHASE):
        return Interval(-1, 1)
    cdef Interval values = hull(value_of(op, a.low, 0), value_of(op, a.high, 0))
    cdef double phase = M_PI_2 if op == Op.SIN else 0
    cdef int turn
    for turn in range(<int> ceil((a.low - phase) / M_PI), <int> floor((a.high - phase) / M_PI) + 1):
        values = Interval(-1, values.high) if turn & 1 else Interval(values.low, 1)
    return values


cdef Interval range_of(int op, Interval a, Interval b) noexcept nogil:
    """The values of a unary or binary operation where it is defined, rounded to nearest. It may be empty."""
    if op == Op.MULTIPLY:
        return times(a, b)
    if op == Op.MAXIMUM or op == Op.LOGADDEXP:
        return hull(max(a.low, b.low, value_of(op, a.low, b.low)), value_of(op, a.high, b.high))
    if op == Op.HUBER or op == Op.REL_ENTR or op == Op.XLOGY:
        return loss_range(op, intersect(a, domain_of(op, 0)), b)
    if op == Op.ARCTAN2 and not (b.low > 0 or a.low > 0 or a.high < 0):
        return Interval(-M_PI, M_PI)
    if op == Op.ARCTAN2 or (op == Op.POWER and not is_point(b)):
        return corner_range(op, a, b) if op == Op.ARCTAN2 or a.low >= 0 else entire()
    if op == Op.SIN or op == Op.COS:
        return sine_range(op, a)
    a = intersect(a, domain_of(op, b.low))
    return a if is_empty(a) else image_of(op, a, b.low, shape_on(op, a, b.low))


cdef Interval loss_range(int op, Interval a, Interval b) noexcept nogil:
    """The range of ``HUBER``, ``REL_ENTR`` or ``XLOGY``, with ``a`` within its domain."""
    b = range_of(Op.ABS, b, b) if op == Op.HUBER else intersect(b, Interval(0, INFINITY))
    if is_empty(a) or is_empty(b):
        return singleton(0) if op == Op.XLOGY and has_zero(a) else Interval(INFINITY, -INFINITY)
    if op == Op.HUBER:
        return make_interval(value_of(op, a.low, b.low), value_of(op, a.high, b.high))
    if op == Op.XLOGY:
        return times(a, range_of(Op.LOG, b, b))
    # It falls with b, and is convex in a with its minimum at b / e.
    cdef double lowest = value_of(op, min(max(b.high / M_E, a.low), a.high), b.high)
    return make_interval(lowest, max(value_of(op, a.low, b.low), value_of(op, a.high, b.low)))


cdef Interval corner_range(int op, Interval a, Interval b) noexcept nogil:
    """The range of an operation that is monotone in each argument when the other is fixed."""
    cdef Interval left = hull(value_of(op, a.low, b.low), value_of(op, a.low, b.high))
    cdef Interval right = hull(value_of(op, a.high, b.low), value_of(op, a.high, b.high))
    return Interval(min(left.low, right.low), max(left.high, right.high))


cdef inline Interval enclose(int op, Interval a, Interval b) noexcept nogil:
    """``range_of``, rounded outwards."""
    cdef Interval values
    if op == Op.MULTIPLY:
        return mul_out(a, b)
    if op == Op.SQUARE:
        values = mul_out(a, a)
        return Interval(max(values.low, 0), values.high)
    values = range_of(op, a, b)
    if is_empty(values):
        return values
    if values.high == 0 and op >= Op.POWER and not has_zero(a):
        values.high = DBL_MIN  # it may have underflowed
    return outward(values, SOME_ROUNDINGS)


cdef bint is_continuous(int op, Interval a, Interval b) noexcept nogil:
    """Whether the operation is defined and has no jump or pole, so that the mean value theorem holds."""
    if op == Op.MULTIPLY or op == Op.SQUARE or op == Op.MAXIMUM or op == Op.LOGADDEXP:
        return True
    if op == Op.REL_ENTR or op == Op.XLOGY:
        return b.low > 0 and (a.low >= 0 or op == Op.XLOGY)
    if op == Op.ARCTAN2:
        return b.low > 0 or a.low > 0 or a.high < 0
    if op == Op.POWER and not is_point(b):
        return a.low > 0
    if op == Op.RECIPROCAL or op == Op.SIGN or (op == Op.POWER and b.low < 0):
        return not has_zero(a) and (a.low > 0 or op != Op.POWER or is_integer(b.low))
    if op == Op.TAN:
        return tan_shape(a) != 0
    cdef Interval domain = domain_of(op, b.low)
    if op == Op.LOG or op == Op.LOG1P or op == Op.ARCTANH:
        return domain.low < a.low and (a.high < domain.high or op != Op.ARCTANH)
    return domain.low <= a.low and a.high <= domain.high


cdef Interval enclose_partial(int op, Interval a, Interval b, Interval values, int position) noexcept nogil:
    """Enclose the partial derivative of a continuous operation by the argument at ``position``."""
    cdef double at_zero
    if op == Op.MULTIPLY:
        return a if position else b
    if op == Op.SQUARE:
        return Interval(2 * a.low, 2 * a.high)
    if op == Op.MAXIMUM or op == Op.LOGADDEXP:
        values = sub_out(b, a) if position else sub_out(a, b)
        if op == Op.MAXIMUM:
            return Interval(values.low > 0, values.high >= 0)
        return enclose(Op.EXPIT, values, b)
    if op == Op.ARCTAN2:
        values = add_out(enclose(Op.SQUARE, a, a), enclose(Op.SQUARE, b, b))
        return div_out(mul_out(singleton(-1), a) if position else b, values)
    if op == Op.HUBER and position:  # b, clipped to ±a
        return Interval(max(min(b.low, a.low), -a.high), min(max(b.high, -a.low), a.high))
    if op == Op.HUBER:
        return range_of(Op.MAXIMUM, sub_out(range_of(Op.ABS, b, b), a), singleton(0))
    if op == Op.REL_ENTR:
        a = div_out(a, b)
        return Interval(-a.high, -a.low) if position else add_out(enclose(Op.LOG, a, a), singleton(1))
    if op == Op.XLOGY:
        return div_out(a, b) if position else enclose(Op.LOG, b, b)
    if op == Op.POWER and position:
        return mul_out(values, enclose(Op.LOG, a, a))
    if op == Op.POWER and not is_point(b):
        return div_out(mul_out(b, values), a)
    if op == Op.SIN or op == Op.COS:
        return mul_out(singleton(1 if op == Op.SIN else -1), enclose(Op.SIN + Op.COS - op, a, a))
    if op == Op.TAN:
        return add_out(singleton(1), enclose(Op.SQUARE, values, values))
    if op == Op.ABS:
        return Interval(1 if a.low > 0 else -1, -1 if a.high < 0 else 1)
    # The derivative of any other function is monotone on each side of zero.
    a = intersect(outward(a, SOME_ROUNDINGS), domain_of(op, b.low))
    values = hull(derivative_at(op, a.low, b.low), derivative_at(op, a.high, b.low))
    if a.low < 0 < a.high:
        at_zero = derivative_at(op, 0, b.low)
        values = Interval(min(values.low, at_zero), max(values.high, at_zero))
    return outward(values, SOME_ROUNDINGS)


cdef double derivative_at(int op, double a, double exponent) noexcept nogil:
    """The derivative. Unlike a tape's, it is infinite at a root's branch point and accurate in the tails."""
    cdef Partials partials
    if op == Op.POWER or op == Op.SQRT:
        exponent = exponent if op == Op.POWER else 0.5
        return exponent * pow(a + 0.0, exponent - 1) if exponent else 0
    if op == Op.TANH:
        return 1 / (cosh(a) * cosh(a))
    if fabs(a) == 1 and op in (Op.ARCSIN, Op.ARCCOS, Op.ARCCOSH):
        return -INFINITY if op == Op.ARCCOS else INFINITY
    partials_of(op, a, exponent, value_of(op, a, exponent), False, &partials)
    return partials.a


cdef Interval preimage(int op, Interval a, Interval b, Interval values) noexcept nogil:
    """Narrow the first argument to where the result can be among ``values``. It may become empty."""
    cdef Interval roots
    if op == Op.MULTIPLY:
        return intersect(a, div_out(values, b))
    if op == Op.MAXIMUM or op == Op.LOGADDEXP:
        return intersect(a, Interval(-INFINITY, values.high))
    if op == Op.RECIPROCAL:
        return intersect(a, div_out(singleton(1), values))
    if op == Op.EXP or op == Op.LOG or op == Op.SQRT:
        op = Op.LOG if op == Op.EXP else Op.EXP if op == Op.LOG else Op.SQUARE  # the inverse
        return intersect(a, enclose(op, values, b))
    if op == Op.ABS:
        roots = values
    elif op == Op.SQUARE:
        roots = enclose(Op.SQRT, values, b)
    elif op == Op.POWER and is_point(b) and b.low > 0 and (a.low >= 0 or fmod(b.low, 2) == 0):
        roots = enclose(Op.POWER, intersect(values, Interval(0, INFINITY)), div_out(singleton(1), b))
    else:
        return a if op == Op.POWER and not is_point(b) else intersect(a, domain_of(op, b.low))
    if a.low > -roots.low:
        return intersect(a, roots)
    return intersect(a, Interval(-roots.high, -roots.low if a.high < roots.low else roots.high))
