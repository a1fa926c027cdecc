"""Splits a model into independent parts, which share no unknown and whose objectives only add up."""

import dataclasses

import numpy as np

from fbactr._core.base import joined
from fbactr._core.graph import Op, Separation, compacted, inputs_reached
from fbactr._core.linear import components
from fbactr._model.lowered import LoweredLevel, LoweredModel, Point
from fbactr._model.row_sources import UNNAMED
from fbactr._reformulation.model import Nodes


class Parts:
    """The connected components of a model, joined so that there are at ``most`` so many."""

    def __init__(self, model: LoweredModel, most: int) -> None:
        self._model, levels = model, (model.leader, *model.followers)
        rows, objectives = joined([each.rows for each in levels]), [each.objective for each in levels]
        unknowns = np.arange(model.integers.stop, dtype=np.int32)
        found = Separation(model.graph, objectives, joined((rows, model.pairs)), len(unknowns))
        self._separation, multipliers = found, unknowns[model.variable_count : model.first_parameter]

        # A row goes with its multiplier, and an operand with its partner. A constant has the last label.
        last = model.graph.size
        one = found.labels(joined((rows[len(model.leader.rows) :], model.pairs[:, 0].copy()))) % (last + 1)
        other = found.labels(joined((multipliers, model.pairs[:, 1].copy()))) % (last + 1)
        is_joined = (one < last) & (other < last)
        self._sets = components(last + 1, one[is_joined], other[is_joined])
        is_variable = (unknowns < model.variable_count) | (unknowns >= model.first_parameter)
        sets = np.unique(self._sets[found.labels(unknowns[is_variable])])
        self.count = min(len(sets), most)
        self._numbers = np.full(last + 1, -1)
        self._numbers[sets] = np.arange(len(sets)) * self.count // max(len(sets), 1)
        self._of_unknowns, self._of_terms = self._parts_of(unknowns), self._parts_of(found.terms[:, 1].copy())
        self._of_rows = [self._parts_of(each.rows) for each in levels]
        self._of_pairs = self._parts_of(model.pairs.ravel()).reshape(-1, 2).max(axis=1, initial=-1)
        for level, parts in zip(model.followers, self._of_rows[1:], strict=True):
            own = self._of_unknowns[level.first : level.last]
            if level.dual_used.any() and not np.isin(parts[level.dual_used], own).all():
                self.count = 1  # since such a multiplier would have no follower

    def _parts_of(self, nodes: Nodes) -> Nodes:
        return np.asarray(self._numbers[self._sets[self._separation.labels(nodes)]], np.int32)

    def take(self, number: int) -> tuple[LoweredModel, Nodes]:
        """A part, without the constants of its objectives, and the index in the whole of each of its inputs.

        The leader takes the rows of a follower that has no variable in it.
        """
        model, is_own = self._model, self._of_unknowns == number
        levels, terms = (model.leader, *model.followers), self._separation.terms
        variables = [each.first + np.flatnonzero(is_own[each.first : each.last]) for each in levels]
        integers = [each.integers.start + np.flatnonzero(is_own[each.integers]) for each in levels]
        chosen = [np.flatnonzero(each == number) for each in self._of_rows]
        kept = [k for k in range(len(levels)) if not k or len(variables[k]) or len(integers[k])]
        led = [k for k in range(len(levels)) if not k or k not in kept]
        multipliers = [levels[k].first_multiplier + chosen[k] for k in kept[1:]]
        (own_terms,), pairs = (self._of_terms == number).nonzero(), model.pairs[self._of_pairs == number]
        kept_terms = own_terms[np.isin(terms[own_terms, 0], kept)]
        owners, nodes, factors = terms[kept_terms].T
        weights = self._separation.weights[kept_terms]
        sources = [led, *([k] for k in kept[1:])]  # of each level's rows
        rows = [joined([levels[k].rows[chosen[k]] for k in each]) for each in sources]
        roots = joined([nodes.copy(), factors[factors >= 0], pairs, *rows])
        is_read = inputs_reached(model.graph, roots)
        parameters = np.flatnonzero(is_read[model.integers.stop : len(model.defaults)])
        groups = [*(variables[k] for k in kept), *multipliers, *(integers[k] for k in kept)]
        indices = joined([*groups, model.integers.stop + parameters])
        graph, copies = compacted(model.graph, roots, indices)
        sizes = [len(nodes), int(np.count_nonzero(factors >= 0)), pairs.size, *map(len, rows)]
        nodes, multiplied, operands, *rows = np.split(copies, np.cumsum(sizes)[:-1])
        nodes[factors >= 0] = graph.apply(Op.MULTIPLY, nodes[factors >= 0], multiplied)
        objectives = graph.sums(np.searchsorted(owners, [*kept, len(levels)]), nodes, weights).tolist()
        ends, count = np.cumsum([0, *map(len, groups)]).tolist(), len(kept)

        def level(position: int) -> LoweredLevel:
            flags = [
                (levels[k].equalities[chosen[k]], levels[k].dual_used[chosen[k]]) for k in sources[position]
            ]
            equalities, dual_used = map(np.concatenate, zip(*flags, strict=True))
            return dataclasses.replace(
                levels[kept[position]],
                objective=objectives[position],
                first=ends[position],
                last=ends[position + 1],
                rows=rows[position],
                equalities=equalities,
                first_multiplier=ends[count + max(position - 1, 0)],
                dual_used=dual_used,
                row_sources=UNNAMED,
                integers=range(*ends[2 * count - 1 + position :][:2]),
            )

        leader, *followers = map(level, range(count))
        part = LoweredModel(
            graph=graph,
            variable_count=ends[count],
            multiplier_count=ends[2 * count - 1] - ends[count],
            first_parameter=ends[2 * count - 1],
            leader=leader,
            followers=tuple(followers),
            pairs=operands.reshape(-1, 2),
            defaults=Point(model.defaults[indices]),
            variables=(),
            slices={},
            shared=set(),
            pair_sources=UNNAMED,
            integers=range(ends[2 * count - 1], ends[-1]),
            translation=model.translation,
        )
        return part, indices
