"""Entries are paired by position, so the labels that pandas gave them must not say otherwise."""

from __future__ import annotations

import reprlib
import sys
import warnings
from collections.abc import Iterable, Iterator, Sequence
from typing import Any

import numpy as np

from fbactr._model import rules
from fbactr._model.data import Labels, ModelError, labels_of

Axis = tuple[Any, int]  # a part, and one of its axes counted from the end, as -1

_ELEMENTWISE = (
    rules.label,
    rules.scale,
    rules.add,
    rules.unary,
    rules.length,
    rules.binary,
    rules.accumulate,
)
_REMEDY = "put them in one order with .reindex, or drop the labels with .to_numpy() to pair them by position"


def aligned(value: Any, labels: Labels, what: str) -> Any:
    """A pandas ``value`` in the order of the ``labels``, if it has the same ones."""
    own = labels_of(value) if labels else ()
    for axis in range(-min(len(own), len(labels)), 0):
        given, wanted = own[axis], labels[axis]
        if given != wanted and len(given) == len(wanted):
            positions = {label: position for position, label in enumerate(given)}
            if len(positions) == len(given) and positions.keys() == set(wanted):
                value = value.take([positions[label] for label in wanted], axis=axis + len(own))
            else:
                _compare(given, wanted, what)
    return value


def check_labels(parts: Iterable[Any]) -> None:
    """Follow each axis through the ``parts``, and compare the labels that meet on it."""
    if "pandas" not in sys.modules:
        return
    parts = list(parts)
    carriers = [(part, labels) for part in parts if (labels := _own_labels(part))]
    if len(carriers) < 2:
        return
    parents: dict[Axis, Axis] = {}

    def root(axis: Axis) -> Axis:
        while axis in parents:
            parent = parents[axis]
            parents[axis], axis = parents.get(parent, parent), parent
        return axis

    for part in parts:
        for axis, argument, source in _links(part):
            one, other = root((id(part), axis)), root((id(argument), source))
            if one != other:
                parents[one] = other
    first: dict[Axis, tuple[Any, Sequence[Any]]] = {}
    for part, labels in carriers:
        for axis, own in enumerate(labels, -len(labels)):
            if len(own) != part._shape[axis]:  # bounds that were broadcast
                continue
            met, theirs = first.setdefault(root((id(part), axis)), (part, own))
            if own != theirs:
                _compare(theirs, own, f"{met} and {part}")


def _own_labels(part: Any) -> Labels:
    labels: Labels = (
        part._detail if getattr(part, "_rule", None) is rules.label else getattr(part, "_labels", ())
    )
    return labels


def _links(part: Any) -> Iterator[tuple[int, Any, int]]:
    """Each axis of the part that runs along an axis of an argument, with that argument and its axis."""
    rule, shape = getattr(part, "_rule", None), part._shape
    for argument in part._arguments if shape else ():
        rank = len(argument._shape)
        if rule is None or rule in _ELEMENTWISE:
            pairs = [(axis, axis) for axis in range(-min(rank, len(shape)), 0)]
        elif rule is rules.total or rule is rules.transform:
            pairs = [(axis - len(shape), axis - rank) for axis in range(min(len(shape), rank - 1))]
        elif rule is rules.view or rule is rules.index:
            pairs = _kept_axes(part, argument)
        else:
            return
        yield from ((own, argument, its) for own, its in pairs if shape[own] == argument._shape[its] > 1)


def _kept_axes(part: Any, argument: Any) -> list[tuple[int, int]]:
    """NumPy tells them: an axis of a view that runs along one of the array has its stride."""
    whole = np.empty(argument._shape, np.int8)
    seen = part._rule(None, part, {argument: whole})
    if not np.may_share_memory(seen, whole):
        return []
    axes = {stride: axis for axis, stride in enumerate(whole.strides, -whole.ndim) if whole.shape[axis] > 1}
    return [(axis, axes[stride]) for axis, stride in enumerate(seen.strides, -seen.ndim) if stride in axes]


def _compare(one: Sequence[Any], other: Sequence[Any], what: str) -> None:
    """Labels in another order are a mistake. Shifted ones may be meant as a lag."""
    shared = set(one).intersection(other)
    listed = f"{reprlib.repr(one)} and {reprlib.repr(other)}"
    if [label for label in one if label in shared] != [label for label in other if label in shared]:
        raise ModelError(f"in {what}, pandas labels meet in different orders, {listed}; {_REMEDY}")
    if any(a != b and a in shared for a, b in zip(one, other, strict=True)):
        warnings.warn(f"in {what}, shifted pandas labels are paired, {listed}; {_REMEDY}", stacklevel=4)
