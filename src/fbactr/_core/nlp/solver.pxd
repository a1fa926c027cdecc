cimport cython

from fbactr._core.base cimport Arena, Control
from fbactr._core.settings cimport Settings
# Uses iterate: Iterates; program: ScaledNlp; trust_region: History, StopCriteria, TrustRegion


@cython.final
cdef class NlpSolver:
    cdef Arena arena
    cdef ScaledNlp program
    cdef Settings settings
    cdef readonly Iterates iterates
    cdef TrustRegion region
    cdef double tolerance
    cdef int iterations  # for one solve
    cdef int* roles  # the program's own after ``begin``
    cdef double* backup  # room for a saved state
    cdef double stationarity  # at the end of the last solve

    cdef void configure(self, Control control, double tolerance, int iterations, History history) noexcept
    cdef int begin(self, double margin) except -1 nogil
    cdef int solve(self) except -1 nogil
    cdef double* evaluate(self) except NULL nogil
    cdef StopCriteria final_criteria(self, bint fail_fast) noexcept nogil
    cdef int run_iterations(self) noexcept nogil
    cdef double multiplier(self, int row) noexcept nogil
    cdef void suggest_multiplier(self, int row, double value) noexcept nogil


cdef double update_shifts(TrustRegion region) noexcept nogil
cdef int solve_exactly(NlpSolver solver, const int* roles, StopCriteria stop) except -1 nogil
