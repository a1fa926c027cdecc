"""Gives a result's duals and derivatives, on which all the solutions that are as good must agree."""

from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np

from fbactr._lp.matrices import Floats
from fbactr._model import Expression, ModelError, Parameter
from fbactr._model.lowered import Point
from fbactr._sensitivity.chain_rule import Answer, Linearisation, Question
from fbactr._sensitivity.context import Context
from fbactr._sensitivity.errors import ACTIVE_SET_CHANGE, JUMP, LOST, NoDerivative
from fbactr._sensitivity.local import LocalSolution
from fbactr._sensitivity.multipliers import NEARLY_ACTIVE
from fbactr._sensitivity.shadow_prices import ShadowPrices

_TIE = 1e-8  # of the objective, within which another solution is as good
_PROBE = 1e-4  # scales, by which a perturbed solve moves a solution that is unique
_NEAR_TIE = 1e-6  # of the objective, within which the solution of a tilted problem may be as good
_STRAY = 1e-2  # of the predicted change, by which a solve at other parameters may miss it


class Solution:
    """The sensitivity of the first point ``found``. Each comes with its objective."""

    def __init__(self, context: Context, found: Sequence[tuple[Point, float]]) -> None:
        self._context = context
        (self._point, self._objective), *self._alternatives = found
        self._local = self._at(self._point)
        self._neighbours: dict[Parameter, list[tuple[float, LocalSolution, LocalSolution]]] = {}

    def _at(self, point: Point) -> LocalSolution:
        return LocalSolution.at(self._context, self._context.reformulation.forward(point))

    @cached_property
    def multipliers(self) -> Floats:
        """The multipliers of the leader's rows, as they are fitted to the gradients."""
        return self._local.fitted.values / self._local.scaled.sizes[1:]

    def shadow_prices(self, rows: slice) -> Floats:
        """The rate at which the optimal objective falls as each of these rows of the leader's is relaxed."""
        scaled = self._local.scaled
        prices = np.zeros(rows.stop - rows.start)
        for index in np.flatnonzero(~(scaled.expansion(scaled.inputs).rows[rows] < -NEARLY_ACTIVE)):
            prices[index] = self._prices.of(rows.start + index)
        return prices

    @cached_property
    def _prices(self) -> ShadowPrices:
        return ShadowPrices(self._local, lambda: self._tied)

    def derivative(self, expression: Expression, parameter: Expression, is_objective: bool) -> Any:
        """Differentiate an expression, which may be the leader's objective, by a parameter."""
        if not isinstance(parameter, Parameter):
            raise TypeError(f"a derivative is taken by a whole Parameter, which {parameter} is not")
        question = Question(expression, parameter, is_objective)
        if parameter not in self._context.model.slices and not any(
            each is parameter for each in question.symbols
        ):
            raise ModelError(f"{parameter} is not a parameter of this problem")
        answers, is_open = self._local.find(question)
        first = answers[0]
        _require_agreement(question, first, answers)
        for other in self._tied:
            finding = other.find(question)
            _require_agreement(question, first, finding.answers)
            is_open |= finding.is_open
        if is_open:
            for other in (*self._beside(question, first), *self._tilted(question)):
                _require_agreement(question, first, other.find(question).answers)
        shape = expression.shape + parameter.shape
        return first.derivative.reshape(shape) + 0.0 if shape else float(first.derivative.item()) + 0.0

    def _excess(self, objective: float) -> float:
        """By how much of its size another objective is worse."""
        return (objective - self._objective) / (abs(objective) + self._local.first_branch.scaled.sizes[0])

    def _is_apart(self, point: Point) -> bool:
        inputs = self._context.reformulation.forward(point)
        return self._context.differ(
            inputs, self._local.scaled, self._context.variables, self._context.integers
        )

    @cached_property
    def _tied(self) -> list[LocalSolution]:
        """The alternatives that are as good."""
        tied = (point for point, objective in self._alternatives if abs(self._excess(objective)) <= _TIE)
        return [self._at(point) for point in tied if self._is_apart(point)]

    def _beside(self, question: Question, answer: Answer) -> list[LocalSolution]:
        """Solve again to each side of the parameter, and follow those solutions back.

        So a tie that the parameter breaks shows itself, however far away the other solution is.
        """
        context, parameter, home = self._context, question.parameter, self._local.scaled.inputs
        indices, move = context.random_move(parameter, home)
        if parameter not in self._neighbours:
            neighbours, length = [], _PROBE / max(answer.speed, 1)
            for signed in (-length, length) if len(indices) else ():
                start = home.copy()
                start[indices] += signed * move
                if (found := context.solver.solve(context.point_of(start))) is None:
                    raise NoDerivative(LOST)
                there = self._at(found[0])
                back = there.carried_to(home)
                if (excess := self._excess(back.scaled.objective)) > _TIE:
                    raise NoDerivative(JUMP)
                if excess >= -_TIE:  # or it is a better local solution than this one
                    neighbours.append((signed, there, back))
            self._neighbours[parameter] = neighbours
        for signed, there, back in self._neighbours[parameter]:
            if not answer.has_value_of(back.find(question).answers[0]):
                raise question.not_unique()
            change = Linearisation(question, context, there.first_branch).value - answer.value
            allowed = _STRAY * abs(signed) * abs(answer.derivative) @ abs(move) + answer.value_error / _STRAY
            if not (abs(change - signed * answer.derivative @ move) <= allowed).all():
                raise NoDerivative(ACTIVE_SET_CHANGE)
        return [back for _, _, back in self._neighbours[parameter]]

    def _tilted(self, question: Question) -> list[LocalSolution]:
        """Solve again with a slight preference for a high and a low value of the expression."""
        if question.is_objective:
            return []
        context, branch, tied = self._context, self._local.faces[0], []
        tilt = Linearisation(question, context, branch).gradient()
        scales = np.ones(len(branch.inputs))  # an integer's is 1
        scales[branch.scaled.program.unknowns] = branch.scaled.scales
        if not (size := abs(tilt * context.point_of(scales)).max(initial=0)):
            return []
        for sign in (-1, 1):
            found = context.solver.solve(self._point, sign * _PROBE * branch.scaled.sizes[0] / size * tilt)
            if found is None:
                raise question.not_unique()
            if abs(self._excess(found[1])) <= _NEAR_TIE:
                tied.append(self._at(found[0]).carried_to(self._local.scaled.inputs))
        return [each for each in tied if abs(self._excess(each.scaled.objective)) <= _TIE]


def _require_agreement(question: Question, first: Answer, others: list[Answer]) -> None:
    if not all(map(first.has_value_of, others)):
        raise question.not_unique()
    if not all(map(first.has_derivative_of, others)):
        raise NoDerivative(
            f"{question.expression} is not differentiable here: it moves at different rates from solutions, or "
            "along branches, that are equally good"
        )
