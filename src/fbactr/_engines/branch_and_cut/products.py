"""Gives each bilinear term a column of its own, within the envelopes of McCormick (1976).

They are exact where a factor is at a bound, and so for a binary. The tree's handler closes the rest.
"""

import numpy as np
from scipy import sparse

from fbactr._lp.linear_bilevel import LinearBilevel, Reduced
from fbactr._lp.matrices import Indices, matrix_of, rows_of


class UnboundedFactor(Exception):
    """The first of these two columns has no finite bounds, which their product needs."""

    def __init__(self, one: int, other: int) -> None:
        self.columns = (one, other)


def with_products(system: LinearBilevel, in_objective: bool) -> Reduced:
    """Lift the followers' prices times their variables, and if asked the objective's nonconvex terms."""
    size, hessian = len(system.cost), system.hessian
    rows, columns = rows_of(hessian), hessian.indices
    lifted = in_objective & ((rows != columns) | (hessian.data < 0))
    groups = [(rows[lifted], columns[lifted])] + [
        (each.own[rows_of(each.prices)], each.others[each.prices.indices])
        for each in system.followers
        if each.prices is not None
    ]
    one, other = map(np.concatenate, zip(*groups, strict=True))
    if not len(one):
        return Reduced(system)
    keys, numbers = np.unique(
        np.minimum(one, other).astype(np.intp) * size + np.maximum(one, other), return_inverse=True
    )
    (left, right), count = divmod(keys, size), len(keys)
    in_cost, *in_followers = np.split(numbers, np.cumsum([len(each) for each, _ in groups])[:-1])
    own = iter(in_followers)
    kept = matrix_of(hessian.data[~lifted], rows[~lifted], columns[~lifted], (size + count, size + count))
    longer = system.with_columns(np.zeros(count, bool))._replace(
        cost=np.append(system.cost, np.bincount(in_cost, hessian.data[lifted] / 2, count)),
        curvature=kept,
        followers=tuple(
            each if each.prices is None else each._replace(products=size + next(own))
            for each in system.followers
        ),
        products=np.column_stack((size + np.arange(count), left, right)),
    )
    return Reduced(
        _with_envelopes(longer, left, right),
        lambda z: np.append(z, z[left] * z[right]),
        lambda z, _: z[:size],
    )


def _with_envelopes(system: LinearBilevel, left: Indices, right: Indices) -> LinearBilevel:
    """Add the factors' implied bounds, and the planes at the four corners of each product's box."""
    ends = np.stack(system.implied_bounds())
    for one, other in ((left, right), (right, left)):
        for k in np.flatnonzero(np.isinf(ends[:, one]).any(axis=0)):
            raise UnboundedFactor(int(one[k]), int(other[k]))
    count, size, factors = len(left), len(system.cost), np.union1d(left, right)
    blocks, offsets = [], []
    for sign, end in ((-1.0, 0), (1.0, 1)):
        blocks.append(matrix_of(sign, np.arange(len(factors)), factors, (len(factors), size)))
        offsets.append(-sign * ends[end, factors])
    for first, second in ((0, 0), (1, 1), (0, 1), (1, 0)):
        a, b, sign = ends[first, left], ends[second, right], 1.0 if first != second else -1.0
        values = sign * np.concatenate((np.ones(count), -b, -a))
        blocks.append(
            matrix_of(values, np.tile(np.arange(count), 3), system.products.T.ravel(), (count, size))
        )
        offsets.append(sign * a * b)
    matrix = sparse.csr_array(sparse.vstack(blocks, format="csr"))
    matrix.eliminate_zeros()
    return system.with_rows(matrix, np.concatenate(offsets), equal=False)
