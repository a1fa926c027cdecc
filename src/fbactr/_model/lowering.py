"""Lowers a problem's array expressions to the scalar nodes of one graph."""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fbactr._core.base import Control, walk
from fbactr._core.graph import Graph, compacted, inputs_reached
from fbactr._core.presolve import far_binades, has_far_constant, implied_origins
from fbactr._model import rules
from fbactr._model.data import NO_BOUND
from fbactr._model.expression import COMPLEMENTS, Constraint, Dual, Expression, Operation
from fbactr._model.halting import until_halted
from fbactr._model.level import Level
from fbactr._model.lowered import LoweredLevel, LoweredModel, Point, Slice, dual_sign
from fbactr._model.matrices import Product, WholeMatrices
from fbactr._model.problem import Problem, RowNames
from fbactr._model.row_sources import FIXED_VALUE, LOWER_BOUND, UPPER_BOUND, Bounds, RowSources
from fbactr._model.symbols import Bound, Variable
from fbactr._model.translation import (
    AnchoredProblem,
    TranslatedProblem,
    Translation,
    UntranslatedProblem,
    stated_origin,
)

Nodes = NDArray[np.int32]


def lower(problem: Problem, control: Control | None = None) -> LoweredModel:
    """Build the graph of a problem. Its integers are the first of its parameters.

    If its rows hold some variable far from zero, it is built again with that variable translated. A halt of
    the ``control`` raises ``Halted``.
    """
    if isinstance(problem, TranslatedProblem):
        return _lower(problem, problem.translation, control)
    stated = {each: origin for each in problem._variables if (origin := stated_origin(each)) is not None}
    model = _lower(problem, stated, control)
    values = model.defaults
    if isinstance(problem, AnchoredProblem):
        model.assign(values := values.copy(), problem.values, "parameters")
    binades = far_binades(values, model.integers.stop, len(values))
    if (binades or has_far_constant(model.graph)) and (implied := _implied_origins(problem, model, values)):
        model = _lower(problem, stated | implied, control)
        model.anchors = binades
    if isinstance(problem, UntranslatedProblem):
        integers = (each for each in problem._variables if each._integer and each in model.translation)
        return _lower(problem, {each: model.translation[each] for each in integers}, control)
    return model


def lower_with_whole_matrices(problem: Problem, control: Control | None) -> LoweredModel | None:
    """Build the graph between a problem's large products. None if it has external code or needs origins."""
    if (
        isinstance(problem, AnchoredProblem)
        or (isinstance(problem, TranslatedProblem) and problem.translation)
        or any(stated_origin(each) is not None for each in problem._variables)
        or any(each._rule is rules.call for each in problem._operations)
    ):
        return None
    whole = WholeMatrices(each for level in problem.followers for each in level._variables)
    model = _lower(problem, {}, control, whole)
    return None if needs_origins(problem, model, model.defaults) else model


def needs_origins(problem: Problem, model: LoweredModel, values: Point) -> bool:
    """Whether the rows of a model without origins hold a variable far from zero, at these parameters."""
    is_far = far_binades(values, model.integers.stop, len(model.defaults)) or has_far_constant(model.graph)
    return bool(is_far and _implied_origins(problem, model, values))


def lower_expression(
    model: LoweredModel, expression: Expression
) -> tuple[Graph, Nodes, list[Product]] | None:
    """A graph with the model's inputs, an expression's nodes in it, and its products.

    None if the expression has external code, or anything but the model's own variables and parameters.
    """
    graph, whole = Graph(), WholeMatrices(model.variables)
    graph.inputs(len(model.defaults))
    known: rules.Known = {}
    for part in walk(expression, set(), stop=Dual):
        if type(part) is Operation and part._rule is not rules.call:
            known[part] = whole.entries(graph, part, known)
        elif part in model.slices:
            first, last, _, _ = model.slices[part]
            known[part] = rules.shaped(np.arange(first, last, dtype=np.int32), part._shape)
        else:
            return None
    return _compacted(graph, np.ravel(known[expression]), whole.products)


def outline(problem: Problem) -> LoweredModel:
    """A model with the problem's layout of inputs, but none of its functions."""
    sources = _list_all_rows(problem)
    indices = _Indices(problem, sources, {})
    blank = np.zeros(sum(1 + rows.count for rows in sources), np.int32)
    kinds = [[False] * rows.count for rows in sources]
    return _assembled(problem, indices, sources, kinds, Graph(), blank, RowSources("leader", {}, {}))


def _compacted(graph: Graph, roots: Any, products: list[Product]) -> tuple[Graph, Nodes, list[Product]]:
    if not products:
        return *compacted(graph, roots), []
    parts = [roots, *(nodes for each in products for nodes in each[1:])]
    graph, nodes = compacted(graph, np.concatenate(parts))
    roots, *rest = np.split(nodes, np.cumsum([len(part) for part in parts[:-1]]))
    return graph, roots, [Product(each.matrix, *rest[2 * k : 2 * k + 2]) for k, each in enumerate(products)]


def _implied_origins(problem: Problem, model: LoweredModel, values: Point) -> dict[Any, Bound]:
    levels, operands = (model.leader, *model.followers), model.pairs.ravel()
    rows = np.concatenate([operands, *(level.rows for level in levels)])
    equalities = np.concatenate([np.zeros(len(operands), bool), *(level.equalities for level in levels)])
    graph, objectives, integers = model.graph, [level.objective for level in levels], model.integers
    if model.products:  # their results count as parameters of unknown value
        inputs = np.concatenate([np.arange(len(model.defaults)), *(each.results for each in model.products)])
        graph, nodes = compacted(graph, np.append(objectives, rows), inputs.tolist())
        objectives, rows = nodes[: len(levels)].tolist(), nodes[len(levels) :]
        values = Point(np.append(values[: len(model.defaults)], np.zeros(len(inputs) - len(model.defaults))))
    origins = implied_origins(graph, objectives, rows, equalities, integers.stop, values)
    origins[model.variable_count : model.first_parameter] = 0  # the multipliers
    origins[integers.start : integers.stop] = origins[integers.start : integers.stop].round()
    if not origins[: integers.stop].any():
        return {}
    slices = {each: model.slices[each] for each in (*problem._variables, *problem._parameters)}
    return {
        symbol: origins[first:last] + model.translation.get(symbol, 0.0)
        for symbol, (first, last, _, _) in slices.items()
        if origins[first:last].any()
    }


def _lower(
    problem: Problem, translation: Translation, control: Control | None, whole: WholeMatrices | None = None
) -> LoweredModel:
    levels, sources = problem._levels, _list_all_rows(problem)
    indices = _Indices(problem, sources, translation)
    graph = Graph()
    graph.inputs(indices.count)
    graph.cancels_offsets = bool(translation)
    known = _input_entries(graph, problem, indices.slices)
    if whole is None:
        rules.run(graph, until_halted(problem._operations, control), known)
    else:
        for operation in until_halted(problem._operations, control):
            known[operation] = whole.entries(graph, operation, known)

    roots: list[int] = []
    pair_sources = RowSources("leader", problem.leader._numbers, problem._row_names)
    _append_pairs(graph, problem.leader, known, pair_sources, roots)
    equalities = [
        _append_level(graph, level, rows, known, roots) for level, rows in zip(levels, sources, strict=True)
    ]
    graph, nodes, products = _compacted(graph, roots, whole.products if whole else [])
    model = _assembled(problem, indices, sources, equalities, graph, nodes, pair_sources)
    model.products = tuple(products)
    return model


def _assembled(
    problem: Problem,
    indices: _Indices,
    sources: list[RowSources],
    equalities: list[list[bool]],
    graph: Graph,
    nodes: Nodes,
    pair_sources: RowSources,
) -> LoweredModel:
    """The model whose ``nodes`` are the pairs' operands, and then each level's objective and rows."""
    levels, first = problem._levels, 2 * pair_sources.count
    dual_used = np.zeros(indices.count, bool)
    if problem._duals and graph.size:
        dual_used = inputs_reached(graph, nodes[: first + 1 + sources[0].count])
    lowered = []
    for position, (level, rows) in enumerate(zip(levels, sources, strict=True)):
        first_multiplier = indices.first_multipliers[position]
        lowered.append(
            LoweredLevel(
                objective=int(nodes[first]),
                sign=_sign(level),
                first=indices.first_variables[position],
                last=indices.first_variables[position + 1],
                rows=nodes[first + 1 : first + 1 + rows.count],
                equalities=np.array(equalities[position], bool),
                first_multiplier=first_multiplier,
                dual_used=dual_used[first_multiplier:][: rows.count]
                if position
                else np.zeros(rows.count, bool),
                row_sources=rows,
                integers=indices.integers[position],
                is_adversary=level._sense is None,
            )
        )
        first += 1 + rows.count
    return LoweredModel(
        graph=graph,
        variable_count=indices.first_variables[-1],
        multiplier_count=indices.first_parameter - indices.first_variables[-1],
        first_parameter=indices.first_parameter,
        leader=lowered[0],
        followers=tuple(lowered[1:]),
        pairs=nodes[: 2 * pair_sources.count].reshape(-1, 2),
        defaults=_defaults(problem, indices),
        variables=problem.variables,
        slices=indices.slices,
        shared=indices.shared,
        pair_sources=pair_sources,
        integers=range(indices.integers[0].start, indices.integers[-1].stop),
        translation=indices.translation,
        is_pessimistic=problem._is_pessimistic,
    )


class _Indices:
    """The indices of the inputs: continuous variables, multipliers, integers and parameters, in turn."""

    def __init__(self, problem: Problem, sources: list[RowSources], translation: Translation) -> None:
        self.translation = translation
        self.slices: dict[Any, Slice] = {}
        self.shared: set[Constraint] = set()
        self.count = 0
        self.first_variables = [0]
        for level in problem._levels:
            for variable in level._variables:
                if not variable._integer:
                    self._allocate(variable, variable.size)
            self.first_variables.append(self.count)
        self.first_multipliers = [self.count]
        for level, rows in zip(problem.followers, sources[1:], strict=True):
            self.first_multipliers.append(self.count)
            for constraint in level._numbers:
                if constraint in self.slices:
                    self.shared.add(constraint)
                self._allocate(constraint, math.prod(constraint._shape), dual_sign(constraint, _sign(level)))
            self.count = self.first_multipliers[-1] + rows.count
        self.first_parameter = self.count
        self.integers: list[range] = []
        for level in problem._levels:
            first = self.count
            for variable in level._variables:
                if variable._integer:
                    self._allocate(variable, variable.size)
            self.integers.append(range(first, self.count))
        for parameter in (*problem._parameters, *problem._spare):
            self._allocate(parameter, parameter.size)

    def _allocate(self, key: object, size: int, sign: float = 1.0) -> None:
        self.slices[key] = Slice(self.count, self.count + size, sign, self.translation.get(key))
        self.count += size


def _defaults(problem: Problem, indices: _Indices) -> Point:
    defaults = np.empty(indices.count)
    defaults.fill(np.nan)
    for parameter in (*problem._parameters, *problem._spare):
        first, last, _, origin = indices.slices[parameter]
        defaults[first:last] = np.ravel(parameter._value)
        if origin is not None:
            defaults[first:last] -= origin
    return Point(defaults)


def _sign(level: Level) -> float:
    return -1.0 if level._sense == "maximize" else 1.0


def _list_all_rows(problem: Problem) -> list[RowSources]:
    return [
        _list_rows(level, problem._level_name(position), problem._row_names)
        for position, level in enumerate(problem._levels)
    ]


def _list_rows(level: Level, name: str, row_names: RowNames) -> RowSources:
    sources = RowSources(name, level._numbers, row_names)
    for constraint in level._numbers:
        if constraint._relation != COMPLEMENTS:
            sources.append(constraint, math.prod(constraint._shape))
    for variable in level._variables:
        for bounds in _finite_bounds(variable):
            sources.append(bounds, len(bounds.entries))
    return sources


def _finite_bounds(variable: Variable) -> Iterator[Bounds]:
    low, high = variable._low, variable._high
    free = low != high
    present: Any
    for kind, present in (
        (FIXED_VALUE, low == high),
        (LOWER_BOUND, (low > -NO_BOUND) & free),
        (UPPER_BOUND, (high < NO_BOUND) & free),
    ):
        if present is True:
            yield Bounds(kind, variable, range(variable.size))
        elif present is not False and len(entries := present.ravel().nonzero()[0]):
            yield Bounds(kind, variable, entries)


def _input_entries(graph: Graph, problem: Problem, slices: dict[Any, Slice]) -> rules.Known:
    known: rules.Known = {}
    for symbol in (*problem._variables, *problem._parameters, *problem._duals):
        first, last, sign, origin = slices[symbol._arguments[0] if symbol._arguments else symbol]
        shape = symbol._shape
        nodes = np.arange(first, last, dtype=np.int32).reshape(shape) if shape else first
        if origin is not None:
            origins = graph.constants(np.broadcast_to(origin, last - first))
            nodes = rules.shaped(graph.add(np.ravel(nodes), 1.0, origins, 1.0), shape)
        known[symbol] = nodes if sign == 1 else rules.weighted_sum(graph, nodes, sign, nodes, 0.0, shape)
    return known


def _append_pairs(
    graph: Graph, leader: Level, known: rules.Known, sources: RowSources, roots: list[int]
) -> None:
    for constraint in leader._numbers:
        if constraint._relation == COMPLEMENTS:
            operands = np.stack(
                np.broadcast_arrays(*(known[each] for each in constraint._arguments[:2])), axis=-1
            )
            roots += graph.add(operands, -1.0, operands, 0.0).tolist()
            sources.append(constraint, operands.size // 2)


def _append_level(
    graph: Graph, level: Level, sources: RowSources, known: rules.Known, roots: list[int]
) -> list[bool]:
    """Append the objective and the rows to ``roots``, and return which rows are equalities."""
    objective = known[level._objective]
    roots.append(graph.add(objective, _sign(level), objective, 0.0))
    equalities: list[bool] = []
    for _, source in sources.spans:
        if isinstance(source, Constraint):
            left, right = source._arguments
            sign = -1.0 if source._relation == ">=" else 1.0
            rows = rules.weighted_sum(graph, known[left], sign, known[right], -sign, source._shape)
            equality = source._relation == "=="
        else:
            rows = _bound_rows(graph, source, known[source.variable])
            equality = source.kind == FIXED_VALUE
        if type(rows) is int:
            roots.append(rows)
            equalities.append(equality)
        else:
            roots += rows.ravel().tolist()
            equalities += [equality] * rows.size
    return equalities


def _bound_rows(graph: Graph, bounds: Bounds, nodes: Any) -> Any:
    sign, limit = (-1.0, bounds.variable._low) if bounds.kind == LOWER_BOUND else (1.0, bounds.variable._high)
    if not isinstance(bounds.entries, range):
        nodes = nodes.ravel()[bounds.entries]
    if isinstance(limit, float):
        return graph.add(nodes, sign, nodes, 0.0, -sign * limit)
    return graph.add(nodes, sign, graph.constants(limit.ravel()[bounds.entries]), -sign)
