"""The smooth programmes that meet at a solution, and how the solution of each moves."""

import numpy as np

from fbactr._model.matrices import Flags, Floats, Indices, Matrix, stacked, times
from fbactr._sensitivity.equations import Equations
from fbactr._sensitivity.jacobian import SHORT, jump
from fbactr._sensitivity.multipliers import Multipliers, could_bind, fit_multipliers
from fbactr._sensitivity.program import ACTIVE, FLOOR, Expansion, Neighbourhood, pulls, typical

_MOST_FITS = 200
_NEWTON_STEPS = 3
_FARTHEST = 1e-2  # scales, by which those may move a solution
_ROUNDS = 4  # of sorting the rows
_PROBE = 1e-3  # scales


class NoDerivative(ValueError):
    def __init__(self, cause: str) -> None:
        super().__init__(f"there is no derivative, because {cause}")


_NOT_STATIONARY = (
    "the KKT conditions do not describe this solution. It may lie where the follower's reply jumps, or "
    "where a slope is infinite"
)
KINK = "the solution is not differentiable here: a constraint starts or stops to bind as the parameter moves"


class Branch:
    """The ``binding`` rows stay zero along it. Those that are only ``touching`` have no multiplier.

    Its ``inputs`` and ``multipliers`` are the solution's after Newton's method.
    """

    def __init__(self, around: Neighbourhood, fitted: Multipliers) -> None:
        self.inputs, self._held = around.inputs, fitted.held
        at = around.expansion(self.inputs, fitted.values)
        if not (np.isfinite(fitted.values).all() and np.isfinite(at.hessian.data).all()):
            raise NoDerivative(_NOT_STATIONARY)
        unit = typical(_objective_terms(at)[_loose(at)])
        self.around = around = around.with_objective_size(unit)
        self.multipliers = fitted.values / unit
        self._at = around.expansion(self.inputs, self.multipliers)
        for _ in range(_ROUNDS):
            self._sort_rows()
            if self._newton_confirms_rows():
                break
        else:
            raise NoDerivative(_NOT_STATIONARY)
        self._forward = self.equations
        if self.touching.any():
            self._forward = Equations(self._at, self.binding | self.touching)

    @property
    def is_regular(self) -> bool:
        """Whether its rows are independent, and fix every unknown."""
        return self._forward.regular

    def _terms(self) -> Floats:
        """The size of each equation of stationarity."""
        return np.maximum(_objective_terms(self._at) + pulls(self._at.jacobian, self.multipliers), FLOOR)

    def _strong(self) -> Flags:
        """The rows that are held, or whose multiplier is positive beyond rounding."""
        shares = self.multipliers * times(abs(self._at.jacobian), 1 / self._terms())
        return self._held | (shares > ACTIVE)

    def _on_limit(self) -> Flags:
        return self._at.rows > -self.around.margins

    def _sort_rows(self) -> None:
        self.binding = self._strong()
        self.multipliers[~self.binding] = 0
        self.touching = self._on_limit() & ~self.binding
        self._spared = np.zeros_like(self.binding)
        if self.touching.any():
            self._spared = could_bind(self._at, self.binding, self.touching)
        self.binding, self.touching = self.binding | self._spared, self.touching & ~self._spared
        self._at = self.around.expansion(self.inputs, self.multipliers)

    def _newton_confirms_rows(self) -> bool:
        """Whether the rows were sorted rightly. A multiplier or a slack that was only error now vanishes."""
        around, self.equations = self.around, Equations(self._at, self.binding)
        for _ in range(_NEWTON_STEPS):
            step, change = self.equations.correction(self._at, self.multipliers)
            if not abs(step).max(initial=0) < _FARTHEST:
                raise NoDerivative(_NOT_STATIONARY)
            self.inputs, self.multipliers = around.moved(self.inputs, step), self.multipliers + change
            self._at = around.expansion(self.inputs, self.multipliers)
        gradient, rows, jacobian, _ = self._at
        self.equations.move_to(self._at)
        errors = (gradient + self.multipliers @ jacobian) / self._terms(), rows[self.binding], rows.clip(0)
        if not all((abs(each) <= FLOOR).all() for each in errors):
            raise NoDerivative(_NOT_STATIONARY)
        strong = self._strong() | self._spared
        return bool((strong == self.binding).all() and ((self._on_limit() & ~strong) == self.touching).all())

    def fixes(self, step_weights: Floats, multiplier_weights: Floats) -> bool:
        """Whether this weighting of the unknowns and multipliers has just one value."""
        sides = np.concatenate((step_weights, multiplier_weights[self.equations.held]))
        return self.equations.solve(sides) is not None

    def tangents(self, places: Indices, move: Floats) -> tuple[Floats, Floats]:
        """The derivatives of the unknowns and of the multipliers, with a column for each of these inputs.

        The model itself must be smooth along a ``move`` of them.
        """
        held = self._forward.held

        def sides(length: float) -> Matrix:
            inputs = self.inputs.copy()
            inputs[places] += length * SHORT * move
            tilts, shifts = self.around.response(inputs, self.multipliers, places)
            return stacked(tilts, shifts[held])

        if jump(sides, SHORT * move):
            raise NoDerivative("the model is not differentiable in the parameter at its value")
        solution = self._forward.solve(-sides(0).toarray())
        if solution is None:
            raise NoDerivative(KINK)
        largest = abs(solution).max(axis=0, initial=0)
        steps, changes = self._forward.split(solution, len(self.multipliers))
        forces = self._at.jacobian.T @ (changes * self.touching[:, None])
        if (abs(forces) > FLOOR * largest).any():
            raise NoDerivative(KINK)
        return steps, changes

    def probes(self, places: Indices, move: Floats, step: Floats) -> list[Floats]:
        """A point of the branch on each side, along a ``move`` of the inputs that has this ``step``."""
        around, idle = self.around, ~(self.binding | self.touching)
        _, shifts = around.response(self.inputs, self.multipliers, places)
        rates = abs(times(self._at.jacobian, step) + times(shifts, move))[idle] / -self._at.rows[idle]
        length = 1 / max(max(abs(step).max(initial=0), 1) / _PROBE, 2 * rates.max(initial=0))
        points = []
        for signed in (-length, length):
            inputs, multipliers = around.moved(self.inputs, signed * step), self.multipliers
            inputs[places] += signed * move
            for _ in range(_NEWTON_STEPS):
                correction, change = self._forward.correction(around.expansion(inputs), multipliers)
                inputs, multipliers = around.moved(inputs, correction), multipliers + change
            points.append(inputs)
        return points


def branches_through(around: Neighbourhood, fitted: Multipliers) -> list[Branch]:
    """Enough to cover all points nearby. Mostly one will do, whose pairs at zero are mere inequalities."""
    pending: list[tuple[tuple[int, ...], Multipliers]] = [((), fitted)]
    for chosen, (_, _, side) in pending:
        if len(pending) > _MOST_FITS:
            raise NoDerivative("too many branches meet at the solution to tell whether they agree")
        if side is not None:
            children = (*chosen, side), (*chosen, around.program.partner(side))
            pending += [(child, fit_multipliers(around, child)) for child in children]
    return [Branch(around, each) for _, each in pending if each.doubtful is None]


def _objective_terms(at: Expansion) -> Floats:
    """The size of the slope by each unknown, within a step of 1."""
    return abs(at.gradient) + times(abs(at.hessian), np.ones(len(at.gradient)))


def _loose(at: Expansion) -> Flags:
    """The unknowns that are not on a bound, where a penalty would set the scale of nothing else."""
    bounds = np.flatnonzero((np.diff(at.jacobian.indptr) == 1) & (at.rows > -ACTIVE))
    return ~np.isin(np.arange(len(at.gradient)), at.jacobian[bounds].indices)
