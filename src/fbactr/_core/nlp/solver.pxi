"""One local solve of a smooth program."""

cimport cython
from libc.math cimport sqrt
from libc.string cimport memcpy

from fbactr._core.base cimport Arena, Control, clear
from fbactr._core.linalg cimport NullSpace
from fbactr._core.settings cimport Settings


@cython.final
cdef class NlpSolver:
    """``begin`` takes the start from the program's inputs."""

    def __init__(self, ScaledNlp program not None, Settings settings not None):
        self.arena, self.program, self.settings, self.iterates = Arena(), program, settings, Iterates(program)
        self.region = TrustRegion(self.iterates, settings)
        self.roles = self.arena.ints(program.row_count)
        self.spare = self.arena.doubles(<size_t> program.size + program.row_count)

    cdef void configure(self, Control control, double tolerance, int iterations, History history) noexcept:
        self.region.control, self.region.history = control, history
        self.tolerance, self.iterations = tolerance, iterations
        self.iterates.watch(control)

    cdef int begin(self, double margin) except -1 nogil:
        """Guarded unknowns start at least ``margin`` inside their bounds, where slopes are moderate."""
        memcpy(self.roles, self.program.program.roles, self.program.row_count * sizeof(int))
        clear(self.program.row_count, self.iterates.shifts)
        (<NullSpace> self.iterates.point.space).forget()
        self.iterates.penalty, self.region.radius = self.settings.penalty.first, sqrt(self.program.size + 1)
        self.region.allowance, self.iterates.anchored = self.iterations, False
        self.program.read(self.iterates.point.unknowns)
        self.program.keep_in_bounds(self.iterates.point.unknowns, margin)
        return self.program.complete(self.iterates.point.unknowns)

    cdef int solve(self) except -1 nogil:
        """Return the ``Termination``."""
        cdef Goal goal = self.final_goal(False)
        goal.iterations = self.iterations
        cdef int termination = settle(self.region, self.roles, goal, self.spare)
        self.stationarity = self.region.stationarity
        return termination

    cdef double* evaluate(self) except NULL nogil:
        """All the rows at the current point."""
        self.program.evaluate(self.iterates.point.unknowns, self.iterates.point.rows)
        return self.iterates.point.rows

    cdef Goal final_goal(self, bint tentative) noexcept nogil:
        """The goal of a run whose end may be the answer."""
        cdef double optimality = self.settings.solve.optimality * self.tolerance
        cdef double feasibility = self.settings.solve.feasibility * self.tolerance
        return Goal(optimality, feasibility, True, tentative, self.run_iterations(), 0)

    cdef int run_iterations(self) noexcept nogil:
        """The iterations for one of a solve's many runs."""
        return self.settings.solve.least_run + self.iterations // self.settings.solve.runs

    cdef double multiplier(self, int row) noexcept nogil:
        """A row's multiplier at the solution, in the units of the unscaled program."""
        return self.iterates.shifts[row] * self.program.weights[row] / self.program.weights[0]

    cdef void suggest_multiplier(self, int row, double value) noexcept nogil:
        """After ``begin``: an inequality's multiplier at the start, in the same units."""
        self.iterates.shifts[row] = max(0, value * self.program.weights[0] / self.program.weights[row])
