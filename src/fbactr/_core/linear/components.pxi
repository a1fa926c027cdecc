"""Splits a program into connected components, which share nothing, such as the hours of a market."""

cimport cython
from libc.stdlib cimport qsort

from fbactr._core.base cimport Arena, Sparse, doubles_of, ints_of, new_ints, size_of
# Uses matrices: CsrMatrix, DisjointSets, Groups, RowBuilder, compressed, indices_below, numbers;
#   standard_form: Ranked

cdef int MAX_ATTACHED = 32  # rows and fixed columns, that are not worth a component of their own


@cython.final
cdef class Components:
    """The components of a ``StandardForm``, whose ``groups`` of columns are linked too.

    They come in the order of their numbers of free columns. All that needs no branching is one component.
    """

    cdef readonly int count
    cdef CsrMatrix matrix
    cdef object paired, integers
    cdef Groups columns, rows, operands, own_integers, groups
    cdef readonly object positions  # of the columns, in the components that have been taken

    def __cinit__(self, form, groups):
        self.matrix = compressed(form.matrix)
        cdef const Sparse* matrix = &self.matrix.view
        cdef int i, k, width = matrix.columns, total = matrix.columns + matrix.rows
        cdef DisjointSets sets = DisjointSets(total)
        self.paired, self.positions = indices_below(form.operands.columns, width), new_ints(NULL, width)
        self.integers, firsts = indices_below(form.integers, width), new_ints(NULL, len(groups))
        for i in range(matrix.rows):
            for k in range(matrix.starts[i], matrix.starts[i + 1]):
                sets.join(width + i, matrix.indices[k])
        for k in range(size_of(self.paired) // 2):
            sets.join(ints_of(self.paired)[2 * k], ints_of(self.paired)[2 * k + 1])
        for i, group in enumerate(groups):
            group = indices_below(group, width)
            ints_of(firsts)[i] = group[0]
            for k in range(size_of(group)):
                sets.join(ints_of(group)[0], ints_of(group)[k])
        labels = sets.labels()
        self.relabel(form, labels, firsts)
        self.columns, self.rows = Groups(labels[:width], self.count), Groups(labels[width:], self.count)
        self.operands = Groups(gathered(labels, self.paired), self.count)
        self.own_integers = Groups(gathered(labels, self.integers), self.count)
        self.groups = Groups(gathered(labels, firsts), self.count)

    cdef int relabel(self, form, object array, firsts) except -1:
        """Number the components, and drop the integers that need no branching."""
        cdef int* labels = ints_of(array)
        cdef int j, k, count = 0, total = size_of(array), width = self.matrix.view.columns
        cdef Arena arena = Arena()
        cdef int* sizes = arena.ints(total + 1)
        cdef int* numbered = arena.ints(total)  # by set: 0 if it needs no branching
        curvature = numbers(form.curvature, width)
        lower, upper = numbers(form.lower, width), numbers(form.upper, width)
        for k in range(total):
            sizes[labels[k]] += 1
        # An integer that has only a cost and bounds ends at one of them, which is integral.
        kept = new_ints(NULL, size_of(self.integers))
        for k in range(size_of(self.integers)):
            j = ints_of(self.integers)[k]
            ints_of(kept)[count] = j
            count += sizes[labels[j]] > 1 or doubles_of(curvature)[j] > 0
        self.integers, count = kept[:count], 1
        for columns in (self.paired, self.integers, firsts):
            for k in range(size_of(columns)):
                numbered[labels[ints_of(columns)[k]]] = 1
        for k in range(total):
            if numbered[k]:
                numbered[k], count = count, count + 1
        cdef Ranked* order = <Ranked*> arena.take(count, sizeof(Ranked))
        cdef int unbranched = 0
        for k in range(total):
            labels[k] = numbered[labels[k]]
            order[labels[k]].key += k < width and doubles_of(lower)[k] != doubles_of(upper)[k]
            unbranched += labels[k] == 0
        cdef bint is_attached = count > 1 and order[0].key == 0 and unbranched <= MAX_ATTACHED
        for k in range(count):
            order[k].index = k
        qsort(order + is_attached, count - is_attached, sizeof(Ranked), by_rising_key)
        sizes[0], self.count = 0, count - is_attached
        for k in range(is_attached, count):
            sizes[order[k].index] = k - is_attached
        for k in range(total):
            labels[k] = sizes[labels[k]]
        return 0

    def take(self, int number):
        """A component's matrix, and its columns, rows, operands, integers and groups in the program."""
        if not 0 <= number < self.count:
            raise IndexError(f"there is no component {number}")
        columns, rows = self.columns.members(number), self.rows.members(number)
        cdef const Sparse* matrix = &self.matrix.view
        cdef int* positions = ints_of(self.positions)
        cdef RowBuilder own = RowBuilder()
        cdef int i, k
        for k in range(size_of(columns)):
            positions[ints_of(columns)[k]] = k
        for i in ints_of(rows)[:size_of(rows)]:
            for k in range(matrix.starts[i], matrix.starts[i + 1]):
                own.add(positions[matrix.indices[k]], matrix.values[k])
            own.end_row()
        integers = gathered(self.integers, self.own_integers.members(number))
        operands, groups = self.operands.members(number), self.groups.members(number)
        return own.matrix(size_of(columns)), columns, rows, operands, integers, groups


cdef object gathered(values, positions):
    cdef object chosen = new_ints(NULL, size_of(positions))
    cdef int k
    for k in range(size_of(positions)):
        ints_of(chosen)[k] = ints_of(values)[ints_of(positions)[k]]
    return chosen
