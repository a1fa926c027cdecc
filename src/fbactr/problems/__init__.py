"""Provides test problems: the paper's sixteen, classics with a nonconvex follower, and families of any size.

Every function here states a fresh model and returns it as an `Example`.

Examples
--------
>>> import fbactr as fb
>>> example = fb.problems.paper("TP5")
>>> result = fb.solve(example.problem, start=example.start)
>>> round(result.fun, 6), example.best
(100.0, 100.0)
"""

from fbactr.problems._catalogue import Example, Published
from fbactr.problems._classic import CLASSIC_NAMES, classic
from fbactr.problems._obstacle import obstacle
from fbactr.problems._paper import PAPER_NAMES, paper
from fbactr.problems._ridge import ridge
from fbactr.problems._tolls import tolls

__all__ = [
    "CLASSIC_NAMES",
    "PAPER_NAMES",
    "Example",
    "Published",
    "classic",
    "obstacle",
    "paper",
    "ridge",
    "tolls",
]
