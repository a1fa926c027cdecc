"""One solution's duals and derivatives, in the terms of the model as it was written."""

from collections.abc import Callable, Sequence
from functools import cached_property
from typing import Any

import numpy as np

from fbactr._exact.arrays import Floats, Indices, Matrix, matrix_of, times
from fbactr._model import Expression, ModelError, Parameter
from fbactr._model.lowered import LoweredModel
from fbactr._reformulation import Reformulation
from fbactr._sensitivity.branch import KINK, NOT_UNIQUE, Branch, NoDerivative
from fbactr._sensitivity.multipliers import Multipliers, fit_multipliers
from fbactr._sensitivity.program import Neighbourhood, Program
from fbactr._sensitivity.slopes import Slopes

_TIE, _APART = (
    1e-8,
    1e-3,
)  # two solutions tie if their objectives and variables differ by this little and much
_SHORT = 1e-6  # scales: the step within which an expression must be smooth


class Solution:
    """The first of those ``found``, each of which is the core's input vector and the objective.

    ``holds`` certifies an input vector of the model as it was written.
    """

    def __init__(
        self,
        model: LoweredModel,
        reformulation: Reformulation,
        found: Sequence[tuple[Floats, float]],
        holds: Callable[[Floats], bool],
    ) -> None:
        self._model, self._reformulation, self._holds = model, reformulation, holds
        (inputs, self._objective), *self._rivals = found
        self._inputs, self._places = reformulation.with_multipliers(inputs), reformulation.places()
        self._tangents: dict[Parameter, tuple[Floats, Floats]] = {}

    @cached_property
    def _fit(self) -> tuple[Neighbourhood, Multipliers]:
        reformulation, blank = self._reformulation, self._inputs.copy()
        blank[: reformulation.first_parameter] = np.nan
        around = Neighbourhood(
            Program(reformulation), self._inputs, reformulation.formulation.scales(blank)[1]
        )
        return around, fit_multipliers(around)

    @cached_property
    def prices(self) -> Floats:
        """The multipliers of the leader's rows."""
        around, fitted = self._fit
        return fitted.values / around.sizes[1:]

    @cached_property
    def _branch(self) -> Branch:
        branch = Branch(*self._fit)
        around, variables = branch.around, self._places[: self._model.variable_count]
        integers = self._places[self._model.integers]
        for inputs, objective in self._rivals:
            moves = abs(inputs - self._inputs)
            apart = (moves[variables] > _APART * around.scales[variables]).any() or moves[integers].any()
            if apart and abs(objective - self._objective) <= _TIE * (abs(objective) + around.sizes[0]):
                raise NoDerivative("the solution is not unique: one of the alternatives is as good")
        weights = np.zeros(len(around.scales))
        weights[variables] = _random(len(variables))
        if not branch.fixes(weights, 0 * branch.multipliers):
            raise NoDerivative(NOT_UNIQUE)
        return branch

    def derivative(self, value: Callable[[Any], Any], expression: Expression, parameter: Expression) -> Any:
        """``value`` gives that of a symbol."""
        if not isinstance(parameter, Parameter):
            raise TypeError(f"a derivative is taken by a whole Parameter, which {parameter} is not")
        slopes = Slopes(expression, parameter, value)
        if parameter not in self._model.stretches and not any(each is parameter for each in slopes.symbols):
            raise ModelError(f"{parameter} is not a parameter of this problem")
        branch, selection = self._branch, self._selection(slopes.symbols, parameter)
        count, rows = len(branch.around.scales), len(branch.multipliers)
        total: Any = slopes.matrix @ selection
        sizes = abs(total[:, : count + rows]) @ np.ones(count + rows)
        weights = (_random(len(sizes)) / np.where(sizes > 0, sizes, 1)) @ total
        if np.isfinite(weights).all() and not branch.fixes(weights[:count], weights[count : count + rows]):
            raise NoDerivative(f"a dual in {expression} is not unique")
        tangents, move = self._tangents_of(parameter)
        derivative = total[:, : count + rows] @ tangents + total[:, count + rows :].toarray()
        step = np.append(tangents @ move, move) / max(abs(tangents[:count] @ move).max(initial=0), 1)
        if not np.isfinite(derivative).all() or slopes.jump_along(times(selection, _SHORT * step)):
            raise NoDerivative(f"{expression} is not differentiable at the solution")
        shape = expression.shape + parameter.shape
        return derivative.reshape(shape) + 0.0 if shape else float(derivative.item()) + 0.0

    def _selection(self, symbols: Sequence[Expression], parameter: Parameter) -> Matrix:
        """The symbols' entries, from the scaled unknowns and multipliers and then the ``parameter``."""
        around, model = self._branch.around, self._model
        count, rows = len(around.scales), len(around.sizes) - 1
        positions = np.full(len(self._inputs), -1)
        positions[around.program.unknowns] = np.arange(count)
        units = np.concatenate((around.scales, around.sizes[0] / around.sizes[1:], np.ones(parameter.size)))
        columns, signs = [np.zeros(0, int)], [np.zeros(0)]
        for symbol in symbols:
            if symbol is parameter:
                own, sign = count + rows + np.arange(symbol.size), 1.0
            elif stretch := model.own_dual(symbol):
                own, sign = count + np.arange(stretch.first, stretch.last), stretch.sign
            else:
                stretch = model.stretch(symbol)
                own, sign = positions[self._places[stretch.first : stretch.last]], stretch.sign
            columns.append(own)
            signs.append(np.full(len(own), sign))
        column, sign_of = np.concatenate(columns), np.concatenate(signs)
        moving = np.flatnonzero(column >= 0)  # an integer stays
        return matrix_of((sign_of * units[column])[moving], moving, column[moving], (len(column), len(units)))

    def _tangents_of(self, parameter: Parameter) -> tuple[Floats, Floats]:
        """Of the scaled unknowns and multipliers, and some move of the parameter that is of its size."""
        if parameter not in self._tangents:
            branch, stretch = self._branch, self._model.stretches.get(parameter)
            places = self._places[stretch.first : stretch.last] if stretch else self._places[:0]
            values = self._inputs[places] if stretch else np.ravel(parameter.value)
            move = _random(parameter.size) * np.where(np.isfinite(values) & (values != 0), abs(values), 1)
            tangents = np.zeros((len(branch.around.scales) + len(branch.multipliers), parameter.size))
            if len(places):
                steps, changes = branch.tangents(places)
                self._require_feasible(places, move, steps @ move)
                tangents = np.vstack((steps, changes))
            self._tangents[parameter] = tangents, move
        return self._tangents[parameter]

    def _require_feasible(self, places: Indices, move: Floats, step: Floats) -> None:
        """Slopes cannot tell if a follower is about to jump, or if constraints that touch will part."""
        convex = all(each.always for each in self._reformulation.convexities)
        jumps = not convex or any(level.integers for level in self._model.followers)
        if jumps or not self._branch.is_regular:
            for inputs in self._branch.probes(places, move, step):
                if not self._holds(self._reformulation.unlift(inputs)[: len(self._model.defaults)]):
                    raise NoDerivative("the follower's reply jumps as the parameter moves" if jumps else KINK)


def _random(count: int) -> Floats:
    """Weights that no structure of the model cancels."""
    generator = np.random.default_rng(count)
    return np.copysign(generator.uniform(0.5, 1, count), generator.normal(size=count))
