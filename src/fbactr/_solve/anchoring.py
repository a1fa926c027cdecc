"""Keeps a problem's origins near its parameters, as when ``t >= now`` and ``now`` is a clock time."""

from fbactr._compiled import CompiledModel, compiled
from fbactr._core.presolve import far_binades
from fbactr._model import Problem
from fbactr._model.lowered import Point
from fbactr._model.lowering import lower, needs_origins
from fbactr._model.translation import AnchoredProblem, TranslatedProblem, UntranslatedProblem

_MAX_COPIES = 16  # of one problem


def anchored(problem: Problem, own: CompiledModel, point: Point) -> Problem:
    """The problem, or a copy of it whose origins come from parameters within a factor of two of a point's.

    ``own`` is the problem's own model. A copy is compiled once, and serves all such parameters.
    """
    model = own.model
    if not (model.anchors or far_binades(point, model.integers.stop, len(model.defaults))):
        return problem
    if type(own) is not CompiledModel and not needs_origins(problem, model, point):
        return problem
    values = model.untranslated(point)
    binades = far_binades(values, model.integers.stop, len(model.defaults))
    if binades == model.anchors or isinstance(problem, TranslatedProblem | UntranslatedProblem):
        return problem
    source = problem.source if isinstance(problem, AnchoredProblem) else problem
    copies: dict[bytes, AnchoredProblem | None] = source._cache.setdefault("anchored", {})
    try:
        return copies[binades] or source
    except KeyError:
        copy = AnchoredProblem(source, {each: model.value(each, point) for each in source.parameters})
    anchors = compiled(source).model.anchors
    is_needed = binades != anchors and (anchors or lower(copy).anchors)
    if len(copies) >= _MAX_COPIES:
        copies.clear()
    return copies.setdefault(binades, copy if is_needed else None) or source
