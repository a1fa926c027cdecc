"""A dense simplex tableau in condensed form (Chvátal's *dictionary*), and the operations that change it."""

from libc.math cimport fabs
from libc.stdlib cimport free
from libc.string cimport memcpy

from fbactr._core.base cimport axpy, clear, copy, dot, reserve
# Uses domain: Domain; program: Program

cdef int DROPPED = 1 << 30  # the position of a variable that is fixed and has no column, or of an empty slot
cdef double FREE = 2  # the side of a nonbasic variable that is between its bounds
cdef double NEGLIGIBLE = 1e-14  # an entry that is taken for 0, which keeps a sparse tableau sparse
cdef double SPARSE_SHARE = 0.08  # of a pivot row, below which its entries are added one by one
cdef double FIXED_SHARE = 0.12  # of the columns, from which dropping them pays


cdef struct Dictionary:
    # Basic variable i changes by ``entries[i * width + k]`` for each unit of nonbasic variable k.
    int height, width
    int age  # pivots since it was built from the rows
    bint is_shifted  # the reduced costs are those of other costs
    double objective
    double* entries
    # By variable: the program's columns, and then the activity of the cut in each slot.
    double* point
    double* gradient  # of the objective, from which the reduced costs were made
    int* position  # its row, or the complement of its column
    # By column.
    double* reduced
    double* sides  # the direction in which it can leave its bound; 0 if it is fixed
    int* nonbasic
    # By row.
    double* weights  # of dual steepest edge; 0 if that is out of date
    int* basic
    int* slots  # by slot: its cut


cdef struct Shape:
    # The most that the dictionaries of one program need.
    int variables, height, width, slots, gradients
    int bytes  # of the vectors, which are one block


cdef Shape shape_of(Program program) noexcept:
    cdef Shape shape
    shape.variables, shape.slots = program.size + program.slot_count, program.slot_count
    shape.height, shape.width = program.height + program.slot_count, program.size - program.height
    shape.gradients = program.size if program.square_count else 0
    shape.bytes = sizeof(double) * (shape.variables + shape.gradients + 2 * shape.width + shape.height)
    shape.bytes += sizeof(int) * (shape.variables + shape.width + shape.height + shape.slots)
    return shape


cdef int allocate(Dictionary* d, const Shape* shape, double* cost) except -1 nogil:
    cdef int capacity = 0
    reserve(<void**> &d.point, &capacity, shape.bytes + 1, 1)
    d.gradient = d.point + shape.variables if shape.gradients else cost
    d.reduced = d.point + shape.variables + shape.gradients
    d.sides = d.reduced + shape.width
    d.weights = d.sides + shape.width
    d.position = <int*> (d.weights + shape.height)
    d.nonbasic = d.position + shape.variables
    d.basic = d.nonbasic + shape.width
    d.slots, capacity = d.basic + shape.height, 0
    return reserve(<void**> &d.entries, &capacity, <long long> shape.height * shape.width + 1, sizeof(double))


cdef void release(Dictionary* d) noexcept nogil:
    free(d.point)
    free(d.entries)


cdef double duplicate(const Dictionary* source, Dictionary* target, const Shape* shape) noexcept nogil:
    """Copy a dictionary. Returns the work, as do the other functions here that take long."""
    target.height, target.width, target.age = source.height, source.width, source.age
    target.is_shifted, target.objective = source.is_shifted, source.objective
    memcpy(target.point, source.point, shape.bytes)
    copy(<size_t> source.height * source.width, source.entries, target.entries)
    return 0.03 + 0.00002 * shape.bytes + 0.00016 * source.height * source.width


cdef inline double* row_at(const Dictionary* d, int row) noexcept nogil:
    return d.entries + <size_t> row * d.width


cdef inline double edge_weight(Dictionary* d, int row) noexcept nogil:
    """The squared norm of a row, with its basic variable's 1 (after Forrest and Goldfarb, 1992)."""
    if d.weights[row] == 0:
        d.weights[row] = 1 + dot(d.width, row_at(d, row), row_at(d, row))
    return d.weights[row]


cdef inline void move(Dictionary* d, int column, double step) noexcept nogil:
    """Move a nonbasic variable, and with it the basic ones."""
    cdef const double* entry = d.entries + column
    cdef int i
    d.point[d.nonbasic[column]] += step
    d.objective += d.reduced[column] * step
    for i in range(d.height):
        d.point[d.basic[i]] += entry[<size_t> i * d.width] * step


cdef double pivot(Dictionary* d, int row, int column, int* pattern) noexcept nogil:
    """Exchange a basic and a nonbasic variable, by one ``daxpy`` for each row that has the latter."""
    cdef double* source = row_at(d, row)
    cdef double* target
    cdef double factor = -1 / source[column], work = 0.05 + 0.002 * (d.height + d.width)
    cdef int i, k, count = 0, width = d.width
    source[column] = -1
    for k in range(width):
        source[k] = 0 if fabs(source[k] * factor) < NEGLIGIBLE and k != column else source[k] * factor
        pattern[count] = k
        count += source[k] != 0
    cdef bint is_sparse = count < SPARSE_SHARE * width
    cdef double row_work = 0.006 + (0.0008 * count if is_sparse else 0.00011 * width)
    for i in range(d.height + 1):
        target = d.reduced if i == d.height else row_at(d, i)
        factor = target[column]
        if factor == 0 or i == row:
            continue
        target[column] = 0
        if i < d.height:
            if fabs(factor) < NEGLIGIBLE:
                continue
            d.weights[i] = 0
        if is_sparse:
            for k in pattern[:count]:
                target[k] += factor * source[k]
        else:
            axpy(width, factor, source, target)
        work += row_work
    d.basic[row], d.nonbasic[column] = d.nonbasic[column], d.basic[row]
    d.position[d.basic[row]], d.position[d.nonbasic[column]] = row, ~column
    d.weights[row] = 0
    d.age += 1
    return work


cdef inline void add_multiple(
    const Dictionary* d, int variable, double weight, double* target
) noexcept nogil:
    """Add a multiple of a variable, written in the nonbasic ones, to a row."""
    cdef int position = d.position[variable]
    if position < 0:
        target[~position] += weight
    elif position != DROPPED:
        axpy(d.width, weight, row_at(d, position), target)


cdef double* append_row(Dictionary* d, int variable) noexcept nogil:
    """Add a basic variable, and return its row of zeros."""
    d.basic[d.height], d.position[variable], d.weights[d.height] = variable, d.height, 0
    d.point[variable] = 0
    d.height += 1
    clear(d.width, row_at(d, d.height - 1))
    return row_at(d, d.height - 1)


cdef void delete_row(Dictionary* d, int row) noexcept nogil:
    d.position[d.basic[row]] = DROPPED
    d.height -= 1
    if row < d.height:
        copy(d.width, row_at(d, d.height), row_at(d, row))
        d.basic[row], d.weights[row] = d.basic[d.height], d.weights[d.height]
        d.position[d.basic[row]] = row


cdef double drop_fixed_columns(Dictionary* d, Domain domain, int* kept) noexcept nogil:
    """Drop the columns of fixed variables, if they are many. A slack stays, since it holds its row's dual."""
    cdef int i, k, variable, count = 0
    cdef const double* source
    cdef double* target
    for k in range(d.width):
        variable, kept[count] = d.nonbasic[k], k
        count += not (
            variable < domain.program.size
            and domain.is_fixed(variable)
            and d.point[variable] == domain.box[2 * variable]
            and domain.program.row_of[variable] < 0
        )
    if count >= (1 - FIXED_SHARE) * d.width:
        return 0.002 * d.width
    for i in range(d.height):
        source, target, d.weights[i] = row_at(d, i), d.entries + <size_t> i * count, 0
        for k in range(count):
            target[k] = source[kept[k]]
    for k in range(d.width):
        d.position[d.nonbasic[k]] = DROPPED
    for k in range(count):
        i = kept[k]
        d.nonbasic[k], d.reduced[k], d.sides[k] = d.nonbasic[i], d.reduced[i], d.sides[i]
        d.position[d.nonbasic[k]] = ~k
    d.width = count
    return 0.004 * count + 0.0004 * d.height * count


cdef double price(Dictionary* d, Program program) noexcept nogil:
    """Make the objective and the reduced costs those of the true objective's gradient at the point."""
    cdef int i, j, count = 0
    if program.square_count:
        copy(program.size, program.cost, d.gradient)
        for j in program.squares[:program.square_count]:
            d.gradient[j] += program.curvature[j] * (d.point[j] - program.centre[j])
    for i in range(d.width):
        d.reduced[i] = d.gradient[d.nonbasic[i]] if d.nonbasic[i] < program.size else 0
    for i in range(d.height):
        if d.basic[i] < program.size and d.gradient[d.basic[i]] != 0:
            axpy(d.width, d.gradient[d.basic[i]], row_at(d, i), d.reduced)
            count += 1
    d.objective, d.is_shifted = program.value(d.point), False
    return 0.03 + 0.002 * program.size + count * (0.006 + 0.00011 * d.width)
