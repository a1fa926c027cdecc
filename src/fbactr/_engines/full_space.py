"""Hands a solve of the array form over to the plan of the scalar form."""

import numpy as np

from fbactr._arrays.model import ArrayModel
from fbactr._compiled import compiled
from fbactr._core import CorePoint
from fbactr._core.multistart import unevaluated
from fbactr._engines.state import GRACE, Engine, State
from fbactr._model.halting import Halted
from fbactr._model.lowered import Point


class FullSpace(Engine):
    """Compiles the scalar form, and runs its plan from the best certified point, in a ``successor`` state.

    A complete start of the user's is passed on instead, so that the result is at least as good.
    """

    name = "the plan of the model's own class"

    def run(self, state: State) -> None:
        own, best, control, model = state.compiled, state.pool.best, state.control, state.compiled.model
        assert isinstance(own, ArrayModel)
        is_certified = best is not None and best.verdict["holds"]
        try:
            if state.starts and control.is_halted():  # it would be slower than the descents were
                raise Halted
            scalar = compiled(own.problem, control.extended(0 if is_certified else GRACE))
        except Halted:
            control.is_halted()
            if best is None:
                state.pool.add(unevaluated(CorePoint(state.start), len(model.followers)))
            return
        is_given = not np.isnan(state.start[: model.variable_count]).any()
        start = Point(best.inputs) if is_certified and not is_given else state.start
        observer = control.observer
        shown = observer and (lambda record, inputs: observer(record, CorePoint(scalar.warm_start(inputs))))
        variant = scalar.at(start)
        plan = state.plan.subplan(variant.structure, state.options, None)
        inner = State(scalar, variant, start, state.options, plan, control.extended(0))
        inner.hooks, inner.control.observer = state.hooks, shown
        inner.run()
        control.halt = inner.control.halt
        if inner.pool.best.verdict["holds"] or not is_certified:
            state.successor = inner
