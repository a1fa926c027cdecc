cimport cython

from fbactr._core.base cimport Arena
from fbactr._core.settings cimport DeflationSettings
# Uses iterate: Iterates; program: ScaledNlp; scaling: DynamicRescaling; solver: NlpSolver


@cython.final
cdef class Deflation:
    cdef Arena arena
    cdef NlpSolver solver
    cdef Iterates iterates
    cdef ScaledNlp program
    cdef DynamicRescaling rescaling
    cdef const DeflationSettings* rules
    # By unknown: the Lagrangian's gradient, the size of its terms, and that of the nonlinear ones.
    cdef double* errors
    cdef double* terms
    cdef double* nonlinear_terms
    # The solution before it was deflated, unscaled: its offsets from the centre, and its multipliers.
    cdef double* offsets
    cdef double* multipliers
    cdef double weight  # of the objective then

    cdef double hidden_size(self) except -1 nogil
    cdef int begin(self, double size, double ceiling) except -1 nogil
    cdef int has_released_row(self) except -1 nogil
    cdef int end(self, bint keep) except -1 nogil
    cdef int polish(self) except -1 nogil
