"""What keeps the solution of a node from being bilevel feasible, and so how the node may be split."""

import math
from typing import NamedTuple

import numpy as np

from fbactr._core.base import Budget
from fbactr._engines.branch_and_cut.incumbent import Incumbent
from fbactr._engines.branch_and_cut.integers.objections import Objection, Objections
from fbactr._engines.branch_and_cut.planes import Plane
from fbactr._engines.branch_and_cut.program import Program
from fbactr._engines.branch_and_cut.relaxation import Solution
from fbactr._engines.branch_and_cut.splits import Splits
from fbactr._lp.highs import TOLERANCE
from fbactr._lp.lattice import integer_multiplier
from fbactr._model.matrices import Flags, Floats, Indices, column_maxima

_FAR = 1e3  # along a ray
_FARTHEST = 1e6  # A reply that is best there is best all the way, since no row has less room.
_MOST_RAYS = 1000  # that followers object to


class Visit(NamedTuple):
    """A node's bound, and how its ``point`` may be cut off.

    The pairs and then the integers are numbered together. Number k has the *ways* 2k and 2k + 1: a pair's
    sides, or down and up. For those that are ``broken``, the point is ``slacks`` from each way. If a follower
    objects instead, one of the sides in ``escapes`` must hold. If that is ``lossy``, some points are left to
    the bound.
    """

    bound: float
    broken: Indices = np.zeros(0, np.intp)
    slacks: Floats = np.zeros((0, 2))
    point: Floats = np.zeros(0)
    escapes: Indices | None = None
    lossy: bool = False


class Breaches:
    """``latest`` is the last point that had whole integers, or else the first point."""

    def __init__(self, program: Program, splits: Splits, budget: Budget) -> None:
        self._program, self._splits, self._steps = program, splits, program.steps[program.integers]
        self._pair_count, self._rays = len(program.sides.columns) // 2, 0
        # How far each integer may be from whole, which a large weight must not turn into a broken row.
        weights = column_maxima(program.matrix)[program.integers] * self._steps
        self._tolerances = TOLERANCE / np.maximum(weights, 1)
        self.way_count = 2 * (self._pair_count + len(self._steps))
        self.followers = [Objections(each, program, budget) for each in program.followers]
        self._cutting = [each for each in self.followers if each.interdiction]
        cut = [each.interdiction.columns for each in self.followers if each.interdiction]
        self.cut_columns = np.unique(np.concatenate(cut)) if cut else np.zeros(0, np.intp)
        self._keys = np.isin(program.integers, self.cut_columns)
        self.latest: Floats | None = None

    def side(self, way: int, visit: Visit) -> int:
        integer = way // 2 - self._pair_count
        if integer < 0:
            return way
        column, step = int(self._program.integers[integer]), float(self._steps[integer])
        return self._splits.at_most(column, math.floor(visit.point[column] / step) * step) + way % 2

    def planes(self, point: Floats) -> list[Plane]:
        return [plane for follower in self._cutting for plane in follower.planes(point)]

    def of(self, solution: Solution, held: Flags, box: Floats, best: Incumbent) -> Visit:
        """A solution with none is offered to ``best``."""
        program, (bound, point, ray) = self._program, solution
        assert point is not None
        slacks = program.slacks(point)
        if ray is not None:
            growth = program.sides.signs * ray[program.sides.columns]
            slacks += np.where(growth > 0, 1 + _FAR * growth, 0)
        slacks[held] = 0
        (broken,) = (np.minimum(slacks[::2], slacks[1::2]) > TOLERANCE).nonzero()
        visit = Visit(bound, broken, slacks.reshape(-1, 2)[broken], point)
        if len(self._steps):
            if ray is not None:
                multiple = integer_multiplier(ray[program.integers] / self._steps)
                if multiple is None:
                    return visit
                ray = multiple * ray
            visit = self._with_integers(visit, ray, box)
        if not len(visit.broken) and visit.escapes is None:
            best.offer(visit.point, ray)
        return visit

    def _with_integers(self, visit: Visit, ray: Floats | None, box: Floats) -> Visit:
        integers, width = self._program.integers, len(visit.point)
        point = visit.point.clip(box[:width], -box[width:])
        counts = point[integers] / self._steps
        above = counts % 1
        (split,) = (np.minimum(above, 1 - above) > self._tolerances).nonzero()
        if not len(split):
            point[integers] = counts.round() * self._steps
        if self.latest is None or not len(split):
            self.latest = point
        # Cuts follow an interdicted follower's value well, so its own integers are not worth a split yet.
        keys = split[self._keys[split]]
        judged = point if ray is None else point + _FARTHEST * ray
        for follower in self.followers if not len(keys if ray is None else split) else ():
            if objection := follower.against(judged, box, not len(split)):
                if objection.lossy and ray is None and (narrower := self._narrower(visit, point, box)):
                    return narrower
                self._rays += ray is not None
                if ray is not None and self._rays > _MOST_RAYS:
                    objection = Objection(lossy=True)
                sides = map(self._splits.beyond, *(each.tolist() for each in objection[:3]))
                return Visit(visit.bound, escapes=np.fromiter(sides, np.intp), lossy=objection.lossy)
        split = keys if len(keys) else split
        slacks = np.concatenate((visit.slacks, np.column_stack((above[split], 1 - above[split]))))
        return Visit(visit.bound, np.concatenate((visit.broken, self._pair_count + split)), slacks, point)

    def _narrower(self, visit: Visit, point: Floats, box: Floats) -> Visit | None:
        """A split that may spare a lossy objection: on a broken pair, or beside a leader's free integer."""
        if len(visit.broken):
            return visit
        program, width = self._program, len(point)
        free = (
            np.isin(program.integers, program.leader_integers())
            & (box[:width] < -box[width:])[program.integers]
        )
        beside = point + program.steps * np.where(point < -box[width:], 0.5, -0.5)
        (split,) = free.nonzero()
        return (
            Visit(visit.bound, self._pair_count + split, np.ones((len(split), 2)), beside)
            if len(split)
            else None
        )

    def blind(self, bound: float, held: Flags, box: Floats) -> Visit:
        """With no point to go by, any open pair will do, and the middle of any integer's finite range."""
        integers, middle = self._program.integers, (box[: len(box) // 2] - box[len(box) // 2 :]) / 2
        wide = np.isfinite(middle[integers]) & (middle[integers] > box[integers])
        (free,) = np.concatenate((~(held[::2] | held[1::2]), wide)).nonzero()
        return Visit(bound, free, np.ones((len(free), 2)), middle)
