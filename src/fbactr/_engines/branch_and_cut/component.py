"""Searches one connected component, by plunges in its tree with primal heuristics between them.

Those are diving, large neighbourhood search (after Shaw, 1998), and HiGHS's MILP solver.
"""

import math
from functools import cached_property

import numpy as np

from fbactr._core.base import Budget
from fbactr._core.settings import preset
from fbactr._engines.branch_and_cut.bilevel_free import BilevelFreeSets
from fbactr._engines.branch_and_cut.incumbent import Incumbent
from fbactr._engines.branch_and_cut.nodes import NodeSolver
from fbactr._engines.branch_and_cut.relaxation import Relaxation
from fbactr._engines.branch_and_cut.standard_form import StandardForm, nearest_branch
from fbactr._engines.branch_and_cut.tree import PseudoCostBranching, Tree
from fbactr._lp.big_m import inequalities
from fbactr._lp.checked_milp import CheckedMilp
from fbactr._lp.highs import TOLERANCE, Milp, MilpResult
from fbactr._lp.matrices import Floats, Indices, Matrix, rescaled

_LNS_WORK, _ENTRY_WORK = 100, 0.02  # to choose the pairs, apart from the neighbourhood's tree
_UNKNOWN_SLACK = 1e-7  # so that its partner is fixed if that is about 0
_HIGHS_GAP = 1e-8  # of the objective's terms, by which its tolerance may move a value
_SETUP_WORK = 2000


class NeighbourhoodSearch:
    """Searches small trees in which most pairs and integers are fixed as at the incumbent.

    It frees, in turn, the pairs that are nearest to flipping, and those around a random one. It frees the
    same share of the leader's integers, at random. The share grows while the trees close, and shrinks while
    they do not.
    """

    def __init__(self, nodes: NodeSolver, branching: PseudoCostBranching, seed: int) -> None:
        self._nodes, self._branching, self._random = nodes, branching, np.random.default_rng(seed)
        self._settings = preset("auto").tree
        self._shares, self._local = [self._settings.lns_first_free] * 2, True

    def run(self, point: Floats) -> None:
        program, self._local = self._nodes.relaxation.program, not self._local
        self._nodes.relaxation.budget.work += _LNS_WORK + _ENTRY_WORK * program.matrix.nnz
        slacks = program.slacks(point)
        active = nearest_branch(slacks)
        active = active[slacks[active ^ 1] > TOLERANCE]  # a pair with two zeros is always free
        scores = slacks[active ^ 1] * np.exp(self._random.normal(size=len(active)))
        if self._local and len(active):
            scores /= self._proximity(self._random.choice(active))[active // 2]
        share = self._shares[self._local]
        fixed = active[np.argsort(-scores, kind="stable")[: int(len(active) * (1 - share))]]
        if len(integers := program.leader_integers()):
            chosen = self._random.permutation(integers)[: int(len(integers) * (1 - share))]
            fixed = np.concatenate((fixed, self._nodes.literals.fixing(chosen, point)))
        tree = Tree(self._nodes, self._branching, fixed)
        tree.explore(self._settings.lns_nodes, strong=False)
        growth, most = self._settings.lns_growth, self._settings.lns_max_free
        least = 1 / max(self._nodes.candidates.direction_count, 1)
        self._shares[self._local] = max(share / growth, least) if tree.is_open else min(share * growth, most)

    @cached_property
    def _graph(self) -> tuple[Matrix, Matrix, Indices, Indices]:
        """The pattern of the rows, its transpose, and one more than the entries of each row and column."""
        pattern = abs(self._nodes.relaxation.program.matrix).sign()
        by_row = 1 + np.diff(pattern.indptr)
        by_column = 1 + np.bincount(pattern.indices, None, pattern.shape[1])
        return pattern, pattern.T.tocsr(), by_row, by_column

    def _proximity(self, operand: int) -> Floats:
        """For each pair, how much of a random walk from an operand over rows and pairs arrives there."""
        pattern, transposed, by_row, by_column = self._graph
        columns = self._nodes.relaxation.program.operands.columns
        partners = columns[np.arange(len(columns)) ^ 1]
        arrived = np.zeros(len(by_column))
        arrived[columns[operand]] = 1
        for _ in range(self._settings.lns_walk_steps):
            arrived += np.bincount(columns, arrived[partners], len(arrived)) / 2
            arrived += np.asarray(transposed @ (np.asarray(pattern @ (arrived / by_column)) / by_row))
        near: Floats = (arrived / by_column)[columns].reshape(-1, 2).sum(axis=1) + TOLERANCE**2
        return near


def is_milp(program: StandardForm) -> bool:
    nonlinear = len(program.operands.columns) or program.followers or program.curvature.any()
    return len(program.integers) > 0 and not nonlinear


def solve_milp(program: StandardForm, budget: Budget) -> MilpResult:
    """Solve a MILP with HiGHS, whose cuts make it far faster than the tree. Wide weights get a check.

    Any other program loses its pairs, squares and followers, and gets just the first integer point of its
    rows, which HiGHS soon finds.
    """
    units, is_integer = np.ones(len(program.cost)), np.zeros(len(program.cost), bool)
    units[program.integers], is_integer[program.integers] = program.spacings[program.integers], True
    matrix = rescaled(program.matrix, np.ones(len(program.rhs)), units)
    cost, box = program.cost * units, (program.lower / units, program.upper / units)
    if is_milp(program) and (_is_wide(matrix.data) or _is_wide(cost)):
        rows, limits = inequalities(matrix, program.rhs, np.ones(len(program.rhs), bool))
        point, bound, _ = CheckedMilp(cost, rows, is_integer, budget, small=False).solve(limits, *box)
    else:
        milp = Milp(cost, matrix, is_integer, budget, small=False)
        if not is_milp(program):
            milp.stop_at_first_point()
        point, bound, _ = milp.solve((program.rhs, program.rhs), box)
    return MilpResult(None if point is None else point * units, bound if is_milp(program) else -np.inf)


def _is_wide(weights: Floats) -> bool:
    sizes = abs(weights[weights != 0])
    return bool(sizes.max(initial=0) > preset("auto").tree.trusted_range * sizes.min(initial=np.inf))


class ComponentSearch:
    def __init__(self, program: StandardForm, incumbent: Incumbent, seed: int, budget: Budget) -> None:
        self._program, self._incumbent, self._budget = program, incumbent, budget
        self._settings = preset("auto").tree
        self.nodes = NodeSolver(Relaxation(program, budget), incumbent)
        self._branching = PseudoCostBranching(self.nodes)
        self.tree = self._tree()
        self._lns = NeighbourhoodSearch(self.nodes, self._branching, seed)
        self._credit = 0.0  # the work that the neighbourhood search may still do
        self._outside_bound, self._begun = -math.inf, False  # that bound is the root dive's or HiGHS's
        self._highs_work = 0.0  # the work that HiGHS was last allowed
        self._dive_work = self._settings.dive_work if len(program.integers) else math.inf
        budget.work += _SETUP_WORK

    @property
    def bound(self) -> float:
        return self._incumbent.strengthened(max(self.tree.bound, self._outside_bound))

    @property
    def is_open(self) -> bool:
        return self.tree.is_open and self._outside_bound < self._incumbent.cutoff

    def fix_and_dive(self, point: Floats) -> None:
        """Fix the pairs and integers as they are nearest to a point, and dive. What is NaN stays free."""
        slacks = self._program.slacks(point)
        unknown = np.isnan(slacks)
        literals = nearest_branch(np.where(unknown, _UNKNOWN_SLACK, slacks))[~(unknown[::2] & unknown[1::2])]
        tree = self._tree(literals, self.nodes.literals.fixing(self._program.integers, point))
        tree.explore(1, not len(self._program.integers), self._dive_work)

    def step(self) -> None:
        before, incumbent = self._budget.work, self._incumbent
        begun, self._begun = self._begun, True
        if not begun and self._settings.root_dive:
            # A cheap dive soon gives a point. Its branchings are too poor to keep at the top of the tree.
            dive = self._tree()
            dive.explore(1, False, self._dive_work)
            self._outside_bound = dive.bound
            if not dive.is_open:
                self.tree = dive
        if begun and self._wants_highs():
            self._run_highs()
        elif incumbent.point is not None and self._credit > 0:
            value = incumbent.value
            self._lns.run(incumbent.point)
            improved = incumbent.value < value - incumbent.gap
            self._credit += (self._budget.work - before) * (1 if improved else -1)
        else:
            self.tree.explore(self._settings.plunge_nodes, True, self._dive_work)
            self._credit += self._settings.lns_share * (self._budget.work - before)
        for follower in self.nodes.candidates.followers:
            self._dive_from_replies(follower)

    def _tree(self, *decisions: Indices) -> Tree:
        return Tree(self.nodes, self._branching, np.concatenate((np.zeros(0, np.intp), *decisions)))

    def _wants_highs(self) -> bool:
        """Whether to ask HiGHS for a first point, or to solve a MILP with much more work than last time."""
        settings, left = self._settings, self._budget.limit - self._budget.work
        if is_milp(self._program):
            return bool(settings.highs_milps and left > settings.highs_work_growth * self._highs_work)
        needs_point = len(self._program.integers) > 0 and self._incumbent.point is None
        return bool(settings.highs_first_point and needs_point and not self._highs_work)

    def _run_highs(self) -> None:
        """Run HiGHS and dive from its point. Its bound counts, less its tolerance, unless that refutes it."""
        self._highs_work = self._budget.limit - self._budget.work
        point, bound, _ = solve_milp(self._program, self._budget)
        if point is not None:
            self.nodes.candidates.latest = point
            chosen, integers = np.full(len(point), np.nan), self._program.leader_integers()
            chosen[integers] = point[integers]
            self.fix_and_dive(chosen)
        incumbent = self._incumbent
        error = _HIGHS_GAP * max(1, incumbent.terms)
        if bound <= incumbent.value + error:
            if bound - error < incumbent.cutoff and bound >= incumbent.value - error:
                incumbent.allow(2 * error)
            self._outside_bound = max(self._outside_bound, min(bound, incumbent.value) - error)

    def _dive_from_replies(self, follower: BilevelFreeSets) -> None:
        """Dive from the follower's latest best responses, which are likely to be bilevel feasible."""
        points, follower.replies = follower.replies, []
        points.sort(key=lambda point: np.nansum(self._program.cost * point))
        for point in points[: self._settings.reply_dives]:
            self.fix_and_dive(point)
