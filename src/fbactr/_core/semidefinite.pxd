from fbactr._core.intervals cimport Interval
from fbactr._core.memory cimport Arena
from fbactr._core.shapes cimport Fact


cdef struct Coefficient:
    # weight times the value of the fixed node ``factor``
    double weight
    int factor


cdef struct Entry:
    int side, variable
    Coefficient coefficient


cdef struct Products:
    # The matrix Σ (l rᵀ + r lᵀ), which is never stored: sides 2k and 2k + 1 are the vectors l and r.
    int size, side_count, entry_count
    Entry* entries  # side by side
    int* side_starts
    int* use_starts  # for each variable, its stretch of ``uses``
    int* uses  # indices of entries
    int* envelope_starts  # each row's stretch of the Cholesky factor
    int envelope_size  # zero if factorising would cost too much


cdef struct Scratch:
    Interval* row
    int* columns
    char* present
    double* envelope


cdef int arrange(Products* matrix, Arena arena) except -1
cdef Scratch new_scratch(int size, int envelope_size, Arena arena) except *
cdef int definiteness(const Products* matrix, const Fact* facts, Scratch* scratch) noexcept nogil
