"""The modelling layer: NumPy-like expressions, levels and problems, and their lowering to a graph."""

# Importing these registers the NumPy and SciPy functions that expressions support.
from fbactr._model import functions, object_arrays, overrides, products, sequences, special, ufuncs  # noqa: F401
from fbactr._model.black_box import external
from fbactr._model.constraints import complements
from fbactr._model.data import ModelError
from fbactr._model.expression import Constraint, Expression
from fbactr._model.level import Level
from fbactr._model.problem import Problem
from fbactr._model.symbols import Parameter, Variable

__all__ = [
    "Constraint",
    "Expression",
    "Level",
    "ModelError",
    "Parameter",
    "Problem",
    "Variable",
    "complements",
    "external",
]
