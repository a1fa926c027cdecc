"""The current and the trial iterate, with their values, derivatives and multiplier estimates.

The problem is min F + (r/2)‖P(G + ν/r)‖² subject to c = 0, where P marks the active inequalities. This is the
shifted penalty of Powell (1969). With no shifts ν it is [12] of Elsobky and Ashry (2022).
"""

cimport cython
from libc.math cimport isfinite
from libc.string cimport memcmp, memcpy

from fbactr._core.base cimport (
    Arena, Control, Rows, Sparse, add_row, all_finite, axpy, clear, copy, dot, norm, poll, row_dot,
)
from fbactr._core.linalg cimport NullSpace
# Uses program: Role, ScaledNlp


@cython.final
cdef class Iterates:
    """A program's two iterates. The caller may change ``roles`` and ``shifts`` between runs."""

    def __init__(self, ScaledNlp program):
        cdef Arena arena = Arena()
        cdef int i, size = program.size, rows = program.row_count
        cdef int* equations = arena.ints(rows)
        cdef Sparse jacobian = program.program.tape.jacobian
        cdef Iterate* point
        self.arena, self.program, self.size = arena, program, size
        self.spaces = program.program.analyse().null_space_pair()
        for i in range(2):
            point = &self.storage[i]
            jacobian.values = arena.doubles(jacobian.starts[rows])
            point.equations = Rows(jacobian, 0, equations)
            point.unknowns, point.rows = arena.doubles(size), arena.doubles(rows)
            point.residual, point.multipliers = arena.doubles(rows), arena.doubles(rows)
            point.gradient, point.projected = arena.doubles(size), arena.doubles(size)
            point.deflated_gradient = arena.doubles(size)
            point.penalty_duals, point.space = arena.doubles(rows), <void*> self.spaces[i]
        self.point, self.trial = &self.storage[0], &self.storage[1]
        self.roles, self.inequalities = arena.ints(rows), arena.ints(rows)
        self.shifts, self.row_multipliers = arena.doubles(rows), arena.doubles(rows)
        self.curvature.hessian = program.program.tape.hessian
        self.curvature.hessian.values = arena.doubles(self.curvature.hessian.starts[size])
        self.curvature.penalised.chosen = arena.ints(rows)

    cdef void set_interrupt(self, Control control) noexcept:
        """Let ``control``, which the caller keeps alive, interrupt a long factorization."""
        cdef NullSpace space
        for space in self.spaces:
            space.set_interrupt(poll, <void*> control)

    cdef void set_roles(self, const int* roles) noexcept nogil:
        memcpy(self.roles, roles, self.program.row_count * sizeof(int))

    cdef void save(self, double* state) noexcept nogil:
        """Copy the unknowns and then the shifts."""
        copy(self.size, self.point.unknowns, state)
        copy(self.program.row_count, self.shifts, state + self.size)

    cdef void restore(self, const double* state) noexcept nogil:
        self.is_current &= memcmp(state, self.point.unknowns, self.size * sizeof(double)) == 0
        copy(self.size, state, self.point.unknowns)
        copy(self.program.row_count, state + self.size, self.shifts)

    cdef int refresh(self) except -1 nogil:
        """Evaluate the point's rows and Jacobian, unless the last run left them so."""
        if not self.is_current:
            self.program.evaluate(self.point.unknowns, self.point.rows)
            self.program.differentiate(self.point.equations.matrix.values)
        return 0

    cdef void index_rows(self) noexcept nogil:
        cdef int row, equation_count = 0
        self.inequality_count = 0
        for row in range(1, self.program.row_count):
            if self.roles[row] == Role.EQUALITY:
                self.point.equations.chosen[equation_count] = row
                equation_count += 1
            elif self.roles[row] == Role.INEQUALITY:
                self.inequalities[self.inequality_count] = row
                self.inequality_count += 1
        self.point.equations.count = self.trial.equations.count = equation_count

    cdef int evaluate(self, Iterate* point) except -1 nogil:
        """Evaluate the rows at the point's unknowns; false unless all those in force are finite."""
        cdef int i
        cdef double total = 0
        self.evaluations += 1
        self.program.evaluate(point.unknowns, point.rows)
        for i in range(point.equations.count):
            point.residual[i] = point.rows[point.equations.chosen[i]]
        for i in range(self.inequality_count):
            total += point.rows[self.inequalities[i]]
        point.infeasibility = dot(point.equations.count, point.residual, point.residual)
        self.apply_penalty(point)
        return isfinite(total + point.rows[0] + point.infeasibility + point.penalty_term) != 0

    cdef void apply_penalty(self, Iterate* point) noexcept nogil:
        cdef double* duals = point.penalty_duals
        cdef int i, row
        for i in range(self.inequality_count):
            row = self.inequalities[i]
            duals[i] = max(0, self.shifts[row] + self.penalty * point.rows[row])
        point.penalty_term = dot(self.inequality_count, duals, duals) / (2 * self.penalty)

    cdef int differentiate(self, Iterate* point) except -1 nogil:
        """The Jacobian at the point just evaluated; false unless all its rows in force are finite."""
        cdef Sparse* jacobian = &point.equations.matrix
        cdef int row, start
        self.program.differentiate(jacobian.values)
        if self.program.deflated:
            copy(self.size, self.program.deflated_gradient, point.deflated_gradient)
        if not all_finite(jacobian.starts[jacobian.rows], jacobian.values):
            for row in range(jacobian.rows):
                start = jacobian.starts[row]
                if row == 0 or self.roles[row] != Role.OFF:
                    if not all_finite(jacobian.starts[row + 1] - start, jacobian.values + start):
                        return False
        return True

    cdef int linearise(self, Iterate* point) except -1 nogil:
        """Differentiate and factorise at the point just evaluated; false if that fails."""
        if not self.differentiate(point):
            return False
        if not (<NullSpace> point.space).factor(&point.equations):
            return False
        self.project_gradient(point, True)
        return all_finite(self.size, point.projected)

    cdef void project_gradient(self, Iterate* point, bint estimate) noexcept nogil:
        """Project the gradient on the null space of A, and with ``estimate`` find least-squares multipliers.

        μ minimises ‖∇F + Aᵀμ + r JᵀPG‖ (step 5). Among many such μ it is the shortest, or with
        ``warm_multipliers`` the nearest to the shifts.
        """
        cdef Sparse* jacobian = &point.equations.matrix
        cdef int i, row
        clear(self.size, point.gradient)
        add_objective_gradient(self, point, 1, point.gradient)
        for i in range(self.inequality_count):
            if point.penalty_duals[i] > 0:
                add_row(jacobian, self.inequalities[i], point.penalty_duals[i], point.gradient)
        cdef double* multipliers = point.multipliers if estimate else NULL
        if not (self.warm_multipliers and estimate):
            (<NullSpace> point.space).project(point.gradient, point.projected, multipliers)
            return
        copy(self.size, point.gradient, point.projected)
        for i in range(point.equations.count):
            row = point.equations.chosen[i]
            add_row(jacobian, row, self.shifts[row], point.projected)
        (<NullSpace> point.space).project(point.projected, point.projected, multipliers)
        for i in range(point.equations.count):
            multipliers[i] += self.shifts[point.equations.chosen[i]]

    cdef int evaluate_hessian(self, bint with_penalty) except -1 nogil:
        """H at the current point, which must be the last one linearised.

        The paper leaves out the curvature of the penalised rows.
        """
        cdef Iterate* point = self.point
        cdef int i
        clear(self.program.row_count, self.row_multipliers)
        self.row_multipliers[0] = 1
        for i in range(point.equations.count):
            self.row_multipliers[point.equations.chosen[i]] = point.multipliers[i]
        for i in range(self.inequality_count if with_penalty else 0):
            self.row_multipliers[self.inequalities[i]] = point.penalty_duals[i]
        self.curvature.penalised.matrix = point.equations.matrix
        return self.evaluate_hessian_with(self.row_multipliers)

    cdef int evaluate_hessian_with(self, const double* multipliers) except -1 nogil:
        """H for these multipliers, by row. Where it is not finite the model is linear."""
        cdef Sparse* hessian = &self.curvature.hessian
        self.program.evaluate_hessian(multipliers, hessian.values)
        if not all_finite(hessian.starts[self.size], hessian.values):
            clear(hessian.starts[self.size], hessian.values)
        return 0

    cdef void advance(self) noexcept nogil:
        self.point, self.trial = self.trial, self.point

    cdef double penalty_gradient_norm(self, double* scratch) noexcept nogil:
        """‖JᵀPG‖ at the current point."""
        cdef int i
        clear(self.size, scratch)
        for i in range(self.inequality_count):
            add_row(&self.point.equations.matrix, self.inequalities[i], self.point.penalty_duals[i], scratch)
        return norm(self.size, scratch) / self.penalty

    cdef double violation(self, const Iterate* point) noexcept nogil:
        """The largest value of an inequality, or 0."""
        cdef double worst = 0
        cdef int i
        for i in range(self.inequality_count):
            worst = max(worst, point.rows[self.inequalities[i]])
        return worst


cdef inline void add_objective_gradient(
    Iterates iterates, const Iterate* point, double weight, double* target
) noexcept nogil:
    if iterates.program.deflated:
        axpy(iterates.size, weight, point.deflated_gradient, target)
    else:
        add_row(&point.equations.matrix, 0, weight, target)


cdef inline double objective_derivative(Iterates iterates, const double* direction) noexcept nogil:
    """∇Fᵀ direction at the current point."""
    if iterates.program.deflated:
        return dot(iterates.size, iterates.point.deflated_gradient, direction)
    return row_dot(&iterates.point.equations.matrix, 0, direction)


cdef inline double deflation_noise(Iterates iterates) noexcept nogil:
    """The rounding in the values of a deflated objective, which their size does not show."""
    return iterates.program.noise * iterates.program.weights[0]
