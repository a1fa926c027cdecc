"""The local solves of one task, from the inputs and back to them. They share its iterations and cuts."""

cimport cython
from libc.math cimport NAN, fabs, sqrt

from fbactr._core.cuts cimport Cuts
from fbactr._core.local cimport LocalSolver
from fbactr._core.program cimport Frame
from fbactr._core.sampling cimport clip
from fbactr._core.workspace cimport Workspace


@cython.final
cdef class Descent:
    def __init__(self, Workspace workspace):
        self.workspace, self.cuts = workspace, Cuts(workspace)

    cdef void reset(self) noexcept nogil:
        self.spent, self.stationarity = 0, NAN
        self.cuts.reset()

    cdef int solve(self, double smoothing, int flipped) except -1 nogil:
        """Return the ``Ending``; the arguments are those of ``LocalSolver.solve``."""
        if self.cuts.count:
            return solve_with(self, self.workspace.cut_solver, smoothing, flipped)
        return solve_with(self, self.workspace.solver, smoothing, flipped)

    cdef int relax(self) except -1 nogil:
        """Move to about what the leader would choose if the followers obeyed."""
        begin(self, self.workspace.solver, 1e-2)
        self.workspace.solver.relax(
            self.workspace.certifier.first_condition, self.workspace.certifier.last_condition
        )
        self.spent -= self.workspace.solver.region.allowance
        return 0


cdef inline int begin(Descent descent, LocalSolver solver, double margin) except -1 nogil:
    solver.begin(margin)
    solver.region.allowance = min(solver.region.allowance, descent.workspace.allowance - descent.spent)
    descent.spent += solver.region.allowance  # what is left over is given back afterwards
    return 0


cdef int solve_with(Descent descent, LocalSolver solver, double smoothing, int flipped) except -1 nogil:
    cdef int ending
    begin(descent, solver, 0.1 * sqrt(smoothing))
    if descent.workspace.published:
        ending = solver.solve_published()
    else:
        descent.cuts.enforce()
        if smoothing > 0:
            solver.centre_multipliers(descent.workspace.certifier.follower_pairs, smoothing)
        ending = solver.solve(smoothing, flipped)
        snap_to_bounds(&descent.workspace.frame, descent.workspace.inputs, solver.region.extent)
    descent.spent -= solver.region.allowance
    descent.stationarity = solver.stationarity
    return ending


cdef void snap_to_bounds(const Frame* frame, double* inputs, double extent) noexcept nogil:
    """Users count on bounds holding exactly, so undo what rounding has carried past them."""
    cdef double inside
    cdef int i
    for i in range(frame.primal_count):
        inside = clip(inputs[i], frame.lower[i], frame.upper[i])
        if fabs(inside - inputs[i]) <= (1e-12 + 1e-14 * extent) * frame.scale[i]:
            inputs[i] = inside + 0.0
