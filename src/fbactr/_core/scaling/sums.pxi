"""Functions as flat sums of atoms, whose arguments are flat sums in turn, and their values at a point."""

cimport cython
from libc.math cimport NAN, fabs, isfinite
from libc.stdlib cimport free

from fbactr._core.base cimport Arena, reserve
from fbactr._core.graph cimport Graph, Op, arguments_of, value_of
from fbactr._core.presolve cimport Form, LinearForms

# A sum this small beside its terms is what rounding left of zero.
cdef double CANCELLED_SUM = 1e-10


cdef enum:
    # The roles of a sum, as bits.
    OBJECTIVE = 1
    ROW = 2
    ARGUMENT = 4
    DIMENSIONLESS = 8  # the argument of a function such as exp


cdef struct Sum:
    Form form
    int roles
    double value
    double constant  # the part of the value that is finite; 0 if it is only rounding


cdef struct NodeState:
    # What is known of one node.
    int own_sum  # the index of the node flattened, or 0
    int difference  # for a maximum, the index of its first argument minus its second, or 0
    bint varies  # with a variable or a multiplier
    unsigned int uses  # for an atom, the roles and operations above it, as bits; otherwise 0
    double value


@cython.final
cdef class Sums:
    """Set each input's ``value`` and ``varies``, then ``collect`` once, then ``evaluate`` at will."""

    cdef Graph graph
    cdef int input_count  # the model's own, which are the first nodes
    cdef Arena arena
    cdef LinearForms forms
    cdef NodeState* entries
    cdef Sum* items  # from index 1
    cdef int end, capacity
    cdef int node_count  # up to the last function; the graph also has their derivatives
    cdef double* reach  # by input: the size of the numbers that its value was computed from

    def __cinit__(self, Graph graph not None, int input_count):
        self.graph, self.arena, self.forms, self.end = graph, Arena(), LinearForms(graph), 1
        self.entries = <NodeState*> self.arena.take(graph.size, sizeof(NodeState))
        self.reach = self.arena.doubles(input_count)
        self.input_count = input_count

    def __dealloc__(self):
        free(self.items)

    cdef int add(self, int node) except -1:
        if self.end >= self.capacity:
            reserve(<void**> &self.items, &self.capacity, self.end + 1, sizeof(Sum))
        # The node itself is always opened, or it would be its own atom.
        self.forms.pool += self.graph.nodes[node].count if self.graph.nodes[node].op == Op.LINEAR else 0
        self.forms.flatten(node, &self.items[self.end].form)
        self.items[self.end].roles = 0
        self.end += 1
        return self.end - 1

    cdef int use(self, int node, int roles) except -1:
        if not self.entries[node].own_sum:
            self.entries[node].own_sum = self.add(node)
        self.items[self.entries[node].own_sum].roles |= roles
        return 0

    cdef int collect(self, const int* functions, int count, int objective_count) except -1:
        """Flatten the functions, objectives first, and the arguments of every atom that they reach."""
        cdef int k, node, op, roles
        cdef const int* arguments
        cdef NodeState* entry
        # By node: how its own sum is used. It reaches the atoms once all users have been seen.
        cdef unsigned int* above = <unsigned int*> self.arena.ints(self.graph.size)
        self.node_count = self.input_count
        for k in range(count):
            self.node_count = max(self.node_count, self.graph.check(functions[k]) + 1)
        for node in range(self.input_count, self.node_count):
            for k in range(self.graph.nodes[node].count):
                self.entries[node].varies |= self.entries[arguments_of(self.graph, node)[k]].varies
        for k in range(count):
            roles = OBJECTIVE if k < objective_count else ROW
            self.use(functions[k], roles)
            above[functions[k]] |= roles
        for node in range(self.node_count - 1, -1, -1):
            entry, op = &self.entries[node], self.graph.nodes[node].op
            arguments = arguments_of(self.graph, node)
            if entry.uses and op == Op.LINEAR:
                self.use(node, 0)
            if entry.own_sum:
                self.mark_atoms(entry.own_sum, above[node] | entry.uses)
            if not entry.uses or op <= Op.LINEAR:
                continue
            roles = ARGUMENT | (DIMENSIONLESS if self.is_transcendental(node) else 0)
            if op == Op.MAXIMUM or op == Op.LOGADDEXP:
                self.forms.add(arguments[1], -1)
                entry.difference = self.add(arguments[0])
                self.items[entry.difference].roles, roles = roles, 0
                self.mark_atoms(entry.difference, entry.uses)
            for k in range(self.graph.nodes[node].count):
                self.use(arguments[k], roles)
                above[arguments[k]] |= entry.uses | 1U << min(op, 31)
        return 0

    cdef void mark_atoms(self, int index, unsigned int uses) noexcept:
        cdef int k
        for k in range(self.items[index].form.count):
            self.entries[self.forms.atoms.data[self.items[index].form.start + k]].uses |= uses

    cdef bint is_transcendental(self, int node) noexcept:
        cdef int op = self.graph.nodes[node].op
        if op == Op.POWER:
            return self.entries[arguments_of(self.graph, node)[1]].varies
        return Op.EXP <= op <= Op.EXPIT or op == Op.LOGADDEXP

    cdef void evaluate(self) noexcept:
        """The value of every atom and sum. External functions are not called: they give NaN."""
        cdef int node, op
        cdef const int* arguments
        cdef NodeState* entry
        for node in range(self.node_count):
            entry, op = &self.entries[node], self.graph.nodes[node].op
            arguments = arguments_of(self.graph, node)
            if entry.uses and op > Op.LINEAR:
                entry.value = NAN if op < Op.MULTIPLY else value_of(
                    op,
                    self.items[self.entries[arguments[0]].own_sum].value,
                    self.items[self.entries[arguments[op < Op.SQUARE]].own_sum].value,
                )
            if entry.difference:
                self.evaluate_sum(&self.items[entry.difference])
            if entry.own_sum:
                self.evaluate_sum(&self.items[entry.own_sum])
                if op == Op.LINEAR:
                    entry.value = self.items[entry.own_sum].value

    cdef void evaluate_sum(self, Sum* total) noexcept:
        cdef double weight, term, rest = 0, constant = total.form.offset, mass = total.form.offset_mass
        cdef int k, atom
        for k in range(total.form.start, total.form.start + total.form.count):
            atom, weight = self.forms.atoms.data[k], self.forms.weights.data[k]
            term = weight * self.entries[atom].value
            if isfinite(term):
                constant += term
                mass += fabs(term) + (fabs(weight) * self.reach[atom] if atom < self.input_count else 0)
            else:
                rest += term
        total.constant = 0 if fabs(constant) < CANCELLED_SUM * mass else constant
        total.value = total.constant + rest
