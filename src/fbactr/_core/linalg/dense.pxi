"""Implements the null space by a rank-revealing factorization Aᵀ = Q R, after permuting rows and unknowns.

A singleton row fixes its unknown and needs no arithmetic. The other, general rows are scaled to a common
norm, restricted to the free unknowns, and go through a QR factorization. If some depend on the rest, R is
reduced to [T 0] Z, so that steps and multipliers are the minimum-norm least-squares solutions. Y is the last
columns of Q. ``DenseNullSpace`` forms it only when they are few; ``reduce_curvature`` deals with many.
"""

cimport cython
from libc.math cimport fabs, isfinite
from libc.string cimport memcmp, memmove

from fbactr._core.base cimport (
    Arena, PenalisedHessian, Rows, Sparse, axpy, clear, copy, dot, multiply_hessian, scale,
)
# Uses lapack: add_gram, lapack_reflect, lapack_work_size, symmetric_product; nullspace: Definiteness,
#   NullSpace; qr: Reflectors, Trapezoid, apply_q, apply_q_transposed, apply_z, apply_z_transposed,
#   pivoted_qr, reduce_trapezoid, solve_upper, solve_upper_transposed, unpivoted_qr; subproblem: ReducedModel,
#   dense_newton, newton_work_size

# Y is formed if it has at most this many columns for each reflector.
cdef int COLUMNS_PER_REFLECTOR = 8
# Up to this many columns, forming Y and multiplying each by B is quicker than calling LAPACK.
cdef int NARROW_BASIS = 16
# From this many general rows, it pays to try a QR factorization without pivoting first.
cdef int MANY_ROWS = 64
# Beyond this many entries an index into a matrix or into LAPACK's workspace could overflow.
cdef long long MAX_MATRIX_ENTRIES = 1 << 29
# A row this short counts as zero, because the reciprocal of its pivot could overflow.
cdef double MIN_ROW_NORM = 1e-290
# An entry of R this tiny for its column is rounding, which must not be rotated into a far shorter column.
cdef double ENTRY_NOISE = 1e-14


cdef struct HessianCache:
    # The data for forming YᵀBY. Y is the last columns of Q, and Q acts on the positions from ``fixed`` on.
    const Reflectors* q
    const int* unknowns
    const int* positions
    int fixed
    bint has_basis  # whether the next three belong to this Q
    double* basis  # Y, by rows
    Sparse hessian  # the last H: its pattern, and a copy of its values
    double* reduced_hessian  # YᵀHY for that H
    double* work


cdef bint reduce_curvature(
    HessianCache* source, const PenalisedHessian* curvature, double* reduced
) noexcept nogil:
    """Write the upper triangle of YᵀBY to ``reduced``, which has room for a square of the order of Q.

    A step asks for it several times with one H and different penalised rows, so Y and YᵀHY are cached. If Q
    has only a few reflectors, it is quicker to reflect all of B each time.
    """
    cdef int width = source.q.size - source.q.count
    if width > COLUMNS_PER_REFLECTOR * source.q.count:
        form_hessian(source, curvature, reduced)
        return source.q.count == 0 or reflect_both_sides(source.q, reduced, source.work)
    if not (source.has_basis or form_basis(source, width)):
        return False
    if not is_cached(&source.hessian, &curvature.hessian):
        reduce_hessian(source, &curvature.hessian, width)
    copy(width * width, source.reduced_hessian, reduced)
    add_penalised_rows(source, curvature, width, reduced)
    return True


cdef bint form_basis(HessianCache* source, int width) noexcept nogil:
    """Yᵀ = [0 I] Qᵀ"""
    cdef const Reflectors* q = source.q
    cdef int j
    clear(width * q.size, source.basis)
    for j in range(width):
        source.basis[(q.count + j) * width + j] = 1
    source.hessian.starts = NULL
    source.has_basis = lapack_reflect(
        b"R", b"T", width, q.size, q.count, q.vectors, q.stride, q.tau, source.basis, width, source.work
    )
    return source.has_basis


cdef bint is_cached(const Sparse* cached, const Sparse* lower) noexcept nogil:
    return (
        cached.starts == lower.starts
        and cached.indices == lower.indices
        and memcmp(cached.values, lower.values, lower.starts[lower.rows] * sizeof(double)) == 0
    )


cdef inline void add_basis_row(
    const HessianCache* source, int unknown, double weight, int width, double* target
) noexcept nogil:
    cdef int position = source.positions[unknown] - source.fixed
    if position >= 0 and weight != 0:
        axpy(width, weight, source.basis + position * width, target)


cdef void reduce_hessian(HessianCache* source, const Sparse* lower, int width) noexcept nogil:
    """YᵀHY = Yᵀ(LY) + (LY)ᵀY, where L is the lower triangle of H with half its diagonal."""
    cdef int j, k, row
    cdef double weight
    clear(width * source.q.size, source.work)
    for j in range(source.q.size):
        row = source.unknowns[source.fixed + j]
        for k in range(lower.starts[row], lower.starts[row + 1]):
            weight = lower.values[k] / 2 if lower.indices[k] == row else lower.values[k]
            add_basis_row(source, lower.indices[k], weight, width, source.work + j * width)
    symmetric_product(width, source.q.size, source.basis, source.work, source.reduced_hessian)
    source.hessian.starts, source.hessian.indices = lower.starts, lower.indices
    copy(lower.starts[lower.rows], lower.values, source.hessian.values)


cdef void add_penalised_rows(
    const HessianCache* source, const PenalisedHessian* curvature, int width, double* reduced
) noexcept nogil:
    """reduced += r (PJY)ᵀ(PJY), for as many rows at a time as ``work`` holds."""
    cdef const Sparse* jacobian = &curvature.penalised.matrix
    cdef int i, k, row, pending = 0
    cdef double* image
    for i in range(curvature.penalised.count):
        row, image = curvature.penalised.chosen[i], source.work + pending * width
        clear(width, image)
        for k in range(jacobian.starts[row], jacobian.starts[row + 1]):
            add_basis_row(source, jacobian.indices[k], jacobian.values[k], width, image)
        pending += 1
        if pending == source.q.size or i + 1 == curvature.penalised.count:
            add_gram(width, pending, curvature.penalty, source.work, reduced)
            pending = 0


cdef void form_hessian(
    const HessianCache* source, const PenalisedHessian* curvature, double* matrix
) noexcept nogil:
    """Write the upper triangle of B, restricted to the free unknowns."""
    cdef const Sparse* lower = &curvature.hessian
    cdef const Sparse* jacobian = &curvature.penalised.matrix
    cdef int i, j, k, row, free = source.q.size
    clear(free * free, matrix)
    for j in range(free):
        row = source.unknowns[source.fixed + j]
        for k in range(lower.starts[row], lower.starts[row + 1]):
            if source.positions[lower.indices[k]] >= source.fixed:
                matrix[j * free + source.positions[lower.indices[k]] - source.fixed] = lower.values[k]
    for i in range(curvature.penalised.count):
        row = curvature.penalised.chosen[i]
        clear(free, source.work)
        for k in range(jacobian.starts[row], jacobian.starts[row + 1]):
            j = source.positions[jacobian.indices[k]] - source.fixed
            if j >= 0:
                source.work[j] = jacobian.values[k]
                axpy(j + 1, curvature.penalty * jacobian.values[k], source.work, matrix + j * free)


cdef bint reflect_both_sides(const Reflectors* q, double* matrix, double* work) noexcept nogil:
    """Replace the upper triangle of B by the last rows and columns of QᵀBQ."""
    cdef int i, j, free = q.size, count = q.count, width = q.size - q.count
    for j in range(free):
        for i in range(j):
            matrix[i * free + j] = matrix[j * free + i]
    if not (
        lapack_reflect(b"R", b"N", free, free, count, q.vectors, q.stride, q.tau, matrix, free, work)
        and lapack_reflect(
            b"L", b"T", free, width, count, q.vectors, q.stride, q.tau, matrix + count * free, free, work
        )
    ):
        return False
    for j in range(width):
        memmove(matrix + j * width, matrix + (count + j) * free + count, width * sizeof(double))
    return True


@cython.final
cdef class DenseNullSpace(NullSpace):
    """A null space by QR factorization, for ``size`` unknowns and up to ``max_rows`` equations."""

    cdef Arena arena
    cdef int max_rows, row_count
    cdef int fixed  # how many unknowns singleton rows fix
    cdef int diagonal  # how many leading columns of R have only their diagonal entry
    cdef int* unknowns  # by position; the fixed ones come first
    cdef int* positions  # by unknown
    cdef int* rows  # by column of R
    cdef int* general  # the rows that go through the QR factorization
    cdef int* pivots
    cdef double* row_norms  # by row: its largest magnitude
    cdef Reflectors q  # acts on the positions that are not fixed
    cdef Trapezoid r
    cdef ReducedModel model
    cdef HessianCache cache  # reduces B when Y is too wide for ``basis``
    cdef bint has_basis
    cdef double* basis  # the columns of Y, by unknown
    cdef double* permuted  # a vector by position, or by column of R
    cdef double* work

    def __cinit__(self, int size, int max_rows):
        if size < 0 or max_rows < 0:
            raise ValueError(f"a system cannot have {size} unknowns and {max_rows} equations")
        cdef size_t width = size, longest = max(size, max_rows)
        if longest * max(width, <size_t> 128) > <size_t> MAX_MATRIX_ENTRIES:
            raise MemoryError(f"{size} unknowns and {max_rows} equations are too many for dense matrices")
        cdef Arena arena = Arena()
        self.arena, self.size, self.max_rows = arena, size, max_rows
        self.unknowns, self.positions = arena.ints(size), arena.ints(size)
        self.rows, self.general = arena.ints(max_rows), arena.ints(max_rows)
        self.pivots, self.row_norms = arena.ints(max_rows), arena.doubles(max_rows)
        self.q.stride = self.r.stride = size
        self.q.tau = arena.doubles(size)
        self.r.entries, self.r.cosines = arena.doubles(width * max_rows), arena.doubles(width * max_rows)
        self.basis = arena.doubles(width * min(size, NARROW_BASIS))
        self.permuted = arena.doubles(longest)
        self.work = arena.doubles(max(lapack_work_size(longest), newton_work_size(size)))
        self.model.hessian, self.model.gradient = arena.doubles(width * width), arena.doubles(size)
        self.model.step, self.model.direction = arena.doubles(size), arena.doubles(size)
        self.model.work = self.cache.work = self.work
        self.cache.q = &self.q
        self.cache.unknowns, self.cache.positions = self.unknowns, self.positions
        if size > NARROW_BASIS and max_rows > 0:
            self.cache.basis = arena.doubles(width * width)
            self.cache.reduced_hessian = arena.doubles(width * width)
            self.cache.hessian.values = arena.doubles(width * (width + 1) // 2)

    cdef bint factor(self, const Rows* equations) noexcept nogil:
        if equations.count > self.max_rows or equations.matrix.columns != self.size:
            return False
        cdef int count = self.classify_rows(equations)
        if count < 0 or not self.factor_general_rows(equations, count):
            return False
        self.complete_trapezoid(equations, count)
        self.model.size = self.size - self.r.rank
        self.cache.fixed, self.cache.has_basis = self.fixed, False
        self.has_basis = self.q.count > 0 and self.model.size <= NARROW_BASIS
        if self.has_basis:
            self.form_basis()
        return True

    cdef int classify_rows(self, const Rows* equations) noexcept nogil:
        """Permute the unknowns and list the general rows; return their number, or −1 if A is not finite."""
        cdef const Sparse* matrix = &equations.matrix
        cdef int i, k, nonzeros, last = 0, fixed = 0, count = 0, size = self.size
        cdef double length, total
        for i in range(size):
            self.positions[i] = -1
        for i in range(equations.count):
            length = total = nonzeros = 0
            for k in range(matrix.starts[equations.chosen[i]], matrix.starts[equations.chosen[i] + 1]):
                if matrix.values[k] != 0:
                    length = max(length, fabs(matrix.values[k]))
                    total += fabs(matrix.values[k])
                    nonzeros, last = nonzeros + 1, k
            if not isfinite(total):
                return -1
            if length < MIN_ROW_NORM:
                continue
            if nonzeros == 1 and self.positions[matrix.indices[last]] < 0:
                self.positions[matrix.indices[last]], self.rows[fixed] = fixed, i
                self.r.entries[fixed * size + fixed] = matrix.values[last]
                fixed += 1
            else:
                self.general[count], self.row_norms[i] = i, length
                count += 1
        self.row_count, self.fixed = equations.count, fixed
        for i in range(size):
            if self.positions[i] < 0:
                self.positions[i] = fixed
                fixed += 1
            self.unknowns[self.positions[i]] = i
        return count

    cdef bint factor_general_rows(self, const Rows* equations, int count) noexcept nogil:
        if MANY_ROWS <= count <= self.size - self.fixed:
            self.load_general_rows(equations, count)
            if unpivoted_qr(&self.q, count, self.pivots, self.work):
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
            row, factor = equations.chosen[self.general[j]], 1 / self.row_norms[self.general[j]]
            for k in range(matrix.starts[row], matrix.starts[row + 1]):
                if self.positions[matrix.indices[k]] >= self.fixed:
                    column[self.positions[matrix.indices[k]]] = factor * matrix.values[k]
            column += self.size

    cdef void complete_trapezoid(self, const Rows* equations, int count) noexcept nogil:
        """Unscale the pivoted columns, restore their fixed unknowns, and prepare R for solves."""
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
            scale(min(j + 1, self.q.count), self.row_norms[i], column + fixed)
            if fixed > 0:
                for k in range(matrix.starts[row], matrix.starts[row + 1]):
                    if self.positions[matrix.indices[k]] < fixed:
                        column[self.positions[matrix.indices[k]]] = matrix.values[k]
        if self.r.rank < self.r.columns:
            self.diagonal = 0
            for j in range(fixed):
                clear(j, self.r.entries + j * size)
            reduce_trapezoid(&self.r)
        for j in range(self.r.rank):
            self.r.entries[j * size + j] = 1 / self.r.entries[j * size + j]

    cdef void form_basis(self) noexcept nogil:
        cdef int j
        for j in range(self.model.size):
            clear(self.size, self.permuted)
            self.permuted[self.r.rank + j] = 1
            self.from_rotated(self.basis + j * self.size)

    cdef void to_rotated(self, const double* vector) noexcept nogil:
        """permuted = Qᵀ vector"""
        cdef Py_ssize_t i
        for i in range(self.size):
            self.permuted[i] = vector[self.unknowns[i]]
        apply_q_transposed(&self.q, self.permuted + self.fixed)

    cdef void from_rotated(self, double* vector) noexcept nogil:
        """vector = Q permuted"""
        cdef Py_ssize_t i
        apply_q(&self.q, self.permuted + self.fixed)
        for i in range(self.size):
            vector[i] = self.permuted[self.positions[i]]

    cdef void least_norm(self, const double* residual, double* step) noexcept nogil:
        cdef Py_ssize_t j
        for j in range(self.r.columns):
            self.permuted[j] = -residual[self.rows[j]]
        if self.r.rank < self.r.columns:
            apply_z(&self.r, self.permuted)
        solve_upper_transposed(self.r.rank, self.diagonal, self.r.entries, self.size, self.permuted)
        clear(self.model.size, self.permuted + self.r.rank)
        self.from_rotated(step)

    cdef void find_multipliers(self, const double* vector, double* multipliers) noexcept nogil:
        cdef Py_ssize_t j
        self.to_rotated(vector)
        solve_upper(self.r.rank, self.diagonal, self.r.entries, self.size, self.permuted)
        if self.r.rank < self.r.columns:
            clear(self.r.columns - self.r.rank, self.permuted + self.r.rank)
            apply_z_transposed(&self.r, self.permuted)
        if self.r.columns < self.row_count:
            clear(self.row_count, multipliers)
        for j in range(self.r.columns):
            multipliers[self.rows[j]] = -self.permuted[j]

    cdef void restrict(self, const double* vector, double* coordinates) noexcept nogil:
        """coordinates = Yᵀ vector"""
        cdef Py_ssize_t j
        if self.has_basis:
            for j in range(self.model.size):
                coordinates[j] = dot(self.size, self.basis + j * self.size, vector)
        else:
            self.to_rotated(vector)
            for j in range(self.model.size):
                coordinates[j] = self.permuted[self.r.rank + j]

    cdef void expand(self, const double* coordinates, double* vector) noexcept nogil:
        """vector = Y coordinates"""
        cdef Py_ssize_t j
        if self.has_basis:
            clear(self.size, vector)
            for j in range(self.model.size):
                axpy(self.size, coordinates[j], self.basis + j * self.size, vector)
        else:
            clear(self.r.rank, self.permuted)
            for j in range(self.model.size):
                self.permuted[self.r.rank + j] = coordinates[j]
            self.from_rotated(vector)

    cdef void project(self, const double* vector, double* projected, double* multipliers) noexcept nogil:
        if multipliers != NULL:
            self.find_multipliers(vector, multipliers)
        self.restrict(vector, self.work)
        self.expand(self.work, projected)

    cdef Definiteness newton(
        self, const PenalisedHessian* curvature, const double* gradient, double radius, double* step,
        double* direction,
    ) noexcept nogil:
        if self.model.size == 0:
            clear(self.size, step)
            return Definiteness.CONVEX
        if self.has_basis:
            self.reduce_by_products(curvature)
        elif not reduce_curvature(&self.cache, curvature, self.model.hessian):
            return Definiteness.UNKNOWN
        self.restrict(gradient, self.model.gradient)
        self.estimate_scales(curvature, gradient)
        cdef Definiteness definiteness = dense_newton(&self.model, radius)
        if definiteness != Definiteness.UNKNOWN:
            self.expand(self.model.step, step)
        if definiteness == Definiteness.INDEFINITE:
            self.expand(self.model.direction, direction)
        return definiteness

    cdef double free_magnitude(self, const Sparse* matrix, int row) noexcept nogil:
        cdef double maximum = 0
        cdef int k
        for k in range(matrix.starts[row], matrix.starts[row + 1]):
            if self.positions[matrix.indices[k]] >= self.fixed:
                maximum = max(maximum, fabs(matrix.values[k]))
        return maximum

    cdef void estimate_scales(self, const PenalisedHessian* curvature, const double* gradient) noexcept nogil:
        """Find the magnitudes that set the rounding in the reduced model. Fixed unknowns add none."""
        cdef double entry, max_gradient = 0, maximum = 0
        cdef int i
        for i in range(self.fixed, self.size):
            max_gradient = max(max_gradient, fabs(gradient[self.unknowns[i]]))
            maximum = max(maximum, self.free_magnitude(&curvature.hessian, self.unknowns[i]))
        for i in range(curvature.penalised.count):
            entry = self.free_magnitude(&curvature.penalised.matrix, curvature.penalised.chosen[i])
            maximum += curvature.penalty * entry * entry
        self.model.hessian_scale, self.model.gradient_scale = maximum, max_gradient

    cdef void reduce_by_products(self, const PenalisedHessian* curvature) noexcept nogil:
        cdef int i, j, size = self.size, width = self.model.size
        for j in range(width):
            multiply_hessian(curvature, self.basis + j * size, self.work)
            for i in range(j + 1):
                self.model.hessian[j * width + i] = dot(size, self.basis + i * size, self.work)
