"""Small problems as formulas in text, which fbactr, the peers and the judge each evaluate their own way."""

import json
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from functools import cache, partial
from pathlib import Path
from types import ModuleType
from typing import Any

import numpy as np

import fbactr as fb
from fbactr.problems import Example, _classic, _paper
from fbactr.problems._catalogue import Entry

LIBRARY_NAMES = ("exp", "log", "sqrt", "sin", "cos", "pi")
TEMPLATES = {
    np.add: "({}) + ({})",
    np.subtract: "({}) - ({})",
    np.multiply: "({}) * ({})",
    np.divide: "({}) / ({})",
    np.power: "({}) ** ({})",
    np.negative: "-({})",
    np.less_equal: "({}) - ({})",
    np.greater_equal: "({1}) - ({0})",
    np.equal: "({}) - ({})",
}


@dataclass(frozen=True)
class Formulas:
    """One level: minimise `objective`, with every inequality <= 0 and every equality == 0."""

    objective: str
    inequalities: tuple[str, ...]
    equalities: tuple[str, ...]

    def __call__(self, x: Any, y: Any, library: ModuleType = np) -> tuple[Any, list[Any], list[Any]]:
        """Evaluate the three parts, taking functions such as exp from `library`."""
        return _compiled(self, library)(x, y)


@cache
def _compiled(formulas: Formulas, library: ModuleType) -> Callable[[Any, Any], Any]:
    inequalities, equalities = ", ".join(formulas.inequalities), ", ".join(formulas.equalities)
    names = {name: getattr(library, name) for name in LIBRARY_NAMES}
    return eval(f"lambda x, y: ({formulas.objective}, [{inequalities}], [{equalities}])", names)


@dataclass(frozen=True)
class Case:
    """A problem to measure. `start` holds x and then y; `state` builds it anew for fbactr."""

    name: str
    sizes: tuple[int, int]
    leader: Formulas
    follower: Formulas
    start: Sequence[float]
    best: float | None
    state: Callable[[], Example]


class _Tracer(np.lib.mixins.NDArrayOperatorsMixin):
    """A vector that records the arithmetic done to it as text. A comparison becomes its residual."""

    def __init__(self, texts: list[str], is_equality: bool = False) -> None:
        self.texts, self.is_equality = texts, is_equality

    def __getitem__(self, index: int) -> "_Tracer":
        return _Tracer([self.texts[index]])

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *operands: Any) -> "_Tracer":
        template = TEMPLATES.get(ufunc, ufunc.__name__ + "({})")
        columns = (item.texts if isinstance(item, _Tracer) else [repr(item)] for item in operands)
        return _Tracer([template.format(*row) for row in np.broadcast(*columns)], ufunc is np.equal)


def _traced_level(objective: _Tracer, constraints: Sequence[_Tracer]) -> Formulas:
    inequalities = tuple(text for row in constraints if not row.is_equality for text in row.texts)
    equalities = tuple(text for row in constraints if row.is_equality for text in row.texts)
    return Formulas(objective.texts[0], inequalities, equalities)


def _traced(entry: Entry) -> Case:
    x = _Tracer([f"x[{index}]" for index in range(entry.sizes[0])])
    y = _Tracer([f"y[{index}]" for index in range(entry.sizes[1])])
    stated = entry.formulas(x, y)
    leader = _traced_level(stated.leader, stated.leader_constraints)
    follower = _traced_level(stated.follower, stated.follower_constraints)
    start = [entry.start] * sum(entry.sizes)
    return Case(entry.name, entry.sizes, leader, follower, start, entry.best, entry.example)


def paper_cases() -> list[Case]:
    """Return the paper's sixteen problems."""
    return [_traced(entry) for entry in _paper.ENTRIES]


def shipped_cases() -> list[Case]:
    """Return the paper's problems and the classics."""
    return [_traced(entry) for entry in _paper.ENTRIES + _classic.ENTRIES]


def _level(
    own: fb.Variable, objective: Any, inequalities: Iterable[Any], equalities: Iterable[Any]
) -> fb.Level:
    constraints = [row <= 0 for row in inequalities] + [row == 0 for row in equalities]
    return fb.Level(own, minimize=objective, subject_to=constraints)


def stated(
    name: str, sizes: tuple[int, int], start: Sequence[float], leader: Formulas, follower: Formulas
) -> Example:
    """State formulas for fbactr. A follower with no variables is left out."""
    x, y = fb.Variable(sizes[0], name="x"), fb.Variable(sizes[1], name="y")
    problem = fb.Problem(_level(x, *leader(x, y)), _level(y, *follower(x, y)) if sizes[1] else None)
    first, rest = np.split(np.array(start, dtype=float), [sizes[0]])
    return Example(name, problem, x, y, {x: first, y: rest} if sizes[1] else {x: first})


def read_corpus(path: Path) -> list[Case]:
    """Read a corpus file, in the format that docs/benchmarks.md gives. Its formulas are run as Python."""
    cases = []
    for record in json.loads(path.read_text(encoding="utf-8"))["problems"]:
        leader = Formulas(record["F"], tuple(record["G"]), tuple(record["H"]))
        follower = Formulas(record["f"], tuple(record["g"]), tuple(record["h"]))
        sizes = record["nx"], record["ny"]
        state = partial(stated, record["name"], sizes, record["start"], leader, follower)
        cases.append(
            Case(record["name"], sizes, leader, follower, record["start"], record["reference"], state)
        )
    return cases
