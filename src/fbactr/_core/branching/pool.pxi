"""Stores sparse vectors one after another: the cuts, conflicts and bilevel-free sets of a search."""

cimport cython
from libc.stdlib cimport free
from libc.string cimport memcpy, memmove

from fbactr._core.base cimport IntList, as_ints, ints_of, new_ints, reserve, size_of, sort_ints


cdef struct Entry:
    int index
    double value


cdef struct Record:
    int start, length  # of its entries
    int last_use
    int tag  # for its owner; in a subtree's pool, its position in the pool that it was copied from
    int links[2]  # for its owner
    double value


cdef int NOWHERE = -1


cdef int by_falling_value(const void* one, const void* other) noexcept nogil:
    """The order of entries for ``qsort``."""
    cdef const Entry* a = <const Entry*> one
    cdef const Entry* b = <const Entry*> other
    return -1 if a.value > b.value else 1 if a.value < b.value else a.index - b.index


@cython.final
cdef class Pool:
    """Records of entries. Past its limits, ``evict`` drops the least recently used half."""

    cdef Record* records
    cdef Entry* entries
    cdef int count, size, record_capacity, entry_capacity, max_records, max_entries, clock
    cdef int closed  # the entries of the records, which precede those of the one being made

    def __cinit__(self, int max_records=2**30, int max_entries=2**30):
        self.max_records, self.max_entries = max_records, max_entries

    def __dealloc__(self):
        free(self.records)
        free(self.entries)

    cdef inline int push(self, int index, double value) except -1 nogil:
        """Add an entry to the record that is being made."""
        if self.size == self.entry_capacity:
            reserve(<void**> &self.entries, &self.entry_capacity, self.size + 1, sizeof(Entry))
        self.entries[self.size].index, self.entries[self.size].value = index, value
        self.size += 1
        return 0

    cdef int close(self, double value, int tag) except -1 nogil:
        """Finish that record, and return its position."""
        reserve(<void**> &self.records, &self.record_capacity, self.count + 1, sizeof(Record))
        cdef Record* record = self.records + self.count
        record.start, record.length = self.closed, self.size - self.closed
        record.value, record.tag, self.closed = value, tag, self.size
        self.use(self.count)
        self.count += 1
        return self.count - 1

    cdef inline void use(self, int position) noexcept nogil:
        self.clock = (self.clock + 1) & 0x3FFFFFFF
        self.records[position].last_use = self.clock

    cdef inline Entry* first(self, int position) noexcept nogil:
        return self.entries + self.records[position].start

    cdef inline double dot(self, int position, const double* vector) noexcept nogil:
        cdef const Entry* entries = self.first(position)
        cdef double total = 0
        cdef int k
        for k in range(self.records[position].length):
            total += entries[k].value * vector[entries[k].index]
        return total

    cdef void truncate(self, int count) noexcept nogil:
        """Keep only the first so many records."""
        self.closed = self.records[count].start if count < self.count else self.closed
        self.count, self.size = count, self.closed

    cdef inline bint is_full(self) noexcept nogil:
        return self.count > self.max_records or self.size > self.max_entries

    cdef int evict(self, IntList scratch) except -1 nogil:
        """If it is full, drop the least recently used half, which moves the rest. True if it did."""
        cdef int i, stale, count = 0
        if not self.is_full():
            return False
        scratch.size = 0
        for i in range(self.count):
            scratch.push(self.records[i].last_use)
        sort_ints(scratch.data, scratch.size)
        stale, self.size = scratch.data[(scratch.size - 1) // 2], 0
        for i in range(self.count):
            if self.records[i].last_use > stale:
                memmove(self.entries + self.size, self.first(i), self.records[i].length * sizeof(Entry))
                self.records[count] = self.records[i]
                self.records[count].start = self.size
                self.size, count = self.size + self.records[count].length, count + 1
        self.count, self.closed = count, self.size
        return True

    cdef object copied(self):
        """The contents, for ``adopt`` in the pool of a subtree."""
        return (
            (<char*> self.records)[:self.count * sizeof(Record)] if self.count else b"",
            (<char*> self.entries)[:self.closed * sizeof(Entry)] if self.closed else b"",
            self.clock,
        )

    cdef int adopt(self, object contents) except -1:
        """Become a copy of another pool."""
        cdef bytes records = contents[0], entries = contents[1]
        cdef int i
        self.count, self.clock = len(records) // sizeof(Record), contents[2]
        self.size = self.closed = len(entries) // sizeof(Entry)
        reserve(<void**> &self.records, &self.record_capacity, self.count + 1, sizeof(Record))
        reserve(<void**> &self.entries, &self.entry_capacity, self.size + 1, sizeof(Entry))
        memcpy(self.records, <char*> records, len(records))
        memcpy(self.entries, <char*> entries, len(entries))
        for i in range(self.count):
            self.records[i].tag = i
        return 0

    cdef object changes(self, int clock):
        """What a copy has used since the ``clock``: the positions of adopted records, and the new records."""
        cdef IntList used = IntList()
        cdef Pool new = Pool()
        cdef int i
        for i in range(self.count):
            if self.records[i].tag == NOWHERE:
                new.append(self, i)
            elif self.records[i].last_use > clock:
                used.push(self.records[i].tag)
        return new_ints(used.data, used.size), new.copied()

    cdef int merge(self, object changes) except -1:
        """Take the ``changes`` of a copy. Nothing may have been evicted since that was made."""
        cdef object used = as_ints(changes[0])
        cdef Pool new = Pool()
        cdef int i
        new.adopt(changes[1])
        for i in range(size_of(used)):
            self.use(ints_of(used)[i])
        for i in range(new.count):
            self.append(new, i)
        return 0

    cdef int append(self, Pool source, int position) except -1 nogil:
        """Add a record of another pool, and return its position here."""
        cdef int k
        for k in range(source.records[position].length):
            self.push(source.first(position)[k].index, source.first(position)[k].value)
        return self.close(source.records[position].value, NOWHERE)
