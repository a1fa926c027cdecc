"""``reply``: the followers' best response to a choice of the leader's, optimistic or pessimistic."""

import math
from collections.abc import Mapping
from functools import cached_property, partial
from typing import Any

import numpy as np

from fbactr._arrays.model import ArrayModel, array_model
from fbactr._certify.arrays import unique_reply
from fbactr._certify.oracles import certify
from fbactr._compiled import CompiledModel, cached, compiled
from fbactr._core.base import Control
from fbactr._core.settings import preset
from fbactr._engines.dual_bound import DualBound
from fbactr._model import Constraint, Expression, Level, ModelError, Parameter, Problem, Variable
from fbactr._model.containers import mapped
from fbactr._model.data import Floats
from fbactr._model.expression import COMPLEMENTS
from fbactr._model.lowered import LoweredModel, Point
from fbactr._model.problem import Ties, checked_ties
from fbactr._model.symbols import has_unknowns
from fbactr._reformulation.worst_case.game import OBJECTIVE
from fbactr._reformulation.worst_case.scenarios import NO_RECOURSE
from fbactr._solve.anchoring import anchored
from fbactr._solve.fixed_leader import FixedLeader, with_reply
from fbactr._solve.options import validate
from fbactr._solve.plan import model_for, worst_case_of
from fbactr._solve.result import Result
from fbactr._solve.solve import Values, is_result_of, point_for, solve
from fbactr._solve.status import Conclusion, Report, Status

_MESSAGES = {
    Status.SOLVED: "Of the follower's best replies, this is the WHICH found for the leader: {}.",
    Status.UNBOUNDED: "Of the follower's best replies, none is the WHICH for the leader. Far out, {}.",
}
_CUT_SHORT = "The search for the WHICH of the follower's best replies ended early. At this one, {}."


def reply(
    problem: Problem, choice: Values | Result, *, parameters: Values | None = None, ties: Ties | None = None
) -> Result:
    """The followers' best reply to a choice of the leader's, certified.

    Parameters
    ----------
    problem : Problem
    choice : dict or Result
        A value for each of the leader's variables.
    parameters : dict, optional
        By default the parameters' own values, or those at which a result was solved.
    ties : {"optimistic", "pessimistic"}, optional
        Among equally good replies, take the best for the leader, or the worst. The worst of all is one
        that breaks a constraint of the leader's. By default they are the problem's own.

    Returns
    -------
    Result
        It is ``INFEASIBLE``, and still holds the reply, if the leader's constraints or bounds fail there.
        Its ``derivative(expression, variable)`` is the hypergradient: the total derivative by a leader's
        variable or a parameter, with the followers replying.

    Examples
    --------
    >>> import fbactr as fb
    >>> toll, tolled = fb.Variable(bounds=(0, 9)), fb.Variable(bounds=(0, 1))
    >>> driver = fb.Level(tolled, minimize=(toll - 4) * tolled)
    >>> problem = fb.Problem(fb.Level(toll, maximize=toll * tolled), driver)
    >>> [round(fb.reply(problem, {toll: 4}, ties=ties).fun, 6) for ties in ("optimistic", "pessimistic")]
    [4.0, 0.0]
    """
    own = model_for(problem)
    ties = problem.ties if ties is None else checked_ties(ties)
    point = _chosen(problem, own, choice, parameters)
    if (copy := anchored(problem, own, point)) is not problem:
        problem, own = copy, compiled(copy)
        point = _chosen(problem, own, choice, parameters)
    options, which = validate(), "best" if ties == "optimistic" else "worst"
    if isinstance(own, ArrayModel) and (outcome := unique_reply(own, point, options.tol)) is not None:
        conclusion = _conclude(Status.SOLVED, True, outcome.verdict["holds"], which)
        report = Report(outcome, [], 1, options, conclusion, None, own.form)
        return ReplyResult(problem, report, Point(outcome.inputs), True, which)
    if ties == "pessimistic" and problem.followers:
        return _worst_reply(problem, point)
    breakers, unique = _breakers_of(problem), _unique_start(problem, own, point)
    found = breakers.answer(problem, "best", point, which, unique)
    if unique and not found.success:
        found = breakers.answer(problem, "best", point, which)
    if breakers.couplings and found._replied and not found.success:
        allowed = breakers.answer(problem, "best_allowed", point, which)
        return allowed if allowed._replied else found
    return found


def _worst_reply(problem: Problem, point: Point) -> "ReplyResult":
    """The reply that the worst-case oracle finds, with a certificate for the problem's own ties."""
    own, options = compiled(problem), validate()
    worst, state = worst_case_of(own, point, options)
    outcome, is_unbounded = worst.outcome(state), worst.values[OBJECTIVE] == math.inf
    inputs = own.postsolve(outcome.inputs)
    if is_unbounded or not problem._is_pessimistic:
        outcome = certify(own, inputs, options.tol, Control())
    replied, holds = OBJECTIVE in worst.plays and NO_RECOURSE not in worst.plays, outcome.verdict["holds"]
    status = (Status.UNBOUNDED if is_unbounded else Status.SOLVED) if replied else Status.INFEASIBLE
    report = Report(outcome, [], 1, options, _conclude(status, replied, holds, "worst"))
    is_coupled = (worst.values[1:] > worst.allowed[1:]).any() and _breakers_of(problem).couplings
    return ReplyResult(problem, report, inputs, replied, "most_violating" if is_coupled else "worst")


def _unique_start(problem: Problem, own: CompiledModel, point: Point) -> Values | None:
    """The followers' best responses, if finding them spares a long search among ties that do not exist."""
    if isinstance(own, ArrayModel) or problem._duals or own.model.integers:
        return None
    if own.structure.pair_count <= preset("auto").plan.few_pairs or own.reformulation.kinks:
        return None
    arrays = array_model(problem)
    if arrays is None or len(arrays.model.pairs) or arrays.structure.is_piecewise_linear:
        return None
    if (outcome := unique_reply(arrays, point, validate().tol)) is None:
        return None
    variables = (each for level in problem.followers for each in level.variables)
    return {each: arrays.model.value(each, Point(outcome.inputs)) for each in variables}


def _chosen(
    problem: Problem, own: CompiledModel, choice: Values | Result, parameters: Values | None
) -> Point:
    """A point with the leader's variables and the parameters."""
    model = own.model
    if isinstance(choice, Result):
        if is_result_of(choice, problem) and choice.error is None:
            return Point(point_for(problem, own, choice, parameters, "point")[: len(model.defaults)])
        choice = {variable: choice[variable] for variable in problem.leader.variables}
    point = own.point(parameters)
    problem._require_parameters(parameters)
    point[: model.integers.stop] = np.nan  # a start is no choice
    if not isinstance(choice, Mapping):
        raise TypeError(f"choice must be a dict such as {{x: 1.0}}, or a Result, not {type(choice).__name__}")
    model.assign(point, choice, "start")
    for level in problem._levels:
        for variable in level.variables:
            given = ~np.isnan(model.value(variable, point))
            if level is problem.leader and not given.all():
                raise ModelError(f"the choice has no value for {variable}")
            if level is not problem.leader and given.any():
                raise ModelError(f"{variable} is a follower's variable, so the leader cannot choose it")
    return point


class _TieBreakers(FixedLeader):
    """Problems whose leader has nothing to choose, and so only breaks the followers' ties.

    They find the optimistic reply, and give the derivatives of either.
    """

    def __init__(self, problem: Problem) -> None:
        super().__init__(problem)
        leader, fixing = problem.leader, self.fixing
        self._cost = fixing.part(leader.objective) * (-1 if leader.sense == "maximize" else 1)
        constraints = map(fixing.part, leader.constraints)
        self.couplings = [each for each in constraints if math.prod(each.shape) and has_unknowns(each)]

    @cached_property
    def best_allowed(self) -> Problem:
        return self.led_by(Level([], minimize=self._cost, subject_to=self.couplings))

    @cached_property
    def best(self) -> Problem:
        return self.led_by(Level([], minimize=self._cost))

    @cached_property
    def worst(self) -> Problem:
        return self.led_by(Level([], maximize=self._cost))

    @cached_property
    def most_violating(self) -> Problem:
        violations = np.concatenate([_violation(each).ravel() for each in self.couplings])
        return self.led_by(Level([], maximize=violations.max()))

    def search(self, model: LoweredModel, name: str, point: Point, start: Values | None = None) -> Result:
        """Solve the variant of this name, at a point's choice and parameters, and from any one ``start``."""
        values, variant = self.parameters(model, point), getattr(self, name)
        if name == "best_allowed" and compiled(variant).structure.has_lp_followers:
            # After a proof that no reply is allowed, a long search for the least bad point would be wasted.
            found = solve(variant, parameters=values, max_iterations=1)
            if found.optimal or found.bound == math.inf:
                return found
        return solve(variant, parameters=values, start=start, starts=1 if start else None)

    def derivative(self, found: Result, expression: Expression, symbol: Variable | Parameter) -> Any:
        """The sensitivity of a variant's result, in which the leader's variables are parameters."""
        fixing = self.fixing.copy()
        return found.derivative(fixing.part(expression), fixing.part(symbol))

    def answer(
        self, problem: Problem, name: str, point: Point, which: str, start: Values | None = None
    ) -> "ReplyResult":
        """Solve a variant, and certify its point against the ``problem`` as it was written."""
        model, options = compiled(problem).model, validate()
        found = self.search(model, name, point, start)
        point = with_reply(model, point, found._compiled.model, found._inputs)
        outcome, replied = certify(compiled(problem), point, options.tol, Control()), found.certificate.holds
        conclusion = _conclude(found.status, replied, outcome.verdict["holds"], which)
        return ReplyResult(
            problem, Report(outcome, [], found.starts, options, conclusion), point, replied, name
        )


def _breakers_of(problem: Problem) -> _TieBreakers:
    return cached(problem, "breakers", lambda: _TieBreakers(problem))


def _violation(constraint: Constraint) -> Any:
    left: Expression = constraint._arguments[0]
    right: Expression = constraint._arguments[1]
    if constraint._relation == COMPLEMENTS:
        return abs(np.minimum(left, right))
    return {"<=": left - right, ">=": right - left, "==": abs(left - right)}[constraint._relation]


def _conclude(status: Status, replied: bool, holds: bool, which: str) -> Conclusion:
    """The conclusion of a search among the replies, which ended with ``status``."""
    if not replied:
        return status, "No best reply to this choice was found. At the least bad point, {}."
    if not holds:
        return Status.INFEASIBLE, "The follower has a best reply to this choice, but at it {}."
    return status, _MESSAGES.get(status, _CUT_SHORT).replace("WHICH", which)


class ReplyResult(Result):
    """The result of ``reply``. It has ``replied`` if the ``search`` among the replies certified one."""

    def __init__(self, problem: Problem, report: Report, point: Point, replied: bool, search: str) -> None:
        super().__init__(problem, report)
        self._inputs, self._replied, self._proof = point, replied, (DualBound(), math.inf)
        self._search = search

    def __reduce__(self) -> tuple[Any, ...]:
        return ReplyResult, (self._problem, self._report, self._inputs, self._replied, self._search)

    def _optimality(self) -> list[str]:
        return []  # its leader does not optimise

    def _duals(self, dual: Expression, rows: slice) -> Floats:
        if not self._problem.followers:
            return super()._duals(dual, rows)
        raise ModelError(f"{dual} has no value in a reply, because the leader does not optimise there")

    def derivative(self, expression: Any, variable: Any) -> Any:
        """The total derivative of an expression by a leader's variable or a parameter, as followers reply.

        Its shape is ``expression.shape + variable.shape``. Raises ``ValueError`` if there is none.
        """
        if not self._replied:
            raise ValueError("there is no derivative, because no best reply was found")
        native = self._compiled.model.native
        symbols = native(variable)
        return mapped(lambda each: mapped(partial(self._derivative, each), symbols), native(expression))

    def _derivative(self, expression: Expression, symbol: Expression) -> Any:
        problem = self._problem
        if not isinstance(symbol, Variable | Parameter):
            raise TypeError(f"a derivative is taken by a whole Variable or Parameter, which {symbol} is not")
        if isinstance(symbol, Variable) and not any(symbol is each for each in problem.leader.variables):
            raise ModelError(f"{symbol} is not a variable of the leader's, so it has no derivative to take")
        own = array_model(problem) if self._report.best.verdict["convex"] else None
        if own and (where := own.model.slices.get(symbol)):
            with own.lend(preset("auto")) as workspace:
                workspace.move_to(self._inputs)
                workspace.responses.configure(Control(), self._report.options.tol)
                found = workspace.derivatives(expression, where.first, where.last)
            if found is not None and np.isfinite(found).all():
                shape = expression.shape + symbol.shape
                return found.reshape(shape) + 0.0 if shape else float(found[0]) + 0.0
        return _breakers_of(problem).derivative(self._variant_result, expression, symbol)

    @cached_property
    def _variant_result(self) -> Result:
        return _breakers_of(self._problem).search(self._compiled.model, self._search, self._inputs)
