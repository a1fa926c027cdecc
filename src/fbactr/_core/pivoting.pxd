ctypedef int (*Interruption)(void* context) noexcept nogil


cdef enum:
    PANEL = 32  # pivots whose updates are applied together


cdef struct Pivot:
    # A row of D⁻¹. The ``coupling`` with the next row is zero unless the two form a 2 × 2 pivot.
    double inverse, coupling


cdef struct Block:
    # A front: the lower triangle of a symmetric matrix, by columns, ``order`` apart.
    int order
    int candidates  # the leading rows, which are complete and so may be pivots
    double* values
    int* indices  # of the rows, swapped along with them
    Pivot* pivots
    double* panel  # PANEL + 2 columns of L D
    int done, applied  # pivots taken, and those whose updates have reached ``values``
    int negatives  # eigenvalues of D, summed over the fronts
    double unpolled_work
    Interruption interrupted
    void* context


cdef bint eliminate(Block* block, double threshold, int spare) noexcept nogil
