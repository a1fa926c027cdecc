"""The interface of a follower's Newton system, and its sparse and diagonal forms.

    ⎡ H + δ   Eᵀ ⎤ ⎡ dy ⎤
    ⎣ E      −δ  ⎦ ⎣ dλ ⎦

H is the Hessian of the barrier problem's Lagrangian, and E the Jacobian of the equations. The regularisation
is a proximal term on both sides, so H and E may be singular.
"""

cimport cython
from libc.math cimport fabs

from fbactr._core.base cimport Arena, Control, IntList, Sparse, clear, copy, poll
from fbactr._core.linalg cimport QuasiDefiniteSystem, quasi_definite_system
from fbactr._core.settings cimport ResponseSettings
# Uses derivatives: Span, SparseDerivatives, lifted_row, row_length


cdef class NewtonSystem:
    """A factorization of the system, or something near enough to precondition conjugate gradients."""

    cdef Arena arena
    cdef SparseDerivatives derivatives
    cdef const ResponseSettings* rules
    cdef int variable_count, equation_count
    cdef const int* equations  # their nodes
    cdef double* shifts  # δ of each variable
    cdef int* row_columns  # room for a lifted row
    cdef double* row_values
    cdef bint is_exact
    cdef bint may_prune  # leave negligible entries out, if conjugate gradients are going to make up for them
    cdef double factor_work, solve_work
    cdef double saved_work  # of the last factorization, by what it kept from the one before

    cdef int attach(
        self, SparseDerivatives derivatives, const int* equations, int count, const ResponseSettings* rules
    ) except -1:
        cdef int i, longest = 0
        self.arena, self.derivatives, self.rules, self.is_exact = Arena(), derivatives, rules, True
        self.variable_count, self.equation_count = derivatives.tape.variable_count, count
        self.equations, self.shifts = equations, self.arena.doubles(self.variable_count)
        for i in range(derivatives.lifted_count):
            longest = max(longest, row_length(&derivatives.lifted[i]))
        self.row_columns, self.row_values = self.arena.ints(longest + 1), self.arena.doubles(longest + 1)
        return 0

    cdef int allocate(self) except -1:
        """Make room for the factor, once this form has been chosen."""
        return 0

    cdef bint factorise(self, double unit, Control control) noexcept nogil:
        """Factorise at the derivatives' values, given a ``unit`` of curvature. False if that fails."""
        return False

    cdef void solve(self, double* vector) noexcept nogil:
        """Replace a right-hand side by the solution."""


@cython.final
cdef class SparseSystem(NewtonSystem):
    """Keeps each lifted column as an unknown with an equation, and leaves the order to the sparse LDLᵀ.

    So independent blocks are factorised apart, and a wide matrix costs only the square of its rows.
    """

    cdef QuasiDefiniteSystem system
    cdef Sparse jacobian  # the equations, and then the lifted rows
    cdef double* diagonal
    cdef double* weights
    cdef double* vector
    cdef double* negligible  # by column: a share of its curvature, if that stands alone, or else 0

    cdef int analyse(self) except -1:
        cdef SparseDerivatives found = self.derivatives
        cdef IntList columns = IntList()
        cdef Span span
        cdef int i, k, rows = self.equation_count + found.lifted_count
        cdef int* starts = self.arena.ints(rows + 1)
        cdef int* seen = self.arena.ints(found.column_count)
        for i in range(self.equation_count):
            span = found.gradients[self.equations[i]]
            for k in range(span.start, span.start + span.count):
                columns.push(found.indices.data[k])
            starts[i + 1] = columns.size
        for i in range(found.lifted_count):
            for k in range(lifted_row(found, i, self.row_columns, self.row_values)):
                if seen[self.row_columns[k]] != i + 1:
                    seen[self.row_columns[k]] = i + 1
                    columns.push(self.row_columns[k])
            columns.push(self.variable_count + i)
            starts[self.equation_count + i + 1] = columns.size
        cdef int* indices = self.arena.ints(columns.size)
        for k in range(columns.size):
            indices[k] = columns.data[k]
        self.jacobian = Sparse(rows, found.column_count, starts, indices, self.arena.doubles(columns.size))
        self.system = quasi_definite_system(&self.jacobian, &found.hessian)
        rows += found.column_count
        self.factor_work = 1e-4 * self.system.flops + 1e-2 * self.system.entries + 0.1 * rows
        self.solve_work = 2e-3 * self.system.entries + 1e-2 * rows
        return 0

    cdef int allocate(self) except -1:
        cdef int size = self.jacobian.rows + self.jacobian.columns
        self.diagonal, self.weights = self.arena.doubles(size), self.arena.doubles(size)
        self.vector, self.negligible = self.arena.doubles(size), self.arena.doubles(self.jacobian.columns)
        if self.may_prune:
            find_negligible_shares(self)
        return self.system.allocate()

    cdef bint factorise(self, double unit, Control control) noexcept nogil:
        cdef const Sparse* jacobian = &self.jacobian
        cdef double own, shift, total, share = self.rules.primal_regulariser if jacobian.rows else 0
        cdef int i, k, row, n = jacobian.columns
        fill_jacobian(self)
        for i in range(n):
            total = unit
            if i >= self.variable_count:
                row, total = self.equation_count + i - self.variable_count, 0
                for k in range(jacobian.starts[row], jacobian.starts[row + 1] - 1):
                    total += jacobian.values[k] * jacobian.values[k]
                total = unit / total if total > 0 else unit
            own = self.derivatives.diagonal(i)
            shift = max(share, self.rules.diagonal_share) * total + self.rules.diagonal_share * max(own, 0)
            self.diagonal[i], self.weights[i] = own + shift, own + shift if own > 0 else total
            if i < self.variable_count:
                self.shifts[i] = shift
        drop_negligible(self)
        for row in range(jacobian.rows):
            total = 0
            for k in range(jacobian.starts[row], jacobian.starts[row + 1]):
                total += jacobian.values[k] * jacobian.values[k] / self.weights[jacobian.indices[k]]
            self.weights[n + row] = total if total > 0 else 1 / unit
            shift = self.rules.dual_regulariser if row < self.equation_count else 0
            self.diagonal[n + row] = -shift * self.weights[n + row]
        return self.system.factorise(self.diagonal, self.weights, poll, <void*> control)

    cdef void solve(self, double* vector) noexcept nogil:
        cdef int n = self.variable_count, columns = self.jacobian.columns
        clear(columns + self.jacobian.rows, self.vector)
        copy(n, vector, self.vector)
        copy(self.equation_count, vector + n, self.vector + columns)
        self.system.solve(self.vector)
        copy(n, self.vector, vector)
        copy(self.equation_count, self.vector + columns, vector + n)


cdef void fill_jacobian(SparseSystem system) noexcept nogil:
    cdef const Sparse* jacobian = &system.jacobian
    cdef double* work = system.derivatives.work
    cdef Span span
    cdef int i, k, row
    for i in range(system.equation_count):
        span = system.derivatives.gradients[system.equations[i]]
        copy(span.count, system.derivatives.entries + span.start, jacobian.values + jacobian.starts[i])
    for i in range(system.derivatives.lifted_count):
        for k in range(lifted_row(system.derivatives, i, system.row_columns, system.row_values)):
            work[system.row_columns[k]] += system.row_values[k]
        row, work[system.variable_count + i] = system.equation_count + i, -1
        for k in range(jacobian.starts[row], jacobian.starts[row + 1]):
            jacobian.values[k], work[jacobian.indices[k]] = work[jacobian.indices[k]], 0


cdef void find_negligible_shares(SparseSystem system) noexcept:
    """Find the share of its curvature below which a variable may be left out of a lifted sum.

    The lifted column must be in no other row, and a variable splits the share among its lifted rows.
    """
    cdef const Sparse* hessian = &system.derivatives.hessian
    cdef const Sparse* jacobian = &system.jacobian
    cdef double* counts = system.negligible
    cdef bint may_drop
    cdef int i, k, n = system.variable_count
    for i in range(jacobian.rows):
        for k in range(jacobian.starts[i], jacobian.starts[i + 1]):
            counts[jacobian.indices[k]] += i >= system.equation_count or jacobian.indices[k] >= n
    for i in range(hessian.rows):
        for k in range(hessian.starts[i] + 1, hessian.starts[i + 1]):
            counts[i] = counts[hessian.indices[k]] = 0
    for i in range(hessian.rows):
        may_drop = counts[i] == 1 or (counts[i] > 1 and i < n)
        system.negligible[i] = system.rules.negligible / counts[i] if may_drop else 0


cdef void drop_negligible(SparseSystem system) noexcept nogil:
    """Leave a variable out of a lifted sum that adds next to nothing to its curvature.

    That holds for most variables at their bounds, and most rows of data away from their kinks.
    """
    cdef const Sparse* jacobian = &system.jacobian
    cdef double curvature, added
    cdef int i, j, k, row, n = system.variable_count
    for i in range(system.derivatives.lifted_count):
        if not system.negligible[n + i]:
            continue
        curvature, row = fabs(system.diagonal[n + i]), system.equation_count + i
        for k in range(jacobian.starts[row], jacobian.starts[row + 1]):
            j, added = jacobian.indices[k], curvature * jacobian.values[k] * jacobian.values[k]
            if j < n and added < system.negligible[j] * system.diagonal[j]:
                jacobian.values[k] = 0


@cython.final
cdef class DiagonalSystem(NewtonSystem):
    """Jacobi's preconditioner, for a follower without equations whose factor would cost too much."""

    cdef double* diagonal

    cdef int allocate(self) except -1:
        self.diagonal, self.is_exact = self.arena.doubles(self.derivatives.column_count), False
        self.factor_work, self.solve_work = 3 * self.derivatives.tape.sweep_work, 1e-3 * self.variable_count
        return 0

    cdef bint factorise(self, double unit, Control control) noexcept nogil:
        cdef int i, k, n = self.variable_count
        cdef double curvature
        for i in range(self.derivatives.column_count):
            self.diagonal[i] = max(self.derivatives.diagonal(i), 0)
        for i in range(self.derivatives.lifted_count - 1, -1, -1):
            curvature = self.diagonal[n + i]
            for k in range(lifted_row(self.derivatives, i, self.row_columns, self.row_values)):
                self.diagonal[self.row_columns[k]] += curvature * self.row_values[k] * self.row_values[k]
        for i in range(n):
            self.shifts[i] = self.rules.diagonal_share * (unit + self.diagonal[i])
            self.diagonal[i] = self.diagonal[i] if self.diagonal[i] > 0 else unit
        return True

    cdef void solve(self, double* vector) noexcept nogil:
        cdef int i
        for i in range(self.variable_count):
            vector[i] /= self.diagonal[i]
