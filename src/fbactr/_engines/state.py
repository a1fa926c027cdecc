"""The state of a solve (its solution pool, dual bound and work budget), and the plan that acts on it."""

from __future__ import annotations

import contextlib
import enum
import math
import time
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple, Protocol, TypeVar

import numpy as np

from fbactr._certify.oracles import with_integer_followers
from fbactr._compiled import CompiledModel
from fbactr._core import CorePoint
from fbactr._core.base import Budget, Control
from fbactr._core.multistart import Kind, Outcome, SolutionPool, Task, Worker
from fbactr._core.nlp import Termination
from fbactr._core.settings import Settings
from fbactr._engines.dual_bound import DualBound
from fbactr._model.lowered import Point
from fbactr._parallel.blas import one_blas_thread
from fbactr._reformulation.structure import Structure

GRACE = 1.0  # seconds past the deadline in which a point that has been found may still be certified
_ROUNDINGS, _ULPS = 12, 1e-14  # of the leader's choice: how many, and how far apart

_E = TypeVar("_E", bound="Engine")


@dataclass(frozen=True, slots=True)
class Options:
    """The user's options, as any process can take them. A count of 0 leaves the choice to the solver."""

    starts: int
    seed: int
    method: str
    tol: float
    max_iterations: int
    time_limit: float
    gap: float | None


class Rigour(enum.Enum):
    """How far the plan of a subproblem goes for a bound."""

    SEARCH = enum.auto()
    """There is a bound if branch and cut or convexity gives one."""
    BOUND = enum.auto()
    """Spatial branch and bound runs too, within a budget."""
    PROOF = enum.auto()
    """It goes on until the gap is closed."""


class Engine:
    """A method that offers points and bounds to a state. One instance serves all its phases of a solve."""

    name: str

    def __init__(self, state: State) -> None:
        """Set up, which no budget limits. An engine keeps no reference to the state."""

    @staticmethod
    def refusal(structure: Structure) -> str | None:
        """A clause that says why it does not apply, if it does not."""
        return None

    def run(self, state: State) -> None:
        """Go on from where it last stopped, until it is done or the state's budget is over."""
        raise NotImplementedError


class Condition(NamedTuple):
    """When a phase runs: the ``text`` that ``verbose=True`` prints, and the test that ``holds``."""

    text: str
    holds: Callable[[State], bool]


class Phase(NamedTuple):
    """An engine, which runs ``when`` a condition holds, and the ``work`` that ``Budget.allow`` gives it.

    It ends once the solve has used ``time_share`` of its time limit. A solve is complete without an
    ``optional`` phase: it is left out if its engine refuses, and a deadline in it costs no success.
    """

    engine: type[Engine]
    work: tuple[float, float] = (math.inf, math.inf)
    when: Condition | None = None
    optional: bool = False
    time_share: float = 1.0


@dataclass(frozen=True, slots=True)
class Plan:
    """The ``phases`` of a solve, and the ``deferred`` ones that run only if its bound is read."""

    preset: str
    settings: Settings
    phases: tuple[Phase, ...]
    deferred: tuple[Phase, ...]
    subplan: Callable[[Structure, Options, Rigour | None], Plan]
    """Makes the plan of a subproblem, which is the default one unless it is to give a bound."""
    needs_proof: bool
    """Only a proved optimum is a success."""
    refusal: str | None
    """The error if only branch and cut will do, with a ``{}`` for why that does not apply."""
    fallback: tuple[Phase, ...] = ()
    """The phases that replace branch and cut if it refuses the model only for being nonconvex."""


class TreeLog(Protocol):
    """Shows the progress of a tree to the user."""

    def begin(self) -> None: ...
    def is_due(self) -> bool: ...
    def show(self, bound: DualBound, value: float) -> None: ...
    def decline(self, cause: str) -> None: ...


class Runner(Protocol):
    """Shares local solves among the user's workers."""

    def __call__(self, state: State, tasks: Sequence[Task]) -> list[Outcome]:
        """The outcomes of a round of starts in order, until a halt."""

    def share(self, function: Callable[[int], object], count: int) -> None:
        """Call a function, which must stay in this process, on each number below ``count``."""


@dataclass(frozen=True, slots=True)
class Hooks:
    """The user's workers, callback and output, as the engines call them."""

    runner: Runner | None = None
    start_ended: Callable[[], None] | None = None
    log: TreeLog | None = None
    has_callback: bool = False
    better_point: Callable[[Point, float], None] | None = None
    """Is told of each better point of a tree, and its value. It may halt the solve."""
    distribute: Callable[[Callable[[Any, Control], Any], Sequence[Any], Control], list[Any]] | None = None
    """Calls a function on each item, with a control, on the workers. An answer that is lost is None."""


_NO_HOOKS = Hooks()


def is_solved(outcome: Outcome | None) -> bool:
    return outcome is not None and outcome.solved


class State:
    """One solve of ``compiled`` from a ``start``, by a ``plan`` for the structure of its ``variant``.

    The pool's points are those of ``compiled``. Without integers, one ``worker`` serves the whole solve.
    """

    pool: SolutionPool
    successor: State | None = None  # that has taken the solve over, with another form of the model
    _grace_began: float | None = None  # in seconds past the deadline

    def __init__(
        self,
        compiled: CompiledModel,
        variant: CompiledModel,
        start: Point,
        options: Options,
        plan: Plan,
        control: Control,
    ) -> None:
        self.compiled, self.variant, self.options, self.plan = compiled, variant, options, plan
        self.start, is_moved = start, type(variant) is CompiledModel and variant.reformulation.moving
        self.core_start = variant.reformulation.forward(start) if is_moved else CorePoint(start)
        self.control, self.budget = control, Budget(control)
        self.engines: dict[type[Engine], Engine] = {}
        self.worker: Worker | None = None
        self.bound: DualBound | None = None  # until an engine gives one
        self.hooks, self.starts = _NO_HOOKS, 0
        self.barrier_finished = False  # some start minimised the violation for as long as that helped
        self.unbounded = False  # as an engine has shown
        self.cut_short = False  # a halt has cost it a phase that is not optional

    def run(self, known: Outcome | None = None) -> State:
        """Run the plan on this thread: its phases, or the deferred ones if their outcome is ``known``.

        Returns the state that has the result.
        """
        variant, settings = self.variant, self.plan.settings
        phases = self.plan.deferred if known else self.plan.phases
        if (count := variant.structure.integer_count) or type(variant) is not CompiledModel:
            parameter_count = len(variant.model.defaults) - variant.model.first_parameter
            self.pool = SolutionPool(settings, None, count, parameter_count)
            self.resume(phases)
            return self.successor or self
        with one_blas_thread(variant.reformulation.formulation.size):
            worker = variant.workers.borrow(self.core_start, settings)
            self.employ(worker)
            if known:
                self.pool.add(known)
            self.resume(phases)
        variant.workers.release(worker, settings)
        return self

    def employ(self, worker: Worker) -> None:
        """Take the worker of a problem without integers, and start the pool in its scales."""
        worker.configure(self.control, self.options.tol, self.options.max_iterations)
        self.worker, self.pool = worker, SolutionPool(self.plan.settings, worker)

    def resume(self, phases: Sequence[Phase]) -> None:
        """Run each phase that applies. After a halt, one that is not optional still does what it must."""
        control, budget, structure = self.control, self.budget, self.variant.structure
        for kind, work, when, optional, time_share in phases:
            if when and not when.holds(self):
                continue
            if optional and ((self.pool.best and not control.running) or kind.refusal(structure)):
                continue
            engine = self.engines[kind] = self.engines.get(kind) or kind(self)
            budget.allow(*work)
            if time_share < 1 and (limit := self.options.time_limit) < math.inf:
                budget.control = Control(control.deadline - (1 - time_share) * limit, None, control)
            engine.run(self)
            budget.control = control
            if not (optional or control.running):
                self.cut_short = True

    def engine(self, kind: type[_E]) -> _E:
        return self.engines.get(kind) or self.engines.setdefault(kind, kind(self))  # type: ignore[return-value]

    def solve_subproblem(
        self,
        compiled: CompiledModel,
        start: Point,
        options: Options,
        control: Control,
        rigour: Rigour | None = None,
    ) -> State:
        """Run a subproblem's plan in a state of its own, and charge its work to this one.

        In this state's own model the integers keep their values, and in another they are solved for.
        """
        is_other = compiled.model is not self.compiled.model
        variant = compiled.for_solve(start) if is_other else compiled.at(start)
        plan = self.plan.subplan(variant.structure, options, rigour)
        state = State(compiled, variant, start, options, plan, control)
        state._grace_began = self._grace_began
        if control is self.control:  # under another, it is not for the user to see
            state.hooks = replace(self.hooks, runner=None, log=None, distribute=None)
        state.run()
        self.budget.work, self._grace_began = self.budget.work + state.budget.work, state._grace_began
        return state

    @property
    def value(self) -> float:
        """The objective of the best certified point, when it is minimised."""
        best = self.pool.best
        return best.objective if best and best.holds else math.inf

    @property
    def is_proved(self) -> bool:
        """Whether it is proved that the best point is optimal, or that the problem has no optimum."""
        if self.unbounded or self.bound is None:
            return self.unbounded
        if self.bound.bound == math.inf:
            return self.value == math.inf
        return is_solved(self.pool.best) and self.bound.proves(self.value)

    @property
    def is_closed(self) -> bool:
        """Whether the search may end: the proof does not owe itself to a large constant in the objective."""
        bound, value = self.bound, self.value
        return self.is_proved and (self.unbounded or value == math.inf or bool(bound and bound.closes(value)))

    def raise_bound(self, bound: DualBound) -> None:
        if self.bound and self.bound.bound > bound.bound:
            bound = bound._replace(bound=self.bound.bound)
        self.bound = bound

    def offer(
        self, point: Point, descend: bool, optimal: bool = False, unbounded: bool = False
    ) -> Outcome | None:
        """Certify a point, or where a local solve ends if it is to ``descend``, and ``add`` the outcome."""
        outcome = self.attempt(point, descend)
        return outcome and self.add(outcome, optimal, unbounded)

    def attempt(self, point: Point, descend: bool, in_grace: bool = True) -> Outcome | None:
        """The outcome that ``offer`` would add. Unless it is ``in_grace``, it ends at the deadline."""
        variant, seed = self.compiled.at(point), self.options.seed
        inputs = variant.reformulation.forward(point)
        control = self.grace() if in_grace else self.unobserved()
        with self._worker_under(control, variant, inputs) as worker:
            if descend:
                (outcome,) = worker.attempt([Task(Kind.GIVEN, seed, 0, 0, inputs)])
            else:
                outcome = _checked(worker, inputs, variant.reformulation.smooth.leader.last, seed)
        self.budget.work += outcome.work
        return None if outcome.inputs is None else outcome

    def add(self, outcome: Outcome, optimal: bool = False, unbounded: bool = False) -> Outcome:
        """Complete the certificate of an outcome of the core's, rank it in the pool, and return it.

        The engine may know that it is ``optimal``, or that the objective is ``unbounded`` along a ray
        through it. Either claim counts only if the outcome is certified and stationary.
        """
        if self.compiled.integer_followers:
            controls = self.control.extended(0), self.grace()
            outcome = with_integer_followers(self.compiled, outcome, self.options.tol, *controls)
        proved = (optimal or unbounded) and outcome.solved
        if proved and unbounded:
            outcome, self.unbounded = outcome.ended(Termination.DIVERGED), True
        self.pool.add(outcome, proved)
        return outcome

    def unobserved(self, deadline: float = math.inf) -> Control:
        """A control that ends with the solve's or by the deadline. No callback sees its iterations."""
        return Control(min(self.control.deadline, deadline), None, self.control)

    def grace(self) -> Control:
        """The control for a certificate. All those of a solve share one allowance past the deadline.

        If the first of them begins late, as after compiling, the allowance counts from then.
        """
        late = max(time.time() - self.control.deadline, 0.0)
        if self._grace_began is None:
            self._grace_began = late
        return self.control.extended(GRACE + 2 * self.budget.longest_oracle_call - (late - self._grace_began))

    @contextlib.contextmanager
    def _worker_under(self, control: Control, variant: CompiledModel, inputs: CorePoint) -> Iterator[Worker]:
        limits = self.options.tol, self.options.max_iterations
        if self.worker is None:
            with variant.workers.lend(inputs, self.plan.settings, control, *limits) as worker:
                yield worker
        else:
            self.worker.configure(control, *limits)
            yield self.worker
            self.worker.configure(self.control, *limits)


def _checked(worker: Worker, point: CorePoint, leader_count: int, seed: int) -> Outcome:
    """Check a point. A follower that is indifferent along a ray may round to unbounded, so round anew."""
    random, rounded = None, point.copy()
    for _ in range(_ROUNDINGS):
        (outcome,) = worker.attempt([Task(Kind.CHECK, seed, 0, 0, rounded)])
        if outcome.verdict["halted"] or not outcome.verdict["unbounded"]:
            break
        random = random or np.random.default_rng(seed)  # which is slow to make, and seldom needed
        rounded[:leader_count] = point[:leader_count] * (1 + _ULPS * random.normal(size=leader_count))
    return outcome
