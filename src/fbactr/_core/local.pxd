cimport cython

from fbactr._core.branch cimport Branch
from fbactr._core.control cimport Control, Log
from fbactr._core.iterate cimport Iterates
from fbactr._core.memory cimport Arena
from fbactr._core.program cimport ScaledProgram
from fbactr._core.region cimport Region


cdef struct Settings:
    double tolerance
    int iterations  # for one local solve


@cython.final
cdef class LocalSolver:
    cdef Arena arena
    cdef ScaledProgram program
    cdef Iterates iterates
    cdef Region region
    cdef Branch branch
    cdef Settings settings
    cdef int first_pair, pair_count
    cdef int* roles
    cdef double stationarity  # at the end of the last solve

    cdef void configure(self, Control control, Settings settings, Log* log) noexcept
    cdef int begin(self, double margin) except -1 nogil
    cdef int centre_multipliers(self, int pairs, double smoothing) except -1 nogil
    cdef int solve(self, double smoothing, int flipped) except -1 nogil
    cdef int solve_published(self) except -1 nogil
    cdef int relax(self, int first, int last) except -1 nogil
    cdef double measure_stationarity(self) except? -1 nogil
    cdef double multiplier(self, int row) noexcept nogil
    cdef void suggest_multiplier(self, int row, double value) noexcept nogil
