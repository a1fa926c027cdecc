"""Reads the expression trees of a .nl file, without recursion."""

import functools
import math
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from fbactr._core.graph import Op
from fbactr._io.nl.header import Header, unsupported
from fbactr._io.nl.tokens import Tokens
from fbactr._io.source import shown
from fbactr._model import Expression, ModelError, ufuncs
from fbactr._model.data import ENTRY_LIMIT
from fbactr._model.expression import HANDLERS
from fbactr._model.operands import as_expression

MAX_DEPTH = 10**6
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


def read_tree(tokens: Tokens, header: Header, variables: Mapping[int, Value]) -> Value:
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
            values[first:] = [applied(tokens, header, operation, values[first:])]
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


def applied(tokens: Tokens, header: Header, operation: _Operation, operands: list[Value]) -> Value:
    try:
        value = operation(*operands)
    except (ModelError, ArithmeticError) as error:
        raise unsupported(tokens.error(str(error)), header) from None
    if isinstance(value, Expression):
        return value
    if isinstance(value, complex) or not math.isfinite(value):
        raise unsupported(tokens.error("an operation on constants has no finite value"), header)
    return float(value)
