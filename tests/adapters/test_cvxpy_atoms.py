"""Each atom's value, and a follower's reply and duals with it, against CVXPY's own."""

import cvxpy as cp
import numpy as np
import pytest
import random_dcp
from cvxpy_atoms import AFFINE, CONCAVE, CONVEX, NEITHER, applied, listed

import fbactr as fb

# CVXPY's own value of an atom is NaN where its solver ends just outside the domain.
pytestmark = pytest.mark.filterwarnings(
    "ignore:invalid value:RuntimeWarning",
    "ignore:Solution may be inaccurate",
    "ignore:.* is being approximated",
)


def solve_tightly(problem):
    problem.solve(solver="CLARABEL", use_quad_obj=False, tol_gap_abs=1e-10, tol_gap_rel=1e-10, tol_feas=1e-10)
    assert problem.status.startswith("optimal")


def require_cvxpys_reply(lower, x, choice, constraints=()):
    """The reply to a choice of the parameter ``x`` is proved, and is what CVXPY finds."""
    problem = fb.from_cvxpy(cp.Problem(cp.Minimize(0)), follower=lower, leader_variables=x)
    answer = fb.reply(problem, {x: choice})
    x.value = choice
    solve_tightly(lower)
    assert answer.success
    assert answer.certificate.proved
    assert answer.certificate.follower == "convex"
    assert answer.follower_fun == pytest.approx(lower.solution.opt_val, rel=1e-6, abs=1e-6)
    for variable in lower.variables():
        assert answer[variable] == pytest.approx(variable.value, abs=2e-4)
    for constraint in constraints:
        expected = constraint.dual_variables[0].value
        assert np.ravel(answer[problem.dual(constraint)]) == pytest.approx(np.ravel(expected), abs=2e-4)


@pytest.mark.parametrize("text", listed(AFFINE, CONVEX, CONCAVE, NEITHER))
def test_value(text):
    """Both where the model has it, with the leader's variables fixed, and as a key of the result."""
    random = np.random.default_rng(1)
    v, M = (cp.Variable(shape, value=random.uniform(0.2, 2, shape)) for shape in (4, (3, 4)))
    atom = applied(text, v, M)
    weights = random.normal(size=atom.shape)
    expected = atom.value.toarray() if hasattr(atom.value, "toarray") else np.asarray(atom.value)
    upper = cp.Problem(cp.Minimize(cp.sum(cp.multiply(weights, atom))))
    y = cp.Variable()
    problem = fb.from_cvxpy(upper, follower=cp.Problem(cp.Minimize(y**2)), leader_variables=[v, M])
    answer = fb.reply(problem, {v: v.value, M: M.value})
    assert np.shape(answer[atom]) == atom.shape
    assert answer[atom] == pytest.approx(np.reshape(expected, atom.shape), rel=1e-12, abs=1e-12)
    assert answer.fun == pytest.approx(np.sum(weights * np.reshape(expected, atom.shape)), rel=1e-10)


@pytest.mark.parametrize("place", ["objective", "constraint"])
@pytest.mark.parametrize("text", listed(CONVEX, CONCAVE))
def test_reply_and_duals(text, place):
    """The atom's argument is affine with no known sign, and some of its targets are outside any domain."""
    random = np.random.default_rng(2)
    y, x = cp.Variable(12), cp.Parameter(12)
    mixed = y + 0.1 * y[::-1]
    atom = applied(text, mixed[:4], cp.reshape(mixed, (3, 4), order="C"))
    cost, distance = cp.sum(atom) * (1 if text in listed(CONVEX) else -1), cp.sum_squares(y - x)
    rows = [cp.sum(y) == 12, y[5] <= 0.8]
    if place == "constraint":
        y.value = np.ones(12)
        rows.append(cost <= cost.value + 0.3)
    lower = cp.Problem(cp.Minimize(distance + cost if place == "objective" else distance), rows)
    require_cvxpys_reply(lower, x, np.append([2.5, -1, 0.3, 1.6], random.normal(1, 1, 8)), rows)


@pytest.mark.parametrize("seed", range(60))
def test_a_random_dcp_follower(seed):
    """Atoms nested three deep, where the sign of one decides whether the next is monotone."""
    lower, choice = random_dcp.follower(seed)
    problem = fb.from_cvxpy(cp.Problem(cp.Minimize(0)), follower=lower, leader_variables=list(choice))
    answer = fb.reply(problem, choice)
    for parameter, value in choice.items():
        parameter.value = value
    lower.solve(solver="CLARABEL", use_quad_obj=False)
    assert answer.certificate.proved
    assert answer.follower_fun == pytest.approx(lower.solution.opt_val, rel=1e-4)
    assert answer[lower.variables()[0]] == pytest.approx(lower.variables()[0].value, abs=1e-2)


@pytest.mark.parametrize("p", [1, 1.5, 2, 3, 4, "inf"])
def test_a_heavy_norm_holds_the_reply_at_zero(p):
    y, x = cp.Variable(4), cp.Parameter(4)
    require_cvxpys_reply(
        cp.Problem(cp.Minimize(cp.sum_squares(y - x) + 30 * cp.norm(y, p))), x, [1, -2, 0.5, 3]
    )
