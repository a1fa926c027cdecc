cimport cython

from fbactr._core.certificate cimport Certifier
from fbactr._core.control cimport Control, Log
from fbactr._core.local cimport LocalSolver, Settings
from fbactr._core.memory cimport Arena
from fbactr._core.program cimport Frame


@cython.final
cdef class Workspace:
    cdef Arena arena
    cdef object reformulation
    cdef Frame frame
    cdef double* inputs
    cdef int input_count, leader_count
    cdef readonly bint published, convex
    cdef bint opaque  # the model calls external code, whose cost is unknown
    cdef readonly double cost, objective_scale
    cdef LocalSolver solver, cut_solver
    cdef Certifier certifier
    cdef Control control
    cdef Settings settings
    cdef int allowance
    cdef Log log

    cpdef configure(self, Control control, double tolerance, int iterations)
    cdef void reset_counts(self) noexcept nogil
    cdef long long evaluations(self) noexcept nogil
    cdef double work(self) noexcept nogil
    cdef int prepare_cuts(self) except -1 with gil
    cdef bint is_near(self, const double* a, const double* b, double distance) noexcept nogil
