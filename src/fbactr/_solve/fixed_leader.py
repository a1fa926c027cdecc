"""Makes problems in which the leader's variables are parameters, so that only the followers choose."""

from collections.abc import Mapping
from typing import Any

from fbactr._compiled import compiled
from fbactr._model import Level, Problem
from fbactr._model.fixing import VariableFixing
from fbactr._model.lowered import LoweredModel, Point
from fbactr._model.translation import TranslatedProblem


class FixedLeader:
    """The followers of a problem, with the maps between its points and those of a variant that has them."""

    def __init__(self, problem: Problem) -> None:
        translation = compiled(problem).model.translation
        self.fixing = fixing = VariableFixing(problem.leader.variables)
        self._kept = [*fixing.parameters.values(), *problem.parameters, *problem._spare]
        self._translation = {fixing.parameters.get(each, each): at for each, at in translation.items()}
        self._sources = {parameter: variable for variable, parameter in fixing.parameters.items()}
        self._followers = list(map(fixing.level, problem.followers))

    def led_by(self, leader: Level) -> Problem:
        """The variant with a leader that has no variables."""
        return TranslatedProblem(leader, self._followers, self._translation, self._kept)

    def parameters(self, model: LoweredModel, point: Point) -> Mapping[Any, Any]:
        """A variant's parameters, at a point's choice and parameters."""
        return {each: model.unrounded(self._sources.get(each, each), point) for each in self._kept}


def with_reply(model: LoweredModel, point: Point, variant: LoweredModel, found: Point) -> Point:
    """A copy of a point, with the followers' variables and multipliers that were ``found`` in a variant."""
    point = point.copy()
    model.assign(point, {each: variant.unrounded(each, found) for each in variant.variables}, "start")
    multipliers = found[variant.variable_count : variant.first_parameter]
    point[model.variable_count : model.first_parameter] = multipliers
    return point
