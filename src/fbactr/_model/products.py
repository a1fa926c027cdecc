"""Implements matrix and tensor products. With data on one side, a product costs the data's nonzeros."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from fbactr._model import rules
from fbactr._model.data import TERM_LIMIT, ModelError
from fbactr._model.expression import Expression, Operation, implements, mismatch
from fbactr._model.interop import Labelled, as_matrix, is_sparse, sparse_factor
from fbactr._model.manipulation import view
from fbactr._model.operands import as_expression, data_beside, labelled, operand, promoted


def _factor(value: Any, other: Any) -> Any:
    """Convert an operand of ``@`` to an expression, or to data of one or two dimensions."""
    if is_sparse(value):
        value = sparse_factor(value, data_beside(other))
        if value.ndim == 2:
            return value
    value = operand(value, other)
    return value if isinstance(value, np.ndarray) and value.ndim <= 2 else promoted(value)


def _matvec(data: Any, vectors: Expression) -> Expression:
    """Form ``data @ v`` for each vector ``v`` along the last axis."""
    matrix = as_matrix(data, data_beside(vectors))
    terms = matrix.values.size * math.prod(vectors._shape[:-1])
    if terms > TERM_LIMIT:
        raise ModelError(
            f"the product with {vectors} would have {terms:,} terms; the limit is {TERM_LIMIT:,}"
        )
    shape = vectors._shape[:-1] + data.shape[:-1]
    if not isinstance(data, Labelled):
        return Operation(shape, rules.matvec, (vectors,), matrix)
    product = Operation(shape, rules.matvec, (labelled(vectors, data.labels[-1:]),), matrix)
    return labelled(product, data.labels[:-1])


def _flipped(a: Expression) -> Expression:
    return view(np.swapaxes, a, -1, -2)


@implements("matmul", "linalg.matmul")
def matmul(a: Any, b: Any) -> Expression:
    a, b = _factor(a, b), _factor(b, a)
    if not a.shape or not b.shape:
        raise mismatch(a, b, "cannot be multiplied with @; use * for a scalar")
    if a.shape[-1] != b.shape[-min(b.ndim, 2)]:
        raise mismatch(a, b, "do not match for @")
    if not isinstance(b, Expression):
        return _matvec(b.T, a)
    if not isinstance(a, Expression):
        product = _matvec(a, b if b.ndim == 1 else _flipped(b))
        return product if 1 in (a.ndim, b.ndim) else _flipped(product)
    if b.ndim == 1:
        return Operation(a.shape[:-1], rules.reduce_sum, (a * b,))
    if a.ndim == 1:
        return (a * _flipped(b)).sum(-1)
    return (a[..., None, :] * _flipped(b)[..., None, :, :]).sum(-1)


@implements("dot")
def dot(a: Any, b: Any) -> Expression:
    if np.ndim(a) == 0 or np.ndim(b) == 0:
        return as_expression(a, b) * as_expression(b, a)
    return matmul(a, b) if np.ndim(b) <= 2 else tensordot(a, b, (-1, -2))


@implements("inner")
def inner(a: Any, b: Any) -> Expression:
    return dot(a, b) if np.ndim(a) == 0 or np.ndim(b) <= 1 else tensordot(a, b, (-1, -1))


@implements("vdot")
def vdot(a: Any, b: Any) -> Expression:
    return matmul(np.ravel(a), np.ravel(b))


@implements("outer", "linalg.outer")
def outer(a: Any, b: Any) -> Expression:
    return as_expression(a, b).ravel()[:, None] * as_expression(b, a).ravel()


@implements("kron")
def kron(a: Any, b: Any) -> Expression:
    a, b = as_expression(a, b), as_expression(b, a)
    rank = max(a.ndim, b.ndim)
    left, right = ((1,) * (rank - side.ndim) + side.shape for side in (a, b))
    rows = a.reshape([n for length in left for n in (length, 1)])
    product: Expression = rows * b.reshape([n for length in right for n in (1, length)])
    return product.reshape([m * n for m, n in zip(left, right, strict=True)])


@implements("tensordot", "linalg.tensordot")
def tensordot(a: Any, b: Any, axes: Any = 2) -> Expression:
    a, b = (side if isinstance(side, Expression) else np.asarray(side) for side in (a, b))
    left, right = map(np.atleast_1d, axes) if np.iterable(axes) else (range(-axes, 0), range(axes))
    summed = [a.shape[axis] for axis in left]
    if summed != [b.shape[axis] for axis in right]:
        raise mismatch(a, b, "do not match along the summed axes")
    count = len(summed)
    a, b = np.moveaxis(a, left, range(-count, 0)), np.moveaxis(b, right, range(count))
    rows, columns, terms = a.shape[: a.ndim - count], b.shape[count:], math.prod(summed)
    product = matmul(a.reshape(math.prod(rows), terms), b.reshape(terms, math.prod(columns)))
    return product.reshape(rows + columns)


@implements("einsum")
def einsum(subscripts: str, *operands: Any, optimize: object = False) -> Expression:
    if not isinstance(subscripts, str) or "." in subscripts:
        raise TypeError("einsum of expressions needs a string that names every axis, without '...'")
    inputs, arrow, output = subscripts.replace(" ", "").partition("->")
    letters = sorted(set(inputs) - {","})
    output = output if arrow else "".join(letter for letter in letters if inputs.count(letter) == 1)
    order = [*output, *(letter for letter in letters if letter not in output)]
    factors = [as_expression(value, "an argument of einsum") for value in operands]
    named = inputs.split(",")
    if list(map(len, named)) != [factor.ndim for factor in factors] or len(order) != len(letters):
        raise ModelError(f"einsum({subscripts!r}) does not fit the shapes {[f.shape for f in factors]}")
    aligned = []
    for axes, factor in zip(named, factors, strict=True):
        key = [
            np.arange(length).reshape([length if letter == axis else 1 for letter in order])
            for axis, length in zip(axes, factor.shape, strict=True)
        ]
        aligned.append(factor[tuple(key)])
    return math.prod(aligned[1:], start=aligned[0]).sum(tuple(range(len(output), len(order))))
