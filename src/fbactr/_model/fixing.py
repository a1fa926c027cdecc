"""Rewrites parts of a model with some of its variables fixed, as parameters."""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any

import numpy as np

from fbactr._core.base import walk
from fbactr._model.expression import Constraint
from fbactr._model.level import Level
from fbactr._model.parts import Part, identify
from fbactr._model.symbols import Parameter, Variable


class VariableFixing:
    """A substitution of ``parameters`` for the fixed variables. A part that uses none is kept as it is."""

    def __init__(self, variables: Iterable[Variable]) -> None:
        # The default has the variable's sign, by which a kink that it multiplies is lifted.
        self.parameters = {each: Parameter(np.clip(0.0, *each.bounds), name=each.name) for each in variables}
        self._new: dict[Any, Any] = dict(self.parameters)
        self._seen: set[Part] = set()

    def part(self, root: Any) -> Any:
        for old in walk(root, self._seen):
            if any(argument in self._new for argument in old._arguments):
                arguments = tuple(self._new.get(argument, argument) for argument in old._arguments)
                self._new[old] = old._restore(arguments, tuple(getattr(old, field) for field in old._fields))
                if isinstance(old, Constraint):
                    identify(self._new[old])
        return self._new.get(root, root)

    def copy(self) -> VariableFixing:
        """A copy, whose further substitutions are not kept here."""
        other = VariableFixing(())
        other.parameters, other._new, other._seen = self.parameters, dict(self._new), set(self._seen)
        return other

    def level(self, level: Level) -> Level:
        objective = {level.sense or "minimize": self.part(level.objective)}
        return Level(level.variables, **objective, subject_to=list(map(self.part, level.constraints)))
