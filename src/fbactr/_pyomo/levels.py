"""Finds which components of a Pyomo model take part in which block, and builds the levels from them."""

import contextlib
import reprlib
from collections.abc import Iterable, Iterator
from typing import Any

from pyomo.common.collections import ComponentMap, ComponentSet
from pyomo.core.base.component import ActiveComponent
from pyomo.core.base.indexed_component_slice import IndexedComponent_slice
from pyomo.core.expr.numvalue import is_constant
from pyomo.environ import Block, Constraint, Objective, Suffix, Var, minimize
from pyomo.mpec import Complementarity

from fbactr._model import Level, ModelError, Variable
from fbactr._pyomo.expressions import ConstraintTranslator, translate
from fbactr._pyomo.symbols import PyomoSymbols, limits


class _LevelBuilder:
    """A level being read. ``used`` holds the free Pyomo variables that it mentions."""

    def __init__(self, block: Any, symbols: PyomoSymbols, followers: ComponentSet) -> None:
        leads = block is symbols.model
        self.name, self.symbols = "the leader" if leads else block.name, symbols
        self.used, self.rows = ComponentSet(), ComponentMap()
        self._variables: list[Variable] = []
        self._bounds: list[Any] = []
        self._known: dict[int, Any] = {}
        self._translator = translator = ConstraintTranslator(symbols, self._translate)
        objectives = []
        for data in _active_parts(block, symbols.model, followers):
            with _naming(data):
                if data.ctype is Objective:
                    objectives.append(data)
                elif not _is_pair(data):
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
) -> tuple[list[Level], PyomoSymbols, ComponentMap]:
    """Return the levels, the symbol table, and a map from each of Pyomo's constraints to ours."""
    if not _is_block(model) or model.is_indexed():
        raise TypeError(f"the model must be a Pyomo ConcreteModel, not {reprlib.repr(model)}")
    if not model.is_constructed():
        raise ModelError("the model is abstract; pass model.create_instance()")
    blocks, symbols = _follower_blocks(model, follower), PyomoSymbols(model)
    if leader_variables is None and blocks:
        raise TypeError("a model with a follower needs leader_variables, to say what the leader chooses")
    leader = _LevelBuilder(model, symbols, blocks)
    followers = ComponentMap((block, _LevelBuilder(block, symbols, blocks)) for block in blocks)
    listed = _free_variables(model, [] if leader_variables is None else leader_variables)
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
    return next((followers[block] for block in _ancestors(data) if block in followers), None)


def _only_user(data: Any, followers: Iterable[_LevelBuilder]) -> _LevelBuilder:
    users = [builder for builder in followers if data in builder.used]
    if len(users) > 1:
        raise ModelError(
            f"{data.name} is used by both {users[0].name} and {users[1].name}; declare it in the block "
            "that chooses it, or list it in leader_variables"
        )
    return users[0]


def _is_block(item: Any) -> bool:
    return hasattr(item, "parent_component") and isinstance(item.parent_component(), Block)


def _is_pair(data: Any) -> bool:
    """Whether a component is a complementarity condition that is still to be enforced.

    Pyomo's transformations make such a pair a block. Most leave nothing in it that would enforce the pair.
    """
    if not isinstance(data.parent_component(), Complementarity):
        return False
    return data.ctype is Complementarity or not (hasattr(data, "ccon") or hasattr(data, "complements"))


def _ancestors(item: Any) -> Iterator[Any]:
    while (item := item.parent_block()) is not None:
        yield item


def _follower_blocks(model: Any, follower: Any) -> ComponentSet:
    """Find the followers' blocks that are active, as all above them must be.

    If none is, those that were named still count: a follower is often hidden from other solvers so.
    """
    named = []
    for item in _listed([] if follower is None else follower):
        if not _is_block(item):
            raise TypeError(f"a follower must be a Pyomo Block, not {reprlib.repr(item)}")
        named += [data for data in _entries(item, model) if data.active or not item.is_indexed()]
    blocks = ComponentSet([data for data in named if _is_active(data, model)] or named)
    for block in blocks:
        if any(outer in blocks for outer in _ancestors(block)):
            raise ModelError(f"{block.name} is inside another follower, but only two levels are supported")
    return blocks


def _free_variables(model: Any, variables: Any) -> Iterator[Any]:
    for item in _listed(variables):
        if getattr(item, "ctype", None) is not Var:
            raise TypeError(f"leader_variables must be Pyomo variables, not {reprlib.repr(item)}")
        yield from (data for data in _entries(item, model) if not data.fixed)


def _active_parts(root: Any, model: Any, followers: ComponentSet) -> Iterator[Any]:
    """The active objectives, constraints and pairs under a block, outside the followers' blocks in it."""
    blocks, seen = [root], ComponentSet()
    for block in blocks:
        for component in block.component_map().values():
            if not isinstance(component, ActiveComponent) or component.ctype is Suffix:
                continue
            for data in component.values():
                # A Reference is a view: what the model declares is met where it does so.
                elsewhere = data.parent_component() is not component and (
                    data is model or _is_in(data, model)
                )
                if elsewhere or not data.active or data in followers or data in seen:
                    continue
                seen.add(data)
                if component.ctype in (Constraint, Objective) or _is_pair(data):
                    yield data
                elif component.ctype is Block:
                    blocks.append(data)
                else:
                    raise ModelError(f"{data.name} is a {component.ctype.__name__}, which is not supported")


def _listed(items: Any) -> Iterator[Any]:
    """Flatten any nesting of sequences and slices. A slice pretends to have every attribute."""
    several = isinstance(items, Iterable) and not (isinstance(items, str) or hasattr(items, "ctype"))
    if several or isinstance(items, IndexedComponent_slice):
        for item in items:
            yield from _listed(item)
    else:
        yield items


def _is_active(block: Any, model: Any) -> bool:
    return all(each.active for each in (block, *_ancestors(block)) if _is_in(each, model))


def _is_in(item: Any, model: Any) -> bool:
    return any(block is model for block in _ancestors(item))


def _entries(item: Any, model: Any) -> list[Any]:
    entries = list(item.values()) if item.is_indexed() else [item]
    for data in entries:
        if not _is_in(data, model):
            raise ModelError(f"{item.name} is not inside the model")
    return entries
