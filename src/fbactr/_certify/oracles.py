"""Certifies a point: by the core's oracles for continuous variables, and by a MILP for each integer follower.

The core holds the integers as parameters, so it judges only the continuous variables. Every oracle answers
with the same ``Reply``, a value and a bound, and the core's ``judge_reply`` adds that to the verdict.
"""

import numpy as np

from fbactr._certify.certificate import FRACTIONAL
from fbactr._compiled import CompiledModel
from fbactr._core.base import Budget, Control
from fbactr._core.multistart import NO_REPLY, Kind, Outcome, Task
from fbactr._core.settings import preset
from fbactr._lp.threads import highs_thread_pool
from fbactr._model.lowered import Point

_UNCHECKED = NO_REPLY | {"halted": True}


def certify(compiled: CompiledModel, point: Point, tol: float, control: Control) -> Outcome:
    """The outcome of checking a point. An integer variable within ``tol`` of an integer is rounded."""
    if integers := compiled.model.integers:
        point = point.copy()
        values = point[integers.start : integers.stop]
        errors = abs(values - values.round())
        np.copyto(values, values.round(), where=errors <= tol)
    variant = compiled.at(point)
    inputs = variant.reformulation.forward(point)
    with variant.workers.lend(inputs, preset("auto"), control, tol) as worker:
        (outcome,) = worker.attempt([Task(Kind.CHECK, 0, 0, 0, inputs)])
    outcome = with_integer_followers(compiled, outcome, tol, control)
    if not integers or (error := errors.max()) <= tol:
        return outcome
    changes = {"holds": False, "proved": False, "violation": max(outcome.verdict["violation"], error)}
    if outcome.verdict["excess"] <= error / tol:
        row = FRACTIONAL - integers[errors.argmax()]
        changes |= {"excess": error / tol, "worst_amount": error, "worst_row": row}
    return outcome.amended(changes)


def with_integer_followers(
    compiled: CompiledModel, outcome: Outcome, tol: float, control: Control, grace: Control | None = None
) -> Outcome:
    """An outcome of the core's, with each integer follower judged by its best response.

    A follower that is not reached before a halt fails the certificate. For as long as that may still hold,
    any ``grace`` takes the place of the ``control``.
    """
    if not compiled.integer_followers:
        return outcome
    from fbactr._lp.best_response import best_response  # which loads HiGHS

    point, feasible = compiled.warm_start(outcome.inputs), outcome.verdict["excess"] <= 1
    with highs_thread_pool():
        for reader in compiled.integer_followers:
            budget = Budget(grace if grace and outcome.verdict["holds"] else control)
            if budget.control.is_halted():
                return outcome.with_reply(reader.number, 0.0, tol, _UNCHECKED)
            answer = best_response(*reader.at(point), feasible, tol, budget)
            outcome = outcome.with_reply(reader.number, *answer)
    return outcome
