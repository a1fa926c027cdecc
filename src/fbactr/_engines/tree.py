"""The branch-and-cut engine: runs ``branch_and_cut`` on a state, and trades points with its pool."""

import contextlib
import math
from typing import Any

import numpy as np

from fbactr._core import CorePoint
from fbactr._core.base import Halt
from fbactr._core.multistart import Outcome
from fbactr._engines.branch_and_cut.search import BranchAndCut
from fbactr._engines.dual_bound import DEFAULT_GAP
from fbactr._engines.state import Engine, State, is_solved
from fbactr._lp.threads import highs_thread_pool
from fbactr._model import ModelError
from fbactr._model.data import Floats
from fbactr._model.halting import Halted
from fbactr._model.lowered import Point
from fbactr._reformulation.diagnosis import Nonconvex, Unsupported
from fbactr._reformulation.structure import Structure

_MATCHED = 0.01  # of the default gap, within which the pool's point is as good as the tree's


class BranchAndCutEngine(Engine):
    """Each phase tries the branches of the pool's new points, grows the tree, and offers its best point."""

    name = "branch and cut"
    is_declined = False  # the model's numbers put it beyond the tree

    def __init__(self, state: State) -> None:
        self._seen: list[Outcome] = []
        self._last_offer, self._announced = (b"", False), math.inf
        self._tree: BranchAndCut | None = None
        try:
            with np.errstate(all="ignore"), highs_thread_pool():
                self._tree = _new_tree(state)
        except Halted:
            pass
        except Unsupported as cause:
            self.is_declined = True
            if state.plan.refusal and not (isinstance(cause, Nonconvex) and state.plan.fallback):
                raise ModelError(state.plan.refusal.format(cause)) from None
            if state.hooks.log:
                state.hooks.log.decline(str(cause))

    @staticmethod
    def refusal(structure: Structure) -> str | None:
        return structure.refusal

    def run(self, state: State) -> None:
        if self._tree is not None:
            errors = {**np.geterr(), "call": np.geterrcall()} if state.hooks.better_point else {}
            with np.errstate(all="ignore"), highs_thread_pool():
                self._run(self._tree, state, errors)

    def _run(self, tree: BranchAndCut, state: State, errors: dict[str, Any]) -> None:
        """The user's callback gets their own handling of floating-point ``errors`` back."""
        pool, log, forward = state.pool, state.hooks.log, state.variant.reformulation.forward
        for outcome in (pool.best, *pool.alternatives()) if pool.best else ():
            if outcome not in self._seen:
                self._seen.append(outcome)
                tree.offer(forward(state.compiled.warm_start(outcome.inputs)))

        def report() -> None:
            if log and log.is_due():
                log.show(tree.dual_bound(), tree.value)

        def announce() -> None:
            if state.control.running and tree.value < min(self._announced, state.value):
                found = tree.point(state.core_start, state.grace())
                assert found is not None
                assert state.hooks.better_point
                self._announced = tree.value
                with np.errstate(**errors):
                    state.hooks.better_point(written(state, found), tree.value)

        hooks = report, announce if state.hooks.better_point else None, state.hooks.distribute
        if log:
            log.begin()
        with contextlib.suppress(Halted):
            tree.run(*hooks)
        while self._hand_over(tree, state):
            with contextlib.suppress(Halted):
                tree.reject()
                tree.run(*hooks)
        if log:
            log.show(tree.dual_bound(), tree.value)

    def _hand_over(self, tree: BranchAndCut, state: State) -> bool:
        """Give the state the tree's bound and any new point. True if the tree should reject that point."""
        _report_bound(tree, state)
        was_stopped = state.control.halt == Halt.REQUESTED and self._announced >= state.value
        if not _has_news(tree, state) or (was_stopped and state.pool.best):
            return False
        refused = self._offer_point(tree, state)
        _report_bound(tree, state)
        return refused and state.control.running and tree.can_reject

    def _offer_point(self, tree: BranchAndCut, state: State) -> bool:
        """Offer the tree's best point, and say whether the certificate has refused its incumbent.

        A component with no point of its own keeps the pool's.
        """
        reformulation, integers, best = (
            state.variant.reformulation,
            state.compiled.model.integers,
            state.pool.best,
        )
        found = tree.point(
            reformulation.forward(state.compiled.warm_start(best.inputs)) if best else state.core_start,
            state.grace(),
        )
        is_conclusive = tree.is_conclusive
        if found is None or self._last_offer == (offer := (found.tobytes(), is_conclusive)):
            return False
        self._last_offer, point = offer, written(state, found)
        state.starts = max(state.starts, int(not integers))  # it stands in for the first
        # A point that is proved best needs only its certificate. Any other point may gain from a descent.
        # Before multistart that would only delay it, and its neighbouring branches find the same gain.
        # With integers or LP followers, the tree's own heuristics do that far sooner.
        has_heuristics = integers or state.variant.structure.has_lp_followers
        improvable = tree.is_approximate or (
            tree.is_open and (tree.value == math.inf if has_heuristics else bool(best))
        )
        final = not improvable or tree.is_unbounded or not state.control.running
        refused = tree.value < math.inf and not tree.is_unbounded
        for descend in (not final, final):
            outcome = state.offer(point, descend, is_conclusive, tree.is_unbounded)
            self._seen += [outcome] if outcome and not descend else []
            if descend and is_conclusive and _is_below_optimum(tree, state):
                refused = False
                continue
            if is_solved(outcome) or state.unbounded or (integers and tree.value == math.inf):
                return False
            refused &= not (outcome and outcome.verdict["holds"])
        return refused


def _new_tree(state: State) -> BranchAndCut:
    """Build the tree. Raises ``Unsupported`` if the model's numbers or size put it beyond that."""
    reader, options = state.variant.matrices, state.options
    state.budget.allow(math.inf, math.inf)
    tree = BranchAndCut(reader, state.core_start, options, state.budget)
    optional = not (state.plan.refusal or state.variant.structure.integer_count)
    if optional and tree.component_count > state.plan.settings.plan.max_components:
        raise Unsupported("it has too many independent parts for the work that the default method allows")
    tree.offer(state.core_start)
    return tree


def _report_bound(tree: BranchAndCut, state: State) -> None:
    """Raise the state's bound, with the tolerance that is due to its best point."""
    if state.value < math.inf:
        point = state.compiled.warm_start(state.pool.best.inputs)
        tree.calibrate(state.variant.reformulation.forward(point), state.value)
    state.raise_bound(tree.dual_bound())


def _has_news(tree: BranchAndCut, state: State) -> bool:
    """Whether the tree's point may improve on the pool, or correct it."""
    if tree.value == math.inf:  # its point is then partial, or has only its integers to offer
        return bool(state.variant.structure.integer_count) or (
            state.value < math.inf and tree.dual_bound().bound < math.inf
        )
    if tree.is_unbounded or not is_solved(state.pool.best):
        return True
    if tree.is_conclusive and (_is_below_optimum(tree, state) or not tree.dual_bound().closes(state.value)):
        return True
    return tree.value < state.value - _MATCHED * _margin(tree, state)


def _is_below_optimum(tree: BranchAndCut, state: State) -> bool:
    """Whether the pool's point beats the tree's. If that is proved, it has made use of the tolerances."""
    return state.value + _margin(tree, state) < tree.value < math.inf


def _margin(tree: BranchAndCut, state: State) -> float:
    return tree.dual_bound()._replace(max_gap=DEFAULT_GAP).margin(state.value)


def written(state: State, found: Floats) -> Point:
    """A point of the tree's, in the layout of the model as it was written."""
    point, integers = state.variant.reformulation.warm_start(CorePoint(found)), state.compiled.model.integers
    return rounded(point, integers) if integers else point


def rounded(point: Point, integers: range) -> Point:
    """A copy with the integer variables rounded, none of them to a negative zero."""
    point, where = point.copy(), slice(integers.start, integers.stop)
    point[where] = point[where].round() + 0.0
    return point
