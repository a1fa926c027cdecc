"""Multiplies out the products with binaries that a graph has, however they are nested."""

from collections.abc import Callable

import numpy as np
from scipy import sparse

from fbactr._core.base import joined
from fbactr._core.convexity import Degrees
from fbactr._core.graph import Graph, compacted, substitute
from fbactr._lp.indicators import BinaryProducts
from fbactr._lp.linear_bilevel import LinearBilevel, Reduced
from fbactr._lp.matrices import (
    Floats,
    Matrix,
    any_in_rows,
    beside,
    column_of,
    matrix_of,
    rows_of,
    scaled_rows,
    stacked,
    times,
    unit_rows,
    widened,
)
from fbactr._reformulation.model import Nodes


def with_product_inputs(
    graph: Graph, functions: Nodes, input_count: int, degrees: Callable[[Graph], Degrees], kept: int = 0
) -> tuple[Graph, Nodes, Nodes]:
    """A copy of a graph in which an input stands for each product with a binary.

    Also returns the functions there, followed by the products' factors as ``expanded`` takes them, and those
    inputs. The first ``kept`` functions keep their products.
    """
    graph, functions = compacted(graph, functions, np.arange(input_count))
    products, *factors = degrees(graph).binary_products(functions[kept:]).T.copy()
    inputs = graph.inputs(len(products))
    linear = substitute(graph, joined([functions[kept:], *factors]), products, inputs)
    return graph, joined([functions[:kept], linear]), inputs


def expanded(
    system: LinearBilevel, hessians: dict[int, Matrix], count: int
) -> tuple[Reduced, dict[int, Matrix]]:
    """Multiply out the products for which the last ``count`` columns stand, in the system and the Hessians.

    The system's last rows are their binary factors, and then their other ones. Both are affine. The Hessians
    are the terms that some other rows lack.
    """
    size, height = len(system.owner), len(system.equal)
    # In each affine function the constant comes first, then the products, and then the columns.
    order = np.roll(np.arange(size + count), count)
    functions = beside(column_of(system.offsets), system.matrix[:, order])
    left, right = functions[height : height + count], functions[height + count :]
    is_partial = any_in_rows(system.matrix[:height], np.arange(size + count) >= size)
    is_partial[list(hessians)] = True
    shorter = system._replace(
        cost=system.cost[:size],
        curvature=system.hessian[:size, :size],
        rows=system.matrix[:height, :size],
        offsets=system.offsets[:height],
    )
    binaries = np.unique(left.indices[left.indices > count]) - 1 - count
    bounds = (
        stacked(-unit_rows(binaries, size), unit_rows(binaries, size)),
        np.repeat([0.0, -1], len(binaries)),
    )
    products = BinaryProducts(shorter.with_blank_rows(is_partial).with_rows(*bounds, equal=False))
    values = _values(products, left, right)
    reduced, width = products.reduced(), 1 + products.width

    def quadratic(hessian: Matrix) -> tuple[Floats, Matrix]:
        """The constant and linear terms, and the Hessian, in the new columns."""
        full = sparse.csr_array(values[1:].T @ hessian[order][:, order] @ values[1:])
        return times(full, np.eye(1, width)[0]) / np.append(2, np.ones(width - 1)), full[1:, 1:]

    rows = sparse.csr_array(functions[:height] @ values)
    parts = {k: quadratic(each) for k, each in hessians.items()}
    for row, (affine, _) in parts.items():
        rows = rows + matrix_of(affine, np.full(width, row), np.arange(width), rows.shape)
    rows.eliminate_zeros()
    affine, curvature = quadratic(system.hessian)
    affine += times(sparse.csr_array(values[1:].T), system.cost[order])
    longer = reduced.system._replace(
        constant=system.constant + affine[0],
        cost=affine[1:],
        curvature=curvature.sorted_indices(),
        rows=stacked(rows[:, 1:], reduced.system.matrix[height:]).sorted_indices(),
        offsets=np.append(rows[:, :1].toarray(), reduced.system.offsets[height:]),
    )
    return reduced._replace(system=longer), {row: hessian for row, (_, hessian) in parts.items()}


def _values(products: BinaryProducts, left: Matrix, right: Matrix) -> Matrix:
    """The constant, each product and each old column, as an affine function of the old and new columns."""
    count, size = left.shape[0], products.width
    pending = np.isin(np.arange(1 + count + size), 1 + np.arange(count))
    values = matrix_of(1.0, np.flatnonzero(~pending), np.arange(1 + size), (len(pending), 1 + size))
    while pending.any():
        is_waiting = any_in_rows(left, pending) | any_in_rows(right, pending)
        (ready,) = (pending[1 : 1 + count] & ~is_waiting).nonzero()
        found = _multiplied(products, left[ready] @ values, right[ready] @ values)
        values = sparse.csr_array(
            widened(values, found.shape[1]) + unit_rows(1 + ready, len(pending)).T @ found
        )
        pending[1 + ready] = False
    return values


def _multiplied(products: BinaryProducts, left: Matrix, right: Matrix) -> Matrix:
    """Row by row, the product of affine functions whose constant comes first. The left ones are binary."""
    terms, count = left[:, 1:], left.shape[0]
    each, width = products.of(terms.indices, right[rows_of(terms)][:, 1:]), products.width
    linear = matrix_of(terms.data, rows_of(terms), np.arange(terms.nnz), (count, terms.nnz)) @ each
    linear = linear + widened(scaled_rows(terms, right[:, :1].toarray()[:, 0]), width)
    rest = widened(scaled_rows(right, left[:, :1].toarray()[:, 0]), 1 + width)
    return beside(sparse.csr_array((count, 1)), linear) + rest
