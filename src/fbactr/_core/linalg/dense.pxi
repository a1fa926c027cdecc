"""The null space from a rank-revealing factorization Aᵀ = Q R, after permuting rows and unknowns.

A row with one entry fixes its unknown and needs no arithmetic. The other rows, scaled to a common
length and cut down to the free unknowns, go through a QR factorization. If some depend on the
rest, R is folded to [T 0] Z, so that steps and multipliers are the shortest least-squares solutions.
Y is the last columns of Q, and is formed here only when they are few; ``congruence`` deals with many.
"""

cimport cython
from libc.math cimport fabs, isfinite

from fbactr._core.base cimport (
    Arena, Curvature, Rows, Sparse, axpy, clear, dot, lapack_work_size, multiply_curvature, scale,
)

# Up to this many columns, forming Y and multiplying each by B is quicker than calling LAPACK.
cdef int NARROW_BASIS = 16
# From this many general rows, it pays to try a QR factorization without pivoting first.
cdef int MANY_ROWS = 64
# Beyond this many entries an index into a matrix or into LAPACK's workspace could overflow.
cdef long long LARGEST_MATRIX = 1 << 29
# A row this short counts as zero, because the reciprocal of its pivot could overflow.
cdef double SHORTEST_ROW = 1e-290
# An entry of R this small beside its column is rounding, which must not be folded into a far shorter column.
cdef double ENTRY_NOISE = 1e-14


@cython.final
cdef class DenseNullSpace(NullSpace):
    """For ``size`` unknowns and up to ``most_rows`` equations."""

    cdef Arena arena
    cdef int most_rows, row_count
    cdef int fixed  # how many unknowns a row of one entry fixes
    cdef int diagonal  # how many leading columns of R have only their diagonal entry
    cdef int* unknowns  # by place; the fixed ones come first
    cdef int* places  # by unknown
    cdef int* rows  # by column of R
    cdef int* general  # the rows that go through the QR factorization
    cdef int* pivots
    cdef double* lengths  # by row: its largest magnitude
    cdef Reflectors q  # acts on the places that are not fixed
    cdef Trapezoid r
    cdef ReducedModel model
    cdef Congruence congruence  # reduces B when Y is too wide for ``basis``
    cdef bint has_basis
    cdef double* basis  # the columns of Y, by unknown
    cdef double* placed  # a vector by place, or by column of R
    cdef double* work

    def __cinit__(self, int size, int most_rows):
        if size < 0 or most_rows < 0:
            raise ValueError(f"a system cannot have {size} unknowns and {most_rows} equations")
        cdef size_t width = size, longest = max(size, most_rows)
        if longest * max(width, <size_t> 128) > <size_t> LARGEST_MATRIX:
            raise MemoryError(f"{size} unknowns and {most_rows} equations are too many for dense matrices")
        cdef Arena arena = Arena()
        self.arena, self.size, self.most_rows = arena, size, most_rows
        self.unknowns, self.places = arena.ints(size), arena.ints(size)
        self.rows, self.general = arena.ints(most_rows), arena.ints(most_rows)
        self.pivots, self.lengths = arena.ints(most_rows), arena.doubles(most_rows)
        self.q.stride = self.r.stride = size
        self.q.weights = arena.doubles(size)
        self.r.entries, self.r.cosines = arena.doubles(width * most_rows), arena.doubles(width * most_rows)
        self.basis = arena.doubles(width * min(size, NARROW_BASIS))
        self.placed = arena.doubles(longest)
        self.work = arena.doubles(max(lapack_work_size(longest), newton_work_size(size)))
        self.model.hessian, self.model.gradient = arena.doubles(width * width), arena.doubles(size)
        self.model.step, self.model.bend = arena.doubles(size), arena.doubles(size)
        self.model.work = self.congruence.work = self.work
        self.congruence.q = &self.q
        self.congruence.unknowns, self.congruence.places = self.unknowns, self.places
        if size > NARROW_BASIS and most_rows > 0:
            self.congruence.basis = arena.doubles(width * width)
            self.congruence.reduced_hessian = arena.doubles(width * width)
            self.congruence.hessian.values = arena.doubles(width * (width + 1) // 2)

    cdef bint factor(self, const Rows* equations) noexcept nogil:
        if equations.count > self.most_rows or equations.matrix.columns != self.size:
            return False
        cdef int count = self.sort_rows(equations)
        if count < 0 or not self.factor_general_rows(equations, count):
            return False
        self.complete_trapezoid(equations, count)
        self.model.size = self.size - self.r.rank
        self.congruence.fixed, self.congruence.has_basis = self.fixed, False
        self.has_basis = self.q.count > 0 and self.model.size <= NARROW_BASIS
        if self.has_basis:
            self.form_basis()
        return True

    cdef int sort_rows(self, const Rows* equations) noexcept nogil:
        """Place the unknowns and list the general rows; return their number, or −1 if A is not finite."""
        cdef const Sparse* matrix = &equations.matrix
        cdef int i, k, nonzeros, last = 0, fixed = 0, count = 0, size = self.size
        cdef double length, total
        for i in range(size):
            self.places[i] = -1
        for i in range(equations.count):
            length = total = nonzeros = 0
            for k in range(matrix.starts[equations.chosen[i]], matrix.starts[equations.chosen[i] + 1]):
                if matrix.values[k] != 0:
                    length = max(length, fabs(matrix.values[k]))
                    total += fabs(matrix.values[k])
                    nonzeros, last = nonzeros + 1, k
            if not isfinite(total):
                return -1
            if length < SHORTEST_ROW:
                continue
            if nonzeros == 1 and self.places[matrix.indices[last]] < 0:
                self.places[matrix.indices[last]], self.rows[fixed] = fixed, i
                self.r.entries[fixed * size + fixed] = matrix.values[last]
                fixed += 1
            else:
                self.general[count], self.lengths[i] = i, length
                count += 1
        self.row_count, self.fixed = equations.count, fixed
        for i in range(size):
            if self.places[i] < 0:
                self.places[i] = fixed
                fixed += 1
            self.unknowns[self.places[i]] = i
        return count

    cdef bint factor_general_rows(self, const Rows* equations, int count) noexcept nogil:
        if MANY_ROWS <= count <= self.size - self.fixed:
            self.load_general_rows(equations, count)
            if independent_qr(&self.q, count, self.pivots, self.work):
                return True
        self.load_general_rows(equations, count)
        return pivoted_qr(&self.q, count, self.pivots, self.work)

    cdef void load_general_rows(self, const Rows* equations, int count) noexcept nogil:
        cdef const Sparse* matrix = &equations.matrix
        cdef double* column = self.r.entries + self.fixed * self.size
        cdef double factor
        cdef int j, k, row
        self.q.size, self.q.vectors = self.size - self.fixed, column + self.fixed
        clear(count * self.size, column)
        for j in range(count):
            row, factor = equations.chosen[self.general[j]], 1 / self.lengths[self.general[j]]
            for k in range(matrix.starts[row], matrix.starts[row + 1]):
                if self.places[matrix.indices[k]] >= self.fixed:
                    column[self.places[matrix.indices[k]]] = factor * matrix.values[k]
            column += self.size

    cdef void complete_trapezoid(self, const Rows* equations, int count) noexcept nogil:
        """Give the pivoted columns back their lengths and their fixed unknowns, and ready R for solves."""
        cdef const Sparse* matrix = &equations.matrix
        cdef int i, j, k, row, fixed = self.fixed, size = self.size
        cdef double* column
        self.r.rank, self.r.columns, self.diagonal = fixed + self.q.count, fixed + count, fixed
        for j in range(count):
            i = self.rows[fixed + j] = self.general[self.pivots[j]]
            column, row = self.r.entries + (fixed + j) * size, equations.chosen[i]
            if j >= self.q.count:
                for k in range(fixed, self.r.rank):
                    if fabs(column[k]) < ENTRY_NOISE:
                        column[k] = 0
            scale(min(j + 1, self.q.count), self.lengths[i], column + fixed)
            if fixed > 0:
                for k in range(matrix.starts[row], matrix.starts[row + 1]):
                    if self.places[matrix.indices[k]] < fixed:
                        column[self.places[matrix.indices[k]]] = matrix.values[k]
        if self.r.rank < self.r.columns:
            self.diagonal = 0
            for j in range(fixed):
                clear(j, self.r.entries + j * size)
            fold(&self.r)
        for j in range(self.r.rank):
            self.r.entries[j * size + j] = 1 / self.r.entries[j * size + j]

    cdef void form_basis(self) noexcept nogil:
        cdef int j
        for j in range(self.model.size):
            clear(self.size, self.placed)
            self.placed[self.r.rank + j] = 1
            self.from_rotated(self.basis + j * self.size)

    cdef void to_rotated(self, const double* vector) noexcept nogil:
        """placed = Qᵀ vector"""
        cdef Py_ssize_t i
        for i in range(self.size):
            self.placed[i] = vector[self.unknowns[i]]
        apply_q_transposed(&self.q, self.placed + self.fixed)

    cdef void from_rotated(self, double* vector) noexcept nogil:
        """vector = Q placed"""
        cdef Py_ssize_t i
        apply_q(&self.q, self.placed + self.fixed)
        for i in range(self.size):
            vector[i] = self.placed[self.places[i]]

    cdef void least_norm(self, const double* residual, double* step) noexcept nogil:
        cdef Py_ssize_t j
        for j in range(self.r.columns):
            self.placed[j] = -residual[self.rows[j]]
        if self.r.rank < self.r.columns:
            rotate(&self.r, self.placed)
        solve_upper_transposed(self.r.rank, self.diagonal, self.r.entries, self.size, self.placed)
        clear(self.model.size, self.placed + self.r.rank)
        self.from_rotated(step)

    cdef void find_multipliers(self, const double* vector, double* multipliers) noexcept nogil:
        cdef Py_ssize_t j
        self.to_rotated(vector)
        solve_upper(self.r.rank, self.diagonal, self.r.entries, self.size, self.placed)
        if self.r.rank < self.r.columns:
            clear(self.r.columns - self.r.rank, self.placed + self.r.rank)
            rotate_back(&self.r, self.placed)
        if self.r.columns < self.row_count:
            clear(self.row_count, multipliers)
        for j in range(self.r.columns):
            multipliers[self.rows[j]] = -self.placed[j]

    cdef void restrict(self, const double* vector, double* coordinates) noexcept nogil:
        """coordinates = Yᵀ vector"""
        cdef Py_ssize_t j
        if self.has_basis:
            for j in range(self.model.size):
                coordinates[j] = dot(self.size, self.basis + j * self.size, vector)
        else:
            self.to_rotated(vector)
            for j in range(self.model.size):
                coordinates[j] = self.placed[self.r.rank + j]

    cdef void expand(self, const double* coordinates, double* vector) noexcept nogil:
        """vector = Y coordinates"""
        cdef Py_ssize_t j
        if self.has_basis:
            clear(self.size, vector)
            for j in range(self.model.size):
                axpy(self.size, coordinates[j], self.basis + j * self.size, vector)
        else:
            clear(self.r.rank, self.placed)
            for j in range(self.model.size):
                self.placed[self.r.rank + j] = coordinates[j]
            self.from_rotated(vector)

    cdef void project(self, const double* vector, double* projected, double* multipliers) noexcept nogil:
        if multipliers != NULL:
            self.find_multipliers(vector, multipliers)
        self.restrict(vector, self.work)
        self.expand(self.work, projected)

    cdef Definiteness newton(
        self, const Curvature* curvature, const double* gradient, double radius, double* step, double* bend
    ) noexcept nogil:
        if self.model.size == 0:
            clear(self.size, step)
            return Definiteness.CONVEX
        if self.has_basis:
            self.reduce_by_products(curvature)
        elif not reduce_curvature(&self.congruence, curvature, self.model.hessian):
            return Definiteness.UNKNOWN
        self.restrict(gradient, self.model.gradient)
        self.measure(curvature, gradient)
        cdef Definiteness shape = dense_newton(&self.model, radius)
        if shape != Definiteness.UNKNOWN:
            self.expand(self.model.step, step)
        if shape == Definiteness.INDEFINITE:
            self.expand(self.model.bend, bend)
        return shape

    cdef double free_magnitude(self, const Sparse* matrix, int row) noexcept nogil:
        cdef double most = 0
        cdef int k
        for k in range(matrix.starts[row], matrix.starts[row + 1]):
            if self.places[matrix.indices[k]] >= self.fixed:
                most = max(most, fabs(matrix.values[k]))
        return most

    cdef void measure(self, const Curvature* curvature, const double* gradient) noexcept nogil:
        """Find the magnitudes that set the rounding in the reduced model. Fixed unknowns add none."""
        cdef double entry, slope = 0, most = 0
        cdef int i
        for i in range(self.fixed, self.size):
            slope = max(slope, fabs(gradient[self.unknowns[i]]))
            most = max(most, self.free_magnitude(&curvature.hessian, self.unknowns[i]))
        for i in range(curvature.penalised.count):
            entry = self.free_magnitude(&curvature.penalised.matrix, curvature.penalised.chosen[i])
            most += curvature.penalty * entry * entry
        self.model.hessian_scale, self.model.gradient_scale = most, slope

    cdef void reduce_by_products(self, const Curvature* curvature) noexcept nogil:
        cdef int i, j, size = self.size, width = self.model.size
        for j in range(width):
            multiply_curvature(curvature, self.basis + j * size, self.work)
            for i in range(j + 1):
                self.model.hessian[j * width + i] = dot(size, self.basis + i * size, self.work)
