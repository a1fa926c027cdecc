"""What the analysis of every point of one problem shares: its model, and the solver to put questions to."""

from functools import cached_property
from typing import Protocol

import numpy as np

from fbactr._lp.matrices import Floats, Indices
from fbactr._model import Parameter
from fbactr._model.lowered import LoweredModel, Point
from fbactr._reformulation import Reformulation
from fbactr._sensitivity.program import SensitivityProgram, random_weights

PROBE = 1e-4  # of the variables' typical sizes, by which a perturbed solve moves a solution that is unique
STRAY = 1e-2  # of the predicted change, by which such a solve may miss it

Found = tuple[Point, float] | None
"""The best point of a solve and its objective, or None if that is infeasible or unbounded."""


class Solver(Protocol):
    """The further solves that an analysis may need. A point that it returns has every multiplier."""

    def holds(self, point: Point) -> bool:
        """Whether a point is bilevel feasible."""

    def reply(self, point: Point) -> Point | None:
        """The point with a best reply to its leader's choice, if one is found."""

    def solve(self, start: Point) -> Found:
        """Solve at a start's parameters."""

    def solve_tilted(self, start: Point, tilt: Floats) -> Found:
        """Solve with ``tilt @ point`` added to the objective, which is then reported without it."""

    def solve_shifted(self, start: Point, row: int, limit: float) -> Found:
        """Solve with this limit, in place of zero, on a row of the leader's."""


class Context:
    """A model, with the maps between its points and the input vectors of its smooth form."""

    def __init__(self, model: LoweredModel, reformulation: Reformulation, solver: Solver) -> None:
        self.model, self.reformulation, self.solver = model, reformulation, solver
        self.indices = reformulation.indices()
        self.variables = self.indices[: model.variable_count]
        self.integers = self.indices[model.integers.start : model.integers.stop]
        self.parameters = self.indices[model.integers.stop : len(model.defaults)]

    @cached_property
    def program(self) -> SensitivityProgram:
        return SensitivityProgram(self.reformulation.smooth)

    @cached_property
    def may_jump(self) -> bool:
        """Whether a follower's KKT conditions may hold at a reply that is not its best."""
        convex = all(each.always for each in self.reformulation.convexities)
        return not convex or any(level.integers for level in self.model.followers)

    def point_of(self, inputs: Floats) -> Point:
        """The point of the model as it was written, without any rivals or lifted variables."""
        return Point(inputs[self.indices[: len(self.model.defaults)]])

    def scales_at(self, inputs: Floats) -> Floats:
        """The typical size of each variable, at the parameters of an input vector."""
        return self.reformulation.formulation.scaler().scales(inputs)[1]

    def random_move(self, parameter: Parameter, inputs: Floats) -> tuple[Indices, Floats]:
        """A parameter's indices, if the model has it, and a move in which each entry is of its own size."""
        span = self.model.slices.get(parameter)
        indices = self.indices[span.first : span.last] if span else self.indices[:0]
        values = inputs[indices] if span else np.ravel(parameter.value)
        sizes = np.where(np.isfinite(values) & (values != 0), abs(values), 1)
        return indices, random_weights(parameter.size) * sizes
