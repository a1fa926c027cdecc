"""Searches the leader's choices by the followers' LPs: locally, and exhaustively if they are few enough."""

cimport cython
from libc.math cimport INFINITY, rint

from fbactr._core.base cimport Budget, copy, uniform
# Uses choices: ChoiceBounds, Choices; node: Node; pool: Entry, NOWHERE; queue: NodeQueue, OpenNode, Step,
#   entries_of; search: Heuristic, Search

cdef int MEMORY_BITS = 20  # the binary logarithm of the most choices that a local search remembers
cdef int LEVELS = 16  # of a local search, which are taken modulo this


@cython.final
cdef class FlipSearch(Heuristic):
    """A best-first local search. Its moves take one link a step up or down, or one up and another down.

    It goes on from the best choice that has moves left, so it also crosses plateaus and leaves local optima.
    Every other turn goes to the best one with a given number of links raised, as in a beam search: a few that
    do harm together may begin a better choice, though they rank below many larger ones.
    """

    cdef ChoiceBounds bounds
    cdef Choices choices, first
    cdef tuple queues  # a node's depth counts the links whose swaps have been tried, and the flips
    cdef void** levels  # the same queues, by the number of links that are raised
    cdef int turn, level, open_count, capacity
    cdef Budget budget
    cdef double* keys  # by link, for hashing
    cdef double* tried
    cdef double* best  # choice of the current moves
    cdef double best_bound, followed, spent
    cdef double success  # what it had spent when it last found a better choice

    def __init__(self, ChoiceBounds bounds not None, choices, unsigned long long seed):
        cdef Node node = bounds.node
        cdef int k
        self.bounds, self.choices, self.first = bounds, Choices(node, choices), Choices(node, choices)
        self.budget, self.is_central, self.followed = node.budget, True, INFINITY
        self.queues = tuple([NodeQueue() for _ in range(LEVELS)])
        self.levels = node.arena.pointers(self.queues)
        self.capacity = 1 << min(8 + self.choices.count, MEMORY_BITS)
        self.keys, self.tried = node.arena.doubles(self.choices.count), node.arena.doubles(self.capacity)
        self.best = node.arena.doubles(node.program.size)
        for k in range(self.choices.count):
            self.keys[k] = uniform(seed, k, 0) / self.choices.steps[k]
        self.first.begin()
        self.due = -1

    cdef int run(self, Search search) except -1 nogil:
        cdef double began = self.budget.work, share = search.node.settings.flip_share
        cdef double patience = search.node.settings.flip_patience
        share /= patience if self.spent > patience * max(self.success, search.root_work) else 1
        cdef double end = began + max(share * (search.work - self.spent) - self.spent, search.root_work)
        self.best_bound = INFINITY
        if search.incumbent.value < self.followed:
            self.go_to(search.incumbent.z)
            self.visit()
        if self.spent == 0:
            self.visit_ends()
        while not (self.open_count or self.budget.over()) and self.first.advance(end):
            self.go_to(self.first.x)
            self.visit()
        while True:
            if self.best_bound < search.incumbent.cutoff:
                self.bounds.settle(search, self.best)
                self.success = self.spent + self.budget.work - began
            self.best_bound = INFINITY
            if not self.open_count or self.budget.work >= end or self.budget.over():
                break
            self.expand(<NodeQueue> self.levels[self.next_level()])
        self.spent, self.followed = self.spent + self.budget.work - began, search.incumbent.value
        self.due = self.spent * (1 + 1 / share)
        return 0

    cdef int visit_ends(self) except -1 nogil:
        """Try all links at their lower bounds, and then raise as many as the leader's rows allow."""
        cdef int k, violated
        for k in range(self.choices.count):
            self.choices.move(k, self.choices.lower[k])
        self.visit()
        for k in range(self.choices.count):
            violated = self.choices.violated
            self.choices.move(k, self.choices.upper[k])
            if self.choices.violated > violated:
                self.choices.move(k, self.choices.lower[k])
        return self.visit()

    cdef void go_to(self, const double* x) noexcept nogil:
        cdef double step
        cdef int k
        for k in range(self.choices.count):
            step = self.choices.steps[k]
            self.choices.move(k, rint(x[self.choices.columns[k]] / step) * step)

    cdef inline double best_of(self, int level) noexcept nogil:
        return (<NodeQueue> self.levels[level]).bound()

    cdef int next_level(self) noexcept nogil:
        cdef int k, best = 0
        self.turn ^= 1
        for k in range(LEVELS):
            best = k if self.best_of(k) < self.best_of(best) else best
        for k in range(0 if self.turn else LEVELS):
            self.level = (self.level + 1) % LEVELS
            if self.best_of(self.level) < INFINITY:
                return self.level
        return best

    cdef int expand(self, NodeQueue queue) except -1 nogil:
        """Try the flips of a queue's best choice, or else its swaps with one more link."""
        cdef const OpenNode* node = queue.heap[0]
        cdef Step step = node.step
        cdef int k, count = node.bound_count
        cdef int lowered = entries_of(node)[step.depth - 1].index if step.depth else NOWHERE
        for k in range(self.choices.count):
            if self.choices.value(k) != self.choices.lower[k]:
                self.choices.move(k, self.choices.lower[k])
        for k in range(count):
            self.choices.move(entries_of(node)[k].index, entries_of(node)[k].value)
        queue.pop()
        self.open_count -= 1
        if lowered != NOWHERE:
            self.shift(lowered, -1)
        for k in range(self.choices.count):
            if k != lowered and not self.budget.over():
                self.try_shift(k, 1)
                if lowered == NOWHERE:
                    self.try_shift(k, -1)
        if lowered != NOWHERE:
            self.shift(lowered, 1)
        return self.enqueue(step.bound, step.depth + 1) if step.depth < count else 0

    cdef inline void shift(self, int link, double sign) noexcept nogil:
        self.choices.move(link, self.choices.value(link) + sign * self.choices.steps[link])

    cdef int try_shift(self, int link, double sign) except -1 nogil:
        self.shift(link, sign)
        if self.choices.lower[link] <= self.choices.value(link) <= self.choices.upper[link]:
            self.visit()
        self.shift(link, -sign)
        return 0

    cdef int visit(self) except -1 nogil:
        """Bound the current choice, if it meets the leader's rows and is new."""
        cdef double key = 1
        cdef int k
        if self.choices.violated:
            return 0
        for k in range(self.choices.count):
            key += self.keys[k] * (self.choices.value(k) - self.choices.lower[k])
        self.budget.work += 0.05 + 0.002 * self.choices.count
        k = <int> ((key * 1024) % 1 * self.capacity)
        if self.tried[k] == key:
            return 0
        self.tried[k] = key
        cdef double bound = self.bounds.bound(self.choices.x)
        if bound < self.best_bound:
            self.best_bound = bound
            copy(self.bounds.node.program.size, self.choices.x, self.best)
        return self.enqueue(bound, 0) if bound < INFINITY else 0

    cdef int enqueue(self, double bound, int depth) except -1 nogil:
        cdef int k, count = 0
        for k in range(self.choices.count):
            count += self.choices.value(k) > self.choices.lower[k]
        return self.push(<NodeQueue> self.levels[count % LEVELS], Step(bound, 0, depth, NOWHERE), count)

    cdef int push(self, NodeQueue queue, Step step, int count) except -1 nogil:
        cdef int k
        self.open_count -= queue.count
        if queue.memory > self.bounds.node.settings.max_flip_memory / LEVELS:
            queue.prune(queue.heap[queue.count // 2].step.bound)
        cdef Entry* entry = entries_of(queue.push(step, count, 0, 0))
        self.open_count += queue.count
        for k in range(self.choices.count):
            if self.choices.value(k) > self.choices.lower[k]:
                entry[0], entry = Entry(k, self.choices.value(k)), entry + 1
        return 0


@cython.final
cdef class ChoiceEnumeration(Heuristic):
    """Bounds every choice in turn, which bounds the whole tree with none of its relaxations.

    It only counts the choices until the search has done a share of the work that they would take.
    """

    cdef ChoiceBounds bounds
    cdef Choices counter, choices
    cdef Budget budget
    cdef double count, counting  # the choices that are counted and not yet bounded, and the work of the count
    cdef double least  # bound so far
    cdef bint is_pending  # the current choice has yet to be bounded

    def __init__(self, ChoiceBounds bounds not None, choices):
        self.bounds, self.budget, self.least, self.is_central = bounds, bounds.node.budget, INFINITY, True
        self.counter, self.choices = Choices(bounds.node, choices), Choices(bounds.node, choices)
        self.counter.begin()
        self.choices.begin()

    cdef inline double needed(self) noexcept nogil:
        """The work that the choices which have been counted would take."""
        return self.counting + self.count * (self.bounds.spent + 1) / (self.bounds.calls + 1)

    cdef int run(self, Search search) except -1 nogil:
        cdef double share = search.node.settings.enumeration_share, began = self.budget.work
        cdef double end = began + share * search.work - self.counting
        while share * self.needed() <= search.work and self.counter.advance(end):
            self.count += 1
        self.counting += self.budget.work - began
        if not self.counter.is_exhausted or share * self.needed() > search.work:
            return 0
        if self.needed() < self.budget.end - self.budget.work:
            self.enumerate(search)
        return 0

    cdef int enumerate(self, Search search) except -1 nogil:
        cdef double bound, end = self.budget.work + search.node.settings.enumeration_slice
        while self.is_pending or self.choices.advance(end):
            self.is_pending = True
            self.budget.progress()
            bound = self.bounds.bound(self.choices.x)
            if bound < search.incumbent.cutoff:
                bound = self.bounds.settle(search, self.choices.x)
            if self.budget.over():
                return 0
            self.least, self.count, self.is_pending = min(self.least, bound), self.count - 1, False
        if self.choices.is_exhausted:
            search.outside_bound, self.due = max(search.outside_bound, self.least), INFINITY
        return 0
