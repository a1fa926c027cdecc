"""One local solve of a program with complementarity pairs."""

cimport cython
from libc.math cimport INFINITY, fabs

from fbactr._core.nlp cimport Ending, Goal, Role, ScaledProgram, SmoothSolver, minimise
from fbactr._core.settings cimport Settings


@cython.final
cdef class PairSolver:
    """``smooth.begin`` takes the start from the program's inputs, and ``solve`` writes its end there."""

    def __init__(self, ScaledProgram program not None, Settings settings not None):
        self.smooth, self.pairs = SmoothSolver(program, settings), pairs_of(program)
        self.branch = Branch(self.smooth)

    cdef int solve(self, double smoothing, int flipped) except -1 nogil:
        """Return the ``Ending``. With no ``smoothing``, try the start's own branch first.

        That branch is changed in the pair ``flipped``, unless it is negative.
        """
        cdef int ending
        if self.smooth.settings.path.fixed_smoothing > 0:
            ending = solve_with_fixed_smoothing(self.smooth, &self.pairs)
        elif self.pairs.count == 0:
            return self.smooth.solve()
        elif smoothing > 0:
            ending = follow_path(self.smooth, self.branch, smoothing)
        else:
            guess_active(self.smooth, self.pairs.first_row)
            ending = self.branch.solve(flipped, self.smooth.final_goal(True), False)
            self.smooth.stationarity = self.branch.stationarity if ending == Ending.CONVERGED else INFINITY
            if ending != Ending.CONVERGED and ending != Ending.HALTED and flipped < 0:
                ending = follow_path(self.smooth, self.branch, self.smooth.settings.path.resumed)
        self.smooth.program.write(self.smooth.iterates.point.unknowns)
        return ending

    cdef double measure_stationarity(self) except? -1 nogil:
        """The slope of the objective along the constraints that are active at the start."""
        cdef double* rows = self.smooth.evaluate()
        cdef int row
        self.branch.choose(-1)
        self.smooth.iterates.set_roles(self.branch.roles)
        for row in range(self.smooth.program.row_count):
            if self.branch.roles[row] == Role.INEQUALITY and rows[row] > -self.smooth.settings.penalty.active:
                self.smooth.iterates.roles[row] = Role.EQUALITY
        minimise(self.smooth.region, Goal(INFINITY, INFINITY, False, False, 0))
        return self.smooth.region.stationarity


cdef int guess_active(SmoothSolver solver, int row_count) except -1 nogil:
    """Guess that the inequalities on which the start lies will hold it there."""
    cdef double* rows = solver.evaluate()
    cdef int row
    for row in range(row_count):
        if solver.roles[row] == Role.INEQUALITY and fabs(rows[row]) < solver.settings.branch.zero:
            solver.iterates.shifts[row] = solver.settings.penalty.token_shift
    return 0
