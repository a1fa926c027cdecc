"""The points with whole integers that a search has tried."""

import math
from collections.abc import Callable

import numpy as np

from fbactr._core.base import Control, Halt
from fbactr._core.multistart import Outcome
from fbactr._core.nlp import Termination
from fbactr._engines.dual_bound import DualBound
from fbactr._model.data import Floats
from fbactr._solve.compiled import Compiled
from fbactr._solve.driver import search
from fbactr._solve.integrality import check_inputs, with_replies
from fbactr._solve.options import Options
from fbactr._solve.status import Report, is_solved
from fbactr._solve.tree_point import GRACE

_MOST_KEPT = 20
_SAME_VALUE = 1e-7  # within which an outcome that is solved ranks above one that is only certified
_WORST_GAP = 1e6  # times its tolerance, so that an unbounded follower ranks above a gross violation


def hasty(options: Options) -> Options:
    """For one start and no tree."""
    return options._replace(starts=1, branches=False)


class Candidates:
    """``outcomes`` has the best for each of the best few values of the integers, in order."""

    def __init__(
        self, form: Compiled, options: Options, control: Control, progress: Callable[[], None] | None
    ) -> None:
        self.form, self.options, self.control, self._progress = form, options, control, progress
        self.integers = slice(form.model.integers.start, form.model.integers.stop)
        self.outcomes: list[Outcome] = []
        self.starts = 0

    @property
    def value(self) -> float:
        """Of the best certified point."""
        verdict = self.outcomes[0].verdict if self.outcomes else None
        return verdict["objective"] if verdict and verdict["holds"] else math.inf

    @property
    def best_inputs(self) -> Floats:
        """Of the first outcome, for the model as it was written."""
        return self.form.written(self.outcomes[0].inputs)

    def integers_of(self, outcome: Outcome) -> Floats:
        return self.form.written(outcome.inputs)[self.integers]

    def rounded(self, inputs: Floats) -> Floats:
        """A copy with whole integers, none of which is a negative zero."""
        inputs = inputs.copy()
        inputs[self.integers] = inputs[self.integers].round() + 0.0
        return inputs

    def solve(self, inputs: Floats, options: Options) -> Report:
        """Search with the integers of an input vector, rounded. Its other values are the start."""
        inputs, options = self.rounded(inputs), options._replace(method="auto")
        report = search(self.form, self.form.extend(inputs), options, self.control, None, self._progress)
        self.starts += report.starts
        outcome = self.add(report.best)
        # The search knows nothing of an integer follower's other replies, so it may leave a point that holds.
        variables = inputs[: self.form.model.variable_count]
        if report.best.verdict["holds"] and not (outcome.verdict["holds"] or np.isnan(variables).any()):
            self._keep(check_inputs(self.form, inputs, self.options, self.control.extended(GRACE)))
        return report._replace(best=outcome)

    def add(self, outcome: Outcome, seconds: float = 0) -> Outcome:
        """One of the core's. It is returned with the whole certificate, which may take ``seconds`` more."""
        outcome = with_replies(self.form, outcome, self.options, self.control.extended(GRACE + seconds))
        self._keep(outcome)
        return outcome

    def _keep(self, outcome: Outcome) -> None:
        ranked = sorted([*self.outcomes, outcome], key=_rank)
        distinct = {self.integers_of(each).tobytes(): each for each in reversed(ranked)}
        self.outcomes = sorted(distinct.values(), key=ranked.index)[:_MOST_KEPT]

    def report(self, halt: Halt, proof: DualBound) -> Report:
        best, *others = self.outcomes
        proof = proof.beside(best.verdict["holds"])
        return Report(best, list(filter(is_solved, others)), halt, self.starts, self.options, True, proof)


def _rank(outcome: Outcome) -> tuple[int, float]:
    verdict = outcome.verdict
    if not verdict["holds"]:
        return 2, np.nan_to_num(max(verdict["excess"], min(verdict["gap_excess"], _WORST_GAP)), nan=np.inf)
    bonus = _SAME_VALUE * abs(verdict["objective"]) * is_solved(outcome)
    return outcome.termination != Termination.DIVERGED, verdict["objective"] - bonus
