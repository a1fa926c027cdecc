"""``reply``: what the followers would do, if the leader chose this."""

import math
from collections.abc import Mapping
from functools import cached_property
from typing import Any, Literal

import numpy as np

from fbactr._core.base import Control, Halt
from fbactr._engines.dual_bound import DualBound
from fbactr._model import Constraint, Expression, Level, ModelError, Problem
from fbactr._model.data import Floats
from fbactr._model.expression import COMPLEMENTS
from fbactr._model.holding import Holding
from fbactr._model.symbols import has_unknowns
from fbactr._solve.compiled import compiled
from fbactr._solve.integrality import check_inputs
from fbactr._solve.options import validate
from fbactr._solve.result import Result
from fbactr._solve.solve import Values, inputs_for, is_result_of, solve
from fbactr._solve.status import Report, Status

Ties = Literal["optimistic", "pessimistic"]

_MESSAGES = {
    Status.SOLVED: "Of the follower's best replies, this is the WHICH found for the leader: {}.",
    Status.UNBOUNDED: "Of the follower's best replies, none is the WHICH for the leader. Far out, {}.",
}
_CUT_SHORT = "The search for the WHICH of the follower's best replies ended early. At this one, {}."


def reply(
    problem: Problem, choice: Values | Result, *, parameters: Values | None = None, ties: Ties = "optimistic"
) -> Result:
    """The followers' best reply to a choice of the leader's, certified.

    Parameters
    ----------
    problem : Problem
    choice : dict or Result
        A value for each of the leader's variables.
    parameters : dict, optional
        By default the parameters' own values, or those at which a result was solved.
    ties : {"optimistic", "pessimistic"}
        Among equally good replies, take the best for the leader, or the worst. The worst of all is one
        that breaks a constraint of the leader's.

    Returns
    -------
    Result
        It is ``INFEASIBLE``, and still holds the reply, if the leader's constraints or bounds fail there.

    Examples
    --------
    >>> import fbactr as fb
    >>> toll, tolled = fb.Variable(bounds=(0, 9)), fb.Variable(bounds=(0, 1))
    >>> driver = fb.Level(tolled, minimize=(toll - 4) * tolled)
    >>> problem = fb.Problem(fb.Level(toll, maximize=toll * tolled), driver)
    >>> [round(fb.reply(problem, {toll: 4}, ties=ties).fun, 6) for ties in ("optimistic", "pessimistic")]
    [4.0, 0.0]
    """
    if not isinstance(ties, str) or ties not in ("optimistic", "pessimistic"):
        raise ValueError(f"ties must be 'optimistic' or 'pessimistic', not {ties!r}")
    inputs = _chosen(problem, choice, parameters)
    held: _Held = problem._cache.get("held") or problem._cache.setdefault("held", _Held(problem))
    if ties == "optimistic":
        found = held.answer(problem, held.best, inputs, "best")
        if held.couplings and found._replied and not found.success:
            allowed = held.answer(problem, held.best_allowed, inputs, "best")
            return allowed if allowed._replied else found
        return found
    found = held.answer(problem, held.worst, inputs, "worst")
    if held.couplings and found.certificate.holds:
        breach = held.answer(problem, held.most_breaking, inputs, "worst")
        return breach if breach._replied and not breach.certificate.holds else found
    return found


def _chosen(problem: Problem, choice: Values | Result, parameters: Values | None) -> Floats:
    """An input vector with the leader's variables and the parameters."""
    form = compiled(problem)
    model = form.model
    if isinstance(choice, Result):
        if is_result_of(choice, problem) and choice.error is None:
            return inputs_for(problem, choice, parameters, "point")[: len(model.defaults)]
        choice = {variable: choice[variable] for variable in problem.leader.variables}
    inputs = form.inputs(parameters)
    inputs[: model.integers.stop] = np.nan  # a start is no choice
    if not isinstance(choice, Mapping):
        raise TypeError(f"choice must be a dict such as {{x: 1.0}}, or a Result, not {type(choice).__name__}")
    model.assign(inputs, choice, "start")
    for level in problem._levels:
        for variable in level.variables:
            given = ~np.isnan(model.value(variable, inputs))
            if level is problem.leader and not given.all():
                raise ModelError(f"the choice has no value for {variable}")
            if level is not problem.leader and given.any():
                raise ModelError(f"{variable} is a follower's variable, so the leader cannot choose it")
    return inputs


class _Held:
    """Problems whose leader has nothing to choose, and so only breaks the followers' ties."""

    def __init__(self, problem: Problem) -> None:
        leader = problem.leader
        holding = Holding(leader.variables)
        self._sources = {parameter: variable for variable, parameter in holding.parameters.items()}
        self._followers = list(map(holding.level, problem.followers))
        self._cost = holding.part(leader.objective) * (-1 if leader._maximizes else 1)
        constraints = map(holding.part, leader.constraints)
        self.couplings = [each for each in constraints if math.prod(each.shape) and has_unknowns(each)]

    @cached_property
    def best_allowed(self) -> Problem:
        return Problem(Level([], minimize=self._cost, subject_to=self.couplings), self._followers)

    @cached_property
    def best(self) -> Problem:
        return Problem(Level([], minimize=self._cost), self._followers)

    @cached_property
    def worst(self) -> Problem:
        return Problem(Level([], maximize=self._cost), self._followers)

    @cached_property
    def most_breaking(self) -> Problem:
        violations = np.concatenate([_violation(each).ravel() for each in self.couplings])
        return Problem(Level([], maximize=violations.max()), self._followers)

    def answer(self, problem: Problem, variant: Problem, inputs: Floats, which: str) -> "Reply":
        """Solve a ``variant``, and certify its point against the ``problem`` as it was written."""
        form, inputs = compiled(problem), inputs.copy()
        model = form.model
        values = {each: model.value(self._sources.get(each, each), inputs) for each in variant.parameters}
        found = solve(variant, parameters=values)
        model.assign(inputs, {variable: found[variable] for variable in variant.variables}, "start")
        own, prices = compiled(variant).model, slice(model.variable_count, model.first_parameter)
        inputs[prices] = found._inputs[own.variable_count : own.first_parameter]
        options = validate()
        outcome = check_inputs(form, inputs, options, Control())
        report = Report(outcome, [], Halt.RUNNING, found.starts, options)
        return Reply(problem, report, inputs, found.status, found.certificate.holds, which)


def _violation(constraint: Constraint) -> Any:
    left: Expression = constraint._arguments[0]
    right: Expression = constraint._arguments[1]
    if constraint._relation == COMPLEMENTS:
        return abs(np.minimum(left, right))
    return {"<=": left - right, ">=": right - left, "==": abs(left - right)}[constraint._relation]


class Reply(Result):
    """``termination`` is the status of the search among the replies, which ``replied`` if it certified one."""

    def __init__(
        self, problem: Problem, report: Report, inputs: Floats, termination: Status, replied: bool, which: str
    ) -> None:
        super().__init__(problem, report)
        self._inputs, self._ending, self._replied, self._which = inputs, termination, replied, which
        self._proof = DualBound()
        if not replied:
            self._conclusion = (
                termination,
                "No best reply to this choice was found. At the least bad point, {}.",
            )
        elif not report.best.verdict["holds"]:
            self._conclusion = (
                Status.INFEASIBLE,
                "The follower has a best reply to this choice, but at it {}.",
            )
        else:
            self._conclusion = termination, _MESSAGES.get(termination, _CUT_SHORT).replace("WHICH", which)

    def __reduce__(self) -> tuple[Any, ...]:
        return Reply, (self._problem, self._report, self._inputs, self._ending, self._replied, self._which)

    def derivative(self, expression: Any, parameter: Any) -> Any:
        raise ValueError(
            "a reply has no derivative, since its leader does not optimise; use a result of solve"
        )
