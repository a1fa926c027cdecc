"""The limited-memory BFGS matrix in compact form (Byrd, Nocedal and Schnabel, 1994), B = D − W M⁻¹ Wᵀ.

W is [Y DS] for the last changes of gradient Y and steps S. The diagonal D is fitted to each variable's own
secants, so it follows a curvature that changes by orders of magnitude, as on a plateau.
"""

cimport cython
from libc.math cimport isfinite, sqrt
from scipy.linalg.cython_blas cimport dgemm, dgemv

from fbactr._core.base cimport Arena, Integer, copy, dot, norm_inf
# Uses small_ldl: factorise_small, solve_small

cdef double FADING = 0.5  # of a pair's weight in the diagonal, at each later step


cdef struct Secant:
    # Of one variable, in fading sums over the pairs in which it moved.
    double step_square, change_square, curvature


@cython.final
cdef class LimitedBfgs:
    """The L-BFGS approximation of a Hessian, from the last pairs of a step and a change of gradient."""

    cdef Arena arena
    cdef int size, memory, count, updates
    cdef double* diagonal
    cdef Secant* secants
    cdef double* steps  # pair k is in column k % memory, scaled so that sᵀy = 1
    cdef double* changes
    cdef double* columns  # W, with room for ``spare`` more
    cdef double* middle  # the lower triangle of M
    cdef double* factor
    cdef double* work

    def __cinit__(self, size_t size, size_t memory, size_t spare):
        cdef Arena arena = Arena()
        self.arena, self.size, self.memory = arena, size, memory
        self.diagonal, self.columns = arena.doubles(size), arena.doubles(size * (2 * memory + spare))
        self.steps, self.changes = arena.doubles(size * memory), arena.doubles(size * memory)
        self.middle, self.factor = arena.doubles(4 * memory * memory), arena.doubles(4 * memory * memory)
        self.secants = <Secant*> arena.take(size, sizeof(Secant))
        self.work = arena.doubles(2 * memory)

    cdef void restart(self, double curvature) noexcept nogil:
        cdef int i
        self.count = self.updates = 0
        for i in range(self.size):
            self.diagonal[i], self.secants[i] = curvature, Secant(0, 0, curvature)

    cdef void update(self, const double* step, const double* change) noexcept nogil:
        """Take in a pair, unless it shows no positive curvature."""
        cdef double shown = dot(self.size, step, change), root = sqrt(shown)
        cdef size_t i, column = <size_t> (self.updates % self.memory) * self.size
        if not (shown > 0 and isfinite(shown)):
            return
        for i in range(<size_t> self.size):
            self.steps[column + i], self.changes[column + i] = step[i] / root, change[i] / root
        fit_diagonal(self, self.steps + column, self.changes + column)
        self.updates += 1
        self.count = min(self.updates, self.memory)
        if not form_middle(self):
            self.count = self.updates = 0

    cdef void multiply(self, const double* vector, double* product) noexcept nogil:
        cdef Integer n = self.size, width = 2 * self.count, step = 1
        cdef double one = 1, zero = 0, minus = -1
        cdef int i
        for i in range(n):
            product[i] = self.diagonal[i] * vector[i]
        if width and norm_inf(n, vector) != 0:
            dgemv(b"T", &n, &width, &one, self.columns, &n, <double*> vector, &step, &zero, self.work, &step)
            solve_small(width, self.factor, self.work)
            dgemv(b"N", &n, &width, &minus, self.columns, &n, self.work, &step, &one, product, &step)


cdef void fit_diagonal(LimitedBfgs model, const double* step, const double* change) noexcept nogil:
    """Minimise the fading sum of ‖D^½ s − D^−½ y‖², and scale to yᵀD⁻¹y = sᵀy (Oren and Spedicato, 1976).

    The fit does not depend on the variables' units, so one that adds little to sᵀy learns as fast as any. One
    that is held at a bound keeps its fit, and the scaling does not compound there.
    """
    cdef Secant* secant
    cdef double scaling = 0
    cdef int i
    for i in range(model.size):
        secant = &model.secants[i]
        if step[i] != 0:
            secant.step_square = FADING * secant.step_square + step[i] * step[i]
            secant.change_square = FADING * secant.change_square + change[i] * change[i]
            if secant.step_square > 0 and secant.change_square > 0:
                secant.curvature = sqrt(secant.change_square / secant.step_square)
            scaling += change[i] * change[i] / secant.curvature
    for i in range(model.size):
        model.diagonal[i] = scaling * model.secants[i].curvature


cdef bint form_middle(LimitedBfgs model) noexcept nogil:
    """Form W, and factorise M = [−I Lᵀ; L SᵀDS], where L has sᵀy for each step and each earlier change."""
    cdef Integer n = model.size, m = model.count, width = 2 * m
    cdef double* last_rows = model.middle + m
    cdef double one = 1, zero = 0
    cdef size_t i, j, oldest = model.updates % model.memory if model.updates > model.memory else 0
    copy(<size_t> m * n, model.changes, model.columns)
    for j in range(<size_t> m):
        for i in range(<size_t> n):
            model.columns[(m + j) * n + i] = model.diagonal[i] * model.steps[j * n + i]
    dgemm(b"T", b"N", &m, &width, &n, &one, model.steps, &n, model.columns, &n, &zero, last_rows, &width)
    for j in range(<size_t> m):
        for i in range(<size_t> m):
            if (i + m if i < oldest else i) <= (j + m if j < oldest else j):
                last_rows[j * width + i] = 0
            model.middle[j * width + i] = -1.0 if i == j else 0
    copy(width * width, model.middle, model.factor)
    return factorise_small(width, model.factor)
