"""Fits the logarithms of unknown magnitudes by robust least squares, after Curtis and Reid (1972).

Magnitudes are built from the unknowns by products, means and floors, one relation to a slot. The residuals
are each term's distance from its mean, and each observation's from its value. Outliers are discounted by
iteratively reweighted least squares (Holland and Welsch, 1977). Conjugate gradients sweep forward and
backward over the relations, so an iteration costs the number of terms.
"""

cimport cython
from libc.math cimport fabs, sqrt
from libc.stdlib cimport free

from fbactr._core.base cimport DoubleList, clear, copy, reserve

cdef enum:
    MEAN  # the four kinds of relation, and then two special slots
    PRODUCT
    FLOOR
    OBSERVATION
    UNIT_SLOT = 0  # the slot whose logarithm is always 0
    NO_SLOT = -1  # the slot of a magnitude that nothing is known about

# The passes of the fit: least squares, then the pseudo-Huber loss, which is convex, then Cauchy's.
cdef int CONVEX_PASSES = 3
cdef int FIT_PASSES = 6
# An observation is discounted once it is off by more than about this logarithm.
cdef double OUTLIER = 1.5
# The weight that pulls each unknown to a magnitude of 1.
cdef double REGULARISATION = 1e-4
cdef double FIT_TOL = 1e-2  # on the change of a logarithm
cdef double MAX_TERM_LOG = 1e3
cdef double MAX_DISCOUNT = 1e6
# A pass takes as many iterations as visit this many terms, within the limits. Where one iteration
# visits more, every other pass is skipped.
cdef int MAX_VISITS = 50_000
cdef int MIN_ITERATIONS = 3
cdef int MAX_ITERATIONS = 40
cdef int MAX_NEW_RELATIONS = 4  # those of one sum: a mean, two observations and a floor


cdef struct Magnitude:
    # A logarithm: power * (that in the slot) + bias.
    int slot
    float power, bias
    float degree  # how many times larger its error is than that of an unknown


cdef struct FitTerm:
    int slot
    float power, bias, degree
    float confidence, weight  # its weight in the fit before and after discounting for its residual


cdef struct Relation:
    int kind, start, end  # its slice of the terms
    double number  # the total weight of a mean, or the least value of a floor


@cython.final
cdef class MagnitudeFit:
    """A fit of ``count`` unknowns. Their slots follow ``UNIT_SLOT``, and the relations' come last.

    Every magnitude that is handed to it becomes a term, for which ``make_room`` must have been called.
    """

    cdef FitTerm* terms
    cdef Relation* relations
    cdef int count, term_count, term_capacity, relation_count, relation_capacity
    cdef DoubleList memory  # of the arrays below
    cdef double* logs
    cdef double* changes
    cdef double* adjoints

    def __cinit__(self, int count):
        self.count, self.memory = count, DoubleList()

    def __dealloc__(self):
        free(self.terms)
        free(self.relations)

    cdef void reset(self) noexcept nogil:
        self.term_count = self.relation_count = 0

    cdef inline int make_room(self, long long terms) except -1 nogil:
        """Prepare for so many more terms, in up to ``MAX_NEW_RELATIONS`` relations."""
        cdef long long relations = <long long> self.relation_count + MAX_NEW_RELATIONS
        if self.term_count + terms > self.term_capacity:
            reserve(<void**> &self.terms, &self.term_capacity, self.term_count + terms, sizeof(FitTerm))
        if relations > self.relation_capacity:
            reserve(<void**> &self.relations, &self.relation_capacity, relations, sizeof(Relation))
        return 0

    cdef void push(self, Magnitude m, double confidence) noexcept nogil:
        """Add a term to the relation under construction, unless it is unknown or absurd."""
        cdef double degree = max(m.degree, 1.0)
        if m.slot == NO_SLOT or not fabs(m.bias) + degree < MAX_TERM_LOG:
            return
        confidence /= degree * degree
        self.terms[self.term_count] = FitTerm(m.slot, m.power, m.bias, m.degree, confidence, confidence)
        self.term_count += 1

    cdef Magnitude close(self, int kind, double number) noexcept nogil:
        cdef int k, start = self.relations[self.relation_count - 1].end if self.relation_count else 0
        cdef int count = self.term_count - start
        cdef double degree = 0
        cdef FitTerm* term = self.terms + start
        if count < (2 if kind == PRODUCT or kind == MEAN else 1):
            self.term_count = start
            if kind == MEAN and count == 1:
                return Magnitude(term.slot, term.power, term.bias, term.degree)
            return Magnitude(NO_SLOT, 0, 0, 0)
        for k in range(count):
            degree += term[k].degree
        self.relations[self.relation_count] = Relation(kind, start, self.term_count, number)
        self.relation_count += 1
        return Magnitude(self.count + self.relation_count, 1, 0, degree / count if kind == MEAN else degree)

    cdef Magnitude mean(self) noexcept nogil:
        """The geometric mean of the terms pushed since the last relation, which should be similar."""
        return self.close(MEAN, 0)

    cdef Magnitude product(self, Magnitude a, Magnitude b) noexcept nogil:
        self.push(a, 1)
        self.push(b, 1)
        return self.close(PRODUCT, 0)

    cdef Magnitude at_least(self, Magnitude m, double least) noexcept nogil:
        self.push(m, 1)
        return self.close(FLOOR, least)

    cdef void observe(self, Magnitude m, double value, double confidence) noexcept nogil:
        """Add the observation that the logarithm of ``m`` is about ``value``."""
        self.push(multiplied(m, -value), confidence)
        self.close(OBSERVATION, 0)

    cdef double* solve(self) except NULL nogil:
        """The logarithms of the unknowns."""
        cdef size_t slots = 1 + <size_t> self.count + self.relation_count, size = 4 * slots + 1 + self.count
        cdef int fit_pass
        reserve(<void**> &self.memory.data, &self.memory.capacity, size, sizeof(double))
        clear(size, self.memory.data)
        self.logs = self.memory.data
        self.changes, self.adjoints = self.logs + slots, self.logs + 2 * slots
        for fit_pass in range(FIT_PASSES):
            if self.term_count < MAX_VISITS or fit_pass % 2 == 0:
                self.reweight(fit_pass)
                self.conjugate_gradients(self.logs + 3 * slots)
        return self.logs + 1

    cdef void forward(self, double* slots, double biased) noexcept nogil:
        """Fill the relations' slots from the unknowns: logarithms if ``biased`` is 1, their changes if 0."""
        cdef double* output = slots + 1 + self.count
        cdef double total
        cdef int i, k
        cdef Relation* relation
        for i in range(self.relation_count):
            relation, total = &self.relations[i], 0
            if relation.kind == MEAN:
                for k in range(relation.start, relation.end):
                    total += self.terms[k].weight * term_value(&self.terms[k], slots, biased)
                total /= relation.number
            elif relation.kind == FLOOR and self.terms[relation.start].weight == 0:
                total = biased * relation.number
            else:
                for k in range(relation.start, relation.end):
                    total += term_value(&self.terms[k], slots, biased)
            output[i] = total

    cdef void backward(self, const double* slots, double biased) noexcept nogil:
        """Put in ``adjoints`` the gradient of half the weighted squares of the residuals at ``slots``."""
        cdef double* adjoints = self.adjoints
        cdef double adjoint, excess
        cdef int i, k, output
        cdef Relation* relation
        cdef FitTerm* term
        clear(1 + self.count + self.relation_count, adjoints)
        for i in range(self.relation_count - 1, -1, -1):
            relation, output = &self.relations[i], 1 + self.count + i
            term, adjoint = &self.terms[relation.start], adjoints[output]
            if relation.kind == MEAN:
                adjoint = adjoint / relation.number - slots[output]
                for k in range(relation.end - relation.start):
                    excess = term_value(term + k, slots, biased) + adjoint
                    adjoints[term[k].slot] += term[k].power * term[k].weight * excess
            elif relation.kind == OBSERVATION:
                adjoints[term.slot] += term.power * term.weight * slots[output]
            elif term.weight != 0:
                for k in range(relation.end - relation.start):
                    adjoints[term[k].slot] += term[k].power * adjoint
        for i in range(1, 1 + self.count):
            adjoints[i] += REGULARISATION * slots[i]

    cdef void reweight(self, int fit_pass) noexcept nogil:
        """Discount outliers and see which floors hold. The first pass must not depend on its start."""
        cdef int i, k
        cdef double centre, excess
        cdef Relation* relation
        cdef FitTerm* term
        if fit_pass > 0:
            self.forward(self.logs, 1)
        for i in range(self.relation_count):
            relation = &self.relations[i]
            if relation.kind == FLOOR:
                term = &self.terms[relation.start]
                term.weight = fit_pass == 0 or term_value(term, self.logs, 1) > relation.number
            elif relation.kind != PRODUCT:
                centre, relation.number = self.logs[1 + self.count + i] if relation.kind == MEAN else 0, 0
                for k in range(relation.start, relation.end):
                    term = &self.terms[k]
                    if fit_pass > 0:
                        excess = (term_value(term, self.logs, 1) - centre) / (OUTLIER * max(term.degree, 1))
                        # Two terms lie only half their distance from their mean.
                        excess *= 2 if relation.end - relation.start == 2 else 1
                        excess = min(1 + excess * excess, MAX_DISCOUNT)
                        term.weight = term.confidence / (sqrt(excess) if fit_pass < CONVEX_PASSES else excess)
                    relation.number += term.weight

    cdef void estimate_diagonal(self, double* diagonal) noexcept nogil:
        """The diagonal of the normal equations, as if no two paths from an unknown met."""
        cdef int i, k
        cdef double above, share, curvature
        cdef Relation* relation
        cdef FitTerm* term
        clear(1 + self.count + self.relation_count, diagonal)
        for i in range(self.relation_count - 1, -1, -1):
            relation, above = &self.relations[i], diagonal[1 + self.count + i]
            for k in range(relation.start, relation.end):
                term = &self.terms[k]
                if relation.kind == MEAN:
                    share = term.weight / relation.number
                    curvature = term.weight * (1 - share) + share * share * above
                elif relation.kind == OBSERVATION:
                    curvature = term.weight
                else:
                    curvature = above if term.weight != 0 else 0
                diagonal[term.slot] += term.power * term.power * curvature
        for i in range(1, 1 + self.count):
            diagonal[i] += REGULARISATION

    cdef void conjugate_gradients(self, double* work) noexcept nogil:
        """Preconditioned conjugate gradients on the weighted squares."""
        cdef double* residual = work
        cdef double* diagonal = work + 1 + self.count
        cdef double* direction = self.changes
        cdef double rho, previous = 1, curvature, largest
        cdef int i, iteration, end = 1 + self.count
        self.estimate_diagonal(diagonal)
        self.forward(self.logs, 1)
        self.backward(self.logs, 1)
        copy(end, self.adjoints, residual)
        clear(end, direction)
        for iteration in range(min(max(MAX_VISITS // (self.term_count + 1), MIN_ITERATIONS), MAX_ITERATIONS)):
            rho = largest = curvature = 0
            for i in range(1, end):
                rho += residual[i] * residual[i] / diagonal[i]
                largest = max(largest, fabs(residual[i]) / diagonal[i])
            if not largest > (FIT_TOL if iteration else 0):
                return
            for i in range(1, end):
                direction[i] = rho / previous * direction[i] - residual[i] / diagonal[i]
            self.forward(direction, 0)
            self.backward(direction, 0)
            for i in range(1, end):
                curvature += direction[i] * self.adjoints[i]
            if not curvature > 0:
                return
            for i in range(1, end):
                self.logs[i] += rho / curvature * direction[i]
                residual[i] += rho / curvature * self.adjoints[i]
            previous = rho


cdef inline double term_value(const FitTerm* term, const double* slots, double biased) noexcept nogil:
    return term.power * slots[term.slot] + biased * term.bias


cdef inline Magnitude unknown_at(int index) noexcept nogil:
    return Magnitude(1 + index, 1, 0, 1)


cdef inline Magnitude fixed_at(double logarithm) noexcept nogil:
    return Magnitude(UNIT_SLOT, 0, logarithm, 0)


cdef inline Magnitude multiplied(Magnitude m, double logarithm) noexcept nogil:
    return Magnitude(m.slot, m.power, m.bias + logarithm, m.degree)


cdef inline Magnitude raised(Magnitude m, double exponent) noexcept nogil:
    return Magnitude(m.slot, m.power * exponent, m.bias * exponent, m.degree * abs(exponent))
