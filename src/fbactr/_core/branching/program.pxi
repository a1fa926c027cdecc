"""The program that a tree branches on, as C arrays."""

cimport cython
from libc.math cimport INFINITY, fabs

from fbactr._core.base cimport (
    Arena, Sparse, as_doubles, as_ints, copy, doubles_of, ints_of, new_doubles, size_of,
)
# Uses options: ROUNDING; sums: add_product, start_sum, total_of


cdef struct Bound:
    # The bound ``box[end] >= floor``. A *box* has each column's lower bound and then its negated upper bound.
    int end
    double floor


cdef inline double signed_value(const double* z, int end) noexcept nogil:
    """The value that an end of a box bounds from below."""
    return -z[end >> 1] if end & 1 else z[end >> 1]


cdef double PIVOT_RANGE = 2.0**10  # of the entry of a column that can be its row's slack


@cython.final
cdef class Program:
    """A ``StandardForm``, in which each row has a *slack*: a column that is in no other row.

    A row that lacks one gets a new column that is fixed at 0, so there are ``size`` columns for the form's
    ``width``. Its LP may have ``slot_count`` cuts at a time.
    """

    cdef Arena arena
    cdef readonly int width, size, height, slot_count
    cdef int integer_count, operand_count, square_count
    cdef Sparse rows  # each of which ends with its slack
    cdef int* row_of  # by column: the row whose slack it is, or -1
    cdef int* integers
    cdef int* squares  # the columns with curvature
    cdef Bound* operands  # each as the bound that makes it 0
    cdef double* rhs
    cdef double* leeway
    cdef double* cost
    cdef double* curvature
    cdef double* centre
    cdef double* spacings
    cdef double* box
    cdef double* column_sums  # of the entries' sizes
    cdef double* column_maxima
    cdef char* is_integer
    cdef long long cost_changes

    def __cinit__(self, form, int slot_count=0):
        cdef int j, k
        self.arena, self.slot_count = Arena(), slot_count
        self.height, self.width = form.matrix.shape
        self.read_rows(form.matrix)
        self.rhs, self.leeway = self.padded(form.rhs, self.height), self.padded(form.leeway, self.height)
        self.cost, self.spacings = self.padded(form.cost, self.width), self.padded(form.spacings, self.width)
        self.curvature = self.padded(form.curvature, self.width)
        self.centre = self.padded(form.centre, self.width)
        cdef const double* lower = self.padded(form.lower, self.width)
        cdef const double* upper = self.padded(form.upper, self.width)
        self.box, self.squares = self.arena.doubles(2 * self.size), self.arena.ints(self.size)
        for j in range(self.size):
            self.box[2 * j], self.box[2 * j + 1] = lower[j], -upper[j]
            if self.curvature[j] > 0:
                self.squares[self.square_count] = j
                self.square_count += 1
        self.integer_count, self.operand_count = len(form.integers), len(form.operands.columns)
        self.integers = self.columns(form.integers)
        self.is_integer = <char*> self.arena.take(self.size, 1)
        for k in range(self.integer_count):
            self.is_integer[self.integers[k]] = True
        self.operands = self.zeros_of(form.operands)

    cdef Bound* zeros_of(self, operands) except NULL:
        """The bounds that make some ``Operands`` 0."""
        cdef int k, count = len(operands.columns)
        cdef const int* paired = self.columns(operands.columns)
        cdef object signs = at_least(operands.signs, count), thresholds = at_least(operands.thresholds, count)
        cdef Bound* zeros = <Bound*> self.arena.take(count, sizeof(Bound))
        for k in range(count):
            zeros[k].end = 2 * paired[k] + (doubles_of(signs)[k] > 0)
            zeros[k].floor = -doubles_of(signs)[k] * doubles_of(thresholds)[k]
        return zeros

    cdef int read_rows(self, matrix) except -1:
        cdef object given = as_ints(matrix.indptr), weights = at_least(matrix.data, len(matrix.indices))
        cdef const int* columns = self.columns(matrix.indices)
        cdef int i, j, k, count = 0, capacity = size_of(weights) + self.height
        cdef int* uses = self.arena.ints(self.width)
        cdef int* starts = self.arena.ints(self.height + 1)
        cdef int* indices = self.arena.ints(capacity)
        cdef double* values = self.arena.doubles(capacity)
        for k in range(ints_of(given)[self.height]):
            uses[columns[k]] += 1
        self.size = self.width
        for i in range(self.height):
            for k in range(ints_of(given)[i], ints_of(given)[i + 1]):
                indices[count], values[count], count = columns[k], doubles_of(weights)[k], count + 1
            if not (
                count > starts[i]
                and uses[indices[count - 1]] == 1
                and 1 / PIVOT_RANGE <= fabs(values[count - 1]) <= PIVOT_RANGE
            ):
                indices[count], values[count], count = self.size, -1, count + 1
                self.size += 1
            starts[i + 1] = count
        self.rows = Sparse(self.height, self.size, starts, indices, values)
        self.row_of = self.arena.ints(self.size)
        self.column_sums, self.column_maxima = self.arena.doubles(self.size), self.arena.doubles(self.size)
        for j in range(self.size):
            self.row_of[j] = -1
        for i in range(self.height):
            self.row_of[self.slack(i)] = i
        for k in range(count):
            self.column_sums[indices[k]] += fabs(values[k])
            self.column_maxima[indices[k]] = max(self.column_maxima[indices[k]], fabs(values[k]))
        return 0

    cdef double* padded(self, values, int count) except NULL:
        """A copy of so many numbers, with zeros for any new columns."""
        cdef double* numbers = self.arena.doubles(max(count, self.size))
        values = at_least(values, count)
        copy(count, doubles_of(values), numbers)
        return numbers

    cdef int* columns(self, values) except NULL:
        """A copy of the numbers of some columns."""
        values = as_ints(values)
        cdef int* numbers = self.arena.ints(size_of(values))
        cdef int k
        for k in range(size_of(values)):
            numbers[k] = self.checked(ints_of(values)[k])
        return numbers

    cdef int checked(self, int column) except -1:
        if not 0 <= column < self.width:
            raise IndexError(f"there is no column {column}")
        return column

    cdef tuple bounds_of(self, const double* box):
        """The lower and upper bounds that a box sets on the form's columns."""
        ends = new_doubles(box, 2 * self.width)
        return ends[::2], -ends[1::2]

    cdef inline void set_cost(self, int column, double cost) noexcept nogil:
        """Change a cost, which only a relaxation that has saved nothing can follow."""
        self.cost_changes += self.cost[column] != cost
        self.cost[column] = cost

    cdef inline int slack(self, int row) noexcept nogil:
        return self.rows.indices[self.rows.starts[row + 1] - 1]

    cdef inline double slack_weight(self, int row) noexcept nogil:
        return self.rows.values[self.rows.starts[row + 1] - 1]

    cdef inline double operand(self, int number, const double* z) noexcept nogil:
        return self.operands[number].floor - signed_value(z, self.operands[number].end)

    cdef double value(self, const double* z) noexcept nogil:
        cdef double total = 0
        cdef int j
        for j in range(self.size):
            total += self.cost[j] * z[j]
        for j in self.squares[:self.square_count]:
            total += self.curvature[j] * (z[j] - self.centre[j]) * (z[j] - self.centre[j]) / 2
        return total

    cdef double terms(self, const double* z) noexcept nogil:
        """The size of the objective's terms at a point, to which its rounding is proportional."""
        cdef double total = 0
        cdef int j
        for j in range(self.size):
            total += (fabs(self.cost[j]) + self.curvature[j] * fabs(z[j] - self.centre[j])) * fabs(z[j])
        return total

    cdef long double shortfall(self, int row, const double* z, double* terms) noexcept nogil:
        """What a row lacks of its right side, and the size of its terms."""
        cdef Sum total
        cdef double sizes = 0
        cdef int k
        start_sum(&total, self.rhs[row])
        for k in range(self.rows.starts[row], self.rows.starts[row + 1]):
            if z[self.rows.indices[k]] != 0:
                add_product(&total, self.rows.values[k], -z[self.rows.indices[k]])
                sizes += fabs(self.rows.values[k] * z[self.rows.indices[k]])
        terms[0] = sizes
        return total_of(&total)

    cdef double residual(self, const double* z) noexcept nogil:
        """The greatest error of a row beyond its leeway, beside its terms."""
        cdef double worst = 0, error, terms
        cdef int i
        for i in range(self.height):
            error = fabs(<double> self.shortfall(i, z, &terms))
            if error != error:
                return INFINITY
            worst = max(worst, (error - self.leeway[i]) / (1 + terms))
        return worst

    cdef void complete(self, double* z, bint in_objective) noexcept nogil:
        """Give the slacks that are no integers, and are ``in_objective`` or not, the values of their rows."""
        cdef int i
        for i in range(self.height):
            if self.is_integer[self.slack(i)]:
                continue
            if in_objective == (self.cost[self.slack(i)] != 0 or self.curvature[self.slack(i)] != 0):
                self.complete_row(i, z)

    cdef void complete_row(self, int row, double* z) noexcept nogil:
        cdef double terms
        cdef int k
        z[self.slack(row)] = 0
        for k in self.rows.indices[self.rows.starts[row]:self.rows.starts[row + 1]]:
            if z[k] != z[k]:  # with which extended precision would be very slow
                z[self.slack(row)] = z[k]
                return
        z[self.slack(row)] = <double> (self.shortfall(row, z, &terms) / self.slack_weight(row))

    cdef double maximum(self, int end, const double* box, bint is_safe) noexcept nogil:
        """The greatest ``signed_value`` in a box. For a slack, it is at most its row's maximal activity.

        If it ``is_safe``, that allows for rounding.
        """
        cdef int k, row = self.row_of[end >> 1]
        if row < 0:
            return -box[end ^ 1]
        cdef double weight, factor = (1 if end & 1 else -1) / self.slack_weight(row)
        cdef double total = -factor * self.rhs[row], terms = fabs(total)
        for k in range(self.rows.starts[row], self.rows.starts[row + 1] - 1):
            weight = factor * self.rows.values[k]
            weight = fabs(weight) * box[2 * self.rows.indices[k] + (weight > 0)]
            total, terms = total - weight, terms + fabs(weight)
        if is_safe:
            total += ROUNDING * terms + fabs(factor) * self.leeway[row]
        return total if total < -box[end ^ 1] else -box[end ^ 1]


cdef object at_least(object values, int count):
    cdef object numbers = as_doubles(values)
    if size_of(numbers) < count:
        raise ValueError(f"expected {count} numbers, got {size_of(numbers)}")
    return numbers
