"""Converts users' arrays, and holds all that the modelling layer knows of pandas and ``scipy.sparse``.

Their objects are recognised by their attributes, so neither library is imported. Entries are paired by
position, so the labels that pandas gave them are checked not to say otherwise.
"""

from __future__ import annotations

import math
import reprlib
import sys
import warnings
import weakref
from collections.abc import Iterable, Iterator, Sequence
from decimal import Decimal
from numbers import Real
from types import FrameType
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fbactr._model import rules
from fbactr._model.data import TERM_LIMIT, Floats, ModelError, at_entry, check_size
from fbactr._model.matrices import LARGE_MATRIX

Labels = tuple[Sequence[Any], ...]  # for each of the last axes
Axis = tuple[Any, int]  # a part, and one of its axes counted from the end, as -1

_ELEMENTWISE = (
    rules.label,
    rules.scale,
    rules.add,
    rules.unary,
    rules.norm2,
    rules.binary,
    rules.accumulate,
)
_DENSE = 0.25  # the share of nonzeros from which a matrix is stored whole
_matrices: weakref.WeakValueDictionary[Any, Floats] = weakref.WeakValueDictionary()  # by shape and a sample
_REMEDY = "put them in one order with .reindex, or drop the labels with .to_numpy() to pair them by position"


def as_array(value: Any, what: str) -> NDArray[Any]:
    """Convert ``value`` to a plain array of any type, without copying it."""
    if type(value) is not np.ndarray:
        if hasattr(value, "toarray"):
            check_size(math.prod(value.shape), f"{what}, as a dense array,")
            value = value.toarray()
        elif hasattr(value, "_mask") and np.any(value._mask):
            raise ModelError(f"{what} has masked entries; fill them first")
        try:
            value = np.asarray(value)
        except ValueError as error:
            raise ModelError(f"{what} is not a rectangular array: {error}") from None
    array: NDArray[Any] = value
    check_size(array.size, what, TERM_LIMIT)
    return array


def as_floats(value: Any, what: str, *, infinite: bool = False) -> Floats:
    """Make a private copy of real data, which has no NaN, and no infinity unless that is allowed."""
    array = as_array(value, what)
    if array.dtype.kind == "c":
        raise ModelError(f"{what} is complex; only real numbers are supported")
    if array.dtype.kind not in "fiub":
        for item in array.flat:
            if not isinstance(item, Real | Decimal | np.bool_):
                raise TypeError(f"{what} must hold real numbers, not {reprlib.repr(item)}")
    try:
        numbers = array.astype(np.float64, order="C")
    except OverflowError:
        raise ModelError(f"{what} is too large for a float") from None
    good = numbers == numbers if infinite else np.isfinite(numbers)
    if np.count_nonzero(good) < numbers.size:
        first = int(np.argmin(good))
        fault = "NaN" if np.isnan(numbers.flat[first]) else "infinite"
        raise ModelError(f"{what} is {fault}{at_entry(first, numbers.shape)}")
    return numbers


def is_sparse(value: Any) -> bool:
    return hasattr(value, "tocsr")


def is_matrix_object(value: Any) -> bool:
    """Whether ``*`` is its matrix product, as for ``np.matrix`` and SciPy's ``spmatrix``."""
    return hasattr(value, "getH")


def densified(value: Any) -> Any:
    return value.toarray() if hasattr(value, "toarray") else value


def sparse_factor(matrix: Any, what: str) -> Any:
    """Prepare a sparse operand of ``@``. It stays sparse only if it has two axes."""
    if matrix.dtype.kind in "biu" or matrix.dtype == np.float32:
        # SciPy's own conversions would first add repeated entries, in the narrow type.
        matrix = matrix.tocoo(copy=True)
        matrix.data = matrix.data.astype(np.float64)
    if matrix.ndim != 2:
        return matrix.toarray()
    check_size(max(matrix.shape), f"a side of {what}")
    return matrix


def as_matrix(data: Any, what: str) -> rules.MatrixData:
    """Store sparse data, or a private copy of dense data. A large dense matrix is stored only once."""
    if is_sparse(data):
        rows = data.tocsr()
        count = rows.indptr[-1]
        values = as_floats(rows.data[:count], what)
        return rules.MatrixData(data.shape, rows.indptr.copy(), rows.indices[:count].copy(), values)
    rows = np.atleast_2d(np.asarray(data))
    if data.ndim < 2 or rows.size < LARGE_MATRIX or np.count_nonzero(rows) < _DENSE * rows.size:
        return rules.MatrixData(data.shape, *rules.compressed(rows))
    key = rows.shape, rows[:: len(rows) // 8 + 1, :: rows.shape[1] // 8 + 1].tobytes()
    stored = _matrices.get(key)
    if stored is None or not np.array_equal(stored, rows):
        stored = _matrices[key] = np.ascontiguousarray(rows)
    return rules.MatrixData(data.shape, None, None, stored)


def called_by_sparse(caller: FrameType) -> bool:
    """Whether SciPy is converting an operand. Its operators defer only to a 0-d object array."""
    return bool(caller.f_globals.get("__name__", "").startswith("scipy.sparse."))


def called_by_pandas(caller: FrameType) -> bool:
    return bool(caller.f_globals.get("__name__", "").startswith("pandas."))


def called_in_place(caller: FrameType) -> bool:
    """Whether an in-place operator of pandas, such as ``+=``, led to the ``caller``."""
    return caller.f_back is not None and caller.f_back.f_code.co_name == "_inplace_method"


def contracted_labels(caller: FrameType) -> Labels | None:
    """The labels that a calling ``@`` of pandas sums along. It never defers, so they are seen only here."""
    if called_by_pandas(caller) and caller.f_code.co_name == "dot":
        return labels_of(caller.f_locals.get("self"))[-1:]
    return None


def is_pandas_type(kind: type) -> bool:
    return hasattr(kind, "iloc")


class Labelled(np.ndarray[Any, Any]):
    """Numbers that came from pandas, on their way into an expression."""

    labels: Labels

    def __array_finalize__(self, source: Any) -> None:
        self.labels = getattr(source, "labels", ()) if self.shape == np.shape(source) else ()

    @property
    def T(self) -> Labelled:
        flipped = self.transpose()
        flipped.labels = self.labels[::-1]
        return flipped


def labels_of(value: Any) -> Labels:
    """The axis labels of a pandas object, as plain lists. Any other object has none."""
    if isinstance(value, Labelled):
        return value.labels
    return tuple(axis.tolist() for axis in value.axes) if hasattr(value, "iloc") else ()


def with_labels(numbers: Floats, labels: Labels) -> Labelled:
    marked = numbers.view(Labelled)
    marked.labels = labels
    return marked


def aligned(value: Any, labels: Labels, what: str) -> Any:
    """Reorder a pandas ``value`` to follow the ``labels``, if it has the same ones."""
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
    """Yield each axis of the part that runs along an axis of an argument, with that argument and its axis."""
    rule, shape = getattr(part, "_rule", None), part._shape
    for argument in part._arguments if shape else ():
        rank = len(argument._shape)
        if rule is None or rule in _ELEMENTWISE:
            pairs = [(axis, axis) for axis in range(-min(rank, len(shape)), 0)]
        elif rule is rules.reduce_sum or rule is rules.matvec:
            pairs = [(axis - len(shape), axis - rank) for axis in range(min(len(shape), rank - 1))]
        elif rule is rules.view or rule is rules.index:
            pairs = _kept_axes(part, argument)
        else:
            return
        yield from ((own, argument, its) for own, its in pairs if shape[own] == argument._shape[its] > 1)


def _kept_axes(part: Any, argument: Any) -> list[tuple[int, int]]:
    """Match the axes of a view with its argument's. An axis that runs along another has its stride."""
    array = np.empty(argument._shape, np.int8)
    seen = part._rule(None, part, {argument: array})
    if not np.may_share_memory(seen, array):
        return []
    axes = {stride: axis for axis, stride in enumerate(array.strides, -array.ndim) if array.shape[axis] > 1}
    return [(axis, axes[stride]) for axis, stride in enumerate(seen.strides, -seen.ndim) if stride in axes]


def _compare(one: Sequence[Any], other: Sequence[Any], what: str) -> None:
    """Refuse labels that are in another order. Only warn of shifted ones, which may be meant as a lag."""
    shared = set(one).intersection(other)
    listed = f"{reprlib.repr(one)} and {reprlib.repr(other)}"
    if [label for label in one if label in shared] != [label for label in other if label in shared]:
        raise ModelError(f"in {what}, pandas labels meet in different orders, {listed}; {_REMEDY}")
    if any(a != b and a in shared for a, b in zip(one, other, strict=True)):
        warnings.warn(f"in {what}, shifted pandas labels are paired, {listed}; {_REMEDY}", stacklevel=4)
