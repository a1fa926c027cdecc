"""What kind of model the array form is, and whether the reduced-space method applies to it."""

from functools import cached_property

import numpy as np

from fbactr._arrays.levels import BoundedLevel, Indices
from fbactr._core.base import joined
from fbactr._core.convexity import Degrees
from fbactr._core.graph import compacted
from fbactr._core.reduced import ArrayTape, MatrixProducts
from fbactr._model.lowered import LoweredModel
from fbactr._reformulation.structure import Structure


class ArrayStructure(Structure):
    """The levels of a model with whole matrices. It has no reformulation.

    ``rows`` lists the constraints in which each follower has a say; any others join the ``leader_rows``. If
    the followers ``are_separate``, each has variables of its own that no other follower uses.
    """

    is_pessimistic = may_be_semi_infinite = False

    def __init__(self, model: LoweredModel) -> None:
        self.model, self.products, self.plans = model, MatrixProducts(model.graph, model.products), {}
        self.integer_count, self.has_integer_follower, self.size = 0, False, model.variable_count
        self.leader, *self.followers = (
            BoundedLevel(model.graph, each) for each in (model.leader, *model.followers)
        )
        self.variables = np.concatenate([each.free for each in self.followers])
        is_free = np.zeros(len(model.defaults), bool)
        is_free[self.variables] = True
        self.are_separate, self.pair_count = not self.leader.is_crossed, 0
        self.rows: list[Indices] = []
        self._tapes: dict[BoundedLevel, ArrayTape] = {}
        self.is_piecewise_linear = False
        leaders = [(model.leader, self.leader.general)]
        for each in self.followers:
            tape = self.follower_tape(each, each.general)
            is_moved = tape.root_degrees()[1:] > 0
            self.are_separate &= len(each.free) > 0 and not (
                each.is_crossed or is_free[tape.other_inputs()].any()
            )
            self.is_piecewise_linear |= not tape.has_curvature()
            self.rows.append(each.general[is_moved])
            leaders.append((each.level, each.general[~is_moved]))
            self.pair_count += tape.kink_count + int(np.count_nonzero(~each.level.equalities))
            if is_moved.all():
                self._tapes[each] = tape
        self.leader_rows = np.concatenate([level.rows[rows] for level, rows in leaders])
        self.leader_equalities = np.concatenate([level.equalities[rows] for level, rows in leaders])

    def follower_tape(self, follower: BoundedLevel, rows: Indices) -> ArrayTape:
        """A tape that no one else has, of a follower's objective and these rows."""
        roots = joined((follower.level.objective, follower.level.rows[rows]))
        return self._tapes.pop(follower, None) or ArrayTape(self.products, roots, follower.free)

    @cached_property
    def is_linear_quadratic(self) -> bool:
        """Whether the rows are linear and the objectives quadratic, in all the variables together."""
        model = self.model
        levels, count = (model.leader, *model.followers), model.variable_count
        affine = [*(level.rows for level in levels), *(each.arguments for each in model.products)]
        roots = np.concatenate([[level.objective for level in levels], *affine])
        results = [each.results for each in model.products]
        inputs = np.concatenate([np.arange(count), *results, np.arange(count, len(model.defaults))])
        graph, nodes = compacted(model.graph, roots, inputs.tolist())
        degrees = Degrees(graph, count + sum(map(len, results)))
        return degrees.first_above(nodes, 2) is None and degrees.first_above(nodes[len(levels) :], 1) is None

    def __str__(self) -> str:
        counts = {
            "variables": self.size,
            "followers": len(self.followers),
            "complementarity pairs": self.pair_count,
            "whole matrices": len(self.model.products),
        }
        return f"large ({', '.join(f'{name} {count}' for name, count in counts.items() if count)})"
