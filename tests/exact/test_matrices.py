"""The steps that prepare a program, beside NumPy."""

import numpy as np
import pytest
from scipy import linalg, sparse

from fbactr._engines.branch_and_cut.standard_form import equilibrated
from fbactr._lp.squares import NotConvex, cholesky_factor


@pytest.mark.parametrize("seed", range(5))
def test_a_root_has_as_many_rows_as_the_rank_in_any_units(seed):
    random = np.random.default_rng(seed)
    factor = linalg.block_diag(random.normal(size=(2, 5)), [[3]], [[0]], random.normal(size=(3, 3)))
    factor = (factor * 10 ** random.uniform(-6, 6, 10))[:, random.permutation(10)]
    hessian = factor.T @ factor
    root = cholesky_factor(sparse.csr_array(hessian)).matrix.toarray()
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
