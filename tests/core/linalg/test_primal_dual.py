"""The barrier's condensed KKT system, against NumPy."""

import numpy as np
import pytest
import scipy.linalg
import scipy.sparse

from fbactr_probes import primal_dual_solve

SIZE, EQUATIONS, GENERAL = 12, 4, 10


def system(seed):
    """Equations, inequalities with diagonals from tiny to large, then bounds. One row is left out."""
    random = np.random.default_rng(seed)
    general = random.normal(size=(GENERAL, SIZE)) * (random.uniform(size=(GENERAL, SIZE)) < 0.6)
    jacobian = np.vstack([general, np.diag(random.uniform(0.5, 2, SIZE))[:5]])
    diagonal = np.r_[np.zeros(EQUATIONS), 10 ** random.uniform(-4, 4, len(jacobian) - EQUATIONS)]
    hessian = random.normal(size=(SIZE, SIZE))
    chosen = np.delete(np.arange(len(jacobian)), EQUATIONS + 1)
    return random, jacobian, hessian + hessian.T, chosen, diagonal


def solved(jacobian, hessian, *rest):
    return primal_dual_solve(scipy.sparse.csr_array(jacobian), scipy.sparse.csr_array(hessian), *rest)


@pytest.mark.parametrize("seed", range(10))
def test_solution_is_numpys(seed):
    random, jacobian, hessian, chosen, diagonal = system(seed)
    top, bottom = random.normal(size=SIZE), random.normal(size=len(jacobian))
    rows = jacobian[chosen]
    matrix = np.block([[hessian + 20 * np.eye(SIZE), rows.T], [rows, -np.diag(diagonal[chosen])]])
    expected = np.linalg.solve(matrix, np.r_[top, bottom[chosen]])
    definite, step, multipliers = solved(jacobian, hessian, chosen, diagonal, 20, top, bottom)
    assert definite
    assert np.r_[step, multipliers[chosen]] == pytest.approx(expected, rel=1e-6, abs=1e-7)


@pytest.mark.parametrize("seed", range(10))
def test_inertia_changes_at_the_lowest_curvature_along_the_equations(seed):
    _, jacobian, hessian, chosen, diagonal = system(seed)
    inequalities, basis = chosen[EQUATIONS:], scipy.linalg.null_space(jacobian[:EQUATIONS])
    condensed = hessian + jacobian[inequalities].T @ (jacobian[inequalities] / diagonal[inequalities, None])
    lowest = np.linalg.eigvalsh(basis.T @ condensed @ basis)[0]
    rhs = np.ones(SIZE), np.ones(len(jacobian))
    assert solved(jacobian, hessian, chosen, diagonal, 1e-3 - lowest, *rhs)[0]
    assert not solved(jacobian, hessian, chosen, diagonal, -1e-3 - lowest, *rhs)[0]


def test_a_repeated_equation_changes_nothing():
    random, jacobian, hessian, chosen, diagonal = system(0)
    top, bottom = random.normal(size=SIZE), random.normal(size=len(jacobian))
    jacobian[1], bottom[1] = 2 * jacobian[0], 2 * bottom[0]
    definite, step, _ = solved(jacobian, hessian, chosen, diagonal, 20, top, bottom)
    assert definite
    _, without, _ = solved(jacobian, hessian, chosen[1:], diagonal, 20, top, bottom)
    assert step == pytest.approx(without, abs=1e-7)
