"""Puts the barrier's slacks and multipliers where a path can start from them."""

from libc.math cimport fabs, sqrt

from fbactr._core.base cimport Sparse, clip, uniform

cdef double SAME_DISTANCE = 1e-6  # a row this near to an unknown's distance from its bound is that bound


cdef void push_inside(ScaledNlp program, double* point, double push, double jitter) noexcept nogil:
    cdef double room
    cdef int i
    for i in range(program.size):
        room = push * min(1, program.upper[i] - program.lower[i])
        point[i] += jitter * room * uniform(0, 0, i)
        point[i] = clip(point[i], program.lower[i] + room, program.upper[i] - room)


cdef void start_slacks(Slacks slacks, double push) noexcept nogil:
    """All but the bounds get as much slack as the worst violation, as in Mehrotra's start, or steps jam."""
    cdef const double* rows = slacks.iterates.point.rows
    cdef int row
    for row in range(1, slacks.row_count):
        if slacks.kinds[row] in (LONE, WIDE, NARROW):
            push = max(push, rows[row])
    for row in range(1, slacks.row_count):
        slacks.firm[row] = slacks.kinds[row] in (LONE, WIDE, NARROW) and is_bound(slacks.iterates, row)
        slacks.values[row] = -rows[row] if slacks.firm[row] else max(-rows[row], push)


cdef bint is_bound(Iterates iterates, int row) noexcept nogil:
    """Whether the row states a bound that the current point is strictly within."""
    cdef const Sparse* jacobian = &iterates.point.equations.matrix
    cdef double slack = -iterates.point.rows[row]
    cdef int k = jacobian.starts[row]
    if jacobian.starts[row + 1] != k + 1 or iterates.program.program.tape.nonlinear[row] or not slack > 0:
        return False
    cdef int i = jacobian.indices[k]
    cdef double bound = iterates.program.lower[i] if jacobian.values[k] < 0 else iterates.program.upper[i]
    return fabs(jacobian.values[k] * (bound - iterates.point.unknowns[i]) - slack) <= SAME_DISTANCE * slack


cdef inline double product_of(Slacks slacks, int k) noexcept nogil:
    return slacks.values[slacks.products[k].wide] * slacks.values[slacks.products[k].narrow]


cdef double largest_product(Slacks slacks) noexcept nogil:
    cdef double most = 0
    cdef int k
    for k in range(slacks.product_count):
        most = max(most, product_of(slacks, k))
    return most


cdef void start_products(Slacks slacks) noexcept nogil:
    cdef int k
    for k in range(slacks.product_count):
        slacks.values[slacks.products[k].joint] = slacks.cap - product_of(slacks, k)


cdef void resume_slacks(Slacks slacks) noexcept nogil:
    """After a change of roles: keep the multipliers, but have each slack's product with its own reach μ."""
    cdef const double* rows = slacks.iterates.point.rows
    cdef double slack, weight = slacks.weight
    cdef int row
    for row in range(1, slacks.row_count):
        slacks.duals[row] = slacks.multipliers[row]
        if slacks.kinds[row] == LONE:
            slacks.firm[row] = slacks.firm[row] and rows[row] < 0
            slack = -slacks.level(row, rows)
            if not slacks.firm[row]:
                slack = max(slack, weight / max(slacks.duals[row], sqrt(weight)))
            slacks.values[row], slacks.duals[row] = slack, max(slacks.duals[row], min(weight / slack, 1))


cdef void set_dampings(Slacks slacks, double free) noexcept nogil:
    """The barrier pushes a slack out as far as ``free``, and beyond that only holds it where it is now."""
    cdef int row
    for row in range(1, slacks.row_count):
        slacks.dampings[row] = 1 / max(slacks.values[row], free) if slacks.kinds[row] >= LONE else 0


cdef void centre_duals(Slacks slacks) noexcept nogil:
    cdef int row
    for row in range(1, slacks.row_count):
        slacks.duals[row] = slacks.weight / slacks.values[row] if slacks.kinds[row] >= LONE else 0


cdef void soften(Slacks slacks, double violation, double weight) noexcept nogil:
    """Begin restoring. Slacks are free only within the violation, which keeps the point nearby."""
    cdef double free = min(violation, slacks.rules.free_slack)
    cdef int row
    slacks.softness, slacks.weight = violation, weight
    for row in range(1, slacks.row_count):
        if slacks.kinds[row] >= LONE and not slacks.firm[row]:
            slacks.values[row] = max(slacks.values[row], slacks.rules.push * free)
    set_dampings(slacks, free)
    centre_duals(slacks)
    for row in range(1, slacks.row_count):
        if slacks.kinds[row] == EQUATION:
            slacks.duals[row] = slacks.residuals[row] / violation
