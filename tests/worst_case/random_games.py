"""Seeded pessimistic and three-level problems, with their worst cases by enumeration and ``linprog``."""

import itertools
from dataclasses import dataclass

import numpy as np
from scipy.optimize import linprog

import fbactr as fb

KINDS = {
    "ties": {},
    "coupled": {"coupling": 2},
    "prices": {"prices": True, "coupling": 1},
    "integer follower": {"integer": True, "coupling": 1},
    "quadratic leader": {"integer": True, "quadratic": True},
    "continuous leader": {"continuous": True, "coupling": 1},
    "continuous prices": {"continuous": True, "prices": True},
    "two-stage": {"attacks": 3, "aligned": True},
    "continuous two-stage": {"attacks": 3, "aligned": True, "continuous": True},
    "three levels": {"attacks": 2, "coupling": 1},
    "three levels, prices": {"attacks": 2, "prices": True},
    "integer operator": {"attacks": 2, "integer": True},
    "fortified": {"attacks": 3, "aligned": True, "moving": "switches"},
    "moving set": {"attacks": 3, "aligned": True, "moving": "budget"},
    "moving set, ties": {"attacks": 2, "moving": "budget", "coupling": 1},
}
MOST = 3  # of each of the operator's variables


@dataclass
class Game:
    """The leader chooses x, an attacker the binaries u, and an operator y. Its matrices are in (x, u, y)."""

    seed: int
    coupling: int = 0
    attacks: int = 0
    prices: bool = False
    integer: bool = False
    quadratic: bool = False
    continuous: bool = False
    aligned: bool = False
    moving: str = ""

    def __post_init__(self):
        rng = np.random.default_rng(self.seed)
        self.choices, self.most = (3, 1) if self.moving == "switches" or self.prices else (2, 2)
        self.choices -= self.continuous and self.prices
        others, count = self.choices + self.attacks, 3 if self.integer else 4

        def sparse(*shape, low=-2, high=3):
            return rng.integers(low, high + 1, shape) * (rng.random(shape) < 0.7)

        self.rows, self.limits = sparse(3, others + count), rng.integers(1, 8, 3)
        # A cost that is parallel to a row, or has zeros, makes ties.
        self.cost = -self.rows[0, others:] if rng.random() < 0.5 else sparse(count, high=1)
        self.slopes = sparse(count, others, low=-1, high=2) * self.prices
        self.gains = sparse(others + count, low=-4, high=4)
        self.couplings, self.caps = sparse(self.coupling, others + count), rng.integers(3, 12, self.coupling)
        self.weights = rng.integers(1, 3, self.attacks)
        self.units = 10 ** (rng.uniform(-3, 3, 6) * (self.seed % 2))  # in which the model is stated

    def operator_cost(self, x, u):
        return self.cost + self.slopes @ np.concatenate([x, u])

    def objective(self, x, u, y):
        if self.aligned:
            return self.gains[: self.choices] @ x + 2 * (self.operator_cost(x, u) @ y)
        return self.gains @ np.concatenate([x, u, y]) + self.quadratic * (y[0] - x[0]) ** 2

    def attack_rows(self, x, u):
        rows = [self.weights @ u <= (3 - x[0] if self.moving == "budget" else 2)]
        return rows + ([u <= 1 - x] if self.moving == "switches" else [])

    def problem(self, ties="pessimistic"):
        """With optimistic ties the attacker's variables are the leader's."""
        x = self.x = fb.Variable(self.choices, bounds=(0, self.most), integer=not self.continuous)
        u = fb.Variable(self.attacks, bounds=(0, 1), integer=True)
        unit, cost_unit, coupling_unit, *row_units = self.units
        unit = 1 if self.integer else unit
        own = fb.Variable(len(self.cost), bounds=(0, MOST / unit), integer=self.integer)
        z = np.concatenate([x, u, y := unit * own])
        rows = [coupling_unit * (self.couplings @ z - self.caps) <= 0]
        limits = self.attack_rows(x, u) if self.attacks else []
        cost = cost_unit * (self.operator_cost(x, u) @ y)
        operator = fb.Level(own, minimize=cost, subject_to=row_units * (self.rows @ z - self.limits) <= 0)
        if ties == "optimistic" or not self.attacks:
            leader = fb.Level([x, u], minimize=self.objective(x, u, y), subject_to=rows + limits)
            return fb.Problem(leader, operator, ties=ties)
        leader = fb.Level(x, minimize=self.objective(x, u, y), subject_to=rows)
        return fb.Problem(leader, [fb.Level(u, subject_to=limits), operator], ties=ties)

    def worst_case(self, x):
        """The objective at its worst reply, or infinity if some reply is missing or breaks a constraint."""
        worst = -np.inf
        for u in map(np.array, itertools.product((0, 1), repeat=self.attacks)):
            if self.attacks and not all(np.all(row) for row in self.attack_rows(x, u)):
                continue
            replies = self.extreme_replies(x, u)
            if not replies or any(
                (self.couplings @ np.r_[x, u, y] > self.caps + 1e-6).any() for y in replies
            ):
                return np.inf
            worst = max(worst, *(self.objective(x, u, y) for y in replies))
        return worst

    def extreme_replies(self, x, u):
        """Best replies, among which is the worst for the objective and for each of the leader's rows."""
        count, cost = len(self.cost), self.operator_cost(x, u)
        matrix, limits = self.rows[:, -count:], self.limits - self.rows[:, :-count] @ np.r_[x, u]
        if self.integer:
            points = np.array(list(itertools.product(range(MOST + 1), repeat=count)))
            points = points[(points @ matrix.T <= limits).all(axis=1)]
            return list(points[points @ cost == (points @ cost).min(initial=1e9)])
        best = linprog(cost, matrix, limits + 1e-9, bounds=(0, MOST))
        if best.status:
            return []
        # The optimal face, by complementary slackness.
        is_tight = best.ineqlin.marginals < -1e-10
        low, high = MOST * (best.upper.marginals < -1e-10), MOST * (best.lower.marginals < 1e-10)
        face = np.vstack((matrix, -matrix[is_tight])), np.append(limits, -limits[is_tight]) + 2e-9
        losses = [self.gains[-count:], *self.couplings[:, -count:]]
        return [linprog(-each, *face, bounds=list(zip(low, high, strict=True))).x for each in losses]

    def least_worst_case(self):
        """The optimum for an integer leader, and otherwise the best on a grid."""
        steps = np.linspace(0, self.most, 5) if self.continuous else range(self.most + 1)
        return min(self.worst_case(np.array(x)) for x in itertools.product(steps, repeat=self.choices))
