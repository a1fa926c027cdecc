cimport cython
from libc.string cimport memcpy, memset


@cython.final
cdef class Arena:
    cdef void** blocks
    cdef int count, capacity
    cdef char* spare
    cdef size_t spare_size

    cdef void* take(self, size_t count, size_t size) except NULL
    cdef double* doubles(self, size_t count) except NULL
    cdef int* ints(self, size_t count) except NULL
    cdef void** pointers(self, tuple objects) except NULL


@cython.final
cdef class IntList:
    cdef int* data
    cdef int size, capacity

    cdef inline int push(self, int value) except -1 nogil:
        if self.size == self.capacity:
            reserve(<void**> &self.data, &self.capacity, self.size + 1, sizeof(int))
        self.data[self.size] = value
        self.size += 1
        return 0


@cython.final
cdef class DoubleList:
    cdef double* data
    cdef int size, capacity

    cdef inline int push(self, double value) except -1 nogil:
        if self.size == self.capacity:
            reserve(<void**> &self.data, &self.capacity, self.size + 1, sizeof(double))
        self.data[self.size] = value
        self.size += 1
        return 0


cdef int reserve(void** data, int* capacity, long long wanted, size_t size) except -1 nogil
cdef void sort_ints(int* values, int count) noexcept nogil


cdef inline int compare_doubles(const void* a, const void* b) noexcept nogil:
    """The rising order, for ``qsort``."""
    return ((<double*> a)[0] > (<double*> b)[0]) - ((<double*> a)[0] < (<double*> b)[0])


cdef inline int root_of(int* parents, int item) noexcept nogil:
    """The root of an item's tree in a disjoint-set forest, found with path halving."""
    while parents[item] != item:
        parents[item] = parents[parents[item]]
        item = parents[item]
    return item


cdef inline void copy(size_t count, const double* source, double* target) noexcept nogil:
    memcpy(target, source, count * sizeof(double))


cdef inline void clear(size_t count, double* target) noexcept nogil:
    memset(target, 0, count * sizeof(double))
