# Interval arithmetic, and the shape (monotonicity and curvature) of each elementary function on an interval.
# Endpoints are rounded to nearest, like the values that they enclose, unless a name says that it is outwards.

from libc.float cimport DBL_EPSILON, DBL_MAX, DBL_MIN
from libc.math cimport INFINITY, ceil, fabs, floor, fmod

from fbactr._core.graph cimport (
    AFFINE, CONCAVE, CONVEX, DECREASING, INCREASING, Op, Singularity, Traits, traits_of, value_of,
)

cdef extern from *:  # as literals, since ISO C's math.h has no such constants
    const double PI "3.14159265358979323846"
    const double HALF_PI "1.57079632679489661923"
    const double EULER "2.71828182845904523536"

cdef enum:
    CONSTANT = 12  # the shape that is both increasing and decreasing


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


cdef inline int sine_shape(Interval a, int lead) noexcept nogil:
    """The shape of a sine that is ``lead`` quarter turns ahead."""
    cdef int quarter, first, shape = AFFINE | CONSTANT
    if not (a.high - a.low < 4 and fabs(a.low) < 1e3):
        return 0
    first = <int> floor(a.low / HALF_PI)
    for quarter in range(first + lead, max(<int> ceil(a.high / HALF_PI), first + 1) + lead):
        shape &= (CONVEX if quarter & 2 else CONCAVE) | (DECREASING if (quarter + 1) & 2 else INCREASING)
    return shape


cdef inline int tan_shape(Interval a) noexcept nogil:
    cdef double centre = PI * floor(a.low / PI + 0.5), radius = HALF_PI - 1e-9
    if not (fabs(centre) < 1e3 and centre - radius < a.low and a.high < centre + radius):
        return 0
    return INCREASING | shape_across_zero(make_interval(a.low - centre, a.high - centre), CONCAVE, CONVEX)


cdef inline int shape_on(int op, Interval a, double exponent) noexcept nogil:
    """The shape of an operation on an interval within its domain."""
    if op == Op.SIN or op == Op.COS:
        return sine_shape(a, op == Op.COS)
    if op == Op.TAN:
        return tan_shape(a)
    cdef Traits traits = traits_of(op, exponent)
    if traits.singularity == Singularity.POLE:
        return shape_at_pole(a, traits.left, traits.right)
    if traits.singularity == Singularity.JUMP and not has_zero(a):
        return AFFINE | CONSTANT
    return shape_across_zero(a, traits.left, traits.right)


cdef inline Interval domain_of(int op, double exponent) noexcept nogil:
    """Where the first argument must lie."""
    cdef Traits traits = traits_of(op, exponent)
    return Interval(traits.low, traits.high)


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


cdef inline double width_of(Interval a) noexcept nogil:
    return a.high - a.low


cdef inline double midpoint(Interval a) noexcept nogil:
    return a.low / 2 + a.high / 2


cdef inline double nearest_zero(Interval a) noexcept nogil:
    return min(max(a.low, 0.0), a.high)


cdef inline double magnitude_of(Interval a) noexcept nogil:
    return max(-a.low, a.high)


cdef inline Interval hull(double a, double b) noexcept nogil:
    """The smallest interval that holds two numbers, which may have overflowed."""
    if a != a or b != b:
        return entire()
    return Interval(min(a, b, DBL_MAX), max(a, b, -DBL_MAX))


cdef inline Interval outward(Interval a, double error) noexcept nogil:
    cdef double down = 1 - error if a.low > 0 else 1 + error, up = 1 + error if a.high > 0 else 1 - error
    return Interval(a.low * down, a.high * up)


cdef inline Interval add_out(Interval a, Interval b) noexcept nogil:
    return outward(plus(a, b), DBL_EPSILON)


cdef inline Interval sub_out(Interval a, Interval b) noexcept nogil:
    return add_out(a, Interval(-b.high, -b.low))


cdef inline Interval mul_out(Interval a, Interval b) noexcept nogil:
    if is_point(a) and fabs(a.low) == 1:
        return b if a.low > 0 else Interval(-b.high, -b.low)
    cdef Interval product = outward(times(a, b), DBL_EPSILON)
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
    return mul_out(a, outward(inverse, DBL_EPSILON))


cdef Interval range_of(int op, Interval a, Interval b) noexcept nogil
cdef Interval enclose(int op, Interval a, Interval b) noexcept nogil
cdef bint is_continuous(int op, Interval a, Interval b) noexcept nogil
cdef bint touches_edge(int op, Interval a, Interval b) noexcept nogil
cdef Interval enclose_partial(int op, Interval a, Interval b, Interval values, int position) noexcept nogil
cdef Interval preimage(int op, Interval a, Interval b, Interval values) noexcept nogil
