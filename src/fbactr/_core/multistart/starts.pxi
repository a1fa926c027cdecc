"""Ways to put a starting point into a workspace's inputs."""

from libc.math cimport INFINITY, isnan, pow

from fbactr._core.base cimport clear, copy, kronecker_point, uniform
from fbactr._core.nlp cimport Termination
from fbactr._core.settings cimport START_REACHES, StartSettings


cdef int complete_start(Workspace workspace, const double* given) except -1 nogil:
    """Fill what is NaN in ``given``: with ones, or else near the centre.

    The centre itself is often a bound or a point of symmetry, where derivatives say nothing.
    """
    cdef const StartSettings* rules = &workspace.settings.start
    cdef double fraction
    cdef int i
    for i in range(workspace.scaling.size):
        if not isnan(given[i]):
            workspace.inputs[i] = given[i]
        elif rules.at_ones:
            workspace.inputs[i] = 1
        elif i >= workspace.scaling.primal_count:
            workspace.inputs[i] = 0
        else:
            fraction = rules.off_centre + rules.jitter * uniform(0, 0, i)
            workspace.inputs[i] = workspace.scaling.start_near(i, workspace.scaling.centre[i], 1, fraction)
    return workspace.definitions.complete(workspace.inputs, given)


cdef int sample_start(Workspace workspace, unsigned long long seed, int index) except -1 nogil:
    """A space-filling point in the bounds. The reach varies, since the scale is only a guess."""
    cdef const StartSettings* rules = &workspace.settings.start
    cdef double reach, width, centre
    cdef int i, count = workspace.scaling.primal_count
    for i in range(count):
        reach, centre = rules.reaches[index % START_REACHES], workspace.scaling.centre[i]
        width = workspace.scaling.box_upper[i] - workspace.scaling.box_lower[i]
        if reach == INFINITY and not width < rules.wide_box * workspace.scaling.scale[i]:
            reach = rules.unboxed_reach
        workspace.inputs[i] = workspace.scaling.start_near(i, centre, reach, kronecker_point(seed, index, i))
    clear(workspace.scaling.size - count, workspace.inputs + count)
    return workspace.definitions.apply(workspace.inputs)


cdef int enter_domain(Workspace workspace, unsigned long long seed) except -1 nogil:
    """If the model is NaN or infinite at the inputs, look ever further off for a point where it is not.

    The tries go by turns from the given point and from the centre. The reach doubles every sixth try, but
    every fourth looks ever closer instead.
    """
    cdef const StartSettings* rules = &workspace.settings.start
    cdef double* given = workspace.spare
    cdef double fraction, origin, reach
    cdef int i, attempt
    copy(workspace.scaling.primal_count, workspace.inputs, given)
    for attempt in range(rules.domain_tries):
        if workspace.certifier.audit.is_defined():
            return True
        if workspace.control.halted():
            break
        reach = pow(2, attempt // 6 - 1 if attempt % 4 != 3 else -attempt // 4)
        for i in range(workspace.scaling.primal_count):
            # Many variables must often move the same way at once, as under a sum of logarithms.
            fraction = kronecker_point(seed, attempt, i) if attempt % 3 == 2 else (
                (rules.domain_high if attempt % 3 == 0 else rules.domain_low)
                + rules.domain_jitter * uniform(seed, attempt, i)
            )
            origin = given[i] if attempt % 2 == 0 else workspace.scaling.centre[i]
            workspace.inputs[i] = workspace.scaling.start_near(i, origin, reach, fraction)
        workspace.definitions.apply(workspace.inputs)
    copy(workspace.scaling.primal_count, given, workspace.inputs)
    return False


cdef int reply_locally(Workspace workspace) except -1 nogil:
    """Let each follower descend from the inputs; one that runs off or fails is put back."""
    cdef int k, termination
    for k in range(workspace.followers.count):
        copy(workspace.scaling.size, workspace.inputs, workspace.spare)
        termination = workspace.followers.descend(k, False)
        if termination not in (Termination.CONVERGED, Termination.STALLED, Termination.ITERATION_LIMIT):
            copy(workspace.scaling.size, workspace.spare, workspace.inputs)
    return 0
