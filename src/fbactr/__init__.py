"""Nonlinear bilevel optimisation with checked answers."""

from fbactr import plot, problems
from fbactr._cvxpy import from_cvxpy
from fbactr._io import read
from fbactr._model import (
    Constraint,
    Expression,
    Level,
    ModelError,
    Parameter,
    Problem,
    Variable,
    complements,
    external,
)
from fbactr._pyomo import from_pyomo
from fbactr._solve import Certificate, Iteration, Result, Status, check, reply, solve, sweep

__version__ = "0.1.0"

__all__ = [
    "Certificate",
    "Constraint",
    "Expression",
    "Iteration",
    "Level",
    "ModelError",
    "Parameter",
    "Problem",
    "Result",
    "Status",
    "Variable",
    "check",
    "complements",
    "external",
    "from_cvxpy",
    "from_pyomo",
    "plot",
    "problems",
    "read",
    "reply",
    "solve",
    "sweep",
]
