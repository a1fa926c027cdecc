"""The result of a solve. Its parts are worked out when they are first read."""

import math
from dataclasses import replace
from functools import cached_property, partial
from typing import TYPE_CHECKING, Any

import numpy as np

from fbactr._arrays.model import ArrayModel, array_model
from fbactr._certify.certificate import Certificate, certificate_of
from fbactr._compiled import CompiledModel, Outline, compiled, outlined
from fbactr._core.base import Control
from fbactr._core.nlp import RECORD_SIZE
from fbactr._engines.dual_bound import DEFAULT_GAP, DualBound
from fbactr._model import Expression, ModelError, Problem, Variable
from fbactr._model.containers import mapped
from fbactr._model.data import Floats
from fbactr._model.lowered import Point
from fbactr._solve.history import Iteration, iteration_of
from fbactr._solve.perturbed_solves import PerturbedSolves
from fbactr._solve.plan import planned
from fbactr._solve.status import SOLVED, Report, Status, optimality, percent, remedy, report_of

if TYPE_CHECKING:
    from fbactr._sensitivity.solution import Solution

_SHOWN_VARIABLES = 8


class Result:
    """The best point of a solve, and how far it can be trusted.

    ``result[expression]`` is the value of any expression there: a float, or an array of its shape. A dict,
    list or tuple of expressions gives the same of values.

    Examples
    --------
    >>> import fbactr as fb
    >>> example = fb.problems.paper("TP5")
    >>> result = fb.solve(example.problem)
    >>> result.success, round(result.fun, 6), result.certificate.follower
    (True, 100.0, 'convex')
    """

    def __init__(self, problem: Problem, report: Report, error: BaseException | None = None) -> None:
        self._problem, self._report, self._error = problem, report, error
        self._certificate: Certificate | None = None  # a cached_property would cost as much as making it
        if found := problem._cache.get(report.form):
            self._compiled = found

    @cached_property
    def _compiled(self) -> CompiledModel:
        """The compiled model, which an unpickled result makes when it first needs it."""
        makers = {CompiledModel.form: compiled, ArrayModel.form: array_model, Outline.form: outlined}
        return makers[self._report.form](self._problem)  # type: ignore[no-any-return, operator]

    def __reduce__(self) -> tuple[Any, ...]:
        return Result, (self._problem, self._report, self._error)

    __iter__ = None  # or Python would index it by 0, 1, 2 and on for ever

    def __getitem__(self, expression: Any) -> Any:
        # The later reductions affect only the multipliers, so a variable need not wait for them.
        inputs = self._point if isinstance(expression, Variable) else self._inputs
        return self._compiled.model.value(expression, inputs, self._duals)

    def derivative(self, expression: Any, parameter: Any) -> Any:
        """How an expression's value at the solution moves with a parameter, as both levels optimise again.

        Parameters
        ----------
        expression : Expression, or dict, list or tuple of them
            Anything that ``result[...]`` takes.
        parameter : Parameter

        Returns
        -------
        float or numpy.ndarray
            Of shape ``expression.shape + parameter.shape``. Integer variables stay as they are.

        Raises
        ------
        ValueError
            If the solve did not succeed, or the expression differs among solutions that are equally good,
            or is not differentiable there.

        Examples
        --------
        >>> import fbactr as fb
        >>> x, y, target = fb.Variable(), fb.Variable(), fb.Parameter(4.0)
        >>> follower = fb.Level(y, minimize=(y - 2 * x) ** 2)
        >>> result = fb.solve(fb.Problem(fb.Level(x, minimize=(y - target) ** 2), follower))
        >>> round(result.derivative(x, target), 6)
        0.5
        """
        if not self.success:
            raise ValueError(f"there is no derivative, because the solve ended {self.status.name}")
        if self._problem._is_pessimistic:
            raise ValueError(
                "there is no derivative of a pessimistic solution, whose worst cases are seldom unique"
            )
        if self._report.form == ArrayModel.form:
            return self._in_full_space.derivative(expression, parameter)
        native = self._compiled.model.native
        parameters = native(parameter)

        def derivatives(each: Any) -> Any:
            is_objective = each is self._problem.leader.objective
            return mapped(partial(self._solution.derivative, each, is_objective=is_objective), parameters)

        return mapped(derivatives, native(expression))

    @cached_property
    def _in_full_space(self) -> "Result":
        """A point of the array form, after a local solve of the scalar one, which sensitivities need."""
        options = replace(self._report.options, starts=1, max_iterations=0, time_limit=math.inf)
        state = planned(compiled(self._problem), self._point, options, Control())
        return Result(self._problem, report_of(state.run()))

    @cached_property
    def _solution(self) -> "Solution":
        from fbactr._sensitivity.context import Context
        from fbactr._sensitivity.solution import Solution

        own, report, best = self._compiled, self._report, self._report.best
        solver = PerturbedSolves(self._problem, own, report.options)
        return Solution(
            Context(own.model, own.of(best.inputs).reformulation, solver),
            [
                (own.postsolve(each.inputs), each.verdict["objective"])
                for each in (best, *report.alternatives)
            ],
        )

    def _duals(self, dual: Expression, rows: slice) -> Floats:
        """The multipliers of the leader's rows that a dual stands for. Beside followers, shadow prices."""
        from fbactr._sensitivity.errors import NoDerivative

        if not self._problem.followers:
            return self._multipliers()[rows]
        try:
            if self._problem._is_pessimistic:
                raise NoDerivative("the worst cases of a pessimistic solution are seldom unique")
            if not self.success:
                raise NoDerivative(f"the solve ended {self.status.name}")
            if self._report.form == ArrayModel.form:
                return self._in_full_space._duals(dual, rows)
            return self._solution.shadow_prices(rows)
        except NoDerivative as error:
            raise ModelError(f"{dual} has no value, because {error.cause}") from None

    def _multipliers(self) -> Floats:
        """The fitted multipliers of all the leader's rows, in a problem with no follower."""
        if self._error or self._report.form == Outline.form:
            return np.full(len(self._compiled.model.leader.rows), np.nan)
        return self._solution.multipliers

    @cached_property
    def _point(self) -> Point:
        return self._compiled.warm_start(self._report.best.inputs)

    @cached_property
    def _inputs(self) -> Point:
        return self._compiled.postsolve(self._report.best.inputs)

    @property
    def status(self) -> Status:
        """How the solve ended."""
        return self._report.conclusion[0]

    @property
    def success(self) -> bool:
        """Whether the status is ``SOLVED``. For the leader's global optimum, see ``optimal``."""
        return self._report.conclusion[0] is Status.SOLVED

    @property
    def message(self) -> str:
        """The cause of the status, what is known of the leader's global optimum, and what to try."""
        if self._error:
            return f"This case raised {self._error!r}; its traceback is on result.error."
        return " ".join((self._report.conclusion[1].format(self.certificate.message), *self._optimality()))

    def _optimality(self) -> list[str]:
        """The sentences on the global optimum, for a success or for a certified point with a bound."""
        if not (self.success or (self._report.bound and self.gap < math.inf)):
            return []
        bound, objective = self._proof[0], self._report.best.objective
        claim = optimality(bound, objective, self._compiled.model.leader.sign)
        if not self.success:
            return [] if bound.gap(objective) <= bound.max_gap else [claim]
        if self.optimal and not bound.jump:
            return [claim]
        can_branch = not self._compiled.model.graph.externals
        return [claim, remedy(bound, self._better_value() is not None, can_branch)]

    @property
    def error(self) -> BaseException | None:
        """The exception that ended this case of a sweep, if one did."""
        return self._error

    @property
    def fun(self) -> float:
        """The leader's objective, in the sense it was written."""
        return self._compiled.model.leader.sign * self._report.best.objective + 0.0

    @cached_property
    def _proof(self) -> tuple[DualBound, float]:
        """The dual bound, and the best certified value that is known with it. Deferred phases run now."""
        report, own = self._report, self._compiled
        if report.bound or self._error:
            return report.bound or DualBound(), math.inf
        blank = self._point.copy()
        blank[: own.model.first_parameter] = blank[len(own.model.defaults) :] = np.nan
        state = planned(own, blank, replace(report.options, time_limit=math.inf), Control())
        if not any(phase.when is None or phase.when.holds(state) for phase in state.plan.deferred):
            return DualBound(), math.inf
        state.run(report.best)
        bound, verdict = state.bound or DualBound(), report.best.verdict
        if verdict["holds"] and verdict["objective"] < state.value and bound.refutes(verdict["objective"]):
            return DualBound(nodes=bound.nodes), math.inf  # an exact point has displaced this one
        return bound.beside(verdict["holds"]), state.value

    @property
    def bound(self) -> float:
        """A value that no bilevel-feasible point beats: ``-inf`` (``inf`` if maximising) if none is known."""
        bound, verdict = self._proof[0].bound, self._report.best.verdict
        if verdict["holds"]:
            bound = -math.inf if self.status is Status.UNBOUNDED else min(bound, verdict["objective"])
        return self._compiled.model.leader.sign * bound + 0.0

    @property
    def gap(self) -> float:
        """``|fun - bound| / max(|fun|, |bound|)``: 0 within rounding, and ``inf`` if it is not known."""
        verdict = self._report.best.verdict
        known = verdict["holds"] and self.status is not Status.UNBOUNDED
        return self._proof[0].gap(verdict["objective"]) if known else math.inf

    @property
    def optimal(self) -> bool:
        """Whether this is proved to be the leader's global optimum: a success within the option ``gap``."""
        return self.success and self._proof[0].proves(self._report.best.objective)

    @cached_property
    def follower_fun(self) -> Any:
        """The follower's objective: a float, an array if there are several followers, or None."""
        followers = self._compiled.model.followers
        values = np.array([level.sign for level in followers]) * self._report.best.follower_objectives + 0.0
        return values if len(values) > 1 else float(values[0]) if followers else None

    @property
    def certificate(self) -> Certificate:
        """The check of this point against the model as it was written."""
        if self._certificate is None:
            self._certificate = certificate_of(self._report.best, self._compiled)
        return self._certificate

    @property
    def nit(self) -> int:
        """The iterations of the winning start, its repairs included."""
        return self._report.best.iterations

    @property
    def nfev(self) -> int:
        """The winning start's evaluations of the single-level program."""
        return self._report.best.evaluations

    @property
    def starts(self) -> int:
        """How many starts the search made. If branch and cut spared them all, its point counts as one."""
        return self._report.starts

    @cached_property
    def history(self) -> list[Iteration]:
        """The winning start's iterations."""
        sign = self._compiled.model.leader.sign
        records = self._report.best.history.reshape(-1, RECORD_SIZE).tolist()
        return [iteration_of(nit, record, sign) for nit, record in enumerate(records, 1)]

    @cached_property
    def alternatives(self) -> list["Result"]:
        """The other distinct certified solutions, best first."""
        report = replace(self._report, alternatives=[])
        return [
            Result(self._problem, replace(report, best=outcome, conclusion=SOLVED))
            for outcome in self._report.alternatives
        ]

    def _better_value(self) -> float | None:
        """The objective of a certified point that the deferred phases have found, if it beats this one."""
        (bound, value), verdict = self._proof, self._report.best.verdict
        own = verdict["objective"] if verdict["holds"] else math.inf
        better = value < math.inf and value + bound.margin(value) < own
        return self._compiled.model.leader.sign * value + 0.0 if better else None

    def __repr__(self) -> str:
        return f"<Result {self.status.name}, fun={self.fun:.8g}>"

    def __str__(self) -> str:
        certificate, variables = self.certificate, self._problem.variables
        rows = [("status", self.status.name), ("message", self.message), ("fun", _show(self.fun))]
        if math.isfinite(self.bound):
            verdict = "optimal" if self.optimal else "not proved optimal"
            gap = f"gap {percent(self.gap)}, " * (DEFAULT_GAP < self.gap < math.inf)
            rows.append(("bound", f"{_show(self.bound)} ({gap}{verdict})"))
        elif self.success and self._optimality():
            rows.append(("bound", "none (only locally optimal)"))
        if (better := self._better_value()) is not None:
            advice = "Solve with method='exact' to get it."
            rows.append(
                ("note", f"Working out the bound found a better point, with fun {_show(better)}. {advice}")
            )
        if self.follower_fun is not None:
            rows.append(("follower_fun", _show(self.follower_fun)))
        rows += [(str(variable.name), _show(self[variable])) for variable in variables[:_SHOWN_VARIABLES]]
        if len(variables) > _SHOWN_VARIABLES:
            rows.append(("...", f"{len(variables) - _SHOWN_VARIABLES} more variables"))
        evidence = (
            "proved" if certificate.proved and certificate.follower != "convex" else certificate.follower
        )
        gap = f", follower gap {certificate.follower_gap:.1e} ({evidence})"
        rows.append(
            ("certificate", f"violation {certificate.violation:.1e}{gap if self._problem.followers else ''}")
        )
        work = f"starts {self.starts}, iterations {self.nit}, alternatives {len(self.alternatives)}"
        rows.append(("work", f"{work}, nodes {self._proof[0].nodes}" if self._report.bound else work))
        width = max(len(name) for name, _ in rows)
        return "\n".join(f"{name:>{width}}: {text}" for name, text in rows)


def require_loadable(result: Result) -> None:
    """Check that a user's argument is a result with a point, which an adapter can write into its model."""
    if not isinstance(result, Result):
        raise TypeError(f"expected a fbactr.Result, not {type(result).__name__}")
    if result.error is not None:
        raise ModelError(f"the result has no point to load: its case raised {result.error!r}")


def _show(value: Any) -> str:
    if isinstance(value, float):
        return f"{value:.15g}" if 1e8 <= abs(value) < 1e15 else f"{value:.8g}"  # a clock time keeps its units
    value = value.ravel() if value.ndim > 3 else value  # NumPy shortens only long axes
    formatter: Any = {"float_kind": _show} if (abs(value) >= 1e8).any() else None
    text = np.array2string(
        value, precision=6, threshold=8, edgeitems=3, suppress_small=True, formatter=formatter
    )
    return " ".join(text.split())
