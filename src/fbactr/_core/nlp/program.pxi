"""A smooth nonlinear program (NLP), and its evaluation in scaled form. Row 0 is the objective."""

cimport cython
from libc.math cimport INFINITY
from libc.string cimport memcpy, memset

from fbactr._core.base cimport (
    Arena, Sparse, add_row, as_doubles, as_ints, clear, clip, doubles_of, ints_of, new_ints, size_of,
)
from fbactr._core.graph cimport Graph
from fbactr._core.linalg cimport FactorizationPlan, plan_factorization
from fbactr._core.tape cimport Evaluator, Tape

# An iteration's cost beyond its linear algebra, in dense flops, which take a few tenths of a nanosecond.
cdef double FIXED_FLOPS = 2000, FLOPS_PER_ENTRY = 300
cdef double WORK_PER_FLOP = 1.5e-4  # in the units of a ``Budget``


cdef class Nlp:
    """The structure of a program, which threads share.

    ``variables`` are input nodes, and ``roles`` has the usual ``Role`` of each of ``rows``; a solver may
    change which are in force. A program that is not ``solvable`` is only evaluated. ``sparse`` overrides
    the choice of factorization.
    """

    def __init__(self, Graph graph not None, rows, roles, variables, bint solvable=True, sparse=None):
        cdef object given_roles = as_ints(roles), indices = graph.input_indices(variables)
        cdef int i
        self.arena, self.nodes, self.sparse = Arena(), as_ints(rows), sparse
        self.tape = Tape(graph, self.nodes, variables, 2 if solvable else 1, solvable)
        self.size, self.row_count = self.tape.variable_count, self.tape.output_count
        self.indexed_count = size_of(indices)
        self.indices, self.roles = self.arena.ints(self.indexed_count), self.arena.ints(self.row_count)
        memcpy(self.indices, ints_of(indices), self.indexed_count * sizeof(int))
        for i in range(self.row_count):  # the tape's own last rows define its lifted variables
            self.roles[i] = ints_of(given_roles)[i] if i < size_of(given_roles) else EQUALITY

    cdef FactorizationPlan analyse(self):
        """Return the plan of its factorizations, which is made when a solver first asks for it."""
        if self.plan is not None:
            return self.plan
        cdef char* usable = <char*> self.arena.take(self.row_count, 1)
        memset(usable + 1, True, self.row_count - 1)
        cdef FactorizationPlan plan = plan_factorization(
            &self.tape.jacobian, &self.tape.hessian, usable, self.sparse
        )
        cdef int entries = self.tape.jacobian.starts[self.row_count]
        self.plan, self.cost = plan, WORK_PER_FLOP * (FIXED_FLOPS + plan.flops + FLOPS_PER_ENTRY * entries)
        return plan


cpdef object roles_of(equalities, int objectives=0):
    """The roles of some objectives, and then of rows that are equalities or else inequalities."""
    cdef object flags = as_ints(equalities), roles = new_ints(NULL, objectives + size_of(flags))
    cdef int i
    for i in range(size_of(flags)):
        ints_of(roles)[objectives + i] = EQUALITY if ints_of(flags)[i] else INEQUALITY
    return roles


@cython.final
cdef class ScaledNlp:
    """One thread's view of a program, in scaled unknowns and weighted rows.

    ``inputs`` is the model's whole input vector, an array of floats that several programs share.
    """

    def __init__(self, Nlp program not None, inputs):
        cdef Arena arena = Arena()
        cdef int i, size = program.size, rows = program.row_count
        self.arena, self.program, self.evaluator = arena, program, Evaluator(program.tape)
        self.size, self.row_count, self.input_array = size, rows, as_doubles(inputs)
        self.inputs = doubles_of(self.input_array)
        self.centre, self.scale, self.unscaled = arena.doubles(size), arena.doubles(size), arena.doubles(size)
        self.lower, self.upper = arena.doubles(size), arena.doubles(size)
        self.guarded, self.limits = arena.ints(size), arena.doubles(2 * <size_t> size)
        self.typical_gradient, self.gradient_spread = arena.doubles(size), arena.doubles(size)
        self.absorbed, self.deflated_gradient = arena.doubles(rows), arena.doubles(size)
        self.weights, self.row_buffer = arena.doubles(rows), arena.doubles(rows)
        for i in range(size):
            self.scale[i], self.lower[i], self.upper[i] = 1, -INFINITY, INFINITY
        for i in range(rows):
            self.weights[i] = 1

    cdef int load(self) except -1 nogil:
        """Load the inputs that are data to this program."""
        return self.evaluator.load(self.inputs)

    cdef int read(self, double* point) except -1 nogil:
        """Load the data, and read the unknowns from the inputs into ``point``."""
        cdef int i
        self.load()
        for i in range(self.program.indexed_count):
            point[i] = (self.inputs[self.program.indices[i]] - self.centre[i]) / self.scale[i]
        return self.complete(point)

    cdef void write(self, const double* point) noexcept nogil:
        cdef int i
        unscale(self, point)
        for i in range(self.program.indexed_count):
            self.inputs[self.program.indices[i]] = self.unscaled[i]

    cdef void keep_in_bounds(self, double* point, double margin) noexcept nogil:
        """Move the guarded unknowns to at least ``margin`` inside their bounds, where there is room."""
        cdef double room
        cdef int i, k
        for k in range(self.guarded_count):
            i = self.guarded[k]
            room = min(margin, (self.upper[i] - self.lower[i]) / 2)
            point[i] = clip(point[i], self.lower[i] + room, self.upper[i] - room)

    cdef int complete(self, double* point) except -1 nogil:
        """Set the lifted unknowns to the sums that they stand for."""
        cdef int i
        if self.size > self.program.indexed_count:
            unscale(self, point)
            self.evaluator.complete(self.unscaled)
            for i in range(self.program.indexed_count, self.size):
                point[i] = (self.unscaled[i] - self.centre[i]) / self.scale[i]
        return 0

    cdef int evaluate(self, const double* point, double* rows) except -1 nogil:
        cdef int i
        unscale(self, point)
        self.evaluator.evaluate(self.unscaled, rows)
        if self.deflated:
            rows[0] += self.absorbed[0]
            for i in range(1, self.row_count):
                rows[0] += self.absorbed[i] * rows[i] if self.absorbed[i] else 0
        for i in range(self.row_count):
            rows[i] *= self.weights[i]
        return 0

    cdef double objective(self, const double* rows) noexcept nogil:
        """The objective among these rows, neither weighted nor deflated."""
        cdef double value = rows[0] / self.weights[0]
        cdef int i
        for i in range(self.row_count if self.deflated else 0):
            if self.absorbed[i]:
                value -= self.absorbed[i] * (rows[i] / self.weights[i] if i else 1)
        return value

    cdef int differentiate(self, double* jacobian) except -1 nogil:
        """The Jacobian at the point last evaluated."""
        self.evaluator.differentiate(jacobian)
        if self.deflated:
            deflate_gradient(self, jacobian)
        scale_matrix(&self.program.tape.jacobian, self.weights, self.scale, jacobian)
        return 0

    cdef int evaluate_hessian(self, const double* multipliers, double* hessian) except -1 nogil:
        """The Hessian of Σ multipliers·rows at the point last differentiated."""
        cdef int k
        for k in range(self.row_count):
            self.row_buffer[k] = multipliers[k] * self.weights[k]
        for k in range(1, self.row_count if self.deflated else 0):
            self.row_buffer[k] += self.row_buffer[0] * self.absorbed[k]
        self.evaluator.evaluate_hessian(self.row_buffer, hessian)
        scale_matrix(&self.program.tape.hessian, self.scale, self.scale, hessian)
        return 0


cdef inline void scale_matrix(
    const Sparse* pattern, const double* by_row, const double* by_column, double* values
) noexcept nogil:
    cdef const int* columns = pattern.indices
    cdef Py_ssize_t row, k = 0
    cdef double factor
    for row in range(pattern.rows):
        factor = by_row[row]
        while k < pattern.starts[row + 1]:
            values[k] *= factor * by_column[columns[k]]
            k += 1


cdef void deflate_gradient(ScaledNlp scaled, double* values) noexcept nogil:
    """Sum it from the unscaled Jacobian, the objective last, so that large terms can cancel exactly."""
    cdef Sparse jacobian = scaled.program.tape.jacobian
    cdef int i, row
    jacobian.values = values
    clear(scaled.size, scaled.deflated_gradient)
    for row in range(1, scaled.row_count):
        if scaled.absorbed[row]:
            add_row(&jacobian, row, scaled.absorbed[row], scaled.deflated_gradient)
    add_row(&jacobian, 0, 1, scaled.deflated_gradient)
    for i in range(scaled.size):
        scaled.deflated_gradient[i] *= scaled.weights[0] * scaled.scale[i]


cdef inline void unscale(ScaledNlp scaled, const double* point) noexcept nogil:
    cdef int i, k
    for i in range(scaled.size):
        scaled.unscaled[i] = scaled.centre[i] + scaled.scale[i] * point[i]
    for k in range(scaled.guarded_count):  # rounding must not carry one across its bound
        i = scaled.guarded[k]
        scaled.unscaled[i] = clip(scaled.unscaled[i], scaled.limits[2 * k], scaled.limits[2 * k + 1])
