"""From a Pyomo model's blocks to the leader's and the followers' levels."""

import reprlib
from collections.abc import Iterable, Iterator
from itertools import pairwise
from typing import Any

from pyomo.common.collections import ComponentMap, ComponentSet
from pyomo.core.base.component import ActiveComponent
from pyomo.core.expr import EqualityExpression
from pyomo.core.expr.numvalue import is_constant
from pyomo.environ import Block, Constraint, Objective, Suffix, Var, minimize

from fbactr._model import Level, ModelError, Variable
from fbactr._pyomo.expressions import translate
from fbactr._pyomo.symbols import Symbols, limits


class _Draft:
    """A level being read. ``used`` holds the free Pyomo variables that it mentions."""

    def __init__(self, block: Any, name: str, symbols: Symbols, followers: ComponentSet) -> None:
        self.name, self.symbols = name, symbols
        self.used = ComponentSet()
        self.variables: list[Variable] = []
        self.rows: list[Any] = []
        self._known: dict[int, Any] = {}
        objectives = []
        for data in _active_parts(block, followers):
            if data.ctype is Objective:
                objectives.append(data)
            else:
                self._add_constraint(data)
        if len(objectives) != 1:
            found = ", ".join(objective.name for objective in objectives[:5]) or "none"
            raise ModelError(f"{name} needs exactly one active objective, but has {found}")
        sense = "minimize" if objectives[0].sense == minimize else "maximize"
        self.objective = {sense: self._translate(objectives[0], objectives[0])}

    def own(self, data: Any) -> None:
        """Take a variable. A bound that depends on a mutable parameter becomes a constraint."""
        variable = self.symbols.declare(data)
        self.variables.append(variable)
        for limit, lower in limits(data):
            if not is_constant(limit):
                bound = self._translate(limit, data)
                self.rows.append(variable >= bound if lower else variable <= bound)

    def level(self) -> Level:
        return Level(self.variables, **self.objective, subject_to=self.rows)

    def _add_constraint(self, data: Any) -> None:
        sides = [self._translate(side, data) for side in data.expr.args if side is not None]
        equality = isinstance(data.expr, EqualityExpression)
        self.rows += [left == right if equality else left <= right for left, right in pairwise(sides)]

    def _translate(self, expression: Any, source: Any) -> Any:
        try:
            return translate(expression, self._leaf, self._known)
        except ModelError as error:
            raise ModelError(f"in {source.name}: {error}") from None

    def _leaf(self, data: Any) -> Any:
        symbol = self.symbols.declare(data)
        if isinstance(symbol, Variable):
            self.used.add(data)
        return symbol


def read_levels(model: Any, follower: Any, leader_variables: Any) -> tuple[Level, list[Level], Symbols]:
    if not _is_block(model) or model.is_indexed():
        raise TypeError(f"the model must be a Pyomo ConcreteModel, not {reprlib.repr(model)}")
    if not model.is_constructed():
        raise ModelError("the model is abstract; pass model.create_instance()")
    blocks, symbols = _follower_blocks(model, follower), Symbols(model)
    leader = _Draft(model, "the leader", symbols, blocks)
    followers = ComponentMap((block, _Draft(block, block.name, symbols, blocks)) for block in blocks)
    owners = ComponentMap((data, leader) for data in _listed_variables(model, leader_variables))
    for draft in followers.values():
        for data in draft.used:
            if data not in owners:
                owners[data] = _declarer(data, followers) or _only_user(data, followers.values())
    for data in leader.used:
        if data not in owners:
            owners[data] = _declarer(data, followers) or leader
    for data, owner in owners.items():
        owner.own(data)
    return leader.level(), [draft.level() for draft in followers.values()], symbols


def _is_block(item: Any) -> bool:
    return hasattr(item, "parent_component") and isinstance(item.parent_component(), Block)


def _listed(items: Any) -> Iterable[Any]:
    return items if isinstance(items, Iterable) and not hasattr(items, "ctype") else [items]


def _ancestors(item: Any) -> Iterator[Any]:
    while (item := item.parent_block()) is not None:
        yield item


def _require_inside(item: Any, model: Any) -> None:
    if not any(block is model for block in _ancestors(item)):
        raise ModelError(f"{item.name} is not inside the model")


def _follower_blocks(model: Any, follower: Any) -> ComponentSet:
    blocks = ComponentSet()
    for item in _listed(follower):
        if not _is_block(item):
            raise TypeError(f"a follower must be a Pyomo Block, not {reprlib.repr(item)}")
        _require_inside(item, model)
        blocks.update([data for data in item.values() if data.active] if item.is_indexed() else [item])
    for block in blocks:
        if any(outer in blocks for outer in _ancestors(block)):
            raise ModelError(f"{block.name} is inside another follower, but only two levels are supported")
    return blocks


def _listed_variables(model: Any, variables: Any) -> Iterator[Any]:
    for item in _listed(variables):
        if getattr(item, "ctype", None) is not Var:
            raise TypeError(f"leader_variables must be Pyomo variables, not {reprlib.repr(item)}")
        _require_inside(item, model)
        yield from (data for data in (item.values() if item.is_indexed() else [item]) if not data.fixed)


def _active_parts(root: Any, followers: ComponentSet) -> Iterator[Any]:
    """The active objectives and constraints under a block, outside the followers' blocks in it."""
    blocks = [root]
    for block in blocks:
        for component in block.component_map().values():
            if not isinstance(component, ActiveComponent) or component.ctype is Suffix:
                continue
            for data in component.values():
                if not data.active or data in followers:
                    continue
                if component.ctype is Block:
                    blocks.append(data)
                elif component.ctype in (Constraint, Objective):
                    yield data
                else:
                    raise ModelError(f"{data.name} is a {component.ctype.__name__}, which is not supported")


def _declarer(data: Any, followers: ComponentMap) -> _Draft | None:
    return next((followers[block] for block in _ancestors(data) if block in followers), None)


def _only_user(data: Any, followers: Iterable[_Draft]) -> _Draft:
    users = [draft for draft in followers if data in draft.used]
    if len(users) > 1:
        raise ModelError(
            f"{data.name} is used by both {users[0].name} and {users[1].name}; declare it in the block "
            "that chooses it, or list it in leader_variables"
        )
    return users[0]
