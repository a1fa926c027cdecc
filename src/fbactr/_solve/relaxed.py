"""The forms of a model in which its integers are continuous, and all the leader's to choose."""

import dataclasses
import threading

import numpy as np

from fbactr._core.base import joined
from fbactr._lp.integer_follower import IntegerFollowerReader
from fbactr._model.data import Floats
from fbactr._model.lowered import LoweredLevel, LoweredModel
from fbactr._reformulation.model import Nodes, copied
from fbactr._solve.form import Form


class Relaxed:
    """``followers`` read those that have integers. Raises ``ModelError`` if one of them is not linear."""

    def __init__(self, model: LoweredModel, integers: range) -> None:
        """``integers`` are their places in the same model where they are parameters."""
        self._model, self._integers = model, integers
        self.followers = [
            IntegerFollowerReader(model, number)
            for number, level in enumerate(model.followers)
            if level.integers
        ]
        self._whole: Form | None = None
        self._lock = threading.Lock()

    def whole(self) -> Form:
        """For branch and bound."""
        with self._lock:
            if self._whole is None:
                self._whole = Form(_copied(self._model), self.followers)
            return self._whole

    def within(self, lower: Floats, upper: Floats) -> Form:
        """For the core, with the integers between these bounds."""
        model = _copied(self._model)
        graph, leader, rows = model.graph, model.leader, [model.leader.rows]
        for sign, ends in ((-1, lower), (1, upper)):
            places = np.flatnonzero(np.isfinite(ends)).astype(np.int32)
            rows.append(graph.add(places, sign, graph.constants(ends[places]), -sign))
        leader.rows = joined(rows)
        added = 0, len(leader.rows) - len(leader.equalities)
        leader.equalities, leader.dual_used = (
            np.pad(leader.equalities, added),
            np.pad(leader.dual_used, added),
        )
        return Form(model)

    def freed(self, inputs: Floats) -> Floats:
        """An input vector of the relaxed model as it was written, from one of the held model."""
        return self._rolled(inputs, len(self._integers))

    def held(self, inputs: Floats) -> Floats:
        """The way back."""
        return self._rolled(inputs, -len(self._integers))

    def _rolled(self, inputs: Floats, shift: int) -> Floats:
        end = self._integers.stop
        return np.concatenate((np.roll(inputs[:end], shift), inputs[end:]))


def _copied(model: LoweredModel) -> LoweredModel:
    """With a graph of its own, since compiling adds to one."""
    levels = (model.leader, *model.followers)
    graph, pairs, functions = copied(model.graph, model.pairs, levels)
    leader, *followers = map(_with_functions, levels, functions)
    return dataclasses.replace(model, graph=graph, leader=leader, followers=tuple(followers), pairs=pairs)


def _with_functions(level: LoweredLevel, nodes: Nodes) -> LoweredLevel:
    return dataclasses.replace(level, objective=int(nodes[0]), rows=nodes[1:])
