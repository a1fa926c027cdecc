"""Allows for the digits that translated variables and their data lose when they are rounded to doubles.

A clock time in milliseconds is known only to 2e-4, which is far beyond the certificate's tolerances. Those
stay as they are: a user's point passes if a point within its rounding does.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from fbactr._compiled import cached, compiled
from fbactr._model import Level, Parameter, Problem, Variable
from fbactr._model.lowered import LoweredModel, Point
from fbactr._model.translation import AnchoredProblem, TranslatedProblem, UntranslatedProblem
from fbactr._solve.result import Result
from fbactr._solve.status import Status


class NearestPoint:
    """The problem of the bilevel-feasible point that is nearest to a given one, and within its rounding."""

    def __init__(self, problem: Problem) -> None:
        translation, leader = compiled(problem).model.translation, problem.leader
        self.centres = {
            each: Parameter(np.clip(0.0, *each.bounds)) for each in problem.variables if each.size
        }
        self.radii: dict[Variable, Parameter] = {}
        distance: Any = 0.0
        rows = list(leader.constraints)
        for variable, centre in self.centres.items():
            moves = (variable - centre).ravel()
            is_translated = np.broadcast_to(translation.get(variable, 0.0), variable.size) != 0
            if variable.integer:
                rows.append(moves == 0)
                continue
            if is_translated.any():
                radius = self.radii[variable] = Parameter(np.ones(variable.size))
                rows += [(sign * moves - radius)[is_translated] <= 0 for sign in (1, -1)]
            if not is_translated.all():
                distance += abs(moves[~is_translated]).sum()
        shared = {centre: translation[each] for each, centre in self.centres.items() if each in translation}
        nearest = Level(leader.variables, minimize=distance, subject_to=rows)
        self.problem = TranslatedProblem(nearest, problem.followers, {**translation, **shared})


def rounding_of(model: LoweredModel, point: Point) -> Point:
    """The spacing of doubles at each continuous entry that is translated, and 0 at the others."""
    radii = np.zeros(len(point))
    for symbol, origin in model.translation.items():
        first, last, _, _ = model.slices[symbol]
        if last <= model.variable_count:
            radii[first:last] = np.spacing(abs(point[first:last] + origin)) * (origin != 0)
    return Point(radii)


def retried_without_origins(result: Result, solve: Callable[[Problem], Result]) -> Result:
    """Solve an infeasible result's problem again without origins, and keep the new result if it holds.

    Limits that meet exactly, such as ``now + 0.1`` and ``now + 0.3 - 0.2``, can miss by their own rounding.
    Only the certificate of the untranslated model allows for that.
    """
    problem = result._problem
    if result.status is not Status.INFEASIBLE or not rounding_of(result._compiled.model, result._point).any():
        return result
    source = problem.source if isinstance(problem, AnchoredProblem) else problem
    copy = cached(source, "untranslated", lambda: UntranslatedProblem(source, {}))
    return second if (second := solve(copy)).certificate.holds else result


def within_rounding(problem: Problem, point: Point, solve: Callable[..., Result]) -> Point | None:
    """A point within the rounding of this one that may be bilevel feasible, if it has any rounding."""
    model = compiled(problem).model
    radii = rounding_of(model, point)
    if not radii.any():
        return None
    projection = cached(problem, "nearest point", lambda: NearestPoint(problem))
    start = {each: model.unrounded(each, point) for each in projection.centres}
    values = {each: model.unrounded(each, point) for each in problem.parameters}
    values |= {centre: start[each] for each, centre in projection.centres.items()}
    values |= {radius: radii[slice(*model.slices[each][:2])] for each, radius in projection.radii.items()}
    values = {each: values[each] for each in projection.problem.parameters}
    found, nearest = solve(projection.problem, start=start, parameters=values, starts=2), point.copy()
    source = found._compiled.model
    model.assign(nearest, {each: source.unrounded(each, found._point) for each in start}, "start")
    return Point(np.where(np.isfinite(nearest), nearest.clip(point - radii, point + radii), point))
