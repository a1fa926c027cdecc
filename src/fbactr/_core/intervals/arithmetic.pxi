"""Encloses an operation's values, derivatives and preimages, rounding outwards (Moore, 1966)."""

from libc.float cimport DBL_EPSILON, DBL_MIN
from libc.math cimport INFINITY, ceil, cosh, fabs, floor, fmod, pow

from fbactr._core.graph cimport (
    DECREASING, INCREASING, Op, Partials, Singularity, Traits, partials_of, traits_of, value_of,
)

cdef double SOME_ROUNDINGS = 16 * DBL_EPSILON  # the relative error of a C library function or its derivative
cdef double MAX_PHASE = 1e6  # beyond this argument, the phase of a sine is not trusted


cdef Interval sine_range(int op, Interval a) noexcept nogil:
    if not (a.high - a.low < 2 * PI and fabs(a.low) < MAX_PHASE):
        return Interval(-1, 1)
    cdef Interval values = hull(value_of(op, a.low, 0), value_of(op, a.high, 0))
    cdef double phase = HALF_PI if op == Op.SIN else 0
    cdef int turn
    for turn in range(<int> ceil((a.low - phase) / PI), <int> floor((a.high - phase) / PI) + 1):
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
        return Interval(-PI, PI)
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
    cdef double lowest = value_of(op, min(max(b.high / EULER, a.low), a.high), b.high)
    return make_interval(lowest, max(value_of(op, a.low, b.low), value_of(op, a.high, b.low)))


cdef Interval corner_range(int op, Interval a, Interval b) noexcept nogil:
    """The range of an operation that is monotone in each argument when the other is fixed."""
    cdef Interval left = hull(value_of(op, a.low, b.low), value_of(op, a.low, b.high))
    cdef Interval right = hull(value_of(op, a.high, b.low), value_of(op, a.high, b.high))
    return Interval(min(left.low, right.low), max(left.high, right.high))


cdef Interval enclose(int op, Interval a, Interval b) noexcept nogil:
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
    if op == Op.TAN:
        return tan_shape(a) != 0
    cdef Traits traits = traits_of(op, b.low)
    if traits.singularity == Singularity.OPEN_DOMAIN:
        return not reaches_an_end(a, traits)
    if traits.singularity in (Singularity.POLE, Singularity.JUMP) and has_zero(a):
        return False
    return traits.low <= a.low and a.high <= traits.high


cdef inline bint reaches_an_end(Interval a, Traits traits) noexcept nogil:
    return a.low <= traits.low > -INFINITY or a.high >= traits.high < INFINITY


cdef bint touches_edge(int op, Interval a, Interval b) noexcept nogil:
    """Whether the operation may be defined at a point of the box around which it is not Lipschitz continuous.

    That is an end of a closed domain, or a jump. At a pole it is not defined.
    """
    if op == Op.XLOGY or op == Op.ARCTAN2 or (op == Op.POWER and not is_point(b)):
        return not is_continuous(op, a, b)
    cdef Traits traits = traits_of(op, b.low)
    if traits.singularity == Singularity.REGULAR:
        return reaches_an_end(a, traits)
    return traits.singularity == Singularity.JUMP and has_zero(a)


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


cdef Interval odd_root(double value, Interval exponent) noexcept nogil:
    cdef Interval root = enclose(Op.POWER, hull(fabs(value), fabs(value)), div_out(singleton(1), exponent))
    return root if value >= 0 else Interval(-root.high, -root.low)


cdef Interval preimage(int op, Interval a, Interval b, Interval values) noexcept nogil:
    """Narrow the first argument to where the result can be among ``values``. It may become empty."""
    cdef Interval roots
    if op == Op.MULTIPLY:
        return intersect(a, div_out(values, b))
    if op == Op.MAXIMUM or op == Op.LOGADDEXP:
        return intersect(a, Interval(-INFINITY, values.high))
    if op == Op.RECIPROCAL:
        return intersect(a, div_out(singleton(1), values))
    if op == Op.POWER and not is_point(b):
        return a
    cdef Traits traits = traits_of(op, b.low)
    a = intersect(a, Interval(traits.low, traits.high))
    if traits.inverse != Op.CONSTANT and traits.left & traits.right & (INCREASING | DECREASING):
        return intersect(a, enclose(traits.inverse, values, b))
    if op == Op.POWER and b.low < 0:
        return preimage(op, a, singleton(-b.low), div_out(singleton(1), values))
    if op == Op.POWER and a.low < 0 and fmod(b.low, 2) == 1:
        return intersect(a, Interval(odd_root(values.low, b).low, odd_root(values.high, b).high))
    if op == Op.ABS:
        roots = values
    elif traits.inverse != Op.CONSTANT:
        roots = enclose(traits.inverse, values, b)
    elif op == Op.POWER and b.low > 0:
        roots = enclose(Op.POWER, intersect(values, Interval(0, INFINITY)), div_out(singleton(1), b))
    else:
        return a
    if a.low > -roots.low:
        return intersect(a, roots)
    return intersect(a, Interval(-roots.high, -roots.low if a.high < roots.low else roots.high))
