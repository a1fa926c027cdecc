"""Gives one solution's duals and derivatives, in the terms of the model as it was written."""

from collections.abc import Callable, Sequence
from functools import cached_property
from typing import Any

import numpy as np

from fbactr._core import CorePoint
from fbactr._lp.matrices import Floats
from fbactr._model import Expression, ModelError, Parameter
from fbactr._model.lowered import LoweredModel
from fbactr._reformulation import Reformulation
from fbactr._sensitivity.branch import ACTIVE_SET_CHANGE, NoDerivative, branches_through
from fbactr._sensitivity.kkt import MultiplierEstimate, fit_multipliers
from fbactr._sensitivity.path import ExpressionJacobian, SolutionPath
from fbactr._sensitivity.program import NOISE_FLOOR, ScaledProgram, SensitivityProgram

_TIE = 1e-8  # of the objective, within which another solution is as good
_APART = 1e-3  # scales, beyond which it is another


class Solution:
    """The sensitivity of the first point ``found``. Each is the core's input vector and the objective.

    ``holds`` certifies an input vector of the model as it was written.
    """

    def __init__(
        self,
        model: LoweredModel,
        reformulation: Reformulation,
        found: Sequence[tuple[CorePoint, float]],
        holds: Callable[[Floats], bool],
    ) -> None:
        self._model, self._reformulation, self._holds = model, reformulation, holds
        (inputs, self._objective), *self._alternatives = found
        self._inputs, self._indices = reformulation.postsolve(inputs), reformulation.indices()

    @cached_property
    def _fit(self) -> tuple[ScaledProgram, MultiplierEstimate]:
        reformulation, blank = self._reformulation, self._inputs.copy()
        blank[: reformulation.first_parameter] = np.nan
        scaled = ScaledProgram(
            SensitivityProgram(reformulation), self._inputs, reformulation.formulation.scales(blank)[1]
        )
        return scaled, fit_multipliers(scaled)

    @cached_property
    def multipliers(self) -> Floats:
        """The multipliers of the leader's rows."""
        scaled, fitted = self._fit
        return fitted.values / scaled.sizes[1:]

    @cached_property
    def _paths(self) -> list[SolutionPath]:
        branches, model = branches_through(*self._fit), self._model
        scaled, variables = branches[0].scaled, self._indices[: model.variable_count]
        for inputs, objective in self._alternatives:
            moves = abs(inputs - self._inputs)
            apart = (moves[variables] > _APART * scaled.scales[variables]).any()
            tied = abs(objective - self._objective) <= _TIE * (abs(objective) + scaled.sizes[0])
            if tied and (apart or moves[self._indices[model.integers]].any()):
                raise NoDerivative("the solution is not unique: one of the alternatives is as good")
        return [SolutionPath(branch, model, self._reformulation, self._holds) for branch in branches]

    def derivative(self, value: Callable[[Any], Any], expression: Expression, parameter: Expression) -> Any:
        """Differentiate an expression by a parameter. ``value`` gives the value of a symbol."""
        if not isinstance(parameter, Parameter):
            raise TypeError(f"a derivative is taken by a whole Parameter, which {parameter} is not")
        jacobian = ExpressionJacobian(expression, parameter, value)
        if parameter not in self._model.slices and not any(each is parameter for each in jacobian.symbols):
            raise ModelError(f"{parameter} is not a parameter of this problem")
        (derivative, terms), *others = (path.derivative(jacobian) for path in self._paths)
        if any((abs(other - derivative) > NOISE_FLOOR * (terms + own)).any() for other, own in others):
            raise NoDerivative(ACTIVE_SET_CHANGE)
        shape = expression.shape + parameter.shape
        return derivative.reshape(shape) + 0.0 if shape else float(derivative.item()) + 0.0
