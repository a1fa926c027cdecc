"""Differentiates a model's expressions along the solution path of one branch, by the chain rule."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from fbactr._core import CorePoint
from fbactr._core.base import joined, walk
from fbactr._core.graph import Graph, compacted
from fbactr._core.tape import Evaluator, Tape
from fbactr._lp.matrices import Floats, Indices, Matrix, matrix_of, times
from fbactr._model import Expression, Parameter, rules
from fbactr._model.expression import Dual, Operation
from fbactr._model.interop import check_labels
from fbactr._model.lowered import LoweredModel
from fbactr._reformulation import Reformulation
from fbactr._sensitivity.branch import (
    ACTIVE_SET_CHANGE,
    SHORT_STEP,
    NoDerivative,
    SolutionBranch,
    is_nonsmooth,
)

_NOISE = 1e-12  # beside the largest entry of a scaled step


class ExpressionJacobian:
    """The Jacobian of an expression by its ``symbols``: its variables, its duals and the ``parameter``."""

    def __init__(
        self, expression: Expression, parameter: Parameter, value: Callable[[Expression], Any]
    ) -> None:
        self.expression, self.parameter = expression, parameter
        parts, graph = walk(expression, set(), stop=Dual), Graph()
        check_labels(parts)
        data = {part: None for part in parts if type(part) is Parameter and part is not parameter}
        self.symbols = [part for part in parts if type(part) is not Operation and part not in data]
        leaves = [*self.symbols, *data]
        known: rules.Known = {each: rules.shaped(graph.inputs(each.size), each.shape) for each in leaves}
        rules.run(graph, (part for part in parts if type(part) is Operation), known)
        graph, roots = compacted(graph, joined([np.ravel(known[expression])]))
        self._count = sum(each.size for each in self.symbols)
        self._tape = Tape(graph, roots, np.arange(self._count), 1)
        self._inputs = np.concatenate([[], *map(value, leaves)], axis=None)
        self.matrix = self._after(np.zeros(self._count))

    def _after(self, step: Floats) -> Matrix:
        point, weights = self._inputs[: self._count] + step, np.zeros(self._tape.output_count)
        return Evaluator(self._tape).derivatives(self._inputs, point, weights)[1]

    def is_nonsmooth_along(self, step: Floats) -> bool:
        return is_nonsmooth(lambda times_step: self._after(times_step * step), step)


class SolutionPath:
    """A branch's solution as parameters vary. ``holds`` certifies an input vector of the written model."""

    def __init__(
        self,
        branch: SolutionBranch,
        model: LoweredModel,
        reformulation: Reformulation,
        holds: Callable[[Floats], bool],
    ) -> None:
        self._branch, self._model, self._reformulation, self._holds = branch, model, reformulation, holds
        self._indices = reformulation.indices()
        self._tangents: dict[Parameter, tuple[Floats, Floats]] = {}
        weights = np.zeros(len(branch.scaled.scales))
        weights[self._indices[: model.variable_count]] = _random(model.variable_count)
        if not branch.determines(weights, 0 * branch.multipliers):
            raise NoDerivative("the solution is not unique, or the objective is too flat to fix it")

    def derivative(self, jacobian: ExpressionJacobian) -> tuple[Floats, Floats]:
        """Return the total derivative, with a row for each entry of the expression, and its terms' sizes."""
        branch, selection = self._branch, self._selection(jacobian.symbols, jacobian.parameter)
        steps, count = len(branch.scaled.scales), len(branch.scaled.scales) + len(branch.multipliers)
        total: Any = jacobian.matrix @ selection
        indirect, direct = total[:, :count], total[:, count:].toarray()
        sizes = times(abs(indirect), np.ones(count))
        weights = (_random(len(sizes)) / np.where(sizes > 0, sizes, 1)) @ indirect
        if np.isfinite(weights).all() and not branch.determines(weights[:steps], weights[steps:]):
            raise NoDerivative(f"a dual in {jacobian.expression} is not unique")
        tangents, move = self._tangents_of(jacobian.parameter)
        derivative, step = indirect @ tangents + direct, np.append(tangents @ move, move)
        longest = abs(step[:steps]).max(initial=0)
        step[:steps][abs(step[:steps]) <= _NOISE * longest] = 0
        step *= SHORT_STEP / max(longest, 1)
        if not np.isfinite(derivative).all() or jacobian.is_nonsmooth_along(times(selection, step)):
            raise NoDerivative(f"{jacobian.expression} is not differentiable at the solution")
        return derivative, abs(indirect) @ abs(tangents) + abs(direct)

    def _selection(self, symbols: Sequence[Expression], parameter: Parameter) -> Matrix:
        """The Jacobian of the symbols by the scaled unknowns and multipliers, and then the ``parameter``."""
        scaled, model = self._branch.scaled, self._model
        count, rows = len(scaled.scales), len(scaled.sizes) - 1
        positions = np.full(len(scaled.inputs), -1)
        positions[scaled.program.unknowns] = np.arange(count)
        units = np.concatenate((scaled.scales, scaled.sizes[0] / scaled.sizes[1:], np.ones(parameter.size)))
        columns, signs = [np.zeros(0, int)], [np.zeros(0)]
        for symbol in symbols:
            if symbol is parameter:
                own, sign = count + rows + np.arange(symbol.size), 1.0
            elif span := model.own_dual(symbol):
                own, sign = count + np.arange(span.first, span.last), span.sign
            else:
                span = model.slice_of(symbol)
                own, sign = positions[self._indices[span.first : span.last]], span.sign
            columns.append(own)
            signs.append(np.full(len(own), sign))
        column, sign_of = np.concatenate(columns), np.concatenate(signs)
        moving = np.flatnonzero(column >= 0)  # an integer stays
        return matrix_of((sign_of * units[column])[moving], moving, column[moving], (len(column), len(units)))

    def _tangents_of(self, parameter: Parameter) -> tuple[Floats, Floats]:
        """The derivatives of the scaled unknowns and multipliers, and a random move of the parameter."""
        if parameter not in self._tangents:
            branch, span = self._branch, self._model.slices.get(parameter)
            indices = self._indices[span.first : span.last] if span else self._indices[:0]
            values = branch.inputs[indices] if span else np.ravel(parameter.value)
            # Each entry of the move is of the parameter's size.
            move = _random(parameter.size) * np.where(np.isfinite(values) & (values != 0), abs(values), 1)
            tangents = np.zeros((len(branch.scaled.scales) + len(branch.multipliers), parameter.size))
            if len(indices):
                steps, changes = branch.tangents(indices, move)
                self._require_feasible(indices, move, steps @ move)
                tangents = np.vstack((steps, changes))
            self._tangents[parameter] = tangents, move
        return self._tangents[parameter]

    def _require_feasible(self, indices: Indices, move: Floats, step: Floats) -> None:
        """Certify a point of the path on each side, where the derivatives leave that in doubt.

        They cannot tell if a follower is about to jump, or if constraints that touch will part.
        """
        convex = all(each.always for each in self._reformulation.convexities)
        jumps = not convex or any(level.integers for level in self._model.followers)
        if jumps or not self._branch.is_regular:
            for inputs in self._branch.continuation_points(indices, move, step):
                if not self._holds(
                    self._reformulation.warm_start(CorePoint(inputs))[: len(self._model.defaults)]
                ):
                    raise NoDerivative(
                        "the follower's reply jumps as the parameter moves" if jumps else ACTIVE_SET_CHANGE
                    )


def _random(count: int) -> Floats:
    """Draw weights that no structure of the model cancels."""
    generator = np.random.default_rng(count)
    return np.copysign(generator.uniform(0.5, 1, count), generator.normal(size=count))
