"""The handler of a MILP follower whose best response varies with continuous variables, or whose costs vary.

The tree branches on the hyperplanes that bound the region of a better policy. Within that region the follower
must do as well as the policy, which is a cut.
"""

import numpy as np
from scipy import sparse

from fbactr._core.base import Budget
from fbactr._core.branching import Handler, Heuristic, Node, Search
from fbactr._engines.branch_and_cut.form import FollowerColumns
from fbactr._engines.branch_and_cut.policies import Policy, PolicyOracle
from fbactr._lp import solve_lp
from fbactr._lp.matrices import ROUNDING, TOLERANCE, Flags, Floats

_VIOLATION = 2 * TOLERANCE  # of a cut whose largest weight is 1, from which the LP must move
_TIE = 5e-8  # of the fractional prices in which two replies differ: half of what the certificate excuses
_NEAR = 1e-6  # to a hyperplane, within which a point is on it
_EPSILON = 1e-5  # past a hyperplane where the reply jumps
_STEEPEST = 10  # of a direction into a node, beside the rate at which it leaves the node's rows
_CHECK_WORK, _POLICY_WORK = 200, 10


class _Region:
    """What a node says of some columns: their bounds, and the ``rows <= limits`` that it has branched on."""

    def __init__(self, node: Node, columns: list[int], at_root: bool = False) -> None:
        self.lower, self.upper = (ends[columns] for ends in node.box(at_root))
        position = {column: k for k, column in enumerate(columns)}
        own = [] if at_root else [each for each in node.decisions() if position.keys() >= set(each[0])]
        self.rows, self.limits = np.zeros((len(own), len(columns))), np.array([each[2] for each in own])
        for row, (used, weights, _) in zip(self.rows, own, strict=True):
            row[[position[column] for column in used]] = weights

    def may_pass(self, policy: Policy) -> Flags:
        """For each of a policy's hyperplanes, whether some of the region may be beyond it."""
        ends = np.where(policy.normals > 0, self.upper, np.where(policy.normals < 0, self.lower, 0))
        passes: Flags = (policy.normals * ends).sum(axis=1) > policy.limits + TOLERANCE
        return passes & ~self._has_rows(policy.normals, policy.limits)

    def is_beyond(self, policy: Policy) -> Flags:
        """For each, whether all of the region is, but for the hyperplane itself."""
        return self.may_pass(policy) & self._has_rows(-policy.normals, -policy.limits)

    def _has_rows(self, rows: Floats, limits: Floats) -> Flags:
        same = (abs(rows[:, None] - self.rows) <= TOLERANCE).all(axis=2)
        return np.asarray((same & (self.limits <= limits[:, None] + TOLERANCE)).any(axis=1))

    def point_inside(self, z: Floats, is_free: Flags) -> Floats:
        """A point near one on its boundary, off as many of its rows as the free columns can leave."""
        rows = self.rows[self.rows @ z > self.limits - _NEAR]
        ones, matrix = np.ones(len(rows)), sparse.csr_array(np.hstack((rows, np.eye(len(rows)))))
        down, up = (_STEEPEST * (is_free & (room > _NEAR)) for room in (z - self.lower, self.upper - z))
        box = np.append(-down, 0 * ones), np.append(up, ones)
        found = solve_lp(np.append(0 * z, -ones), matrix, 0 * ones, *box)
        direction = 0 * z if found is None else found[: len(z)]
        return np.clip(z + _EPSILON / max(abs(direction).max(), 1) * direction, self.lower, self.upper)


class ParametricResponses(Handler):
    """The handler of one follower, whose y, x and products are the columns of ``mapped``."""

    def __init__(self, mapped: FollowerColumns, spacings: Floats, budget: Budget) -> None:
        follower, self._columns, self._factors = mapped
        self._follower, self._budget, size = follower, budget, len(follower.own)
        self._x = x = slice(size, size + len(follower.others))
        self.links, self._units = self._columns[x].tolist(), self._factors[x]
        self._is_integer = np.append(follower.is_integer, spacings[self.links] > 0)
        self._oracle = PolicyOracle(follower, self._units, spacings[self.links], budget)
        products = np.zeros(0) if follower.prices is None else follower.prices.data
        self._value = np.concatenate((follower.cost, 0 * self._units, products)) * self._factors

    def check(self, node: Node) -> None:
        self._budget.work += _CHECK_WORK + _POLICY_WORK * len(self._oracle.remembered)
        z, known = node.solution[self._columns], slice(self._x.stop)
        values = (self._factors * z)[known]
        y, x = np.split(np.where(self._is_integer, values.round(), values), [self._x.start])
        better = [each for each in self._oracle.remembered.values() if self._beats(each, y, x)]
        if not better:
            response, policy = self._oracle.respond(x, y)
            if policy is None or not self._beats(policy, y, x):
                cost, margin = self._oracle.cost(x), self._margin(y if policy is None else policy.reply(x))
                if response.bound < cost @ y - 2 * margin - ROUNDING * abs(cost) @ abs(y):
                    node.reject(response.unbounded)
                elif policy is not None and self._has_passed_tie(policy, y, x):
                    self._step_back(node, policy, x, z)
                return
            better = [policy]
            node.suggest(self._columns[known].tolist(), np.append(policy.reply(x), x) / self._factors[known])
        better.sort(key=lambda each: self._oracle.cost(x) @ each.reply(x))
        region = _Region(node, self.links)
        if not self._answers(node, region, better, z):
            # The point is on the edge of each policy's region, and the node lies beyond that.
            is_free = ~self._is_integer[self._x]
            inside = np.where(is_free, region.point_inside(z[self._x], is_free) * self._units, x)
            other = self._oracle.respond(inside)[1]
            if not (other and self._beats(other, y, x) and self._answers(node, region, [other], z)):
                # So the reply jumps there, and no nearest point passes the edge.
                self._branch(node, better[0], region.is_beyond(better[0]), z, is_exact=False)

    def response_to(self, z: Floats) -> Floats | None:
        """The program's point with the x of another, rounded, and a best response. The rest is NaN."""
        x = z[self.links] * self._units
        x, known = np.where(self._is_integer[self._x], x.round(), x), slice(self._x.stop)
        if (policy := self._oracle.respond(x)[1]) is None:
            return None
        point = z * np.nan
        point[self._columns[known]] = np.append(policy.reply(x), x) / self._factors[known]
        return point

    def _margin(self, reply: Floats) -> float:
        """The gain from a reply that is too slight for its cut to move the LP."""
        in_x = abs(reply @ self._oracle.prices * self._units).max(initial=0)
        return float(5 * _VIOLATION * max(abs(self._value).max(), in_x))

    def _beats(self, policy: Policy, y: Floats, x: Floats) -> bool:
        """Whether a policy is feasible at x, and its reply is better than y."""
        if (policy.slacks(x / self._units) < -_NEAR).any():
            return False
        return bool(self._oracle.cost(x) @ (y - (reply := policy.reply(x))) > self._margin(reply))

    def _has_passed_tie(self, policy: Policy, y: Floats, x: Floats) -> bool:
        """Whether a distinct reply gains too little for a cut, but more than the certificate may excuse."""
        change, terms = y - policy.reply(x), self._follower.fractional_prices(x)
        change[abs(change) <= _NEAR] = 0
        excused = max(_TIE * terms @ abs(change), TOLERANCE * abs(self._value).max())
        return bool(self._oracle.cost(x) @ change > excused)

    def _step_back(self, node: Node, policy: Policy, x: Floats, z: Floats) -> None:
        """Branch to either side of a tie with a policy. The node's bound stands for what is between."""
        reply, weights = policy.reply(x), self._value.copy()
        weights[self._x] -= (
            reply @ self._oracle.prices + self._oracle.cost(x) @ policy.gradient
        ) * self._units
        size = abs(weights).max()
        here, step = weights @ z / size, 2 * self._margin(reply) / size
        node.branch_on_row(self._columns, weights / size, here - step, here + _EPSILON, False)

    def _answers(self, node: Node, region: _Region, policies: list[Policy], z: Floats) -> bool:
        """Cut the point off by a better policy, or branch on its region. False if the node is beyond each."""
        usable = [(each, region.may_pass(each)) for each in policies if not region.is_beyond(each).any()]
        if not usable:
            return False
        policy, passed = min(usable, key=lambda each: np.count_nonzero(each[1]))
        if passed.any():
            self._branch(node, policy, passed, z, is_exact=True)
        else:
            self._cut(node, region, policy, z)
        return True

    def _branch(self, node: Node, policy: Policy, chosen: Flags, z: Floats, is_exact: bool) -> None:
        """Branch on the nearest of the chosen hyperplanes. Unless that ``is_exact``, pass it by ε."""
        row = np.where(chosen, policy.slacks(z[self._x]), np.inf).argmin()
        limit, step = policy.limits[row], policy.steps[row] if is_exact else _EPSILON
        node.branch_on_row(self.links, policy.normals[row], limit, limit + step, is_exact)

    def _cut(self, node: Node, region: _Region, policy: Policy, z: Floats) -> None:
        """Hold the follower to a policy's value, or to the McCormick envelope of one that is quadratic."""
        prices, weights = self._oracle.prices, self._value.copy()
        quadratic = prices.T @ policy.gradient * np.outer(self._units, self._units)
        linear, constant, errors = _overestimator(quadratic, region.lower, region.upper, z[self._x])
        weights[self._x] -= (
            linear + (policy.constant @ prices + self._follower.cost @ policy.gradient) * self._units
        )
        limit, size = self._follower.cost @ policy.constant + constant, abs(weights).max()
        is_global = not (quadratic.any() or _Region(node, self.links, at_root=True).may_pass(policy).any())
        is_violated = np.isfinite(size + limit) and weights @ z - limit > _VIOLATION * size
        if is_violated and node.cut(self._columns, weights / size, limit / size, is_global):
            return
        if not any(node.branch_on_column(self.links[k]) for k in np.argsort(-errors) if errors[k]):
            node.reject(False)


class ResponseDives(Heuristic):
    """Dives from a follower's best responses, since its handler sees only points that pass all else.

    The choice is in turn the last node's, and one with its continuous entries drawn at random. One dive keeps
    that choice, and another only the response's integers and active rows.
    """

    def __init__(self, handler: ParametricResponses, spacings: Floats, share: float, seed: int) -> None:
        self._handler, self._share, self._random = handler, share, np.random.default_rng(seed)
        self._free, self._is_random, self.due = [k for k in handler.links if not spacings[k]], True, 1

    def call(self, search: Search) -> None:
        z, began, self._is_random = search.node.solution, search.budget.work, not self._is_random
        lower, upper = (ends[self._free] for ends in search.node.box(True))
        if self._is_random:
            drawn = lower + (upper - lower) * self._random.random(len(lower))
            z[self._free] = np.where(np.isfinite(drawn), drawn, z[self._free])
        if (point := self._handler.response_to(z)) is not None:
            search.dive(point, self._free)
            if self._free:
                search.dive(point)
        self.due = search.work + (search.budget.work - began) / self._share


def _overestimator(
    quadratic: Floats, lower: Floats, upper: Floats, z: Floats
) -> tuple[Floats, float, Floats]:
    """A plane above a quadratic form in a box, as weights and a constant, and by entry its error at z."""
    i, j = quadratic.nonzero()
    weights, ends = quadratic[i, j], np.stack((lower, upper))
    left, right = ends[:, i], np.where(weights > 0, ends[::-1, j], ends[:, j])
    gaps = np.nan_to_num(abs(weights * (z[i] - left) * (z[j] - right)), nan=np.inf, posinf=np.inf)
    nearer, both = (gaps.argmin(axis=0), np.arange(len(i))), np.append(i, j)
    left, right, gaps = left[nearer], right[nearer], gaps[nearer]
    linear = np.bincount(both, np.append(weights * right, weights * left), len(z)).astype(float)
    return linear, float(-weights @ (left * right)), np.bincount(both, np.tile(gaps, 2), len(z)).astype(float)
