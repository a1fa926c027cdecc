"""Flattens functions into sums of atoms, whose arguments are flat sums in turn."""

cimport cython
from libc.math cimport NAN, fabs, isfinite
from libc.stdlib cimport free

from fbactr._core.base cimport Arena, DoubleList, IntList, reserve
from fbactr._core.graph cimport Graph, Op, arguments_of, value_of
from fbactr._core.presolve cimport LinearForm, LinearForms

# A sum this small, relative to its terms, is the rounding error of zero.
cdef double CANCELLATION_TOL = 1e-10


cdef enum:
    # The roles of a sum, as bits.
    OBJECTIVE = 1
    ROW = 2
    ARGUMENT = 4
    DIMENSIONLESS = 8  # the argument of a function such as exp


cdef struct Sum:
    LinearForm form
    int roles
    double value
    double constant  # the part of the value that is finite; 0 if it is only rounding


cdef struct NodeState:
    int own_sum  # the index of the node flattened, or 0
    int difference  # for a maximum, the index of its first argument minus its second, or 0
    int first, second  # for an atom, the indices of its arguments; a unary one has the same twice
    unsigned int uses  # for an atom, the roles and operations above it, as bits; otherwise 0
    unsigned char op
    unsigned char varies  # with a variable or a multiplier
    unsigned char is_transcendental
    double value


@cython.final
cdef class Sums:
    """The sums and atoms of some functions. It keeps nothing of the graph, which may grow meanwhile.

    The graph's first ``input_count`` nodes are inputs, of which the first ``unknown_count`` vary. Set each
    input's ``value``, and then ``evaluate``.
    """

    cdef int input_count
    cdef int node_count  # up to the last function; the graph also has their derivatives
    cdef Arena arena
    cdef IntList atoms
    cdef DoubleList weights
    cdef NodeState* entries
    cdef Sum* items  # from index 1
    cdef int end, capacity
    cdef double* rounding  # by input: the magnitude of the numbers that its value was computed from

    def __dealloc__(self):
        free(self.items)

    cdef int read(
        self, Graph graph, const int* functions, int count, int unknown_count, int input_count
    ) except -1:
        """Note each node's operation, and whether it varies."""
        cdef int k, node
        self.arena, self.end, self.input_count, self.node_count = Arena(), 1, input_count, input_count
        for k in range(count):
            self.node_count = max(self.node_count, graph.check(functions[k]) + 1)
        self.entries = <NodeState*> self.arena.take(self.node_count, sizeof(NodeState))
        self.rounding = self.arena.doubles(input_count)
        for node in range(self.node_count):
            if node < input_count and graph.nodes[node].op != Op.INPUT:
                raise ValueError("the inputs must be the graph's first nodes")
            self.entries[node].op, self.entries[node].varies = graph.nodes[node].op, node < unknown_count
            for k in range(graph.nodes[node].count):
                self.entries[node].varies |= self.entries[arguments_of(graph, node)[k]].varies
        return 0

    cdef int collect(self, Graph graph, const int* functions, int count, int objective_count) except -1:
        """Flatten the functions, objectives first, and the arguments of every atom that they reach."""
        cdef LinearForms forms = LinearForms(graph)
        cdef int k, node, roles
        cdef const int* arguments
        cdef NodeState* entry
        # By node: how its own sum is used. It reaches the atoms once all users have been seen.
        cdef unsigned int* above = <unsigned int*> forms.arena.ints(self.node_count)
        self.atoms, self.weights = forms.atoms, forms.weights
        for k in range(count):
            roles = OBJECTIVE if k < objective_count else ROW
            self.use(forms, functions[k], roles)
            above[functions[k]] |= roles
        for node in range(self.node_count - 1, -1, -1):
            entry, arguments = &self.entries[node], arguments_of(graph, node)
            if entry.uses and entry.op == Op.LINEAR:
                self.use(forms, node, 0)
            if entry.own_sum:
                self.mark_atoms(entry.own_sum, above[node] | entry.uses)
            if not entry.uses or entry.op <= Op.LINEAR:
                continue
            entry.is_transcendental = (
                self.entries[arguments[1]].varies if entry.op == Op.POWER
                else Op.EXP <= entry.op <= Op.EXPIT or entry.op == Op.LOGADDEXP
            )
            roles = ARGUMENT | (DIMENSIONLESS if entry.is_transcendental else 0)
            if entry.op == Op.MAXIMUM or entry.op == Op.LOGADDEXP:
                forms.add(arguments[1], -1)
                entry.difference = self.add(forms, arguments[0])
                self.items[entry.difference].roles, roles = roles, 0
                self.mark_atoms(entry.difference, entry.uses)
            for k in range(graph.nodes[node].count):
                entry.second = self.use(forms, arguments[k], roles)
                entry.first = entry.first or entry.second
                above[arguments[k]] |= entry.uses | 1U << min(entry.op, 31)
        return 0

    cdef int add(self, LinearForms forms, int node) except -1:
        if self.end >= self.capacity:
            reserve(<void**> &self.items, &self.capacity, self.end + 1, sizeof(Sum))
        # The node itself is always expanded, or it would be its own atom.
        forms.budget += forms.graph.nodes[node].count if self.entries[node].op == Op.LINEAR else 0
        forms.flatten(node, &self.items[self.end].form)
        self.items[self.end].roles = 0
        self.end += 1
        return self.end - 1

    cdef int use(self, LinearForms forms, int node, int roles) except -1:
        """The index of the node's own sum, which now has these roles too."""
        if not self.entries[node].own_sum:
            self.entries[node].own_sum = self.add(forms, node)
        self.items[self.entries[node].own_sum].roles |= roles
        return self.entries[node].own_sum

    cdef void mark_atoms(self, int index, unsigned int uses) noexcept:
        cdef int k
        for k in range(self.items[index].form.count):
            self.entries[self.atoms.data[self.items[index].form.start + k]].uses |= uses

    cdef void evaluate(self) noexcept nogil:
        """Evaluate every atom and sum. External functions are not called: they give NaN."""
        cdef int node
        cdef NodeState* entry
        for node in range(self.node_count):
            entry = &self.entries[node]
            if entry.uses and entry.op > Op.LINEAR:
                entry.value = NAN if entry.op < Op.MULTIPLY else value_of(
                    entry.op, self.items[entry.first].value, self.items[entry.second].value
                )
            if entry.difference:
                self.evaluate_sum(&self.items[entry.difference])
            if entry.own_sum:
                self.evaluate_sum(&self.items[entry.own_sum])
                if entry.op == Op.LINEAR:
                    entry.value = self.items[entry.own_sum].value

    cdef void evaluate_sum(self, Sum* total) noexcept nogil:
        cdef double weight, term, rest = 0, constant = total.form.offset, abs_sum = total.form.offset_norm
        cdef int k, atom
        for k in range(total.form.start, total.form.start + total.form.count):
            atom, weight = self.atoms.data[k], self.weights.data[k]
            term = weight * self.entries[atom].value
            if isfinite(term):
                constant += term
                abs_sum += fabs(term) + (fabs(weight) * self.rounding[atom] if atom < self.input_count else 0)
            else:
                rest += term
        total.constant = 0 if fabs(constant) < CANCELLATION_TOL * abs_sum else constant
        total.value = total.constant + rest
