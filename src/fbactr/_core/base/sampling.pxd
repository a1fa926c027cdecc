# Counter-based sampling: every number is a pure function of its indices, so threads cannot change it.

from libc.math cimport floor, sqrt


cdef inline double uniform(unsigned long long seed, long long index, int axis) noexcept nogil:
    """A pseudo-random number in [0, 1), by a variant of SplitMix64's finaliser (Steele et al., 2014)."""
    cdef unsigned long long state = (seed + 1) * 0xD1B54A32D192ED03ULL + index * 0x9E3779B97F4A7C15ULL
    state = (state ^ (state >> 30)) * 0xBF58476D1CE4E5B9ULL + axis * 0x9E3779B97F4A7C15ULL
    state = (state ^ (state >> 27)) * 0x94D049BB133111EBULL
    state = (state ^ (state >> 30)) * 0xBF58476D1CE4E5B9ULL
    return <double> ((state ^ (state >> 31)) >> 11) / 9007199254740992.0


cdef inline double kronecker_point(unsigned long long seed, long long index, int axis) noexcept nogil:
    """A coordinate in [0, 1) of a randomly shifted Kronecker sequence, which has low discrepancy."""
    cdef int[12] primes = [2, 3, 7, 11, 13, 19, 29, 31, 41, 43, 53, 59]
    if axis >= 12:
        return uniform(seed, index, axis)
    cdef double position = uniform(seed, -1, axis) + index * sqrt(primes[axis])
    return position - floor(position)


cdef inline double clip(double value, double low, double high) noexcept nogil:
    return low if value < low else high if value > high else value


cdef inline double point_near(double centre, double radius, double low, double high, double t) noexcept nogil:
    """The point at fraction ``t`` of the part of [low, high] that lies within ``radius`` of ``centre``."""
    centre = clip(centre, low, high)
    low, high = max(low, centre - radius), min(high, centre + radius)
    return low + t * (high - low)
