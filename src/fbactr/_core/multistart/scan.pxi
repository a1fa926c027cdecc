"""The scan, which polls the choices of a leader with few variables while its convex followers reply warmly.

A poll costs far less than a start. A box of up to three variables is covered by a grid, whose lowest local
minima become starts, as in *topographical* global optimization (Törn and Viitanen 1992).

At the end of a multistart, the scan goes along each coordinate from the best solution. With many pairs the
objective has many shallow basins, and there are too many branches to try. With a nonlinear row a follower may
have no multiplier at the very edge of its feasibility, and the KKT conditions exclude that point.
"""

cimport cython
from libc.math cimport INFINITY, NAN, asinh, fabs, isnan, pow, sinh

from fbactr._core.base cimport Arena, clip, copy
from fbactr._core.follower cimport Verdict
from fbactr._core.nlp cimport Termination
from fbactr._core.settings cimport GRID_AXES, ScanSettings
# Uses best_point: margin_unit; workspace: Workspace


@cython.final
cdef class Scan:
    """The polls of one task, from the point in the inputs.

    A grid has ``intervals`` along each of its ``axes``, a power of two. A *position* is in those intervals.
    """

    cdef Arena arena
    cdef Workspace workspace
    cdef const ScanSettings* rules
    cdef double* lowest  # the inputs at the lowest poll that is below the cutoff
    cdef double cutoff
    cdef int[GRID_AXES] axes
    cdef int axis_count, intervals, node_count, capacity
    cdef int stride  # between the nodes of the finest level so far
    cdef double* values  # by node: NaN until it is polled, and infinite if it is infeasible
    cdef bint covered  # the last grid was fine, was feasible throughout, and agreed with its start

    def __init__(self, Workspace workspace):
        self.arena, self.workspace, self.rules = Arena(), workspace, &workspace.settings.scan
        self.lowest = self.arena.doubles(workspace.scaling.size)

    cdef bint find_axes(self) noexcept nogil:
        """Set the grid's axes, which are the leader's variables that are not fixed; false if no box."""
        cdef double width
        cdef int i
        self.axis_count = 0
        for i in range(self.workspace.formulation.leader_count):
            width = self.workspace.scaling.box_upper[i] - self.workspace.scaling.box_lower[i]
            if width == 0:
                continue
            if self.axis_count == GRID_AXES or not 0 < width < INFINITY:
                return False
            self.axes[self.axis_count] = i
            self.axis_count += 1
        return self.axis_count > 0

    cdef double poll(self) except? -1 nogil:
        """The leader's objective once the followers reply; infinite if infeasible, or NaN without a reply."""
        cdef Verdict verdict
        cdef int k
        for k in range(self.workspace.followers.count):
            if self.workspace.followers.descend(k, True) != Termination.CONVERGED:
                return NAN
        self.workspace.certifier.audit.measure(&verdict)
        if not verdict.excess <= 1:
            return INFINITY
        if verdict.objective < self.cutoff:
            self.cutoff = verdict.objective
            copy(self.workspace.scaling.size, self.workspace.inputs, self.lowest)
        return verdict.objective

    cdef int is_spent(self, double budget) except -1 nogil:
        return self.workspace.followers.work() > budget or self.workspace.control.halted()

    cdef int along_coordinates(self, const double* start, double objective) except -1 nogil:
        """Put the lowest poll into the inputs; false if none is clearly below the ``start``."""
        cdef double needed = clearly_below(self.workspace, objective)
        cdef int axis, sign
        self.cutoff = needed
        for axis in range(self.workspace.formulation.leader_count):
            for sign in range(-1, 2, 2):
                copy(self.workspace.scaling.size, start, self.workspace.inputs)
                poll_along(self, axis, sign * self.rules.first_step * self.workspace.scaling.scale[axis])
        if self.cutoff < needed:
            copy(self.workspace.scaling.size, self.lowest, self.workspace.inputs)
        return self.cutoff < needed

    cdef int cover_box(self, const double* start, double objective, double budget) except -1 nogil:
        """Poll ever finer levels of the grid, with the ``budget`` of work for each local minimum so far.

        A poll at the ``start`` comes last. If it is above the ``objective`` there, some follower has several
        best responses, and polls do not find the one that suits the leader.
        """
        cdef int node, k, minima = 1
        begin_grid(self)
        while poll_level(self, 2 * minima * budget):  # a level that is begun may overrun
            self.covered, minima = self.intervals // self.stride >= self.rules.covering_intervals, 0
            for node in range(self.node_count):
                minima += is_local_minimum(self, node)
            minima = min(max(1, minima), self.rules.minima)
            if self.stride == 1 or self.is_spent(minima * budget / self.axis_count):  # levels grow with axes
                break
            self.stride //= 2
        for node in range(self.node_count):
            self.covered &= self.values[node] != INFINITY
        if self.covered:
            for k in range(self.axis_count):
                self.workspace.inputs[self.axes[k]] = start[self.axes[k]]
            self.covered = clearly_below(self.workspace, self.poll()) <= objective < INFINITY
        return 0

    cdef int next_minimum(self, int previous) noexcept nogil:
        """The lowest local minimum above the node ``previous``. For both, −1 means none."""
        cdef int node, found = -1
        for node in range(self.node_count):
            if previous >= 0 and not self.values[node] > self.values[previous]:
                continue
            if (found < 0 or self.values[node] < self.values[found]) and is_local_minimum(self, node):
                found = node
        return found

    cdef double refine(self, int node, double budget) except? -1 nogil:
        """Make a short compass search from a node. Put its end into the inputs, and return its value."""
        cdef double[GRID_AXES] position
        cdef double before, origin, step = self.stride
        cdef int _, k, sign
        locate(self, node, position)
        self.cutoff = INFINITY
        poll_at(self, position)
        budget += self.workspace.followers.work()
        for _ in range(self.rules.halvings if self.cutoff < INFINITY else 0):
            step /= 2
            for k in range(self.axis_count):
                before, origin = self.cutoff, position[k]
                for sign in range(-1, 2, 2):
                    position[k] = origin + sign * step
                    if 0 <= position[k] <= self.intervals and not self.is_spent(budget):
                        if poll_at(self, position) < before:
                            break
                        copy(self.workspace.scaling.size, self.lowest, self.workspace.inputs)
                    position[k] = origin
        return self.cutoff


cdef inline double clearly_below(Workspace workspace, double objective) noexcept nogil:
    """The value that a poll must beat, since it may owe a smaller lead to the tolerances."""
    return objective - workspace.settings.ranking.convergence_bonus * margin_unit(workspace, objective)


cdef int poll_along(Scan scan, int axis, double step) except -1 nogil:
    """Poll ever further from the inputs, bisecting once a follower has no reply."""
    cdef double* inputs = scan.workspace.inputs
    cdef double low = scan.workspace.scaling.box_lower[axis], high = scan.workspace.scaling.box_upper[axis]
    cdef double origin = inputs[axis], reached = origin, failed = NAN, moved
    cdef int poll
    for poll in range(scan.rules.polls + scan.rules.bisections):
        moved = clip(origin + step, low, high) if isnan(failed) else (reached + failed) / 2
        step *= scan.rules.growth
        if moved == reached or (isnan(failed) and poll >= scan.rules.polls):
            break
        if scan.is_spent(scan.rules.budget):
            break
        copy(scan.workspace.scaling.size, inputs, scan.workspace.spare)
        inputs[axis] = moved
        if isnan(scan.poll()):
            failed = moved
            copy(scan.workspace.scaling.size, scan.workspace.spare, inputs)
        else:
            reached = moved
    return 0


cdef int begin_grid(Scan scan) except -1 with gil:
    cdef int node
    scan.find_axes()
    scan.intervals = scan.rules.max_intervals[scan.axis_count - 1]
    scan.node_count = <int> pow(scan.intervals + 1, scan.axis_count)
    if scan.capacity < scan.node_count:
        scan.values, scan.capacity = scan.arena.doubles(scan.node_count), scan.node_count
    for node in range(scan.node_count):
        scan.values[node] = NAN
    scan.cutoff, scan.covered = -INFINITY, False
    scan.stride = scan.intervals // scan.rules.first_intervals
    return 0


cdef int poll_level(Scan scan, double budget) except -1 nogil:
    """Poll the new nodes at the ``stride``, back and forth so that each is near the last.

    False if it is cut short. A tiny problem gives up at an infeasible node, since its starts cost too little
    to pay for a grid that cannot spare them.
    """
    cdef double[GRID_AXES] position
    cdef int side = scan.intervals // scan.stride + 1, turn, rest, index, node, k
    for turn in range(<int> pow(side, scan.axis_count)):
        rest, node = turn, 0
        for k in range(scan.axis_count):
            index, rest = rest % side, rest // side
            node = node * (scan.intervals + 1) + scan.stride * (side - 1 - index if rest % 2 else index)
        if not isnan(scan.values[node]):
            continue
        if scan.is_spent(budget):
            return False
        locate(scan, node, position)
        scan.values[node] = poll_at(scan, position)
        if scan.values[node] == INFINITY and scan.workspace.is_tiny():
            scan.node_count, scan.covered = 0, False
            return False
    return True


cdef void locate(Scan scan, int node, double* position) noexcept nogil:
    cdef int k
    for k in range(scan.axis_count - 1, -1, -1):
        position[k], node = node % (scan.intervals + 1), node // (scan.intervals + 1)


cdef double poll_at(Scan scan, const double* position) except? -1 nogil:
    """Poll at a position. Without a reply the value is infinite, and the inputs are put back."""
    cdef int k
    copy(scan.workspace.scaling.size, scan.workspace.inputs, scan.workspace.spare)
    for k in range(scan.axis_count):
        scan.workspace.inputs[scan.axes[k]] = value_at(scan, scan.axes[k], position[k] / scan.intervals)
    cdef double value = scan.poll()
    if not isnan(value):
        return value
    copy(scan.workspace.scaling.size, scan.workspace.spare, scan.workspace.inputs)
    return INFINITY


cdef double value_at(Scan scan, int i, double fraction) noexcept nogil:
    """Variable i at a fraction of its axis. That is geometric if it spans decades, or far from the centre."""
    cdef double low = scan.workspace.scaling.box_lower[i], high = scan.workspace.scaling.box_upper[i]
    if low * high > 0 and max(high / low, low / high) >= scan.rules.geometric_ratio:
        return clip(low * pow(high / low, fraction), low, high)
    cdef double centre = clip(scan.workspace.scaling.centre[i], low, high)
    cdef double unit = scan.rules.even_scales * scan.workspace.scaling.scale[i]
    cdef double first = asinh((low - centre) / unit), last = asinh((high - centre) / unit)
    return clip(centre + unit * sinh(first + fraction * (last - first)), low, high)


cdef bint is_local_minimum(Scan scan, int node) noexcept nogil:
    """Whether no neighbour is lower, diagonal ones included. The first node of a plateau counts."""
    cdef double value = scan.values[node]
    cdef int direction, other
    if not value < INFINITY:
        return False
    cdef double margin = scan.workspace.settings.ranking.same_value * margin_unit(scan.workspace, value)
    for direction in range(<int> pow(3, scan.axis_count)):
        other = neighbour(scan, node, direction)
        while other >= 0 and isnan(scan.values[other]):  # in a level that was cut short
            other = neighbour(scan, other, direction)
        if other >= 0 and scan.values[other] < value + (margin if other < node else -margin):
            return False
    return True


cdef int neighbour(Scan scan, int node, int direction) noexcept nogil:
    """The node one ``stride`` away, or −1. The ternary digits of ``direction`` are its steps, plus one."""
    cdef int _, step, spacing = 1, side = scan.intervals + 1
    for _ in range(scan.axis_count):
        step = (direction % 3 - 1) * scan.stride
        if not 0 <= node // spacing % side + step < side:
            return -1
        node, spacing, direction = node + step * spacing, spacing * side, direction // 3
    return node
