"""The steps that prepare a program, beside NumPy."""

import itertools
import pickle

import numpy as np
import pytest
from scipy import linalg, optimize, sparse
from scipy.sparse import csgraph

from fbactr._core.linear import (
    CsrMatrix,
    NotConvex,
    cholesky_factor,
    components,
    equilibrated,
    propagated_box,
    split_derivatives,
)


@pytest.mark.parametrize("seed", range(5))
def test_a_root_has_as_many_rows_as_the_rank_in_any_units(seed):
    random = np.random.default_rng(seed)
    factor = linalg.block_diag(random.normal(size=(2, 5)), [[3]], [[0]], random.normal(size=(3, 3)))
    factor = (factor * 10 ** random.uniform(-6, 6, 10))[:, random.permutation(10)]
    hessian = factor.T @ factor
    root = cholesky_factor(sparse.csr_array(hessian))[0].tocsr().toarray()
    assert len(root) == 6
    np.testing.assert_allclose(root.T @ root, hessian, rtol=1e-9)


@pytest.mark.parametrize(
    "hessian",
    [[[1, 0], [0, -1e-20]], [[0, 1], [1, 5]], [[1, 1 + 1e-9], [1 + 1e-9, 1]], 1.9 * np.eye(3) - 0.9],
)
def test_a_form_that_is_slightly_indefinite_has_no_root(hessian):
    with pytest.raises(NotConvex):
        cholesky_factor(sparse.csr_array(np.array(hessian, float)))


@pytest.mark.parametrize("seed", range(5))
def test_scaling_removes_units_and_is_not_swayed_by_one_huge_entry(seed):
    random = np.random.default_rng(seed)
    rows, columns = 10 ** random.uniform(-8, 8, (6, 1)), 10 ** random.uniform(-8, 8, 9)
    matrix = random.uniform(1, 2, (6, 9)) * rows * columns
    matrix[0, 0] *= 1e12
    row_units, column_units = equilibrated(sparse.csr_array(matrix), rows[:, 0])
    assert abs(np.log2(matrix * column_units / row_units[:, None])).ravel()[1:].max() < 3


def random_sparse(random, height, width, share=0.3):
    return sparse.csr_array(random.normal(size=(height, width)) * (random.random((height, width)) < share))


def test_a_compressed_matrix_multiplies_pickles_and_refuses_what_is_out_of_range():
    given, vector = random_sparse(np.random.default_rng(0), 5, 7), np.arange(7.0)
    matrix = pickle.loads(pickle.dumps(CsrMatrix(given.data, given.indices, given.indptr, given.shape)))
    np.testing.assert_allclose(matrix @ vector, given @ vector)
    assert (matrix.nnz, (matrix.tocsr() != given).nnz) == (given.nnz, 0)
    with pytest.raises(IndexError, match="there is no column 2"):
        CsrMatrix([1], [2], [0, 1], (1, 2))
    with pytest.raises(ValueError, match="row 0 has no place"):
        CsrMatrix([1], [0], [0, 2], (1, 2))
    with pytest.raises(ValueError, match="expected 7 numbers, got 6"):
        matrix @ vector[1:]


@pytest.mark.parametrize("seed", range(5))
def test_derivatives_are_split_into_a_cost_rows_and_a_symmetric_hessian(seed):
    random = np.random.default_rng(seed)
    jacobian, lower = (
        random_sparse(random, 6, 8),
        sparse.csr_array(sparse.tril(random_sparse(random, 8, 8, 0.5))),
    )
    lower.data[::3] = 0
    cost, rows, hessian = split_derivatives(jacobian, lower)
    dense = lower.toarray()
    np.testing.assert_array_equal(np.vstack((cost, rows.tocsr().toarray())), jacobian.toarray())
    np.testing.assert_array_equal(hessian.tocsr().toarray(), dense + np.tril(dense, -1).T)
    assert hessian.data.all()
    assert hessian.tocsr().has_sorted_indices


@pytest.mark.parametrize("seed", range(5))
def test_components_are_scipys(seed):
    one, other = np.random.default_rng(seed).integers(0, 40, (2, 25), np.int32)
    expected = csgraph.connected_components(
        sparse.csr_array((np.ones(25), (one, other)), (40, 40)), directed=False
    )
    assert components(40, one, other).tolist() == expected[1].tolist()


@pytest.mark.parametrize("seed", range(10))
def test_propagated_bounds_keep_every_feasible_point(seed):
    random = np.random.default_rng(seed)
    matrix, equal = random_sparse(random, 5, 6, 0.5), np.arange(5) < 2
    limits = matrix @ random.random(6) + ~equal * random.random(5)
    box = np.zeros(6), np.where(np.arange(6) % 2, np.inf, 50)
    lower, upper = propagated_box(matrix, limits, equal, *box)
    rows = matrix.toarray(), np.where(equal, limits, -np.inf), limits
    for k, sign in itertools.product(range(6), (1, -1)):
        found = optimize.milp(sign * np.eye(6)[k], constraints=rows, bounds=box)
        assert lower[k] - 1e-7 <= found.x[k] <= upper[k] + 1e-7 if found.success else upper[k] == np.inf


def test_propagation_follows_a_chain():
    rows = sparse.csr_array([[1.0, -2, 0], [0, 1, 1]])
    lower, upper = propagated_box(rows, [1, 3], [True, False], [-np.inf, 0, 1], np.full(3, np.inf))
    np.testing.assert_allclose([lower, upper], [[1, 0, 1], [5, 2, 3]])
