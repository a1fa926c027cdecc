"""The sparse null space on SciPy matrices, for tests and benchmarks."""

cimport cython
cimport numpy as cnp

from fbactr._core.dogleg cimport normal_step, tangential_step
from fbactr._core.matrix cimport Curvature, Rows, Sparse
from fbactr._core.memory cimport as_doubles, as_ints, doubles_of, ints_of, new_doubles, size_of
from fbactr._core.sparse cimport SparseAnalysis, SparseNullSpace, analyse

import numpy as np
import scipy.sparse

cnp.import_array()


cdef int count_down(void* polls_left) noexcept nogil:
    (<int*> polls_left)[0] -= 1
    return (<int*> polls_left)[0] <= 0


cdef cnp.ndarray checked(values, int size):
    cdef cnp.ndarray vector = as_doubles(values)
    if size_of(vector) != size:
        raise ValueError(f"expected {size} numbers, not {size_of(vector)}")
    return vector


@cython.final
cdef class SparseProbe:
    """Analyses a Jacobian and a symmetric Hessian. A ``twin`` must have the same patterns."""

    cdef readonly SparseAnalysis analysis
    cdef readonly SparseNullSpace space
    cdef list arrays
    cdef cnp.ndarray usable, chosen, penalised
    cdef Rows equations
    cdef Curvature curvature
    cdef bint factored
    cdef int polls_left

    def __cinit__(self, jacobian, hessian, unusable=(), SparseProbe twin=None):
        self.arrays = []
        self.equations.matrix = self.curvature.penalised.matrix = self.view(jacobian)
        self.curvature.hessian = self.view(scipy.sparse.tril(hessian))
        if hessian.shape != (jacobian.shape[1],) * 2:
            raise ValueError("the Hessian must have a row and a column for each column of the Jacobian")
        self.usable = np.ones(jacobian.shape[0], dtype=bool)
        self.usable[list(unusable)] = False
        self.analysis = twin.analysis if twin is not None else analyse(
            &self.equations.matrix, &self.curvature.hessian, <char*> cnp.PyArray_DATA(self.usable)
        )
        self.space = SparseNullSpace(self.analysis, None if twin is None else twin.space)

    cdef Sparse view(self, matrix):
        rows = scipy.sparse.csr_array(matrix, dtype=float, copy=True)
        rows.sum_duplicates()
        starts, indices, values = as_ints(rows.indptr), as_ints(rows.indices), as_doubles(rows.data)
        self.arrays += [starts, indices, values]
        return Sparse(rows.shape[0], rows.shape[1], ints_of(starts), ints_of(indices), doubles_of(values))

    def interrupt_after(self, int polls):
        self.polls_left = polls
        self.space.interrupted, self.space.context = count_down, &self.polls_left

    def forget(self):
        self.space.forget()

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

    cdef cnp.ndarray output(self):
        if not self.factored:
            raise ArithmeticError("the equations have not been factorised")
        return new_doubles(NULL, self.space.size)

    def least_norm(self, residual):
        cdef cnp.ndarray step = self.output(), given = checked(residual, self.equations.count)
        self.space.least_norm(doubles_of(given), doubles_of(step))
        return step

    def project(self, vector):
        """The projection and the multipliers."""
        cdef cnp.ndarray projected = self.output(), given = checked(vector, self.space.size)
        cdef cnp.ndarray multipliers = new_doubles(NULL, self.equations.count)
        self.space.project(doubles_of(given), doubles_of(projected), doubles_of(multipliers))
        return projected, multipliers

    def newton(self, gradient, double radius):
        """The shape, the step and the bend."""
        cdef cnp.ndarray step = self.output(), bend = self.output()
        cdef cnp.ndarray given = checked(gradient, self.space.size)
        shape = self.space.newton(
            &self.curvature, doubles_of(given), radius, doubles_of(step), doubles_of(bend)
        )
        return shape, step, bend

    def iterate(self, residual, gradient, double radius):
        """An iteration's linear algebra: a factorization, the multipliers and both doglegs."""
        self.refactor()
        self.project(gradient)
        cdef cnp.ndarray step = self.output(), residuals = checked(residual, self.equations.count)
        cdef cnp.ndarray slopes = as_doubles(gradient), scratch = np.empty(6 * (step.size + residuals.size))
        normal_step(
            self.space, &self.equations, doubles_of(residuals), radius, doubles_of(step), doubles_of(scratch)
        )
        return tangential_step(
            self.space, &self.curvature, doubles_of(slopes), radius, doubles_of(step), doubles_of(scratch)
        )
