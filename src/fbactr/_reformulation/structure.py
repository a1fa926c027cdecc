"""What kind of model a problem is. The plan of a solve is made from this alone."""

import itertools
import math
from functools import cached_property
from typing import Any

import numpy as np

from fbactr._core.base import joined
from fbactr._core.convexity import Degrees
from fbactr._core.graph import Graph, Separation, inputs_reached
from fbactr._core.reductions import lagrangian_gradient
from fbactr._core.settings import preset
from fbactr._core.tape import Tape
from fbactr._model.lowered import LoweredModel
from fbactr._reformulation.chain import Reformulation
from fbactr._reformulation.diagnosis import Names, external_code
from fbactr._reformulation.model import Nodes
from fbactr._reformulation.parts import Parts

_ENTRIES_PER_TERM = 8  # of a model's matrices, which then take about as much memory as a local solve
_MAX_FILL = 2.1e6  # entries beyond those, which is one dense Hessian in 2,000 variables
DENSE = (
    "its matrices would be far larger than the model, since long sums are multiplied or enter many rows "
    "(give each such sum a variable of its own, defined by an equality constraint)"
)


class Structure:
    """The sizes, integers and degrees of a reformulation. What is costly is found when it is first read."""

    def __init__(self, lowered: LoweredModel, reformulation: Reformulation) -> None:
        self._lowered, self._reformulation = lowered, reformulation
        self.pair_count, self.size = len(reformulation.single.pairs), len(reformulation.single.unknowns)
        self.integer_count = reformulation.relaxation.integer_count if reformulation.relaxation else 0
        self.has_integer_follower = self.integer_count > len(lowered.leader.integers)
        self.is_pessimistic = lowered.is_pessimistic
        self.plans: dict[Any, Any] = {}  # those made so far

    @cached_property
    def stationarity(self) -> list[Nodes]:
        """The gradient of each follower's Lagrangian, after presolve."""
        graph, _, _, followers, _ = self._reformulation.presolved
        return [lagrangian_gradient(graph, each, np.arange(each.first, each.last)) for each in followers]

    @cached_property
    def nonlinearity(self) -> str | None:
        """A clause that names a term, unless the KKT conditions are linear and the objective is quadratic.

        Products with binaries count as linear, and the ``bilinear_rows`` are allowed.
        """
        names, graph = Names(self._lowered, self._reformulation), self._reformulation.presolved.graph
        if cause := names.nonlinear_function(self.degrees(graph), self.bilinear_rows):
            return cause
        gradients = self.stationarity  # which adds to the graph
        return names.nonlinear_gradient(self.degrees(graph), gradients)

    @property
    def black_box(self) -> str | None:
        """A clause that names the model's external code, if it has any."""
        return external_code(self._lowered)

    def degrees(self, graph: Graph) -> Degrees:
        """The degrees in a graph with the model's inputs, where a binary times a linear form is linear."""
        count, ranges = self.integer_count, self._reformulation.ranges
        binary = (ranges.lower[:count] > -1) & (ranges.upper[:count] < 2) if count else ()
        return Degrees(graph, self._reformulation.first_parameter, binary)

    @cached_property
    def has_binary_products(self) -> bool:
        """Whether it is linear-quadratic, and a binary multiplies an unknown in it."""
        model = self._reformulation.presolved
        if not self.integer_count or self.nonlinearity:
            return False
        return len(self.degrees(model.graph).binary_products(model.roots)) > 0

    @cached_property
    def bilinear_rows(self) -> list[int]:
        """The leader's rows whose only products are like a price times a quantity, which duality may remove.

        Each is between two of three kinds: the leader's variables, the followers', and multipliers.
        """
        graph, unknowns, leader, followers, _ = self._reformulation.presolved
        if not followers or (degrees := self.degrees(graph)).first_above(leader.rows, 1) is None:
            return []
        chosen = degrees.of(leader.rows) == 2
        ends = self.integer_count, leader.last, len(unknowns), self._reformulation.first_parameter
        for first, last in itertools.pairwise(ends):
            chosen &= Degrees(graph, last, (), first).of(leader.rows) < 2
        return list(np.flatnonzero(chosen).tolist())

    @cached_property
    def has_lp_followers(self) -> bool:
        """Whether it has followers, each of which is an LP, and the leader's objective has no squares."""
        graph, unknowns, leader, followers, pairs = self._reformulation.presolved
        if not followers or len(pairs) or self.has_integer_follower or self.nonlinearity:
            return False
        functions = joined([joined((each.objective, each.rows)) for each in followers])
        in_followers = Degrees(graph, len(unknowns), (), leader.last)
        in_leader = Degrees(graph, leader.last, (), self.integer_count)
        return (
            in_followers.first_above(joined((leader.objective, functions)), 1) is None
            and in_leader.first_above([leader.objective], 1) is None
        )

    @cached_property
    def may_be_semi_infinite(self) -> bool:
        """Whether the leader sees just the terms of nonconvex followers' objectives, over fixed sets."""
        lowered, convexities = self._lowered, self._reformulation.convexities
        if all(each.always for each in convexities) or self.has_integer_follower:
            return False
        if not (self._is_whole and self.has_choice):
            return False
        graph, leader, followers = lowered.graph, lowered.leader, lowered.followers
        functions = joined((*(each.objective for each in followers), leader.objective, leader.rows))
        terms = Separation(graph, functions, [], lowered.integers.stop).terms
        terms = terms[Degrees(graph, lowered.first_parameter, (), leader.last).of(terms[:, 1].copy()) > 0]
        is_leaders = terms[:, 0] >= len(followers)
        if set(terms[is_leaders, 1].tolist()) != set(terms[~is_leaders, 1].tolist()):
            return False
        is_used = inputs_reached(graph, joined([each.rows for each in followers]))
        return not (is_used[: leader.last].any() or is_used[leader.integers].any())

    @property
    def _is_whole(self) -> bool:
        """Whether it is neither a subproblem nor a variant for some integers."""
        lowered = self._lowered
        return bool(lowered.variables) and bool(self.integer_count or not lowered.integers)

    @property
    def is_nlp(self) -> bool:
        """Whether it has no follower, integer, parameter or complementarity constraint."""
        lowered = self._lowered
        return not (lowered.followers or len(lowered.pairs) or len(lowered.defaults) > lowered.variable_count)

    @property
    def has_choice(self) -> bool:
        """Whether the leader has a variable, or a follower an integer."""
        return bool(self._lowered.leader.last or self.integer_count)

    @cached_property
    def parts(self) -> Parts | None:
        """The independent parts of a whole problem, if it has several."""
        if not self._is_whole:
            return None
        parts = Parts(self._lowered, preset("auto").plan.max_parts)
        return parts if parts.count > 1 else None

    @cached_property
    def fill(self) -> float:
        """How many more entries its Jacobian and Hessian have than the size of its expressions accounts for.

        A local solve lifts wide sums, but these matrices multiply them out. The count gives up beyond
        ``_MAX_FILL``, before it has allocated more, and is then infinite.
        """
        model, gradients = self._reformulation.presolved, self.stationarity
        graph = model.graph
        functions = joined([model.leader.objective, model.rows, *gradients, model.pairs])
        allowed = _ENTRIES_PER_TERM * (graph.size + graph.edge_count)
        if (len(functions) + self.size) * self.size <= allowed:
            return 0.0
        try:
            tape = Tape(graph, functions, self._reformulation.single.unknowns, 2, False, allowed + _MAX_FILL)
        except MemoryError:
            return math.inf
        return max(tape.jacobian_size + tape.hessian_size - allowed, 0.0)

    @property
    def refusal(self) -> str | None:
        """A clause that says why the default method passes over branch and cut, if it does."""
        if self.nonlinearity or self.has_integer_follower:  # which no other method can treat
            return self.nonlinearity
        return DENSE if self.fill == math.inf else None

    @property
    def model_class(self) -> str:
        if self.is_pessimistic:
            return "pessimistic"
        if self.has_integer_follower:
            return "integer follower"
        return "mixed-integer " * bool(self.integer_count) + (
            "nonlinear" if self.nonlinearity else "linear-quadratic"
        )

    def __str__(self) -> str:
        convex = sum(each.always for each in self._reformulation.convexities)
        counts = {
            "variables": self._lowered.variable_count + self.integer_count,
            "integers": self.integer_count,
            "followers": len(self._lowered.followers),
            "not known to be convex": len(self._lowered.followers) - convex,
            "complementarity pairs": self.pair_count,
        }
        return (
            f"{self.model_class} ({', '.join(f'{name} {count}' for name, count in counts.items() if count)})"
        )
