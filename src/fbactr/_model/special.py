"""Implements the losses, entropies and normalisers of ``scipy.special``, in stable forms of known shape."""

from __future__ import annotations

from typing import Any

import numpy as np

from fbactr._core.graph import Op
from fbactr._model.data import Floats, ModelError
from fbactr._model.expression import Axes, Expression, common_shape, implements
from fbactr._model.functions import checked_axes, reduce
from fbactr._model.manipulation import view, where
from fbactr._model.operands import as_expression, operand, promoted
from fbactr._model.symbols import has_unknowns
from fbactr._model.ufuncs import binary, log, maximum, square, unary

_ROUNDED_APEX = 1e-100  # so that the root is not lifted as a cone: times the threshold, it has no kink
_LOG_OF_ZERO = -1e9  # finite, so that two of them can be subtracted


def _nonnegative(value: Any, other: Any, what: str) -> Expression | float | Floats:
    checked = operand(value, other)
    if not isinstance(checked, Expression) and np.any(checked < 0):
        raise ModelError(f"{what} cannot be negative, but is {np.min(checked):g} beside {other}")
    return checked


@implements("huber")
def huber(delta: Any, r: Any) -> Expression:
    return binary(Op.HUBER, promoted(_nonnegative(delta, r, "the threshold of huber")), r)


@implements("pseudo_huber")
def pseudo_huber(delta: Any, r: Any) -> Expression:
    delta, r = _nonnegative(delta, r, "the threshold of pseudo_huber"), as_expression(r, delta)
    threshold = promoted(delta)
    loss = threshold * (unary(Op.SQRT, square(threshold) + square(r) + _ROUNDED_APEX) - threshold)
    # Huber's loss of 0 adds nothing, but leaves the sum undefined where the threshold is negative.
    return loss + huber(delta, 0.0) if isinstance(delta, Expression) else loss


@implements("rel_entr")
def rel_entr(x: Any, y: Any) -> Expression:
    what = "an argument of a relative entropy"
    return binary(Op.REL_ENTR, promoted(_nonnegative(x, y, what)), promoted(_nonnegative(y, x, what)))


@implements("kl_div")
def kl_div(x: Any, y: Any) -> Expression:
    return rel_entr(x, y) + (as_expression(y, x) - as_expression(x, y))


@implements("entr")
def entr(x: Expression) -> Expression:
    return -binary(Op.REL_ENTR, x, 1.0)


@implements("xlogy")
def xlogy(x: Any, y: Any) -> Expression:
    return binary(Op.XLOGY, x, y)


@implements("xlog1py")
def xlog1py(x: Any, y: Any) -> Expression:
    x = operand(x, y)
    if isinstance(x, Expression):
        return xlogy(x, as_expression(y, x) + 1)
    return promoted(x) * unary(Op.LOG1P, where(np.equal(x, 0), 0.0, y))


@implements("logsumexp")
def logsumexp(
    a: Any, axis: Axes = None, b: Any = None, keepdims: bool = False, return_sign: bool = False
) -> Expression:
    if return_sign:
        raise TypeError(f"logsumexp of {a} does not support return_sign=True: a sign is not continuous")
    scores, weights = operand(a, b), None if b is None else operand(b, a)
    terms = promoted(scores)
    shape = (terms._shape if weights is None else common_shape(terms, promoted(weights))) or (1,)
    if terms._shape != shape:
        terms = view(np.broadcast_to, terms, shape)
    if weights is None:
        return reduce(Op.LOGADDEXP, terms, axis, keepdims=keepdims)
    axes = tuple(checked_axes(terms, axis))
    if not isinstance(weights, Expression):
        total = _weighted_by_data(terms, np.broadcast_to(weights, shape), axes)
    elif not isinstance(scores, Expression):  # a mixture, which is concave in its weights
        shift = np.broadcast_to(scores, shape).max(axes, keepdims=True)
        total = log((weights * np.exp(scores - shift)).sum(axes, keepdims=True)) + shift
    else:
        logs = log(weights) if has_unknowns(weights) else maximum(log(weights), _LOG_OF_ZERO)
        total = reduce(Op.LOGADDEXP, terms + logs, axes, keepdims=True)
    return total if keepdims else total.squeeze(axes)


def _weighted_by_data(scores: Expression, weights: Floats, axes: tuple[int, ...]) -> Expression:
    """The logarithm of the sum of ``weights * exp(scores)``, with the axes kept."""
    if not (weights > 0).any(axes).all():
        raise ModelError(f"logsumexp of {scores} has a sum with no positive weight")
    if not weights.all():
        # Each term of weight 0 gives its place to a copy of a positive one, and the copies share its weight.
        positions = np.arange(weights.size).reshape(weights.shape)
        copied = np.where(weights > 0, positions, -1).max(axes, keepdims=True)
        positions = np.where(weights == 0, copied, positions)
        weights = weights.ravel()[positions] / np.bincount(positions.ravel())[positions]
        scores = scores.ravel()[positions]
    scores = scores + np.log(np.abs(weights))
    total = reduce(Op.LOGADDEXP, scores, axes, keepdims=True)
    if (weights > 0).all():
        return total
    return total + log((unary(Op.EXP, scores - total) * np.sign(weights)).sum(axes, keepdims=True))


@implements("log_softmax")
def log_softmax(x: Any, axis: Axes = None) -> Expression:
    scores = as_expression(x)
    return scores - reduce(Op.LOGADDEXP, scores, axis, keepdims=True)


@implements("softmax")
def softmax(x: Any, axis: Axes = None) -> Expression:
    return unary(Op.EXP, log_softmax(x, axis))
