cimport cython

from fbactr._core.fronts cimport FrontTree
from fbactr._core.ldl cimport Factor, Symmetric, Workspace
from fbactr._core.matrix cimport Curvature, Rows, Sparse
from fbactr._core.memory cimport Arena


cdef struct Link:
    int place  # of the later node
    int source  # k for entry k of the Jacobian, ~k for entry k of the Hessian


@cython.final
cdef class Pattern:
    cdef Arena arena
    cdef FrontTree tree
    cdef int unknowns
    cdef int* starts  # of the links of each place
    cdef Link* links


@cython.final
cdef class Scratch:
    cdef Arena arena
    cdef Workspace workspace
    cdef char* kinds  # by place
    cdef double* residual
    cdef double* directions
    cdef double* images


@cython.final
cdef class AugmentedSystem:
    cdef Arena arena
    cdef Pattern pattern
    cdef Scratch scratch
    cdef Factor factor
    cdef Symmetric matrix
    cdef int row_count
    cdef int* slots  # in the matrix, of each unknown and then each equation
    cdef double* exact_diagonal  # of the system that ``solve_refined`` solves
    cdef double* vector  # a right-hand side, and then its solution

    cdef void load(self, const Rows* equations, const Curvature* curvature, double regulariser) noexcept nogil
    cdef void shift_diagonal(self, const Sparse* hessian, double shift, double exact_shift) noexcept nogil
    cdef void set_side(self, double weight, const double* top, const double* bottom, int count) noexcept nogil
    cdef void read_unknowns(self, double* unknowns) noexcept nogil
    cdef void solve_refined(self) noexcept nogil


cdef Pattern find_pattern(const Sparse* jacobian, const Sparse* hessian, const char* usable)
