"""Ways to put a starting point into a workspace's inputs."""

from libc.math cimport INFINITY, isnan, pow

from fbactr._core.blas cimport all_finite
from fbactr._core.follower cimport Follower
from fbactr._core.memory cimport clear, copy
from fbactr._core.program cimport Frame, start_near
from fbactr._core.sampling cimport spread, uniform
from fbactr._core.region cimport Ending
from fbactr._core.workspace cimport Workspace

cdef int DOMAIN_TRIES = 60


cdef void complete_start(Workspace workspace, const double* given) noexcept nogil:
    """Fill what is NaN in ``given``: with ones for the paper's method, or else near the centre.

    The centre itself is often a bound or a point of symmetry, where derivatives say nothing.
    """
    cdef Frame* frame = &workspace.frame
    cdef int i
    for i in range(frame.size):
        if not isnan(given[i]):
            workspace.inputs[i] = given[i]
        elif workspace.published or i >= frame.primal_count:
            workspace.inputs[i] = workspace.published
        else:
            workspace.inputs[i] = start_near(frame, i, frame.centre[i], 1, 0.55 + 0.05 * uniform(0, 0, i))


cdef void sample_start(Workspace workspace, unsigned long long seed, int index) noexcept nogil:
    """A space-filling point in the bounds. The reach varies, since the scale is only a guess."""
    cdef double[7] reaches = [3, 1, 3, 10, 2, INFINITY, 5]
    cdef Frame* frame = &workspace.frame
    cdef double reach
    cdef int i
    for i in range(frame.primal_count):
        reach = reaches[index % 7]
        if reach == INFINITY and not frame.box_upper[i] - frame.box_lower[i] < 1e3 * frame.scale[i]:
            reach = 30
        workspace.inputs[i] = start_near(frame, i, frame.centre[i], reach, spread(seed, index, i))
    clear(frame.size - frame.primal_count, workspace.inputs + frame.primal_count)


cdef int enter_domain(Workspace workspace, unsigned long long seed) except -1 nogil:
    """If the model is NaN or infinite at the inputs, look ever further off for a point where it is not."""
    cdef Frame* frame = &workspace.frame
    cdef double* given = workspace.certifier.given
    cdef double fraction, origin, reach
    cdef int i, attempt
    copy(frame.primal_count, workspace.inputs, given)
    for attempt in range(DOMAIN_TRIES):
        if is_defined(workspace):
            return True
        if workspace.control.halted():
            break
        reach = pow(2, attempt // 6 - 1 if attempt % 4 != 3 else -attempt // 4)
        for i in range(frame.primal_count):
            # Many variables must often move the same way at once, as under a sum of logarithms.
            fraction = spread(seed, attempt, i) if attempt % 3 == 2 else (
                (0.85 if attempt % 3 == 0 else 0.05) + 0.1 * uniform(seed, attempt, i)
            )
            origin = given[i] if attempt % 2 == 0 else frame.centre[i]
            workspace.inputs[i] = start_near(frame, i, origin, reach, fraction)
    copy(frame.primal_count, given, workspace.inputs)
    return False


cdef int is_defined(Workspace workspace) except -1 nogil:
    workspace.certifier.audit.load()
    workspace.certifier.audit.evaluator.evaluate(workspace.inputs, workspace.certifier.rows)
    return all_finite(workspace.certifier.audit.row_count, workspace.certifier.rows)


cdef int reply_locally(Workspace workspace) except -1 nogil:
    """Let each follower descend from the inputs; one that runs off or fails is put back."""
    cdef double* given = workspace.certifier.given
    cdef int k, ending
    for k in range(workspace.certifier.follower_count):
        copy(workspace.frame.size, workspace.inputs, given)
        ending = (<Follower> workspace.certifier.follower_pointers[k]).descend(False, -1)
        if ending not in (Ending.CONVERGED, Ending.STALLED, Ending.EXHAUSTED):
            copy(workspace.frame.size, given, workspace.inputs)
    return 0
