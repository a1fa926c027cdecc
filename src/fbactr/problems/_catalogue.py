"""States small problems as plain functions of (x, y), so that the same formulas run on any kind of number."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

from fbactr._model import Level, Problem, Variable
from fbactr.problems._example import Example, Published, filled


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
