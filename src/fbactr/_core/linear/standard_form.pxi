"""Puts a linear bilevel problem into the form that is branched on, and scales it.

That form has equations, bounds, and complementarity pairs of bounds. Each row of the problem becomes a bound
on a column, which parallel rows share. Scaling makes the tolerances of an LP relative.
"""

cimport cython
from libc.math cimport INFINITY, exp2, fabs, isfinite, log2, rint
from libc.stdlib cimport qsort

from fbactr._core.base cimport (
    Arena, DoubleList, IntList, Sparse, as_doubles, compare_doubles, copy, doubles_of, ints_of, new_doubles,
    new_ints, size_of,
)
# Uses bounds: propagate, round_down; equilibration: equilibrated; matrices: CsrMatrix, LAST_DIGITS,
#   RowBuilder, compressed, filled, indices_below, numbers; squares: split_cost

cdef double LP_TOLERANCE = 1e-9
cdef double LARGEST_UNIT = 2.0**13  # of an integer, so that 1 stays far above an LP's tolerances
cdef double LARGEST_ENTRY = 2.0**20  # that equilibration may leave
cdef double FINEST_SPACING = 1e-6  # below which a column counts as continuous
cdef double SAME = 8 * LAST_DIGITS  # two numbers that differ by so little of their size count as equal
cdef double NEGLIGIBLE = 1e-10  # and by so little too, if the certificate would not tell them apart
cdef double COST_SPREAD = 1e4  # by which the objective's unit may exceed its least cost


cdef inline bint is_negligible(double error, double size, double leeway) noexcept:
    return fabs(error) < max(SAME * size, min(NEGLIGIBLE * size, leeway))


cdef inline bint is_same(double one, double other, double leeway) noexcept:
    return is_negligible(one - other, min(fabs(one), fabs(other)), leeway)


@cython.final
cdef class Standardisation:
    """The arrays of the standard form of a ``LinearBilevel``, which ``StandardForm`` describes.

    Its Hessian has the Cholesky factor ``root``. The rows of the system, of the root and of the ``further``
    matrices have the lattice ``row_spacings``, if any, and are ``factors * z[columns]``. A row may be off by
    ``violation``. The program's columns are ``forms`` in the system's, which come first, in their ``units``.
    Its objective lacks the ``constant``, which may be off by its ``rounding``.
    """

    cdef readonly object cost, curvature, centre, rhs, lower, upper, spacings, leeway, units
    cdef readonly object paired, signs, thresholds, columns, factors
    cdef readonly CsrMatrix matrix, forms
    cdef readonly double constant, rounding
    cdef object allowed  # by column: the leeway
    cdef int size, width

    def __cinit__(self, system, root, pivots, further, row_spacings, double violation):
        cdef CsrMatrix rows = compressed(system.rows), squares = compressed(root)
        self.size = rows.view.columns
        self.find_forms([rows, squares, *[compressed(each) for each in further]])
        is_integer, offsets = numbers(system.is_integer, self.size), numbers(system.offsets, rows.view.rows)
        equal = numbers(system.equal, rows.view.rows)
        self.find_spacings(doubles_of(is_integer), row_spacings)
        self.find_bounds(&rows.view, doubles_of(offsets), doubles_of(equal), violation, system.pairs)
        self.constant = system.constant
        self.find_objective(system.cost, &squares.view, indices_below(pivots, self.size), rows.view.rows)
        if squares.view.rows:
            self.complete_squares(&rows.view, doubles_of(offsets), doubles_of(equal))
        self.rounding = LAST_DIGITS * (fabs(system.constant) + system.constant - self.constant)
        self.find_rows()
        self.scale(doubles_of(is_integer))

    cdef int find_forms(self, list blocks) except -1:
        """Take the variables and then the distinct longer forms, each with a first entry of 1, as columns."""
        cdef RowBuilder forms = RowBuilder()
        cdef IntList columns = IntList()
        cdef DoubleList factors = DoubleList()
        cdef dict known = {}
        cdef const Sparse* block
        cdef int i, k, first, length, start
        for i in range(self.size):
            forms.add(i, 1)
            forms.end_row()
        for each in blocks:
            block = &(<CsrMatrix> each).view
            if block.columns > self.size:
                raise ValueError(f"a form has {block.columns} columns, and the system {self.size}")
            for i in range(block.rows):
                first, start = block.starts[i], forms.values.size
                length = block.starts[i + 1] - first
                factors.push(block.values[first] if length else 1)
                if length == 1:
                    columns.push(block.indices[first])
                    continue
                for k in range(first, first + length):
                    forms.add(block.indices[k], block.values[k] / block.values[first])
                k, length = forms.starts.size - 1, forms.values.size - start
                if length:
                    key = (<char*> (forms.indices.data + start))[:length * sizeof(int)]
                    key += (<char*> (forms.values.data + start))[:length * sizeof(double)]
                    k = known.setdefault(key, k)
                columns.push(k)
                if k == forms.starts.size - 1:
                    forms.end_row()
                else:
                    forms.indices.size = forms.values.size = start
        self.forms, self.width = forms.matrix(self.size), forms.starts.size - 1
        self.columns = new_ints(columns.data, columns.size)
        self.factors = new_doubles(factors.data, factors.size)
        return 0

    cdef int find_spacings(self, const double* is_integer, row_spacings) except -1:
        cdef int i
        self.spacings = new_doubles(NULL, self.width)
        if row_spacings is not None:
            row_spacings = numbers(row_spacings, size_of(self.columns))
            for i in range(size_of(self.columns)):
                doubles_of(self.spacings)[ints_of(self.columns)[i]] = (
                    doubles_of(row_spacings)[i] / fabs(doubles_of(self.factors)[i])
                )
        copy(self.size, is_integer, doubles_of(self.spacings))
        return 0

    cdef int find_bounds(
        self, const Sparse* rows, const double* offsets, const double* equal, double violation, pairs
    ) except -1:
        """Bound the columns and find the operands. A row is its factor times its column, plus its offset."""
        self.lower, self.upper = filled(self.width, -INFINITY), filled(self.width, INFINITY)
        self.allowed, pairs = filled(self.width, INFINITY), indices_below(pairs, rows.rows)
        cdef const int* columns = ints_of(self.columns)
        cdef const double* factors = doubles_of(self.factors)
        cdef const double* spacings = doubles_of(self.spacings)
        cdef double* lower = doubles_of(self.lower)
        cdef double* upper = doubles_of(self.upper)
        cdef double* allowed = doubles_of(self.allowed)
        cdef double limit, sign, bound
        cdef int i, j, k
        for i in range(rows.rows):
            j, limit = columns[i], limit_of(rows, i, offsets)
            allowed[j] = min(allowed[j], violation / fabs(factors[i]))
            # A bound is rounded in its row's units, where a large coefficient cannot make it look like noise.
            for k in range(2 if equal[i] else 1):
                sign = -1 if k else 1
                bound = sign * round_down(sign * limit, spacings[j] * fabs(factors[i])) / factors[i] + 0.0
                if sign * factors[i] > 0:
                    upper[j] = min(upper[j], bound)
                else:
                    lower[j] = max(lower[j], bound)
        for j in range(self.width):
            if spacings[j]:
                lower[j] = rint(lower[j] / spacings[j]) * spacings[j]
                upper[j] = rint(upper[j] / spacings[j]) * spacings[j]
            upper[j] = lower[j] if is_same(upper[j], lower[j], allowed[j]) else upper[j]
        self.paired = new_ints(NULL, size_of(pairs))
        self.signs, self.thresholds = new_doubles(NULL, size_of(pairs)), new_doubles(NULL, size_of(pairs))
        for k in range(size_of(pairs)):
            i = ints_of(pairs)[k]
            j, bound = columns[i], limit_of(rows, i, offsets) / factors[i]
            bound = upper[j] if is_same(bound, upper[j], allowed[j]) else bound
            bound = lower[j] if is_same(bound, lower[j], allowed[j]) else bound
            ints_of(self.paired)[k], doubles_of(self.thresholds)[k] = j, bound
            doubles_of(self.signs)[k] = 1 if factors[i] < 0 else -1
        return 0

    cdef int find_objective(self, cost, const Sparse* root, pivots, int first) except -1:
        """Give each squared form its curvature, and its share of the cost. Its rows begin at ``first``."""
        cdef int i, j
        cdef double factor
        self.cost, self.curvature = new_doubles(NULL, self.width), new_doubles(NULL, self.width)
        self.centre, cost = new_doubles(NULL, self.width), numbers(cost, self.size)
        if size_of(pivots) != root.rows:
            raise ValueError(f"expected {root.rows} pivots, got {size_of(pivots)}")
        copy(self.size, doubles_of(cost), doubles_of(self.cost))
        shifts = split_cost(root, ints_of(pivots), self.constant, doubles_of(self.cost))
        for i in range(root.rows):
            j, factor = ints_of(self.columns)[first + i], doubles_of(self.factors)[first + i]
            doubles_of(self.curvature)[j] += factor * factor
            doubles_of(self.cost)[j] += factor * doubles_of(shifts)[i]
        return 0

    cdef int complete_squares(self, const Sparse* rows, const double* offsets, const double* equal) except -1:
        """Take each square about its minimiser in the box that the rows imply.

        Only as many are completed as the constant covers. Any other would bring in a constant that cancels.
        """
        lower, upper = self.lower.copy(), self.upper.copy()
        cdef Arena arena = Arena()
        cdef Ranked* order = <Ranked*> arena.take(self.width, sizeof(Ranked))
        cdef const double* curvature = doubles_of(self.curvature)
        cdef double* cost = doubles_of(self.cost)
        cdef double* centre = doubles_of(self.centre)
        cdef double total = 0
        cdef int j, k, count = 0
        propagate(rows, offsets, -1, equal, doubles_of(lower), doubles_of(upper))
        for j in range(self.width):
            if curvature[j] > 0:
                centre[j] = min(max(-cost[j] / curvature[j], doubles_of(lower)[j]), doubles_of(upper)[j])
                order[count], count = Ranked(curvature[j] * centre[j] * centre[j] / 2, j), count + 1
        qsort(order, count, sizeof(Ranked), by_rising_key)
        for k in range(count):
            j = order[k].index
            if not total + order[k].key <= 2 * fabs(self.constant):
                centre[j] = 0
            elif centre[j] != 0:
                total += order[k].key
                cost[j] = 0 if centre[j] == -cost[j] / curvature[j] else cost[j] + curvature[j] * centre[j]
        self.constant -= total
        return 0

    cdef int find_rows(self) except -1:
        """Define each longer form by a row, in which the fixed columns go to the right side."""
        cdef const Sparse* forms = &self.forms.view
        cdef const double* lower = doubles_of(self.lower)
        cdef const double* upper = doubles_of(self.upper)
        cdef RowBuilder rows = RowBuilder()
        cdef double total, terms, weight
        cdef int i, j, k
        self.rhs = new_doubles(NULL, self.width - self.size)
        for i in range(self.size, self.width):
            total = terms = 0
            for k in range(forms.starts[i], forms.starts[i + 1] + 1):
                j, weight = i, -1
                if k < forms.starts[i + 1]:
                    j, weight = forms.indices[k], forms.values[k]
                if lower[j] == upper[j]:
                    total, terms = total - weight * lower[j], terms + fabs(weight * lower[j])
                else:
                    rows.add(j, weight)
            rows.end_row()
            if not is_negligible(total, terms, doubles_of(self.allowed)[i]):
                doubles_of(self.rhs)[i - self.size] = total
        self.matrix = rows.matrix(self.width)
        return 0

    cdef int scale(self, const double* is_integer) except -1:
        """Equilibrate the program. The last columns are the rows' slacks."""
        cdef Sparse* matrix = &self.matrix.view
        cdef double* lower = doubles_of(self.lower)
        cdef double* upper = doubles_of(self.upper)
        cdef double largest, unit
        cdef int i, j, k
        sizes = new_doubles(NULL, self.width)
        for j in range(self.width):
            if j >= self.size or not is_integer[j]:  # a binary with a large coefficient needs a small unit
                doubles_of(sizes)[j] = max(finite_size(lower[j]), finite_size(upper[j]))
        row_units, self.units = equilibrated(self.matrix, self.rhs, sizes)
        self.leeway = new_doubles(NULL, matrix.rows)
        cdef double* units = doubles_of(self.units)
        for j in range(self.size):
            units[j] = min(units[j], LARGEST_UNIT) if is_integer[j] else units[j]
        for i in range(matrix.rows):
            largest, unit = 0, doubles_of(row_units)[i]
            for k in range(matrix.starts[i], matrix.starts[i + 1]):
                largest = max(largest, fabs(matrix.values[k]) * units[matrix.indices[k]] / unit)
            # An entry that is still huge would magnify its column's tolerance, so it becomes its row's unit.
            if largest > LARGEST_ENTRY:
                unit *= exp2(rint(log2(largest)))
                units[self.size + i] *= exp2(rint(log2(largest)))
            for k in range(matrix.starts[i], matrix.starts[i + 1]):
                matrix.values[k] *= units[matrix.indices[k]] / unit
            doubles_of(self.rhs)[i] /= unit
            doubles_of(self.leeway)[i] = min(doubles_of(self.allowed)[self.size + i] / unit, LP_TOLERANCE)
        for j in range(self.width):
            lower[j], upper[j] = lower[j] / units[j], upper[j] / units[j]
            doubles_of(self.cost)[j] *= units[j]
            doubles_of(self.curvature)[j] *= units[j] * units[j]
            doubles_of(self.centre)[j] /= units[j]
            unit = doubles_of(self.spacings)[j] / units[j]
            doubles_of(self.spacings)[j] = unit if unit >= FINEST_SPACING else 0
        for k in range(size_of(self.paired)):
            doubles_of(self.thresholds)[k] /= units[ints_of(self.paired)[k]]
        for k in range(size_of(self.columns)):
            doubles_of(self.factors)[k] *= units[ints_of(self.columns)[k]]
        return 0

    def is_finite(self):
        """Whether no number has overflowed."""
        cdef int k
        for each in (self.cost, self.curvature, self.centre, self.matrix.data, self.rhs, self.thresholds):
            for k in range(size_of(each)):
                if not isfinite(doubles_of(each)[k]):
                    return False
        for k in range(self.width):
            if not (doubles_of(self.lower)[k] < INFINITY and doubles_of(self.upper)[k] > -INFINITY):
                return False
        return isfinite(self.constant) != 0

    def least_unit(self):
        """A small amount of the objective: a typical cost, but at most 1, and not far above the least."""
        cdef DoubleList sizes
        sizes = cost_sizes(self.cost, self.curvature, doubles_of(self.lower), doubles_of(self.upper))
        if not sizes.size:
            return 1.0
        cdef double median = (sizes.data[sizes.size // 2] + sizes.data[(sizes.size - 1) // 2]) / 2
        return min(1, median, COST_SPREAD * sizes.data[0])


def objective_unit(cost, curvature):
    """The power of two that is nearest to the median size of an objective's coefficients."""
    cdef DoubleList sizes = cost_sizes(as_doubles(cost), numbers(curvature, len(cost)), NULL, NULL)
    if not sizes.size:
        return 1.0
    return exp2(rint((log2(sizes.data[sizes.size // 2]) + log2(sizes.data[(sizes.size - 1) // 2])) / 2))


cdef DoubleList cost_sizes(cost, curvature, const double* lower, const double* upper):
    """The sorted sizes of the columns' nonzero coefficients. Given bounds, fixed columns do not count."""
    cdef DoubleList sizes = DoubleList()
    cdef double size
    cdef int j
    for j in range(size_of(cost)):
        size = max(fabs(doubles_of(cost)[j]), doubles_of(curvature)[j])
        if size > 0 and (lower == NULL or lower[j] < upper[j]):
            sizes.push(size)
    if sizes.size:
        qsort(sizes.data, sizes.size, sizeof(double), compare_doubles)
    return sizes


cdef inline double finite_size(double value) noexcept:
    return fabs(value) if isfinite(value) else 0


cdef inline double limit_of(const Sparse* rows, int row, const double* offsets) noexcept:
    """The upper limit of a row's terms. That of a row with none may be just rounding."""
    cdef bint is_empty = rows.starts[row] == rows.starts[row + 1]
    return 0 if is_empty and fabs(offsets[row]) < NEGLIGIBLE else -offsets[row]


cdef struct Ranked:
    double key
    int index


cdef int by_rising_key(const void* one, const void* other) noexcept nogil:
    return compare_doubles(one, other) or (<Ranked*> one).index - (<Ranked*> other).index
