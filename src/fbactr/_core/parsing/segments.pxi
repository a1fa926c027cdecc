"""Reads the segments of a .nl file in any order, and their expression trees without recursion."""

cimport cython
from libc.math cimport INFINITY

from fbactr._core.base cimport Arena, IntList, doubles_of, new_doubles, reserve
# Uses forest: Forest, UnsupportedFeature; operators: COUNTED, PIECEWISE_LINEAR, SUM, applied, operand_count,
#   scaled, total; records: Records; scanner: ParseError; tokens: Tokens


@cython.final
cdef class Segments:
    """The contents of the segments. The first objective counts as one more row, after the others.

    A row is its root in the ``forest`` plus its ``entries``, which have a row, a variable and a weight. Each
    of the ``pairs`` has a row and a variable, with its kind as the value. The ``start`` has variables and
    values. ``row_limits`` and ``bounds`` have a lower and an upper limit for each row and each variable.
    """

    cdef readonly Forest forest
    cdef readonly Records entries, pairs, start
    cdef readonly object row_limits, bounds
    cdef readonly bint maximizes
    cdef Tokens tokens
    cdef int variable_count, row_count, objective_count, nonlinear_rows, symbol_count, max_depth, max_operands
    cdef long long jacobian_size, gradient_size  # as the header gives them
    cdef long long jacobian_entries, gradient_entries  # as the segments J and G give them
    cdef long long tree_entries  # the variables in the tree of each nonlinear row, summed
    cdef bint has_column_counts
    cdef Arena arena
    cdef char* has_tree  # by row, and then by objective
    cdef char* has_linear_part  # likewise
    cdef int* symbols  # by variable, and then by defined variable: its node plus one, or 0
    cdef int* last_rows  # by variable: the last nonlinear row whose tree has it, plus one
    cdef IntList operands, codes, firsts, ends  # the last three by pending operator, as slices of the first

    def __cinit__(self, Tokens tokens not None, header, int max_depth, int max_operands):
        self.tokens, self.max_depth, self.max_operands = tokens, max_depth, max_operands
        self.variable_count, self.row_count = header.variable_count, header.row_count
        self.objective_count, self.nonlinear_rows = header.objective_count, header.nonlinear_rows
        self.symbol_count = self.variable_count + header.defined_count
        self.jacobian_size, self.gradient_size = header.nonzeros
        self.forest, self.arena = Forest(self.variable_count), Arena()
        self.entries, self.pairs, self.start = Records(), Records(), Records()
        self.operands, self.codes, self.firsts, self.ends = IntList(), IntList(), IntList(), IntList()
        self.has_tree = <char*> self.arena.take(self.row_count + self.objective_count, 1)
        self.has_linear_part = <char*> self.arena.take(self.row_count + self.objective_count, 1)
        self.symbols = self.arena.ints(self.symbol_count)
        self.last_rows = self.arena.ints(self.variable_count)
        cdef int k, zero = self.forest.constant(0)
        for k in range(self.variable_count):
            self.symbols[k] = k + 1
        for k in range(self.row_count + 1):
            self.forest.roots.push(zero)
        cdef Py_UCS4 last = 0
        while tokens.open_record():
            last = tokens.letter
            self.read_segment(last)
        self.require_complete(last)

    cdef int read_segment(self, Py_UCS4 key) except -1:
        if key == "C" or key == "O":
            self.read_function(key)
        elif key == "J" or key == "G":
            self.read_linear_part(key)
        elif key == "V":
            self.read_definition()
        elif (key == "r" and self.row_limits is not None) or (key == "b" and self.bounds is not None):
            raise ParseError(f"the segment {key} comes twice")
        elif key == "r":
            self.row_limits = self.read_limits(self.row_count, True)
        elif key == "b":
            self.bounds = self.read_limits(self.variable_count, False)
        elif key == "x":
            self.read_values("a variable", self.variable_count, self.start)
        elif key == "d":
            self.read_values("a row", self.row_count, Records())
        elif key == "k" or key == "K":
            self.skip_column_counts()
        elif key == "S":
            self.skip_suffix()
        elif key == "F":
            raise UnsupportedFeature("imported functions are not supported")
        elif key == "L":
            raise UnsupportedFeature("logical constraints are not supported")
        else:
            raise ParseError(f"{shown(key)} does not open a segment of a .nl file")
        return 0

    cdef int read_row(self, Py_UCS4 key, char* seen) except -1:
        """Read whose segment this is: a row, or an objective, whose numbers then follow the rows'."""
        cdef bint is_row = key == "C" or key == "J"
        cdef int first = 0 if is_row else self.row_count
        cdef int count = self.row_count if is_row else self.objective_count
        cdef int index = self.tokens.index("a row" if is_row else "an objective", count)
        if seen[first + index]:
            raise ParseError(f"the segment {key}{index} comes twice")
        seen[first + index] = True
        return first + index

    cdef int read_function(self, Py_UCS4 key) except -1:
        cdef int row = self.read_row(key, self.has_tree)
        cdef bint maximizes = key == "O" and self.tokens.index("the sense", 2)
        cdef int root = self.read_tree(row if row < self.nonlinear_rows else -1)
        if row <= self.row_count:
            self.forest.roots.data[row] = root
        if row == self.row_count:
            self.maximizes = maximizes
        return 0

    cdef int read_linear_part(self, Py_UCS4 key) except -1:
        cdef int variable, row = self.read_row(key, self.has_linear_part)
        cdef long long _, count = self.tokens.count()
        cdef double weight
        for _ in range(count):
            self.tokens.begin()
            variable = self.tokens.index("a variable", self.variable_count)
            weight = self.tokens.real("a value")
            if weight != 0 and row <= self.row_count:
                self.entries.push(row, variable, weight)
        if key == "J":
            self.jacobian_entries += count
        else:
            self.gradient_entries += count
        return 0

    cdef int read_definition(self) except -1:
        cdef int node, symbol = self.tokens.index("a defined variable", self.symbol_count)
        cdef long long _, count = self.tokens.count()
        cdef IntList terms = IntList()
        self.tokens.integer("its use")
        if self.symbols[symbol]:
            raise ParseError(f"the variable v{symbol} is already defined")
        for _ in range(count):
            self.tokens.begin()
            node = self.node_of(self.tokens.index("a variable", self.symbol_count))
            terms.push(scaled(self.forest, self.tokens.real("a value"), node, 0))
        terms.push(self.read_tree(-1))
        self.symbols[symbol] = total(self.forest, terms.data, terms.size) + 1
        return 0

    cdef int node_of(self, long long symbol) except -1:
        if not 0 <= symbol < self.symbol_count or not self.symbols[symbol]:
            raise ParseError(f"the variable v{symbol} is not defined")
        return self.symbols[symbol] - 1

    cdef int read_tree(self, int row) except -1:
        """Read one tree in prefix notation. Its variables are counted if it has a ``row``."""
        cdef IntList operands = self.operands
        cdef int node, top, count
        cdef Py_UCS4 key
        operands.size = 0
        reserve(<void**> &operands.data, &operands.capacity, 1, sizeof(int))  # so that no slice is NULL
        while True:
            key = self.tokens.key()
            if key == "o":
                self.read_operator()
            elif key == "v":
                operands.push(self.read_variable(row))
            else:
                operands.push(self.read_constant(key))
            while self.codes.size and self.ends.data[self.codes.size - 1] == operands.size:
                top = self.codes.size = self.firsts.size = self.ends.size = self.codes.size - 1
                operands.size = self.firsts.data[top]
                count = self.ends.data[top] - operands.size
                node = applied(self.forest, self.codes.data[top], &operands.data[operands.size], count)
                operands.push(node)
            if not self.codes.size:
                return operands.data[0]

    cdef int read_operator(self) except -1:
        cdef long long code = self.tokens.integer("an operation")
        cdef int _, count = operand_count(code), first = self.operands.size
        if count == COUNTED:
            self.tokens.begin()
            count = self.tokens.index("the number of operands", self.max_operands + 1)
            if not count and code != SUM:
                raise ParseError(f"the operation o{code} needs an operand")
        if code == PIECEWISE_LINEAR:  # the count is that of the slopes
            count *= 2
            for _ in range(count - 1):
                self.operands.push(self.read_constant(self.tokens.key()))
        if self.codes.size == self.max_depth:
            raise ParseError(f"an expression is nested more than {self.max_depth:,} deep")
        self.codes.push(<int> code)
        self.firsts.push(first)
        return self.ends.push(first + count)

    cdef int read_variable(self, int row) except -1:
        cdef int node = self.node_of(self.tokens.integer("a variable"))
        if row >= 0 and node < self.variable_count and self.last_rows[node] != row + 1:
            self.last_rows[node] = row + 1
            self.tree_entries += 1
        return node

    cdef int read_constant(self, Py_UCS4 key) except -1:
        if key == "n":
            return self.forest.constant(self.tokens.real("a constant"))
        if key == "s" or key == "l":
            return self.forest.constant(<double> self.tokens.integer("a constant", key == "s"))
        if key == "f" or key == "h":
            raise UnsupportedFeature("imported functions and strings are not supported")
        if key == "o" or key == "v":
            raise ParseError("the slopes and breakpoints of a piecewise-linear term must be constants")
        raise ParseError(f"an expression needs an item that begins with n, v or o, not {shown(key)}")

    cdef object read_limits(self, int count, bint may_have_pairs):
        cdef object limits = new_doubles(NULL, 2 * count)
        cdef double low, high
        cdef Py_UCS4 kind
        cdef int k
        for k in range(count):
            kind = self.tokens.key()
            if kind == "5" and may_have_pairs:
                self.read_pair(k)
            elif kind not in "01234":
                raise ParseError(f"{shown(kind)} is not a kind of limit")
            low = self.tokens.real("a limit", True) if kind in "024" else -INFINITY
            high = self.tokens.real("a limit", True) if kind in "01" else low if kind == "4" else INFINITY
            if low == INFINITY or high == -INFINITY:
                raise ParseError("the limit is infinite, so that nothing can meet it")
            doubles_of(limits)[k], doubles_of(limits)[count + k] = low, high
        return limits

    cdef int read_pair(self, int row) except -1:
        cdef int kind = self.tokens.index("the kind of a pair", 4)
        cdef long long variable = self.tokens.integer("a variable")
        if not 1 <= variable <= self.variable_count:
            raise ParseError(f"a pair's variable must be from 1 to {self.variable_count}, not {variable}")
        return self.pairs.push(row, <int> variable - 1, kind)

    cdef int read_values(self, str what, int limit, Records records) except -1:
        cdef long long _
        cdef int index
        for _ in range(self.tokens.count()):
            self.tokens.begin()
            index = self.tokens.index(what, limit)
            records.push(index, 0, self.tokens.real("a value"))
        return 0

    cdef int skip_column_counts(self) except -1:
        cdef long long _
        self.has_column_counts = True
        for _ in range(self.tokens.count()):
            self.tokens.begin()
            self.tokens.integer("a count")
        return 0

    cdef int skip_suffix(self) except -1:
        cdef bint is_real = self.tokens.integer("the kind of a suffix") & 4 != 0
        cdef long long _, count = self.tokens.count()
        if self.tokens.name() == "sosno":
            raise UnsupportedFeature("special ordered sets are not supported")
        for _ in range(count):
            self.tokens.begin()
            self.tokens.integer("an index")
            if is_real:
                self.tokens.real("a value", True)
            else:
                self.tokens.integer("a value")
        return 0

    cdef int require_complete(self, Py_UCS4 last) except -1:
        """Check the segments against the header, which exposes a file that was cut short."""
        cdef int k
        if self.bounds is None:
            self.bounds = absent("b", self.variable_count)
        if self.row_limits is None:
            self.row_limits = absent("r", self.row_count)
        for k in range(self.objective_count):
            if not self.has_tree[self.row_count + k]:
                absent(f"O{k}", 1)
        # SCIP writes no segment k, and no J for a nonlinear row, whose variables the header still counts.
        # Other writers' files look like that only if they are cut, and then mostly end with their limits.
        cdef bint omits_nonlinear_rows = not self.has_column_counts and last in "COJG"
        for k in range(self.nonlinear_rows):
            if not self.has_tree[k]:
                absent(f"C{k}", 1)
            if self.has_linear_part[k]:
                omits_nonlinear_rows = False
        cdef long long omitted = self.tree_entries if omits_nonlinear_rows else 0
        require_entries("J", self.jacobian_entries + omitted, self.jacobian_size)
        return require_entries("G", self.gradient_entries, self.gradient_size)


cdef object absent(str segment, int count):
    """The contents of a missing segment, which is an error unless it has a ``count`` of 0."""
    if count:
        raise ParseError(f"the file has no segment {segment}, so it may have been cut short")
    return new_doubles(NULL, 0)


cdef int require_entries(str key, long long found, long long declared) except -1:
    if found < declared:
        cause = f"the segments {key} have {found} of the header's {declared} entries"
        raise ParseError(f"{cause}, so the file may have been cut short")
    return 0
