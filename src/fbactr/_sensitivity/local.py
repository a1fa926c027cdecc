"""The sensitivity of one solution, and of the optimal faces of the branches that meet there."""

import contextlib
from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from fbactr._lp.matrices import ROUNDING, Floats, times
from fbactr._model import Parameter
from fbactr._sensitivity.branch import Branches, SolutionBranch
from fbactr._sensitivity.chain_rule import Answer, Linearisation, Question
from fbactr._sensitivity.context import Context
from fbactr._sensitivity.errors import ACTIVE_SET_CHANGE, FLAT, JUMP, LOST, NoDerivative, NotStationary
from fbactr._sensitivity.face import carried, generic, released
from fbactr._sensitivity.multipliers import fit_multipliers, steepest_descent
from fbactr._sensitivity.program import ScaledProgram, random_weights
from fbactr._sensitivity.rivals import with_rivals
from fbactr._sensitivity.tangents import Tangents, rows_moved

_MAX_RELEASES = 30


class Finding(NamedTuple):
    """The ``answers`` of a solution's branches, which must agree."""

    answers: list[Answer]
    is_open: bool
    """Branches that do not meet at this point may be as good."""
    is_disturbed: bool = False
    """The parameter changes the active set, so such branches may be as good only once it has moved."""

    @classmethod
    def union(cls, findings: Sequence["Finding"]) -> "Finding":
        answers = [answer for each in findings for answer in each.answers]
        return cls(
            answers, any(each.is_open for each in findings), any(each.is_disturbed for each in findings)
        )


class LocalSolution:
    """A point that solves a program."""

    def __init__(self, context: Context, scaled: ScaledProgram) -> None:
        self._context, self.scaled = context, scaled
        self._tangents: dict[tuple[SolutionBranch, Parameter], Tangents] = {}
        self._certified: set[Tangents] = set()

    @classmethod
    def at(cls, context: Context, inputs: Floats) -> "LocalSolution":
        return cls(context, ScaledProgram(context.program, inputs, context.scales_at(inputs)))

    def _moved_to(self, inputs: Floats) -> "LocalSolution":
        scaled = self.branches.scaled  # which has any rivals
        return LocalSolution(self._context, ScaledProgram(scaled.program, inputs, scaled.variable_scales))

    def carried_to(self, home: Floats) -> "LocalSolution":
        """The solution with the same active set, at the nearby parameters of another input vector."""
        branch, where = self.first_branch, self._context.parameters
        inputs = branch.inputs.copy()
        inputs[where] = home[where]
        return self._moved_to(carried(branch, inputs))

    @cached_property
    def branches(self) -> Branches:
        """The branches that meet here. Where one is not stationary, rival replies are added until it is."""
        branches = Branches(self.scaled)
        while self._context.may_jump:
            try:
                for chosen in branches.choices():
                    branches.branch(chosen)
                break
            except NotStationary:
                step = steepest_descent(branches.scaled, branches.fit(chosen).equalities)
                if step is None or not (extended := with_rivals(self._context, branches.scaled, step)):
                    raise
                branches = Branches(extended)
        return branches

    @property
    def first_branch(self) -> SolutionBranch:
        return next(iter(self.branches))

    @cached_property
    def is_isolated(self) -> bool:
        """Whether no variable can move at no cost. Multipliers may, unless there is a rival reply."""
        for branch in self.branches:
            weights = np.zeros(len(branch.scaled.scales))
            weights[self._context.variables] = random_weights(len(self._context.variables))
            has_loose_rival = branch.scaled.program.rival_count and not branch.is_regular
            if has_loose_rival or not branch.determines(weights):
                return False
        return True

    @cached_property
    def _may_adjoin_ties(self) -> bool:
        """Whether an edge is flat, or a follower's multiplier may release a row of no use to the leader."""
        for branch in self.branches:
            if branch.has_flat_edge:
                return True
            if branch.is_regular or not len(branch.biactive):
                continue
            tie, pairs_of = branch.ties.null_part(random_weights(branch.size)), branch.scaled.program.pairs_of
            loose = np.zeros_like(branch.active)
            pairs_of(loose)[:] = pairs_of(rows_moved(branch, tie) & ~branch.active)[:, ::-1]
            if not loose.any():
                continue
            if times(abs(branch.at.hessian), abs(tie[: len(branch.scaled.scales)])).max() > ROUNDING:
                return True
            estimate = fit_multipliers(branch.scaled, loose=loose & branch.equalities)
            if estimate.branch_on is not None:
                return True
            if not SolutionBranch.fitted(branch.scaled, estimate).strongly_active[loose].all():
                return True
        return False

    @cached_property
    def faces(self) -> list[SolutionBranch]:
        """The branches at a solution from which no row can be released, and each at a random one too.

        Where a face runs over a jump of the reply, a rival cuts it short. Otherwise it is only too large.
        """
        context, faces, start = self._context, self._widest_faces(), self.first_branch
        if context.may_jump and not context.solver.holds(context.point_of(faces[0].inputs)):
            unknowns = start.scaled.program.unknowns
            step = (faces[0].inputs[unknowns] - start.inputs[unknowns]) / start.scaled.scales
            if extended := with_rivals(context, self._moved_to(start.inputs).scaled, step):
                with contextlib.suppress(NoDerivative):
                    return LocalSolution(context, extended).faces
        return faces

    def _widest_faces(self) -> list[SolutionBranch]:
        here, inputs = self, self.first_branch.inputs
        for _ in range(_MAX_RELEASES):
            here = here._moved_to(inputs)
            moved = next((each for each in map(released, here.branches) if each is not None), None)
            if moved is None:
                return list(dict.fromkeys([*map(generic, here.branches), *here.branches]))
            inputs = moved
        raise NoDerivative(FLAT)

    def find(self, question: Question) -> Finding:
        """Answer by the implicit function theorem if that applies, and otherwise on the optimal faces."""
        if self.is_isolated:
            found = [self._on_isolated(question, branch) for branch in self.branches]
            if all(found):
                return Finding([each for each in found if each], self._may_adjoin_ties)
        finding = Finding.union([self._on_face(question, branch) for branch in self.faces])
        if not finding.answers:
            raise NoDerivative(LOST)
        return finding

    def _tangents_of(self, branch: SolutionBranch, parameter: Parameter) -> Tangents:
        if (branch, parameter) not in self._tangents:
            indices, move = self._context.random_move(parameter, branch.inputs)
            self._tangents[branch, parameter] = Tangents(branch, indices, move)
        return self._tangents[branch, parameter]

    def _on_isolated(self, question: Question, branch: SolutionBranch) -> Answer | None:
        tangents = self._tangents_of(branch, question.parameter)
        if (values := tangents.undisturbed) is None:
            return None
        linear = Linearisation(question, self._context, branch)
        if question.has_duals and not branch.equations.regular:
            null = branch.equations.null_part(random_weights(len(values)))
            null[self._context.variables] = 0
            if linear.changes_along(null):
                return None
        self._require_feasible(branch, tangents, values)
        return linear.answer(values, tangents.move)

    def _on_face(self, question: Question, branch: SolutionBranch) -> Finding:
        tangents, program = self._tangents_of(branch, question.parameter), branch.scaled.program
        linear = Linearisation(question, self._context, branch)
        if not branch.tangent_equations.is_well_posed():
            raise NoDerivative(FLAT)
        tie = branch.ties.null_part(random_weights(branch.size))
        if linear.changes_along(tie) or linear.has_kink_along(tie, tangents.move):
            raise question.not_unique()
        general = tangents.everywhere
        is_disturbed = general is None or bool(tangents.disturbed.any())
        is_open = bool(self._context.may_jump or branch.biactive.any() or branch.has_flat_edge)
        if general is None:
            if not len(program.pairs_of(branch.active)) and not is_open:
                raise NoDerivative(LOST)
            general, is_open = tangents.where_feasible, True  # another branch may serve the other side
        if general is None:
            return Finding([], is_open, is_disturbed)
        values, freedom = general
        is_open |= bool(program.pairs_of(rows_moved(branch, freedom) & ~branch.active).any())
        if linear.changes_along(freedom):
            return Finding([linear.undecided(values, tangents.move)], is_open, is_disturbed)
        if not (is_open or is_disturbed):
            self._require_feasible(branch, tangents, values)
        return Finding([linear.answer(values, tangents.move)], is_open, is_disturbed)

    def _require_feasible(self, branch: SolutionBranch, tangents: Tangents, values: Floats) -> None:
        """Certify a point of the path on each side, where the derivatives leave that in doubt.

        They cannot tell if a follower is about to jump, or if constraints that touch will part.
        """
        context = self._context
        if tangents not in self._certified and (context.may_jump or not branch.is_regular):
            for inputs in tangents.continuation_points(values):
                if not context.solver.holds(context.point_of(inputs)):
                    raise NoDerivative(JUMP if context.may_jump else ACTIVE_SET_CHANGE)
            self._certified.add(tangents)
