"""Python wrappers of the vector operations and the step kernels, for tests and benchmarks."""

import numpy as np

cimport cython
from libc.math cimport NAN

from fbactr._core.base cimport (
    Arena, PenalisedHessian, Rows, Sparse, all_finite, as_doubles, as_ints, axpy, dot, doubles_of, ints_of,
    new_doubles, norm, norm_inf, size_of,
)
from fbactr._core.linalg cimport Definiteness, NullSpace
from fbactr._core.nlp cimport (
    Iterate, Iterates, normal_cauchy, normal_step, tangential_cauchy, tangential_step,
)


cdef object vector_of(values, int size):
    """A copy of ``values``, which must be ``size`` numbers."""
    cdef object vector = as_doubles(values)
    if size_of(vector) != size:
        raise ValueError(f"expected {size} numbers, not {size_of(vector)}")
    return new_doubles(doubles_of(vector), size)


cdef object unset(int size):
    """An output array in which any entry that a kernel leaves out shows."""
    cdef object vector = new_doubles(NULL, size)
    cdef int i
    for i in range(size):
        doubles_of(vector)[i] = NAN
    return vector


def vector_dot(x, y):
    cdef object left = as_doubles(x), right = vector_of(y, size_of(left))
    return dot(size_of(left), doubles_of(left), doubles_of(right))


def vector_norm(x):
    cdef object vector = as_doubles(x)
    return norm(size_of(vector), doubles_of(vector))


def vector_largest(x):
    cdef object vector = as_doubles(x)
    return norm_inf(size_of(vector), doubles_of(vector))


def vector_is_finite(x):
    cdef object vector = as_doubles(x)
    return all_finite(size_of(vector), doubles_of(vector))


def vector_axpy(double a, x, y):
    cdef object source = as_doubles(x), target = vector_of(y, size_of(source))
    axpy(size_of(source), a, doubles_of(source), doubles_of(target))
    return target


def refactor(Iterates iterates not None, int times):
    """Factorise the Jacobian of the last iteration again and again, to time that alone."""
    cdef Iterate* point = iterates.point
    cdef int _
    for _ in range(times):
        (<NullSpace> point.space).factor(&point.equations)


@cython.final
cdef class Matrix:
    """The nonzeros of a dense matrix, and a choice of its rows (by default all)."""

    cdef Rows rows
    cdef readonly object starts, indices, values, chosen

    def __cinit__(self, dense, chosen=None):
        dense = np.asarray(dense, dtype=float)
        height, width = dense.shape
        rows, columns = np.nonzero(dense)
        self.starts = as_ints(np.searchsorted(rows, np.arange(height + 1)))
        self.indices, self.values = as_ints(columns), as_doubles(dense[rows, columns])
        self.chosen = as_ints(np.unique(np.arange(height)[slice(None) if chosen is None else chosen]))
        self.rows.matrix = Sparse(
            height, width, ints_of(self.starts), ints_of(self.indices), doubles_of(self.values)
        )
        self.rows.count, self.rows.chosen = len(self.chosen), ints_of(self.chosen)


@cython.final
cdef class Probe:
    """Runs the kernels with A = ``equations[chosen]`` and B = ``hessian`` + ``penalty`` JᵀJ.

    J is ``penalised[active]``. The matrices are dense, and their patterns are their nonzeros. ``space`` is
    a null space with room for them, or a function that makes one from the probe.
    """

    cdef readonly NullSpace space
    cdef readonly Matrix equations, hessian, penalised
    cdef PenalisedHessian curvature
    cdef Arena arena
    cdef double* scratch
    cdef int size, count
    cdef bint factored

    def __cinit__(
        self, space, equations, hessian=None, penalised=None, double penalty=0, *, chosen=None, active=None
    ):
        self.equations = Matrix(equations, chosen)
        self.size, self.count = self.equations.rows.matrix.columns, self.equations.rows.count
        square = (self.size, self.size)
        self.hessian = Matrix(np.zeros(square) if hessian is None else np.tril(np.reshape(hessian, square)))
        self.penalise(np.zeros((0, self.size)) if penalised is None else penalised, penalty, active)
        self.space = space if isinstance(space, NullSpace) else <NullSpace?> space(self)
        if self.space is None or self.space.size != self.size:
            raise ValueError(f"the null space must have {self.size} unknowns")
        self.arena = Arena()
        self.scratch = self.arena.doubles(6 * (<size_t> self.size + self.count))

    cdef NullSpace factored_space(self):
        if not self.factored and not self.factor():
            raise ArithmeticError("the equations could not be factorised")
        return self.space

    def factor(self):
        """Whether A could be factorised. The other methods call this if it has not been called."""
        self.factored = self.space.factor(&self.equations.rows)
        return self.factored

    def penalise(self, penalised, double penalty, active=None):
        """Change the penalised rows, without factorising again."""
        cdef Matrix rows = Matrix(penalised, active)
        if rows.rows.matrix.columns != self.size:
            raise ValueError(f"the penalised rows must have {self.size} unknowns")
        self.penalised = rows
        self.curvature = PenalisedHessian(self.hessian.rows.matrix, rows.rows, penalty)

    def least_norm(self, residual):
        cdef object given = vector_of(residual, self.count), step = unset(self.size)
        self.factored_space().least_norm(doubles_of(given), doubles_of(step))
        return step

    def project(self, vector):
        """The projection, made in place in a copy of ``vector``, and the multipliers."""
        cdef object projected = vector_of(vector, self.size), multipliers = unset(self.count)
        self.factored_space().project(doubles_of(projected), doubles_of(projected), doubles_of(multipliers))
        return projected, multipliers

    def newton(self, gradient, double radius):
        """The definiteness, the step and a direction of negative curvature."""
        cdef object given = vector_of(gradient, self.size)
        cdef object step = unset(self.size), direction = unset(self.size)
        cdef Definiteness definiteness = self.factored_space().newton(
            &self.curvature, doubles_of(given), radius, doubles_of(step), doubles_of(direction)
        )
        return definiteness, step, direction

    def normal_cauchy(self, residual, double radius):
        """The step and its length."""
        cdef object given = vector_of(residual, self.count), step = unset(self.size)
        return step, normal_cauchy(
            &self.equations.rows, doubles_of(given), radius, doubles_of(step), self.scratch
        )

    def tangential_cauchy(self, projected_gradient, double radius):
        """The step and its length."""
        cdef object given = vector_of(projected_gradient, self.size), step = unset(self.size)
        return step, tangential_cauchy(
            &self.curvature, doubles_of(given), radius, doubles_of(step), self.scratch
        )

    def normal_step(self, residual, double radius):
        cdef object given = vector_of(residual, self.count), step = unset(self.size)
        normal_step(
            self.factored_space(), &self.equations.rows, doubles_of(given), radius, doubles_of(step),
            self.scratch,
        )
        return step

    def tangential_step(self, gradient, double radius):
        """The definiteness and the step."""
        cdef object given = vector_of(gradient, self.size), step = unset(self.size)
        cdef Definiteness definiteness = tangential_step(
            self.factored_space(), &self.curvature, doubles_of(given), radius, doubles_of(step), self.scratch
        )
        return definiteness, step

    def iterate(self, residual, gradient, double radius, int repeats=1, bint only_factor=False):
        """Repeat, with no Python in between, an iteration's factorization, two projections and two steps."""
        cdef object residuals = vector_of(residual, self.count), gradients = vector_of(gradient, self.size)
        cdef object step = unset(self.size), multipliers = unset(self.count)
        cdef NullSpace space = self.factored_space()
        cdef const Rows* rows = &self.equations.rows
        cdef int _
        for _ in range(repeats):
            if space.factor(rows) and not only_factor:
                space.project(doubles_of(gradients), doubles_of(step), doubles_of(multipliers))
                space.project(doubles_of(gradients), doubles_of(step), NULL)
                normal_step(space, rows, doubles_of(residuals), radius, doubles_of(step), self.scratch)
                tangential_step(
                    space, &self.curvature, doubles_of(gradients), radius, doubles_of(step), self.scratch
                )
        return step
