"""The primal heuristics: diving, and large neighbourhood search (after Shaw, 1998)."""

cimport cython
from libc.math cimport INFINITY, exp
from libc.stdlib cimport qsort

from fbactr._core.base cimport Arena, clear, copy, uniform
# Uses node: Node; options: TOLERANCE, TreeSettings; pool: Entry; program: Bound, Program; search: Heuristic,
#   Search


@cython.final
cdef class RootDive(Heuristic):
    """Dives once without strong branching, which soon gives a point. Its branchings are too poor to keep."""

    cdef int run(self, Search search) except -1 nogil:
        search.explore_aside(1, False)
        search.outside_bound, self.due = max(search.outside_bound, search.side_tree.bound()), INFINITY
        if not search.side_tree.is_open():  # so it has been the whole tree
            search.tree.clear()
            search.tree.unresolved = search.side_tree.unresolved
        return 0


@cython.final
cdef class SuggestedDives(Heuristic):
    """Dives from the best of the partial points that handlers suggest, such as followers' best responses."""

    cdef int run(self, Search search) except -1 nogil:
        cdef int k, best, count = search.node.suggestions.count
        cdef double began = search.budget.work
        cdef Entry entry
        for _ in range(min(search.node.settings.reply_dives, count)):
            best = 0
            for k in range(count):
                if search.node.suggestions.records[k].value < search.node.suggestions.records[best].value:
                    best = k
            search.node.suggestions.records[best].value = INFINITY
            search.node.clear_trial()
            for k in range(search.node.suggestions.records[best].length):
                entry = search.node.suggestions.first(best)[k]
                search.node.trial[entry.index] = entry.value
            search.dive_from_trial(False)
        search.node.suggestions.truncate(0)
        self.due = search.work + (search.budget.work - began) * (1 + 1 / search.node.settings.dive_share)
        return 0


@cython.final
cdef class NeighbourhoodSearch(Heuristic):
    """Searches small trees in which most pairs and integers are fixed as at the incumbent.

    It frees, in turn, the pairs that are nearest to flipping, and those around a random one. It frees the
    same share of the leader's integers, at random. The share grows while the trees close, and shrinks while
    they do not.
    """

    cdef Program program
    cdef Arena arena
    cdef unsigned long long seed
    cdef long long draws
    cdef double[2] shares
    cdef bint is_local
    cdef Entry* ranking
    cdef double* arrived  # by column, as are the next two
    cdef double* spread
    cdef double* degrees

    def __init__(self, Node node not None, unsigned long long seed):
        cdef Program program = node.program
        cdef int k
        self.program, self.arena, self.seed, self.is_local, self.due = program, Arena(), seed, True, 1
        self.shares[0] = self.shares[1] = node.settings.lns_first_free
        self.ranking = <Entry*> self.arena.take(program.operand_count + program.integer_count, sizeof(Entry))
        self.arrived, self.spread = self.arena.doubles(program.size), self.arena.doubles(program.size)
        self.degrees = self.arena.doubles(program.size)
        for k in range(program.rows.starts[program.height]):
            self.degrees[program.rows.indices[k]] += 1

    cdef inline double draw(self) noexcept nogil:
        self.draws += 1
        return uniform(self.seed, self.draws, 0)

    cdef int run(self, Search search) except -1 nogil:
        cdef const TreeSettings* settings = &search.node.settings
        cdef double began = search.budget.work, target = search.incumbent.value - search.incumbent.gap
        if search.incumbent.value == INFINITY or not search.tree.queue.order > 1:
            return 0
        self.is_local = not self.is_local
        cdef double share = self.shares[self.is_local]
        self.fix_pairs(search, share)
        self.fix_integers(search, share)
        search.explore_aside(settings.lns_nodes, False)
        if search.side_tree.is_open():
            share /= settings.lns_growth
            share = max(share, 1.0 / (1 + self.program.operand_count + self.program.integer_count))
        else:
            share = min(share * settings.lns_growth, settings.lns_max_free)
        self.shares[self.is_local] = share
        search.budget.work += 0.1 * (self.program.operand_count + self.program.integer_count)
        self.due = search.work
        if not search.incumbent.value < target:
            self.due += (search.budget.work - began) * (1 + 1 / settings.lns_share)
        return 0

    cdef int fix_pairs(self, Search search, double share) except -1 nogil:
        cdef const double* z = search.incumbent.z
        cdef const Bound* operands = self.program.operands
        cdef int k, zero, count = 0
        for k in range(0, self.program.operand_count, 2):
            zero = k + (self.program.operand(k + 1, z) < self.program.operand(k, z))
            if self.program.operand(zero ^ 1, z) > TOLERANCE:  # a pair with two zeros is always free
                self.ranking[count] = Entry(zero, self.program.operand(zero ^ 1, z))
                self.ranking[count].value *= exp(2 * (self.draw() + self.draw() + self.draw()))
                count += 1
        if self.is_local and count:
            self.walk(operands[self.ranking[<int> (self.draw() * count)].index].end >> 1, search)
            for k in range(count):
                zero = self.ranking[k].index
                self.ranking[k].value /= (
                    self.arrived[operands[zero].end >> 1]
                    + self.arrived[operands[zero ^ 1].end >> 1]
                    + TOLERANCE * TOLERANCE
                )
        qsort(self.ranking, count, sizeof(Entry), by_falling_value)
        for k in range(<int> (count * (1 - share))):
            if not search.node.domain.excludes(operands[self.ranking[k].index]):
                search.node.domain.impose(operands[self.ranking[k].index])
        return 0

    cdef int fix_integers(self, Search search, double share) except -1 nogil:
        cdef int j, k, count = 0
        for j in self.program.integers[:self.program.integer_count]:
            if not search.node.is_response[j]:
                self.ranking[count], count = Entry(j, self.draw()), count + 1
        qsort(self.ranking, count, sizeof(Entry), by_falling_value)
        for k in range(<int> (count * (1 - share))):
            search.fix(self.ranking[k].index, search.incumbent.z[self.ranking[k].index])
        return 0

    cdef void walk(self, int start, Search search) noexcept nogil:
        """Find how much of a random walk from a column, over rows and pairs, has ``arrived`` at each."""
        cdef const int* starts = self.program.rows.starts
        cdef const int* columns = self.program.rows.indices
        cdef const Bound* operands = self.program.operands
        cdef int i, j, size = self.program.size
        cdef double total
        clear(size, self.arrived)
        self.arrived[start] = 1
        for _ in range(search.node.settings.lns_walk_steps):
            copy(size, self.arrived, self.spread)
            for i in range(self.program.operand_count):
                self.arrived[operands[i].end >> 1] += self.spread[operands[i ^ 1].end >> 1] / 2
            for j in range(size):
                self.spread[j] = self.arrived[j] / (1 + self.degrees[j])
            for i in range(self.program.height):
                total = 0
                for j in columns[starts[i]:starts[i + 1]]:
                    total += self.spread[j]
                for j in columns[starts[i]:starts[i + 1]]:
                    self.arrived[j] += total / (1 + starts[i + 1] - starts[i])
            search.budget.work += 0.002 * starts[self.program.height] + 0.003 * size
        for j in range(size):
            self.arrived[j] /= 1 + self.degrees[j]
