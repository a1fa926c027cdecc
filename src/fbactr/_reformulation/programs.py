"""The single-level program of Algorithm 5, and the audit of the model as it was written."""

import dataclasses
import threading

import numpy as np
from numpy.typing import NDArray

from fbactr._core.domains import find_domains
from fbactr._core.presolve import Presolved, presolve
from fbactr._core.program import Program, Role
from fbactr._core.scaling import variable_scales
from fbactr._core.workspace import Workspace
from fbactr._model.lowered import LoweredModel
from fbactr._reformulation.follower import Follower, Nodes, roles_of

Vector = NDArray[np.float64]

_AUDITED_PAIR_ROLES = np.array([Role.OFF, Role.INEQUALITY, Role.INEQUALITY])


def _box_within(model: LoweredModel, presolved: Presolved, domain_rows: Nodes) -> tuple[Vector, Vector]:
    """Where starts belong: within the bounds that the constraints and the functions' domains imply."""
    if len(domain_rows):
        levels = (model.leader, *model.followers)
        rows = np.concatenate((domain_rows, *(level.rows for level in levels)))
        equalities = np.concatenate(
            (np.zeros(len(domain_rows), bool), *(level.equalities for level in levels))
        )
        whole = dataclasses.replace(model.leader, last=model.variable_count, rows=rows, equalities=equalities)
        presolved = presolve(model.graph, model.variable_count, [whole])
    return presolved.box_lower, presolved.box_upper


class Reformulation:
    """Everything about a problem that its parameters do not change. Threads share it.

    The rows of ``program`` are the leader's objective, the constraints other than the followers'
    inequalities, the followers' stationarity conditions, and the complementarity pairs. The model's
    inputs are followed by the smoothing, two weights for each pair, and the slots of the cuts.
    """

    def __init__(self, model: LoweredModel) -> None:
        self.model, graph, levels = model, model.graph, (model.leader, *model.followers)
        self.presolved = presolved = presolve(graph, model.variable_count, levels)
        self.guarded, domain_rows = find_domains(graph, model.variable_count)
        self.box = _box_within(model, presolved, domain_rows)
        self._written = np.concatenate([level.rows for level in levels])
        self.followers: list[Follower] = []
        start = len(model.leader.rows)
        for number, level in enumerate(model.followers, 1):
            kept = np.flatnonzero(presolved.owner[start : start + len(level.rows)] == number)
            self.followers.append(Follower(graph, level, kept, presolved.equality[start + kept], presolved))
            start += len(level.rows)
        self.convex = all(follower.convexity.always for follower in self.followers)
        self.priced = any(level.priced.any() for level in model.followers)

        constraining = (presolved.owner == 0) | ((presolved.owner > 0) & presolved.equality)
        # A variable that is fixed at the edge of a domain, as under a root, has no finite multiplier.
        singular = (presolved.lower == presolved.upper) & (self.guarded > 0) & (not self.priced)
        conditions = [follower.stationarity(singular) for follower in self.followers]
        self._rows = np.concatenate(([model.leader.objective], self._written[constraining], *conditions))
        self.first_condition, self.last_condition = 1 + np.count_nonzero(constraining), len(self._rows)
        stationary = np.ones(self.last_condition - self.first_condition, bool)
        self._roles = roles_of(np.concatenate((presolved.equality[constraining], stationary)), 1)
        self._unknowns = np.concatenate(
            (np.arange(model.variable_count), *(follower.multipliers for follower in self.followers))
        )

        pairs = np.concatenate((*(follower.pairs() for follower in self.followers), model.pairs))
        self.follower_pairs = len(pairs) - len(model.pairs)
        self._smoothing_place = graph.input_count
        self._pair_rows = self._smooth(pairs)
        self.slots = 0 if self.convex else 4 if model.variable_count < 200 else 2
        self.first_slot = graph.input_count
        self._slots = [graph.inputs(each.slot_size) for each in self.followers for _ in range(self.slots)]
        self.input_count = graph.input_count

        self.program = self._program([])
        self.audit = self._audit()
        self._with_cuts: Program | None = None
        self._lock = threading.Lock()

    def _smooth(self, pairs: Nodes) -> Nodes:
        """Each pair's three rows: its Fischer–Burmeister function [4], and its two sides."""
        inputs = self.model.graph.inputs(1 + pairs.size)
        arguments = np.empty((len(pairs), 5), np.int32)
        arguments[:, :2], arguments[:, 2:4], arguments[:, 4] = pairs, inputs[1:].reshape(-1, 2), inputs[0]
        rows = np.empty((len(pairs), 3), np.int32)
        rows[:, 0], rows[:, 1:] = self.model.graph.fischer_burmeister(arguments), pairs
        return rows

    def _program(self, cuts: list[int]) -> Program:
        rows = np.concatenate((self._rows, np.array(cuts, np.int32), self._pair_rows.ravel()))
        roles = np.zeros(len(rows), np.int32)  # all OFF
        first_pair = len(self._rows) + len(cuts)
        roles[: len(self._rows)], roles[first_pair::3] = self._roles, int(Role.EQUALITY)
        return Program(
            self.model.graph,
            rows,
            roles,
            self._unknowns,
            first_pair,
            len(self._pair_rows),
            self._smoothing_place,
        )

    def _audit(self) -> Program:
        model, levels = self.model, (self.model.leader, *self.model.followers)
        rows = np.concatenate(([level.objective for level in levels], self._written))
        roles = roles_of(np.concatenate([level.equalities for level in levels]), len(levels))
        first_pair = len(rows)
        if len(model.pairs):
            rows = np.concatenate((rows, model.pairs[:, [0, 0, 1]].ravel()))
            roles = np.concatenate((roles, np.tile(_AUDITED_PAIR_ROLES, len(model.pairs))))
        self._functions = rows
        variables = np.arange(model.variable_count + self.priced * model.multiplier_count)
        return Program(model.graph, rows, roles, variables, first_pair, len(model.pairs), solvable=False)

    def with_cuts(self) -> Program:
        """``program`` with a row for each slot, compiled when a false point first needs cutting off."""
        with self._lock:
            if self._with_cuts is None:
                cuts = [self.followers[i // self.slots].cut(slot) for i, slot in enumerate(self._slots)]
                self._with_cuts = self._program(cuts)
            return self._with_cuts

    def rescale(self, workspace: Workspace, inputs: Vector) -> None:
        """Fit a workspace to the parameters in ``inputs``, whose other entries are NaN."""
        objectives = 1 + len(self.followers)
        with self._lock:
            centre, scale = variable_scales(self.model.graph, self._functions, inputs, *self.box, objectives)
        workspace.rescale(inputs, centre, scale)

    def describe(self, row: int) -> str:
        """Name a row of the audit."""
        levels = (self.model.leader, *self.model.followers)
        if row < len(levels):
            return "the leader's objective" if row == 0 else f"the objective of {self.name_follower(row - 1)}"
        row -= len(levels)
        for level in levels:
            if row < len(level.rows):
                return level.describe(row)
            row -= len(level.rows)
        return self.model.describe_pair(row // 3)

    def name_follower(self, index: int) -> str:
        return "the follower" if len(self.followers) == 1 else f"follower {index + 1}"
