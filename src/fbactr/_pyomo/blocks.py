"""Finds which components of a Pyomo model take part, and in which block."""

import reprlib
from collections.abc import Iterable, Iterator
from typing import Any

from pyomo.common.collections import ComponentSet
from pyomo.core.base.component import ActiveComponent
from pyomo.core.base.indexed_component_slice import IndexedComponent_slice
from pyomo.environ import Block, Constraint, Objective, Suffix, Var
from pyomo.mpec import Complementarity

from fbactr._model import ModelError


def is_block(item: Any) -> bool:
    return hasattr(item, "parent_component") and isinstance(item.parent_component(), Block)


def is_pair(data: Any) -> bool:
    """Whether a component is a complementarity condition that is still to be enforced.

    Pyomo's transformations make such a pair a block. Most leave nothing in it that would enforce the pair.
    """
    if not isinstance(data.parent_component(), Complementarity):
        return False
    return data.ctype is Complementarity or not (hasattr(data, "ccon") or hasattr(data, "complements"))


def ancestors(item: Any) -> Iterator[Any]:
    while (item := item.parent_block()) is not None:
        yield item


def follower_blocks(model: Any, follower: Any) -> ComponentSet:
    """Find the followers' blocks that are active, as all above them must be.

    If none is, those that were named still count: a follower is often hidden from other solvers so.
    """
    named = []
    for item in _listed([] if follower is None else follower):
        if not is_block(item):
            raise TypeError(f"a follower must be a Pyomo Block, not {reprlib.repr(item)}")
        named += [data for data in _entries(item, model) if data.active or not item.is_indexed()]
    blocks = ComponentSet([data for data in named if _is_active(data, model)] or named)
    for block in blocks:
        if any(outer in blocks for outer in ancestors(block)):
            raise ModelError(f"{block.name} is inside another follower, but only two levels are supported")
    return blocks


def free_variables(model: Any, variables: Any) -> Iterator[Any]:
    for item in _listed(variables):
        if getattr(item, "ctype", None) is not Var:
            raise TypeError(f"leader_variables must be Pyomo variables, not {reprlib.repr(item)}")
        yield from (data for data in _entries(item, model) if not data.fixed)


def active_parts(root: Any, model: Any, followers: ComponentSet) -> Iterator[Any]:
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
                if component.ctype in (Constraint, Objective) or is_pair(data):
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
    return all(each.active for each in (block, *ancestors(block)) if _is_in(each, model))


def _is_in(item: Any, model: Any) -> bool:
    return any(block is model for block in ancestors(item))


def _entries(item: Any, model: Any) -> list[Any]:
    entries = list(item.values()) if item.is_indexed() else [item]
    for data in entries:
        if not _is_in(data, model):
            raise ModelError(f"{item.name} is not inside the model")
    return entries
