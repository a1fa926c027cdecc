"""Translates Pyomo models into problems. Only the other modules of this package import Pyomo."""

from __future__ import annotations

import importlib.util
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from fbactr._pyomo.problem import PyomoProblem


def from_pyomo(model: Any, *, follower: Any, leader_variables: Any = None) -> PyomoProblem:
    """The bilevel problem of a concrete Pyomo model whose follower is a block.

    The active objective and constraints in the follower's block, or in blocks nested in it, are the
    follower's. All the others are the leader's. The structure is read now. The values of mutable parameters
    and fixed variables, and the other variables' values as a start, are read at each solve.

    Parameters
    ----------
    model : pyomo.environ.ConcreteModel
    follower : Block, indexed Block or sequence of Block
        Several blocks play a Nash game. With ``[]`` the model has one level, and may have no objective.
    leader_variables : Var, entry or slice of a Var, or sequence of them
        What the leader chooses. Any other variable belongs to the follower whose block declares it, or
        failing that to the follower that uses it, or failing that to the leader. It may be left out
        if there is no follower.

    Returns
    -------
    Problem
        Its results can be indexed by Pyomo variables, parameters and expressions, or by their names; an
        indexed component gives a dict. The same keys serve in ``start`` and ``parameters``, in a
        ``ComponentMap`` where Pyomo makes them unhashable. ``problem.load(result)`` writes a result
        into the model, and ``problem.dual(constraint)`` is the expression for a multiplier.

    Raises
    ------
    ModelError
        For components, domains and functions that have no counterpart here.

    Examples
    --------
    >>> import pyomo.environ as pyo
    >>> import fbactr as fb
    >>> model = pyo.ConcreteModel()
    >>> model.x = pyo.Var(bounds=(0, 15))
    >>> model.lower = pyo.Block()
    >>> model.lower.y = pyo.Var(within=pyo.NonNegativeReals)
    >>> model.lower.cost = pyo.Objective(expr=(model.lower.y - 2 * model.x) ** 2)
    >>> model.cost = pyo.Objective(expr=(model.lower.y - 6) ** 2)
    >>> problem = fb.from_pyomo(model, follower=model.lower, leader_variables=[model.x])
    >>> result = fb.solve(problem)
    >>> round(result[model.x], 6)
    3.0
    >>> problem.load(result)
    >>> round(model.lower.y.value, 6)
    6.0
    """
    if importlib.util.find_spec("pyomo") is None:
        raise ModuleNotFoundError("from_pyomo needs Pyomo: pip install pyomo", name="pyomo")
    from fbactr._pyomo.levels import read_levels
    from fbactr._pyomo.problem import PyomoProblem

    return PyomoProblem(*read_levels(model, follower, leader_variables))
