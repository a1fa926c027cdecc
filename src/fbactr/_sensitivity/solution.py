"""Gives a result's duals and derivatives, on which all the solutions that are as good must agree."""

from collections.abc import Iterator, Sequence
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from fbactr._lp.matrices import Floats
from fbactr._model import Expression, ModelError, Parameter
from fbactr._model.lowered import Point
from fbactr._sensitivity.chain_rule import Answer, Linearisation, Question
from fbactr._sensitivity.context import PROBE, STRAY, Context
from fbactr._sensitivity.errors import ACTIVE_SET_CHANGE, JUMP, LOST, NoDerivative
from fbactr._sensitivity.local import Finding, LocalSolution
from fbactr._sensitivity.multipliers import NEARLY_ACTIVE
from fbactr._sensitivity.shadow_prices import ShadowPrices

_TIE = 1e-8  # of the objective, within which another solution is as good
_NEAR_TIE = 1e-6  # of the objective, within which the solution of a tilted problem may be as good


class _Neighbour(NamedTuple):
    """The solution after a ``shift`` of a parameter, and the one that it tends to as that vanishes."""

    shift: Floats
    solution: "Solution"
    carried_back: LocalSolution


class Solution:
    """The sensitivity of the first point ``found``. Each comes with its objective."""

    def __init__(self, context: Context, found: Sequence[tuple[Point, float]]) -> None:
        self._context = context
        (self._point, self._objective), *self._alternatives = found
        self._local = self._at(self._point)
        self._solved_beside: dict[Parameter, list[_Neighbour]] = {}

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
        return ShadowPrices(self._context, self._local, lambda: self._tied)

    def derivative(self, expression: Expression, parameter: Expression, is_objective: bool) -> Any:
        """Differentiate an expression, which may be the leader's objective, by a parameter."""
        if not isinstance(parameter, Parameter):
            raise TypeError(f"a derivative is taken by a whole Parameter, which {parameter} is not")
        question = Question(expression, parameter, is_objective)
        if parameter not in self._context.model.slices and not any(
            each is parameter for each in question.symbols
        ):
            raise ModelError(f"{parameter} is not a parameter of this problem")
        shape, derivative = expression.shape + parameter.shape, self._answer(question).derivative
        return derivative.reshape(shape) + 0.0 if shape else float(derivative.item()) + 0.0

    def _answer(self, question: Question, may_step_aside: bool = True) -> Answer:
        answers: list[Answer] = []
        is_open = False
        for found in self._findings(question):
            answers, is_open = answers + found.answers, is_open or found.is_open
            if not all(map(answers[0].has_value_of, found.answers)):
                raise question.not_unique()
        first = answers[0]
        if all(map(first.has_derivative_of, answers)) and (
            not is_open or self._predicts_neighbours(question, first)
        ):
            return first
        if (
            may_step_aside
            and question.parameter.size == 1
            and (answer := self._from_both_sides(question, first))
        ):
            return answer
        if any(np.isnan(each.derivative).any() for each in answers):
            raise NoDerivative(f"{ACTIVE_SET_CHANGE}, which changes the rate of {question.expression}")
        raise NoDerivative(
            f"{question.expression} is not differentiable here: it moves at different rates from solutions, "
            "or along branches, that are equally good"
        )

    def _findings(self, question: Question) -> Iterator[Finding]:
        """Yield the findings of this solution, of the known ties, and of any that a search then has to seek."""
        findings = []
        for local in (self._local, *self._tied):
            findings.append(local.find(question))
            yield findings[-1]
        if any(each.is_open for each in findings):
            for neighbour in self._neighbours(question.parameter, findings[0].answers[0].speed):
                yield neighbour.carried_back.find(question)
            for local in self._tilted(question):
                yield local.find(question)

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

    def _neighbours(self, parameter: Parameter, speed: float) -> list[_Neighbour]:
        """Solve again to each side of a parameter, and follow those solutions back.

        So a tie that the parameter breaks shows itself, however far away the other solution is.
        """
        if parameter not in self._solved_beside:
            context, home, neighbours = self._context, self._local.scaled.inputs, []
            indices, move = context.random_move(parameter, home)
            for sign in (-1, 1) if len(indices) else ():
                start, shift = home.copy(), sign * PROBE / max(speed, 1) * move
                start[indices] += shift
                if (found := context.solver.solve(context.point_of(start))) is None:
                    raise NoDerivative(LOST)
                there = Solution(context, [found])
                back = there._local.carried_to(home)
                if (excess := self._excess(back.scaled.objective)) > _TIE:
                    raise NoDerivative(JUMP)
                if excess >= -_TIE:  # or it is a better local solution than this one
                    neighbours.append(_Neighbour(shift, there, back))
            self._solved_beside[parameter] = neighbours
        return self._solved_beside[parameter]

    def _predicts_neighbours(self, question: Question, answer: Answer) -> bool:
        """Whether the solutions beside this one lie along the derivative."""
        for shift, there, _ in self._neighbours(question.parameter, answer.speed):
            change = Linearisation(question, self._context, there._local.first_branch).value - answer.value
            allowed = STRAY * abs(answer.derivative) @ abs(shift) + answer.value_error / STRAY
            if not (abs(change - answer.derivative @ shift) <= allowed).all():
                return False
        return True

    def _from_both_sides(self, question: Question, here: Answer) -> Answer | None:
        """The derivative by one number, if the expression lies on the same line to both sides of it."""
        if len(neighbours := self._neighbours(question.parameter, here.speed)) < 2:
            return None
        try:
            left, right = (each.solution._answer(question, may_step_aside=False) for each in neighbours)
        except NoDerivative:
            return None
        for (shift, _, _), side in zip(neighbours, (left, right), strict=True):
            if not here.has_value_of(side._replace(value=side.value - side.derivative @ shift)):
                return None
        return right if left.has_derivative_of(right) else None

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
            found = context.solver.solve_tilted(self._point, sign * PROBE * branch.scaled.sizes[0] / size * tilt)
            if found is None:
                raise question.not_unique()
            if abs(self._excess(found[1])) <= _NEAR_TIE:
                tied.append(self._at(found[0]).carried_to(self._local.scaled.inputs))
        return [each for each in tied if abs(self._excess(each.scaled.objective)) <= _TIE]
