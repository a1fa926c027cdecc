cimport cython

from fbactr._core.base cimport Arena, IntList, Sparse


cdef struct Edge:
    # adjoint[argument] += slope * adjoint[result]
    int result, argument
    Slope slope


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
    cdef int work_size  # of an evaluator's array: the slots' values, their adjoints, and slopes
    cdef IntList sloped  # the slots whose slopes have to be computed
    cdef Edge* edges  # the reverse sweep
    cdef int edge_count

    cdef char* mark_curved(self) except NULL
    cdef int place_slopes(self) except -1
    cdef int plan_sweep(self, const char* nonlinear) except -1
