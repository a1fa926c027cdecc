cimport cython

from fbactr._core.base cimport Arena, DoubleList, IntList, Sparse

cdef enum:
    PLACE_OF_ONE = -1  # the place of the number 1 in an evaluator's work array


cdef struct Update:
    # entries[target:][:length] += weight * work[factor] * gradients[lead] * gradients[source:][:length]
    int target, source, length, factor, lead
    int row_length  # unless 0, the update is scattered by column over the row that starts at ``target``
    double weight


@cython.final
cdef class Updates:
    cdef Update* data
    cdef int size, capacity

    cdef int push(self, Update update) except -1


@cython.final
cdef class Assembly:
    cdef str name
    cdef int column_count
    cdef IntList starts, columns
    cdef DoubleList constants  # the part of each entry that is known when compiling
    cdef Updates updates  # the rest
    cdef IntList source_columns
    cdef DoubleList source_constants
    cdef Updates pieces  # of the row under construction
    cdef Arena arena
    cdef int* position  # by column: its latest entry, counted from 1

    cdef int add(self, int source, int length, double weight, int factor, int lead) except -1
    cdef int finish_row(self, int fixed_size) except -1
    cdef int merge_columns(self) except -1
    cdef void fold(self, const Update* piece) noexcept
    cdef int schedule(self, Update piece, int row_start) except -1
    cdef void close(self) noexcept
    cdef Sparse pattern(self) noexcept
