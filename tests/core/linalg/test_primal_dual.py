"""The barrier's Newton system, against NumPy."""

import numpy as np
import pytest
import scipy.linalg
import scipy.sparse

from fbactr_probes import primal_dual_solve

SIZE, EQUATIONS, GENERAL = 12, 4, 10


def system(seed):
    """Equations, then springs from stiff to loose, then bounds, which are folded. One row is left out."""
    random = np.random.default_rng(seed)
    general = random.normal(size=(GENERAL, SIZE)) * (random.uniform(size=(GENERAL, SIZE)) < 0.6)
    jacobian = np.vstack([general, np.diag(random.uniform(0.5, 2, SIZE))[:5]])
    compliances = np.r_[np.zeros(EQUATIONS), 10 ** random.uniform(-4, 4, len(jacobian) - EQUATIONS)]
    hessian = random.normal(size=(SIZE, SIZE))
    chosen = np.delete(np.arange(len(jacobian)), EQUATIONS + 1)
    return random, jacobian, hessian + hessian.T, chosen, compliances


def solved(jacobian, hessian, *rest):
    return primal_dual_solve(scipy.sparse.csr_array(jacobian), scipy.sparse.csr_array(hessian), *rest)


@pytest.mark.parametrize("seed", range(10))
def test_solution_is_numpys(seed):
    random, jacobian, hessian, chosen, compliances = system(seed)
    top, bottom = random.normal(size=SIZE), random.normal(size=len(jacobian))
    rows = jacobian[chosen]
    matrix = np.block([[hessian + 20 * np.eye(SIZE), rows.T], [rows, -np.diag(compliances[chosen])]])
    expected = np.linalg.solve(matrix, np.r_[top, bottom[chosen]])
    definite, step, multipliers = solved(jacobian, hessian, chosen, compliances, 20, top, bottom)
    assert definite
    assert np.r_[step, multipliers[chosen]] == pytest.approx(expected, rel=1e-6, abs=1e-7)


@pytest.mark.parametrize("seed", range(10))
def test_inertia_changes_at_the_lowest_curvature_along_the_equations(seed):
    _, jacobian, hessian, chosen, compliances = system(seed)
    springs, basis = chosen[EQUATIONS:], scipy.linalg.null_space(jacobian[:EQUATIONS])
    stiffened = hessian + jacobian[springs].T @ (jacobian[springs] / compliances[springs, None])
    lowest = np.linalg.eigvalsh(basis.T @ stiffened @ basis)[0]
    sides = np.ones(SIZE), np.ones(len(jacobian))
    assert solved(jacobian, hessian, chosen, compliances, 1e-3 - lowest, *sides)[0]
    assert not solved(jacobian, hessian, chosen, compliances, -1e-3 - lowest, *sides)[0]


def test_a_repeated_equation_changes_nothing():
    random, jacobian, hessian, chosen, compliances = system(0)
    top, bottom = random.normal(size=SIZE), random.normal(size=len(jacobian))
    jacobian[1], bottom[1] = 2 * jacobian[0], 2 * bottom[0]
    definite, step, _ = solved(jacobian, hessian, chosen, compliances, 20, top, bottom)
    assert definite
    _, without, _ = solved(jacobian, hessian, chosen[1:], compliances, 20, top, bottom)
    assert step == pytest.approx(without, abs=1e-7)
