from fbactr._core.excerpt cimport Excerpt
from fbactr._core.memory cimport Arena
from fbactr._core.semidefinite cimport Coefficient, Products
from fbactr._core.shapes cimport Fact


cdef struct Term:
    int node
    Coefficient coefficient


cdef struct Quadratic:
    # A node, written as products of affine forms plus other terms.
    int node
    Products matrix
    Term* others
    int other_count
    bint homogeneous  # no affine form has a constant term
    bint has_factors  # the matrix depends on other inputs
    bint settled  # knowing the other inputs would not improve ``proved``
    int proved  # the definiteness of the matrix whatever the other inputs
    Quadratic* next  # in order of node


cdef int find_quadratics(Excerpt excerpt, const Fact* facts, Arena arena, Quadratic** first) except -1
