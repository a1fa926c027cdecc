cimport cython

from fbactr._core.base cimport Arena, Control
from fbactr._core.settings cimport BarrierSettings
# Uses barrier_problem: BarrierProblem; scaling: DynamicRescaling; trust_region: StopCriteria, Treatment,
#   TrustRegion


@cython.final
cdef class Barrier:
    cdef Arena arena
    cdef TrustRegion region
    cdef const BarrierSettings* rules
    cdef BarrierProblem problem
    cdef Treatment interior
    cdef int* roles
    cdef double* ratios  # by row: a slack over its multiplier, at the end of the stage before
    cdef double ratios_mu  # the μ of that stage, or 0 if there was none
    cdef int undecided  # the inequalities that it could not classify
    cdef double first_mu, first_relaxation
    cdef bint limits_perturbations  # ``follow_path`` gives up after repeated inertia corrections
    cdef bint needs_rescaling  # the path was left because its scaling no longer fits
    cdef bint perturbed_too_often  # or because of those corrections

    cdef void set_interrupt(self, Control control) noexcept
    cdef int start(self, const int* roles, double mu_factor) except -1 nogil
    cdef int change_roles(self, const int* roles) except -1 nogil
    cdef int follow_path(self, double last_mu, bint strict, DynamicRescaling rescaling) except -1 nogil
    cdef int restore_feasibility(self) except -1 nogil
    cdef bint is_identifying(self) noexcept nogil
    cdef void export_multipliers(self, const int* roles) noexcept nogil
    cdef bint is_stationary(self, const StopCriteria* stop) noexcept nogil
