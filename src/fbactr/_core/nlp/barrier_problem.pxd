cimport cython

from fbactr._core.base cimport Arena
from fbactr._core.settings cimport BarrierSettings
# Uses iterate: Iterates; program: Product


cdef enum RowKind:
    UNUSED
    EQUATION
    # The rest have slacks.
    UNPAIRED  # an inequality outside any pair
    FIRST_OPERAND  # of a complementarity
    SECOND_OPERAND
    PRODUCT


@cython.final
cdef class BarrierProblem:
    cdef Arena arena
    cdef Iterates iterates
    cdef const BarrierSettings* rules
    cdef int row_count
    cdef const Product* products
    cdef int product_count  # in force
    cdef double mu, relaxation, margin, regulariser  # μ, t, ω and e
    # By row.
    cdef char* kinds
    cdef char* hard  # a bound that the iterates never cross
    cdef double* slacks  # s
    cdef double* dampings  # d
    cdef double* duals  # z, or an equation's multiplier
    cdef double* multipliers  # y
    cdef double* residuals
    # At the current point.
    cdef double* gradient  # of the Lagrangian
    cdef double violation, merit
    cdef double dual_error, primal_error, centrality_error, mean_dual

    cdef void set_kinds(self, const int* roles, bint relaxed) noexcept nogil
    cdef double constraint_value(self, int row, const double* rows) noexcept nogil
    cdef double compute_residuals(self, const double* rows, double* slacks, double* residuals) noexcept nogil
    cdef double merit_at(self, const double* rows, const double* slacks, double violation) noexcept nogil
    cdef void measure(self) noexcept nogil
    cdef void measure_errors(self) noexcept nogil
    cdef double fraction_to_boundary(self, const double* values, const double* changes) noexcept nogil
