"""A robust least-squares fit of unknown sizes, in logarithms.

Sizes are built from the unknowns by products, means and floors, one step to a slot. The residuals are
each term's distance from its mean and each expected size's from its value. Conjugate gradients run
forward and backward over the steps, so an iteration costs the number of terms.
"""

cimport cython
from libc.math cimport fabs, sqrt
from libc.stdlib cimport free

from fbactr._core.memory cimport Arena, clear, copy, reserve

cdef enum:
    MEAN
    PRODUCT
    FLOOR
    EXPECTATION

# The stages of the fit: least squares, then a convex loss that grows linearly, then one that levels off.
cdef int CONVEX_STAGES = 3
cdef int STAGES = 6
# Evidence is discounted once it is off by more than about this logarithm.
cdef double OUTLIER = 1.5
# The weight that pulls each unknown to a size of 1.
cdef double PRIOR = 1e-4
cdef double TOLERANCE = 1e-2
# A stage takes as many iterations as visit this many terms, within the limits. Where one iteration
# visits more, every other stage is skipped.
cdef int VISITS = 50_000
cdef int FEWEST_ITERATIONS = 3
cdef int MOST_ITERATIONS = 40


@cython.final
cdef class Balance:
    """The evidence on ``count`` unknowns. Slot 0 is ``ONE``; the unknowns and then the steps follow."""

    def __cinit__(self, int count):
        self.count = count

    def __dealloc__(self):
        free(self.terms)
        free(self.steps)

    cdef int push(self, Size size, double trust) except -1:
        """Add a term to the step under construction, unless its size is unknown or absurd."""
        cdef double degree = max(size.degree, 1.0)
        if size.slot == UNKNOWN or not fabs(size.bias) + degree < 1e3:
            return 0
        if self.term_count == self.term_capacity:
            reserve(<void**> &self.terms, &self.term_capacity, self.term_count + 1, sizeof(Term))
        trust /= degree * degree
        self.terms[self.term_count] = Term(size.slot, size.power, size.bias, size.degree, trust, trust)
        self.term_count += 1
        return 0

    cdef Size close(self, int kind, double number) except *:
        cdef int k, start = self.steps[self.step_count - 1].end if self.step_count else 0
        cdef int count = self.term_count - start
        cdef double degree = 0
        cdef Term* term = self.terms + start
        if count < (2 if kind == PRODUCT or kind == MEAN else 1):
            self.term_count = start
            if kind == MEAN and count == 1:
                return Size(term.slot, term.power, term.bias, term.degree)
            return Size(UNKNOWN, 0, 0, 0)
        for k in range(count):
            degree += term[k].degree
        if self.step_count == self.step_capacity:
            reserve(<void**> &self.steps, &self.step_capacity, self.step_count + 1, sizeof(Step))
        self.steps[self.step_count] = Step(kind, start, self.term_count, number)
        self.step_count += 1
        return Size(self.count + self.step_count, 1, 0, degree / count if kind == MEAN else degree)

    cdef Size mean(self) except *:
        """The common size of the terms pushed since the last step, which should be alike."""
        return self.close(MEAN, 0)

    cdef Size product(self, Size a, Size b) except *:
        self.push(a, 1)
        self.push(b, 1)
        return self.close(PRODUCT, 0)

    cdef Size at_least(self, Size size, double least) except *:
        self.push(size, 1)
        return self.close(FLOOR, least)

    cdef int expect(self, Size size, double value, double trust) except -1:
        """Note the evidence that the logarithm of ``size`` is about ``value``."""
        self.push(times(size, -value), trust)
        self.close(EXPECTATION, 0)
        return 0

    cdef int fit(self, double* unknowns) except -1:
        cdef Arena arena = Arena()
        cdef size_t slots = 1 + <size_t> self.count + self.step_count
        cdef double* work = arena.doubles(1 + self.count + slots)
        cdef int stage
        self.logs, self.changes, self.pulls = arena.doubles(slots), arena.doubles(slots), arena.doubles(slots)
        for stage in range(STAGES):
            if self.term_count < VISITS or stage % 2 == 0:
                self.reweigh(stage)
                self.descend(work)
        copy(self.count, self.logs + 1, unknowns)
        return 0

    cdef void forward(self, double* slots, double biased) noexcept:
        """Fill the steps' slots from the unknowns: logarithms if ``biased`` is 1, their changes if 0."""
        cdef double* output = slots + 1 + self.count
        cdef double total
        cdef int i, k
        cdef Step* step
        for i in range(self.step_count):
            step, total = &self.steps[i], 0
            if step.kind == MEAN:
                for k in range(step.start, step.end):
                    total += self.terms[k].weight * read(&self.terms[k], slots, biased)
                total /= step.number
            elif step.kind == FLOOR and self.terms[step.start].weight == 0:
                total = biased * step.number
            else:
                for k in range(step.start, step.end):
                    total += read(&self.terms[k], slots, biased)
            output[i] = total

    cdef void backward(self, const double* slots, double biased) noexcept:
        """Put in ``pulls`` the gradient of half the weighted squares of the residuals at ``slots``."""
        cdef double* pulls = self.pulls
        cdef double pull, excess
        cdef int i, k, output
        cdef Step* step
        cdef Term* term
        clear(1 + self.count + self.step_count, pulls)
        for i in range(self.step_count - 1, -1, -1):
            step, output = &self.steps[i], 1 + self.count + i
            term, pull = &self.terms[step.start], pulls[output]
            if step.kind == MEAN:
                pull = pull / step.number - slots[output]
                for k in range(step.end - step.start):
                    excess = read(term + k, slots, biased) + pull
                    pulls[term[k].slot] += term[k].power * term[k].weight * excess
            elif step.kind == EXPECTATION:
                pulls[term.slot] += term.power * term.weight * slots[output]
            elif term.weight != 0:
                for k in range(step.end - step.start):
                    pulls[term[k].slot] += term[k].power * pull
        for i in range(1, 1 + self.count):
            pulls[i] += PRIOR * slots[i]

    cdef void reweigh(self, int stage) noexcept:
        """Discount outliers and see which floors hold. The first stage must not depend on its start."""
        cdef int i, k
        cdef double centre, excess
        cdef Step* step
        cdef Term* term
        if stage > 0:
            self.forward(self.logs, 1)
        for i in range(self.step_count):
            step = &self.steps[i]
            if step.kind == FLOOR:
                term = &self.terms[step.start]
                term.weight = stage == 0 or read(term, self.logs, 1) > step.number
            elif step.kind != PRODUCT:
                centre, step.number = self.logs[1 + self.count + i] if step.kind == MEAN else 0, 0
                for k in range(step.start, step.end):
                    term = &self.terms[k]
                    if stage > 0:
                        excess = (read(term, self.logs, 1) - centre) / (OUTLIER * max(term.degree, 1))
                        # Two terms lie only half their distance from their mean.
                        excess *= 2 if step.end - step.start == 2 else 1
                        excess = min(1 + excess * excess, 1e6)
                        term.weight = term.trust / (sqrt(excess) if stage < CONVEX_STAGES else excess)
                    step.number += term.weight

    cdef void estimate_diagonal(self, double* diagonal) noexcept:
        """The diagonal of the normal equations, as if no two paths from an unknown met."""
        cdef int i, k
        cdef double above, share, curvature
        cdef Step* step
        cdef Term* term
        clear(1 + self.count + self.step_count, diagonal)
        for i in range(self.step_count - 1, -1, -1):
            step, above = &self.steps[i], diagonal[1 + self.count + i]
            for k in range(step.start, step.end):
                term = &self.terms[k]
                if step.kind == MEAN:
                    share = term.weight / step.number
                    curvature = term.weight * (1 - share) + share * share * above
                elif step.kind == EXPECTATION:
                    curvature = term.weight
                else:
                    curvature = above if term.weight != 0 else 0
                diagonal[term.slot] += term.power * term.power * curvature
        for i in range(1, 1 + self.count):
            diagonal[i] += PRIOR

    cdef void descend(self, double* work) noexcept:
        """Preconditioned conjugate gradients on the weighted squares."""
        cdef double* residual = work
        cdef double* diagonal = work + 1 + self.count
        cdef double* direction = self.changes
        cdef double energy, previous = 1, curvature, largest
        cdef int i, iteration, end = 1 + self.count
        self.estimate_diagonal(diagonal)
        self.forward(self.logs, 1)
        self.backward(self.logs, 1)
        copy(end, self.pulls, residual)
        clear(end, direction)
        for iteration in range(min(max(VISITS // (self.term_count + 1), FEWEST_ITERATIONS), MOST_ITERATIONS)):
            energy = largest = curvature = 0
            for i in range(1, end):
                energy += residual[i] * residual[i] / diagonal[i]
                largest = max(largest, fabs(residual[i]) / diagonal[i])
            if not largest > (TOLERANCE if iteration else 0):
                return
            for i in range(1, end):
                direction[i] = energy / previous * direction[i] - residual[i] / diagonal[i]
            self.forward(direction, 0)
            self.backward(direction, 0)
            for i in range(1, end):
                curvature += direction[i] * self.pulls[i]
            if not curvature > 0:
                return
            for i in range(1, end):
                self.logs[i] += energy / curvature * direction[i]
                residual[i] += energy / curvature * self.pulls[i]
            previous = energy


cdef inline double read(const Term* term, const double* slots, double biased) noexcept:
    return term.power * slots[term.slot] + biased * term.bias
