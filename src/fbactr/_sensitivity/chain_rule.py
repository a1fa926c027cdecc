"""Differentiates a model's expressions on one branch, by the chain rule."""

from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from fbactr._core.base import joined, walk
from fbactr._core.convexity import find_kinks
from fbactr._core.graph import Graph, compacted
from fbactr._core.tape import Evaluator, Tape
from fbactr._lp.matrices import LAST_DIGITS, ROUNDING, Floats, Matrix, matrix_of, times
from fbactr._model import Expression, Parameter, rules
from fbactr._model.expression import Dual, Operation
from fbactr._model.interop import check_labels
from fbactr._sensitivity.branch import SolutionBranch
from fbactr._sensitivity.context import Context
from fbactr._sensitivity.errors import NoDerivative
from fbactr._sensitivity.program import random_weights
from fbactr._sensitivity.tangents import SHORT_STEP, is_nonsmooth

_CANCELLED = 1e-11  # a rate this small beside its terms is zero
_NOISE = 1e-14  # in a derivative of an unknown, beside the largest
_AGREED = 1e-8  # of its terms, within which two solutions give the same value
_NEARBY, _FAR = 1e-2, 1e3  # scales


class Question:
    """An expression to differentiate by a parameter, as a function of its variables, duals and that."""

    def __init__(self, expression: Expression, parameter: Parameter, is_objective: bool) -> None:
        self.expression, self.parameter, self.is_objective = expression, parameter, is_objective
        parts, graph = walk(expression, set(), stop=Dual), Graph()
        check_labels(parts)
        self.data = {part: None for part in parts if type(part) is Parameter and part is not parameter}
        self.symbols = [part for part in parts if type(part) is not Operation and part not in self.data]
        leaves = [*self.symbols, *self.data]
        known: rules.Known = {each: rules.shaped(graph.inputs(each.size), each.shape) for each in leaves}
        rules.run(graph, (part for part in parts if type(part) is Operation), known)
        self._graph, roots = compacted(graph, joined([np.ravel(known[expression])]))
        self._count = sum(each.size for each in self.symbols)
        self._tape = Tape(self._graph, roots, np.arange(self._count), 1)

    @cached_property
    def has_kinks(self) -> bool:
        return find_kinks(self._graph, self._count) is not None

    @property
    def has_black_box(self) -> bool:
        return bool(self._graph.externals)

    @property
    def has_duals(self) -> bool:
        return any(type(each) is Dual for each in self.symbols)

    def not_unique(self) -> NoDerivative:
        what = "a dual or a variable in" if self.has_duals else "the value of"
        return NoDerivative(
            f"{what} {self.expression} is not unique: it differs among solutions that are equally good"
        )

    def evaluate(self, leaves: Floats, step: Floats) -> tuple[Floats, Matrix]:
        """The value and the Jacobian, after a step in the symbols from these values of them and the data."""
        weights = np.zeros(self._tape.output_count)
        return Evaluator(self._tape).derivatives(leaves, leaves[: self._count] + step, weights)[:2]


class Answer(NamedTuple):
    """An expression's value and derivative at one solution, each with the error that it may have.

    The derivative is NaN if the solution's equations leave it undecided.
    """

    value: Floats
    value_error: Floats
    derivative: Floats
    derivative_error: Floats
    speed: float
    """The longest scaled step of an unknown, for the parameter's random move."""

    def has_value_of(self, other: "Answer") -> bool:
        return not (abs(self.value - other.value) > self.value_error + other.value_error).any()

    def has_derivative_of(self, other: "Answer") -> bool:
        errors = self.derivative_error + other.derivative_error
        return bool((abs(self.derivative - other.derivative) <= errors).all())


class Linearisation:
    """A question's expression on a branch, in the scaled unknowns and multipliers and the parameter."""

    def __init__(self, question: Question, context: Context, branch: SolutionBranch) -> None:
        self._question, self._context, self._branch = question, context, branch
        self._steps = len(branch.scaled.scales)
        self._count = self._steps + len(branch.multipliers)
        self._leaves, self._selection = self._leaf_values(), self._selected()
        self.value, jacobian = question.evaluate(self._leaves, np.zeros(self._selection.shape[0]))
        total: Any = jacobian @ self._selection
        self._indirect, self._direct = total[:, : self._count], total[:, self._count :].toarray()
        self._jacobian = jacobian

    def _leaf_values(self) -> Floats:
        model, branch, scaled = self._context.model, self._branch, self._branch.scaled
        inputs, unknowns = branch.inputs.copy(), scaled.program.unknowns
        inputs[unknowns[abs(inputs[unknowns]) <= LAST_DIGITS * scaled.scales]] = 0  # the edge of many domains
        point = self._context.point_of(inputs)
        multipliers = branch.multipliers * scaled.sizes[0] / scaled.sizes[1:]
        leaves = [*self._question.symbols, *self._question.data]
        values = model.value(leaves, point, lambda _, rows: multipliers[rows])
        return np.concatenate([[], *values], axis=None)

    def _selected(self) -> Matrix:
        """The Jacobian of the symbols by the scaled unknowns and multipliers, and then the parameter."""
        scaled, model, parameter = self._branch.scaled, self._context.model, self._question.parameter
        positions = np.full(len(scaled.inputs), -1)
        positions[scaled.program.unknowns] = np.arange(self._steps)
        units = np.concatenate((scaled.scales, scaled.sizes[0] / scaled.sizes[1:], np.ones(parameter.size)))
        columns, signs = [np.zeros(0, int)], [np.zeros(0)]
        for symbol in self._question.symbols:
            if symbol is parameter:
                own, sign = self._count + np.arange(symbol.size), 1.0
            elif span := model.own_dual(symbol):
                own, sign = self._steps + np.arange(span.first, span.last), span.sign
            else:
                span = model.slice_of(symbol)
                own, sign = positions[self._context.indices[span.first : span.last]], span.sign
            columns.append(own)
            signs.append(np.full(len(own), sign))
        column, sign_of = np.concatenate(columns), np.concatenate(signs)
        moving = np.flatnonzero(column >= 0)  # an integer stays
        return matrix_of((sign_of * units[column])[moving], moving, column[moving], (len(column), len(units)))

    def _after(self, step: Floats) -> tuple[Floats, Matrix]:
        """The value and the Jacobian after a step in the unknowns, the multipliers and any more."""
        step = np.pad(step, (0, self._selection.shape[1] - len(step)))
        return self._question.evaluate(self._leaves, times(self._selection, step))

    def _is_nonsmooth_along(self, step: Floats) -> bool:
        step = np.pad(step, (0, self._selection.shape[1] - len(step)))
        longest = abs(step[: self._steps]).max(initial=0)
        step[: self._steps][abs(step[: self._steps]) <= ROUNDING * longest] = 0
        step *= SHORT_STEP / max(longest, 1)
        return is_nonsmooth(lambda length: self._after(length * step)[1], times(self._selection, step))

    def changes_along(self, direction: Floats) -> bool:
        """Whether the expression changes to first order in this direction, or has a kink in it."""
        if not times(abs(self._selection)[:, : self._count], abs(direction)).any():
            return False
        own_duals = times(self._magnitudes[:, self._steps : self._count], abs(direction[self._steps :]))
        if self._context.model.followers and own_duals.any():  # each is a shadow price, so no changes cancel
            return True
        rates = times(self._indirect, direction)
        terms = times(self._magnitudes[:, : self._count], abs(direction))
        return bool((abs(rates) > _CANCELLED * terms).any()) or self._is_nonsmooth_along(direction)

    def has_kink_along(self, direction: Floats, move: Floats) -> bool:
        """Whether a kink changes the expression anywhere on a line, on which it is constant nearby.

        The parameter makes a short ``move``, so that a change in the derivative shows too. The objective's
        kinks are rows of the program, so that a face ends at them.
        """
        if self._question.is_objective or not direction.any() or not self._question.has_kinks:
            return False
        here, *ends = (
            self._after(np.append(each * direction, _NEARBY * move))[0] for each in (0, -_FAR, _FAR)
        )
        return any(not (abs(end - here) <= _FAR * ROUNDING * self._sizes).all() for end in ends)

    @cached_property
    def _magnitudes(self) -> Matrix:
        """The sizes of the Jacobian's entries here and nearby, since here one may happen to vanish."""
        distance = 0 if self._question.has_black_box else _NEARBY  # which may raise beyond its bounds
        nearby = abs(self._after(distance * random_weights(self._count))[1])
        nearby.data[~np.isfinite(nearby.data)] = 0
        return sparse.csr_array((abs(self._jacobian) + nearby) @ abs(self._selection))

    @cached_property
    def _sizes(self) -> Floats:
        """How much each entry changes over a step of 1."""
        return times(self._magnitudes[:, : self._count], np.ones(self._count))

    def answer(self, tangents: Floats, move: Floats) -> Answer:
        """Apply the chain rule. The expression must be smooth along this ``move`` of the parameter."""
        derivative = self._indirect @ tangents + self._direct
        if not np.isfinite(derivative).all() or self._is_nonsmooth_along(np.append(tangents @ move, move)):
            raise NoDerivative(f"{self._question.expression} is not differentiable at the solution")
        noise = _NOISE * np.maximum(abs(tangents).max(axis=0, initial=0), 1 / abs(move))
        tangent_errors = _CANCELLED * abs(tangents) + noise * (tangents != 0)
        errors = times(self._magnitudes[:, : self._count], tangent_errors)
        errors += _CANCELLED * self._magnitudes[:, self._count :].toarray()
        return self.undecided(tangents, move)._replace(derivative=derivative, derivative_error=errors)

    def undecided(self, tangents: Floats, move: Floats) -> Answer:
        """The answer where the derivative depends on which rows start or stop to bind."""
        unknown = np.full(self._direct.shape, np.nan)
        error = _AGREED * self._sizes + ROUNDING * abs(self.value)
        return Answer(self.value, error, unknown, unknown, abs(tangents[: self._steps] @ move).max(initial=0))

    def gradient(self) -> Floats:
        """The gradient of a random combination of the entries, by a point of the written model."""
        model, sizes = self._context.model, self._sizes
        combined = np.asarray((random_weights(len(sizes)) / np.where(sizes > 0, sizes, 1)) @ self._jacobian)
        gradient, first = np.zeros(len(model.defaults)), 0
        for symbol in self._question.symbols:
            if not (symbol is self._question.parameter or model.own_dual(symbol)):
                span = model.slice_of(symbol)
                gradient[span.first : span.last] += span.sign * combined[first : first + symbol.size]
            first += symbol.size
        return gradient
