cimport cython

from fbactr._core.base cimport Arena, IntList, Sparse
# Uses derivatives: Assembly, Gradients, Partial; instructions: InstructionList


cdef struct Edge:
    # work[argument] += partial * work[result], for two adjoints
    int result, argument
    Partial partial


@cython.final
cdef class Tape:
    cdef readonly int output_count, variable_count, lifted_count  # the lifted ones come last in both
    cdef readonly int order
    cdef Sparse jacobian  # pattern only
    cdef Sparse hessian  # pattern only, of the lower triangle
    cdef char* nonlinear  # by output: 0 if it is affine in the variables

    cdef Arena arena
    cdef InstructionList instructions
    cdef Gradients gradients
    cdef Assembly second_order
    cdef int work_size  # of an evaluator's array: the slots' values, partials, and adjoints
    cdef int first_adjoint  # those of the ``partial_slots`` come first, in the same order
    cdef IntList seeds  # each nonlinear output, and the index of its adjoint, in turn
    cdef IntList partial_slots  # the slots whose partial derivatives have to be computed
    cdef Edge* edges  # the reverse sweep
    cdef int edge_count

    cdef int mark_nonlinear(self) except -1
    cdef int allocate_partials(self) except -1
    cdef int plan_second_order(self) except -1


@cython.final
cdef class Evaluator:
    cdef readonly Tape tape
    cdef Arena arena
    cdef double* work  # the slots' values, partial derivatives, and adjoints
    cdef double* gradients  # the stored ones, which are the tape's own if none of them varies
    cdef int* position  # by column: its entry in the row that is being scattered to

    cdef int load(self, const double* inputs) except -1 nogil
    cdef int complete(self, double* point) except -1 nogil
    cdef int evaluate(self, const double* point, double* outputs) except -1 nogil
    cdef int differentiate(self, double* jacobian) except -1 nogil
    cdef int evaluate_hessian(self, const double* weights, double* hessian) except -1 nogil
    cdef bint may_be_nonsmooth(self, double small) noexcept nogil

    cdef int run(self, int first, int end, const double* inputs) except -1 nogil
    cdef void assemble(self, Assembly assembly, int first, int end, double* entries) noexcept nogil
    cdef int call_external(self, int slot, int order, double* target) except -1 with gil
