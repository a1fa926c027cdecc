"""Finds a MILP follower's best response as an affine function of the others' variables, with its region.

With its integers fixed, a best response is affine in x wherever its basis stays feasible. That is a critical
region of parametric programming (Gal and Nedoma, 1972).
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from fbactr._core.base import Budget
from fbactr._lp.best_response import BestResponseMilp
from fbactr._lp.highs import HighsLp, LpStatus, MilpResult
from fbactr._lp.integer_follower import IntegerFollower
from fbactr._lp.lattice import lattice_spacing, rounded_down
from fbactr._lp.matrices import ROUNDING, Floats

_REMEMBERED = 64  # policies


class Policy(NamedTuple):
    """The reply ``constant + gradient @ x``. It is feasible where ``normals @ z <= limits``.

    There z is the program's columns of x. The largest weight of each row is 1. If a row has a lattice, its
    entry of ``steps`` is the spacing.
    """

    constant: Floats
    gradient: Floats
    normals: Floats
    limits: Floats
    steps: Floats

    def reply(self, x: Floats) -> Floats:
        return self.constant + self.gradient @ x

    def slacks(self, z: Floats) -> Floats:
        return self.limits - self.normals @ z


class PolicyOracle:
    """The policies of a follower whose x is ``units * z``, for columns z with these ``spacings``."""

    def __init__(self, follower: IntegerFollower, units: Floats, spacings: Floats, budget: Budget) -> None:
        self._follower, self._units, self._spacings, self._budget = follower, units, spacings, budget
        self._matrix, self._linking = follower.matrix.toarray(), follower.linking.toarray()
        shape = len(follower.own), len(follower.others)
        self.prices: Floats = np.zeros(shape) if follower.prices is None else follower.prices.toarray()
        self.remembered: dict[bytes, Policy] = {}
        self._milp = BestResponseMilp(follower, budget) if follower.prices is None else None

    def cost(self, x: Floats) -> Floats:
        return self._follower.cost + self.prices @ x

    def respond(self, x: Floats, y: Floats | None = None) -> tuple[MilpResult, Policy | None]:
        """The best response to x, and the policy of its integers and basis, which is remembered.

        If an LP's ``y`` beats it, that violates a row by rounding. Its rivals may then do so too.
        """
        milp = self._milp or BestResponseMilp(self._follower.at(x), self._budget)
        response = milp.reply_to(x)
        if y is not None and (response.point is None or self.cost(x) @ (y - response.point) < 0):
            room = self._follower.limits - self._linking @ x
            if (excess := np.maximum(self._matrix @ y - room, 0) * milp.milp.rows.mixed).any():
                response = milp.reply(room + excess * (1 + ROUNDING))
        if response.point is None:
            return response, None
        policy = self._policy(x, *self._sensitivity(response.point, x))
        key = np.append(policy.constant, policy.gradient).astype(np.float32) + 0  # the same but for rounding
        self.remembered.pop(key.tobytes(), None)
        self.remembered[key.tobytes()] = policy
        if len(self.remembered) > _REMEMBERED:
            del self.remembered[next(iter(self.remembered))]
        return response, policy

    def _sensitivity(self, reply: Floats, x: Floats) -> tuple[Floats, Floats]:
        """A best reply with the same integers, and its derivative by the continuous entries of x."""
        follower, gradient = self._follower, np.zeros(self.prices.shape)
        moving, free = self._linking * (self._spacings == 0), ~follower.is_integer
        rows = np.flatnonzero(self._matrix[:, free].any(axis=1))
        if not moving[rows].any():
            return reply, gradient
        matrix = np.hstack((self._matrix[rows][:, free], np.eye(len(rows))))
        room = (follower.limits - self._linking @ x - self._matrix @ (reply * ~free))[rows]
        cost, blank = self.cost(x)[free], np.zeros(len(rows))
        box = np.append(follower.lower[free], blank), np.append(follower.upper[free], blank + np.inf)
        simplex = HighsLp(np.append(cost, blank), sparse.csr_array(matrix), room, *box, self._budget)
        if simplex.solve() is not LpStatus.OPTIMAL:
            return reply, gradient
        basic, changes = simplex.basic_columns(), np.zeros((matrix.shape[1], len(x)))
        changes[basic] = np.linalg.lstsq(matrix[:, basic], -moving[rows], rcond=None)[0]
        changes[abs(changes) <= ROUNDING * abs(changes).max()] = 0
        reply = reply.copy()
        reply[free], gradient[free] = simplex.solution(len(cost))[0], changes[: len(cost)]
        return reply, gradient

    def _policy(self, x: Floats, reply: Floats, gradient: Floats) -> Policy:
        """Its region is taken from the follower's rows and bounds, so an inexact gradient does no harm."""
        follower, constant, moving = self._follower, reply - gradient @ x, gradient.any(axis=1)
        rows = self._matrix @ gradient + self._linking
        rows[abs(rows) <= ROUNDING * (abs(self._matrix) @ abs(gradient) + abs(self._linking))] = 0
        normals = np.vstack((rows, gradient[moving], -gradient[moving]))
        rooms = (follower.upper - constant)[moving], (constant - follower.lower)[moving]
        limits = np.maximum(np.concatenate((follower.limits - self._matrix @ constant, *rooms)), normals @ x)
        kept = normals.any(axis=1) & (limits < np.inf)
        normals = normals[kept] * self._units
        sizes = abs(normals).max(axis=1, initial=0)
        normals, limits = normals / sizes[:, None], limits[kept] / sizes
        steps = lattice_spacing(sparse.csr_array(normals), self._spacings)
        return Policy(constant, gradient, normals, rounded_down(limits, steps), steps)
