"""Finds what an LP solution violates, and so the candidates for branching."""

import math
from typing import NamedTuple

import numpy as np

from fbactr._core.base import Budget
from fbactr._core.settings import preset
from fbactr._engines.branch_and_cut.bilevel_free import BilevelFreeSets, Disjunction
from fbactr._engines.branch_and_cut.cuts import Cut
from fbactr._engines.branch_and_cut.literals import BoundLiterals
from fbactr._engines.branch_and_cut.relaxation import LpSolution
from fbactr._engines.branch_and_cut.standard_form import StandardForm, nearest_branch
from fbactr._lp.lattice import integer_multiplier
from fbactr._lp.matrices import Flags, Floats, Indices, column_maxima
from fbactr._lp.refinement import REFINED_TOLERANCE
from fbactr._model.halting import until_halted

_FAR = 1e3  # along a ray, where the operands are measured
_FARTHEST = 1e6  # along a ray. A reply that is best there is best all the way, since no row has less slack.


class NodeResult(NamedTuple):
    """A node's dual bound, and the branchings that cut off its ``point``.

    The pairs and then the integers are numbered together as candidates. Number k has the *directions* 2k and
    2k + 1: a pair's operands, or down and up. The point is ``slacks`` from each direction of the ``violated``
    ones. If it is in a bilevel-free set instead, one of the literals in ``disjuncts`` must hold. If that
    disjunction is ``inexact``, the bound must stand for the points that it loses. An ``imprecise`` point
    violates nothing beyond the LP's tolerance, but no longer meets the rows once it is rounded.
    """

    bound: float
    violated: Indices = np.zeros(0, np.intp)
    slacks: Floats = np.zeros((0, 2))
    point: Floats = np.zeros(0)
    disjuncts: Indices | None = None
    inexact: bool = False
    imprecise: bool = False

    @property
    def is_feasible(self) -> bool:
        """Whether there is nothing to branch on."""
        return not len(self.violated) and self.disjuncts is None


class BranchingCandidates:
    """Checks LP solutions for complementarity, integrality and the optimality of integer followers.

    ``latest`` is the last integral point, or else the first point.
    """

    def __init__(self, program: StandardForm, literals: BoundLiterals, budget: Budget) -> None:
        self._program, self._literals, self._spacings = program, literals, program.spacings[program.integers]
        self._pair_count, self._rays = len(program.operands.columns) // 2, 0
        # Each integer's share of the tolerance, which a large coefficient must not turn into a violated row.
        weights = column_maxima(program.matrix)[program.integers] * self._spacings
        self._integrality = 1 / np.maximum(weights, 1)
        self.direction_count = 2 * (self._pair_count + len(self._spacings))
        self.followers = [
            BilevelFreeSets(each, program, budget) for each in until_halted(program.followers, budget.control)
        ]
        self._interdicted = [each for each in self.followers if each.interdiction]
        cut = [each.interdiction.columns for each in self.followers if each.interdiction]
        self.cut_columns = np.unique(np.concatenate(cut)) if cut else np.zeros(0, np.intp)
        self._interdicting = np.isin(program.integers, self.cut_columns)
        self.latest: Floats | None = None

    def literal(self, direction: int, result: NodeResult) -> int:
        integer = direction // 2 - self._pair_count
        if integer < 0:
            return direction
        column, spacing = int(self._program.integers[integer]), float(self._spacings[integer])
        below = math.floor(result.point[column] / spacing) * spacing
        return self._literals.at_most(column, below) + direction % 2

    def separate(self, point: Floats) -> list[Cut]:
        return [each for follower in self._interdicted for each in follower.separate(point)]

    def integer_ray(self, ray: Floats) -> Floats | None:
        """A multiple of a ray that keeps the integers integer, if there is one."""
        multiple = integer_multiplier(ray[self._program.integers] / self._spacings)
        return None if multiple is None else multiple * ray

    def violated_pairs(self, solution: LpSolution, assigned: Flags) -> NodeResult:
        program, (bound, point, ray, _, tolerance) = self._program, solution
        assert point is not None
        slacks = program.slacks(point)
        if ray is not None:
            growth = program.operands.signs * ray[program.operands.columns]
            slacks += np.where(growth > 0, 1 + _FAR * growth, 0)
        slacks[assigned] = 0
        (violated,) = (np.minimum(slacks[::2], slacks[1::2]) > tolerance).nonzero()
        return NodeResult(bound, violated, slacks.reshape(-1, 2)[violated], point)

    def check(self, solution: LpSolution, assigned: Flags, box: Floats, precise: bool) -> NodeResult:
        """Find the candidates. If it is to be ``precise``, a solution that has none must bear rounding."""
        result = self.violated_pairs(solution, assigned)
        if len(self._spacings):
            return self._check_integers(result, solution, box, precise)
        if precise and result.is_feasible and not self._bears_rounding(result.point, box):
            return result._replace(imprecise=True)
        return result

    def _bears_rounding(self, point: Floats, box: Floats) -> bool:
        """Whether the rows hold as well as they must, with the point in the box and its pairs exact."""
        program, (columns, _, thresholds) = self._program, self._program.operands
        point, zero = point.clip(box[: len(point)], -box[len(point) :]), nearest_branch(program.slacks(point))
        point[columns[zero]] = thresholds[zero]
        return program.residual(point) <= REFINED_TOLERANCE

    def _check_integers(
        self, result: NodeResult, solution: LpSolution, box: Floats, precise: bool
    ) -> NodeResult:
        integers, width, ray = self._program.integers, len(result.point), solution.ray
        point = result.point.clip(box[:width], -box[width:])
        counts = point[integers] / self._spacings
        above = counts % 1
        (fractional,) = (np.minimum(above, 1 - above) > solution.tolerance * self._integrality).nonzero()
        if not len(fractional):
            point[integers] = counts.round() * self._spacings
        if self.latest is None or not len(fractional):
            self.latest = point
        precise = precise and not (len(fractional) or len(result.violated))
        if precise and not self._bears_rounding(point, box):
            return result._replace(imprecise=True)
        # Cuts follow an interdicted follower's value well, so branching on its own integers can wait.
        interdicting = fractional[self._interdicting[fractional]]
        tested = point if ray is None else point + _FARTHEST * ray
        for follower in self.followers if not len(interdicting if ray is None else fractional) else ():
            if disjunction := follower.disjunction(tested, box, not len(fractional)):
                avoidable = disjunction.inexact and ray is None
                if avoidable and (exact := self._exact_branching(result, point, box)):
                    return exact
                self._rays += ray is not None
                if ray is not None and self._rays > preset("auto").tree.max_ray_disjunctions:
                    disjunction = Disjunction(inexact=True)
                literals = map(self._literals.literal, *(each.tolist() for each in disjunction[:3]))
                disjuncts = np.fromiter(literals, np.intp)
                return NodeResult(result.bound, disjuncts=disjuncts, inexact=disjunction.inexact)
        fractional = interdicting if len(interdicting) else fractional
        slacks = np.concatenate((result.slacks, np.column_stack((above[fractional], 1 - above[fractional]))))
        violated = np.concatenate((result.violated, self._pair_count + fractional))
        return NodeResult(result.bound, violated, slacks, point)

    def _exact_branching(self, result: NodeResult, point: Floats, box: Floats) -> NodeResult | None:
        """Candidates that may spare an inexact disjunction: violated pairs or free leader integers."""
        if len(result.violated):
            return result
        leaders = np.isin(self._program.integers, self._program.leader_integers())
        return self.beside(result.bound, point, box, leaders)

    def beside(
        self, bound: float, point: Floats, box: Floats, chosen: Flags | bool = True
    ) -> NodeResult | None:
        """Candidates that split the box next to an integral point, in the free ``chosen`` integers."""
        program, width = self._program, len(point)
        (free,) = (chosen & (box[:width] < -box[width:])[program.integers]).nonzero()
        if not len(free):
            return None
        beside = point + program.spacings * np.where(point < -box[width:], 0.5, -0.5)
        return NodeResult(bound, self._pair_count + free, np.ones((len(free), 2)), beside)

    def fallback(self, bound: float, assigned: Flags, box: Floats) -> NodeResult:
        """Candidates that need no point: any unfixed pair, and the middle of any integer's finite range."""
        integers, middle = self._program.integers, (box[: len(box) // 2] - box[len(box) // 2 :]) / 2
        wide = np.isfinite(middle[integers]) & (middle[integers] > box[integers])
        (free,) = np.concatenate((~(assigned[::2] | assigned[1::2]), wide)).nonzero()
        return NodeResult(bound, free, np.ones((len(free), 2)), middle)
