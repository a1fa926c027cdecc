"""Solves a small LP in rational arithmetic, by the dual simplex method with the rule of Bland (1977)."""

import math
from fractions import Fraction
from typing import NamedTuple

Vector = list[Fraction]

_FAR = Fraction(10**100)  # in place of a bound that is infinite


class RationalResult(NamedTuple):
    """At any limits, an LP's least cost is at least ``constant - duals @ limits``.

    At those given that is the cost of the ``point``. If there is no point, the bound is one on 0, and fails.
    An ``unbounded`` result rests on an infinite bound, and says nothing.
    """

    point: Vector | None
    duals: dict[int, Fraction]
    constant: Fraction
    unbounded: bool


class RationalLp:
    """Minimises ``cost @ z`` in a box, with ``rows @ z <= limits``. It starts from its last basis.

    The basis is as many constraints as there are columns. ``operations`` counts the work.
    """

    def __init__(self, cost: Vector, rows: list[Vector], lower: list[float], upper: list[float]) -> None:
        size, self._count, self.operations = len(cost), len(rows), 0
        box = [[Fraction(sign * (j == k)) for k in range(size)] for sign in (-1, 1) for j in range(size)]
        self._ends = [Fraction(end) if math.isfinite(end) else _FAR for end in (*(-v for v in lower), *upper)]
        downs = [c > 0 or (c == 0 and abs(lower[j]) <= abs(upper[j])) for j, c in enumerate(cost)]
        self._basis = [len(rows) + j + size * (not down) for j, down in enumerate(downs)]
        # Each constraint, and last the cost's opposite, as a combination of those in the basis.
        self._tableau = [
            [-weight if down else weight for weight, down in zip(row, downs, strict=True)]
            for row in (*rows, *box, [-c for c in cost])
        ]

    def solve(self, limits: Vector, max_operations: float) -> RationalResult | None:
        """Solve at these limits. None if the work runs out."""
        limits, tableau, size = limits + self._ends, self._tableau, len(self._basis)
        while self.operations < max_operations:
            tight = [limits[i] for i in self._basis]
            values = [
                sum((w * t for w, t in zip(row, tight, strict=True) if w), Fraction()) for row in tableau
            ]
            self.operations += sum(map(bool, (w for row in tableau for w in row))) * 2 + len(tableau)
            entering = next((i for i, limit in enumerate(limits) if values[i] > limit), None)
            if entering is None:
                return self._result(values[-1 - size : -1], dict(zip(self._basis, tableau[-1], strict=True)))
            row = tableau[entering]
            ratios = [(tableau[-1][k] / w, self._basis[k], k) for k, w in enumerate(row) if w > 0]
            if not ratios:
                return self._result(
                    None, {i: -w for i, w in zip(self._basis, row, strict=True)} | {entering: Fraction(1)}
                )
            self._pivot(entering, min(ratios)[2])
        return None

    def _pivot(self, entering: int, position: int) -> None:
        pivots = [(k, weight) for k, weight in enumerate(self._tableau[entering]) if weight]
        pivot, self._basis[position] = self._tableau[entering][position], entering
        for row in self._tableau:
            if row[position]:
                factor = row[position] / pivot
                for k, weight in pivots:
                    row[k] -= factor * weight
                row[position] = factor

    def _result(self, point: Vector | None, duals: dict[int, Fraction]) -> RationalResult:
        ends = [(dual, self._ends[i - self._count]) for i, dual in duals.items() if dual and i >= self._count]
        constant = -sum((dual * end for dual, end in ends), Fraction())
        own = {i: dual for i, dual in duals.items() if dual and i < self._count}
        far = any(end is _FAR for _, end in ends) or any(z * z > _FAR for z in point or ())
        return RationalResult(point, own, constant, far)
