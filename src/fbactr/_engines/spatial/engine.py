"""The engine of spatial branch and bound: runs the tree on a state, and says what it has proved."""

import math
from functools import partial

import numpy as np

from fbactr._core.branching import Factorable
from fbactr._core.multistart import Worker
from fbactr._core.nlp import Termination
from fbactr._engines.branch_and_cut.gaps import GAP_SHARE, PruningGap
from fbactr._engines.dual_bound import DualBound
from fbactr._engines.spatial.points import Points
from fbactr._engines.spatial.tree import SpatialTree
from fbactr._engines.state import Engine, State
from fbactr._model import ModelError
from fbactr._model.data import Floats
from fbactr._model.lowered import Point
from fbactr._reformulation.diagnosis import NO_PROOF, NOT_FINITE, listed
from fbactr._reformulation.factorable import master_problem
from fbactr._reformulation.model import Nodes

_ROUNDING = 1e-13  # of the objective's constant, by which its bounds may fall short
_UNBOUNDED = "it needs bounds on {}, and could not derive them"
_OPEN_ENDED = "No bound has been found, which may take bounds on {}."
_OPEN_RESPONSE = "No bound shows that {} has no better reply."
_OPEN_NODE = (
    "Some point that may be better could be neither certified nor ruled out, as at a pole or a jump, or "
    "where the optimum is not attained."
)


class SpatialBranchAndBound(Engine):
    """Spatial branch and bound on the master problem, with value-function cuts.

    Raises ``ModelError`` once it is clear that a variable needs a bound.
    """

    name = "spatial branch and bound"
    _proof: "_Proof | None" = None

    def run(self, state: State) -> None:
        if self._proof or not (state.pool.best and state.control.is_halted()):
            self._proof = self._proof or _Proof(state)
            self._proof.run(state)


class _Proof:
    """The master problem of a solve, with the tree that is searching it."""

    def __init__(self, state: State) -> None:
        settings, options, lowered = state.plan.settings.spatial, state.options, state.compiled.model
        self._model = master_problem(lowered, state.start)
        self._program = Factorable(self._model)
        if not self._program.is_finite:
            raise ModelError(NO_PROOF.format(NOT_FINITE))
        self._blank = Point(state.start[: len(lowered.defaults)].copy())
        self._blank[: lowered.first_parameter] = np.nan
        self._worker, self._indices = self._responding_worker(state)
        gap = max(settings.gap, options.tol) if options.gap is None else options.gap
        unit, constant = min(1.0, self._worker.objective_scale), self._program.constant
        tolerance = settings.absolute_share * max(min(gap, settings.gap), options.tol) * unit
        tolerance, name = tolerance + _ROUNDING * abs(constant), SpatialBranchAndBound.name.capitalize()
        self._gaps = DualBound(-math.inf, tolerance, gap, constant, engine=name)
        self._nodes, self._is_done, self._first_cutoff = 0, False, math.inf
        if state.value < math.inf:
            point = state.compiled.warm_start(state.pool.best.inputs)
            self._program.loosen(point[self._model.primal_indices])
        self._plant(state, [])

    def _responding_worker(self, state: State) -> tuple[Worker, Nodes]:
        """A worker whose followers the tree may ask, and where its inputs have the tree's variables.

        The tree takes its scales too.
        """
        point, integers = self._blank.copy(), self._model.integers
        if len(integers):
            lower, upper = (ends[integers] for ends in self._program.box())
            point[self._model.indices[integers]] = np.ones(len(integers)).clip(lower, upper)
        variant, worker = state.compiled.at(point), state.worker
        if worker is None:  # The tree changes its integers, so it is not given back.
            worker = variant.workers.borrow(variant.reformulation.forward(point), state.plan.settings)
            worker.configure(state.control, state.options.tol, 0)
        where, scales = variant.reformulation.indices(), np.ones(len(self._model.indices))
        is_scaled = self._model.indices < state.compiled.model.first_parameter
        scales[is_scaled] = worker.scales[where[self._model.indices[is_scaled]]]
        self._program.set_scales(scales)
        return worker, where[self._model.primal_indices]

    def _plant(self, state: State, responses: list[tuple[int, Floats]]) -> None:
        gap, tolerance = self._gaps.max_gap, self._gaps.tolerance
        pruning = PruningGap(GAP_SHARE * gap, gap, GAP_SHARE * tolerance, -self._gaps.constant)
        responders = self._worker.followers, self._indices
        self._tree = SpatialTree(self._model, self._program, pruning, state.budget, *responders)
        self._points = Points(self._tree, self._blank, responses)

    def run(self, state: State) -> None:
        log = state.hooks.log

        def report() -> None:
            if log and log.is_due():
                log.show(self._bound(state), self._points.value)

        if self._is_done:
            return
        if log:
            log.begin()
        while True:
            self._points.adopt_pool(state)
            if not self._tree.search.solver.count:
                self._first_cutoff = self._tree.incumbent.cutoff
            self._tree.run(partial(self._points.try_trials, state), report)
            if not (self._is_stuck_in_vain() or self._is_best_refuted(state)):
                break
            self._nodes += self._tree.search.solver.count
            self._plant(state, self._points.responses)
        self._conclude(state)
        if log:
            log.show(self._bound(state), self._points.value)

    def _is_stuck_in_vain(self) -> bool:
        """Whether a node was given up for lack of a bound that a later point may imply."""
        return self._tree.unbounded is not None and self._points.value < self._first_cutoff

    def _is_best_refuted(self, state: State) -> bool:
        """Once the tree is closed, spend what is left on the proofs of its best point's responses."""
        best, budget = self._points.best, state.budget
        if best is None or self._tree.is_open:
            return False
        return self._points.is_refuted(state, best, self._points.proofs, budget.limit - budget.work)

    def _conclude(self, state: State) -> None:
        if state.pool.best is None:
            state.offer(self._blank_start(state), descend=False)
        state.raise_bound(bound := self._bound(state))
        best = state.pool.best
        if bound.bound == -math.inf and best.verdict["holds"] and best.termination == Termination.DIVERGED:
            state.unbounded = self._is_done = True
        elif bound.proves(self._points.value):
            self._points.offer_as_optimal(state)
            self._is_done = True
        elif bound.finished and state.budget.end == math.inf:
            for index in (self._tree.unbounded, *[proof.unbounded for proof in self._points.proofs]):
                if index is not None:
                    cause = _UNBOUNDED.format(listed(state.compiled.model, [index]))
                    raise ModelError(NO_PROOF.format(cause))

    def _blank_start(self, state: State) -> Point:
        start, integers = state.start.copy(), self._model.indices[self._model.integers]
        start[integers] = np.nan_to_num(start[integers]).round()
        return start

    def _bound(self, state: State) -> DualBound:
        tree, points, lowered = self._tree, self._points, state.compiled.model
        unproved = [proof for proof in points.proofs if not proof.is_proved]
        bound = self._gaps._replace(
            bound=tree.search.bound,
            nodes=self._nodes + tree.search.solver.count,
            finished=not (tree.is_open or tree.is_full or any(proof.is_open for proof in unproved)),
            full=tree.is_full,
        )
        if not bound.proves(points.value):
            if bound.bound == -math.inf and (names := tree.open_ended()):
                return bound._replace(obstacle=_OPEN_ENDED.format(listed(lowered, names)))
            return bound._replace(obstacle=_OPEN_NODE if bound.finished else "", is_confirmed=False)
        if unproved:
            obstacle = _OPEN_RESPONSE.format(lowered.describe_follower(unproved[0].number))
            return bound._replace(obstacle=obstacle, is_confirmed=False)
        return bound


class Fallback(Engine):
    """Runs the phases of a nonlinear model on a linear-quadratic one whose data turn out not to be convex."""

    name = SpatialBranchAndBound.name

    def run(self, state: State) -> None:
        state.resume(state.plan.fallback)
