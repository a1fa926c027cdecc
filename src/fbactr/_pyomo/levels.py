"""Builds the leader's and the followers' levels from a Pyomo model's blocks."""

import contextlib
import reprlib
from collections.abc import Iterable, Iterator
from typing import Any

from pyomo.common.collections import ComponentMap, ComponentSet
from pyomo.core.expr.numvalue import is_constant
from pyomo.environ import Objective, minimize

from fbactr._model import Level, ModelError, Variable
from fbactr._pyomo.blocks import active_parts, ancestors, follower_blocks, free_variables, is_block, is_pair
from fbactr._pyomo.constraints import ConstraintTranslator
from fbactr._pyomo.expressions import translate
from fbactr._pyomo.symbols import SymbolTable, limits


class _LevelBuilder:
    """A level being read. ``used`` holds the free Pyomo variables that it mentions."""

    def __init__(self, block: Any, symbols: SymbolTable, followers: ComponentSet) -> None:
        leads = block is symbols.model
        self.name, self.symbols = "the leader" if leads else block.name, symbols
        self.used, self.rows = ComponentSet(), ComponentMap()
        self._variables: list[Variable] = []
        self._bounds: list[Any] = []
        self._known: dict[int, Any] = {}
        self._translator = translator = ConstraintTranslator(symbols, self._translate)
        objectives = []
        for data in active_parts(block, symbols.model, followers):
            with _naming(data):
                if data.ctype is Objective:
                    objectives.append(data)
                elif not is_pair(data):
                    self.rows[data] = translator.constraint(data)
                elif leads:
                    self.rows[data] = translator.pair(data)
                else:
                    raise ModelError("only the leader may have complementarity conditions")
        self._objective: dict[str, Any] = {"minimize": 0}
        if len(objectives) == 1:
            with _naming(objective := objectives[0]):
                sense = "minimize" if objective.sense == minimize else "maximize"
                self._objective = {sense: self._translate(objective)}
        elif objectives or followers or not self.rows:
            found = ", ".join(objective.name for objective in objectives[:5]) or "none"
            raise ModelError(f"{self.name} needs exactly one active objective, but has {found}")

    def own(self, data: Any) -> None:
        self._variables.append(self.symbols.declare(data))
        self.bound(data)

    def bound(self, data: Any) -> None:
        """Add a constraint for each bound of a variable that depends on a mutable parameter."""
        for limit, lower in limits(data):
            if not is_constant(limit):
                with _naming(data):
                    self._bounds.append(
                        self._translator.at_most(*((limit, data) if lower else (data, limit)))
                    )

    def level(self) -> Level:
        return Level(self._variables, **self._objective, subject_to=[*self.rows.values(), *self._bounds])

    def _translate(self, expression: Any) -> Any:
        return translate(expression, self._leaf, self._known)

    def _leaf(self, data: Any) -> Any:
        symbol = self.symbols.declare(data)
        if isinstance(symbol, Variable):
            self.used.add(data)
        return symbol


@contextlib.contextmanager
def _naming(source: Any) -> Iterator[None]:
    try:
        yield
    except ModelError as error:
        raise ModelError(f"in {source.name}: {error}") from None


def read_levels(
    model: Any, follower: Any, leader_variables: Any
) -> tuple[list[Level], SymbolTable, ComponentMap]:
    """Return the levels, the symbol table, and a map from each of Pyomo's constraints to ours."""
    if not is_block(model) or model.is_indexed():
        raise TypeError(f"the model must be a Pyomo ConcreteModel, not {reprlib.repr(model)}")
    if not model.is_constructed():
        raise ModelError("the model is abstract; pass model.create_instance()")
    blocks, symbols = follower_blocks(model, follower), SymbolTable(model)
    if leader_variables is None and blocks:
        raise TypeError("a model with a follower needs leader_variables, to say what the leader chooses")
    leader = _LevelBuilder(model, symbols, blocks)
    followers = ComponentMap((block, _LevelBuilder(block, symbols, blocks)) for block in blocks)
    listed = free_variables(model, [] if leader_variables is None else leader_variables)
    owners = ComponentMap((data, leader) for data in listed)
    for builder in followers.values():
        for data in builder.used:
            if data not in owners:
                owners[data] = _declarer(data, followers) or _only_user(data, followers.values())
    for data in leader.used:
        if data not in owners:
            owners[data] = _declarer(data, followers) or leader
    for data, owner in owners.items():
        owner.own(data)
    for data in [each for each in symbols.natives if each.is_variable_type() and each.fixed]:
        leader.bound(data)
    builders = [leader, *followers.values()]
    rows = ComponentMap(item for builder in builders for item in builder.rows.items())
    return [builder.level() for builder in builders], symbols, rows


def _declarer(data: Any, followers: ComponentMap) -> _LevelBuilder | None:
    return next((followers[block] for block in ancestors(data) if block in followers), None)


def _only_user(data: Any, followers: Iterable[_LevelBuilder]) -> _LevelBuilder:
    users = [builder for builder in followers if data in builder.used]
    if len(users) > 1:
        raise ModelError(
            f"{data.name} is used by both {users[0].name} and {users[1].name}; declare it in the block "
            "that chooses it, or list it in leader_variables"
        )
    return users[0]
