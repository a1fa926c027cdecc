"""The reduction that lifts kinks (nonsmooth terms) into new variables, so that every function is smooth.

It alone adds inputs. ``lifting.py`` has the epigraph and complementarity forms that it uses.
"""

from typing import NamedTuple

import numpy as np

from fbactr._core.base import joined
from fbactr._core.convexity import KinkFinder, find_kinks
from fbactr._core.graph import Graph
from fbactr._core.presolve import presolve
from fbactr._core.tape import Evaluator, Tape
from fbactr._model.data import Floats
from fbactr._reformulation.lifting import LiftedPlayer
from fbactr._reformulation.model import (
    Layout,
    Model,
    Nodes,
    OwnProblem,
    Reduction,
    copied_graph,
    extended,
    moved,
    no_multipliers,
)
from fbactr._reformulation.programs import Ranges


class LiftedKinks(NamedTuple):
    """What the core's ``Formulation`` needs to know of lifted kinks."""

    functions: Nodes
    added: Nodes
    definitions: Nodes
    apexes: Nodes


class KinkedModel:
    """A model's kinks. Their epigraph forms depend on the ``signs`` of the data that multiply them."""

    def __init__(self, model: Model, layout: Layout, finder: KinkFinder) -> None:
        self.model, self.layout, self.finder = model, layout, finder
        self._weights = Tape(model.graph, finder.weights, [], 0)
        self.signs = np.where(self._weights_at(layout.defaults) < 0, -1, 1).astype(np.int32)

    def _weights_at(self, inputs: Floats) -> Floats:
        own, first = self.layout.defaults.copy(), self.layout.first_parameter
        own[first:] = inputs[len(inputs) - len(own) + first :]
        return Evaluator(self._weights).values(own, [])

    def keeps_signs(self, inputs: Floats) -> bool:
        """Whether the data have their default signs, at the parameters that end ``inputs``."""
        return not (len(self.signs) and (self.signs * self._weights_at(inputs) < 0).any())


def kinks_of(model: Model, layout: Layout) -> "Kinks | None":
    """The reduction for data that keep their signs, if the model has kinks."""
    finder = find_kinks(model.graph, layout.first_parameter)
    return Kinks(KinkedModel(model, layout, finder), signed=True) if finder else None


class Kinks(Reduction):
    """Gives a smooth model with a new graph and ``layout``, in which a player's new variables follow its own.

    ``written`` is the given model in that graph. Unless it is ``signed``, it holds for data of any sign.
    """

    def __init__(self, source: KinkedModel, signed: bool) -> None:
        self.source, self.signed = source, signed
        model, (first_parameter, defaults) = source.model, source.layout
        lifted = _lift_players(model, source.finder, signed * source.signs, first_parameter)
        owned = [player.epigraphs for player in lifted]
        owned[0] = owned[0] + [added for player in lifted for added in player.added]
        self._added = [added for group in owned for added in group]
        new_rows = [
            len(new.functions) - 1 - len(old.rows) for old, new in zip(model.players, lifted, strict=True)
        ]
        multipliers = [model.graph.inputs(count) for count in new_rows[1:]]
        variables = [
            joined([np.arange(player.first, player.last), *[added.inputs for added in group]])
            for player, group in zip(model.players, owned, strict=True)
        ]
        given = np.arange(len(defaults))
        order = joined([*variables, given[len(model.unknowns) : first_parameter], *multipliers])
        unknown_count, order = len(order), joined((order, given[first_parameter:]))
        self._indices = order.argsort()
        self.layout = Layout(unknown_count, self.forward(defaults))

        roots = [model.roots, *[added.definitions for added in self._added]]
        for player in lifted:
            roots += (player.functions, player.equations, player.pairs)
            roots += (player.own_functions, player.flat_rows)
        graph, self._copies = copied_graph(model.graph, joined(roots), order)

        firsts = np.cumsum([0, *map(len, variables)]).tolist()
        self.written = self._moved(model, graph, firsts)
        self.reduced = self._lifted(lifted, [self._copies[indices] for indices in multipliers], firsts)
        self._functions = joined(
            [*[player.objective for player in self.reduced.players], self.reduced.rows, self.reduced.pairs]
        )
        self._own = [(self._copies[each.own_functions], self._copies[each.flat_rows]) for each in lifted[1:]]
        self._added_indices = self._copies[joined([added.inputs for added in self._added])]
        self._definitions = self._copies[joined([added.definitions for added in self._added])]
        self._apexes = self._copies[np.concatenate([player.apexes for player in lifted])]

    def _moved(self, model: Model, graph: Graph, firsts: list[int]) -> Model:
        copies, unknowns = self._copies, np.arange(firsts[-1], dtype=np.int32)
        leader, *followers = (
            moved(each, copies, first) for each, first in zip(model.players, firsts, strict=False)
        )
        return Model(graph, unknowns, leader, tuple(followers), copies[model.pairs])

    def _lifted(self, lifted: list[LiftedPlayer], multipliers: list[Nodes], firsts: list[int]) -> Model:
        copies, written = self._copies, self.written
        functions, end = copies[lifted[0].functions], 1 + len(written.leader.rows)
        operands, rows = np.split(functions[end:], [written.pairs.size])
        equations = copies[joined([player.equations for player in lifted])]
        functions, rows = joined((functions[:end], rows, equations)), joined((rows, equations))
        leader = extended(written.leader, functions, firsts[1], no_multipliers(rows))
        leader.equalities[len(leader.rows) - len(equations) :] = True
        followers = tuple(
            extended(old, copies[new.functions], last, indices)
            for old, new, last, indices in zip(
                written.followers, lifted[1:], firsts[2:], multipliers, strict=True
            )
        )
        pairs = joined([operands, *[copies[player.pairs] for player in lifted]]).reshape(-1, 2)
        return Model(written.graph, written.unknowns, leader, followers, pairs)

    def own_followers(self, presolved: Model) -> list[OwnProblem]:
        """The followers of a presolved ``reduced`` as they solve their own problems: with no pairs."""
        rows, flat_rows = np.zeros((2, self.layout.first_parameter), np.int32)
        problems = []
        for lifted, kept, (functions, planes) in zip(
            self.reduced.followers, presolved.followers, self._own, strict=True
        ):
            rows[lifted.multipliers] = flat_rows[lifted.multipliers] = functions[1:]
            flat_rows[lifted.multipliers[len(lifted.multipliers) - len(planes) :]] = planes
            follower = kept._replace(objective=int(functions[0]), rows=rows[kept.multipliers])
            problems.append(OwnProblem(follower, flat_rows[kept.multipliers] if len(planes) else None))
        return problems

    def lifting(self, single: Model) -> LiftedKinks:
        """What the core needs to know, where ``single`` is the one-level form of ``reduced``."""
        rows = {node: row for row, node in enumerate(single.leader.rows.tolist(), 1)}
        pairs = {node: pair for pair, node in enumerate(single.pairs[:, 0].tolist())}
        apexes = [(rows[row], s, n, pairs[a]) for row, s, n, a in self._apexes.tolist() if row in rows]
        return LiftedKinks(
            self._functions, self._added_indices, self._definitions, np.array(apexes, np.int32)
        )

    def narrow(self, ranges: Ranges) -> None:
        """Give the added variables the bounds that their rows and pairs imply."""
        for added in self._added:
            indices = self._copies[added.inputs]
            ranges.box_lower[indices] = np.maximum(ranges.box_lower[indices], added.lower)
            ranges.box_upper[indices] = np.minimum(ranges.box_upper[indices], added.upper)
            ranges.box_upper[indices] = np.maximum(ranges.box_upper[indices], ranges.box_lower[indices])
            indices = indices[indices >= self.reduced.leader.last]
            ranges.lower[indices] = np.maximum(ranges.lower[indices], added.lower)

    def forward(self, inputs: Floats) -> Floats:
        """Insert the new inputs: as NaN, unless they follow the others as ``backward`` left them."""
        lifted = np.full(len(self._indices), np.nan)
        count = len(inputs) if len(inputs) == len(lifted) else len(self.source.layout.defaults)
        lifted[self._indices[:count]] = inputs[:count]
        return lifted

    def backward(self, inputs: Floats) -> Floats:
        """Move the new inputs to the end, where the given model does not look, to warm a later start."""
        return inputs[self._indices]


def _lift_players(model: Model, finder: KinkFinder, signs: Nodes, first_parameter: int) -> list[LiftedPlayer]:
    # A follower may take any value within its own bounds, whatever the leader's constraints imply.
    bounds, leaders = presolve(model.graph, len(model.unknowns), model.players), slice(model.leader.last)
    bounds.lower[leaders], bounds.upper[leaders] = bounds.box_lower[leaders], bounds.box_upper[leaders]
    finder.enclose(bounds.lower, bounds.upper, signs)
    everything, no_pairs = np.arange(first_parameter, dtype=np.int32), model.pairs[:0]
    return [
        LiftedPlayer(model.graph, finder, model.leader, model.pairs, everything, leads=True),
        *[
            LiftedPlayer(model.graph, finder, each, no_pairs, everything[each.first : each.last], leads=False)
            for each in model.followers
        ],
    ]
