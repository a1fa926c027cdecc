"""Defines what the collection returns: a problem with its variables, a start and its reference values."""

import operator
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from fbactr._model import Problem, Variable


@dataclass(frozen=True)
class Published:
    """One problem's FBACTR entries in Tables 1 and 2 of the paper.

    Attributes
    ----------
    point
        The leader's variables, then the follower's.
    fun, follower_fun
        The two objectives.
    iterations, evaluations, seconds
        The cost of the authors' run, from a start that they do not give.
    """

    point: tuple[float, ...]
    fun: float
    follower_fun: float
    iterations: int
    evaluations: int
    seconds: float


@dataclass(frozen=True, eq=False)
class Example:
    """A test problem, ready to solve.

    Attributes
    ----------
    name
        The name within the collection.
    problem
        The model. Both levels minimise.
    x, y
        The leader's variable and the follower's.
    start
        The customary starting point, for ``solve(example.problem, start=example.start)``.
    best
        The best leader value known, if there is one.
    source
        Where the problem was published, if it was.
    published
        The paper's own results, for its sixteen problems.
    """

    name: str
    problem: Problem
    x: Variable
    y: Variable
    start: dict[Variable, NDArray[np.float64]]
    best: float | None = None
    source: str | None = None
    published: Published | None = None


def filled(value: float, *variables: Variable) -> dict[Variable, NDArray[np.float64]]:
    """Return the start at which every entry of `variables` is `value`."""
    return {variable: np.full(variable.shape, value, dtype=np.float64) for variable in variables}


def require_size(name: str, size: int, least: int = 1) -> None:
    """Refuse a family's size argument unless it is an integer from `least` up."""
    try:
        operator.index(size)
    except TypeError:
        raise TypeError(f"{name} must be an integer, not {size!r}") from None
    if size < least:
        raise ValueError(f"{name} must be at least {least}, not {size}")
