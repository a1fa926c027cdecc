"""Finds the errors in stationarity that a far larger term of the objective hides, and removes that term.

A run stops when the Lagrangian's gradient is small beside the objective's largest derivative. If that is a
penalty which active rows absorb, ordinary costs pass for zero. So each entry is then judged by its own size.
If one fails, the objective is *deflated* to F + λ̂ᵀc, where λ̂ is all but a moderate part of each large
multiplier, and weighted to suit what is left. While those rows stay active, it has the same solutions as F.
This follows the iterative refinement for linear programs of Gleixner, Steffy and Wolter (2016).
"""

cimport cython
from libc.math cimport INFINITY, copysign, fabs

from fbactr._core.base cimport Arena, Sparse, axpy, clear, clip, copy, norm_inf
from fbactr._core.linalg cimport NullSpace
# Uses iterate: Iterate; program: Product, Role; scaling: DynamicRescaling; solver: NlpSolver; trust_region:
#   row_rounding

cdef double NEGLIGIBLE = 1e-18  # beside the objective's value: a derivative that is far below its rounding
cdef double CHEAPEST = 1e-6  # beside the usual cost: the others' rounding spills over to any unknown


@cython.final
cdef class Deflation:
    """It acts on a solver that has converged, whose shifts are therefore the multipliers."""

    def __init__(self, NlpSolver solver, DynamicRescaling rescaling):
        cdef Arena arena = Arena()
        cdef int size = solver.program.size
        self.arena, self.solver, self.rescaling = arena, solver, rescaling
        self.iterates, self.program, self.rules = solver.iterates, solver.program, &solver.settings.deflation
        self.errors, self.terms = arena.doubles(size), arena.doubles(size)
        self.nonlinear_terms, self.offsets = arena.doubles(size), arena.doubles(size)
        self.multipliers = arena.doubles(solver.program.row_count)

    cdef double hidden_size(self) except -1 nogil:
        """The size of the largest entry of the Lagrangian's gradient that is not stationary, or 0.

        An entry's own size is the unknown's typical cost, but at most 1 in the user's units, since a penalty
        may cancel in it. To that comes as much as the entry varies, since Newton's method is inexact.
        """
        cdef const double* static_scale = self.program.scale
        cdef double achieved = min(self.rules.excess * self.solver.stationarity, self.rules.loosest)
        cdef double tolerance = max(self.rules.tolerance * self.solver.tolerance, achieved)
        cdef double floor = NEGLIGIBLE * fabs(self.iterates.point.rows[0])
        cdef double cost, size, hidden = 0, usual = self.program.usual_gradient
        cdef int i
        if self.rescaling.active:
            static_scale = self.rescaling.static_scale
        sum_lagrangian(self)
        for i in range(self.program.size):
            cost = clip(self.program.typical_gradient[i] or usual, CHEAPEST * usual, 1)
            cost += self.program.gradient_spread[i] * max(1, fabs(self.iterates.point.unknowns[i]))
            size = cost * self.program.weights[0] * self.program.scale[i] / static_scale[i]
            size += self.nonlinear_terms[i] + self.rules.rounding * self.terms[i] / tolerance
            if tolerance * size + floor < fabs(self.errors[i]) < INFINITY:
                hidden = max(hidden, size, fabs(self.errors[i]))
        return hidden

    cdef int begin(self, double size, double ceiling) except -1 nogil:
        """Deflate the multipliers to ``ceiling`` times the hidden ``size``, and propose a weight for that."""
        cdef double* shifts = self.iterates.shifts
        cdef double* unknowns = self.iterates.point.unknowns
        cdef double terms = 0
        cdef int i, row
        self.weight = self.program.weights[0]
        for i in range(self.program.size):
            self.offsets[i] = self.program.scale[i] * unknowns[i]
            terms += self.terms[i] * fabs(self.program.centre[i] / self.program.scale[i] + unknowns[i])
        for row in range(1, self.program.row_count):
            self.multipliers[row] = self.solver.multiplier(row)
            self.program.absorbed[row] = 0
            if not is_active(self, row):
                shifts[row] = 0
            elif fabs(shifts[row]) > ceiling * size:
                shifts[row] = copysign(ceiling * size, shifts[row])
                self.program.absorbed[row] = self.multipliers[row] - self.solver.multiplier(row)
        self.program.absorbed[0] = -self.iterates.point.rows[0] / self.weight
        terms += fabs(self.iterates.point.rows[0])
        self.program.deflated, self.program.noise = True, self.rules.rounding * terms / self.weight
        self.rescaling.propose_objective(self.weight / size)
        return 0

    cdef int has_released_row(self) except -1 nogil:
        """Whether the deflated objective has left a row to which the true one would have held."""
        cdef int row
        self.solver.evaluate()
        for row in range(1, self.program.row_count):
            if self.program.absorbed[row] > 0 and not is_active(self, row):
                return True
        return False

    cdef int end(self, bint keep) except -1 nogil:
        """Restore the objective and propose its weight. Unless ``keep``, restore the solution too."""
        cdef double* shifts = self.iterates.shifts
        cdef double multiplier
        cdef int i, row
        for row in range(1, self.program.row_count):
            multiplier = self.solver.multiplier(row) + self.program.absorbed[row]
            shifts[row] = multiplier if keep else self.multipliers[row]
            shifts[row] *= self.program.weights[0] / self.program.weights[row]
        for i in range(0 if keep else self.program.size):
            self.iterates.point.unknowns[i] = self.offsets[i] / self.program.scale[i]
        self.program.deflated, self.program.noise, self.iterates.is_current = False, 0, False
        self.rescaling.propose_objective(self.weight)
        return 0

    cdef int polish(self) except -1 nogil:
        """Take a Newton step onto the active rows, if a penalty would make their small residuals count."""
        cdef Iterate* point = self.iterates.point
        cdef Iterate* trial = self.iterates.trial
        cdef double residual = 0, zero = self.solver.final_criteria(False).feasibility
        cdef double size = fabs(point.rows[0]) + self.program.usual_gradient * self.program.weights[0]
        cdef const Product* products = self.program.program.products
        cdef int* roles = self.iterates.roles
        cdef int k, row
        self.iterates.set_roles(self.solver.roles)
        for k in range(self.program.program.product_count):
            roles[products[k].row] = Role.OFF
            roles[products[k].first] = roles[products[k].second] = Role.INEQUALITY
        for row in range(1, self.program.row_count):
            if roles[row] == Role.EQUALITY or roles[row] == Role.INEQUALITY and (
                point.rows[row] > -zero or self.iterates.shifts[row] and is_active(self, row)
            ):
                roles[row], residual = Role.EQUALITY, max(residual, fabs(point.rows[row]))
        cdef const Sparse* jacobian = &point.equations.matrix
        if residual * norm_inf(jacobian.starts[1], jacobian.values) <= self.solver.tolerance * size:
            return 0
        self.iterates.index_rows()
        if not (self.iterates.evaluate(point) and self.iterates.linearise(point)):
            return 0
        (<NullSpace> point.space).least_norm(point.residual, trial.unknowns)
        axpy(self.program.size, 1, point.unknowns, trial.unknowns)
        self.program.keep_in_bounds(trial.unknowns, 0)
        if self.iterates.evaluate(trial) and max(
            norm_inf(trial.equations.count, trial.residual), self.iterates.violation(trial)
        ) <= max(residual, row_rounding(self.solver.region)):
            copy(self.program.size, trial.unknowns, point.unknowns)
        return 0


cdef inline bint is_active(Deflation deflation, int row) noexcept nogil:
    cdef double margin = deflation.solver.settings.penalty.active + row_rounding(deflation.solver.region)
    return fabs(deflation.iterates.point.rows[row]) <= margin


cdef void sum_lagrangian(Deflation deflation) noexcept nogil:
    """Set the errors and the terms. The multiplier of a row that is not active counts for nothing."""
    cdef Iterate* point = deflation.iterates.point
    cdef const Sparse* jacobian = &point.equations.matrix
    cdef double weight, term
    cdef bint nonlinear
    cdef int i, k, row
    clear(jacobian.columns, deflation.errors)
    clear(jacobian.columns, deflation.terms)
    clear(jacobian.columns, deflation.nonlinear_terms)
    for row in range(jacobian.rows):
        weight = deflation.iterates.shifts[row] if row else 1
        if weight == 0 or (row and not is_active(deflation, row)):
            continue
        nonlinear = row and deflation.program.program.tape.nonlinear[row]
        for k in range(jacobian.starts[row], jacobian.starts[row + 1]):
            i, term = jacobian.indices[k], weight * jacobian.values[k]
            deflation.errors[i] += term
            deflation.terms[i] += fabs(term)
            if nonlinear:
                deflation.nonlinear_terms[i] += max(fabs(term), fabs(weight))
