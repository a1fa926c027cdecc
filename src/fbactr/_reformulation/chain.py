"""The chain of reductions from the user's model to the core's formulation, and the way back."""

import numpy as np

from fbactr._core import CorePoint
from fbactr._core.base import Control
from fbactr._core.multistart import Formulation
from fbactr._core.reductions import singular_variables, uses_duals
from fbactr._model.data import Floats
from fbactr._model.halting import check_halt, until_halted
from fbactr._model.lowered import LoweredModel, Point
from fbactr._reformulation.conditions import KktConditions
from fbactr._reformulation.integers import IntegerRelaxation
from fbactr._reformulation.kinks import Kinks, kinks_of
from fbactr._reformulation.model import Nodes, OwnProblem, as_written, layout_of
from fbactr._reformulation.presolve import Presolve
from fbactr._reformulation.programs import audit_program, follower_programs, kkt_system, ranges_of


class Reformulation:
    """A model after each reduction, and the core's programs. Threads share it, at any parameters.

    The reductions are, in turn: any ``relaxation`` of the integers, the lifting of any ``kinks``, presolve,
    and the KKT conditions. The first two change a point's layout, and the others only its multipliers.
    ``smooth``, ``presolved`` and ``single`` are the models after the second, third and fourth.
    One that is only for branch and cut has no ``formulation``. A halt of ``control`` raises ``Halted``.
    """

    def __init__(
        self,
        lowered: LoweredModel,
        relaxation: IntegerRelaxation | None = None,
        kinks: Kinks | None = None,
        control: Control | None = None,
    ) -> None:
        written = relaxation.reduced if relaxation else as_written(lowered)
        layout = relaxation.layout if relaxation else layout_of(lowered)
        smooth, kinks = written, kinks or kinks_of(written, layout)
        if kinks:
            written, smooth, layout = kinks.written, kinks.reduced, kinks.layout
        self.relaxation, self.kinks = relaxation, kinks
        self.first_parameter, self.input_count = layout.first_parameter, len(layout.defaults)
        dual_used = uses_duals(written.followers)

        check_halt(control)
        presolve = Presolve(smooth)
        ranges = ranges_of(smooth, presolve.findings)
        if kinks:
            kinks.narrow(ranges)
        own = kinks.own_followers(presolve.reduced) if kinks else map(OwnProblem, presolve.reduced.followers)
        followers = follower_programs(written, until_halted(own, control), ranges)
        singular = singular_variables(ranges.lower, ranges.upper, ranges.guarded)
        if dual_used:
            singular.fill(False)
        check_halt(control)
        conditions = KktConditions(presolve.reduced, skipped=singular)
        self.moving = [reduction for reduction in (relaxation, kinks) if reduction]
        self._in_place = presolve, conditions

        self.smooth, self.presolved, self.single = smooth, presolve.reduced, conditions.reduced
        self.ranges, self.convexities = ranges, [follower.convexity for follower in followers]
        self.contradictory = presolve.findings.contradiction >= 0
        if relaxation and relaxation.integer_count:
            return
        check_halt(control)
        system = kkt_system(conditions)
        check_halt(control)
        self.formulation = Formulation(
            system,
            audit_program(written, self.first_parameter if dual_used else len(written.unknowns)),
            followers,
            ranges,
            leader_count=written.leader.last,
            multiplier_count=self.first_parameter - len(written.unknowns),
            model_inputs=self.input_count,
            dual_used=dual_used,
            lifting=kinks.lifting(conditions.reduced) if kinks else None,
        )

    def forward(self, point: Point) -> CorePoint:
        inputs: Floats = point
        for reduction in self.moving:
            inputs = reduction.forward(inputs)
        return CorePoint(inputs)

    def warm_start(self, point: CorePoint) -> Point:
        """Undo ``forward``, and leave the multipliers as the core has them."""
        inputs: Floats = point
        for reduction in reversed(self.moving):
            inputs = reduction.backward(inputs)
        return Point(inputs)

    def postsolve(self, point: CorePoint) -> CorePoint:
        """A solution with a multiplier for every row of ``smooth``."""
        for reduction in reversed(self._in_place):
            point = CorePoint(reduction.backward(point))
        return point

    def backward(self, point: CorePoint) -> Point:
        """A solution of the model as it was written."""
        return self.warm_start(self.postsolve(point))

    def indices(self) -> Nodes:
        """Where the core has each entry of what ``warm_start`` returns."""
        return self.warm_start(CorePoint(np.arange(self.input_count, dtype=float))).astype(np.int32)
