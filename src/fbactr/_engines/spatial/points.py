"""Turns the trial points of a spatial tree into certified ones, and chooses those that it may prune by."""

import math

from fbactr._core.multistart import NO_REPLY, Outcome
from fbactr._engines.spatial.follower import ResponseProof
from fbactr._engines.spatial.tree import SpatialTree
from fbactr._engines.state import State
from fbactr._model.data import Floats
from fbactr._model.lowered import Point

_OFFER_WORK = 50  # beyond that of its local solve


class Points:
    """The primal side of a tree. Its ``best`` outcome has the ``proofs`` that its certificate lacks.

    A certificate allows a follower a gap, which may be worth far more to the leader. So an outcome counts
    only if no response that the tree finds beats it by more than a tie. ``blank`` has only the parameters.
    ``responses`` are those that only a proof could find, by follower, which a later tree should know of too.
    """

    def __init__(self, tree: SpatialTree, blank: Point, responses: list[tuple[int, Floats]]) -> None:
        self._tree, self._blank, self._indices = tree, blank, tree.model.primal_indices
        self.best: Outcome | None = None
        self.proofs: list[ResponseProof] = []
        self.responses = responses
        for response in responses:
            tree.responses.learn(*response)
        self._seen: list[Outcome] = []
        self._wasted = 0.0  # the work of the solves since the last better point

    @property
    def value(self) -> float:
        return self._tree.incumbent.value

    def adopt_pool(self, state: State) -> None:
        """Consider the points that other engines have found."""
        for outcome in (state.pool.best, *state.pool.alternatives()) if state.pool.best else ():
            if outcome not in self._seen:
                self._seen.append(outcome)
                self._consider(state, outcome)

    def try_trials(self, state: State) -> None:
        """Solve from the tree's promising point, or else from its latest one, and say when to do so again."""
        tree, budget = self._tree, state.budget
        began, cutoff, promising = budget.work, tree.incumbent.cutoff, tree.trials.take_promising()
        if (variables := tree.trials.take_latest() if promising is None else promising) is not None:
            self._try(state, variables, descend=True)
        if promising is not None and tree.program.objective_at(promising) < tree.incumbent.cutoff:
            self._try(state, promising, descend=False)
        self._wasted = 0 if tree.incumbent.cutoff < cutoff else self._wasted + budget.work - began
        wait = max(budget.work - began, self._wasted / 2, 1) / state.plan.settings.spatial.local_share
        tree.trials.due = tree.search.work + wait
        if promising is not None and self._wasted:
            tree.trials.earliest = budget.work + wait / 2

    def _try(self, state: State, variables: Floats, descend: bool) -> None:
        point = self._blank.copy()
        point[self._indices] = variables[: len(self._indices)]
        outcome = state.attempt(point, descend, in_grace=not descend)
        state.budget.work, state.starts = state.budget.work + _OFFER_WORK, state.starts + descend
        if outcome is None:
            return
        outcome = outcome.amended({"ceiling": math.inf})  # which only the user's own start is promised
        if self._consider(state, outcome):
            self._seen.append(state.add(outcome))
            if self.best is outcome and state.hooks.better_point and state.control.running:
                state.hooks.better_point(state.compiled.warm_start(outcome.inputs), self.value)

    def _consider(self, state: State, outcome: Outcome) -> bool:
        """Make an outcome the best if it is better. False if a follower has a better response."""
        verdict, responses = outcome.verdict, self._tree.responses
        if not (verdict["holds"] and verdict["objective"] < self.value):
            return True
        point = state.compiled.warm_start(outcome.inputs)
        if responses.refutes(variables := point[self._indices]):
            return False
        proofs = []
        for number in range(0 if verdict["proved"] else len(self._tree.model.followers)):
            if state.control.is_halted():
                return True
            if (gap := responses.open_gap(number, variables)) is not None:
                proofs.append(ResponseProof(state.compiled.model, point, number, gap, state.control))
        if self.is_refuted(state, outcome, proofs, state.plan.settings.spatial.first_proof):
            return False
        self.best, self.proofs = outcome, proofs
        self._tree.take(variables, verdict["objective"])
        state.budget.note_progress()
        return True

    def is_refuted(self, state: State, outcome: Outcome, proofs: list[ResponseProof], work: float) -> bool:
        """Go on with an outcome's proofs. If one finds a better response, the pool and the tree are told."""
        for proof in proofs:
            proof.run(state.budget, work)
            if proof.better is not None:
                reply = NO_REPLY | {"value": -proof.gain}
                state.pool.revise(outcome, outcome.with_reply(proof.number, 0.0, proof.allowed_gap, reply))
                point = state.compiled.warm_start(outcome.inputs).copy()
                point[proof.indices] = proof.better
                self.responses.append((proof.number, point[self._indices]))
                self._tree.responses.learn(*self.responses[-1])
                return True
        return False

    def offer_as_optimal(self, state: State) -> None:
        """Make the best outcome the pool's, with all that has been proved of it."""
        outcome = self.best
        assert outcome is not None
        if not outcome.solved:
            outcome = state.attempt(state.compiled.warm_start(outcome.inputs), descend=False)
        if outcome is not None and outcome.solved:
            self._seen.append(state.add(outcome.amended({"proved": True}), optimal=True))
