"""Defines the acyclic graph of expressions and constraints, and pickles it without recursion.

A variable, parameter or constraint also has an identity that no other has in any process. Unpickling
returns the live object with that identity if there is one, so a problem and a dict keyed by its variables
still match after they have travelled separately.
"""

from __future__ import annotations

import itertools
import os
import threading
import weakref
from collections.abc import Iterable, Sequence
from typing import Any, Self

from fbactr._core.base import walk

Identity = tuple[bytes, int]
Record = tuple[type["Part"], Identity | None, tuple[int, ...], tuple[Any, ...]]


class Part:
    """An immutable piece of a model, made from the parts in ``_arguments``."""

    __slots__ = ("_arguments",)
    _arguments: tuple[Any, ...]
    _fields: tuple[str, ...] = ()
    """The other attributes that define the part."""

    def __reduce__(self) -> tuple[Any, ...]:
        return _unpack_one, pack([self])

    def __copy__(self) -> Self:
        return self

    def __deepcopy__(self, memo: object) -> Self:
        return self

    @classmethod
    def _restore(cls, arguments: tuple[Any, ...], state: tuple[Any, ...]) -> Part:
        part = object.__new__(cls)
        part._arguments = arguments
        for field, value in zip(cls._fields, state, strict=True):
            setattr(part, field, value)
        return part


class Array(Part):
    """A part with a shape, which is all that the modules beneath ``expression`` know of an expression."""

    __slots__ = ("_shape",)
    _shape: tuple[int, ...]


class _Entry(weakref.ref[Part]):
    __slots__ = ("identity",)
    identity: Identity


class _Registry:
    """The live parts by identity: those ``made`` here, and those ``restored`` from a pickle.

    The first are far more, so they skip the cost of a ``WeakValueDictionary``.
    """

    def __init__(self) -> None:
        self.made: dict[Identity, _Entry] = {}
        self.restored: weakref.WeakValueDictionary[Identity, Part] = weakref.WeakValueDictionary()
        self.numbers = itertools.count(1)
        self.enter_process()

    def enter_process(self) -> None:
        self.process = os.urandom(16)
        self.lock = threading.Lock()

    def original(self, identity: Identity, copy: Part) -> Part:
        """The live part that has this identity. If there is none, the copy becomes it."""
        part = entry() if (entry := self.made.get(identity)) else None
        return self.restored.setdefault(identity, copy) if part is None else part


_registry = _Registry()
if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_registry.enter_process)


def _forget(entry: _Entry, made: dict[Identity, _Entry] = _registry.made) -> None:
    del made[entry.identity]  # a default outlives the module's globals at exit


def identify(part: Any) -> int:
    """Give a new part its identity, and return its serial number."""
    number = next(_registry.numbers)
    entry = _Entry(part, _forget)
    part._identity = entry.identity = _registry.process, number
    _registry.made[entry.identity] = entry
    return number


def pack(roots: Sequence[Part]) -> tuple[list[Record], list[int]]:
    """A flat record of every part under the roots, and the roots' positions among the records."""
    seen: set[Part] = set()
    parts = [part for root in roots for part in walk(root, seen)]
    position = {part: index for index, part in enumerate(parts)}
    records = [
        (
            type(part),
            getattr(part, "_identity", None),
            tuple(position[argument] for argument in part._arguments),
            tuple(getattr(part, field) for field in part._fields),
        )
        for part in parts
    ]
    return records, [position[root] for root in roots]


def unpack(records: Iterable[Record], roots: Iterable[int]) -> list[Any]:
    parts: list[Part] = []
    with _registry.lock:
        for kind, identity, arguments, state in records:
            part: Any = kind._restore(tuple(parts[index] for index in arguments), state)
            if identity is not None:
                part._identity = identity
                part = _registry.original(identity, part)
            parts.append(part)
    return [parts[root] for root in roots]


def _unpack_one(records: Iterable[Record], roots: Iterable[int]) -> Any:
    return unpack(records, roots)[0]
