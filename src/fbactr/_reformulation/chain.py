"""The chain of reductions from the user's model to the core's formulation, and the way back."""

import numpy as np

from fbactr._core.multistart import Formulation
from fbactr._model.data import Floats
from fbactr._model.lowered import LoweredModel
from fbactr._reformulation.conditions import KktConditions
from fbactr._reformulation.kinks import Kinks
from fbactr._reformulation.model import Nodes, OwnProblem, as_written
from fbactr._reformulation.presolve import Presolve
from fbactr._reformulation.programs import audit_program, follower_programs, kkt_system
from fbactr._reformulation.ranges import ranges_of
from fbactr._reformulation.reduction import Reduction


class Reformulation:
    """Everything about a problem that its parameters do not change. Threads share it.

    A model with ``kinks`` has more inputs in the core than as it was written, and in another order.
    ``smooth``, ``presolved`` and ``single`` are the models along the chain, of which the last has one level.
    It has no ``formulation`` unless it is ``solvable``, since branch and bound needs none.
    """

    def __init__(self, lowered: LoweredModel, kinks: Kinks | None, solvable: bool = True) -> None:
        self._kinks = kinks
        written = kinks.written if kinks else as_written(lowered)
        smooth = kinks.reduced if kinks else written
        self.first_parameter = kinks.first_parameter if kinks else lowered.first_parameter
        self._input_count = self.first_parameter + len(lowered.defaults) - lowered.first_parameter
        dual_used = any(np.count_nonzero(follower.dual_used) for follower in written.followers)

        presolve = Presolve(smooth)
        ranges = ranges_of(smooth, presolve.findings)
        if kinks:
            kinks.narrow(ranges)
        own = kinks.own_followers(presolve.reduced) if kinks else map(OwnProblem, presolve.reduced.followers)
        followers = follower_programs(written, own, ranges)
        # A variable that is fixed at the edge of a domain, as under a root, has no finite multiplier.
        singular = (ranges.lower == ranges.upper) & (ranges.guarded > 0) & (not dual_used)
        conditions = KktConditions(presolve.reduced, skipped=singular)
        self._reductions: tuple[Reduction, ...] = (presolve, conditions)

        self.smooth, self.presolved, self.single = smooth, presolve.reduced, conditions.reduced
        self.ranges = ranges
        self.pair_count = len(self.single.pairs)
        self.convexities = [follower.convexity for follower in followers]
        self.contradictory = presolve.findings.contradiction >= 0
        if not solvable:
            return
        self.formulation = Formulation(
            kkt_system(conditions),
            audit_program(written, self.first_parameter if dual_used else len(written.unknowns)),
            followers,
            ranges,
            leader_count=written.leader.last,
            multiplier_count=self.first_parameter - len(written.unknowns),
            model_inputs=self._input_count,
            dual_used=dual_used,
            lifting=kinks.lifting(conditions.reduced) if kinks else None,
        )

    def extend(self, inputs: Floats) -> Floats:
        """The core's input vector, from one for the model as it was written."""
        return self._kinks.extend(inputs) if self._kinks else inputs

    def warm_start(self, inputs: Floats) -> Floats:
        """The way back from ``extend``. It leaves the multipliers as the core has them."""
        return self._kinks.restore(inputs) if self._kinks else inputs

    def indices(self) -> Nodes:
        """Where the core has each entry of what ``warm_start`` returns."""
        return self.warm_start(np.arange(self._input_count, dtype=float)).astype(np.int32)

    def postsolve(self, inputs: Floats) -> Floats:
        """A solution's input vector for ``smooth``, which has a multiplier for every row."""
        for reduction in reversed(self._reductions):
            inputs = reduction.restore(inputs)
        return inputs

    def restore(self, inputs: Floats) -> Floats:
        """A solution's input vector for the model as it was written."""
        return self.warm_start(self.postsolve(inputs))
