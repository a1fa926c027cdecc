# The graph's scalar operations: their values, their first and second derivatives, and the table of their
# shapes and domains.

from libc.float cimport DBL_MAX, DBL_MIN
from libc.math cimport (
    INFINITY, NAN, acos, acosh, asin, asinh, atan, atan2, atanh, cos, cosh, erf, erfc, exp, expm1, fabs,
    floor, fmod, log, log1p, pow, sin, sinh, sqrt, tan, tanh,
)


cpdef enum Op:
    CONSTANT
    INPUT
    LINEAR
    EXTERNAL
    # Arguments: a, b, a weight for each, and the smoothing. Only a and b are differentiated.
    FISCHER_BURMEISTER
    # Binary.
    MULTIPLY
    POWER
    MAXIMUM
    LOGADDEXP
    ARCTAN2
    HUBER  # of a threshold and a residual
    REL_ENTR
    XLOGY
    # Unary.
    SQUARE
    RECIPROCAL
    SQRT
    EXP
    EXPM1
    LOG
    LOG1P
    SIN
    COS
    TAN
    ARCSIN
    ARCCOS
    ARCTAN
    SINH
    COSH
    TANH
    ARCSINH
    ARCCOSH
    ARCTANH
    ERF
    ERFC
    EXPIT
    ABS
    SIGN


cdef enum:
    # Shapes, as bits. Curvature is claimed where a function is defined, and includes that this set is convex.
    CONVEX = 1
    CONCAVE = 2
    AFFINE = 3
    INCREASING = 4
    DECREASING = 8


cdef enum Singularity:
    REGULAR
    KINK  # at zero, as are the next two
    JUMP
    POLE
    OPEN_DOMAIN  # it has a pole at each finite end of its domain


cdef struct Traits:
    # All that enclosures, proofs of convexity and linear estimators know of a function of one argument.
    int left, right  # its shapes on each side of zero; 0 if it has none, as a sine
    double low, high  # its domain
    Singularity singularity
    int inverse  # an operation that undoes it, or ``CONSTANT``. If it is not monotone, it must be even.


cdef inline Traits on_domain(
    int left, int right, double low, double high, Singularity singularity, int inverse
) noexcept nogil:
    # Given an ``Op``, the constructor itself would make Cython look for that enum in every importing module.
    return Traits(left, right, low, high, singularity, inverse)


cdef inline Traits on_reals(int left, int right, int inverse) noexcept nogil:
    return on_domain(left, right, -INFINITY, INFINITY, REGULAR, inverse)


cdef inline Traits traits_of(int op, double exponent) noexcept nogil:
    """The table of the unary operations and of powers. Of others it has the first argument's domain.

    A function that it lacks has no known shape, so it is enclosed by all the real numbers.
    """
    cdef int convex_up = CONVEX | INCREASING, convex_down = CONVEX | DECREASING
    cdef int concave_up = CONCAVE | INCREASING, concave_down = CONCAVE | DECREASING
    if op == Op.SQUARE or op == Op.COSH:
        return on_reals(convex_down, convex_up, Op.SQRT if op == Op.SQUARE else Op.ARCCOSH)
    elif op == Op.POWER:
        return power_traits(exponent)
    elif op == Op.RECIPROCAL:
        return on_domain(concave_down, convex_down, -INFINITY, INFINITY, POLE, Op.CONSTANT)
    elif op == Op.SQRT:
        return on_domain(concave_up, concave_up, 0, INFINITY, REGULAR, Op.SQUARE)
    elif op == Op.EXP:
        return on_reals(convex_up, convex_up, Op.LOG)
    elif op == Op.EXPM1:
        return on_reals(convex_up, convex_up, Op.LOG1P)
    elif op == Op.LOG:
        return on_domain(concave_up, concave_up, 0, INFINITY, OPEN_DOMAIN, Op.EXP)
    elif op == Op.LOG1P:
        return on_domain(concave_up, concave_up, -1, INFINITY, OPEN_DOMAIN, Op.EXPM1)
    elif op == Op.TAN:
        return on_domain(0, 0, -INFINITY, INFINITY, POLE, Op.CONSTANT)
    elif op == Op.ARCSIN:
        return on_domain(concave_up, convex_up, -1, 1, REGULAR, Op.SIN)
    elif op == Op.ARCCOS:
        return on_domain(convex_down, concave_down, -1, 1, REGULAR, Op.COS)
    elif op == Op.ARCTAN:
        return on_reals(convex_up, concave_up, Op.TAN)
    elif op == Op.SINH:
        return on_reals(concave_up, convex_up, Op.ARCSINH)
    elif op == Op.TANH:
        return on_reals(convex_up, concave_up, Op.ARCTANH)
    elif op == Op.ARCSINH:
        return on_reals(convex_up, concave_up, Op.SINH)
    elif op == Op.ARCCOSH:
        return on_domain(concave_up, concave_up, 1, INFINITY, REGULAR, Op.COSH)
    elif op == Op.ARCTANH:
        return on_domain(concave_up, convex_up, -1, 1, OPEN_DOMAIN, Op.TANH)
    elif op == Op.ERF or op == Op.EXPIT:
        return on_reals(convex_up, concave_up, Op.CONSTANT)
    elif op == Op.ERFC:
        return on_reals(concave_down, convex_down, Op.CONSTANT)
    elif op == Op.ABS:
        # It is not affine on one side: its derivative at zero is zero, which only suits a convex function.
        return on_domain(convex_down, convex_up, -INFINITY, INFINITY, KINK, Op.CONSTANT)
    elif op == Op.SIGN:
        return on_domain(INCREASING, INCREASING, -INFINITY, INFINITY, JUMP, Op.CONSTANT)
    elif op == Op.HUBER or op == Op.REL_ENTR:
        return on_domain(0, 0, 0, INFINITY, REGULAR, Op.CONSTANT)
    return on_reals(0, 0, Op.CONSTANT)


cdef inline Traits power_traits(double exponent) noexcept nogil:
    cdef bint even = fmod(exponent, 2) == 0
    cdef Traits traits = on_reals(0, CONVEX | INCREASING, Op.CONSTANT)
    traits.low = -INFINITY if exponent == floor(exponent) else 0
    if exponent == 0 or exponent == 1:
        traits.left = traits.right = AFFINE | INCREASING | (0 if exponent else DECREASING)
    elif exponent < 0:
        traits.left = CONVEX | INCREASING if even else CONCAVE | DECREASING
        traits.right, traits.singularity = CONVEX | DECREASING, POLE
    elif exponent < 1:
        traits.left = traits.right = CONCAVE | INCREASING
    else:
        traits.left = CONVEX | DECREASING if even else CONCAVE | INCREASING
    return traits


cdef struct Partials:
    # Partial derivatives by the first argument a and the second argument b.
    double a, b, aa, ab, bb


cdef inline double power(double base, double exponent) noexcept nogil:
    cdef double product = 1
    cdef int _
    if not 0 <= exponent <= 8 or exponent != <int> exponent:
        return pow(base, exponent)
    for _ in range(<int> exponent):
        product *= base
    return product


cdef inline double expit(double a) noexcept nogil:
    return 1 / (1 + exp(-a))


cdef inline double huber(double threshold, double residual) noexcept nogil:
    """Huber's loss (1964). It is undefined for a negative threshold."""
    if fabs(residual) <= threshold:
        return 0.5 * residual * residual
    return threshold * (fabs(residual) - 0.5 * threshold) if threshold >= 0 else NAN


cdef inline double log_ratio(double a, double b) noexcept nogil:
    """log(a / b), also where the ratio is near 1 or out of range."""
    cdef double ratio = a / b
    if 0.5 < ratio < 2:
        return log1p((a - b) / b)
    return log(ratio) if DBL_MIN < ratio < DBL_MAX else log(a) - log(b)


cdef inline double relative_entropy(double a, double b) noexcept nogil:
    """a·log(a / b), which is 0 at a = 0. It is undefined if either is negative."""
    if not (a >= 0 and b >= 0):
        return NAN
    return a * log_ratio(a, b + 0.0) if a > 0 else 0


cdef inline double value_of(int op, double a, double b) noexcept nogil:
    """A unary or binary operation; a unary one ignores ``b``."""
    if op == Op.MULTIPLY:
        return a * b
    elif op == Op.SQUARE:
        return a * a
    elif op == Op.POWER:
        return power(a, b)
    elif op == Op.RECIPROCAL:
        return 1 / a
    elif op == Op.SQRT:
        return sqrt(a)
    elif op == Op.EXP:
        return exp(a)
    elif op == Op.EXPM1:
        return expm1(a)
    elif op == Op.LOG:
        return log(a)
    elif op == Op.LOG1P:
        return log1p(a)
    elif op == Op.SIN:
        return sin(a)
    elif op == Op.COS:
        return cos(a)
    elif op == Op.TAN:
        return tan(a)
    elif op == Op.ARCSIN:
        return asin(a)
    elif op == Op.ARCCOS:
        return acos(a)
    elif op == Op.ARCTAN:
        return atan(a)
    elif op == Op.SINH:
        return sinh(a)
    elif op == Op.COSH:
        return cosh(a)
    elif op == Op.TANH:
        return tanh(a)
    elif op == Op.ARCSINH:
        return asinh(a)
    elif op == Op.ARCCOSH:
        return acosh(a)
    elif op == Op.ARCTANH:
        return atanh(a)
    elif op == Op.ERF:
        return erf(a)
    elif op == Op.ERFC:
        return erfc(a)
    elif op == Op.EXPIT:
        return expit(a)
    elif op == Op.ABS:
        return fabs(a)
    elif op == Op.SIGN:
        return (a > 0) - (a < 0) if a == a else a
    elif op == Op.MAXIMUM:
        return a if a > b or a != a else b
    elif op == Op.LOGADDEXP:
        return (a if a > b else b) + log1p(exp(-fabs(a - b)))
    elif op == Op.HUBER:
        return huber(a, b)
    elif op == Op.REL_ENTR:
        return relative_entropy(a, b)
    elif op == Op.XLOGY:
        return a * log(b) if a != 0 or b != b else 0
    return atan2(a, b)


cdef inline double erf_derivative(double a) noexcept nogil:
    return 1.1283791670955126 * exp(-a * a)  # 2 / sqrt(pi)


cdef inline double off_zero(double a) noexcept nogil:
    """Move 0 just inside the domain of a root or an entropy, so that the derivative there is finite."""
    return 1e-16 if a == 0 else a


cdef inline void power_partials(double a, double b, bint by_exponent, Partials* d) noexcept nogil:
    if b < 2 and b != <int> b:
        a = off_zero(a)
    d.a = b * power(a, b - 1) if b != 0 else 0
    d.aa = b * (b - 1) * power(a, b - 2) if b != 0 and b != 1 else 0
    if by_exponent:
        a = off_zero(a)
        d.b = power(a, b) * log(a)
        d.ab = power(a, b - 1) * (1 + b * log(a))
        d.bb = d.b * log(a)


cdef inline void partials_of(
    int op, double a, double b, double value, bint b_varies, Partials* d
) noexcept nogil:
    """The derivatives of ``value = op(a, b)``; those by ``b`` may be left out unless it varies."""
    cdef double t
    d.a = d.b = d.aa = d.ab = d.bb = 0
    if op == Op.MULTIPLY:
        d.a, d.b, d.ab = b, a, 1
    elif op == Op.SQUARE:
        d.a, d.aa = 2 * a, 2
    elif op == Op.POWER:
        power_partials(a, b, b_varies, d)
    elif op == Op.RECIPROCAL:
        d.a, d.aa = -value * value, 2 * value * value * value
    elif op == Op.SQRT:
        d.a = 0.5 / sqrt(off_zero(a))
        d.aa = -0.5 * d.a / off_zero(a)
    elif op == Op.EXP or op == Op.EXPM1:
        d.a = d.aa = exp(a)
    elif op == Op.LOG or op == Op.LOG1P:
        d.a = 1 / (a if op == Op.LOG else 1 + a)
        d.aa = -d.a * d.a
    elif op == Op.SIN:
        d.a, d.aa = cos(a), -value
    elif op == Op.COS:
        d.a, d.aa = -sin(a), -value
    elif op == Op.TAN:
        d.a = 1 + value * value
        d.aa = 2 * value * d.a
    elif op == Op.ARCSIN or op == Op.ARCCOS:
        t = off_zero(1 - a * a)
        d.a = (1 if op == Op.ARCSIN else -1) / sqrt(t)
        d.aa = a * d.a / t
    elif op == Op.ARCTAN:
        d.a = 1 / (1 + a * a)
        d.aa = -2 * a * d.a * d.a
    elif op == Op.SINH:
        d.a, d.aa = cosh(a), value
    elif op == Op.COSH:
        d.a, d.aa = sinh(a), value
    elif op == Op.TANH:
        d.a = 1 - value * value
        d.aa = -2 * value * d.a
    elif op == Op.ARCSINH or op == Op.ARCCOSH:
        t = off_zero(a * a + (1 if op == Op.ARCSINH else -1))
        d.a = 1 / sqrt(t)
        d.aa = -a * d.a / t
    elif op == Op.ARCTANH:
        d.a = 1 / (1 - a * a)
        d.aa = 2 * a * d.a * d.a
    elif op == Op.ERF or op == Op.ERFC:
        d.a = erf_derivative(a) if op == Op.ERF else -erf_derivative(a)
        d.aa = -2 * a * d.a
    elif op == Op.EXPIT:
        d.a = value * expit(-a)
        d.aa = d.a * (1 - 2 * value)
    elif op == Op.ABS:
        d.a = (a > 0) - (a < 0)
    elif op == Op.MAXIMUM:
        d.a = 0.5 * (1 + (a > b) - (a < b))
        d.b = 1 - d.a
    elif op == Op.LOGADDEXP:
        d.a, d.b = expit(a - b), expit(b - a)
        d.aa = d.bb = d.a * d.b
        d.ab = -d.aa
    elif op == Op.ARCTAN2:
        t = 1 / (a * a + b * b)
        d.a, d.b = b * t, -a * t
        d.aa, d.ab, d.bb = 2 * d.a * d.b, d.b * d.b - d.a * d.a, -2 * d.a * d.b
    elif op == Op.HUBER:
        if fabs(b) < a:
            d.b, d.bb = b, 1
        else:
            t = (b > 0) - (b < 0)
            d.a, d.b, d.aa, d.ab = fabs(b) - a, t * a, -1, t
    elif op == Op.REL_ENTR:
        a, b = off_zero(a), off_zero(b)
        d.a, d.b = log_ratio(a, b) + 1, -a / b
        d.aa, d.ab, d.bb = 1 / a, -1 / b, -d.b / b
    elif op == Op.XLOGY:
        b = off_zero(b)
        d.a, d.b = log(b), a / b
        d.ab, d.bb = 1 / b, -d.b / b


cdef inline double fischer_burmeister(double a, double b, double smoothing) noexcept nogil:
    """The smoothed Fischer–Burmeister function sqrt(a² + b² + ε) + a + b (Fischer, 1992; Kanzow, 1996).

    It is the paper's equation [4] with a = g and b = −λ, and is zero where a < 0, b < 0 and ab = ε/2.
    There the sum cancels, so it is rationalised.
    """
    cdef double root = sqrt(a * a + b * b + smoothing)
    if a + b < 0:
        return (smoothing - 2 * a * b) / (root - a - b)
    return root + a + b


cdef inline void fischer_burmeister_partials(
    double a, double b, double smoothing, Partials* d
) noexcept nogil:
    cdef double without_a = b * b + smoothing, without_b = a * a + smoothing
    cdef double root = sqrt(a * a + without_a)
    if root == 0:
        # The kink of the unsmoothed function: take the derivatives' limit along a = b < 0.
        d.a = d.b = 1 - sqrt(0.5)
        d.aa = d.ab = d.bb = 0
        return
    cdef double inverse = 1 / root
    d.a = (without_a / (root - a) if a < 0 else root + a) * inverse
    d.b = (without_b / (root - b) if b < 0 else root + b) * inverse
    # One factor at a time, since the cube of the inverse overflows near the kink.
    d.aa = without_a * inverse * inverse * inverse
    d.ab = -a * b * inverse * inverse * inverse
    d.bb = without_b * inverse * inverse * inverse
