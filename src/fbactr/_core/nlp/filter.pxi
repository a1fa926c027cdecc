"""Judges the barrier's steps by a filter on violation and merit, as Wächter and Biegler (2006) do."""

from libc.math cimport pow

from fbactr._core.settings cimport FilterSettings

cdef enum:
    FILTER_SIZE = 64  # beyond this the oldest entry goes


cdef enum Judgement:
    REFUSED
    DESCENT  # it lowers the merit as predicted
    TRADE  # it improves just one of the two, so the point that it leaves is barred


cdef struct Standing:
    double violation, merit


cdef struct Filter:
    const FilterSettings* rules
    double ceiling, small  # violations: the largest allowed, and one below which the merit must fall
    Standing[FILTER_SIZE] barred
    int count


cdef void open_filter(Filter* filter, double violation) noexcept nogil:
    """For a solve that starts with this violation."""
    filter.ceiling = filter.rules.ceiling * max(1, violation)
    filter.small, filter.count = filter.rules.small * max(1, violation), 0


cdef inline Standing with_margin(const Filter* filter, Standing point) noexcept nogil:
    return Standing(
        (1 - filter.rules.violation_margin) * point.violation,
        point.merit - filter.rules.merit_margin * point.violation,
    )


cdef void bar(Filter* filter, Standing point) noexcept nogil:
    filter.barred[filter.count % FILTER_SIZE] = with_margin(filter, point)
    filter.count += 1


cdef inline bint improves_on(Standing trial, Standing point, Standing noise) noexcept nogil:
    cdef bint lower = trial.merit <= point.merit + noise.merit
    return lower or trial.violation <= max(point.violation, noise.violation)


cdef bint passes(const Filter* filter, Standing trial, Standing noise) noexcept nogil:
    cdef int k
    for k in range(min(filter.count, FILTER_SIZE)):
        if not improves_on(trial, filter.barred[k], noise):
            return False
    return trial.violation <= filter.ceiling


cdef Judgement judge(
    const Filter* filter, Standing point, Standing trial, Standing noise, double fraction, double slope
) noexcept nogil:
    """``slope`` is the merit's along the direction, of which the step is this ``fraction``."""
    cdef const FilterSettings* rules = filter.rules
    if not passes(filter, trial, noise):
        return REFUSED
    cdef bint falls = trial.merit <= point.merit + rules.least_gain * fraction * slope + noise.merit
    cdef bint aimed = slope < 0 and (
        fraction * pow(-slope, rules.slope_power) > pow(point.violation, rules.violation_power)
    )
    if aimed and (falls or point.violation <= filter.small):
        return DESCENT if falls else REFUSED
    return TRADE if improves_on(trial, with_margin(filter, point), noise) else REFUSED
