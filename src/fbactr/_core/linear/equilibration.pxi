"""Finds the units that bring a matrix's entries nearest to 1 (Curtis and Reid, 1972)."""

cimport cython
from libc.math cimport exp2, fabs, log2, rint

from fbactr._core.base cimport Arena, DoubleList, IntList, Sparse, clear, doubles_of, new_doubles
# Uses matrices: CsrMatrix, compressed, numbers

cdef int CG_ITERATIONS = 200  # at most
cdef double CG_TOLERANCE = 1e-3  # the squared residual at which conjugate gradients stop
cdef double OUTLYING = 6  # doublings by which a number may miss, before the fit is weighted
cdef double NEGLIGIBLE_ENTRY = 1e-16  # of the largest in its column, once each row's largest is 1
cdef int REWEIGHTINGS = 5
cdef double REGULARISATION = 1e-6  # towards a unit of 1, which decides what nothing else does


def equilibrated(matrix, rhs, sizes=None):
    """A power of two for each row and column, which brings the entries and the ``rhs`` nearest to 1.

    It fits their logarithms by least squares, so the user's units do not matter. A column's unit is also
    drawn to its entry of ``sizes``, unless that is 0. Numbers that stay far from 1, such as a penalty or a
    bound that stands for none, get less weight. An entry that is negligible in its column gets none.
    """
    cdef CsrMatrix given = compressed(matrix)
    cdef int i, j, k, height = given.view.rows, width = given.view.columns
    cdef LogarithmFit fit = LogarithmFit(height + width)
    rhs, sizes = numbers(rhs, height), new_doubles(NULL, width) if sizes is None else numbers(sizes, width)
    cdef double* largest = largest_entries(&given.view, fit.arena)
    for i in range(height):
        for k in range(given.view.starts[i], given.view.starts[i + 1]):
            j = height + given.view.indices[k]
            if not fabs(given.view.values[k]) < NEGLIGIBLE_ENTRY * largest[i] * largest[j]:
                fit.ask(i, j, given.view.values[k])
        fit.ask(i, fit.ground, doubles_of(rhs)[i])
    for k in range(width):
        fit.ask(height + k, fit.ground, doubles_of(sizes)[k])
    for _ in range(REWEIGHTINGS):
        fit.solve()
        if not fit.reweigh():
            break
    for k in range(fit.ground):
        fit.found[k] = exp2(rint(fit.found[k]))
    return new_doubles(fit.found, height), new_doubles(fit.found + height, width)


cdef double* largest_entries(const Sparse* matrix, Arena arena) except NULL:
    """The largest size in each row, and then in each column of the rows divided by those."""
    cdef double* largest = arena.doubles(matrix.rows + matrix.columns + 1)
    cdef int i, j, k
    for i in range(matrix.rows):
        for k in range(matrix.starts[i], matrix.starts[i + 1]):
            largest[i] = max(largest[i], fabs(matrix.values[k]))
        for k in range(matrix.starts[i], matrix.starts[i + 1] if largest[i] else 0):
            j = matrix.rows + matrix.indices[k]
            largest[j] = max(largest[j], fabs(matrix.values[k]) / largest[i])
    return largest


@cython.final
cdef class LogarithmFit:
    """Each number asks that the logarithm at one place, less that at another, be its own.

    The logarithm at the ``ground`` is 0.
    """

    cdef Arena arena
    cdef IntList above, below
    cdef DoubleList logarithms, weights
    cdef int ground
    cdef double* found

    def __cinit__(self, int ground):
        self.arena, self.above, self.below, self.ground = Arena(), IntList(), IntList(), ground
        self.logarithms, self.weights = DoubleList(), DoubleList()
        self.found = self.arena.doubles(5 * (<size_t> ground + 1))

    cdef inline int ask(self, int above, int below, double number) except -1:
        if number != 0:
            self.above.push(above)
            self.below.push(below)
            self.logarithms.push(log2(fabs(number)))
            self.weights.push(1)
        return 0

    cdef void solve(self) noexcept:
        """Fit by conjugate gradients, with the diagonal as the preconditioner."""
        cdef int i, k, count = self.ground + 1
        cdef const int* above = self.above.data
        cdef const int* below = self.below.data
        cdef const double* weights = self.weights.data
        cdef double* degrees = self.found + count
        cdef double* residual = degrees + count
        cdef double* direction = residual + count
        cdef double* product = direction + count
        cdef double value, error = 0, earlier
        clear(5 * <size_t> count, self.found)
        for k in range(self.weights.size):
            value = weights[k] * self.logarithms.data[k]
            degrees[above[k]] += weights[k]
            degrees[below[k]] += weights[k]
            residual[above[k]] += value
            residual[below[k]] -= value
        for i in range(self.ground):
            degrees[i] += REGULARISATION
            direction[i] = residual[i] / degrees[i]
            error += residual[i] * direction[i]
        for _ in range(CG_ITERATIONS):
            if not error > CG_TOLERANCE:
                break
            for i in range(count):
                product[i] = REGULARISATION * direction[i]
            for k in range(self.weights.size):
                value = weights[k] * (direction[above[k]] - direction[below[k]])
                product[above[k]] += value
                product[below[k]] -= value
            value = 0
            for i in range(self.ground):
                value += direction[i] * product[i]
            value, earlier, error = error / value, error, 0
            for i in range(self.ground):
                self.found[i] += value * direction[i]
                residual[i] -= value * product[i]
                error += residual[i] * residual[i] / degrees[i]
            for i in range(self.ground):
                direction[i] = residual[i] / degrees[i] + error / earlier * direction[i]

    cdef bint reweigh(self) noexcept:
        """Give each number less weight by its error. False if none is far off."""
        cdef double error, largest = 0
        cdef int k
        for k in range(self.weights.size):
            error = self.found[self.above.data[k]] - self.found[self.below.data[k]]
            error = fabs(error - self.logarithms.data[k])
            self.weights.data[k], largest = 1 / max(error, 1), max(largest, error)
        return largest > OUTLYING
