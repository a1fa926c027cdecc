"""What the certificate adds for integers: they are whole, and no integer follower has a better reply.

The core holds the integers as parameters, so it has judged the followers' continuous variables alone.
"""

import math
from typing import Any

from fbactr._core.base import Budget, Control
from fbactr._core.multistart import Outcome
from fbactr._lp.integer_follower import IntegerFollower
from fbactr._model.data import Floats
from fbactr._solve.certificate import FRACTIONAL
from fbactr._solve.compiled import Compiled
from fbactr._solve.driver import check_point
from fbactr._solve.options import Options


def check_inputs(form: Compiled, inputs: Floats, options: Options, control: Control) -> Outcome:
    """Certify an input vector of the model as it was written. An integer within ``tol`` counts as whole."""
    if not form.relaxed:
        return check_point(form, inputs, options, control)
    integers, inputs = form.model.integers, inputs.copy()
    values = inputs[integers.start : integers.stop]
    errors = abs(values - values.round())
    values[errors <= options.tol] = values[errors <= options.tol].round()
    outcome = check_point(form, inputs, options, control)
    outcome, worst = with_replies(form, outcome, options, control), int(errors.argmax())
    if errors[worst] <= options.tol:
        return outcome
    changes = {"holds": False, "proved": False, "violation": max(outcome.verdict["violation"], errors[worst])}
    if outcome.verdict["excess"] <= errors[worst] / options.tol:
        changes |= {
            "excess": errors[worst] / options.tol,
            "worst_amount": errors[worst],
            "worst_row": FRACTIONAL - integers[worst],
        }
    return outcome.amended(changes)


def with_replies(form: Compiled, outcome: Outcome, options: Options, control: Control) -> Outcome:
    """The core's outcome, with each integer follower judged by its whole programme."""
    assert form.relaxed is not None
    inputs = form.relaxed.freed(form.written(outcome.inputs))
    for reader in form.relaxed.followers:
        changes = _judged(reader.follower(inputs), inputs, outcome, options.tol, control)
        outcome = outcome.amended(changes | {"convex": False})
    return outcome


def _judged(
    follower: IntegerFollower, inputs: Floats, outcome: Outcome, tol: float, control: Control
) -> dict[str, Any]:
    from fbactr._lp.best_response import shortfall  # which loads HiGHS

    verdict = outcome.verdict
    gap, most, allowed = shortfall(follower, inputs, verdict["excess"] <= 1, tol, Budget(control))
    if most <= allowed:
        return {}
    changes: dict[str, Any] = {"holds": False, "proved": False}
    if gap / allowed > max(verdict["gap_excess"], 1):
        changes |= {"gap": gap, "gap_excess": gap / allowed, "unbounded": gap == math.inf}
    elif verdict["gap_excess"] > 1:
        return changes
    else:
        changes |= {"replied": False, "halted": not control.running}
    return changes | {"worst_follower": follower.number}
