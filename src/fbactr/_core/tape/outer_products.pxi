"""Plans the Hessian: the sum, over nonlinear operations and pairs a, b of their arguments, of

    adjoint · ∂²operation/∂a∂b · ∇a ∇bᵀ.

Products of affine arguments that one sum alone reads, such as the squares of a least-squares objective,
are added up when compiling, into a constant matrix that the sum's adjoint multiplies.
"""

cimport cython
from libc.stdlib cimport free

from fbactr._core.base cimport Arena, reserve
from fbactr._core.graph cimport Op

cdef enum:
    # After an operation's five slopes come its three second slopes again, times its adjoint.
    WEIGHTED_SLOPES = 5
    SLOPES_SIZE = 8


cdef struct Product:
    # weight * work[factor] * left rightᵀ, for two stretches of the stored gradients.
    int left, left_end, right, right_end, factor
    double weight


cdef struct Share:
    # What a product adds to one row of the Hessian: its entry ``lead`` of left, times the start of right.
    int product, lead


cdef inline int first_from(const int* columns, int start, int end, int column) noexcept:
    """The first place in a rising stretch whose column is at least ``column``."""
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
    cdef double share_count

    def __dealloc__(self):
        free(self.data)

    cdef int add(self, int left_slot, int right_slot, double weight, int factor) except -1:
        cdef int left = self.gradients.row[left_slot], right = self.gradients.row[right_slot]
        cdef const int* starts = self.gradients.stored.starts.data
        cdef const int* columns = self.gradients.stored.columns.data
        if left < 0 or right < 0 or row_length(self.gradients.stored, right) == 0:
            return 0
        cdef int first = first_from(columns, starts[left], starts[left + 1], columns[starts[right]])
        if first < starts[left + 1]:
            reserve(<void**> &self.data, &self.capacity, self.size + 1, sizeof(Product))
            self.data[self.size] = Product(
                first, starts[left + 1], starts[right], starts[right + 1], factor, weight
            )
            self.size += 1
            self.share_count += starts[left + 1] - first
        return 0

    cdef int add_quadratic(self, int slot, double weight, int factor) except -1:
        cdef const int* arguments = operands(self.gradients.instructions, slot)
        if self.gradients.instructions.code[slot].op == Op.SQUARE:
            return self.add(arguments[0], arguments[0], 2 * weight, factor)
        self.add(arguments[0], arguments[1], weight, factor)
        return self.add(arguments[1], arguments[0], weight, factor)

    cdef int add_general(self, int slot) except -1:
        cdef Instruction* step = &self.gradients.instructions.code[slot]
        cdef const int* arguments = operands(self.gradients.instructions, slot)
        cdef int i, j, offset, count = sloped_count(step)
        for i in range(count):
            for j in range(count):
                offset = count * (i + 1) + j if step.op == Op.EXTERNAL else WEIGHTED_SLOPES + i + j
                self.add(arguments[i], arguments[j], 1, step.slopes + offset)
        return 0

    cdef inline int length(self, Share share) noexcept:
        """How much of the right gradient lies in the lower triangle."""
        cdef Product* product = &self.data[share.product]
        cdef const int* columns = self.gradients.stored.columns.data
        if product.left_end == product.right_end:
            return share.lead - product.right + 1
        return first_from(columns, product.right, product.right_end, columns[share.lead] + 1) - product.right

    cdef inline bint is_constant(self, Share share) noexcept:
        return max(share.lead, self.data[share.product].right) < self.gradients.fixed_size


cdef OuterProducts list_products(Gradients gradients):
    """The products, with those that share an adjoint next to one another."""
    cdef InstructionList instructions = gradients.instructions
    cdef OuterProducts products = OuterProducts()
    cdef Arena arena = Arena()
    cdef int* readers = arena.ints(instructions.size)
    cdef int k, slot, term, op
    products.gradients = gradients
    for k in range(instructions.arguments.size):
        readers[instructions.arguments.data[k]] += 1
    for k in range(instructions.output_count):
        readers[instructions.outputs[k]] += 1
    for slot in range(instructions.size - 1, instructions.first_varying - 1, -1):
        op = instructions.code[slot].op
        if op == Op.LINEAR:
            for k in range(instructions.code[slot].start, instructions.code[slot].start + instructions.code[slot].count):
                term = instructions.arguments.data[k]
                if readers[term] == 1 and is_quadratic(instructions.code[term].op):
                    products.add_quadratic(term, instructions.weights.data[k], instructions.size + slot)
                    readers[term] = 0
        elif is_quadratic(op):
            if readers[slot]:
                products.add_quadratic(slot, 1, instructions.size + slot)
        elif bends(op):
            products.add_general(slot)
    return products


cdef Share* sort_by_row(OuterProducts products, int* ends, Arena arena) except NULL:
    """All the shares, by row and then by product. Sets where each row's shares end."""
    cdef int i, lead, row, total = 0, row_count = products.gradients.instructions.variable_count
    cdef const int* columns = products.gradients.stored.columns.data
    cdef int* longest = arena.ints(row_count)
    cdef double entries = 0
    check_entries("Hessian", products.share_count)
    for i in range(products.size):
        for lead in range(products.data[i].left, products.data[i].left_end):
            ends[columns[lead]] += 1
            longest[columns[lead]] = max(longest[columns[lead]], products.length(Share(i, lead)))
    for row in range(row_count):
        entries += longest[row]
        ends[row], total = total, total + ends[row]
    check_entries("Hessian", entries)
    cdef Share* shares = <Share*> arena.take(total, sizeof(Share))
    for i in range(products.size):
        for lead in range(products.data[i].left, products.data[i].left_end):
            shares[ends[columns[lead]]] = Share(i, lead)
            ends[columns[lead]] += 1
    return shares


cdef int add_shares(Assembly hessian, OuterProducts products, const Share* shares, int count) except -1:
    """Add the first share, or all the leading constant ones with one factor. Return how many."""
    cdef Assembly stored = products.gradients.stored
    cdef Product* product = &products.data[shares[0].product]
    cdef int i, row, taken = 0, factor = product.factor
    while (
        taken < count and products.is_constant(shares[taken])
        and products.data[shares[taken].product].factor == factor
    ):
        taken += 1
    if taken < 2:
        hessian.add(product.right, products.length(shares[0]), product.weight, factor, shares[0].lead)
        return 1
    for i in range(taken):
        product = &products.data[shares[i].product]
        stored.add(
            product.right, products.length(shares[i]),
            product.weight * stored.constants.data[shares[i].lead], PLACE_OF_ONE, 0,
        )
    row = stored.finish_row(products.gradients.fixed_size)
    hessian.add(stored.starts.data[row], row_length(stored, row), 1, factor, 0)
    return taken


cdef Assembly plan_hessian(Gradients gradients):
    """The lower triangle. The rows of its constant matrices join the stored gradients."""
    cdef int row, done = 0, row_count = gradients.instructions.variable_count
    cdef Assembly hessian = Assembly("Hessian", row_count, gradients.stored)
    cdef OuterProducts products = list_products(gradients)
    cdef Arena arena = Arena()
    cdef int* ends = arena.ints(row_count)
    cdef Share* shares = sort_by_row(products, ends, arena)
    for row in range(row_count):
        while done < ends[row]:
            done += add_shares(hessian, products, shares + done, ends[row] - done)
        hessian.finish_row(gradients.fixed_size)
    return hessian
