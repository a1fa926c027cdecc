"""Wraps black-box functions, Python code that cannot be traced, so that a model can call them."""

from __future__ import annotations

import math
import re
import reprlib
import threading
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from fbactr._model import rules
from fbactr._model.data import TERM_LIMIT, Floats, ModelError, Shape, ShapeLike, as_shape, check_size
from fbactr._model.differences import finite_differences
from fbactr._model.expression import Expression, Operation
from fbactr._model.interop import as_floats, densified
from fbactr._model.operands import operand

Function = Callable[[Floats], Any]

_ROLES = ("function", "jacobian", "hessian")
_CACHED_POINTS = 16
_MATH_DOMAIN = re.compile(r"math domain error|expected a (\w+ input|number (in range|between))")


def external(
    function: Function,
    *,
    shape: ShapeLike = (),
    jacobian: Function | None = None,
    hessian: Function | None = None,
) -> External:
    """Wrap code that needs real numbers, such as a simulator, so that it can be called on expressions.

    Derivatives that are not supplied are differenced, which takes about ``4 * n`` calls for a gradient and
    ``4 * n**2`` for a Hessian. A function in a follower needs third derivatives, so supply what you can.

    Parameters
    ----------
    function : callable
        Takes one 1-D array of ``n`` floats and returns an array of `shape`. It must be smooth, and give the
        same answer for the same point. It may return NaN outside its domain. An overflow, or a domain error
        of the ``math`` module, counts as NaN; its other exceptions reach the caller of `solve`.
    shape : int or tuple of int, optional
        The shape of the function's value; a scalar by default.
    jacobian : callable, optional
        Returns the first derivatives, of shape ``shape + (n,)``.
    hessian : callable, optional
        Returns the second derivatives, of shape ``shape + (n, n)``.

    Returns
    -------
    callable
        Gives an expression when called on an expression, and calls `function` when called on numbers. Its
        method ``check_derivatives(point)`` compares the supplied derivatives with differences.

    Examples
    --------
    >>> import math
    >>> import fbactr as fb
    >>> cost = fb.external(lambda v: math.cosh(v[0] - 1) + v[1] ** 2)
    >>> cost([1, 2])
    5.0
    >>> x = fb.Variable(2, name="x")
    >>> round(fb.solve(fb.Problem(fb.Level(x, minimize=cost(x))), starts=1).fun, 6)
    1.0
    """
    for role, supplied in zip(_ROLES, (function, jacobian, hessian), strict=True):
        if not callable(supplied) and (supplied is not None or role == "function"):
            raise TypeError(f"the {role} of an external must be callable, not {reprlib.repr(supplied)}")
    return External((function, jacobian, hessian), as_shape(shape, "an external function"))


class _DerivativeCache(threading.local):
    """A cache of each thread's latest derivatives, by point and order, so that outputs share calls."""

    def __init__(self) -> None:
        self.points: dict[bytes, dict[int, Floats]] = {}


class External:
    """A function wrapped by `external`."""

    def __init__(self, functions: tuple[Function | None, ...], shape: Shape) -> None:
        self._functions = functions
        self._origins: Floats | float = 0.0
        self._shape = shape
        self._cache = _DerivativeCache()
        name = getattr(functions[0], "__name__", "")
        self.name = name if name.isidentifier() else "external"

    def __repr__(self) -> str:
        return f"external({self.name}, shape={self._shape})"

    def __reduce__(self) -> tuple[Any, ...]:
        return External, (self._functions, self._shape)

    def __call__(self, argument: Any) -> Any:
        """Give an expression if ``argument``, a vector or a list of scalars, holds any, or else the value."""
        vector = operand(argument, f"the argument of {self.name}")
        if not isinstance(vector, Expression):
            values = self._call(0, self._as_point(vector))
            return values.reshape(self._shape) if self._shape else values.item()
        if vector.ndim > 1:
            raise ModelError(
                f"{self.name} takes a vector, but {vector} has shape {vector.shape}; use .ravel()"
            )
        return Operation(self._shape, rules.call, (vector,), self)

    def check_derivatives(self, point: ArrayLike, *, tol: float = 1e-5) -> dict[str, float]:
        """Compare the supplied derivatives with differences.

        Parameters
        ----------
        point : array_like
            Where to compare them.
        tol : float, optional
            The largest error accepted, relative to the larger of 1 and the derivative.

        Returns
        -------
        dict
            The largest such error of ``"jacobian"`` and of ``"hessian"``, for those supplied.

        Raises
        ------
        ModelError
            If an error exceeds `tol`. The message names the entry.

        Examples
        --------
        >>> import fbactr as fb
        >>> area = fb.external(lambda v: v[0] * v[1], jacobian=lambda v: [v[1], v[0]])
        >>> area.check_derivatives([2, 3])["jacobian"] < 1e-9
        True
        """
        point = self._as_point(point)
        errors = {}
        for order in (1, 2):
            if self._functions[order] is None:
                continue
            supplied, expected = self._call(order, point), self._difference(order, point)
            error = np.abs(supplied - expected) / np.maximum(np.abs(expected), 1)
            errors[_ROLES[order]] = float(error.max(initial=0))
            if not errors[_ROLES[order]] <= tol:
                worst = int(error.argmax())
                entry = [int(i) for i in np.unravel_index(worst, self._shape + supplied.shape[1:])]
                raise ModelError(
                    f"the {_ROLES[order]} of {self.name} gives {supplied.flat[worst]:.8g} at entry {entry}, "
                    f"but differences give {expected.flat[worst]:.8g}"
                )
        return errors

    def _as_point(self, values: Any) -> Floats:
        point = np.atleast_1d(as_floats(values, f"the argument of {self.name}"))
        if point.ndim > 1:
            raise ModelError(f"{self.name} takes a vector, not an array of shape {point.shape}")
        return point

    def _around(self, origins: Floats) -> External:
        """The same function of translated arguments, whose differences take steps to suit their offsets."""
        function = External(self._functions, self._shape)
        function._origins = origins
        return function

    def _forget(self) -> None:
        self._cache = _DerivativeCache()

    def _outputs(self) -> list[BlackBoxOutput]:
        return [BlackBoxOutput(self, (index,)) for index in range(math.prod(self._shape))]

    def _derivatives(self, order: int, point: Floats) -> Floats:
        """All derivatives of one order: an axis for the outputs, then ``order`` axes for the arguments."""
        points, key = self._cache.points, point.tobytes()
        points[key] = found = points.pop(key, {})
        if len(points) > _CACHED_POINTS:
            del points[next(iter(points))]
        if order not in found:
            supplied = order < len(self._functions) and self._functions[order] is not None
            found[order] = self._try(order, point) if supplied else self._difference(order, point)
        return found[order]

    def _difference(self, order: int, point: Floats) -> Floats:
        size = math.prod(self._shape) * len(point) ** order
        check_size(size, f"the derivatives of order {order} of {self.name}", TERM_LIMIT)
        known = max(lower for lower, function in enumerate(self._functions[:order]) if function is not None)
        return finite_differences(partial(self._try, known), point, order - known, self._origins)

    def _try(self, order: int, point: Floats) -> Floats:
        """Call the user's code, and return NaN for an overflow or a domain error.

        At the solver's trial points, ``math`` may raise where NumPy would give NaN or infinity.
        """
        try:
            return self._call(order, point)
        except (OverflowError, ValueError) as error:
            if isinstance(error, ValueError) and not _MATH_DOMAIN.match(str(error)):
                raise
        return np.full((math.prod(self._shape), *(len(point),) * order), np.nan)

    def _call(self, order: int, point: Floats) -> Floats:
        function = self._functions[order]
        assert function is not None
        returned = function(point.copy())
        try:
            values = np.asarray(densified(returned))
        except ValueError:
            values = np.asarray(None)
        if values.dtype.kind not in "fiub":
            raise ModelError(f"{self._role(order)} must return real numbers, not {reprlib.repr(returned)}")
        axes = (len(point),) * order
        expected = self._shape + axes
        if values.shape != expected and values.squeeze().shape != tuple(n for n in expected if n != 1):
            hint = "" if order else "; state its shape with external(..., shape=...)"
            raise ModelError(f"{self._role(order)} returned shape {values.shape} instead of {expected}{hint}")
        return values.astype(np.float64, order="C").reshape(math.prod(self._shape), *axes)

    def _role(self, order: int) -> str:
        return f"the {_ROLES[order]} of {self.name}" if order else f"the external function {self.name}"


@dataclass(frozen=True, slots=True)
class BlackBoxOutput:
    """One scalar output of an external function, or a partial derivative of it, as the graph calls it."""

    source: External
    index: tuple[int, ...]
    """The output, then the arguments that it is differentiated by."""

    def _derivative(self, order: int, point: Floats) -> Any:
        return self.source._derivatives(len(self.index) - 1 + order, point)[self.index]

    def value(self, point: Floats) -> float:
        return float(self._derivative(0, point))

    def gradient(self, point: Floats) -> Floats:
        return np.array(self._derivative(1, point))

    def hessian(self, point: Floats) -> Floats:
        return np.array(self._derivative(2, point))

    def partial(self, index: int) -> BlackBoxOutput:
        return BlackBoxOutput(self.source, (self.index[0], *sorted((*self.index[1:], index))))
