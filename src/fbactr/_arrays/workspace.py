"""One thread's tapes and solvers for the array form."""

from functools import cached_property
from typing import Any

import numpy as np

from fbactr._arrays.structure import ArrayStructure
from fbactr._core.base import Control, joined
from fbactr._core.reduced import ArrayTape, LowerLevel, MatrixProducts, Responses, UpperLevel
from fbactr._core.settings import Settings
from fbactr._model import Expression
from fbactr._model.data import Floats
from fbactr._model.halting import until_halted
from fbactr._model.lowered import Point
from fbactr._model.lowering import lower_expression

_MAX_EXPRESSIONS = 16  # whose tapes are kept


class ArrayWorkspace:
    """The followers' ``responses``, and the leader's tapes and solver, which are made on first use.

    A halt of the ``control`` raises ``Halted``.
    """

    def __init__(self, structure: ArrayStructure, settings: Settings, control: Control | None) -> None:
        self.structure, self.settings, followers = structure, settings, []
        for each, rows in until_halted(zip(structure.followers, structure.rows, strict=True), control):
            level = each.level
            tape = structure.follower_tape(each, rows)
            kinds, multipliers = level.equalities[rows], level.first_multiplier + rows
            followers.append(LowerLevel(tape, kinds, multipliers, each.lower, each.upper, settings))
        self.responses = Responses(followers, len(structure.model.defaults), settings)
        self._tapes: dict[Any, ArrayTape] = {}
        self._has_point = False

    def reset(self, point: Point) -> None:
        """Start anew from a point, in which the followers' variables may be NaN."""
        model, inputs = self.structure.model, self.responses.inputs
        self.responses.reset(point[: len(inputs)])
        self._has_point = True
        inputs[model.variable_count : model.first_parameter] = 0
        for each in self.structure.followers:
            each.fix(inputs)

    def move_to(self, point: Point) -> None:
        """Start anew, unless the last responses were to the same choice and parameters."""
        model, inputs = self.structure.model, self.responses.inputs
        others = slice(model.leader.last), slice(model.first_parameter, len(inputs))
        if not (self._has_point and all((inputs[each] == point[each]).all() for each in others)):
            self.reset(point)

    @cached_property
    def leader_tape(self) -> ArrayTape:
        structure = self.structure
        roots = joined((structure.model.leader.objective, structure.leader_rows))
        return ArrayTape(structure.products, roots, structure.variables, True)

    @cached_property
    def upper(self) -> UpperLevel:
        leader, kinds = self.structure.leader, self.structure.leader_equalities
        return UpperLevel(
            self.responses, self.leader_tape, kinds, leader.free, leader.lower, leader.upper, self.settings
        )

    @cached_property
    def audit(self) -> ArrayTape:
        """Every level's objective, and then every level's rows, as functions of all the variables."""
        model = self.structure.model
        levels = (model.leader, *model.followers)
        roots = np.concatenate([[level.objective for level in levels], *(level.rows for level in levels)])
        return ArrayTape(self.structure.products, roots, np.arange(model.variable_count))

    def derivatives(self, expression: Expression, first: int, last: int) -> Floats | None:
        """An expression's total derivatives by a slice of the inputs, or None as for ``Responses``."""
        if (tape := self._tapes.get(expression)) is None:
            if (lowered := lower_expression(self.structure.model, expression)) is None:
                return None
            graph, roots, products = lowered
            if len(self._tapes) >= _MAX_EXPRESSIONS:
                self._tapes.clear()
            tape = self._tapes[expression] = ArrayTape(
                MatrixProducts(graph, products), roots, self.structure.variables
            )
        return self.responses.derivatives(tape, first, last)
