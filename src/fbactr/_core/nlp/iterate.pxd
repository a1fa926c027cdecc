cimport cython

from fbactr._core.base cimport Arena, Control, PenalisedHessian, Rows
# Uses program: ScaledNlp


cdef struct Iterate:
    double* unknowns  # z
    double* rows  # F, then every other row, in force or not
    Rows equations  # A
    double* residual  # c
    double* multipliers  # μ
    double* penalty_duals  # r P(G + ν/r), over the inequalities
    double* deflated_gradient  # ∇F while the objective is deflated
    double* gradient  # ∇F + Jᵀ pressures
    double* projected  # gradient + Aᵀμ
    double infeasibility  # ‖c‖²
    double penalty_term  # (r/2) ‖P(G + ν/r)‖²
    void* space  # the NullSpace of A


@cython.final
cdef class Iterates:
    cdef Arena arena
    cdef ScaledNlp program
    cdef tuple spaces
    cdef int size
    cdef Iterate[2] storage
    cdef Iterate* point
    cdef Iterate* trial
    cdef bint is_current  # the point's rows and Jacobian are those of its unknowns, after a run
    cdef int* roles
    cdef int* inequalities
    cdef int inequality_count
    cdef double* shifts  # ν, by row: the multiplier estimates of an augmented Lagrangian
    cdef bint warm_multipliers  # the shifts of the equations are good estimates of μ
    cdef double penalty
    cdef PenalisedHessian curvature
    cdef double* row_multipliers
    cdef long long evaluations

    cdef void set_interrupt(self, Control control) noexcept
    cdef void set_roles(self, const int* roles) noexcept nogil
    cdef void save(self, double* state) noexcept nogil
    cdef void restore(self, const double* state) noexcept nogil
    cdef int refresh(self) except -1 nogil
    cdef void index_rows(self) noexcept nogil
    cdef int evaluate(self, Iterate* point) except -1 nogil
    cdef int differentiate(self, Iterate* point) except -1 nogil
    cdef int linearise(self, Iterate* point) except -1 nogil
    cdef void apply_penalty(self, Iterate* point) noexcept nogil
    cdef void project_gradient(self, Iterate* point, bint estimate) noexcept nogil
    cdef int evaluate_hessian(self, bint with_penalty) except -1 nogil
    cdef int evaluate_hessian_with(self, const double* multipliers) except -1 nogil
    cdef void advance(self) noexcept nogil
    cdef double penalty_gradient_norm(self, double* scratch) noexcept nogil
    cdef double violation(self, const Iterate* point) noexcept nogil
