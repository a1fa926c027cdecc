"""A compressed sparse row matrix that costs a hundredth of SciPy's to make, and what builds one."""

cimport cython

from fbactr._core.base cimport (
    DoubleList, IntList, Sparse, as_doubles, as_ints, doubles_of, ints_of, new_doubles, new_ints, root_of,
    row_dot, size_of,
)

cdef double ROUNDING = 1e-12  # a sum this small beside its terms is what a long computation left of zero
cdef double LAST_DIGITS = 1e-15  # the same for the rounding of the data and of the sum itself


@cython.final
cdef class CsrMatrix:
    """A matrix with the attributes of SciPy's ``csr_array``, whose arrays ``tocsr`` shares."""

    cdef readonly object data, indices, indptr
    cdef readonly tuple shape
    cdef Sparse view
    cdef object twin

    def __cinit__(self, data, indices, indptr, shape):
        cdef int k, height = shape[0], width = shape[1]
        self.data, self.indices, self.indptr = as_doubles(data), as_ints(indices), as_ints(indptr)
        self.shape = height, width
        self.view = Sparse(height, width, ints_of(self.indptr), ints_of(self.indices), doubles_of(self.data))
        cdef int count = min(size_of(self.data), size_of(self.indices))
        if height < 0 or size_of(self.indptr) != height + 1 or self.view.starts[0]:
            raise ValueError(f"{size_of(self.indptr)} offsets do not begin {height} rows")
        for k in range(height):
            if not self.view.starts[k] <= self.view.starts[k + 1] <= count:
                raise ValueError(f"row {k} has no place among the entries")
        for k in range(self.view.starts[height]):
            if not 0 <= self.view.indices[k] < width:
                raise IndexError(f"there is no column {self.view.indices[k]}")

    def __reduce__(self):
        return CsrMatrix, (self.data, self.indices, self.indptr, self.shape)

    @property
    def nnz(self):
        return self.view.starts[self.view.rows]

    def tocsr(self):
        if self.twin is None:
            from scipy.sparse import csr_array  # slow to import, and not needed to solve

            self.twin = csr_array((self.data, self.indices, self.indptr), shape=self.shape)
        return self.twin

    def __matmul__(self, vector):
        vector, product = numbers(vector, self.view.columns), new_doubles(NULL, self.view.rows)
        cdef int i
        for i in range(self.view.rows):
            doubles_of(product)[i] = row_dot(&self.view, i, doubles_of(vector))
        return product


cdef CsrMatrix compressed(matrix):
    """A view of any compressed sparse row matrix."""
    if type(matrix) is CsrMatrix:
        return matrix
    return CsrMatrix(matrix.data, matrix.indices, matrix.indptr, matrix.shape)


cdef object numbers(values, int count):
    values = as_doubles(values)
    if size_of(values) != count:
        raise ValueError(f"expected {count} numbers, got {size_of(values)}")
    return values


cdef object filled(int count, double value):
    cdef object array = new_doubles(NULL, count)
    cdef int k
    for k in range(count):
        doubles_of(array)[k] = value
    return array


cdef object indices_below(values, int limit):
    cdef int k
    values = as_ints(values)
    for k in range(size_of(values)):
        if not 0 <= ints_of(values)[k] < limit:
            raise IndexError(f"{ints_of(values)[k]} is not an index below {limit}")
    return values


@cython.final
cdef class RowBuilder:
    """Takes a matrix's entries row by row, and drops those that are 0."""

    cdef IntList starts, indices
    cdef DoubleList values

    def __cinit__(self):
        self.starts, self.indices, self.values = IntList(), IntList(), DoubleList()
        self.starts.push(0)

    cdef inline int add(self, int column, double value) except -1:
        if value != 0:
            self.indices.push(column)
            self.values.push(value)
        return 0

    cdef inline int end_row(self) except -1:
        return self.starts.push(self.indices.size)

    cdef CsrMatrix matrix(self, int width):
        data = new_doubles(self.values.data, self.values.size)
        indices = new_ints(self.indices.data, self.indices.size)
        starts = new_ints(self.starts.data, self.starts.size)
        return CsrMatrix(data, indices, starts, (self.starts.size - 1, width))


def split_derivatives(jacobian, lower):
    """The first row of a Jacobian as a vector, its other rows, and the Hessian with this lower triangle."""
    cdef CsrMatrix first = compressed(jacobian), second = compressed(lower)
    cdef const Sparse* rows = &first.view
    cdef RowBuilder rest = RowBuilder()
    cdef int i, j, k, size = second.view.rows
    cost, starts = new_doubles(NULL, rows.columns), new_ints(NULL, size + 2)
    for i in range(rows.rows):
        for k in range(rows.starts[i], rows.starts[i + 1]):
            if i:
                rest.add(rows.indices[k], rows.values[k])
            else:
                doubles_of(cost)[rows.indices[k]] = rows.values[k]
        if i:
            rest.end_row()
    cdef int* ends = ints_of(starts) + 1
    rows = &second.view
    for i in range(size):
        for k in range(rows.starts[i], rows.starts[i + 1]):
            ends[i + 1] += rows.values[k] != 0
            ends[rows.indices[k] + 1] += rows.values[k] != 0 and rows.indices[k] != i
    for i in range(size):
        ends[i + 1] += ends[i]
    data, indices = new_doubles(NULL, ends[size]), new_ints(NULL, ends[size])
    for i in range(size):
        for k in range(rows.starts[i], rows.starts[i + 1]):
            j = rows.indices[k]
            if rows.values[k] != 0:
                doubles_of(data)[ends[i]], ints_of(indices)[ends[i]] = rows.values[k], j
                ends[i] += 1
            if rows.values[k] != 0 and j != i:
                doubles_of(data)[ends[j]], ints_of(indices)[ends[j]] = rows.values[k], i
                ends[j] += 1
    return cost, rest.matrix(first.view.columns), CsrMatrix(data, indices, starts[:size + 1], (size, size))


@cython.final
cdef class DisjointSets:
    """Items that are joined into sets (Tarjan, 1975). The root of a set is its first item."""

    cdef object array
    cdef int* parents

    def __cinit__(self, int count):
        cdef int k
        self.array = new_ints(NULL, count)
        self.parents = ints_of(self.array)
        for k in range(count):
            self.parents[k] = k

    cdef inline int root(self, int item) noexcept:
        return root_of(self.parents, item)

    cdef inline void join(self, int one, int other) noexcept:
        one, other = self.root(one), self.root(other)
        self.parents[max(one, other)] = min(one, other)

    cdef object labels(self):
        """For each item its set's number, in the order of their roots."""
        cdef object labels = new_ints(NULL, size_of(self.array))
        cdef int k, count = 0
        for k in range(size_of(labels)):
            ints_of(labels)[k] = count if self.root(k) == k else ints_of(labels)[self.root(k)]
            count += self.parents[k] == k
        return labels


def components(int count, one, other):
    """A label for each of so many items, the same for those that are linked."""
    cdef DisjointSets sets = DisjointSets(count)
    cdef int k
    one, other = indices_below(one, count), indices_below(other, count)
    for k in range(min(size_of(one), size_of(other))):
        sets.join(ints_of(one)[k], ints_of(other)[k])
    return sets.labels()


@cython.final
cdef class Groups:
    """The positions of each of so many labels, in order."""

    cdef object starts, positions

    def __cinit__(self, labels, int count):
        cdef int k, label
        self.starts, self.positions = new_ints(NULL, count + 2), new_ints(NULL, size_of(labels))
        cdef int* ends = ints_of(self.starts) + 1
        for k in range(size_of(labels)):
            ends[ints_of(labels)[k] + 1] += 1
        for k in range(count):
            ends[k + 1] += ends[k]
        for k in range(size_of(labels)):
            label = ints_of(labels)[k]
            ints_of(self.positions)[ends[label]] = k
            ends[label] += 1

    cdef object members(self, int label):
        cdef const int* starts = ints_of(self.starts)
        return new_ints(ints_of(self.positions) + starts[label], starts[label + 1] - starts[label])
