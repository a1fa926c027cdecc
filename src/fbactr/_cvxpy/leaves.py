"""Makes our variables and parameters for CVXPY's, with the bounds and the structure of their attributes."""

from __future__ import annotations

from typing import Any, NamedTuple

import cvxpy as cp
import numpy as np
from numpy.typing import NDArray

from fbactr._model import Expression, ModelError, Parameter, Variable
from fbactr._model.data import Flags, Floats, Shape, at_entry, check_size
from fbactr._model.interop import as_floats, densified
from fbactr._model.manipulation import gather
from fbactr._model.printing import number_text
from fbactr._model.symbols import Symbol

Positions = NDArray[np.intp]

_COMPLEX, _SEMIDEFINITE = ("complex", "imag", "hermitian"), ("PSD", "NSD")
_SLACK = 1e-8  # by which a value may miss its attributes, as one from a solver does


class Leaf(NamedTuple):
    """A variable or a parameter of CVXPY's, as an ``expression`` of our ``symbols``.

    The symbols' entries are numbered in turn from 1. ``positions`` has that number for each entry of the
    leaf, or 0 for a structural zero. It is None if the one symbol is the leaf itself.
    """

    name: str
    expression: Expression
    symbols: tuple[Symbol, ...]
    positions: Positions | None
    bounds: tuple[Any, Any]

    def assignment(self, given: Any, what: str) -> dict[Symbol, Floats]:
        """A value of the leaf, checked and split among the symbols."""
        shape, what = self.expression.shape, f"the {what} of {self.name}"
        numbers = as_floats(densified(given), what)
        if numbers.size == 1:
            numbers = np.broadcast_to(numbers.item(), shape)
        elif numbers.shape != shape:
            raise ModelError(f"{what} has shape {numbers.shape}, but must be a scalar or have shape {shape}")
        if isinstance(self.symbols[0], Parameter):
            _require_within(numbers, *self.bounds, what)
        if self.positions is None:
            return {self.symbols[0]: numbers}
        ends = np.cumsum([1, *(symbol.size for symbol in self.symbols)])
        entries = np.zeros(ends[-1])
        entries[self.positions], entries[0] = numbers, 0
        if np.size(given) > 1 and not np.allclose(entries[self.positions], numbers, _SLACK, _SLACK):
            raise ModelError(f"{what} lacks the symmetry or the zeros that its attributes demand")
        return dict(zip(self.symbols, np.split(entries, ends[:-1])[1:], strict=True))


def variable_for(leaf: Any) -> Leaf:
    """Our variables for a variable of CVXPY's, or for a parameter that the leader chooses."""
    _refuse(leaf, (*_COMPLEX, *_SEMIDEFINITE))
    name, (low, high) = leaf.name(), bounds_of(leaf)
    positions, is_integer = _structure(leaf), _flagged(leaf, "integer") | _flagged(leaf, "boolean")
    if positions is None and (is_integer.all() or not is_integer.any()):
        variable = Variable(leaf.shape, name=name, bounds=(low, high), integer=bool(is_integer.any()))
        return Leaf(name, variable, (variable,), None, (low, high))
    positions = _numbered(leaf.shape) if positions is None else positions
    count = 1 + int(positions.max())
    lows, highs, integers = np.full(count, -np.inf), np.full(count, np.inf), np.zeros(count, bool)
    for tighten, own, given in ((np.maximum, lows, low), (np.minimum, highs, high)):
        tighten.at(own, positions, given)
    np.logical_or.at(integers, positions, is_integer)
    groups = [1 + np.flatnonzero(integers[1:] == kind) for kind in (False, True)]
    variables = tuple(
        Variable(len(group), name=name, bounds=(lows[group], highs[group]), integer=kind)
        for group, kind in zip(groups, (False, True), strict=True)
        if len(group)
    )
    positions = np.argsort(np.concatenate([[0], *groups]))[positions]
    return Leaf(name, _scattered(name, variables, positions), variables, positions, (low, high))


def parameter_for(leaf: Any) -> Leaf:
    """Our parameter for one of CVXPY's. If that has no value yet, ours has one of the right sign."""
    _refuse(leaf, _COMPLEX)
    if hasattr(leaf, "_callback"):
        raise ModelError(
            f"{leaf.name()} is a CallbackParam, whose value would not follow what it depends on; write the "
            "expression in its place, which need not be DPP"
        )
    name, bounds, positions = leaf.name(), bounds_of(leaf), _structure(leaf)
    value = present_value(leaf)
    value = np.broadcast_to(np.clip(1.0, *bounds), leaf.shape) if value is None else value
    if positions is None:
        parameter = Parameter(value, name=name)
        return Leaf(name, parameter, (parameter,), None, bounds)
    entries = np.zeros(1 + int(positions.max()))
    entries[positions] = value
    parameter = Parameter(entries[1:], name=name)
    return Leaf(name, _scattered(name, (parameter,), positions), (parameter,), positions, bounds)


def present_value(leaf: Any) -> Any:
    """The value that a leaf has now, as an array, or None."""
    if leaf.attributes["sparsity"] and hasattr(leaf, "value_sparse"):
        return densified(leaf.value_sparse)
    return densified(leaf.value)


def varying_bounds(leaf: Any) -> list[Any]:
    """The constraints that state those of a leaf's bounds that are expressions."""
    low, high = leaf.attributes["bounds"] or (None, None)
    below = [leaf >= low] if isinstance(low, cp.Expression) else []
    return below + ([leaf <= high] if isinstance(high, cp.Expression) else [])


def _refuse(leaf: Any, attributes: tuple[str, ...]) -> None:
    check_size(leaf.size, leaf.name())
    for attribute in attributes:
        if leaf.attributes[attribute]:
            kind = "complex numbers" if attribute in _COMPLEX else "semidefinite variables"
            raise ModelError(f"{leaf.name()} has the attribute {attribute}, but {kind} are not supported")


def bounds_of(leaf: Any) -> tuple[Any, Any]:
    """The bounds in numbers that the attributes imply."""
    attributes = leaf.attributes
    low = 0.0 if attributes["nonneg"] or attributes["pos"] else -np.inf
    high = 0.0 if attributes["nonpos"] or attributes["neg"] else np.inf
    below, above = (
        None if isinstance(each, cp.Expression) else densified(each)
        for each in attributes["bounds"] or (None, None)
    )
    lows = low if below is None else np.maximum(low, below)
    highs = high if above is None else np.minimum(high, above)
    if (is_binary := _flagged(leaf, "boolean")).any():
        return np.where(is_binary, np.maximum(lows, 0), lows), np.where(
            is_binary, np.minimum(highs, 1), highs
        )
    return lows, highs


def _flagged(leaf: Any, attribute: str) -> Flags:
    """The entries that are boolean, or integer. CVXPY takes a flag, an index, or a list of coordinates."""
    given = leaf.attributes[attribute]
    if isinstance(given, bool | np.bool_) or not leaf.shape:
        return np.array(bool(given))
    flags = np.zeros(leaf.shape, bool)
    if isinstance(given, tuple) or not hasattr(leaf, "_discrete_numpy_index"):
        flags[tuple(given)] = len(given) > 0
    elif len(given):
        flags[leaf._discrete_numpy_index(given)] = True
    return flags


def _structure(leaf: Any) -> Positions | None:
    """The positions of a sparse, diagonal or symmetric leaf, which has fewer free entries than entries."""
    attributes, shape = leaf.attributes, leaf.shape
    if attributes["sparsity"]:
        is_free = np.zeros(shape, bool)
        is_free[tuple(leaf.sparse_idx)] = True
    elif attributes["diag"]:
        is_free = np.broadcast_to(np.eye(shape[-1], dtype=bool), shape)
    elif attributes["symmetric"]:
        is_free = np.broadcast_to(np.tri(shape[-1], dtype=bool), shape)
    else:
        return None
    positions: Positions = is_free.cumsum().reshape(shape) * is_free
    return np.maximum(positions, positions.swapaxes(-1, -2)) if attributes["symmetric"] else positions


def _numbered(shape: Shape) -> Positions:
    return np.arange(1, 1 + np.prod(shape)).reshape(shape)


def _scattered(name: str, symbols: tuple[Symbol, ...], positions: Positions) -> Expression:
    return gather(name, symbols, lambda _: positions)


def _require_within(numbers: Floats, low: Any, high: Any, what: str) -> None:
    is_outside = (numbers < low - _SLACK) | (numbers > high + _SLACK)
    if is_outside.any():
        entry = int(np.argmax(is_outside))
        raise ModelError(
            f"{what} is {number_text(numbers.flat[entry])}{at_entry(entry, numbers.shape)}, "
            "which its sign or its bounds forbid"
        )
