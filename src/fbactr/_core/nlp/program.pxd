cimport cython

from fbactr._core.base cimport Arena
from fbactr._core.linalg cimport FactorizationPlan
from fbactr._core.tape cimport Evaluator, Tape


cpdef enum Role:
    OFF
    EQUALITY
    INEQUALITY


cdef struct Product:
    # A complementarity: the row for its product, which has the entries of both operands, and the operands'
    # rows, of which the second has no more entries than the first.
    int row, first, second


cdef class Nlp:
    cdef Arena arena
    cdef Tape tape
    cdef FactorizationPlan plan  # after ``analyse``, as is ``cost``
    cdef object nodes  # of the rows that were given
    cdef readonly int size, row_count
    cdef int indexed_count  # the unknowns that are inputs; lifted sums follow them
    cdef int* indices
    cdef int* roles
    cdef Product* products
    cdef int product_count
    cdef double cost  # the work of an iteration
    cdef object sparse

    cdef FactorizationPlan analyse(self)


cpdef object roles_of(equalities, int objectives=*)


@cython.final
cdef class ScaledNlp:
    cdef Arena arena
    cdef Nlp program
    cdef Evaluator evaluator
    cdef int size, row_count
    cdef object input_array
    cdef double* inputs  # its data
    cdef double* centre
    cdef double* scale
    cdef double* lower
    cdef double* upper
    cdef int* guarded  # the unknowns that must stay within their bounds
    cdef double* limits  # those bounds, unscaled
    cdef int guarded_count
    cdef double* weights
    cdef double* typical_gradient  # of the objective, by unknown
    cdef double* gradient_spread  # how much that varies
    cdef double usual_gradient  # the geometric mean of those that are not zero, but at most 1
    # While it is deflated, the objective is F + absorbed[0] + Σ absorbed[row] · row, all unscaled.
    cdef bint deflated
    cdef double* absorbed
    cdef double* deflated_gradient  # scaled, at the point last differentiated
    cdef double noise  # the rounding of the terms that cancel in it
    cdef double* unscaled
    cdef double* row_buffer

    cdef int load(self) except -1 nogil
    cdef int read(self, double* point) except -1 nogil
    cdef void write(self, const double* point) noexcept nogil
    cdef void keep_in_bounds(self, double* point, double margin) noexcept nogil
    cdef int complete(self, double* point) except -1 nogil
    cdef int evaluate(self, const double* point, double* rows) except -1 nogil
    cdef double objective(self, const double* rows) noexcept nogil
    cdef int differentiate(self, double* jacobian) except -1 nogil
    cdef int evaluate_hessian(self, const double* multipliers, double* hessian) except -1 nogil
