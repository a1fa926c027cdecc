"""Plans a sparse matrix whose rows are sums of multiples of stored gradients.

The Jacobian, the Hessian and the stored gradients themselves all have this form. What is constant is
added up here, once; the rest becomes a list of updates to contiguous runs of entries.
"""

cimport cython
from cpython.exc cimport PyErr_CheckSignals
from libc.stdlib cimport free

from fbactr._core.base cimport Arena, DoubleList, IntList, Sparse, reserve, sort_ints

cdef enum:
    MOST_ENTRIES = 100_000_000
    LONG_ROW = 100  # pieces; a look for Ctrl-C follows each such row
    MOST_RUNS = 4  # a piece that breaks into more is scattered, so that a plan's size follows its pieces


cdef int check_entries(str name, double count) except -1:
    if count > MOST_ENTRIES:
        raise MemoryError(
            f"the model's {name} needs at least {count:.3g} entries, and the limit is "
            f"{<double> MOST_ENTRIES:.0e}: too many of its expressions each depend on very many variables. "
            "Give each long sum or recurrence a variable of its own, defined by an equality constraint."
        )
    return 0


@cython.final
cdef class Updates:
    """A growing array."""

    def __dealloc__(self):
        free(self.data)

    cdef int push(self, Update update) except -1:
        if self.size == self.capacity:
            reserve(<void**> &self.data, &self.capacity, self.size + 1, sizeof(Update))
        self.data[self.size] = update
        self.size += 1
        return 0


@cython.final
cdef class Assembly:
    """Built a row at a time from the rows of ``gradients``.

    Without ``gradients`` it is built from its own earlier rows, and starts as the identity: the
    gradients of the variables. So the first entry of the gradients is always 1.
    """

    def __cinit__(self, str name, int column_count, Assembly gradients=None):
        cdef int column
        self.name, self.column_count, self.arena = name, column_count, Arena()
        self.starts, self.columns, self.constants = IntList(), IntList(), DoubleList()
        self.updates, self.pieces = Updates(), Updates()
        self.position = self.arena.ints(column_count)
        self.starts.push(0)
        if gradients is None:
            gradients = self
            for column in range(column_count):
                self.columns.push(column)
                self.constants.push(1)
                self.starts.push(column + 1)
        self.source_columns, self.source_constants = gradients.columns, gradients.constants

    cdef int add(self, int source, int length, double weight, int factor, int lead) except -1:
        """Add a multiple of a stretch of one gradient to the row under construction."""
        return self.pieces.push(Update(0, source, length, factor, lead, 0, weight)) if length else 0

    cdef int finish_row(self, int fixed_size) except -1:
        """Return the row's number. The first ``fixed_size`` entries of the gradients are constant."""
        cdef int i, start = self.columns.size
        cdef Update* piece
        self.merge_columns()
        check_entries(self.name, max(self.columns.size, 2.0 * self.updates.size))
        while self.constants.size < self.columns.size:
            self.constants.push(0)
        for i in range(self.pieces.size):
            piece = &self.pieces.data[i]
            if piece.factor == PLACE_OF_ONE and piece.source < fixed_size:
                self.fold(piece)
            else:
                self.schedule(piece[0], start)
        if self.pieces.size > LONG_ROW:
            PyErr_CheckSignals()
        self.pieces.size = 0
        self.starts.push(self.columns.size)
        return self.starts.size - 2

    cdef int merge_columns(self) except -1:
        """Append the union of the pieces' columns, and note the position of each."""
        cdef IntList columns = self.columns
        cdef int i, k, column, first, last, start = columns.size
        cdef int low = self.column_count, high = -1, full_from = 0, full_to = -1
        cdef Update piece
        for i in range(self.pieces.size):
            piece = self.pieces.data[i]
            first = self.source_columns.data[piece.source]
            last = self.source_columns.data[piece.source + piece.length - 1]
            if full_from <= first and last <= full_to:
                continue
            if last - first == piece.length - 1 and last - first > full_to - full_from:
                full_from, full_to = first, last
            low, high = min(low, first), max(high, last)
            for k in range(piece.source, piece.source + piece.length):
                column = self.source_columns.data[k]
                if self.position[column] <= start:
                    columns.push(column)
                    self.position[column] = columns.size
        if (high - low) // 16 < columns.size - start:
            k = start
            for column in range(low, high + 1):
                if self.position[column] > start:
                    columns.data[k] = column
                    k += 1
        elif columns.size > start:
            sort_ints(columns.data + start, columns.size - start)
        for k in range(start, columns.size):
            self.position[columns.data[k]] = k + 1
        return 0

    cdef void fold(self, const Update* piece) noexcept:
        cdef const int* columns = self.source_columns.data + piece.source
        cdef const double* values = self.source_constants.data + piece.source
        cdef int k, first = self.position[columns[0]]
        if self.position[columns[piece.length - 1]] - first == piece.length - 1:
            add_scaled(piece.length, piece.weight, values, self.constants.data + first - 1)
            return
        for k in range(piece.length):
            self.constants.data[self.position[columns[k]] - 1] += piece.weight * values[k]

    cdef int schedule(self, Update piece, int row_start) except -1:
        cdef const int* columns = self.source_columns.data + piece.source
        cdef int done = 0, before = self.updates.size
        cdef Update run = piece
        while done < piece.length:
            if self.updates.size - before == MOST_RUNS:
                self.updates.size = before
                piece.target, piece.row_length = row_start, self.columns.size - row_start
                return self.updates.push(piece)
            run.target, run.source = self.position[columns[done]] - 1, piece.source + done
            run.length = piece.length - done
            if self.position[columns[piece.length - 1]] != run.target + run.length:
                run.length = 1
                while self.position[columns[done + run.length]] == run.target + run.length + 1:
                    run.length += 1
            self.updates.push(run)
            done += run.length
        return 0

    cdef void close(self) noexcept:
        """Let go of what only the building of rows needs."""
        self.pieces = self.arena = None
        self.position = NULL

    cdef Sparse pattern(self) noexcept:
        return Sparse(self.starts.size - 1, self.column_count, self.starts.data, self.columns.data, NULL)


cdef inline int row_length(Assembly assembly, int row) noexcept:
    return assembly.starts.data[row + 1] - assembly.starts.data[row]


cdef inline void add_scaled(int count, double scale, const double* source, double* target) noexcept nogil:
    """In pairs, which compile to vector instructions with none of the set-up that slows a short run."""
    cdef const double* last = source + count - 1
    cdef double a, b
    while source < last:
        a, b = target[0] + scale * source[0], target[1] + scale * source[1]
        target[0], target[1] = a, b
        source, target = source + 2, target + 2
    if source == last:
        target[0] += scale * source[0]
