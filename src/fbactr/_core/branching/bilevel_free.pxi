"""The handler of a follower's optimality, which cuts off a point that has a better reply by a disjunction.

A better reply, or a direction that improves any reply, is feasible for the follower while some *activities*
stay below their thresholds. So at a bilevel-feasible point one of them is at its threshold or above. These
are the bilevel-free sets of Fischetti, Ljubić, Monaci and Sinnl (2017), here branched on and not turned into
intersection cuts. Unit directions come before any MILP, after Battista and Ralphs.
"""

cimport cython
from libc.math cimport INFINITY, fabs, floor, isinf, rint

from fbactr._core.base cimport Arena, Sparse, clip, copy, dot, row_dot
# Uses node: Handler, Node; options: LAST_DIGITS, ROUNDING, TOLERANCE; oracle: Response, ResponseOracle,
#   SOLVER_GAP, doubles_from, size_of_terms; pool: Entry, NOWHERE, Pool; program: Bound, Program, at_least,
#   signed_value

cdef double EPSILON = 1e-5  # by which continuous variables pass a limit, beside its row's largest entry
cdef double SPACING_SHARE = 1e-3  # within which an activity counts as at a lattice point
cdef double CONTINUOUS_MARGIN = 1e-6  # the same for a continuous one, in the program's units


cdef struct Activity:
    # It is ``size * signed_value(z, end)``, in the user's units.
    int end
    double size, spacing
    double margin  # it is clearly below a number only if it is so far below
    double tolerance  # a threshold can be met if it is at most this above its maximum
    double value, threshold


cdef inline bint is_below(const Activity* activity, double threshold) noexcept nogil:
    return threshold > activity.value + activity.margin


cdef inline bint is_out_of_box(const Activity* activity, double threshold, const double* box) noexcept nogil:
    """Whether no point in a box meets a threshold, or passes one that must be passed."""
    cdef double most = -activity.size * box[activity.end ^ 1]
    if activity.tolerance < 0 and threshold >= most - 2 * LAST_DIGITS * fabs(most):
        return True
    return threshold > most + activity.tolerance


@cython.final
cdef class BilevelFreeSets(Handler):
    """The sets of one follower, whose linear ``forms`` have the values ``factors * z[columns]``.

    The activities are y, x, both negated, each row, each row's terms in x, and last the *profit*, which is
    the follower's cost negated. A follower ``is_alone`` if no other handler must accept its responses. With
    ``interdiction`` cuts, branching on its own integers waits. With ``on_links``, it waits until x is fixed.
    """

    cdef ResponseOracle oracle
    cdef Arena arena
    cdef Activity* activities
    cdef int count, size, width, first_row, first_link, link_rows, profit
    cdef bint is_alone, interdiction, on_links, is_unbounded, has_integer_x, is_pure, has_continuous_cost
    cdef double* x
    cdef double* y
    cdef double* direction
    cdef double* room  # by row, as are the next
    cdef double* epsilons  # how far to pass a limit that continuous entries of x set, and otherwise 0
    cdef int rays

    def __init__(
        self, Node node not None, ResponseOracle oracle not None, columns, factors, bint is_alone,
        bint interdiction, bint on_links,
    ):
        cdef int k, height = oracle.matrix.rows
        self.oracle, self.arena, self.is_alone = oracle, Arena(), is_alone
        self.interdiction, self.on_links = interdiction, on_links
        self.pool = Pool(node.settings.max_pool_sets, node.settings.pool_entries)
        self.size, self.width = oracle.size, oracle.size + oracle.link_count
        self.link_rows = sum([oracle.linking.starts[k + 1] > oracle.linking.starts[k] for k in range(height)])
        self.first_row, self.first_link = 2 * self.width, 2 * self.width + height
        self.profit = self.first_link + self.link_rows
        self.count = self.profit + 1
        self.x, self.y = self.arena.doubles(oracle.link_count), self.arena.doubles(self.size)
        self.direction = self.arena.doubles(self.size)
        self.room, self.epsilons = self.arena.doubles(height), self.arena.doubles(height)
        self.describe(node.program, columns, factors)
        self.has_integer_x = all([self.activities[k].spacing > 0 for k in range(self.size, self.width)])
        self.is_pure = all([oracle.is_integer[k] for k in range(self.size)])
        for k in range(self.size):
            self.has_continuous_cost |= oracle.cost[k] != 0 and not oracle.is_integer[k]
        for k in range(self.width):
            if k < self.size:
                node.is_response[self.activities[k].end >> 1] = True
            elif interdiction or on_links:
                node.priorities[self.activities[k].end >> 1] = 1
        # Directions need no MILP. But they would delay the replies that give interdiction cuts.
        if node.settings.direction_sets and not interdiction:
            self.add_unit_directions()

    cdef int describe(self, Program program, columns, factors) except -1:
        cdef int* own = program.columns(at_least(columns, self.count - self.width))
        cdef double* weights = doubles_from(factors, self.count - self.width, self.arena)
        cdef const Sparse* parts[2]
        cdef Activity* activity
        cdef double factor, smallest, largest
        cdef int i, k, part, form
        parts[0], parts[1] = &self.oracle.linking, &self.oracle.matrix
        self.activities = <Activity*> self.arena.take(self.count, sizeof(Activity))
        for i in range(self.count):
            activity, form = self.activities + i, i if i < self.width else i - self.width
            factor = -weights[form] if self.width <= i < self.first_row or i == self.profit else weights[form]
            activity.end, activity.size = 2 * own[form] + (factor < 0), fabs(factor)
            activity.spacing, activity.threshold = program.spacings[own[form]] * activity.size, INFINITY
            activity.margin = activity.tolerance = SPACING_SHARE * activity.spacing
            smallest, largest = 1, 0
            if self.first_row <= i < self.profit:
                form = i - (self.first_row if i < self.first_link else self.first_link)
                for part in range(2 if i < self.first_link else 1):
                    for k in range(parts[part].starts[form], parts[part].starts[form + 1]):
                        smallest = min(smallest, fabs(parts[part].values[k]))
                        largest = max(largest, part * fabs(parts[part].values[k]))
                for k in range(parts[0].starts[form], parts[0].starts[form + (i < self.first_link)]):
                    if not self.activities[self.size + parts[0].indices[k]].spacing:
                        self.epsilons[form] = EPSILON * largest
            # A continuous row excludes a reply only by passing its limit, whereas a profit need only be met.
            if not activity.spacing and i == self.profit:
                activity.margin = activity.tolerance = 10 * TOLERANCE * activity.size
            elif not activity.spacing:
                activity.margin, activity.tolerance = CONTINUOUS_MARGIN * activity.size, -TOLERANCE * smallest
        return 0

    cdef int add_unit_directions(self) except -1:
        """Add the sets of the improving directions that move one integer."""
        cdef int k
        for k in range(self.size):
            is_free = self.oracle.lower[k] < self.oracle.upper[k]
            if is_free and self.oracle.is_integer[k] and self.oracle.cost[k]:
                self.direction[k] = -1 if self.oracle.cost[k] > 0 else 1
                self.add_direction_set()
                self.direction[k] = 0
            if self.pool.is_full() or self.oracle.budget.control.halted():
                break
        return 0

    # Enforcing

    cdef int enforce(self, Node node) except -1 nogil:
        cdef bint integral = not node.fractional
        if self.is_unbounded:
            node.has_disjunction = True
            return 0
        if not integral and (node.ray != NULL or not node.settings.fractional_sets):
            return 0
        cdef bint has_choice = self.read(node.point if node.ray == NULL else node.far)
        node.budget.work += 0.002 * self.count
        if self.interdiction and not has_choice:
            return 0
        if has_choice and node.incumbent.value == INFINITY and self.oracle.is_affordable():
            self.oracle.respond(self.x, INFINITY)  # for a first point, which the pool's sets could long delay
            if self.oracle.response.is_new and self.oracle.response.has_reply:
                self.offer_response(node)
        self.pool.evict(node.scratch)
        cdef int most = 1 << 30 if integral else node.settings.max_disjuncts
        if not self.from_pool(node, most):
            if integral or has_choice and self.oracle.is_affordable():
                self.ask_oracle(node, integral, most)
        if self.on_links and has_choice and node.ray == NULL and not node.is_feasible():
            self.branch_on_links(node)
        if node.has_disjunction and node.ray != NULL:
            self.rays += 1
            if self.rays > node.settings.max_ray_disjunctions:
                node.disjunct_count, node.is_inexact = 0, True
        return 0

    cdef bint read(self, const double* z) noexcept nogil:
        """Take the activities at a point. True if the integers of x are integral there."""
        cdef Activity* activity
        cdef bint is_integral = True
        cdef int i
        for i in range(self.count):
            self.activities[i].value = self.activities[i].size * signed_value(z, self.activities[i].end)
        for i in range(self.size):
            self.y[i] = self.activities[i].value
        for i in range(self.width - self.size):
            activity = self.activities + self.size + i
            self.x[i] = rint(activity.value) + 0.0 if activity.spacing else activity.value
            is_integral &= fabs(self.x[i] - activity.value) <= TOLERANCE
        return is_integral

    cdef int branch_on_links(self, Node node) except -1 nogil:
        """Branch on the entries of x that are not fixed, in place of a long disjunction or of y."""
        cdef int k, count = 0, before = node.candidate_count
        for k in range(node.disjunct_count):
            count += not node.is_hopeless(node.penalty(node.disjuncts[k].weakest))
        if node.has_disjunction and count <= 1:
            return 0
        node.candidate_count = 0
        for k in range(self.size, self.width):
            node.split_beside(self.activities[k].end >> 1)
        if node.candidate_count:
            node.has_disjunction, node.disjunct_count, node.is_inexact = False, 0, False
        else:
            node.candidate_count = before
        return 0

    cdef int ask_oracle(self, Node node, bint integral, int most) except -1 nogil:
        cdef const double* cost = self.oracle.cost
        cdef double value = dot(self.size, cost, self.y)
        # The LP cannot tell profits apart more finely, but at an integral point of integers it need not.
        cdef bint imprecise = not integral or self.has_continuous_cost
        cdef double margin = 2 * imprecise * self.activities[self.profit].margin
        cdef double enough = value - ROUNDING * size_of_terms(self.size, cost, self.y, NULL) - margin
        self.oracle.respond(self.x, enough - SOLVER_GAP * self.oracle.unit if integral else INFINITY)
        cdef const Response* response = self.oracle.response
        cdef bint is_new = self.oracle.take_news()
        if is_new:
            self.offer_response(node)
        if response.has_reply and self.gain(self.y) > margin:
            if integral:
                return self.separate_integral(node)
            if is_new:
                self.set_reply_thresholds()
                self.store_thresholds()
                self.from_pool(node, most)
        elif integral:
            if imprecise and response.has_reply and self.has_worse_integers():
                return self.add_no_good(node)
            self.is_unbounded = response.is_unbounded
            if not response.bound >= enough - SOLVER_GAP * self.oracle.unit:
                node.has_disjunction, node.is_inexact = True, not response.is_unbounded
        return 0

    cdef double gain(self, const double* y) noexcept nogil:
        """By how much the oracle's reply beats another, less the rounding of that."""
        cdef double total = 0
        cdef int k
        for k in range(self.size):
            total += self.oracle.cost[k] * (y[k] - self.oracle.reply[k])
        return total - 4 * LAST_DIGITS * size_of_terms(self.size, self.oracle.cost, y, self.oracle.reply)

    cdef int offer_response(self, Node node) except -1 nogil:
        """Try the node's point with the best response in it. Failing that, suggest a dive."""
        if self.is_alone and node.ray == NULL and self.oracle.is_best():
            copy(node.program.size, node.point, node.trial)
            self.write_response(node.trial)
            if node.offer_trial():
                return 0
        node.clear_trial()
        self.write_response(node.trial)
        return node.suggest_trial()

    cdef void write_response(self, double* z) noexcept nogil:
        cdef const Activity* activity
        cdef double value
        cdef int k
        for k in range(self.width):
            activity = self.activities + k
            value = self.oracle.reply[k] if k < self.size else self.x[k - self.size]
            z[activity.end >> 1] = value / activity.size

    cdef int separate_integral(self, Node node) except -1 nogil:
        """Cut off an integral point, given a better reply."""
        if self.add_sets(node):
            return 0
        cdef int position = self.pool.count - 1  # the reply's set, which ends with its profit
        if is_below(self.activities + self.profit, self.pool.entries[self.pool.size - 1].value):
            return self.try_interior_reply(node) or self.add_disjuncts(node, position, True)
        if self.has_worse_integers():
            return self.add_no_good(node)
        node.has_disjunction = node.is_inexact = True
        return 0

    cdef int add_sets(self, Node node) except -1 nogil:
        """Add a better reply's set, or the larger one of the direction to it if only integers move."""
        cdef bint is_usable = node.settings.direction_sets
        cdef int k
        for k in range(self.size):
            self.direction[k] = rint(self.oracle.reply[k] - self.y[k]) if self.oracle.is_integer[k] else 0
            is_usable &= self.oracle.is_integer[k] != 0 or fabs(self.oracle.reply[k] - self.y[k]) <= TOLERANCE
        if is_usable and dot(self.size, self.oracle.cost, self.direction) < 0:
            self.add_direction_set()
        self.set_reply_thresholds()
        self.store_thresholds()
        return self.from_pool(node, 1 << 30)

    cdef int try_interior_reply(self, Node node) except -1 nogil:
        """Try a reply that keeps off the limits that continuous variables set, unlike the best one."""
        cdef Response* response = self.oracle.response
        cdef double* reply = self.oracle.reply
        cdef int i
        for i in range(self.oracle.matrix.rows):
            self.room[i] = self.oracle.limits[i] - row_dot(&self.oracle.linking, i, self.x) - self.epsilons[i]
            self.room[i] = max(self.room[i], row_dot(&self.oracle.matrix, i, self.y))
        self.oracle.respond_within(self.room)
        cdef bint found = self.oracle.response.has_reply and self.gain(self.y) > 0 and self.add_sets(node)
        self.oracle.response, self.oracle.reply = response, reply
        return found

    cdef int has_worse_integers(self) except -1 nogil:
        """Whether x is all integers, and the reply beats every one to it that has the point's integers."""
        cdef bint differs = False
        cdef int k
        for k in range(self.size):
            self.direction[k] = rint(self.y[k])
            differs |= self.oracle.is_integer[k] != 0 and self.direction[k] != self.oracle.reply[k]
        if not (self.has_integer_x and differs):
            return False
        if self.is_pure:
            return self.gain(self.direction) > 0
        cdef double terms = size_of_terms(self.size, self.oracle.cost, self.oracle.reply, NULL)
        cdef double margin = 4 * LAST_DIGITS * terms
        cdef double value = self.oracle.response.value + margin + SOLVER_GAP * self.oracle.unit
        return self.oracle.bound_with_integers(self.x, self.direction) > value

    cdef int add_no_good(self, Node node) except -1 nogil:
        """Rule out only the point's integers, for an improvement that is too slight for the LP to see."""
        cdef int k
        for k in range(self.first_row):
            if self.activities[k].spacing:
                self.activities[k].threshold = rint(self.activities[k].value) + 1
        return self.add_disjuncts(node, self.store_thresholds(), False)

    # Making sets

    cdef inline double next_above(self, int activity, double limit) noexcept nogil:
        """The least value above a limit. For a continuous activity, that is the limit itself."""
        cdef double spacing = self.activities[activity].spacing
        if spacing == 0 or isinf(limit):
            return limit
        limit /= spacing
        limit += clip(4 * LAST_DIGITS * fabs(limit), TOLERANCE / max(spacing, 1), 0.5)
        return (floor(limit) + 1) * spacing

    cdef int add_direction_set(self) except -1 nogil:
        """Add the thresholds that keep the follower from adding the ``direction`` to y."""
        cdef const Sparse* matrix = &self.oracle.matrix
        cdef const double* step = self.direction
        cdef double change, terms
        cdef int i, k
        for k in range(self.size):
            if step[k] > 0:
                self.activities[k].threshold = self.next_above(k, self.oracle.upper[k] - step[k])
            elif step[k] < 0:
                self.activities[self.width + k].threshold = self.next_above(k, step[k] - self.oracle.lower[k])
        for i in range(matrix.rows):
            change = terms = 0
            for k in range(matrix.starts[i], matrix.starts[i + 1]):
                change += matrix.values[k] * step[matrix.indices[k]]
                terms += fabs(matrix.values[k] * step[matrix.indices[k]])
            if change > ROUNDING * terms:
                k = self.first_row + i
                self.activities[k].threshold = self.next_above(k, self.oracle.limits[i] - change)
        self.oracle.budget.work += 0.001 * matrix.starts[matrix.rows]
        return self.store_thresholds()

    cdef void set_reply_thresholds(self) noexcept nogil:
        """Set the thresholds that exclude the oracle's reply, or match its profit."""
        cdef const Sparse* linking = &self.oracle.linking
        cdef const double* reply = self.oracle.reply
        cdef Activity* activity = self.activities + self.profit
        cdef int i, k, entry
        activity.threshold = -self.oracle.response.value
        if not activity.spacing:
            activity.threshold -= ROUNDING * size_of_terms(self.size, self.oracle.cost, reply, NULL)
        for i in range(self.link_rows):
            activity = self.activities + self.first_link + i
            activity.threshold = self.next_above(
                self.first_link + i, self.oracle.limits[i] - row_dot(&self.oracle.matrix, i, reply)
            )
            # A row with no lattice that is at its limit can pass it only if one of its integers moves.
            if not is_below(activity, activity.threshold) and self.epsilons[i] == 0:
                activity.threshold = INFINITY
                for k in range(linking.starts[i], linking.starts[i + 1]):
                    entry = self.size + linking.indices[k] + (0 if linking.values[k] > 0 else self.width)
                    self.activities[entry].threshold = rint(self.activities[entry].value) + 1
        self.oracle.budget.work += 0.001 * self.oracle.matrix.starts[self.link_rows]

    cdef int store_thresholds(self) except -1 nogil:
        """Make a set of the thresholds that are finite, and clear them. Returns its position."""
        cdef int i
        for i in range(self.count):
            if self.activities[i].threshold < INFINITY:
                self.pool.push(i, self.activities[i].threshold)
                self.activities[i].threshold = INFINITY
        return self.pool.close(0, NOWHERE)

    # Choosing among them

    cdef inline Bound bound_at(self, Node node, const Activity* activity, double threshold) noexcept nogil:
        if activity.spacing:
            threshold = rint(threshold / activity.spacing)
            return Bound(activity.end, threshold * node.program.spacings[activity.end >> 1])
        return Bound(activity.end, threshold / activity.size)

    cdef inline Bound weakest(self, Node node, const Activity* activity, double threshold) noexcept nogil:
        """What a point meets if it meets a threshold."""
        return self.bound_at(node, activity, threshold - (0 if activity.spacing else activity.tolerance))

    cdef int from_pool(self, Node node, int most) except -1 nogil:
        """Answer with the violated set that has the fewest open disjuncts, if one has at ``most`` so many."""
        cdef const Activity* activities = self.activities
        cdef const Entry* entries
        cdef const Activity* activity
        cdef double penalty, least, top = -1
        cdef int i, k, length, count, best = NOWHERE, visits = 0
        for i in range(self.pool.count):
            entries, length, k = self.pool.first(i), self.pool.records[i].length, 0
            while k < length and is_below(activities + entries[k].index, entries[k].value):
                k += 1
            visits += k + 2
            if k < length:
                continue
            count, least = 0, INFINITY
            for k in range(length):
                activity = activities + entries[k].index
                if is_out_of_box(activity, entries[k].value, node.domain.box):
                    continue
                penalty, visits = node.penalty(self.weakest(node, activity, entries[k].value)), visits + 4
                if not node.is_hopeless(penalty):
                    count, least = count + 1, min(least, penalty)
                    if count > most:
                        break
            if count < most or count == most and least >= top:
                best, most, top = i, count, least
                if count == 0:
                    break
        node.budget.work += 0.002 * visits
        return best != NOWHERE and self.add_disjuncts(node, best, False)

    cdef int add_disjuncts(self, Node node, int position, bint strictly) except -1 nogil:
        """Answer with a set. Continuous variables ``strictly`` pass, by ε, a limit that they are at."""
        cdef const Activity* activity
        cdef double threshold, epsilon
        cdef Bound weakest, bound, rest
        cdef bint is_tight
        cdef int k, index
        self.pool.use(position)
        node.has_disjunction = True
        for k in range(self.pool.records[position].length):
            index, threshold = self.pool.first(position)[k].index, self.pool.first(position)[k].value
            activity = self.activities + index
            if is_out_of_box(activity, threshold, node.domain.box):
                continue
            is_tight = strictly and not is_below(activity, threshold)
            weakest, bound = self.weakest(node, activity, threshold), self.bound_at(node, activity, threshold)
            rest = node.domain.complement(bound)
            if is_tight:
                epsilon = 0
                if self.first_link <= index < self.profit:
                    epsilon = self.epsilons[index - self.first_link]
                bound = self.bound_at(node, activity, threshold + max(epsilon, 2 * activity.margin))
            node.add_disjunct(bound, weakest, rest, is_tight, index == self.profit and not activity.spacing)
        return True
