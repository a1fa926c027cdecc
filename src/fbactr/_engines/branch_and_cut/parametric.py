"""The handler of a MILP follower whose best response varies with continuous variables, or whose costs vary.

With its integers fixed, a best response is an affine function of x wherever its basis stays feasible: in a
critical region of parametric programming (Gal and Nedoma, 1972). The tree branches on the hyperplanes that
bound the region. Within it, the follower must do as well as that function, which is a cut.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from fbactr._core.base import Budget
from fbactr._core.branching import Handler, Node
from fbactr._engines.branch_and_cut.standard_form import FollowerColumns
from fbactr._lp import solve_lp
from fbactr._lp.best_response import BestResponseMilp
from fbactr._lp.highs import LpStatus, MilpResult, Simplex
from fbactr._lp.lattice import lattice_spacing, rounded_down
from fbactr._lp.matrices import ROUNDING, TOLERANCE, Floats, rows_of

_REMEMBERED = 64  # policies
_VIOLATION = 2 * TOLERANCE  # of a cut whose largest weight is 1, from which the LP must move
_NEAR = 1e-6  # to a hyperplane, within which a point is on it
_EPSILON = 1e-5  # past a hyperplane where the reply jumps
_STEEPEST = 10  # of a direction into a node, beside the rate at which it leaves the node's rows
_CHECK_WORK, _POLICY_WORK = 200, 10


class Policy(NamedTuple):
    """The reply ``constant + gradient @ x``. It is feasible where ``normals @ z <= limits``, for x's columns z.

    The largest weight of each row is 1. If the row has a lattice, its next value is its entry of ``steps`` on.
    """

    constant: Floats
    gradient: Floats
    normals: Floats
    limits: Floats
    steps: Floats


class ParametricResponses(Handler):
    """Its program has y, x and the follower's products as the columns of ``mapped``."""

    def __init__(self, mapped: FollowerColumns, spacings: Floats, budget: Budget) -> None:
        self._follower, self._columns, self._factors = follower, columns, factors = mapped
        size, count, self._budget = len(follower.own), len(follower.others), budget
        self._y, self._x = slice(size), slice(size, size + count)
        self._spacings = spacings[columns[self._x]]
        self._is_integer = np.append(follower.is_integer, self._spacings > 0)
        self._matrix, self._linking = follower.matrix.toarray(), follower.linking.toarray()
        self._prices = np.zeros((size, count)) if follower.prices is None else follower.prices.toarray()
        products = np.zeros(0) if follower.prices is None else follower.prices.data
        self._value = np.concatenate((follower.cost, np.zeros(count), products)) * factors
        self._policies = dict[bytes, Policy]()
        self._decided = np.zeros((0, count)), np.zeros(0)  # the node's ``_decisions``
        self._milp = BestResponseMilp(follower, budget) if follower.prices is None else None

    def check(self, node: Node) -> None:
        self._budget.work += _CHECK_WORK
        z = node.solution[self._columns]
        values = (self._factors * z)[: len(self._is_integer)]
        values = np.where(self._is_integer, values.round(), values)
        y, x, self._decided = values[self._y], values[self._x], self._decisions(node)
        if not (better := self._better_policies(y, x)):
            response = self._respond(x)
            policy = self._policy(response, x)
            if policy is None or not self._beats(policy, y, x):
                if not self._is_proved(response, y, x):
                    node.reject(response.unbounded)
                return
            better, known = [policy], slice(len(values))
            node.suggest(self._columns[known], np.append(response.point, x) / self._factors[known])
        if self._answers(node, better, z):
            return
        # The point is on the edge of each policy's region, and the node lies beyond that.
        inside = self._point_inside(node, z[self._x])
        other = self._policy(self._respond(inside), inside)
        if not (other and self._beats(other, y, x) and self._answers(node, [other], z)):
            self._pass_edge(node, better[0], z[self._x])

    def _respond(self, x: Floats) -> MilpResult:
        return (self._milp or BestResponseMilp(self._follower.at(x), self._budget)).reply_to(x)

    def _scale(self, reply: Floats) -> float:
        """About the largest weight of the cut from a reply."""
        return float(max(abs(self._value).max(), abs(reply @ self._prices * self._factors[self._x]).max(initial=0)))

    def _beats(self, policy: Policy, y: Floats, x: Floats) -> bool:
        """Whether a policy is feasible at x, and its reply is better than y."""
        if (policy.normals @ (x / self._factors[self._x]) > policy.limits + _NEAR).any():
            return False
        reply = policy.constant + policy.gradient @ x
        return bool((self._follower.cost + self._prices @ x) @ (y - reply) > 5 * _VIOLATION * self._scale(reply))

    def _better_policies(self, y: Floats, x: Floats) -> list[Policy]:
        """Those that are remembered and beat y, with the best first."""
        cost = self._follower.cost + self._prices @ x
        better = [each for each in self._policies.values() if self._beats(each, y, x)]
        self._budget.work += _POLICY_WORK * len(self._policies)
        return sorted(better, key=lambda each: cost @ (each.constant + each.gradient @ x))

    def _is_proved(self, response: MilpResult, y: Floats, x: Floats) -> bool:
        cost = self._follower.cost + self._prices @ x
        allowed = 10 * _VIOLATION * self._scale(y if response.point is None else response.point)
        return bool(response.bound >= cost @ y - allowed - ROUNDING * abs(cost) @ abs(y))

    # Policies

    def _policy(self, response: MilpResult, x: Floats) -> Policy | None:
        """The policy of a response's integers and basis, which is remembered."""
        if response.point is None:
            return None
        follower, (reply, gradient) = self._follower, self._sensitivity(response.point, x)
        constant, moving = reply - gradient @ x, gradient.any(axis=1)
        normals = np.vstack((self._matrix @ gradient + self._linking, gradient[moving], -gradient[moving]))
        terms = abs(self._matrix) @ abs(gradient) + abs(self._linking)
        normals[: len(terms)][abs(normals[: len(terms)]) <= ROUNDING * terms] = 0
        rooms = (follower.upper - constant)[moving], (constant - follower.lower)[moving]
        limits = np.concatenate((follower.limits - self._matrix @ constant, *rooms))
        kept = normals.any(axis=1) & (limits < np.inf)
        normals, limits = normals[kept] * self._factors[self._x], np.maximum(limits, normals @ x)[kept]
        sizes = abs(normals).max(axis=1, initial=0)
        normals, limits = normals / sizes[:, None], limits / sizes
        steps = lattice_spacing(sparse.csr_array(normals), self._spacings)
        policy = Policy(constant, gradient, normals, rounded_down(limits, steps), steps)
        key = (np.append(constant, gradient).astype(np.float32) + 0).tobytes()  # the same, but for rounding
        self._policies.pop(key, None)
        self._policies[key] = policy
        if len(self._policies) > _REMEMBERED:
            del self._policies[next(iter(self._policies))]
        return policy

    def _sensitivity(self, reply: Floats, x: Floats) -> tuple[Floats, Floats]:
        """A best reply with the same integers, and its derivative by the continuous entries of x."""
        follower, gradient = self._follower, np.zeros(self._prices.shape)
        moving, free = self._linking * (self._spacings == 0), ~follower.is_integer
        (rows,) = self._matrix[:, free].any(axis=1).nonzero()
        if not moving[rows].any():
            return reply, gradient
        matrix = np.hstack((self._matrix[rows][:, free], np.eye(len(rows))))
        room = (follower.limits - self._linking @ x - self._matrix @ (reply * ~free))[rows]
        cost, blank = (follower.cost + self._prices @ x)[free], np.zeros(len(rows))
        box = np.append(follower.lower[free], blank), np.append(follower.upper[free], blank + np.inf)
        simplex = Simplex(np.append(cost, blank), sparse.csr_array(matrix), room, *box, self._budget)
        if simplex.solve() is not LpStatus.OPTIMAL:
            return reply, gradient
        basic, changes = simplex.basic_columns(), np.zeros((matrix.shape[1], len(x)))
        changes[basic] = np.linalg.lstsq(matrix[:, basic], -moving[rows], rcond=None)[0]
        changes[abs(changes) <= ROUNDING * abs(changes).max()] = 0
        reply = reply.copy()
        reply[free], gradient[free] = simplex.solution(len(cost))[0], changes[: len(cost)]
        return reply, gradient

    # Answers

    def _decisions(self, node: Node) -> tuple[Floats, Floats]:
        """The rows in x alone that the node has branched on, and their upper limits."""
        position = {column: k for k, column in enumerate(self._columns[self._x].tolist())}
        own = [each for each in node.decisions() if all(column in position for column in each[0])]
        rows = np.zeros((len(own), len(position)))
        for row, (columns, weights, _) in zip(rows, own, strict=True):
            row[[position[column] for column in columns]] = weights
        return rows, np.array([limit for _, _, limit in own])

    def _sides(self, node: Node, policy: Policy) -> tuple[Floats, Floats]:
        """For each of a policy's hyperplanes: whether the node may pass it, and whether it lies beyond it."""
        (rows, limits), normals = self._decided, policy.normals
        within, beyond = (
            (
                (abs(sign * normals[:, None] - rows) <= TOLERANCE).all(axis=2)
                & (limits <= sign * policy.limits[:, None] + TOLERANCE)
            ).any(axis=1)
            for sign in (1, -1)
        )
        return self._may_pass(policy, node.box()) & ~within, beyond

    def _may_pass(self, policy: Policy, box: tuple[Floats, Floats]) -> Floats:
        lower, upper = (ends[self._columns[self._x]] for ends in box)
        ends = np.where(policy.normals > 0, upper, np.where(policy.normals < 0, lower, 0))
        passes: Floats = (policy.normals * ends).sum(axis=1) > policy.limits + TOLERANCE
        return passes

    def _answers(self, node: Node, policies: list[Policy], z: Floats) -> bool:
        """Cut the point off by a better policy, or branch on its region. False if the node is beyond each."""
        sides = [(policy, *self._sides(node, policy)) for policy in policies]
        usable = [(policy, passes.nonzero()[0]) for policy, passes, beyond in sides if not (passes & beyond).any()]
        if not usable:
            return False
        policy, rows = min(usable, key=lambda each: len(each[1]))
        if len(rows):
            row = rows[(policy.limits - policy.normals @ z[self._x])[rows].argmin()]
            limit = policy.limits[row]
            node.branch_on_row(self._columns[self._x], policy.normals[row], limit, limit + policy.steps[row], True)
        else:
            self._cut(node, policy, z)
        return True

    def _cut(self, node: Node, policy: Policy, z: Floats) -> None:
        """Hold the follower to a policy's value. Where that is quadratic, its McCormick envelope stands in."""
        cost, factors, columns, x = self._follower.cost, self._factors[self._x], self._columns[self._x], z[self._x]
        linear, limit = (policy.constant @ self._prices + cost @ policy.gradient) * factors, cost @ policy.constant
        quadratic = sparse.csr_array(self._prices.T @ policy.gradient * np.outer(factors, factors))
        ends, errors = np.stack([each[columns] for each in node.box()]), np.zeros(len(x))
        for i, j, weight in zip(rows_of(quadratic), quadratic.indices, quadratic.data, strict=True):
            corners = [(ends[k, i], ends[k ^ (weight > 0), j]) for k in (0, 1)]
            gaps = np.nan_to_num([abs(weight * (x[i] - a) * (x[j] - b)) for a, b in corners], nan=np.inf, posinf=np.inf)
            a, b = corners[gaps.argmin()]
            np.add.at(linear, [i, j], [weight * b, weight * a])
            np.add.at(errors, [i, j], gaps.min())
            limit -= weight * a * b
        weights = self._value.copy()
        weights[self._x] -= linear
        size = abs(weights).max()
        is_global = not (quadratic.nnz or self._may_pass(policy, node.box(True)).any())
        if np.isfinite(size + limit) and weights @ z - limit > _VIOLATION * size:
            if node.cut(self._columns, weights / size, limit / size, is_global):
                return
        if not any(node.branch_on_column(columns[k]) for k in np.argsort(-errors) if errors[k]):
            node.reject(False)

    def _point_inside(self, node: Node, z: Floats) -> Floats:
        """A value of x near a point, off as many as can be of the rows that the node has branched on."""
        (rows, limits), (lower, upper) = self._decided, (ends[self._columns[self._x]] for ends in node.box())
        rows, is_free = rows[rows @ z > limits - _NEAR], self._spacings == 0
        ones, matrix = np.ones(len(rows)), sparse.csr_array(np.hstack((rows, np.eye(len(rows)))))
        falling, rising = (_STEEPEST * (is_free & (room > _NEAR)) for room in (z - lower, upper - z))
        found = solve_lp(np.append(0 * z, -ones), matrix, 0 * ones, np.append(-falling, 0 * ones), np.append(rising, ones))
        direction = 0 * z if found is None else found[: len(z)]
        x = (z + _EPSILON / max(abs(direction).max(), 1) * direction).clip(lower, upper) * self._factors[self._x]
        return np.where(is_free, x, x.round())

    def _pass_edge(self, node: Node, policy: Policy, z: Floats) -> None:
        """The reply jumps at a hyperplane, and no nearest point passes that. So pass it by ε."""
        (rows,) = np.logical_and(*self._sides(node, policy)).nonzero()
        row = rows[(policy.limits - policy.normals @ z)[rows].argmin()]
        limit = policy.limits[row]
        node.branch_on_row(self._columns[self._x], policy.normals[row], limit, limit + _EPSILON, False)
