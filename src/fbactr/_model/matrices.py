"""Lowers expressions with their large constant matrices left whole.

The results of such a product become inputs of the scalar graph, which then holds only the elementwise code
between products. A sum of squares of a tall product, and a semidefinite quadratic form, become the sum of
squares of a square factor, whose cost no longer grows with the rows and whose convexity is plain.
"""

from __future__ import annotations

import math
from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from fbactr._core.graph import Graph, Op
from fbactr._model import rules
from fbactr._model.data import Floats
from fbactr._model.huber import as_huber

LARGE_MATRIX = 1024  # entries
_LONG_ROW = 16  # entries; the sparse Hessian takes shorter rows as they are
_MIN_CONDITION = 1e-8  # the reciprocal one of a Gram matrix, below which its Cholesky factor loses too much
_ROUNDING = 8 * np.finfo(float).eps  # of a matrix with a unit diagonal, for each of its rows

_LINEAR = {rules.label, rules.scale, rules.add, rules.index, rules.view, rules.collect, rules.gather}
_LINEAR |= {rules.reduce_sum, rules.matvec}


class Product(NamedTuple):
    """A ``matrix`` times each vector of the ``arguments``. The ``results`` are input nodes."""

    matrix: rules.MatrixData
    arguments: NDArray[np.int32]
    results: NDArray[np.int32]


def term_count(operations: Iterable[Any]) -> int:
    """The number of scalar operations that these come to."""
    return sum(
        each._detail.values.size * math.prod(each._arguments[0]._shape[:-1])
        if each._rule is rules.matvec
        else math.prod(each._shape)
        for each in operations
    )


def is_large_product(operation: Any) -> bool:
    if getattr(operation, "_rule", None) is not rules.matvec:
        return False
    matrix = operation._detail
    least = max(LARGE_MATRIX, 0 if matrix.starts is None else _LONG_ROW * matrix.shape[0])
    return len(matrix.shape) == 2 and matrix.values.size >= least and 0 not in operation._shape


def is_kink(operation: Any) -> bool:
    """Whether an operation is a maximum, an absolute value, or a root, which may be a norm."""
    return any(operation._detail is each for each in (Op.MAXIMUM, Op.ABS, Op.SQRT))


class WholeMatrices:
    """Applies each operation's rule, but collects the ``products`` that are affine in the ``variables``."""

    def __init__(self, variables: Iterable[Any]) -> None:
        self.products: list[Product] = []
        self._degrees, self._has_maximum = dict.fromkeys(variables, 1), False

    def entries(self, graph: Graph, operation: Any, known: rules.Known) -> rules.Entries:
        self._degrees[operation] = self._degree(operation)
        if self._stays_whole(operation):
            results = self._product(graph, operation._detail, known[operation._arguments[0]])
            return results.reshape(operation._shape)
        if operation._rule is rules.reduce_sum and not operation._shape:
            factors, terms = self._factored(operation._arguments[0])
            total = self._sum_of_squares(graph, terms, known) or self._quadratic_form(graph, terms, known)
            if total:
                return _times(graph, factors, total, known)
        self._has_maximum |= operation._detail is Op.MAXIMUM
        if self._has_maximum and (entries := self._huber(graph, operation, known)) is not None:
            return entries
        return operation._rule(graph, operation, known)

    def _huber(self, graph: Graph, operation: Any, known: rules.Known) -> rules.Entries:
        is_candidate = operation._rule is rules.add or operation._detail is Op.MULTIPLY
        if not (is_candidate and (loss := as_huber(operation, lambda each: self._degrees.get(each, 0)))):
            return None
        weight, threshold, residual = loss
        limits = graph.constant(threshold) if type(threshold) is float else known[threshold]
        limits = rules.broadcast(limits, operation._shape)
        nodes: rules.Entries = graph.apply(Op.HUBER, limits, known[residual])
        nodes = graph.add(nodes, weight, nodes, 0.0)
        return nodes.reshape(operation._shape) if operation._shape else nodes

    def _degree(self, operation: Any) -> int:
        degrees = [self._degrees.get(each, 0) for each in operation._arguments] or [0]
        if operation._rule in _LINEAR or operation._detail is Op.LINEAR:
            return max(degrees)
        return sum(degrees) if operation._detail is Op.MULTIPLY and len(degrees) == 2 else 2 * any(degrees)

    def _stays_whole(self, operation: Any) -> bool:
        return is_large_product(operation) and self._degrees[operation] <= 1

    def _product(
        self, graph: Graph, matrix: rules.MatrixData, vectors: NDArray[np.int32]
    ) -> NDArray[np.int32]:
        results = graph.inputs(vectors.size // matrix.shape[1] * matrix.shape[0])
        self.products.append(Product(matrix, vectors.ravel(), results))
        return results

    def _squares(self, graph: Graph, factor: Floats, vectors: NDArray[np.int32], shift: Floats | None) -> int:
        """The node of ‖factor @ v + shift‖², summed over the vectors."""
        terms = self._product(graph, rules.MatrixData(factor.shape, None, None, factor), vectors)
        if shift is not None:
            terms = graph.add(terms, 1.0, graph.constants(shift), 1.0)
        return int(graph.sums([0, len(terms)], graph.apply(Op.SQUARE, terms))[0])

    def _dense_matrix(self, operation: Any) -> Floats | None:
        is_dense = self._stays_whole(operation) and operation._detail.starts is None
        return operation._detail.values if is_dense else None

    def _sum_of_squares(self, graph: Graph, terms: Any, known: rules.Known) -> int | None:
        """The node of the sum of the terms, if they are (a A v + b)² for a tall A."""
        if getattr(terms, "_rule", None) is not rules.unary or terms._detail is not Op.SQUARE:
            return None
        factor, product, offset = _affine(terms._arguments[0])
        matrix = self._dense_matrix(product)
        if (
            matrix is None
            or not factor
            or terms._shape != matrix.shape[:1]
            or len(matrix) < 2 * matrix.shape[1]
        ):
            return None
        triangle, shift, rest = _triangular_factor(matrix, np.broadcast_to(offset / factor, len(matrix)))
        total = self._squares(graph, triangle, known[product._arguments[0]], shift)
        return graph.add(total, factor**2, total, 0.0, factor**2 * rest)

    def _quadratic_form(self, graph: Graph, terms: Any, known: rules.Known) -> int | None:
        """The node of the sum of the terms, if they are v * (G v) for a semidefinite G."""
        if getattr(terms, "_rule", None) is not rules.binary or terms._detail is not Op.MULTIPLY:
            return None
        for one, other in (terms._arguments, terms._arguments[::-1]):
            (left, product), (right, vectors) = self._factored(one), self._factored(other)
            if (matrix := self._dense_matrix(product)) is None or product._shape != vectors._shape:
                continue
            inner, argument = self._factored(product._arguments[0])
            if np.array_equal(known[argument], known[vectors]):
                sign, root = quadratic_form_factor(matrix)
                if root is None:
                    return None
                total = self._squares(graph, root, known[vectors], None)
                return _times(graph, [sign, *left, *right, *inner], total, known)
        return None

    def _factored(self, expression: Any) -> tuple[list[Any], Any]:
        """Write an expression as another, times numbers and scalars that the variables do not move."""
        factors: list[Any] = []
        while True:
            number, expression = _unscaled(expression)
            factors.append(number)
            is_product = (
                getattr(expression, "_rule", None) is rules.binary and expression._detail is Op.MULTIPLY
            )
            operands = sorted(expression._arguments, key=lambda each: len(each._shape)) if is_product else []
            if not operands or operands[0]._shape or self._degrees.get(operands[0]):
                return factors, expression
            factors.append(operands[0])
            expression = operands[1]


def _times(graph: Graph, factors: list[Any], node: int, known: rules.Known) -> int:
    for factor in factors:
        node = graph.apply(
            Op.MULTIPLY, graph.constant(factor) if type(factor) is float else known[factor], node
        )
    return node


def _unscaled(expression: Any) -> tuple[float, Any]:
    """Write an expression as a number times another."""
    factor = 1.0
    while (rule := getattr(expression, "_rule", None)) is rules.label or (
        rule is rules.scale and not expression._detail[1]
    ):
        factor *= expression._detail[0] if rule is rules.scale else 1
        expression = expression._arguments[0]
    return factor, expression


def _affine(expression: Any) -> tuple[float, Any, Any]:
    """Write an expression as a number times another, plus data."""
    factor, offset = 1.0, 0.0
    while True:
        scale, expression = _unscaled(expression)
        factor, rule = factor * scale, getattr(expression, "_rule", None)
        if rule is rules.scale:
            factor, offset = factor * expression._detail[0], offset + factor * expression._detail[1]
            expression = expression._arguments[0]
            continue
        weights = (1.0, expression._detail) if rule is rules.add else ()
        for k, weight in enumerate(weights):
            scale, data = _unscaled(expression._arguments[k])
            if getattr(data, "_rule", None) is rules.constant:
                factor, offset = factor * weights[1 - k], offset + factor * weight * scale * data._detail
                expression = expression._arguments[1 - k]
                break
        else:
            return factor, expression, offset


def _triangular_factor(matrix: Floats, offset: Floats) -> tuple[Floats, Floats, float]:
    """R, c and e with ‖A v + b‖² = ‖R v + c‖² + e: from AᵀA if that is well conditioned, or else by QR."""
    from scipy.linalg import lapack

    gram = matrix.T @ matrix
    lengths = np.sqrt(gram.diagonal())
    if lengths.all() and np.isfinite(lengths).all():
        gram = gram / lengths / lengths[:, None]
        lower, failure = lapack.dpotrf(gram, lower=True)
        if not failure and lapack.dpocon(lower, abs(gram).sum(axis=0).max(), "L")[0] >= _MIN_CONDITION:
            shift = lapack.dtrtrs(lower, offset @ matrix / lengths, lower=True)[0]
            fit = lapack.dtrtrs(lower, shift, lower=True, trans=1)[0] / lengths
            return lower.T * lengths, shift, float(np.sum((matrix @ fit - offset) ** 2))
    upper: Any = np.linalg.qr(np.column_stack([matrix, offset]), mode="r")
    return np.ascontiguousarray(upper[:-1, :-1]), upper[:-1, -1], float(upper[-1, -1] ** 2)


def quadratic_form_factor(matrix: Floats) -> tuple[float, Floats | None]:
    """The sign and R with vᵀ G v = sign ‖R v‖², for a square G. R is None unless the form is semidefinite."""
    sign = 1.0 if matrix.trace() > 0 else -1.0
    return sign, _semidefinite_factor(sign * (matrix + matrix.T) / 2)


def _semidefinite_factor(matrix: Floats) -> Floats | None:
    """R with RᵀR equal to a symmetric matrix within rounding, by Cholesky's method with pivoting, or None."""
    from scipy.linalg import lapack

    diagonal = matrix.diagonal()
    if (diagonal < 0).any() or matrix[diagonal == 0].any() or not diagonal.any():
        return None
    lengths = np.sqrt(np.where(diagonal > 0, diagonal, 1))
    scaled = matrix / lengths / lengths[:, None]
    upper, order, rank, _ = lapack.dpstrf(scaled)
    upper, order = np.triu(upper[:rank]), order - 1
    rest = scaled[np.ix_(order[rank:], order[rank:])] - upper[:, rank:].T @ upper[:, rank:]
    if not (abs(rest) <= _ROUNDING * len(matrix)).all():
        return None
    return np.ascontiguousarray(upper[:, np.argsort(order)] * lengths)
