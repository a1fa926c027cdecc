"""Allocates memory in arenas and growable arrays. A failed allocation raises MemoryError."""

cimport cython
from libc.stdlib cimport calloc, free, malloc, qsort, realloc
from libc.string cimport memset

cdef extern from *:
    """
    #ifdef __SANITIZE_ADDRESS__
    #define FBACTR_SHARED_BLOCK 0
    #else
    #define FBACTR_SHARED_BLOCK 4096
    #endif

    #ifdef __linux__
    #include <stdint.h>
    #include <sys/mman.h>
    #include <unistd.h>
    #endif
    #ifdef MADV_HUGEPAGE
    static void fbactr_ask_for_huge_pages(void *block, size_t size) {
        if (size < (4 << 20)) return;
        size_t before = (uintptr_t) block % sysconf(_SC_PAGESIZE);
        madvise((char *) block - before, size + before, MADV_HUGEPAGE);
    }
    #else
    #define fbactr_ask_for_huge_pages(block, size)
    #endif
    """
    # Small arrays share a block, except under AddressSanitizer, which must see each one's ends.
    const size_t SHARED_BLOCK "FBACTR_SHARED_BLOCK"
    # For a block of 4 MB or more, as NumPy does. First touching a large model's memory is then quicker.
    void ask_for_huge_pages "fbactr_ask_for_huge_pages"(void* block, size_t size) nogil

cdef long long MAX_LIST_SIZE = 2_000_000_000
cdef int MAX_INSERTION_SORT = 24


@cython.final
cdef class Arena:
    """Zeroed arrays that live as long as the arena."""

    def __dealloc__(self):
        cdef int i
        for i in range(self.count):
            free(self.blocks[i])
        free(self.blocks)

    cdef void* take(self, size_t count, size_t size) except NULL:
        cdef size_t wanted = (count * size + 15) // 16 * 16 if count else 16
        cdef char* block
        if wanted > self.spare_size:
            reserve(<void**> &self.blocks, &self.capacity, self.count + 1, sizeof(void*))
            block = <char*> (malloc(SHARED_BLOCK) if wanted < SHARED_BLOCK else calloc(count * size or 1, 1))
            if block == NULL:
                raise MemoryError(f"could not allocate {wanted / 1e6:.0f} MB for the solver")
            ask_for_huge_pages(block, count * size)
            self.blocks[self.count] = block
            self.count += 1
            if wanted >= SHARED_BLOCK:
                return block
            self.spare, self.spare_size = block, SHARED_BLOCK
        self.spare += wanted
        self.spare_size -= wanted
        return memset(self.spare - wanted, 0, wanted)  # most of a shared block is never taken

    cdef double* doubles(self, size_t count) except NULL:
        return <double*> self.take(count, sizeof(double))

    cdef int* ints(self, size_t count) except NULL:
        return <int*> self.take(count, sizeof(int))

    cdef void** pointers(self, tuple objects) except NULL:
        """A C array of the objects, for code without the GIL. The caller keeps them alive."""
        cdef void** table = <void**> self.take(len(objects), sizeof(void*))
        cdef Py_ssize_t i
        for i in range(len(objects)):
            table[i] = <void*> objects[i]
        return table


@cython.final
cdef class IntList:
    """A growing array; ``data`` moves when it grows."""

    def __dealloc__(self):
        free(self.data)


@cython.final
cdef class DoubleList:
    """A growing array; ``data`` moves when it grows."""

    def __dealloc__(self):
        free(self.data)


cdef int reserve(void** data, int* capacity, long long wanted, size_t size) except -1 nogil:
    """Make room for ``wanted`` items of ``size`` bytes, growing geometrically."""
    if wanted <= capacity[0]:
        return 0
    if wanted > MAX_LIST_SIZE:
        return refuse_table(wanted, size)
    wanted = min(max(wanted, capacity[0] + <long long> capacity[0] // 2, 64), MAX_LIST_SIZE)
    cdef void* grown = realloc(data[0], wanted * size)
    if grown == NULL:
        return refuse_table(wanted, size)
    ask_for_huge_pages(grown, wanted * size)
    data[0], capacity[0] = grown, <int> wanted
    return 0


cdef int refuse_table(long long wanted, size_t size) except -1 with gil:
    if wanted > MAX_LIST_SIZE:
        raise MemoryError(f"the model needs a table of more than {MAX_LIST_SIZE} entries")
    raise MemoryError(f"could not allocate {wanted * size / 1e6:.0f} MB for the model")


cdef int compare_ints(const void* a, const void* b) noexcept nogil:
    return (<int*> a)[0] - (<int*> b)[0]


cdef void sort_ints(int* values, int count) noexcept nogil:
    """Sort nonnegative integers; lists that are short or already in order cost little."""
    cdef int i, j, value
    for i in range(1, count):
        value, j = values[i], i
        if i > MAX_INSERTION_SORT and values[i - 1] > value:
            qsort(values, count, sizeof(int), compare_ints)
            return
        while j > 0 and values[j - 1] > value:
            values[j] = values[j - 1]
            j -= 1
        values[j] = value
