"""Defines what the collection returns: a problem with its variables, a start and its reference values.

Small problems are plain functions of (x, y), so that the same formulas run on any kind of number.
"""

import operator
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from fbactr._model import Level, Problem, Variable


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


class Statement(NamedTuple):
    """The objectives that the two levels minimise, and their constraints as comparisons."""

    leader: Any
    leader_constraints: Sequence[Any]
    follower: Any
    follower_constraints: Sequence[Any]


Formulas = Callable[[Any, Any], Statement]


@dataclass(frozen=True)
class Entry:
    """A small problem before it is stated. `sizes` are those of x and y; `start` fills both."""

    name: str
    formulas: Formulas
    sizes: tuple[int, int]
    best: float
    source: str
    published: Published | None = None
    start: float = 1.0

    def example(self) -> Example:
        """State the problem on new variables."""
        x, y = Variable(self.sizes[0], name="x"), Variable(self.sizes[1], name="y")
        stated = self.formulas(x, y)
        problem = Problem(
            leader=Level(x, minimize=stated.leader, subject_to=stated.leader_constraints),
            follower=Level(y, minimize=stated.follower, subject_to=stated.follower_constraints),
        )
        start = filled(self.start, x, y)
        return Example(self.name, problem, x, y, start, self.best, self.source, self.published)


def look_up(entries: Sequence[Entry], name: str) -> Entry:
    """Return the entry called `name`."""
    for entry in entries:
        if entry.name == name:
            return entry
    raise ValueError(f"unknown problem {name!r}; choose from {', '.join(entry.name for entry in entries)}")
