"""The rule for each of CVXPY's atoms, by the name of its class, which differs between versions.

A rule takes the atom, its scope and its operands. At least one operand is an expression, and the others are
numbers or arrays. The result need only broadcast to the atom's shape, or differ by axes of length one.
"""

from __future__ import annotations

import functools
import math
import operator
from collections.abc import Callable
from typing import Any

import numpy as np

from fbactr._core.graph import Op
from fbactr._cvxpy.curvature import Effect
from fbactr._cvxpy.scope import Scope
from fbactr._cvxpy.trees import kind_of
from fbactr._model import Expression, ModelError, special
from fbactr._model.expression import HANDLERS
from fbactr._model.interop import densified, is_sparse
from fbactr._model.manipulation import gather
from fbactr._model.matrices import quadratic_form_factor
from fbactr._model.operands import as_expression
from fbactr._model.ufuncs import binary, maximum, minimum, norm2

Rule = Callable[..., Any]

RULES: dict[str, Rule] = {}
KEEP_SPARSE = {"MulExpression", "QuadForm"}
"""The atoms whose rules take sparse matrices as they are."""


def _rule(names: str) -> Callable[[Rule], Rule]:
    def register(rule: Rule) -> Rule:
        RULES.update(dict.fromkeys(names.split(), rule))
        return rule

    return register


def _plain(function: Callable[..., Any]) -> Rule:
    """The rule for a function of the operands alone."""
    return lambda atom, scope, *operands: function(*operands)


def _chained(function: Callable[[Any, Any], Any]) -> Rule:
    return lambda atom, scope, *operands: functools.reduce(function, operands)


def _along(function: Callable[..., Any]) -> Rule:
    """The rule for a reduction or an accumulation."""
    return lambda atom, scope, x: function(x, atom.axis)


def _rows(atom: Any, x: Expression) -> Expression:
    """An operand with the axes that the atom reduces made into its last one, in CVXPY's order."""
    axis = getattr(atom, "axis", None)
    axes = range(x.ndim) if axis is None else [each % x.ndim for each in np.ravel(axis).tolist()]
    kept = [each for each in range(x.ndim) if each not in axes]
    if list(axes) == [x.ndim - 1]:
        return x
    return x.transpose(kept + list(axes)[::-1]).reshape(*(x.shape[each] for each in kept), -1)


def _absolute(atom: Any, scope: Scope, x: Any) -> Any:
    """The absolute value of the first operand. Where that has a known sign, a kink would not be convex."""
    return abs(x) if (found := scope.magnitude(atom, 0, x)) is None else found


def _up_to_sign(atom: Any, scope: Scope, x: Any) -> Any:
    """The first operand of an even function."""
    return x if (found := scope.magnitude(atom, 0, x)) is None else found


# Affine atoms


@_rule("Hstack Vstack Concatenate diag_vec diag_mat upper_tri")
def _rearranged(atom: Any, scope: Scope, *operands: Any) -> Expression:
    """Let CVXPY move an array of the entries' positions, so that the order is its own."""
    return gather(kind_of(atom), operands, lambda parts: np.asarray(densified(atom.numeric(parts)), np.intp))


@_rule("MulExpression")
def _matrix_product(atom: Any, scope: Scope, *factors: Any) -> Any:
    if len(factors) == 1:  # it was reassociated
        return factors[0]
    if any(np.ndim(each) == 0 for each in factors):
        return HANDLERS["multiply"](*map(densified, factors))
    return HANDLERS["matmul"](*factors)


@_rule("index special_index")
def _index(atom: Any, scope: Scope, x: Expression) -> Expression:
    return x[atom.get_data()[-1]]


@_rule("reshape")
def _reshape(atom: Any, scope: Scope, x: Expression) -> Expression:
    return x.reshape(atom.shape, order=atom.order)


@_rule("transpose")
def _transpose(atom: Any, scope: Scope, x: Expression) -> Expression:
    return x.transpose(atom.axes)


# Elementwise atoms


@_rule("power Power PowerApprox")
def _power(atom: Any, scope: Scope, x: Any, p: Any) -> Any:
    if isinstance(p, Expression):
        return x**p
    if p in (0, 1):
        return x if p else 1.0
    if 0 < p < 1:
        scope.restrict(atom, 0, x)
        return np.sqrt(x) if p == 0.5 else x**p
    # A polynomial is restricted only in a DCP problem, where it is the argument of a cone that has a sign.
    is_signed = p % 2 if kind_of(atom) == "Power" else math.log2(abs(p)) % 1
    if p < 0 or p % 1 or (is_signed and scope.is_dcp):
        x = scope.nonnegative(atom, 0, x)
    elif p % 2 == 0:
        x = _up_to_sign(atom, scope, x)
    return 1 / x if p == -1 else x**p


@_rule("log log1p")
def _logarithm(atom: Any, scope: Scope, x: Expression) -> Expression:
    scope.restrict_logarithm(atom, x if kind_of(atom) == "log" else x + 1)
    return HANDLERS[kind_of(atom)](x)


@_rule("entr")
def _entropy(atom: Any, scope: Scope, x: Expression) -> Expression:
    return special.entr(scope.nonnegative(atom, 0, x))


@_rule("rel_entr kl_div")
def _relative_entropy(atom: Any, scope: Scope, x: Any, y: Any) -> Expression:
    scope.restrict(atom, 1, y)
    return HANDLERS[kind_of(atom)](scope.nonnegative(atom, 0, x), y)


@_rule("xexp")
def _times_exponential(atom: Any, scope: Scope, x: Expression) -> Any:
    lifted = scope.magnitude(atom, 0, x, lifted=True) if atom.args[0].is_nonneg() else None
    x = scope.nonnegative(atom, 0, x) if lifted is None else lifted
    return x * np.exp(x)


@_rule("huber HuberAtom")
def _huber(atom: Any, scope: Scope, x: Any, threshold: Any) -> Expression:
    return 2 * special.huber(threshold, _up_to_sign(atom, scope, x))


@_rule("HuberPerspectiveAtom")
def _scaled_huber(atom: Any, scope: Scope, x: Any, scale: Any, threshold: Any) -> Any:
    """t·huber(x / t), which is the least value of (x − v)² / t + 2 M |v| over the outlier v."""
    scale = scope.nonnegative(atom, 1, scale)
    limit = threshold * scale
    if isinstance(scale, Expression) and (level := scope.lifting(atom, Effect.WORSENS)):
        outlier = level.auxiliary("outlier of huber", x - minimum(maximum(x, -limit), limit))
        return (x - outlier) ** 2 / scale + 2 * threshold * abs(outlier)
    return 2 * special.huber(limit, x) / scale


# Norms and other reductions


@_rule("Pnorm PnormApprox")
def _pnorm(atom: Any, scope: Scope, x: Expression) -> Any:
    p = float(atom.original_p)
    if p == 2:
        lifted = scope.magnitude(atom, 0, x, lifted=True)  # a cone is convex only in affine entries
        return norm2(((x if lifted is None else lifted) ** 2).sum(atom.axis))
    if p < 1:
        return _power_mean(atom, scope, x, p)
    # With an even p, ** would drop the kinks, which a solve needs where the norm is zero.
    return binary(Op.POWER, _absolute(atom, scope, x), p).sum(atom.axis) ** (1 / p)


def _power_mean(atom: Any, scope: Scope, x: Expression, p: float) -> Expression:
    """(Σ xᵖ)^(1/p) for p < 1. Its hypograph shares the mean t among the entries, as r = xᵖ t^(1 − p)."""
    scope.restrict(atom, 0, x)
    x = _rows(atom, x)
    value = (x**p).sum(-1) ** (1 / p)
    if not (level := scope.lifting(atom, Effect.IMPROVES)):
        return value
    mean = level.auxiliary("value of pnorm", value, 0.0)
    shares, t = level.auxiliary("shares of pnorm", x**p * value[..., None] ** (1 - p), 0.0), mean[..., None]
    if p > 0:
        below = p * special.rel_entr(shares, x) + (1 - p) * special.rel_entr(shares, t)
    else:
        below = (special.rel_entr(t, shares) - p * special.rel_entr(t, x)) / (1 - p)
    level.constraints += [below <= 0, shares.sum(-1) == mean]
    return mean


@_rule("geo_mean GeoMean GeoMeanApprox")
def _geometric_mean(atom: Any, scope: Scope, x: Expression) -> Expression:
    """Π xʷ. It is at least t where Σ w t log(t / x) ≤ 0, which is visibly convex."""
    weights, entries = np.array(atom.p, float), _rows(atom, x)
    if len(weights) < entries.shape[-1]:
        entries = entries[..., atom._keep]
    scope.restrict(atom, 0, entries)
    weights /= weights.sum()
    value = (entries**weights).prod(-1)
    if not (level := scope.lifting(atom, Effect.IMPROVES)):
        return value
    mean = level.auxiliary("value of geo_mean", value, 0.0)
    level.constraints.append(special.rel_entr(mean[..., None], entries) @ weights <= 0)
    return mean


@_rule("quad_over_lin")
def _quadratic_over_linear(atom: Any, scope: Scope, x: Any, y: Any) -> Any:
    x = _up_to_sign(atom, scope, x)
    total = (x**2).sum(getattr(atom, "axis", None)) if np.ndim(x) else x**2
    if isinstance(y, Expression):
        return total / scope.nonnegative(atom, 1, y).reshape(())
    return total if y == 1 else total / np.ravel(y)[0]


@_rule("QuadForm")
def _quadratic_form(atom: Any, scope: Scope, x: Any, matrix: Any) -> Any:
    x = x.ravel() if np.ndim(x) else x * np.ones(1)
    if not (isinstance(matrix, Expression) or is_sparse(matrix)):
        # Rounding leaves a singular matrix slightly indefinite, but not the product of its factors.
        sign, factor = quadratic_form_factor(matrix)
        if factor is not None and len(factor) < len(matrix):
            return sign * (HANDLERS["matmul"](factor, x) ** 2).sum()
    return HANDLERS["matmul"](x, HANDLERS["matmul"](matrix, x))


@_rule("sum_largest")
def _sum_largest(atom: Any, scope: Scope, x: Expression) -> Any:
    return _largest(atom, scope, _rows(atom, x), float(atom.k))


@_rule("dotsort")
def _sorted_product(atom: Any, scope: Scope, x: Any, weights: Any) -> Any:
    """Each step in the sorted weights multiplies a sum of the largest entries."""
    entries, padded = as_expression(x).ravel(), np.zeros(np.size(x) - np.size(weights))
    if isinstance(weights, Expression):
        raise ModelError("CVXPY's dotsort is supported only with weights that are constants")
    steps = np.diff(np.sort(np.append(weights, padded)), prepend=0)
    return sum(steps[i] * _largest(atom, scope, entries, len(steps) - int(i)) for i in np.flatnonzero(steps))


def _largest(atom: Any, scope: Scope, x: Expression, k: float) -> Any:
    """The sum of the k largest entries along the last axis. A fraction of k takes that of the next one."""
    count = x.shape[-1]
    if k >= count:
        return x.sum(-1)
    if k <= 1:
        return k * x.max(-1)
    if level := scope.lifting(atom, Effect.WORSENS):  # Ogryczak and Tamir (2003)
        threshold = level.auxiliary("threshold of sum_largest", HANDLERS["sort"](x)[..., -math.ceil(k)])
        return k * threshold + maximum(x - threshold[..., None], 0.0).sum(-1)
    if k > count / 2:
        return x.sum(-1) + _largest_by_recursion(-x, count - k)
    return _largest_by_recursion(x, k)


def _largest_by_recursion(x: Expression, k: float) -> Any:
    """Dynamic programming over the best sums of j entries among the first i, which takes only maxima."""
    fewer = sums = as_expression(np.zeros((*x.shape[:-1], x.shape[-1] + 1)))
    for j in range(math.ceil(k)):
        fewer, sums = sums, HANDLERS["maximum.accumulate"](sums[..., :-1] + x[..., j:], -1)
    return (k % 1) * sums[..., -1] + (1 - k % 1) * fewer[..., -1] if k % 1 else sums[..., -1]


def _running_maximum(x: Expression, axis: int | None) -> Expression:
    return HANDLERS["maximum.accumulate"](x.ravel() if axis is None else x, axis or 0)


def _convolved(a: Any, b: Any) -> Any:
    return HANDLERS["convolve"](np.ravel(a), np.ravel(b))


_UNCHANGED = (
    "Promote", "broadcast_to", "conj", "real", "nonneg_wrap", "nonpos_wrap", "psd_wrap", "nsd_wrap",
    "symmetric_wrap", "hermitian_wrap", "skew_symmetric_wrap",
)  # fmt: skip
_AS_IN_NUMPY = ("multiply", "kron", "exp", "sin", "cos", "tan", "sinh", "tanh")
_RENAMED = {
    "NegExpression": "negative", "DivExpression": "divide", "normcdf": "ndtr",
    "asinh": "arcsinh", "atanh": "arctanh", "atan": "arctan", "atan2": "arctan2",
    "trace": "linalg.trace", "Trace": "linalg.trace",
}  # fmt: skip
RULES |= dict.fromkeys(_UNCHANGED, _plain(lambda x: x))
RULES |= {name: _plain(HANDLERS[name]) for name in _AS_IN_NUMPY}
RULES |= {name: _plain(HANDLERS[own]) for name, own in _RENAMED.items()}
RULES |= {
    "AddExpression": _chained(operator.add),
    "imag": _plain(lambda x: 0.0),
    "conv": _plain(_convolved),
    "convolve": _plain(_convolved),
    "logistic": _plain(lambda x: HANDLERS["logaddexp"](0.0, x)),
    "maximum": _chained(np.maximum),
    "minimum": _chained(np.minimum),
    "Not": _plain(lambda x: 1 - x),
    "And": _chained(np.minimum),
    "Or": _chained(np.maximum),
    "Xor": _chained(lambda a, b: abs(a - b)),
    "Sum": _along(HANDLERS["sum"]),
    "Prod": _along(HANDLERS["prod"]),
    "max": _along(HANDLERS["max"]),
    "min": _along(HANDLERS["min"]),
    "cumsum": _along(HANDLERS["cumsum"]),
    "cumprod": _along(HANDLERS["cumprod"]),
    "cummax": _along(_running_maximum),
    "log_sum_exp": _along(special.logsumexp),
    "abs": _absolute,
    "norm1": lambda atom, scope, x: _absolute(atom, scope, x).sum(atom.axis),
    "norm_inf": lambda atom, scope, x: _absolute(atom, scope, x).max(atom.axis),
}
