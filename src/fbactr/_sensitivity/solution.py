"""Gives a result's duals and derivatives, on which all the solutions that are as good must agree."""

import contextlib
from collections.abc import Iterable, Sequence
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
        return self._local.branches.fit(()).values / self._local.scaled.sizes[1:]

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
        is_asked = any(each is parameter for each in question.symbols)
        if not is_asked and parameter not in self._context.model.slices:
            raise ModelError(f"{parameter} is not a parameter of this problem")
        shape, derivative = expression.shape + parameter.shape, self._answer(question).derivative
        return derivative.reshape(shape) + 0.0 if shape else float(derivative.item()) + 0.0

    def _answer(self, question: Question) -> Answer:
        finding = self._among_ties(question, solve_beside=True)
        first, sides = finding.answers[0], None
        if finding.is_open and finding.is_disturbed and not question.is_objective:
            sides = self._sides(question, first)  # which raises if the parameter opens a tie
        agreed = all(map(first.has_derivative_of, finding.answers))
        if agreed and (not finding.is_open or self._predicts_neighbours(question, first)):
            return first
        if question.parameter.size == 1:
            with contextlib.suppress(NoDerivative):
                if _lie_on_one_line(first, sides := sides or self._sides(question, first)):
                    return sides[0][1].answers[0]
        if any(np.isnan(each.derivative).any() for each in finding.answers):
            raise NoDerivative(f"{ACTIVE_SET_CHANGE}, which changes the rate of {question.expression}")
        raise NoDerivative(
            f"{question.expression} is not differentiable here: it moves at different rates from solutions, "
            "or along branches, that are equally good"
        )

    def _among_ties(self, question: Question, solve_beside: bool) -> Finding:
        """What this solution and its ties find. Unless the known ones are all, the solver seeks more."""
        findings: list[Finding] = []

        def ask(solutions: Iterable[LocalSolution]) -> None:
            for each in solutions:
                findings.append(each.find(question))
                if not all(map(findings[0].answers[0].has_value_of, findings[-1].answers)):
                    raise question.not_unique()

        ask((self._local, *self._tied))
        if any(each.is_open for each in findings):
            if solve_beside:
                speed = findings[0].answers[0].speed
                ask(each.carried_back for each in self._neighbours(question.parameter, speed))
            ask(self._tilted(question))
        return Finding.union(findings)

    def _sides(self, question: Question, here: Answer) -> list[tuple[Floats, Finding]]:
        """The shift of the parameter to each side, and what is found there."""
        neighbours = self._neighbours(question.parameter, here.speed)
        return [(each.shift, each.solution._among_ties(question, solve_beside=False)) for each in neighbours]

    def _excess(self, objective: float) -> float:
        """By how much of its size another objective is worse."""
        unit = float(self._local.first_branch.scaled.sizes[0])
        return (objective - self._objective) / (abs(objective) + unit)

    def _is_apart(self, point: Point) -> bool:
        context = self._context
        return self._local.scaled.is_apart(
            context.reformulation.forward(point), context.variables, context.integers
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
        weight = PROBE * branch.scaled.sizes[0] / size
        for sign in (-1, 1):
            if (found := context.solver.solve_tilted(self._point, sign * weight * tilt)) is None:
                raise question.not_unique()
            if abs(self._excess(found[1])) <= _NEAR_TIE:
                tied.append(self._at(found[0]).carried_to(self._local.scaled.inputs))
        return [each for each in tied if abs(self._excess(each.scaled.objective)) <= _TIE]


def _lie_on_one_line(here: Answer, sides: list[tuple[Floats, Finding]]) -> bool:
    """Whether an expression has one derivative on both sides of a point, which leads back to its value."""
    return len(sides) == 2 and all(
        sides[0][1].answers[0].has_derivative_of(each)
        and here.has_value_of(each._replace(value=each.value - each.derivative @ shift))
        for shift, finding in sides
        for each in finding.answers
    )
