"""Puts each square of the objective into a linear programme, as the greatest of a few tangents.

A squared column is the sum of segments, each of which costs its tangent's slope. So a tangent is moved by
changing costs and bounds, and the programme never grows.
"""

import numpy as np

from fbactr._engines.branch_and_cut.program import Program
from fbactr._lp.highs import TOLERANCE, Simplex
from fbactr._model.matrices import Floats, Indices, Matrix, matrix_of, stacked, units

_COUNT = 12  # for each square
_REACH = 4.0  # of the first tangents to either side of the least square


class Tangents:
    """``points`` has a rising row for each of the squared ``columns``. ``offset`` completes the cost."""

    def __init__(self, program: Program) -> None:
        (self.columns,) = (program.curvature > 0).nonzero()
        self._curvature, self._centre = program.curvature[self.columns], program.centre[self.columns]
        lower, upper = program.lower[self.columns], program.upper[self.columns]
        middle = np.clip(self._centre, lower, upper)
        lower, upper = np.maximum(lower, middle - _REACH), np.minimum(upper, middle + _REACH)
        self.points = np.linspace(lower, np.maximum(lower, upper), _COUNT, axis=1)
        self._segments = len(program.cost) + np.arange(self.points.size).reshape(-1, _COUNT)
        self.offset = 0.0

    def added_to(self, program: Program) -> tuple[Floats, Matrix, Floats, Floats, Floats]:
        """The linear programme, as ``Simplex`` takes it. ``place`` gives the segments costs and bounds."""
        count, blank, matrix = len(self.columns), np.zeros(self.points.size), program.matrix
        if count:
            shape = (count, len(program.cost) + len(blank))
            sums = matrix_of(1.0, np.arange(count).repeat(_COUNT), self._segments.ravel(), shape)
            matrix = stacked(matrix, sums - units(self.columns, shape[1]))
        cost, lower, upper = (np.append(each, blank) for each in (program.cost, program.lower, program.upper))
        return cost, matrix, np.append(program.right, np.zeros(count)), lower, upper

    def place(self, simplex: Simplex, squares: Indices) -> None:
        """Tell the programme of these squares' tangents."""
        points, segments = self.points[squares], self._segments[squares].ravel()
        lower, upper = np.zeros(points.shape), np.full(points.shape, np.inf)
        lower[:, 0], upper[:, 0] = -np.inf, (points[:, 0] + points[:, 1]) / 2
        upper[:, 1:-1] = (points[:, 2:] - points[:, :-2]) / 2
        slopes = self._curvature[squares, None] * (points - self._centre[squares, None])
        simplex.set_costs(segments, slopes.ravel())
        simplex.set_bounds(segments, lower.ravel(), upper.ravel())
        self.offset = float(self._curvature @ (self._centre**2 - self.points[:, 0] ** 2) / 2)

    def errors(self, z: Floats) -> Floats:
        """How far each square is above its tangents."""
        distances: Floats = abs(self.points - z[self.columns, None]).min(axis=1)
        return self._curvature * distances**2 / 2

    def touch(self, simplex: Simplex, squares: Indices, at: Floats) -> None:
        """Give these squares a tangent ``at`` a point. One goes, so that the rest thin out geometrically."""
        points = np.sort(np.column_stack((self.points[squares], at)), axis=1)
        distances = abs(points - at[:, None])
        before, after = distances[:, :-2], distances[:, 2:]
        closeness = np.minimum(before, after) / (np.maximum(before, after) + np.finfo(float).tiny)
        dropped = 1 + np.where(distances[:, 1:-1] > 0, closeness, -1).argmax(axis=1)
        self.points[squares] = points[np.arange(_COUNT + 1) != dropped[:, None]].reshape(-1, _COUNT)
        self.place(simplex, squares)

    def spread(self, simplex: Simplex, ray: Floats) -> bool:
        """Add steeper tangents to the squares that grow along a ray, if there are any."""
        moves = ray[self.columns]
        (squares,) = (abs(moves) > TOLERANCE * abs(ray).max()).nonzero()
        first, last = self.points[squares, 0], self.points[squares, -1]
        further = _REACH * (last - first + 1)
        self.touch(simplex, squares, np.where(moves[squares] > 0, last + further, first - further))
        return len(squares) > 0
