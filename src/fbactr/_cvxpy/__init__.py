"""Translates CVXPY problems into a bilevel problem. Only the other modules of this package import CVXPY."""

from __future__ import annotations

import importlib.util
from typing import TYPE_CHECKING, Any

from fbactr._model.problem import Ties

if TYPE_CHECKING:
    from fbactr._cvxpy.problem import CvxpyProblem


def from_cvxpy(
    leader: Any, *, follower: Any, leader_variables: Any, ties: Ties = "optimistic"
) -> CvxpyProblem:
    """The bilevel problem whose upper and lower levels are CVXPY problems.

    The problems need not be DCP. A follower that is DCP once the leader's variables are fixed gets a proved
    reply. The structure and the constants are read now, and the parameters' values at each solve.

    Parameters
    ----------
    leader : cvxpy.Problem
        It may use the followers' variables, and ``constraint.dual_variables[0]`` of their constraints.
    follower : cvxpy.Problem, or sequence of them
        No two may share a variable that is not the leader's. With ``[]`` the problem has one level.
    leader_variables : cvxpy.Variable or cvxpy.Parameter, or sequence of them
        What the leader chooses. Any other variable belongs to the follower that uses it, or failing that to
        the leader. Other parameters stay parameters.
    ties : {"optimistic", "pessimistic"}
        As for `Problem`.

    Returns
    -------
    Problem
        Its results can be indexed by CVXPY expressions, and CVXPY variables and parameters are the keys of
        ``start`` and ``parameters``. ``problem.load(result)`` sets their values, and
        ``problem.dual(constraint)`` is the expression for a dual, with CVXPY's sign.

    Raises
    ------
    ModelError
        For an atom, a constraint or an attribute that has no counterpart here, such as a semidefinite one.

    Examples
    --------
    >>> import cvxpy as cp
    >>> import fbactr as fb
    >>> x, y = cp.Variable(bounds=[0, 15]), cp.Variable(nonneg=True)
    >>> lower = cp.Problem(cp.Minimize(cp.square(y - 2 * x)))
    >>> upper = cp.Problem(cp.Minimize(cp.square(y - 6)))
    >>> problem = fb.from_cvxpy(upper, follower=lower, leader_variables=[x])
    >>> result = fb.solve(problem)
    >>> round(result[x], 6)
    3.0
    >>> problem.load(result)
    >>> round(float(y.value), 6)
    6.0
    """
    if importlib.util.find_spec("cvxpy") is None:
        raise ModuleNotFoundError("from_cvxpy needs CVXPY: pip install cvxpy", name="cvxpy")
    from fbactr._cvxpy.levels import read_levels
    from fbactr._cvxpy.problem import CvxpyProblem

    return CvxpyProblem(*read_levels(leader, follower, leader_variables), ties)
