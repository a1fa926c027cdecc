cimport cython

from fbactr._core.base cimport Arena


@cython.final
cdef class Evaluator:
    cdef readonly Tape tape
    cdef Arena arena
    cdef double* work  # the slots' values, their adjoints, and slopes
    cdef double* gradients
    cdef int* position  # by column: its entry in the row that is being scattered to

    cdef int load(self, const double* inputs) except -1 nogil
    cdef int complete(self, double* point) except -1 nogil
    cdef int evaluate(self, const double* point, double* outputs) except -1 nogil
    cdef int differentiate(self, double* jacobian) except -1 nogil
    cdef int evaluate_hessian(self, const double* weights, double* hessian) except -1 nogil
    cdef bint may_kink(self, double small) noexcept nogil

    cdef int run(self, int first, int end, const double* inputs) except -1 nogil
    cdef void assemble(self, Assembly assembly, int first, int end, double* entries) noexcept nogil
    cdef int call_external(self, int slot, int order, double* target) except -1 with gil
