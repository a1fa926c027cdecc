"""The reduction that lifts kinks, so that every function is smooth. It alone adds inputs."""

from typing import NamedTuple

import numpy as np

from fbactr._core.base import joined
from fbactr._core.convexity import KinkFinder, find_kinks
from fbactr._core.graph import Graph, compacted
from fbactr._core.presolve import presolve
from fbactr._core.tape import Evaluator, Tape
from fbactr._model.data import Floats
from fbactr._model.lowered import LoweredModel
from fbactr._reformulation.lifting import LiftedPlayer
from fbactr._reformulation.model import Model, Nodes, OwnProblem, Player, as_written, no_multipliers
from fbactr._reformulation.ranges import Ranges


class Lifting(NamedTuple):
    """As the core's ``Formulation`` describes it."""

    functions: Nodes
    added: Nodes
    definitions: Nodes
    tips: Nodes


class KinkedModel:
    """A kink is lifted cheaply only if the signs of the data that multiply it are known."""

    def __init__(self, lowered: LoweredModel, finder: KinkFinder) -> None:
        self._lowered, self._finder = lowered, finder
        self._weights = Tape(lowered.graph, finder.weights, [], 0)
        self._signs = np.where(self._weights_at(lowered.defaults) < 0, -1, 1).astype(np.int32)

    def _weights_at(self, inputs: Floats) -> Floats:
        """Only the parameters are read, and those are the last of the ``inputs``."""
        whole, first = self._lowered.defaults.copy(), self._lowered.first_parameter
        whole[first:] = inputs[len(inputs) - len(whole) + first :]
        return Evaluator(self._weights).values(whole, [])

    def keeps_signs(self, inputs: Floats) -> bool:
        """Whether the data have their default signs, at the parameters that end ``inputs``."""
        return not (len(self._signs) and (self._signs * self._weights_at(inputs) < 0).any())

    def lifted(self, signed: bool) -> "Kinks":
        """The reduction for data that keep their signs, or for any."""
        lowered = self._lowered
        return Kinks(
            as_written(lowered),
            self._finder,
            signed * self._signs,
            lowered.first_parameter,
            len(lowered.defaults),
        )


def kinks_of(lowered: LoweredModel) -> KinkedModel | None:
    finder = find_kinks(lowered.graph, lowered.first_parameter)
    return KinkedModel(lowered, finder) if finder else None


class Kinks:
    """``reduced`` has a new graph, in which each player's new variables follow its own.

    ``written`` is the given model in that graph. The first ``first_parameter`` inputs of either are its
    unknowns.
    """

    def __init__(
        self, model: Model, finder: KinkFinder, signs: Nodes, first_parameter: int, input_count: int
    ) -> None:
        lifted = _lift_players(model, finder, signs, first_parameter)
        owned = [player.heights for player in lifted]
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
        given = np.arange(input_count)
        order = joined([*variables, given[len(model.unknowns) : first_parameter], *multipliers])
        self.first_parameter, order = len(order), joined((order, given[first_parameter:]))
        self._given_count, self._places = input_count, order.argsort()

        roots = [model.pairs, *[joined((player.objective, player.rows)) for player in model.players]]
        roots += [added.definitions for added in self._added]
        for player in lifted:
            roots += (player.functions, player.equations, player.pairs)
            roots += (player.own_functions, player.flat_rows)
        graph, copies = compacted(model.graph, joined(roots), order)
        self._copies = np.empty(model.graph.size, np.int32)
        self._copies[joined(roots)], self._copies[order] = copies, np.arange(len(order))

        firsts = np.cumsum([0, *map(len, variables)]).tolist()
        self.written = self._moved(model, graph, firsts)
        self.reduced = self._lifted(lifted, [self._copies[places] for places in multipliers], firsts)
        self._functions = joined(
            [*[player.objective for player in self.reduced.players], self.reduced.rows, self.reduced.pairs]
        )
        self._own = [(self._copies[each.own_functions], self._copies[each.flat_rows]) for each in lifted[1:]]
        self._places_added = self._copies[joined([added.inputs for added in self._added])]
        self._definitions = self._copies[joined([added.definitions for added in self._added])]
        self._tips = self._copies[np.concatenate([player.tips for player in lifted])]

    def _moved(self, model: Model, graph: Graph, firsts: list[int]) -> Model:
        copies = self._copies
        leader, *followers = (
            player._replace(
                objective=int(copies[player.objective]),
                first=first,
                last=first + player.last - player.first,
                rows=copies[player.rows],
                multipliers=np.where(player.multipliers < 0, -1, copies[player.multipliers]),
            )
            for player, first in zip(model.players, firsts, strict=False)
        )
        return Model(
            graph, np.arange(firsts[-1], dtype=np.int32), leader, tuple(followers), copies[model.pairs]
        )

    def _lifted(self, lifted: list[LiftedPlayer], multipliers: list[Nodes], firsts: list[int]) -> Model:
        copies, written = self._copies, self.written
        functions, end = copies[lifted[0].functions], 1 + len(written.leader.rows)
        sides, rows = np.split(functions[end:], [written.pairs.size])
        equations = copies[joined([player.equations for player in lifted])]
        functions, rows = joined((functions[:end], rows, equations)), joined((rows, equations))
        leader = _extended(written.leader, functions, firsts[1], no_multipliers(rows))
        leader.equalities[len(leader.rows) - len(equations) :] = True
        followers = tuple(
            _extended(old, copies[new.functions], last, places)
            for old, new, last, places in zip(
                written.followers, lifted[1:], firsts[2:], multipliers, strict=True
            )
        )
        pairs = joined([sides, *[copies[player.pairs] for player in lifted]]).reshape(-1, 2)
        return Model(written.graph, written.unknowns, leader, followers, pairs)

    def own_followers(self, presolved: Model) -> list[OwnProblem]:
        """The followers of a presolved ``reduced`` as they solve their own problems: with no pairs."""
        rows, flat_rows = np.zeros((2, self.first_parameter), np.int32)
        problems = []
        for whole, kept, (functions, planes) in zip(
            self.reduced.followers, presolved.followers, self._own, strict=True
        ):
            rows[whole.multipliers] = flat_rows[whole.multipliers] = functions[1:]
            flat_rows[whole.multipliers[len(whole.multipliers) - len(planes) :]] = planes
            follower = kept._replace(objective=int(functions[0]), rows=rows[kept.multipliers])
            problems.append(OwnProblem(follower, flat_rows[kept.multipliers] if len(planes) else None))
        return problems

    def lifting(self, single: Model) -> Lifting:
        """What the core needs to know, where ``single`` is the one-level form of ``reduced``."""
        rows = {node: row for row, node in enumerate(single.leader.rows.tolist(), 1)}
        pairs = {node: pair for pair, node in enumerate(single.pairs[:, 0].tolist())}
        tips = [(rows[row], s, n, pairs[side]) for row, s, n, side in self._tips.tolist() if row in rows]
        return Lifting(self._functions, self._places_added, self._definitions, np.array(tips, np.int32))

    def narrow(self, ranges: Ranges) -> None:
        """Give the added variables the bounds that their rows and pairs imply."""
        for added in self._added:
            places = self._copies[added.inputs]
            ranges.box_lower[places] = np.maximum(ranges.box_lower[places], added.lower)
            ranges.box_upper[places] = np.minimum(ranges.box_upper[places], added.upper)
            ranges.box_upper[places] = np.maximum(ranges.box_upper[places], ranges.box_lower[places])
            places = places[places >= self.reduced.leader.last]
            ranges.lower[places] = np.maximum(ranges.lower[places], added.lower)

    def extend(self, inputs: Floats) -> Floats:
        """The way there. New inputs are NaN, unless they follow the others as ``restore`` left them."""
        extended = np.full(len(self._places), np.nan)
        count = len(inputs) if len(inputs) == len(extended) else self._given_count
        extended[self._places[:count]] = inputs[:count]
        return extended

    def restore(self, inputs: Floats) -> Floats:
        """The new inputs go to the end, where the given model does not look, and can warm a later start."""
        return inputs[self._places]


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


def _extended(player: Player, functions: Nodes, last: int, multipliers: Nodes) -> Player:
    """The player with these functions, of which the last are new inequalities with these multipliers."""
    unset = np.zeros(len(multipliers), bool)
    equalities, dual_used = (
        np.concatenate((player.equalities, unset)),
        np.concatenate((player.dual_used, unset)),
    )
    multipliers = joined((player.multipliers, multipliers))
    return Player(int(functions[0]), player.first, last, functions[1:], equalities, multipliers, dual_used)
