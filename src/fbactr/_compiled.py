"""The compiled model of a problem, which is made on first use and cached on it."""

import copy
import math
import threading
from collections.abc import Callable, Mapping
from functools import cached_property
from typing import Any, Self, TypeVar

import numpy as np

from fbactr._core import CorePoint
from fbactr._core.base import Control
from fbactr._core.graph import inputs_reached
from fbactr._core.linear import LARGEST_BLOCK
from fbactr._core.tape import least_hessian_size
from fbactr._lp.follower_reader import IntegerFollowerReader
from fbactr._lp.reader import TOO_LARGE, LinearBilevelReader
from fbactr._model import Problem
from fbactr._model.lowered import LoweredModel, Point
from fbactr._model.lowering import lower, outline
from fbactr._parallel.workers import WorkerPool
from fbactr._reformulation import Reformulation
from fbactr._reformulation.diagnosis import Unsupported
from fbactr._reformulation.integers import IntegerRelaxation
from fbactr._reformulation.kinks import Kinks
from fbactr._reformulation.model import as_written, copied, layout_of
from fbactr._reformulation.structure import DENSE, Structure

_Model = TypeVar("_Model")


class CompiledModel:
    """A lowered ``model`` with one chain of reductions, its structure, and the workers that solve it.

    Threads share it. Its integers are parameters; ``relaxed``, ``at`` and ``for_solve`` give variants with
    other chains. Raises ``ModelError`` if a follower with integers is not linear.
    """

    form = "compiled"  # its key in the problem's cache

    def __init__(self, problem: Problem, control: Control | None = None) -> None:
        model = lower(problem, control)
        model.adapter = problem._adapter()
        self._compile(model, control)

    @classmethod
    def from_lowered(cls, model: LoweredModel, control: Control) -> Self:
        compiled = cls.__new__(cls)
        compiled._compile(model, control)
        return compiled

    def _compile(self, model: LoweredModel, control: Control | None) -> None:
        self.model = model
        self._unreduced = copied(as_written(model)) if model.integers else None  # compiling adds to a graph
        self.integer_followers = [
            IntegerFollowerReader(model, k)
            for k, level in enumerate(model.followers)
            if level.integers and not level.is_adversary
        ]
        self._lock = threading.Lock()
        self._use(Reformulation(model, control=control))

    def _use(self, reformulation: Reformulation) -> None:
        self.reformulation, self.structure = reformulation, Structure(self.model, reformulation)
        self.workers = WorkerPool(self.model, reformulation)
        self._variants: dict[str, Self] = {}

    def _variant(
        self, relaxation: IntegerRelaxation | None, kinks: Kinks | None = None, control: Control | None = None
    ) -> Self:
        variant = copy.copy(self)
        vars(variant).pop("matrices", None)
        variant._use(Reformulation(self.model, relaxation, kinks, control))
        return variant

    def _cached(self, name: str, make: Callable[[], Self]) -> Self:
        with self._lock:
            return self._variants.get(name) or self._variants.setdefault(name, make())

    def relaxed(self, has_limits: bool = False, control: Control | None = None) -> Self:
        """The variant in which the leader chooses the integers, as ``IntegerRelaxation`` describes it.

        Raises ``Halted`` if the ``control`` is halted meanwhile.
        """
        assert self._unreduced is not None
        count = len(self.model.integers)
        relaxation = IntegerRelaxation(self._unreduced, layout_of(self.model), count, has_limits)
        return self._variant(relaxation, control=control)

    def at(self, point: Point) -> Self:
        """The variant for a point's parameters. One that turns a kink over needs another reformulation."""
        if not self.reformulation.kinks:
            return self
        relaxation = self.reformulation.relaxation
        return self.of(
            CorePoint(relaxation.forward(point) if relaxation else point[: len(self.model.defaults)])
        )

    def of(self, point: CorePoint) -> Self:
        """The variant that a point of the core's belongs to, as the parameters that end it show."""
        kinks, relaxation = self.reformulation.kinks, self.reformulation.relaxation
        if kinks is None or not kinks.signed or kinks.source.keeps_signs(point):
            return self
        return self._cached("unsigned", lambda: self._variant(relaxation, Kinks(kinks.source, signed=False)))

    def for_solve(self, point: Point) -> Self:
        """The variant that has the whole problem's structure, its integers included."""
        return (self._cached("integer", self.relaxed) if self._unreduced else self).at(point)

    @property
    def size(self) -> int:
        """The number of unknowns."""
        return self.reformulation.formulation.size

    def forward(self, point: Point) -> CorePoint:
        """A point in the layout of the variant that ``at`` gives for it."""
        return self.at(point).reformulation.forward(point)

    def postsolve(self, point: CorePoint) -> Point:
        """A point in the layout of the model as it was written, with a multiplier for every row."""
        return self.of(point).reformulation.backward(point)

    def pair_at(self, row: int) -> int | None:
        """The complementarity pair that a row of the audit belongs to, if any."""
        return self.reformulation.formulation.audit.pair_at(row)

    def warm_start(self, point: CorePoint) -> Point:
        """A point of any variant that ``at`` gives, in the layout of the model as it was written."""
        return self.of(point).reformulation.warm_start(point)

    @cached_property
    def matrices(self) -> LinearBilevelReader:
        """The reader of a variant whose structure has no ``nonlinearity``.

        Raises ``Unsupported``, before it allocates them, if the matrices are too large for any method.
        """
        try:
            if self.structure.fill == math.inf and _has_large_block(self.reformulation):
                raise Unsupported(TOO_LARGE)
            followers = self.integer_followers if self.structure.integer_count else ()  # or they are fixed
            return LinearBilevelReader(self.model, self.reformulation, self.structure, followers)
        except MemoryError:
            raise Unsupported(DENSE) from None

    def point(self, parameters: Mapping[Any, Any] | None) -> Point:
        """A new point with these parameters, any start of the problem's own, and else NaN."""
        point = self.model.defaults.copy()
        if self.model.adapter is not None:
            self.model.preset(point, self.model.adapter.presets())
        if parameters is not None:
            self.model.assign(point, parameters, "parameters")
        return point


class Outline(CompiledModel):
    """A model that has no reformulation, so that the core's points are its own.

    By itself it has only the layout, for the result of a solve that ran out of time while compiling.
    """

    form = "outline"

    def __init__(self, problem: Problem, model: LoweredModel) -> None:
        self.model, self.integer_followers = model, []
        model.adapter = problem._adapter()

    @property
    def size(self) -> int:
        return self.model.variable_count

    def forward(self, point: Point) -> CorePoint:
        return CorePoint(point)

    def warm_start(self, point: CorePoint) -> Point:
        return Point(point)

    postsolve = warm_start

    def pair_at(self, row: int) -> int | None:
        return None


def _has_large_block(reformulation: Reformulation) -> bool:
    """Whether the leader's Hessian has more entries than blocks of ``LARGEST_BLOCK`` variables could hold."""
    graph, unknowns, leader, _, _ = reformulation.single
    used = np.count_nonzero(inputs_reached(graph, [leader.objective])[unknowns])
    return bool(least_hessian_size(graph, [leader.objective], unknowns) > used * (LARGEST_BLOCK + 1) / 2)


def cached(problem: Problem, key: str, make: Callable[[], _Model]) -> _Model:
    """What the problem's cache has under a key. One thread makes it, and any others wait for that."""
    if not isinstance(problem, Problem):
        raise TypeError(f"expected a fbactr.Problem, not {type(problem).__name__}")
    cache = problem._cache
    if key not in cache:
        with cache.setdefault("lock", threading.RLock()):
            if key not in cache:
                cache[key] = make()
    return cache[key]  # type: ignore[no-any-return]


def compiled(problem: Problem, control: Control | None = None) -> CompiledModel:
    """The scalar form. Raises ``Halted`` if the ``control`` is halted while that is being made."""
    return cached(problem, CompiledModel.form, lambda: CompiledModel(problem, control))


def outlined(problem: Problem) -> Outline:
    return cached(problem, Outline.form, lambda: Outline(problem, outline(problem)))
