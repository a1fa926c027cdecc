"""The derivatives of a model's expressions along one branch."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from fbactr._model import Expression, Parameter
from fbactr._model.lowered import LoweredModel
from fbactr._model.matrices import Floats, Indices, Matrix, matrix_of, times
from fbactr._reformulation import Reformulation
from fbactr._sensitivity.branch import KINK, Branch, NoDerivative
from fbactr._sensitivity.jacobian import SHORT, Slopes

_NOISE = 1e-12  # beside the largest entry of a scaled step


class Path:
    """``holds`` certifies an input vector of the model as it was written."""

    def __init__(
        self,
        branch: Branch,
        model: LoweredModel,
        reformulation: Reformulation,
        holds: Callable[[Floats], bool],
    ) -> None:
        self._branch, self._model, self._reformulation, self._holds = branch, model, reformulation, holds
        self._places = reformulation.indices()
        self._tangents: dict[Parameter, tuple[Floats, Floats]] = {}
        weights = np.zeros(len(branch.around.scales))
        weights[self._places[: model.variable_count]] = _random(model.variable_count)
        if not branch.fixes(weights, 0 * branch.multipliers):
            raise NoDerivative("the solution is not unique, or the objective is too flat to fix it")

    def derivative(self, slopes: Slopes) -> tuple[Floats, Floats]:
        """With a row for each entry of the expression; and the size of the terms of each entry."""
        branch, selection = self._branch, self._selection(slopes.symbols, slopes.parameter)
        steps, count = len(branch.around.scales), len(branch.around.scales) + len(branch.multipliers)
        total: Any = slopes.matrix @ selection
        indirect, direct = total[:, :count], total[:, count:].toarray()
        sizes = times(abs(indirect), np.ones(count))
        weights = (_random(len(sizes)) / np.where(sizes > 0, sizes, 1)) @ indirect
        if np.isfinite(weights).all() and not branch.fixes(weights[:steps], weights[steps:]):
            raise NoDerivative(f"a dual in {slopes.expression} is not unique")
        tangents, move = self._tangents_of(slopes.parameter)
        derivative, step = indirect @ tangents + direct, np.append(tangents @ move, move)
        longest = abs(step[:steps]).max(initial=0)
        step[:steps][abs(step[:steps]) <= _NOISE * longest] = 0
        step *= SHORT / max(longest, 1)
        if not np.isfinite(derivative).all() or slopes.jump_along(times(selection, step)):
            raise NoDerivative(f"{slopes.expression} is not differentiable at the solution")
        return derivative, abs(indirect) @ abs(tangents) + abs(direct)

    def _selection(self, symbols: Sequence[Expression], parameter: Parameter) -> Matrix:
        """The symbols' entries, from the scaled unknowns and multipliers and then the ``parameter``."""
        around, model = self._branch.around, self._model
        count, rows = len(around.scales), len(around.sizes) - 1
        positions = np.full(len(around.inputs), -1)
        positions[around.program.unknowns] = np.arange(count)
        units = np.concatenate((around.scales, around.sizes[0] / around.sizes[1:], np.ones(parameter.size)))
        columns, signs = [np.zeros(0, int)], [np.zeros(0)]
        for symbol in symbols:
            if symbol is parameter:
                own, sign = count + rows + np.arange(symbol.size), 1.0
            elif stretch := model.own_dual(symbol):
                own, sign = count + np.arange(stretch.first, stretch.last), stretch.sign
            else:
                stretch = model.slice_of(symbol)
                own, sign = positions[self._places[stretch.first : stretch.last]], stretch.sign
            columns.append(own)
            signs.append(np.full(len(own), sign))
        column, sign_of = np.concatenate(columns), np.concatenate(signs)
        moving = np.flatnonzero(column >= 0)  # an integer stays
        return matrix_of((sign_of * units[column])[moving], moving, column[moving], (len(column), len(units)))

    def _tangents_of(self, parameter: Parameter) -> tuple[Floats, Floats]:
        """Of the scaled unknowns and multipliers, and some move of the parameter that is of its size."""
        if parameter not in self._tangents:
            branch, stretch = self._branch, self._model.slices.get(parameter)
            places = self._places[stretch.first : stretch.last] if stretch else self._places[:0]
            values = branch.inputs[places] if stretch else np.ravel(parameter.value)
            move = _random(parameter.size) * np.where(np.isfinite(values) & (values != 0), abs(values), 1)
            tangents = np.zeros((len(branch.around.scales) + len(branch.multipliers), parameter.size))
            if len(places):
                steps, changes = branch.tangents(places, move)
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
                if not self._holds(self._reformulation.warm_start(inputs)[: len(self._model.defaults)]):
                    raise NoDerivative("the follower's reply jumps as the parameter moves" if jumps else KINK)


def _random(count: int) -> Floats:
    """Weights that no structure of the model cancels."""
    generator = np.random.default_rng(count)
    return np.copysign(generator.uniform(0.5, 1, count), generator.normal(size=count))
