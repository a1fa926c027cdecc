"""A smooth program: what the trust-region method solves. Row 0 is the objective."""

from libc.string cimport memcpy

from fbactr._core.base cimport Arena, as_ints, ints_of, new_ints, size_of
from fbactr._core.graph cimport Graph
from fbactr._core.linalg cimport plan_factorization
from fbactr._core.tape cimport Tape

# An iteration's cost beyond its linear algebra, in dense flops, which take a few tenths of a nanosecond.
cdef double FIXED_FLOPS = 2000, FLOPS_PER_ENTRY = 300
cdef double WORK_PER_FLOP = 1.5e-4  # in the units of a ``Budget``


cdef class Nlp:
    """The structure alone: immutable, and shared by threads.

    ``variables`` are input nodes, and ``roles`` has the usual ``Role`` of each of ``rows``; a solver may
    change which are in force. A program that is not ``solvable`` is only evaluated. ``sparse`` overrides
    the choice of factorization.
    """

    def __init__(self, Graph graph not None, rows, roles, variables, bint solvable=True, sparse=None):
        cdef object given_roles = as_ints(roles), indices = graph.input_indices(variables)
        cdef int i
        self.arena, self.nodes = Arena(), as_ints(rows)
        self.tape = Tape(graph, self.nodes, variables, 2 if solvable else 1, solvable)
        self.size, self.row_count = self.tape.variable_count, self.tape.output_count
        self.indexed_count = size_of(indices)
        self.indices, self.roles = self.arena.ints(self.indexed_count), self.arena.ints(self.row_count)
        memcpy(self.indices, ints_of(indices), self.indexed_count * sizeof(int))
        for i in range(self.row_count):  # the tape's own last rows define its lifted variables
            self.roles[i] = ints_of(given_roles)[i] if i < size_of(given_roles) else EQUALITY
        if not solvable:
            return
        cdef char* usable = <char*> self.arena.take(self.row_count, 1)
        for i in range(1, self.row_count):
            usable[i] = True
        self.plan = plan_factorization(&self.tape.jacobian, &self.tape.hessian, usable, sparse)
        cdef int entries = self.tape.jacobian.starts[self.row_count]
        self.cost = WORK_PER_FLOP * (FIXED_FLOPS + self.plan.flops + FLOPS_PER_ENTRY * entries)


cpdef object roles_of(equalities, int objectives=0):
    """The roles of some objectives, and then of rows that are equalities or else inequalities."""
    cdef object flags = as_ints(equalities), roles = new_ints(NULL, objectives + size_of(flags))
    cdef int i
    for i in range(size_of(flags)):
        ints_of(roles)[objectives + i] = EQUALITY if ints_of(flags)[i] else INEQUALITY
    return roles
