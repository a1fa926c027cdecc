"""Lowers each kind of array operation, by a rule that turns its arguments' entries into its own.

Entries are one node for a scalar and an array of nodes otherwise. The same rules compute values, with
a ``Calculator`` for the graph and numbers for the nodes.
"""

from __future__ import annotations

import functools
import importlib
import math
from collections.abc import Callable, Iterable
from typing import TYPE_CHECKING, Any, NamedTuple, Protocol

import numpy as np
from numpy.typing import NDArray

from fbactr._core.graph import Graph, Op
from fbactr._core.presolve import far_offsets
from fbactr._model.data import Floats, Shape

if TYPE_CHECKING:
    from fbactr._core.graph import ExternalFunction


@functools.cache
def _ufunc_of(op: int) -> Any:
    name = "add" if op == Op.LINEAR else Op(op).name.lower()
    # scipy.special is slow to import, and only its own functions need it.
    return getattr(np if hasattr(np, name) else importlib.import_module("scipy.special"), name)


class Calculator:
    """A stand-in for a ``Graph`` that computes values, applying its methods to numbers instead of nodes."""

    def constant(self, value: float) -> float:
        return value

    def constants(self, values: Floats) -> Floats:
        return values

    def apply(self, op: int, *arguments: Any) -> Any:
        return _ufunc_of(op)(*arguments)

    def add(self, a: Any, weight_a: float, b: Any, weight_b: float, offset: float = 0.0) -> Any:
        return weight_a * a + (weight_b * b if weight_b else 0.0) + offset

    def sums(self, starts: Any, terms: Floats, weights: Floats | None = None) -> Floats:
        totals = np.zeros(len(starts) - 1)
        filled = starts[1:] > starts[:-1]
        totals[filled] = np.add.reduceat(terms if weights is None else weights * terms, starts[:-1][filled])
        return totals

    def accumulate(self, op: int, terms: Floats, length: int) -> Any:
        return _ufunc_of(op).accumulate(terms.reshape(-1, length), axis=1)

    def external(self, function: ExternalFunction, arguments: Floats) -> float:
        return function.value(arguments)


Builder = Graph | Calculator
Entries = Any
Known = dict[Any, Entries]
Rule = Callable[[Builder, "OperationLike", Known], Entries]


class OperationLike(Protocol):
    """What a rule reads of an operation."""

    _shape: Shape
    _arguments: tuple[Any, ...]
    _rule: Rule
    _detail: Any


class MatrixData(NamedTuple):
    """A matrix of data: in compressed sparse rows, or dense and by rows if it has no ``starts``."""

    shape: Shape
    starts: NDArray[np.integer[Any]] | None
    columns: NDArray[np.integer[Any]] | None
    values: Floats


def compressed(rows: Floats) -> tuple[NDArray[np.integer[Any]], NDArray[np.integer[Any]], Floats]:
    """The starts, the columns and the values of a dense matrix's nonzeros."""
    stored = rows != 0
    row_numbers, columns = stored.nonzero()
    return row_numbers.searchsorted(np.arange(len(rows) + 1)), columns.astype(np.int32), rows[stored]


def run(graph: Builder, operations: Iterable[OperationLike], known: Known) -> None:
    """Add to ``known`` the entries of each operation, which must follow its arguments."""
    for operation in operations:
        known[operation] = operation._rule(graph, operation, known)


def shaped(flat: Entries, shape: Shape) -> Entries:
    return flat.reshape(shape) if shape else flat.item()


def broadcast(entries: Entries, shape: Shape) -> Entries:
    """Broadcast to ``shape``; the graph repeats a single entry by itself."""
    if type(entries) is np.ndarray and entries.shape != shape:
        return np.broadcast_to(entries, shape)
    return entries


def constant(graph: Builder, operation: OperationLike, known: Known) -> Entries:
    """A constant; the detail is a float or an array."""
    if operation._shape:
        return graph.constants(operation._detail).reshape(operation._shape)
    return graph.constant(operation._detail)


def label(graph: Builder, operation: OperationLike, known: Known) -> Entries:
    """The argument itself; the detail is the labels of its last axes."""
    return known[operation._arguments[0]]


def scale(graph: Builder, operation: OperationLike, known: Known) -> Entries:
    """``weight * a + offset``; the detail is the two floats."""
    a = known[operation._arguments[0]]
    weight, offset = operation._detail
    result: Entries = graph.add(a, weight, a, 0.0, offset)
    return result.reshape(operation._shape) if operation._shape else result


def add(graph: Builder, operation: OperationLike, known: Known) -> Entries:
    """``a + weight * b``; the detail is the weight."""
    a, b = operation._arguments
    return weighted_sum(graph, known[a], 1.0, known[b], operation._detail, operation._shape)


def weighted_sum(
    graph: Builder, a: Entries, weight_a: float, b: Entries, weight_b: float, shape: Shape
) -> Entries:
    if not shape:
        return graph.add(a, weight_a, b, weight_b)
    result: Entries = graph.add(broadcast(a, shape), weight_a, broadcast(b, shape), weight_b)
    return result.reshape(shape)


def unary(graph: Builder, operation: OperationLike, known: Known) -> Entries:
    """An elementwise function of one argument; the detail is the graph's operation."""
    result: Entries = graph.apply(operation._detail, known[operation._arguments[0]])
    return result.reshape(operation._shape) if operation._shape else result


def norm2(graph: Builder, operation: OperationLike, known: Known) -> Entries:
    """The root of a sum of squares. It is a rule of its own so that squaring it can undo the root."""
    return unary(graph, operation, known)


def binary(graph: Builder, operation: OperationLike, known: Known) -> Entries:
    """An elementwise function of two arguments; the detail is the graph's operation."""
    a, b = operation._arguments
    shape = operation._shape
    if not shape:
        return graph.apply(operation._detail, known[a], known[b])
    result: Entries = graph.apply(operation._detail, broadcast(known[a], shape), broadcast(known[b], shape))
    return result.reshape(shape)


def index(graph: Builder, operation: OperationLike, known: Known) -> Entries:
    """Indexing; the detail is the key."""
    entries = np.asarray(known[operation._arguments[0]])[operation._detail]
    return entries if operation._shape else entries.item()


def view(graph: Builder, operation: OperationLike, known: Known) -> Entries:
    """A rearrangement; the detail is a NumPy function that returns a view, with its other arguments."""
    function, arguments, options = operation._detail
    return shaped(
        function(np.asarray(known[operation._arguments[0]]), *arguments, **options), operation._shape
    )


def collect(graph: Builder, operation: OperationLike, known: Known) -> Entries:
    """An array of scalar arguments."""
    return np.array([known[argument] for argument in operation._arguments]).reshape(operation._shape)


def gather(graph: Builder, operation: OperationLike, known: Known) -> Entries:
    """A selection; the detail is a name, and positions in a list of zero and then the arguments' entries."""
    pool = np.concatenate([graph.constant(0.0), *(known[part] for part in operation._arguments)], axis=None)
    return shaped(pool[operation._detail[1]], operation._shape)


def reduce_sum(graph: Builder, operation: OperationLike, known: Known) -> Entries:
    """Sums over the trailing axes that the result lacks."""
    argument = operation._arguments[0]
    terms = math.prod(argument._shape[len(operation._shape) :])
    starts = np.arange(math.prod(operation._shape) + 1) * terms if operation._shape else np.array([0, terms])
    return shaped(graph.sums(starts, np.ravel(known[argument])), operation._shape)


def accumulate(graph: Builder, operation: OperationLike, known: Known) -> Entries:
    """Running results along the last axis; the detail is the graph's operation."""
    op: Op = operation._detail
    entries = known[operation._arguments[0]]
    return graph.accumulate(op, entries.ravel(), max(operation._shape[-1], 1)).reshape(operation._shape)


def matvec(graph: Builder, operation: OperationLike, known: Known) -> Entries:
    """A matrix of data times each vector along the argument's last axis; the detail is the matrix."""
    _, starts, columns, weights = operation._detail
    vectors = known[operation._arguments[0]]
    if starts is None:
        if isinstance(graph, Calculator) and np.isfinite(vectors).all():  # a zero must hide an infinity
            return vectors @ weights.T
        starts, columns, weights = compressed(weights)
    if vectors.ndim > 1:
        count = math.prod(vectors.shape[:-1])
        starts = np.append(0, np.add.outer(np.arange(count) * len(columns), starts[1:]))
        weights = np.tile(weights, count)
    return shaped(graph.sums(starts, vectors.take(columns, axis=-1).ravel(), weights), operation._shape)


def call(graph: Builder, operation: OperationLike, known: Known) -> Entries:
    """A call of a black-box function, which is the detail."""
    arguments = np.ravel(known[operation._arguments[0]])
    function = operation._detail
    if (
        isinstance(graph, Graph)
        and graph.cancels_offsets
        and (origins := far_offsets(graph, arguments)).any()
    ):
        function = function._around(origins)
    entries = [graph.external(output, arguments) for output in function._outputs()]
    return shaped(np.array(entries, dtype=arguments.dtype), operation._shape)
