"""The chain of reductions from the user's model to the core's formulation, and the way back."""

import numpy as np

from fbactr._core.search import Formulation
from fbactr._model.data import Floats
from fbactr._model.lowered import LoweredModel
from fbactr._reformulation.conditions import KktConditions
from fbactr._reformulation.model import as_written
from fbactr._reformulation.presolve import Presolve
from fbactr._reformulation.programs import audit_program, follower_programs, kkt_system
from fbactr._reformulation.ranges import ranges_of
from fbactr._reformulation.reduction import Reduction


class Reformulation:
    """Everything about a problem that its parameters do not change. Threads share it."""

    def __init__(self, lowered: LoweredModel) -> None:
        written = as_written(lowered)
        priced = any(np.count_nonzero(follower.priced) for follower in written.followers)

        presolve = Presolve(written)
        ranges = ranges_of(written, presolve.findings)
        followers = follower_programs(presolve.reduced, ranges)
        # A variable that is fixed at the edge of a domain, as under a root, has no finite multiplier.
        singular = (ranges.lower == ranges.upper) & (ranges.guarded > 0) & (not priced)
        conditions = KktConditions(presolve.reduced, skipped=singular)
        self._reductions: tuple[Reduction, ...] = (presolve, conditions)

        self.contradictory = presolve.findings.contradiction >= 0
        self.formulation = Formulation(
            kkt_system(conditions),
            audit_program(written, lowered.variable_count + priced * lowered.multiplier_count),
            followers,
            ranges,
            leader_count=written.leader.last,
            multiplier_count=lowered.multiplier_count,
            model_inputs=len(lowered.defaults),
            priced=priced,
        )

    def restore(self, inputs: Floats) -> Floats:
        """A solution's input vector for the model as it was written."""
        for reduction in reversed(self._reductions):
            inputs = reduction.restore(inputs)
        return inputs
