from fbactr._core.base cimport Arena
from fbactr._core.linalg cimport FactorizationPlan
from fbactr._core.tape cimport Tape


cpdef enum Role:
    OFF
    EQUALITY
    INEQUALITY


cdef struct Product:
    # Two inequalities of which one must be active, and a row with the entries of both, for their product.
    int joint, wide, narrow


cdef class Nlp:
    cdef Arena arena
    cdef Tape tape
    cdef FactorizationPlan plan
    cdef object nodes  # of the rows that were given
    cdef readonly int size, row_count
    cdef int indexed_count  # the unknowns that are inputs; lifted sums follow them
    cdef int* indices
    cdef int* roles
    cdef Product* products
    cdef int product_count
    cdef double cost  # the work of an iteration


cpdef object roles_of(equalities, int objectives=*)
