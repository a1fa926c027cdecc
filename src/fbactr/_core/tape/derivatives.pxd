cimport cython

from fbactr._core.base cimport Arena, DoubleList, IntList, Sparse
# Uses instructions: InstructionList

cdef enum:
    INDEX_OF_ONE = -1  # the index of the number 1 in an evaluator's work array


cdef struct Update:
    # entries[target:][:length] += weight * work[factor] * gradients[scalar] * gradients[source:][:length]
    int target, source, length, factor, scalar
    int row_length  # unless 0, the update is scattered by column over the row that starts at ``target``
    double weight


cdef struct ScalarUpdate:
    # entries[target] += weight * work[factor]
    int target, factor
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
    cdef double limit  # on the entries
    cdef IntList starts, columns
    cdef DoubleList constants  # the part of each entry that is known when compiling
    cdef ScalarUpdate* scalar_updates  # the part from short gradients that are constant
    cdef int scalar_count, scalar_capacity
    cdef Updates updates  # the rest
    cdef IntList source_columns
    cdef DoubleList source_constants
    cdef Updates terms  # of the row under construction
    cdef Arena arena
    cdef int* position  # by column: its latest entry, counted from 1

    cdef int add(self, int source, int length, double weight, int factor, int scalar) except -1
    cdef int finish_row(self, int fixed_size) except -1
    cdef int merge_columns(self) except -1
    cdef void fold(self, const Update* term) noexcept
    cdef bint schedule_scalars(self, const Update* term) except -1
    cdef int schedule(self, Update term, int row_start) except -1
    cdef void close(self) noexcept
    cdef Sparse pattern(self) noexcept


cdef struct Partial:
    # A partial derivative, as weight * work[factor].
    double weight
    int factor


@cython.final
cdef class Gradients:
    cdef InstructionList instructions
    cdef Arena arena
    cdef Assembly stored, jacobian
    cdef int* row  # by slot: its row of ``stored``, or a negative number
    cdef int fixed_size, varying_end  # only the entries of ``stored`` between these change
    cdef long long next_size_check

    cdef int store(self) except -1
    cdef int add_stored(self, Assembly target, int slot, double weight, int factor) except -1
    cdef int add_gradient(self, Assembly target, int slot, double weight) except -1
    cdef int expand(self, Assembly target, int slot, double weight) except -1
    cdef int finish_row(self, Assembly target) except -1
    cdef void close(self) noexcept
    cdef int check_size(self) except -1
