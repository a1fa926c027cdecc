"""The test sets that are not shipped, read from a folder that has a subfolder for each.

A set's own ``score.py`` states its models, and is run as Python.
"""

import json
import runpy
import sys
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import Any

import fbactr as fb
from bench import cases, nl_files

Stated = tuple[fb.Problem, dict[Any, Any] | None]


@dataclass(frozen=True)
class Instance:
    """A problem and its start, with the best known value, the margin on that, and the options of `solve`."""

    name: str
    state: Callable[[], Stated]
    best: float | None
    margin: tuple[float, float] = (1e-3, 1e-4)
    """Relative and absolute."""
    options: dict[str, Any] = field(default_factory=dict)

    def is_reached(self, value: float, sense: str | None) -> bool:
        if self.best is None:
            return False
        shortfall = self.best - value if sense == "maximize" else value - self.best
        return shortfall <= self.margin[0] * abs(self.best) + self.margin[1]


def _scorer(folder: Path) -> dict[str, Any]:
    sys.path.insert(0, str(folder))
    return runpy.run_path(str(folder / "score.py"))


def _listed(path: Path) -> Any:
    return json.loads(path.read_text(encoding="utf-8")).items()


def _corpora(root: Path, **options: Any) -> Iterator[Instance]:
    def state(case: cases.Case) -> Stated:
        example = case.state()
        return example.problem, example.start

    for name in ("paper", "bolib"):
        for case in cases.read_corpus(root / "corpus" / f"{name}.json"):
            yield Instance(case.name, partial(state, case), case.best, (1e-3, 0.0051), options)


def _nl(name: str, root: Path, **options: Any) -> Iterator[Instance]:
    scorer = _scorer(root / "nl")

    def state(path: Path) -> Stated:
        model = scorer["Model"](path.read_bytes())
        variables, level = scorer["state"](model)
        return fb.Problem(fb.Level(variables, **level)), {variables[0]: model.start}

    for case, path, best in nl_files.listed(root / "nl" / name):
        yield Instance(case, partial(state, path), best, options=options)


def _applications(name: str, root: Path) -> Iterator[Instance]:
    scorer = _scorer(root / name)
    build = scorer["build"]
    if name == "apps":
        build = partial(build, modules=[scorer[each] for each in ("pricing", "learning", "planning")])

    def state(case: str) -> Stated:
        built = build(case)
        return built.state()[0] if name == "learning" else built.problem, None

    for case, known in _listed(root / name / "cases.json"):
        yield Instance(case, partial(state, case), known["best"], (1e-3, 1e-3 * (known["best"] == 0)))


def _linear(root: Path) -> Iterator[Instance]:
    scorer = _scorer(root / "linear")

    def state(case: str) -> Stated:
        return scorer["build"](scorer["lplp"].load(case))[0], None

    for case, known in scorer["lplp"].optima().items():
        yield Instance(case, partial(state, case), known["value"], (1e-5, 1e-5))


def _mps(listing: str, root: Path) -> Iterator[Instance]:
    def state(known: dict[str, Any]) -> Stated:
        return fb.read(root / "mps" / known["mps"], root / "mps" / known["aux"]), None

    for case, known in _listed(root / "mps" / listing):
        if known["best"] is not None:
            yield Instance(case, partial(state, known), known["best"], (1e-5, 1e-5))


def _worst(root: Path) -> Iterator[Instance]:
    scorer = _scorer(root / "worst")

    def state(case: dict[str, Any]) -> Stated:
        return scorer["build"](case)[0], None

    for case in scorer["verify"].load():
        yield Instance(case["name"], partial(state, case), case["reference"], (1e-3, 1e-3))


# The cheaper ones come first.
SETS: dict[str, Callable[[Path], Iterator[Instance]]] = {
    "corpus": _corpora,
    "corpus-1": partial(_corpora, starts=1),
    "proofs": partial(_corpora, method="exact"),
    "cute-1": partial(_nl, "cute", starts=1),
    "mps": partial(_mps, "references.json"),
    "linear": _linear,
    "macmpec-1": partial(_nl, "macmpec", starts=1),
    "worst": _worst,
    "apps": partial(_applications, "apps"),
    "cute": partial(_nl, "cute"),
    "macmpec": partial(_nl, "macmpec"),
    "hard": partial(_mps, "hard.json"),
    "grids": partial(_applications, "grids"),
    "learning": partial(_applications, "learning"),
}
