"""Defines `Problem`, the upper level (leader) with its lower levels (followers), and checks it."""

from __future__ import annotations

import itertools
import reprlib
from collections.abc import Iterable, Mapping, Sequence
from types import MappingProxyType
from typing import Any, Literal

from fbactr._core.base import walk
from fbactr._model.data import ModelError, check_size
from fbactr._model.expression import COMPLEMENTS, Constraint, Dual, Operation
from fbactr._model.interop import check_labels
from fbactr._model.level import Level, pack_levels, unpack_levels
from fbactr._model.parts import Part
from fbactr._model.symbols import Parameter, Variable

RowNames = Mapping[Constraint, Sequence[str]]
Ties = Literal["optimistic", "pessimistic"]

_NESTED = (
    "a follower must be a Level, not a Problem. State defender, attacker and operator as Problem(defender, "
    "[attacker, operator], ties='pessimistic'), where the attacker is a Level with no objective"
)


class Problem:
    """A leader who chooses first, knowing that the followers will reply optimally.

    A problem is immutable and picklable, and is compiled once, on first use.

    Parameters
    ----------
    leader : Level
        The upper level. It may use every variable, and the duals of the followers' constraints.
    follower : Level or sequence of Level, optional
        The lower level, or several that play a Nash game. With none, the problem is a nonlinear program.
        A level with no objective is an adversary. It moves before the others, who must have a reply to each
        of its choices.
    ties : {"optimistic", "pessimistic"}
        Among the followers' best replies, the leader picks, or else suffers the worst. Its objective is then
        the worst over them all, and its constraints must hold at each.

    Raises
    ------
    ModelError
        If a variable belongs to no level or to two, or a dual or `complements` is out of place. A follower
        with integer variables has no duals. Only a follower may lack an objective, with pessimistic ties.

    Examples
    --------
    >>> import fbactr as fb
    >>> x = fb.Variable(name="x", bounds=(0, 15))
    >>> y = fb.Variable(name="y", bounds=(0, 20))
    >>> problem = fb.Problem(
    ...     leader=fb.Level(x, minimize=x**2 + (y - 10) ** 2, subject_to=[y <= x]),
    ...     follower=fb.Level(y, minimize=(x + 2 * y - 30) ** 2, subject_to=[x + y <= 20]),
    ... )
    >>> round(fb.solve(problem).fun, 4)
    100.0

    The point of a segment whose greatest distance from any other is least:

    >>> nature = fb.Level(y)
    >>> minimax = fb.Problem(fb.Level(x, minimize=abs(x - y)), nature, ties="pessimistic")
    >>> round(fb.solve(minimax)[x], 4)
    10.0
    """

    __slots__ = (
        "__weakref__", "_cache", "_duals", "_levels", "_operations", "_parameters", "_ties", "_variables"
    )  # fmt: skip

    _row_names: RowNames = MappingProxyType({})
    _spare: Sequence[Parameter] = ()
    """Parameters that no level uses, whose values a result keeps."""

    def __init__(
        self, leader: Level, follower: Level | Iterable[Level] | None = None, *, ties: Ties = "optimistic"
    ) -> None:
        self._levels, self._ties = _checked_levels(leader, follower), checked_ties(ties)
        self._cache: dict[Any, Any] = {}
        owners = self._owners()
        self._variables = tuple(owners)
        check_size(sum(variable.size for variable in owners), "the problem's variables together")
        self._operations: list[Operation] = []
        self._parameters: list[Parameter] = []
        self._duals: list[Dual] = []
        seen: set[Part] = set(owners)
        # The followers go first, so that a dual is met there even if the leader shares it.
        for position in (*range(1, len(self._levels)), 0):
            level = self._levels[position]
            if level._sense is None:
                self._check_adversary(position, owners)
            for root in (level._objective, *level._numbers):
                self._collect(root, position, seen)
        self._check_duals()
        constraints = (level._numbers for level in self._levels)
        check_labels(itertools.chain(owners, self._parameters, self._duals, self._operations, *constraints))

    @property
    def leader(self) -> Level:
        """The upper level."""
        return self._levels[0]

    @property
    def followers(self) -> tuple[Level, ...]:
        """The lower levels."""
        return self._levels[1:]

    @property
    def variables(self) -> tuple[Variable, ...]:
        """The leader's variables, then each follower's."""
        return self._variables

    @property
    def parameters(self) -> tuple[Parameter, ...]:
        """The parameters that the levels use."""
        return tuple(self._parameters)

    @property
    def ties(self) -> Ties:
        """``"optimistic"`` or ``"pessimistic"``."""
        return self._ties

    @property
    def _is_pessimistic(self) -> bool:
        return self._ties == "pessimistic" and len(self._levels) > 1

    def __repr__(self) -> str:
        lines = [
            f"    {self._level_name(position)}: {level}\n" for position, level in enumerate(self._levels[:6])
        ]
        more = f"    ... {len(self._levels) - 6} more followers\n" if len(self._levels) > 6 else ""
        ties = "    ties: pessimistic\n" if self._ties == "pessimistic" else ""
        return f"Problem(\n{''.join(lines)}{more}{ties})"

    def __reduce__(self) -> tuple[Any, ...]:
        return _unpack_problem, (self._ties, *pack_levels(self._levels))

    def _adapter(self) -> Any:
        """The ``Adapter`` that lets other keys stand for its variables, if there is one."""
        return None

    def _require_parameters(self, *given: Mapping[Any, Any] | None) -> None:
        """Raise ``ModelError`` if a parameter of another tool's has no value, and none is given."""

    def _level_name(self, position: int) -> str:
        if position == 0:
            return "leader"
        return "follower" if len(self._levels) == 2 else f"follower {position}"

    def _owners(self) -> dict[Variable, int]:
        owners: dict[Variable, int] = {}
        for position, level in enumerate(self._levels):
            for variable in level._variables:
                if owners.setdefault(variable, position) != position:
                    raise ModelError(
                        f"{variable} belongs to two levels, {self._level_name(owners[variable])} and "
                        f"{self._level_name(position)}; list it only in the one that chooses it"
                    )
        return owners

    def _check_adversary(self, position: int, owners: dict[Variable, int]) -> None:
        """Check a level that has no objective."""
        level, name = self._levels[position], self._level_name(position)
        if not position:
            raise ModelError(f"the leader, who chooses {level._names()}, needs minimize= or maximize=")
        if self._ties != "pessimistic":
            raise ModelError(
                f"{name}, who chooses {level._names()}, has no objective: give it minimize= or maximize=, or "
                "make it an adversary by giving the Problem ties='pessimistic'"
            )
        seen: set[Part] = set()
        for constraint in level._numbers:
            for part in walk(constraint, seen, stop=Dual):
                if (owner := owners.get(part, 0)) and self._levels[owner]._sense:
                    raise ModelError(
                        f"{part} appears in {self._locate(constraint, position)}, but a follower with no "
                        f"objective moves before {self._level_name(owner)}, who chooses it"
                    )

    def _collect(self, root: Part, position: int, seen: set[Part]) -> None:
        """Note the new operations and inputs of an objective or a constraint, and check that they belong."""
        if position and isinstance(root, Constraint) and root._relation == COMPLEMENTS:
            raise ModelError(f"{self._locate(root, position)}: only the leader's level may use complements")
        for part in walk(root, seen, stop=Dual):
            if type(part) is Operation:
                self._operations.append(part)
            elif isinstance(part, Parameter):
                self._parameters.append(part)
            elif isinstance(part, Variable):
                raise ModelError(
                    f"{part} appears in {self._locate(root, position)} but belongs to no level; list it "
                    "among the variables of the level that chooses it, or make it a Parameter"
                )
            elif isinstance(part, Dual):
                if position:
                    raise ModelError(
                        f"{part} appears in {self._locate(root, position)}, but a dual is allowed only in "
                        "the leader's level"
                    )
                self._duals.append(part)

    def _locate(self, root: Part, position: int) -> str:
        name = self._level_name(position)
        if isinstance(root, Constraint):
            return f"{name} constraint {self._levels[position]._numbers[root]} ({root})"
        return f"the {name} objective"

    def _check_duals(self) -> None:
        for dual in self._duals:
            holders = [level for level in self._levels[1:] if dual._arguments[0] in level._numbers]
            if len(holders) != 1:
                raise undefined_dual(dual, shared=len(holders) > 1)
            is_adversary = holders[0]._sense is None
            if is_adversary or any(variable._integer and variable.size for variable in holders[0]._variables):
                raise missing_dual(dual, is_adversary)


def checked_ties(ties: Any) -> Ties:
    if not isinstance(ties, str) or ties not in ("optimistic", "pessimistic"):
        raise ValueError(f"ties must be 'optimistic' or 'pessimistic', not {reprlib.repr(ties)}")
    return ties  # type: ignore[return-value]


def missing_dual(dual: Dual, is_adversary: bool) -> ModelError:
    cause = "no objective" if is_adversary else "integer variables"
    return ModelError(
        f"{dual} does not exist: its follower has {cause}, and so no KKT conditions or multipliers"
    )


def undefined_dual(dual: Dual, *, shared: bool) -> ModelError:
    if shared:
        return ModelError(f"{dual} is ambiguous: several followers share the constraint; state one for each")
    return ModelError(
        f"{dual} is not the dual of a follower's constraint; keep the constraint in a name, and use that "
        "same object in the follower's subject_to and for .dual. The dual of a leader's constraint can be "
        "read from a result, but not used in the model"
    )


def _checked_levels(leader: Any, follower: Any) -> tuple[Level, ...]:
    several = not isinstance(follower, (Level, Part, str)) and isinstance(follower, Iterable)
    levels = (leader, *follower) if several else (leader,) if follower is None else (leader, follower)
    for position, level in enumerate(levels):
        if not isinstance(level, Level):
            if position and isinstance(level, Problem):
                raise TypeError(_NESTED)
            role = "a follower" if position else "the leader"
            raise TypeError(f"{role} must be a Level, not {reprlib.repr(level)}")
    return levels


def _unpack_problem(ties: Ties, *packed: Any) -> Problem:
    leader, *followers = unpack_levels(*packed)
    return Problem(leader, followers, ties=ties)
