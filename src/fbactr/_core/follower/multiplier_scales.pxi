"""The scales of a follower's multipliers. Each balances its row's gradient against the objective's."""

from fbactr._core.base cimport Sparse
from fbactr._core.nlp cimport StaticScaling


cdef void scale_multipliers(Follower follower, StaticScaling scaling) noexcept:
    """After the follower's rows have been weighed."""
    cdef const double* weights = follower.program.weights
    cdef int i
    for i in range(follower.row_count):
        scaling.scale[follower.multiplier_indices[i]] = cost_share(follower, 1 + i) * weights[1 + i] / weights[0]


cdef double cost_share(Follower follower, int row) noexcept:
    """A row that holds back only cheap variables has a small multiplier, which must not pass for zero."""
    cdef Sparse* jacobian = &follower.structure.tape.jacobian
    cdef double most = 0, slope
    cdef int k
    for k in range(jacobian.starts[row], jacobian.starts[row + 1]):
        slope = follower.program.typical_gradient[jacobian.indices[k]] * follower.program.weights[0]
        most = max(most, follower.settings.scaling.cheap_variable * slope if slope > 0 else 1)
    return min(most, 1) if most > 0 else 1
