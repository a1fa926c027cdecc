"""Plans the sparse Jacobian and Hessian of an instruction list, by algorithmic differentiation.

The Jacobian comes from the sparse forward mode (Griewank and Walther, 2008). The Hessian is the sum, over
nonlinear operations and pairs a, b of their arguments, of the outer products

    adjoint · ∂²operation/∂a∂b · ∇a ∇bᵀ.

So each row of the Jacobian, the Hessian and the stored gradients is a linear combination of stored gradients.
What is constant is added up here, once; the rest becomes a list of updates to contiguous runs of entries.
Most updates of a sparse model add a constant times one number to one entry, and have a smaller record.
"""

cimport cython
from cpython.exc cimport PyErr_CheckSignals
from libc.limits cimport INT_MAX
from libc.math cimport isfinite
from libc.stdlib cimport free

from fbactr._core.base cimport Arena, DoubleList, IntList, Sparse, reserve, sort_ints
from fbactr._core.graph cimport Op
# Uses instructions: Instruction, InstructionList, has_curvature, is_quadratic, is_univariate, operands,
#   partial_count, varies

cdef enum:
    MAX_ENTRIES = 100_000_000
    LONG_ROW = 100  # terms; Ctrl-C is checked after each such row
    MAX_RUNS = 4  # a term that breaks into more is scattered, so that a plan's size is linear in its terms
    MAX_SCALAR_UPDATES = 2  # for one term; more would take more memory than one update of a run
    UNSTORED = -1
    WANTED = -2
    # The entries beyond one for each argument, at which to first check whether the finished plan could fit.
    FIRST_SIZE_CHECK = 1 << 20
    # An operation's five partials are followed by its three second partials times its adjoint.
    WEIGHTED_OFFSET = 5
    PARTIALS_SIZE = 8
    # If only its first argument varies, it has two partials and one such product.
    UNIVARIATE_WEIGHTED_OFFSET = 2
    UNIVARIATE_SIZE = 3


cdef int check_entries(str name, double count, double limit) except -1:
    if count > limit:
        raise MemoryError(
            f"the model's {name} needs at least {count:.3g} entries, and the limit is "
            f"{limit:.0e}: too many of its expressions each depend on very many variables. "
            "Give each long sum or recurrence a variable of its own, defined by an equality constraint."
        )
    return 0


@cython.final
cdef class Updates:
    """A growing array."""

    def __dealloc__(self):
        free(self.data)

    cdef int push(self, Update update) except -1:
        if self.size == self.capacity:
            reserve(<void**> &self.data, &self.capacity, self.size + 1, sizeof(Update))
        self.data[self.size] = update
        self.size += 1
        return 0


@cython.final
cdef class Assembly:
    """The plan of a sparse matrix whose rows are linear combinations of the rows of ``gradients``.

    Without ``gradients`` it is built from its own earlier rows, and starts as the identity: the
    gradients of the variables. So the first entry of the gradients is always 1. It raises ``MemoryError``
    beyond ``limit`` entries.
    """

    def __cinit__(self, str name, int column_count, double limit, Assembly gradients=None):
        cdef int column
        self.name, self.column_count, self.limit, self.arena = name, column_count, limit, Arena()
        self.starts, self.columns, self.constants = IntList(), IntList(), DoubleList()
        self.updates, self.terms = Updates(), Updates()
        self.position = self.arena.ints(column_count)
        self.starts.push(0)
        if gradients is None:
            gradients = self
            for column in range(column_count):
                self.columns.push(column)
                self.constants.push(1)
                self.starts.push(column + 1)
        self.source_columns, self.source_constants = gradients.columns, gradients.constants

    def __dealloc__(self):
        free(self.scalar_updates)

    cdef int add(self, int source, int length, double weight, int factor, int scalar) except -1:
        """Add a multiple of a slice of one gradient to the row under construction."""
        return self.terms.push(Update(0, source, length, factor, scalar, 0, weight)) if length else 0

    cdef int finish_row(self, int fixed_size) except -1:
        """End the row and return its index. The first ``fixed_size`` gradient entries are constant."""
        cdef int i, start = self.columns.size
        cdef Update* term
        self.merge_columns()
        cdef double scheduled = 2.0 * self.updates.size + self.scalar_count
        check_entries(self.name, max(self.columns.size, scheduled), self.limit)
        while self.constants.size < self.columns.size:
            self.constants.push(0)
        for i in range(self.terms.size):
            term = &self.terms.data[i]
            if term.factor == INDEX_OF_ONE and term.source < fixed_size:
                self.fold(term)
            elif max(term.source, term.scalar) >= fixed_size or not self.schedule_scalars(term):
                self.schedule(term[0], start)
        if self.terms.size > LONG_ROW:
            PyErr_CheckSignals()
        self.terms.size = 0
        self.starts.push(self.columns.size)
        return self.starts.size - 2

    cdef int merge_columns(self) except -1:
        """Append the union of the terms' columns, and note the position of each."""
        cdef IntList columns = self.columns
        cdef int i, k, column, first, last, start = columns.size
        cdef int low = self.column_count, high = -1, full_from = 0, full_to = -1
        cdef Update term
        for i in range(self.terms.size):
            term = self.terms.data[i]
            first = self.source_columns.data[term.source]
            last = self.source_columns.data[term.source + term.length - 1]
            if full_from <= first and last <= full_to:
                continue
            if last - first == term.length - 1 and last - first > full_to - full_from:
                full_from, full_to = first, last
            low, high = min(low, first), max(high, last)
            for k in range(term.source, term.source + term.length):
                column = self.source_columns.data[k]
                if self.position[column] <= start:
                    columns.push(column)
                    self.position[column] = columns.size
        if (high - low) // 16 < columns.size - start:
            k = start
            for column in range(low, high + 1):
                if self.position[column] > start:
                    columns.data[k] = column
                    k += 1
        elif columns.size > start:
            sort_ints(columns.data + start, columns.size - start)
        for k in range(start, columns.size):
            self.position[columns.data[k]] = k + 1
        return 0

    cdef void fold(self, const Update* term) noexcept:
        cdef const int* columns = self.source_columns.data + term.source
        cdef const double* values = self.source_constants.data + term.source
        cdef int k, first = self.position[columns[0]]
        if self.position[columns[term.length - 1]] - first == term.length - 1:
            add_scaled(term.length, term.weight, values, self.constants.data + first - 1)
            return
        for k in range(term.length):
            self.constants.data[self.position[columns[k]] - 1] += term.weight * values[k]

    cdef bint schedule_scalars(self, const Update* term) except -1:
        """Schedule each entry of a term with constant gradients; false unless it is short and finite."""
        cdef const double* values = self.source_constants.data + term.source
        cdef double weight = term.weight * self.source_constants.data[term.scalar]
        cdef int k, target, wanted = self.scalar_count + term.length
        cdef bint finite = isfinite(weight * values[0] + weight * values[term.length - 1])
        if term.length > MAX_SCALAR_UPDATES or not finite:
            return False
        if wanted > self.scalar_capacity:
            reserve(<void**> &self.scalar_updates, &self.scalar_capacity, wanted, sizeof(ScalarUpdate))
        for k in range(term.length):
            target = self.position[self.source_columns.data[term.source + k]] - 1
            self.scalar_updates[self.scalar_count + k] = ScalarUpdate(target, term.factor, weight * values[k])
        self.scalar_count = wanted
        return True

    cdef int schedule(self, Update term, int row_start) except -1:
        cdef const int* columns = self.source_columns.data + term.source
        cdef int done = 0, before = self.updates.size
        cdef Update run = term
        while done < term.length:
            if self.updates.size - before == MAX_RUNS:
                self.updates.size = before
                term.target, term.row_length = row_start, self.columns.size - row_start
                return self.updates.push(term)
            run.target, run.source = self.position[columns[done]] - 1, term.source + done
            run.length = term.length - done
            if self.position[columns[term.length - 1]] != run.target + run.length:
                run.length = 1
                while self.position[columns[done + run.length]] == run.target + run.length + 1:
                    run.length += 1
            self.updates.push(run)
            done += run.length
        return 0

    cdef void close(self) noexcept:
        """Free the memory that only the building of rows needs."""
        self.terms = self.arena = None
        self.position = NULL

    cdef Sparse pattern(self) noexcept:
        return Sparse(self.starts.size - 1, self.column_count, self.starts.data, self.columns.data, NULL)


cdef inline int row_length(Assembly assembly, int row) noexcept:
    return assembly.starts.data[row + 1] - assembly.starts.data[row]


cdef inline void add_scaled(int count, double scale, const double* source, double* target) noexcept nogil:
    """An axpy unrolled by two, which vectorises with none of the set-up that slows a short run."""
    cdef const double* last = source + count - 1
    cdef double a, b
    while source < last:
        a, b = target[0] + scale * source[0], target[1] + scale * source[1]
        target[0], target[1] = a, b
        source, target = source + 2, target + 2
    if source == last:
        target[0] += scale * source[0]


cdef struct Extent:
    # At least ``count`` columns, all within low <= column <= high.
    int low, high, count


@cython.final
cdef class Gradients:
    """The plan of the Jacobian, and of the stored gradients, of which the constant ones come first.

    A gradient is stored only for a sum that something reads and for the argument of a nonlinear operation.
    Any other nonlinear result is added straight into the sums that read it.
    """

    def __cinit__(self, InstructionList instructions not None, double limit):
        cdef int i, k, slot, argument
        self.instructions, self.arena = instructions, Arena()
        self.stored = Assembly("Jacobian", instructions.variable_count, limit)
        self.jacobian = Assembly("Jacobian", instructions.variable_count, limit, self.stored)
        self.row = self.arena.ints(instructions.size)
        for slot in range(instructions.size):
            self.row[slot] = slot if slot < instructions.variable_count else UNSTORED
            for k in range(partial_count(&instructions.code[slot])):
                argument = operands(instructions, slot)[k]
                if argument >= instructions.first_varying and (
                    instructions.code[slot].op != Op.LINEAR or instructions.code[argument].op == Op.LINEAR
                ):
                    self.row[argument] = WANTED
        self.next_size_check = FIRST_SIZE_CHECK + <long long> instructions.arguments.size
        self.store()
        for i in range(instructions.output_count):
            self.add_gradient(self.jacobian, instructions.outputs[i], 1)
            self.finish_row(self.jacobian)

    cdef int store(self) except -1:
        cdef InstructionList instructions = self.instructions
        cdef int slot
        self.fixed_size = INT_MAX
        for slot in range(instructions.first_varying, instructions.size):
            if self.row[slot] == WANTED and is_sum_of_stored(self, slot):
                self.expand(self.stored, slot, 1)
                self.row[slot] = self.finish_row(self.stored)
        self.fixed_size = self.stored.columns.size
        for slot in range(instructions.first_varying, instructions.size):
            if self.row[slot] == WANTED:
                self.expand(self.stored, slot, 1)
                self.row[slot] = self.finish_row(self.stored)
        self.varying_end = self.stored.columns.size
        return 0

    cdef int add_stored(self, Assembly target, int slot, double weight, int factor) except -1:
        cdef int row = self.row[slot]
        if row < 0:
            return 0
        return target.add(self.stored.starts.data[row], row_length(self.stored, row), weight, factor, 0)

    cdef int add_gradient(self, Assembly target, int slot, double weight) except -1:
        if self.row[slot] < 0 and varies(self.instructions, slot):
            return self.expand(target, slot, weight)
        return self.add_stored(target, slot, weight, INDEX_OF_ONE)

    cdef int expand(self, Assembly target, int slot, double weight) except -1:
        """Apply the chain rule. It nests at most twice, since the unstored terms of a sum are not sums."""
        cdef int k, argument
        cdef Partial partial
        for k in range(partial_count(&self.instructions.code[slot])):
            argument, partial = operands(self.instructions, slot)[k], partial_of(self.instructions, slot, k)
            if partial.factor == INDEX_OF_ONE:
                self.add_gradient(target, argument, weight * partial.weight)
            else:
                self.add_stored(target, argument, weight * partial.weight, partial.factor)
        return 0

    cdef int finish_row(self, Assembly target) except -1:
        if self.stored.columns.size + self.jacobian.columns.size > self.next_size_check:
            self.next_size_check *= 4
            self.check_size()
        return target.finish_row(self.fixed_size)

    cdef void close(self) noexcept:
        """Free the memory that only planning needs."""
        self.stored.close()
        self.jacobian.close()
        self.arena, self.stored.starts, self.row = None, None, NULL

    cdef int check_size(self) except -1:
        """Refuse a plan that is sure to be too large, while it is still small."""
        cdef InstructionList instructions = self.instructions
        cdef Arena arena = Arena()
        cdef Extent* extents = <Extent*> arena.take(instructions.size, sizeof(Extent))
        cdef const int* columns
        cdef int k, slot, count
        cdef double stored = 0, jacobian = 0
        for slot in range(instructions.size):
            count = row_length(self.stored, self.row[slot]) if self.row[slot] >= 0 else 0
            if count:
                columns = self.stored.columns.data + self.stored.starts.data[self.row[slot]]
                extents[slot] = Extent(columns[0], columns[count - 1], count)
            else:
                extents[slot] = Extent(INT_MAX, -1, 0)
                for k in range(partial_count(&instructions.code[slot])):
                    widen(&extents[slot], extents[operands(instructions, slot)[k]])
            if self.row[slot] != UNSTORED:
                stored += extents[slot].count
        for k in range(instructions.output_count):
            jacobian += extents[instructions.outputs[k]].count
        return check_entries(self.jacobian.name, max(stored, jacobian), self.jacobian.limit)


cdef inline void widen(Extent* extent, Extent other) noexcept:
    cdef bint apart = other.low > extent.high or other.high < extent.low
    extent.count = extent.count + other.count if apart else max(extent.count, other.count)
    extent.low, extent.high = min(extent.low, other.low), max(extent.high, other.high)


cdef bint is_sum_of_stored(Gradients gradients, int slot) noexcept:
    cdef int k, term
    if gradients.instructions.code[slot].op != Op.LINEAR:
        return False
    for k in range(gradients.instructions.code[slot].count):
        term = operands(gradients.instructions, slot)[k]
        if gradients.row[term] < 0 and varies(gradients.instructions, term):
            return False
    return True


cdef inline Partial partial_of(InstructionList instructions, int slot, int position) noexcept:
    """The partial derivative by one argument. Those of products are values that the evaluator already has."""
    cdef int op = instructions.code[slot].op
    if op == Op.LINEAR:
        return Partial(instructions.weights.data[instructions.code[slot].start + position], INDEX_OF_ONE)
    if op == Op.SQUARE:
        return Partial(2, operands(instructions, slot)[0])
    if op == Op.MULTIPLY:
        return Partial(1, operands(instructions, slot)[1 - position])
    return Partial(1, instructions.code[slot].partials + position)


@cython.final
cdef class AdjointIndices:
    """Places adjoints in an evaluator's work array from ``end`` on, for just the slots that need one."""

    cdef Arena arena
    cdef int* indices  # by slot; 0 if it has no adjoint
    cdef int end

    def __cinit__(self, int slot_count, int end):
        self.arena, self.end = Arena(), end
        self.indices = self.arena.ints(slot_count)

    cdef inline int require(self, int slot) noexcept:
        if not self.indices[slot]:
            self.indices[slot] = self.end
            self.end += 1
        return self.indices[slot]


cdef struct Product:
    # weight * work[factor] * left rightᵀ, for two slices of the stored gradients.
    int left, left_end, right, right_end, factor
    double weight


cdef struct ProductRow:
    # What a product adds to one row of the Hessian: entry ``scalar`` of left, times the start of right.
    int product, scalar


cdef inline int bisect_left(const int* columns, int start, int end, int column) noexcept:
    """The first index in a sorted slice whose column is at least ``column``."""
    cdef int middle
    while start < end:
        middle = start + (end - start) // 2
        if columns[middle] < column:
            start = middle + 1
        else:
            end = middle
    return start


@cython.final
cdef class OuterProducts:
    cdef Gradients gradients
    cdef Product* data
    cdef int size, capacity
    cdef double item_count

    def __dealloc__(self):
        free(self.data)

    cdef int add(self, int left_slot, int right_slot, double weight, int factor) except -1:
        cdef int left = self.gradients.row[left_slot], right = self.gradients.row[right_slot]
        cdef const int* starts = self.gradients.stored.starts.data
        cdef const int* columns = self.gradients.stored.columns.data
        if left < 0 or right < 0 or row_length(self.gradients.stored, right) == 0:
            return 0
        cdef int first = bisect_left(columns, starts[left], starts[left + 1], columns[starts[right]])
        if first < starts[left + 1]:
            reserve(<void**> &self.data, &self.capacity, self.size + 1, sizeof(Product))
            self.data[self.size] = Product(
                first, starts[left + 1], starts[right], starts[right + 1], factor, weight
            )
            self.size += 1
            self.item_count += starts[left + 1] - first
        return 0

    cdef int add_quadratic(self, int slot, double weight, int factor) except -1:
        cdef const int* arguments = operands(self.gradients.instructions, slot)
        if self.gradients.instructions.code[slot].op == Op.SQUARE:
            return self.add(arguments[0], arguments[0], 2 * weight, factor)
        self.add(arguments[0], arguments[1], weight, factor)
        return self.add(arguments[1], arguments[0], weight, factor)

    cdef int add_general(self, int slot) except -1:
        cdef Instruction* instruction = &self.gradients.instructions.code[slot]
        cdef const int* arguments = operands(self.gradients.instructions, slot)
        cdef int i, j, offset, count = partial_count(instruction)
        if is_univariate(self.gradients.instructions, instruction):
            return self.add(arguments[0], arguments[0], 1, instruction.partials + UNIVARIATE_WEIGHTED_OFFSET)
        for i in range(count):
            for j in range(count):
                offset = count * (i + 1) + j if instruction.op == Op.EXTERNAL else WEIGHTED_OFFSET + i + j
                self.add(arguments[i], arguments[j], 1, instruction.partials + offset)
        return 0

    cdef inline int length(self, ProductRow row) noexcept:
        """How much of the right gradient lies in the lower triangle."""
        cdef Product* product = &self.data[row.product]
        cdef const int* columns = self.gradients.stored.columns.data
        if product.left_end == product.right_end:
            return row.scalar - product.right + 1
        return bisect_left(columns, product.right, product.right_end, columns[row.scalar] + 1) - product.right

    cdef inline bint is_constant(self, ProductRow row) noexcept:
        return max(row.scalar, self.data[row.product].right) < self.gradients.fixed_size


cdef OuterProducts list_products(Gradients gradients, AdjointIndices adjoints):
    """The products, with those that share an adjoint next to one another."""
    cdef InstructionList instructions = gradients.instructions
    cdef OuterProducts products = OuterProducts()
    cdef Arena arena = Arena()
    cdef int* readers = arena.ints(instructions.size)
    cdef int k, slot, term, op, start
    products.gradients = gradients
    for k in range(instructions.arguments.size):
        readers[instructions.arguments.data[k]] += 1
    for k in range(instructions.output_count):
        readers[instructions.outputs[k]] += 1
    for slot in range(instructions.size - 1, instructions.first_varying - 1, -1):
        op = instructions.code[slot].op
        if op == Op.LINEAR:
            start = instructions.code[slot].start
            for k in range(start, start + instructions.code[slot].count):
                term = instructions.arguments.data[k]
                if readers[term] == 1 and is_quadratic(instructions.code[term].op):
                    products.add_quadratic(term, instructions.weights.data[k], adjoints.require(slot))
                    readers[term] = 0
        elif is_quadratic(op):
            if readers[slot]:
                products.add_quadratic(slot, 1, adjoints.require(slot))
        elif has_curvature(op):
            products.add_general(slot)
    return products


cdef double count_hessian(OuterProducts products) except -1:
    """A lower bound on the entries of the Hessian's lower triangle: the longest product in each row."""
    cdef int i, scalar, row, row_count = products.gradients.instructions.variable_count
    cdef const int* columns = products.gradients.stored.columns.data
    cdef Arena arena = Arena()
    cdef int* longest = arena.ints(row_count)
    cdef double entries = 0
    check_entries("Hessian", products.item_count, products.gradients.stored.limit)
    for i in range(products.size):
        for scalar in range(products.data[i].left, products.data[i].left_end):
            longest[columns[scalar]] = max(longest[columns[scalar]], products.length(ProductRow(i, scalar)))
    for row in range(row_count):
        entries += longest[row]
    return entries


cdef ProductRow* sort_by_row(OuterProducts products, int* ends, Arena arena) except NULL:
    """The rows of all the products, sorted by Hessian row and then by product. Sets where each row ends."""
    cdef int i, scalar, row, total = 0, row_count = products.gradients.instructions.variable_count
    cdef const int* columns = products.gradients.stored.columns.data
    for i in range(products.size):
        for scalar in range(products.data[i].left, products.data[i].left_end):
            ends[columns[scalar]] += 1
    for row in range(row_count):
        ends[row], total = total, total + ends[row]
    cdef ProductRow* items = <ProductRow*> arena.take(total, sizeof(ProductRow))
    for i in range(products.size):
        for scalar in range(products.data[i].left, products.data[i].left_end):
            items[ends[columns[scalar]]] = ProductRow(i, scalar)
            ends[columns[scalar]] += 1
    return items


cdef int add_to_row(Assembly hessian, OuterProducts products, const ProductRow* items, int count) except -1:
    """Add the first product row, or all the leading constant ones with one factor. Return how many."""
    cdef Assembly stored = products.gradients.stored
    cdef Product* product = &products.data[items[0].product]
    cdef int i, row, taken = 0, factor = product.factor
    while (
        taken < count and products.is_constant(items[taken])
        and products.data[items[taken].product].factor == factor
    ):
        taken += 1
    if taken < 2:
        hessian.add(product.right, products.length(items[0]), product.weight, factor, items[0].scalar)
        return 1
    for i in range(taken):
        product = &products.data[items[i].product]
        stored.add(
            product.right, products.length(items[i]),
            product.weight * stored.constants.data[items[i].scalar], INDEX_OF_ONE, 0,
        )
    row = stored.finish_row(products.gradients.fixed_size)
    hessian.add(stored.starts.data[row], row_length(stored, row), 1, factor, 0)
    return taken


cdef Assembly plan_hessian(Gradients gradients, AdjointIndices adjoints):
    """Plan the Hessian's lower triangle. The rows of its constant matrices join the stored gradients.

    Products of affine arguments that one sum alone reads, such as the squares of a least-squares objective,
    are added up when compiling, into a constant matrix that the sum's adjoint multiplies.
    """
    cdef int row, done = 0, row_count = gradients.instructions.variable_count
    cdef Assembly hessian = Assembly("Hessian", row_count, gradients.stored.limit, gradients.stored)
    cdef OuterProducts products = list_products(gradients, adjoints)
    check_entries(hessian.name, count_hessian(products), hessian.limit)
    cdef Arena arena = Arena()
    cdef int* ends = arena.ints(row_count)
    cdef ProductRow* items = sort_by_row(products, ends, arena)
    for row in range(row_count):
        while done < ends[row]:
            done += add_to_row(hessian, products, items + done, ends[row] - done)
        hessian.finish_row(gradients.fixed_size)
    return hessian
