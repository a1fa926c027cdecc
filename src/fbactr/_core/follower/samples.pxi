"""Seeded points within a follower's bounds, in scaled unknowns."""

from libc.math cimport INFINITY, pow

from fbactr._core.base cimport clip, kronecker_point, point_near, uniform
from fbactr._core.settings cimport OracleSettings


cdef enum Family:
    CLOSE  # to the given reply, for saddles
    NARROW  # around the centre
    MIDDLE
    BOX  # anywhere within the bounds, where there are both
    CORNER  # and the faces between corners
    ONE_AXIS  # the given reply with one coordinate changed
    WIDE
    DISTANT  # from the given reply


cdef int FAMILY_SEEDS = 16  # apart


cdef int draw(
    Follower follower, unsigned long long seed, int index, Family family, double* sample
) except -1 nogil:
    cdef const OracleSettings* rules = &follower.settings.oracle
    cdef double low, high, fraction, given, reach = rules.reaches[<int> family]
    cdef int axis, moved = index % max(follower.count, 1)
    if family == CLOSE:
        reach = pow(10, -rules.close_decades * uniform(seed, index, -2))
    elif family == DISTANT:
        reach = pow(10, rules.far_decades * uniform(seed, index, -3))
    for axis in range(follower.count):
        low, high = follower.program.lower[axis], follower.program.upper[axis]
        given = (follower.given[axis] - follower.program.centre[axis]) / follower.program.scale[axis]
        fraction = kronecker_point(seed + FAMILY_SEEDS * <int> family, index, axis)
        if family == CLOSE or family == DISTANT:
            sample[axis] = point_near(given, reach, low, high, fraction)
        elif family == CORNER:
            sample[axis] = (
                low if fraction < rules.corner_share and low > -INFINITY
                else high if fraction > 1 - rules.corner_share and high < INFINITY
                else point_near(0, reach, low, high, uniform(seed, index, axis))
            )
        elif family == ONE_AXIS and axis != moved:
            sample[axis] = clip(given, low, high)
        elif family == BOX and high - low < INFINITY:
            sample[axis] = point_near(0, INFINITY, low, high, fraction)
        else:
            sample[axis] = point_near(0, reach, low, high, fraction)
    return follower.program.complete(sample)


cdef inline Family blind_family(int index) noexcept nogil:
    """The families from ``NARROW`` to ``CORNER`` in turn, which do not depend on the given reply."""
    return <Family> (<int> NARROW + index % (<int> CORNER - <int> NARROW + 1))
