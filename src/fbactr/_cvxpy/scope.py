"""Collects the constraints and the auxiliary variables that atoms add to the level in which they stand."""

from __future__ import annotations

from typing import Any

from fbactr._cvxpy.curvature import NONLINEAR, DcpAnalysis, Effect
from fbactr._cvxpy.trees import Trees
from fbactr._model import Constraint, Expression, Variable, rules
from fbactr._model.expression import Operation
from fbactr._model.ufuncs import maximum

_SELECTIONS = (rules.index, rules.view)


class Scope:
    """Where ``trees`` are translated for their values alone, so that nothing is added.

    The methods take an atom, the position of one of its operands, and the ``value`` of that operand.
    """

    def __init__(self, trees: Trees) -> None:
        self.trees = trees

    @property
    def is_dcp(self) -> bool:
        return False

    def restrict(self, atom: Any, position: int, value: Any) -> None:
        """Keep an operand nonnegative, since that is the atom's domain."""

    def restrict_logarithm(self, atom: Any, value: Any) -> None:
        """Restrict the operand of a logarithm, where that matters although it is never at the limit."""

    def nonnegative(self, atom: Any, position: int, value: Any) -> Any:
        """Restrict an operand, and give it in a form whose sign the proof of convexity can see."""
        return value

    def magnitude(self, atom: Any, position: int, value: Any, *, lifted: bool = False) -> Any:
        """The absolute value of a nonlinear operand whose sign is known, in such a form. Otherwise None.

        If it is ``lifted``, that form is a kink, which becomes a variable.
        """
        return None

    def lifting(self, atom: Any, effect: Effect) -> LevelScope | None:
        """The scope that takes variables for the atom's epigraph or hypograph, if it has only this effect."""
        return None


class LevelScope(Scope):
    """The scope of a level, with the ``constraints`` that its atoms add.

    Only a follower gets ``auxiliaries``, each with its value in terms of the model's own variables. A leader
    needs no proof of convexity, and a choice that is given to `reply` would have to include them.
    """

    def __init__(self, trees: Trees, curvature: DcpAnalysis, is_follower: bool) -> None:
        super().__init__(trees)
        self._curvature, self._is_follower = curvature, is_follower
        self.constraints: list[Constraint] = []
        self.auxiliaries: dict[Variable, Expression] = {}
        self._restricted: set[Expression] = set()

    @property
    def is_dcp(self) -> bool:
        return self._curvature.is_dcp

    def restrict(self, atom: Any, position: int, value: Any) -> None:
        operand = self.trees.operands(atom)[position]
        if self._curvature.degree(operand) and not operand.is_nonneg():
            self._require_nonnegative(value)

    def restrict_logarithm(self, atom: Any, value: Any) -> None:
        # A follower's interior-point steps need the rows. Each of the leader's may cost an adjoint solve.
        if self._is_follower or id(atom) in self.trees.partly_used:
            self.restrict(atom, 0, value)

    def nonnegative(self, atom: Any, position: int, value: Any) -> Any:
        operand, curvature = self.trees.operands(atom)[position], self._curvature
        if not (degree := curvature.degree(operand)):
            return value
        if operand.is_nonneg() and (curvature.shows_sign(operand) or not self._is_follower):
            return value
        effect = curvature.effect(operand) if degree == NONLINEAR else None
        if effect == Effect.WORSENS:
            # CVXPY restricts the variables of the convex entries' epigraphs, which can always rise to 0.
            if not operand.is_nonneg() and (is_affine := curvature.affine_entries(operand)).any():
                self._require_nonnegative(value[is_affine])
            return maximum(value, 0.0)
        if not self._is_follower or _is_variable(value) or effect not in (None, Effect.IMPROVES):
            self.restrict(atom, position, value)
            return value
        variable = self.auxiliary(f"argument of {type(atom).__name__}", value, 0.0)
        self.constraints.append(variable == value if effect is None else variable <= value)
        return variable

    def magnitude(self, atom: Any, position: int, value: Any, *, lifted: bool = False) -> Any:
        operand, curvature = self.trees.operands(atom)[position], self._curvature
        if curvature.degree(operand) < NONLINEAR or not (operand.is_nonneg() or operand.is_nonpos()):
            return None
        if not curvature.has_true_signs:
            return None
        value = value if operand.is_nonneg() else -value
        needs_kink = self._is_follower and (lifted or not curvature.shows_sign(operand))
        return maximum(value, 0.0) if needs_kink else value

    def lifting(self, atom: Any, effect: Effect) -> LevelScope | None:
        is_moved = self._is_follower and self._curvature.degree(atom)
        return self if is_moved and self._curvature.effect(atom) == effect else None

    def auxiliary(self, name: str, value: Expression, low: float | None = None) -> Variable:
        """A new variable of the follower's, whose best ``value`` is known."""
        variable = Variable(value.shape, name=name, bounds=(low, None))
        self.auxiliaries[variable] = value
        return variable

    def _require_nonnegative(self, value: Expression) -> None:
        if value not in self._restricted:
            self._restricted.add(value)
            self.constraints.append(value >= 0)


def _is_variable(value: Any) -> bool:
    """Whether an expression only selects entries of a variable, so that a limit on it is a bound."""
    while type(value) is Operation and value._rule in _SELECTIONS:
        value = value._arguments[0]
    return isinstance(value, Variable)
