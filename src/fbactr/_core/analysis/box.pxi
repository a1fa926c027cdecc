"""Bounds on variables, and what one linear row implies about them."""

from libc.math cimport isfinite


cdef struct Box:
    double* lower
    double* upper


cdef inline bint propagate(
    Form* form, const int* places, const double* weights, int sign, Box known, Box box
) noexcept:
    """Tighten the box, never crossing it, by ``sign * form <= 0`` in ``known``; say if it moved."""
    cdef double least = sign * form.offset, weight, end, bound
    cdef int k, place, unbounded = -1
    cdef bint moved = False
    for k in range(form.count):
        weight = sign * weights[k]
        end = known.lower[places[k]] if weight > 0 else known.upper[places[k]]
        if isfinite(end) and form.count > 1:
            least += weight * end
        elif unbounded == -1:
            unbounded = k
        else:
            return False
    for k in range(form.count):
        if unbounded != -1 and k != unbounded:
            continue
        weight, place = sign * weights[k], places[k]
        end = 0 if k == unbounded else known.lower[place] if weight > 0 else known.upper[place]
        bound = end - least / weight
        if not isfinite(bound):
            continue
        bound = min(max(bound, box.lower[place]), box.upper[place])
        if weight > 0:
            moved, box.upper[place] = moved or bound < box.upper[place], bound
        else:
            moved, box.lower[place] = moved or bound > box.lower[place], bound
    return moved
