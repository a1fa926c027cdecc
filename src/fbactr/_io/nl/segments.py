"""Reads the segments of a .nl file in any order, and their expression trees without recursion."""

import functools
import math
from array import array
from collections.abc import Callable, Iterator, Mapping
from typing import Any

import numpy as np

from fbactr._core.graph import Op
from fbactr._io.nl.header import Header, unsupported
from fbactr._io.nl.tokens import Tokens
from fbactr._io.source import shown
from fbactr._model import Expression, ModelError, Variable, ufuncs
from fbactr._model.data import ENTRY_LIMIT, NO_BOUND, Floats
from fbactr._model.expression import HANDLERS
from fbactr._model.operands import as_expression

MAX_DEPTH = 10**6
LOWER, UPPER = 1, 2  # the bits of a pair's kind
_PIECEWISE = 64

Value = Expression | float
_Operation = Callable[..., Any]


def total(*terms: Value) -> Value:
    expressions = [term for term in terms if isinstance(term, Expression)]
    offset = sum(term for term in terms if not isinstance(term, Expression))
    if len(expressions) <= 2:
        return sum(expressions, offset)
    return vector(expressions).sum() + offset


def vector(entries: list[Any]) -> Expression:
    """Stack scalar expressions and numbers."""
    return as_expression(np.fromiter(entries, object, len(entries)))


def _logistic(a: Value) -> Any:
    return ufuncs.unary(Op.EXPIT, a) if isinstance(a, Expression) else 1 / (1 + np.exp(-a))


def _signed_power(a: Any, b: Any) -> Any:
    if isinstance(a, Expression) and not isinstance(b, Expression) and b <= 0:
        raise ModelError("a signed power needs a positive exponent to be continuous")
    if isinstance(a, Expression) and (isinstance(b, Expression) or b < 2):  # where |a|^(b - 1) is too steep
        return np.maximum(a, 0) ** b - np.maximum(-a, 0) ** b
    return a * abs(a) ** (b - 1) if isinstance(a, Expression) or a else 0.0


def _piecewise(*items: Any) -> Any:
    """A piecewise-linear term, zero at zero. Slopes alternate with breakpoints, and the argument is last."""
    slopes, breaks, a = np.array(items[:-1:2]), np.array(items[1:-1:2]), items[-1]
    return slopes[0] * a + np.diff(slopes) @ (np.maximum(a - breaks, 0) - np.maximum(-breaks, 0))


_FUNCTIONS = (
    "tanh tan sqrt sinh sin log10 log exp cosh cos arctanh arctan2 arctan arcsinh arcsin arccosh arccos"
)
_UFUNCS = {0: "add", 1: "subtract", 2: "multiply", 3: "divide", 5: "power", 15: "absolute", 16: "negative"}
_UFUNCS |= enumerate(_FUNCTIONS.split(), 37)


def _either(name: str) -> _Operation:
    """Combine NumPy's function on numbers with ours on expressions, avoiding the cost of NumPy's dispatch."""
    ours, theirs = HANDLERS[name], getattr(np, name)
    return lambda *given: (theirs if type(given[0]) is float and type(given[-1]) is float else ours)(*given)


# By code: the number of operands, or None if the file gives it, and the operation.
_OPERATIONS: dict[int, tuple[int | None, _Operation]] = {
    **{code: (getattr(np, name).nin, _either(name)) for code, name in _UFUNCS.items()},
    6: (2, lambda a, b: np.maximum(a - b, 0)),
    11: (None, lambda *terms: functools.reduce(np.minimum, terms)),
    12: (None, lambda *terms: functools.reduce(np.maximum, terms)),
    54: (None, total),
    _PIECEWISE: (None, _piecewise),
    79: (1, _logistic),
    80: (2, _signed_power),
}
_REFUSED = {
    4: "a remainder",
    13: "floor",
    14: "ceil",
    35: "if-then-else",
    **dict.fromkeys((20, 21, 22, 23, 24, 28, 29, 30, 34), "a logical test"),
    **dict.fromkeys((55, 56, 57, 58), "a rounding"),
}


def _read_tree(tokens: Tokens, header: Header, variables: Mapping[int, Value]) -> Value:
    """Read one tree in prefix notation. ``variables`` includes the defined variables read so far."""
    values: list[Any] = []
    pending: list[tuple[_Operation, int, int]] = []  # each with where its operands start and end in values
    while True:
        key, number = tokens.node()
        if key == "o":
            operation, count = _operation(tokens, header, number)
            if len(pending) == MAX_DEPTH:
                raise tokens.error(f"an expression is nested more than {MAX_DEPTH:,} deep")
            pending.append((operation, len(values), len(values) + count))
        else:
            values.append(_leaf(tokens, header, variables, key, number))
        while pending and pending[-1][2] == len(values):
            operation, first, _ = pending.pop()
            values[first:] = [_applied(tokens, header, operation, values[first:])]
        if not pending:
            tree: Value = values[0]
            return tree


def _leaf(tokens: Tokens, header: Header, variables: Mapping[int, Value], key: str, number: Any) -> Any:
    if key == "v":
        if number not in variables:
            raise tokens.error(f"the variable v{number} is not defined")
        return variables[number]
    if key == "n":
        return number
    if key in ("f", "h"):
        raise unsupported(tokens.error("imported functions and strings are not supported"), header)
    raise tokens.error(f"an expression needs an item that begins with n, v or o, not {shown(key)}")


def _operation(tokens: Tokens, header: Header, code: int) -> tuple[_Operation, int]:
    if code not in _OPERATIONS:
        name = f"o{code} ({_REFUSED[code]})" if code in _REFUSED else f"o{code}"
        raise unsupported(
            tokens.error(f"the operation {name} is not supported; a model must be continuous"), header
        )
    count, operation = _OPERATIONS[code]
    if count is None:
        tokens.begin()
        count = tokens.index("the number of operands", ENTRY_LIMIT + 1)
        if not count and operation is not total:
            raise tokens.error(f"the operation o{code} needs an operand")
    if code == _PIECEWISE:
        points = [_leaf(tokens, header, {}, *tokens.node()) for _ in range(2 * count - 1)]
        return functools.partial(operation, *points), 1
    return operation, count


def _applied(tokens: Tokens, header: Header, operation: _Operation, operands: list[Value]) -> Value:
    try:
        value = operation(*operands)
    except (ModelError, ArithmeticError) as error:
        raise unsupported(tokens.error(str(error)), header) from None
    if isinstance(value, Expression):
        return value
    if isinstance(value, complex) or not math.isfinite(value):
        raise unsupported(tokens.error("an operation on constants has no finite value"), header)
    return float(value)


class Segments:
    """The contents of the segments. The first objective counts as one more row, after the others.

    A row is its entry of ``trees`` plus its ``entries``, which are rows, columns and weights. Each of the
    ``pairs`` is a row, a variable and a kind. The ``variables`` get their bounds later, since a tree may
    come before those.
    """

    def __init__(self, tokens: Tokens, header: Header, variables: list[Variable]) -> None:
        self._tokens, self._header = tokens, header
        self._variables: dict[int, Value] = dict(enumerate(variables))
        self._seen: set[tuple[str, int]] = set()
        self._nonzeros = dict.fromkeys("JG", 0)
        self.trees: list[Value] = [0.0] * (header.row_count + 1)
        self.entries = array("i"), array("i"), array("d")
        self.pairs: list[tuple[int, int, int]] = []
        self.start: dict[int, float] = {}
        self.maximizes = False
        self.row_limits = self.bounds = np.zeros((2, 0))
        self._read()

    def _read(self) -> None:
        tokens = self._tokens
        readers: dict[str, Callable[[], object]] = {
            "C": self._row,
            "O": self._objective,
            "V": self._definition,
            "J": functools.partial(self._linear_part, "J"),
            "G": functools.partial(self._linear_part, "G"),
            "r": self._row_limits,
            "b": self._bounds,
            "x": lambda: self.start.update(self._table("a variable", self._header.variable_count)),
            "d": lambda: list(self._table("a row", self._header.row_count)),
            "k": self._column_counts,
            "K": self._column_counts,
            "S": self._suffix,
        }
        with np.errstate(all="ignore"):
            while key := tokens.opening():
                if key in ("F", "L"):
                    what = "imported functions" if key == "F" else "logical constraints"
                    raise unsupported(tokens.error(f"{what} are not supported"), self._header)
                if key not in readers:
                    raise tokens.error(f"{shown(key)} does not open a segment of a .nl file")
                readers[key]()
        self._require_complete()

    def _once(self, key: str, index: int = 0) -> int:
        if (key, index) in self._seen:
            raise self._tokens.error(f"the segment {key}{'' if key.islower() else index} comes twice")
        self._seen.add((key, index))
        return index

    def _tree(self) -> Value:
        return _read_tree(self._tokens, self._header, self._variables)

    def _count(self) -> int:
        if (count := self._tokens.integer("a count")) < 0:
            raise self._tokens.error(f"a count cannot be {count}")
        return count

    def _table(self, what: str, limit: int, count: int | None = None) -> Iterator[tuple[int, float]]:
        tokens = self._tokens
        for _ in range(self._count() if count is None else count):
            tokens.begin()
            yield tokens.index(what, limit), tokens.real("a value")

    def _row(self) -> None:
        row = self._once("C", self._tokens.index("a row", self._header.row_count))
        self.trees[row] = self._tree()

    def _objective(self) -> None:
        number = self._once("O", self._tokens.index("an objective", self._header.objective_count))
        maximizes, tree = self._tokens.index("the sense", 2), self._tree()
        if number == 0:
            self.maximizes, self.trees[-1] = bool(maximizes), tree

    def _definition(self) -> None:
        tokens, header = self._tokens, self._header
        limit = header.variable_count + header.defined_count
        index, count, _ = tokens.index("a defined variable", limit), self._count(), tokens.integer("its use")
        if index in self._variables:
            raise tokens.error(f"the variable v{index} is already defined")
        terms = []
        for variable, weight in self._table("a variable", limit, count):
            if variable not in self._variables:
                raise tokens.error(f"the variable v{variable} is not defined")
            terms.append(weight * self._variables[variable])
        terms.append(self._tree())
        self._variables[index] = _applied(tokens, header, total, terms)

    def _linear_part(self, key: str) -> None:
        header, (rows, columns, weights) = self._header, self.entries
        what, limit = ("a row", header.row_count) if key == "J" else ("an objective", header.objective_count)
        number, count = self._once(key, self._tokens.index(what, limit)), self._count()
        self._nonzeros[key] += count
        for column, weight in self._table("a variable", header.variable_count, count):
            if weight and (key == "J" or number == 0):
                rows.append(number if key == "J" else header.row_count)
                columns.append(column)
                weights.append(weight)

    def _row_limits(self) -> None:
        self._once("r")
        self.row_limits = _columns([self._limits(row) for row in range(self._header.row_count)])

    def _bounds(self) -> None:
        self._once("b")
        self.bounds = _columns([self._limits(None) for _ in range(self._header.variable_count)])

    def _limits(self, row: int | None) -> tuple[float, float]:
        tokens = self._tokens
        kind = tokens.key()
        if kind == "5" and row is not None:
            kind_of_pair, variable = tokens.index("the kind of a pair", 4), tokens.integer("a variable")
            if not 1 <= variable <= self._header.variable_count:
                raise tokens.error(
                    f"a pair's variable must be from 1 to {self._header.variable_count}, not {variable}"
                )
            self.pairs.append((row, variable - 1, kind_of_pair))
            return -math.inf, math.inf
        if kind not in ("0", "1", "2", "3", "4"):
            raise tokens.error(f"{shown(kind)} is not a kind of limit")
        low = tokens.real("a limit", infinite=True) if kind in "024" else -math.inf
        high = tokens.real("a limit", infinite=True) if kind in "01" else low if kind == "4" else math.inf
        if low == math.inf or high == -math.inf:
            raise tokens.error("the limit is infinite, so that nothing can meet it")
        if low == high:
            return low, high
        return low if low > -NO_BOUND else -math.inf, high if high < NO_BOUND else math.inf

    def _column_counts(self) -> None:
        for _ in range(self._count()):
            self._tokens.begin()
            self._tokens.integer("a count")

    def _suffix(self) -> None:
        tokens = self._tokens
        kind, count = tokens.integer("the kind of a suffix"), self._count()
        if tokens.name() == "sosno":
            raise unsupported(tokens.error("special ordered sets are not supported"), self._header)
        for _ in range(count):
            tokens.begin()
            tokens.integer("an index")
            tokens.real("a value", infinite=True) if kind & 4 else tokens.integer("a value")

    def _require_complete(self) -> None:
        header, cut = self._header, "so it may have been cut short"
        wanted = [("b", 0)] * bool(header.variable_count) + [("r", 0)] * bool(header.row_count)
        wanted += [("O", number) for number in range(header.objective_count)]
        for key, index in (*wanted, *(("C", row) for row in range(header.nonlinear_rows))):
            if (key, index) not in self._seen:
                raise self._tokens.error(
                    f"the file has no segment {key}{'' if key.islower() else index}, {cut}"
                )
        for key, count in self._nonzeros.items():
            if count < header.nonzeros[key]:
                cause = f"the segments {key} have {count} of the header's {header.nonzeros[key]} entries"
                raise self._tokens.error(f"{cause}, so the file may have been cut short")


def _columns(limits: list[tuple[float, float]]) -> Floats:
    return np.array(limits, float).reshape(-1, 2).T
