"""Differentiates any expression by the symbols in it, and tests numerically whether it is smooth."""

from collections.abc import Callable
from typing import Any

import numpy as np

from fbactr._core.base import joined, walk
from fbactr._core.graph import Graph, compacted
from fbactr._core.tape import Evaluator, Tape
from fbactr._model import Expression, Parameter, rules
from fbactr._model.expression import Dual, Operation
from fbactr._model.interop import check_labels
from fbactr._model.matrices import Floats, Matrix, times

SHORT_STEP = 1e-6  # scales: the step within which a function must be smooth
_JUMP = 1e-6  # of the derivative, from which it is no rounding
_SMOOTH = 0.75  # over half the distance, a continuous derivative changes by less than this share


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


def is_nonsmooth(jacobian: Callable[[float], Matrix], step: Floats) -> bool:
    """Whether a kink or a pole lies within a short step either way. ``jacobian(t)`` is after t steps."""
    ahead, behind = jacobian(1), jacobian(-1)
    near, far = abs(times(ahead - behind, step)), abs(times(jacobian(2) - jacobian(-2), step))
    terms = times(abs(ahead) + abs(behind), abs(step))
    return not ((near <= _SMOOTH * far) | (near <= _JUMP * terms)).all()
