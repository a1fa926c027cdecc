"""A problem that stays linked to its Pyomo model."""

from collections.abc import Sequence
from typing import Any

from pyomo.common.collections import ComponentMap
from pyomo.environ import Constraint

from fbactr._model import Level, ModelError, Problem, Variable
from fbactr._model.named import packed
from fbactr._model.operands import as_expression
from fbactr._pyomo.keys import Keys
from fbactr._pyomo.symbols import Symbols
from fbactr._solve import Result


class PyomoProblem(Problem):
    """What `from_pyomo` returns. A copy has the model's present values and no model, so needs no Pyomo."""

    __slots__ = ("_rows", "_spare", "_symbols")

    def __init__(self, levels: Sequence[Level], symbols: Symbols, rows: ComponentMap) -> None:
        """``rows`` has our constraints for each of Pyomo's."""
        super().__init__(levels[0], levels[1:])
        self._symbols, self._rows, self._spare = symbols, rows, symbols.spare(self._parameters)

    def __reduce__(self) -> tuple[Any, ...]:
        try:
            return packed(self, self._symbols.presets())
        except ModelError as error:  # an earlier result must still be able to travel
            return packed(self, error)

    def _adapter(self) -> Keys:
        return Keys(self._symbols)

    def dual(self, constraint: Any) -> Any:
        """The price of a Pyomo constraint, as an expression for ``result[...]``; a dict for an indexed one.

        It exists for a follower's constraint, or for any if there is no follower, and has the sign of
        `Constraint.dual`. A range has the price of whichever side binds.
        """
        component = self._adapter().component(constraint)
        if getattr(component, "ctype", None) is not Constraint:
            raise TypeError(f"{component} is not a Pyomo Constraint, so it has no price")
        if component.is_indexed():
            return {index: self.dual(data) for index, data in component.items() if data in self._rows}
        if component not in self._rows:
            raise ModelError(f"{component.name} was not an active constraint when from_pyomo read the model")
        return as_expression(sum(row.dual for row in self._rows[component] if hasattr(row, "dual")))

    def load(self, result: Result) -> None:
        """Write a result's variables into the Pyomo model, whatever its status."""
        if not isinstance(result, Result):
            raise TypeError(f"expected a fbactr.Result, not {type(result).__name__}")
        if result.error is not None:
            raise ModelError(f"the result has no point to load: its case raised {result.error!r}")
        for data, symbol in self._symbols.natives.items():
            if isinstance(symbol, Variable):
                # A solution may pass a bound by the tolerance, which Pyomo would warn of.
                data.set_value(result[symbol], skip_validation=True)
