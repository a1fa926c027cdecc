"""Runs the sparse null space on SciPy matrices."""

import numpy as np
import scipy.sparse

cimport cython

from fbactr._core.base cimport (
    PenalisedHessian, Rows, Sparse, as_doubles, as_ints, doubles_of, ints_of, new_doubles, size_of,
)
from fbactr._core.linalg cimport FactorizationPlan, NullSpace, plan_factorization
from fbactr._core.nlp cimport normal_step, tangential_step


cdef int count_down(void* polls_left) noexcept nogil:
    (<int*> polls_left)[0] -= 1
    return (<int*> polls_left)[0] <= 0


@cython.final
cdef class SparseProbe:
    """Analyses a Jacobian and a symmetric Hessian. A ``twin`` of the same patterns lends its ``spare``."""

    cdef readonly FactorizationPlan plan
    cdef readonly NullSpace space, spare
    cdef list arrays
    cdef object usable, chosen, penalised
    cdef Rows equations
    cdef PenalisedHessian curvature
    cdef bint factored
    cdef readonly int polls_left

    def __cinit__(self, jacobian, hessian, unusable=(), SparseProbe twin=None):
        self.arrays = []
        self.equations.matrix = self.curvature.penalised.matrix = self.view(jacobian)
        self.curvature.hessian = self.view(scipy.sparse.tril(hessian))
        if hessian.shape != (jacobian.shape[1],) * 2:
            raise ValueError("the Hessian must have a row and a column for each column of the Jacobian")
        self.usable = np.ones(jacobian.shape[0], dtype=bool)
        self.usable[list(unusable)] = False
        cdef bytes usable = self.usable.tobytes()
        if twin is None:
            self.plan = plan_factorization(&self.equations.matrix, &self.curvature.hessian, usable, True)
            self.space, self.spare = self.plan.null_space_pair()
        else:
            self.plan, self.space = twin.plan, twin.spare

    cdef Sparse view(self, matrix):
        rows = scipy.sparse.csr_array(matrix, dtype=float, copy=True)
        rows.sum_duplicates()
        starts, indices, values = as_ints(rows.indptr), as_ints(rows.indices), as_doubles(rows.data)
        self.arrays += [starts, indices, values]
        return Sparse(rows.shape[0], rows.shape[1], ints_of(starts), ints_of(indices), doubles_of(values))

    def interrupt_after(self, int polls):
        self.polls_left = polls
        self.space.set_interrupt(count_down, &self.polls_left)

    def reset(self):
        self.space.reset()

    def factor(self, chosen, penalised=(), double penalty=0):
        """Choose the rows of A and of PJ, and return whether A could be factorised."""
        rows = np.flatnonzero(self.usable)
        self.chosen = as_ints(np.intersect1d(rows, chosen))
        self.penalised = as_ints(np.intersect1d(rows, penalised))
        self.equations.count, self.equations.chosen = size_of(self.chosen), ints_of(self.chosen)
        self.curvature.penalised.count = size_of(self.penalised)
        self.curvature.penalised.chosen, self.curvature.penalty = ints_of(self.penalised), penalty
        return self.refactor()

    def refactor(self):
        self.factored = self.space.factor(&self.equations)
        return self.factored

    cdef object output(self):
        if not self.factored:
            raise ArithmeticError("the equations have not been factorised")
        return new_doubles(NULL, self.space.size)

    def least_norm(self, residual):
        cdef object step = self.output(), given = vector_of(residual, self.equations.count)
        self.space.least_norm(doubles_of(given), doubles_of(step))
        return step

    def project(self, vector):
        """The projection and the multipliers."""
        cdef object projected = self.output(), given = vector_of(vector, self.space.size)
        cdef object multipliers = new_doubles(NULL, self.equations.count)
        self.space.project(doubles_of(given), doubles_of(projected), doubles_of(multipliers))
        return projected, multipliers

    def newton(self, gradient, double radius):
        """The definiteness, the step and the direction of negative curvature."""
        cdef object step = self.output(), direction = self.output()
        cdef object given = vector_of(gradient, self.space.size)
        definiteness = self.space.newton(
            &self.curvature, doubles_of(given), radius, doubles_of(step), doubles_of(direction)
        )
        return definiteness, step, direction

    def iterate(self, residual, gradient, double radius):
        """An iteration's linear algebra: a factorization, the multipliers and both doglegs."""
        self.refactor()
        self.project(gradient)
        cdef object step = self.output(), residuals = vector_of(residual, self.equations.count)
        cdef object gradients = as_doubles(gradient), scratch = np.empty(6 * (step.size + residuals.size))
        normal_step(
            self.space, &self.equations, doubles_of(residuals), radius, doubles_of(step), doubles_of(scratch)
        )
        return tangential_step(
            self.space, &self.curvature, doubles_of(gradients), radius, doubles_of(step), doubles_of(scratch)
        )
