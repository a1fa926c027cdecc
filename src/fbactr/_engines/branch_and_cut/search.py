"""Branch and bound over a whole system, whose parts take turns."""

import collections
import dataclasses
import math
from collections.abc import Callable

import numpy as np

from fbactr._core.base import Budget
from fbactr._engines.branch_and_cut.duality import convex_objective
from fbactr._engines.branch_and_cut.incumbent import Incumbent
from fbactr._engines.branch_and_cut.part_search import PartSearch
from fbactr._engines.branch_and_cut.parts import independent_parts
from fbactr._engines.branch_and_cut.standard_form import standard_form
from fbactr._engines.dual_bound import MOST_MEMORY, DualBound
from fbactr._lp.highs import borrowed_highs
from fbactr._lp.linear_bilevel import LinearBilevel
from fbactr._lp.squares import LARGEST_BLOCK, NotConvex, TooLarge
from fbactr._model.matrices import Floats, Indices, times
from fbactr._reformulation.diagnosis import Names, Unsupported

_ENTRY_WORK = 3  # of setting up
_OPTIMAL = 1e-6  # the relative gap of a proved optimum, unless the tolerance is larger
_GAPS = 10  # by which a certified point may be above the bound, besides
_FAR = 1e3  # along a ray
_HUGE = 1e100


@dataclasses.dataclass(slots=True)
class _Part:
    columns: Indices
    unit: float
    best: Incumbent
    search: PartSearch | None
    """Until its tree is closed."""
    bound: float = -math.inf
    memory: int = 0
    tried: int = 0
    """How many of the offered points."""
    latest: Floats | None = None
    """A point with integers that was not bilevel feasible."""


class BranchAndCut:
    """Raises ``Unsupported`` if the objective cannot be made convex. Its values are those of a minimisation.

    If the solve is halted meanwhile, it has no parts and finds nothing.
    """

    @np.errstate(all="ignore")
    @borrowed_highs()
    def __init__(self, system: LinearBilevel, names: Names, tol: float, seed: int, budget: Budget) -> None:
        self._places, self._tol, self._seed, self.budget = system.indices, tol, seed, budget
        self._parts: list[_Part] = []
        self._waiting = collections.deque[_Part]()
        self._offered: list[Floats] = []
        self._nodes = self._memory = 0
        self._strict = False
        self._settled = False  # by a part with no point, or with no least one
        self.curved, self.widest = False, 0
        try:
            system, root = convex_objective(system, budget)
        except NotConvex as error:
            if not budget.is_over():
                term = names.product(system.indices[list(error.columns)].tolist())
                raise Unsupported(
                    f"the leader's objective is not convex, even after strong duality: it has {term}"
                ) from None
            self.part_count, self._constant, self._rounding, self._settled = 1, 0.0, 0.0, True
            return
        except TooLarge:
            raise Unsupported(
                f"the products in the leader's objective link more than {LARGEST_BLOCK} variables"
            ) from None
        program, self._forms, self._constant, self._rounding = standard_form(system, root)
        program, self._units = program.scaled()
        numbers = (*program[:3], program.matrix.data, program.right, program.sides.levels, self._constant)
        bounded = (program.lower < math.inf).all() and (program.upper > -math.inf).all()
        if not (bounded and all(np.isfinite(each).all() for each in numbers)):
            raise Unsupported("its coefficients differ too much in size")
        widths, self._programs = independent_parts(program)
        self.part_count, self.widest = len(widths), int(widths.max(initial=0))
        self.curved = bool(program.curvature.any())
        budget.work += _ENTRY_WORK * system.matrix.nnz

    @property
    def is_open(self) -> bool:
        """Whether there is more to search."""
        return not self._settled and (len(self._parts) < self.part_count or bool(self._waiting))

    @property
    def is_conclusive(self) -> bool:
        """Whether it has shown the optimum, or that there is none."""
        return not self.is_open and (self.proof().covers(self.value) or self.is_unbounded)

    @np.errstate(all="ignore")
    def offer(self, inputs: Floats) -> None:
        """Each part will try the branch of this input vector of the core's, as far as that is not NaN."""
        values = np.where(abs(inputs[self._places]) < _HUGE, inputs[self._places], np.nan)
        if self.is_open and not np.isnan(values).all():
            self._offered.append(times(self._forms, values) / self._units)

    @np.errstate(all="ignore")
    @borrowed_highs()
    def run(self, report: Callable[[], None]) -> None:
        """Search until the budget is over, and ``report`` after each step."""
        while self.is_open and self._memory <= MOST_MEMORY and not self.budget.is_over():
            self._step(self._next_part() if len(self._parts) < self.part_count else self._waiting.popleft())
            report()

    def _next_part(self) -> _Part:
        program, columns = next(self._programs)
        grain, (program, unit) = program.grain(), program.normalised()
        best = Incumbent(program, self._tol, min(1, 1 / unit), grain / unit)
        self._parts.append(_Part(columns, unit, best, PartSearch(program, best, self._seed, self.budget)))
        return self._parts[-1]

    def _step(self, part: _Part) -> None:
        search, best = part.search, part.best
        assert search is not None
        nodes, cutoff = search.nodes.count, best.cutoff
        while part.tried < len(self._offered) and not self.budget.is_over():
            search.try_branch(self._offered[part.tried][part.columns])
            part.tried += 1
        search.step()
        self._nodes += search.nodes.count - nodes
        self._memory -= part.memory
        part.bound, part.memory = search.bound, search.is_open * search.tree.memory
        self._memory += part.memory
        part.latest = search.nodes.breaches.latest
        self._strict |= any(follower.strode for follower in search.nodes.breaches.followers)
        if best.value < cutoff or not search.is_open:
            self.budget.note_progress()
        self._settled |= part.bound == math.inf or (best.ray is not None and self.value < math.inf)
        if search.is_open:
            self._waiting.append(part)
        else:
            part.search = None

    @property
    def value(self) -> float:
        """Of the best point, once every part has one."""
        if len(self._parts) < self.part_count:
            return math.inf
        return self._constant + sum(part.unit * part.best.value for part in self._parts)

    @property
    def is_unbounded(self) -> bool:
        return self.value < math.inf and any(part.best.ray is not None for part in self._parts)

    def point(self, inputs: Floats) -> Floats | None:
        """This input vector with the best point of each part that has one, far along any ray. NaN is 0.

        A part with integers that has none gives its latest try.
        """
        if all(part.best.point is None and part.latest is None for part in self._parts):
            return None
        point = np.full(len(self._units), np.nan)
        for part in self._parts:
            if part.best.point is not None:
                point[part.columns] = part.best.point + (0 if part.best.ray is None else _FAR * part.best.ray)
            elif part.latest is not None:
                point[part.columns] = part.latest
        point, inputs = (point * self._units)[: len(self._places)], np.nan_to_num(inputs)
        inputs[self._places] = np.where(np.isnan(point), inputs[self._places], point)
        return inputs

    def proof(self) -> DualBound:
        bounds = [part.unit * part.bound for part in self._parts]
        bounds += [-math.inf] * (len(bounds) < self.part_count)
        bound = math.inf if math.inf in bounds else self._constant - self._rounding + sum(bounds)
        size = min(abs(bound), sum(abs(each) for each in bounds))
        gaps = sum(part.unit * part.best.gap for part in self._parts)
        tolerance = max(self._tol, _OPTIMAL) * size + _GAPS * gaps + 2 * self._rounding
        tolerance = tolerance if math.isfinite(bound) else 0.0
        full = self.is_open and self._memory > MOST_MEMORY
        return DualBound(float(bound), float(tolerance), self._nodes, full, self._strict)
