"""Prints expressions as short text."""

from __future__ import annotations

from typing import Any

import numpy as np

from fbactr._core.graph import Op
from fbactr._model import rules

_SUM, _PRODUCT, _NEGATION, _POWER, _ATOM = range(5)
_DEPTH = 7
_WIDTH = 120
_RUNNING = {Op.LINEAR: "cumsum", Op.MULTIPLY: "cumprod"}


def text(expression: Any) -> str:
    """Print an expression in bounded length and time. Whatever lies too deep is shown as dots."""
    full = _text(expression, _SUM, _DEPTH)
    return full if len(full) <= _WIDTH else f"{full[: _WIDTH // 2]} ... {full[5 - _WIDTH // 2 :]}"


def number_text(number: float) -> str:
    """A number in six digits, or in up to fifteen if it is so large that six would drop its units."""
    short = f"{number:g}"
    return f"{number:.15g}" if 1e6 <= abs(number) < 1e15 and float(short) != number else short


def data_text(values: Any) -> str:
    if np.ndim(values) == 0:
        return number_text(values)
    if values.ndim == 1 and values.size <= 4:
        return f"[{', '.join(map(number_text, values))}]"
    return _array_text(values.shape)


def _array_text(shape: tuple[int, ...]) -> str:
    return f"<{'x'.join(map(str, shape))} array>"


def _key_text(key: Any) -> str:
    if isinstance(key, tuple):
        return ", ".join(map(_key_text, key)) or "()"
    if isinstance(key, slice):
        ends = (key.start, key.stop) if key.step is None else (key.start, key.stop, key.step)
        return ":".join("" if end is None else str(end) for end in ends)
    if isinstance(key, np.ndarray):
        return data_text(key)
    return "..." if key is Ellipsis else str(key)


def _text(expression: Any, context: int, depth: int) -> str:
    if not hasattr(expression, "_rule"):
        return str(expression.name)
    if expression._rule is rules.label:
        return _text(expression._arguments[0], context, depth)
    if depth == 0 and expression._arguments:
        return "..."
    body, precedence = _operation_text(expression, depth - 1)
    return f"({body})" if precedence < context else body


def _operation_text(operation: Any, depth: int) -> tuple[str, int]:
    rule, detail, arguments = operation._rule, operation._detail, operation._arguments

    def part(position: int, context: int) -> str:
        return _text(arguments[position], context, depth)

    if rule is rules.constant:
        body = data_text(detail)
        return body, _NEGATION if body.startswith("-") else _ATOM
    if rule is rules.scale:
        weight, offset = detail
        if offset and weight == -1:
            return f"{number_text(offset)} - {part(0, _PRODUCT)}", _SUM
        if offset:
            return f"{part(0, _SUM)} {'+' if offset > 0 else '-'} {number_text(abs(offset))}", _SUM
        if weight == -1:
            return f"-{part(0, _PRODUCT)}", _PRODUCT
        return f"{weight:g} * {part(0, _PRODUCT)}", _PRODUCT
    if rule is rules.add:
        return f"{part(0, _SUM)} {'+' if detail > 0 else '-'} {part(1, _PRODUCT)}", _SUM
    if rule is rules.unary and detail == Op.SQUARE:
        return f"{part(0, _ATOM)}**2", _POWER
    if rule is rules.unary and detail == Op.RECIPROCAL:
        return f"1 / {part(0, _NEGATION)}", _PRODUCT
    if rule is rules.binary and detail == Op.MULTIPLY:
        factor = arguments[1]
        if getattr(factor, "_rule", None) is rules.unary and factor._detail == Op.RECIPROCAL:
            return f"{part(0, _PRODUCT)} / {_text(factor._arguments[0], _NEGATION, depth)}", _PRODUCT
        return f"{part(0, _PRODUCT)} * {part(1, _NEGATION)}", _PRODUCT
    if rule is rules.binary and detail == Op.POWER:
        return f"{part(0, _ATOM)}**{part(1, _NEGATION)}", _POWER
    if rule is rules.index:
        return f"{part(0, _ATOM)}[{_key_text(detail)}]", _ATOM
    if rule is rules.matvec:
        return f"{_array_text(detail.shape)} @ {part(0, _NEGATION)}", _PRODUCT
    shown = arguments if len(arguments) <= 3 else arguments[:2]
    inner = depth if len(arguments) <= 2 else min(depth, 2)
    listed = ", ".join(_text(argument, _SUM, inner) for argument in shown)
    listed += ", ..." * (len(shown) < len(arguments))
    return f"[{listed}]" if rule is rules.collect else f"{_function_name(rule, detail)}({listed})", _ATOM


def _function_name(rule: rules.Rule, detail: Any) -> str:
    if isinstance(detail, str):
        return detail
    if rule is rules.reduce_sum:
        return "sum"
    if rule is rules.view:
        return str(detail[0].__name__)
    if rule is rules.gather:
        return str(detail[0])
    if rule is rules.call:
        return str(detail.name)
    name = Op(detail).name.lower()
    return _RUNNING.get(detail, f"{name}.accumulate") if rule is rules.accumulate else name
