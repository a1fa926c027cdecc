"""Chooses the origin of a variable whose range is narrow and far from zero.

The graph holds such a variable as ``origin + u``, and a point holds u. Its offsets then cancel as the graph
is built, and tolerances, scales and LPs all see the width of the range.
"""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from fbactr._core.presolve import FAR, FAR_POINT
from fbactr._model.data import Floats
from fbactr._model.level import Level
from fbactr._model.problem import Problem
from fbactr._model.symbols import Bound, Parameter, Variable

Translation = Mapping[Any, Bound]
"""The flat origins of those symbols that have one."""


class Translated(NamedTuple):
    """The flat values ``origin + offsets``, with the digits that their sum would lose."""

    origin: Bound
    offsets: Floats


class TranslatedProblem(Problem):
    """A problem whose origins are given, so that it can share them with the problem that it comes from."""

    __slots__ = ("_spare", "translation")

    def __init__(
        self,
        leader: Level,
        followers: Sequence[Level],
        translation: Translation,
        kept: Iterable[Parameter] = (),
    ) -> None:
        super().__init__(leader, followers)
        used = set(self._parameters)
        self.translation, self._spare = translation, [each for each in kept if each not in used]


class AnchoredProblem(Problem):
    """A copy of a problem, whose origins follow from these ``values`` of its parameters and not their own."""

    __slots__ = ("_row_names", "_spare", "source", "values")

    def __init__(self, source: Problem, values: Mapping[Parameter, Any]) -> None:
        super().__init__(source.leader, source.followers, ties=source.ties)
        self.source, self.values = source, values
        self._row_names, self._spare = source._row_names, source._spare

    def __reduce__(self) -> tuple[Any, ...]:
        return AnchoredProblem, (self.source, self.values)

    def _adapter(self) -> Any:
        return self.source._adapter()


class UntranslatedProblem(AnchoredProblem):
    """A copy of a problem in which only integers have origins."""

    __slots__ = ()

    def __reduce__(self) -> tuple[Any, ...]:
        return UntranslatedProblem, (self.source, self.values)


def stated_origin(variable: Variable) -> Bound | None:
    """The origin that each entry has by its bounds, or None if all are zero.

    Every value in the range is then within a factor of two of its origin, so their difference is exact.
    """
    low, high = variable._low, variable._high
    far: Any = (low > 0) | (high < 0)
    if far is False or not (far is True or far.any()):
        return None
    least = high / 2 - low / 2 + (low == high) * (FAR_POINT / FAR / 2)  # halves cannot overflow
    far = (low / (2 * FAR) > least) | (high / (2 * FAR) < -least)
    if far is False or not np.any(far):
        return None
    origin = np.where(far, np.ceil(low) if variable._integer else low, 0.0)
    return origin.ravel() if origin.shape else float(origin)
