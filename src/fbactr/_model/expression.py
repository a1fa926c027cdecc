"""Defines expressions and constraints, together because each makes the other, and broadcasts their shapes.

An expression's operators hand the work to the functions registered for NumPy's.
"""

from __future__ import annotations

import math
import sys
import threading
from collections.abc import Callable, Iterator
from typing import Any, NoReturn, TypeVar

import numpy as np
from numpy.typing import NDArray

from fbactr._model import callers, dispatch, errors, interop, rules
from fbactr._model.data import ENTRY_LIMIT, ModelError, Shape, check_size
from fbactr._model.parts import Array, Part, identify
from fbactr._model.printing import text

Axes = int | tuple[int, ...] | None
_Function = TypeVar("_Function", bound=Callable[..., Any])

# The tables of `dispatch`, with what their entries return.
HANDLERS: dict[str, Callable[..., Expression]] = dispatch.HANDLERS
COMPARISONS: dict[str, Callable[[Any, Any], Constraint]] = dispatch.COMPARISONS
COMPLEMENTS = "complements"

_dual_lock = threading.Lock()


def implements(*names: str) -> Callable[[_Function], _Function]:
    def register(function: _Function) -> _Function:
        HANDLERS.update(dict.fromkeys(names, function))
        return function

    return register


class Expression(Array):
    """An array-valued function of variables and parameters, which behaves as a NumPy array.

    Expressions come from arithmetic, indexing, ``@`` and NumPy functions on a `Variable` or a `Parameter`.
    They are immutable. ``<=``, ``>=`` and ``==`` make a `Constraint`, and ``result[expression]`` is the
    value at a solution. An expression has at most 10^7 entries.

    Examples
    --------
    >>> import numpy as np
    >>> import fbactr as fb
    >>> x = fb.Variable(3, name="x")
    >>> np.sum(np.exp(x[1:] - 1))
    sum(exp(x[1:] - 1))
    >>> (np.ones((2, 3)) @ x).shape
    (2,)
    """

    # No concrete kind of expression may subclass another: Python would then swap the sides of `a == b`,
    # and the sign of its dual with them.
    __slots__ = ()

    __hash__ = object.__hash__
    __array_priority__ = 10_000  # so that the operators of np.matrix defer to ours

    @property
    def __pandas_priority__(self) -> int:
        """Make pandas defer to our operators. Refuse its in-place ones, which would then fail obscurely."""
        if interop.called_in_place(sys._getframe(1)):
            raise errors.output_array(self)
        return self.__array_priority__

    @property
    def shape(self) -> Shape:
        """The length of each axis."""
        return self._shape

    @property
    def ndim(self) -> int:
        """The number of axes."""
        return len(self._shape)

    @property
    def size(self) -> int:
        """The number of entries."""
        return math.prod(self._shape)

    @property
    def T(self) -> Expression:
        """The transpose."""
        return self.transpose()

    def __repr__(self) -> str:
        return text(self)

    __add__ = dispatch.operator_for(HANDLERS, "add")
    __sub__ = dispatch.operator_for(HANDLERS, "subtract")
    __mul__ = dispatch.operator_for(HANDLERS, "multiply")
    __truediv__ = dispatch.operator_for(HANDLERS, "divide")
    __pow__ = dispatch.operator_for(HANDLERS, "power")
    __matmul__ = dispatch.operator_for(HANDLERS, "matmul")
    __le__ = dispatch.operator_for(COMPARISONS, "less_equal")
    __ge__ = dispatch.operator_for(COMPARISONS, "greater_equal")
    _equal = dispatch.operator_for(COMPARISONS, "equal")

    def __eq__(self, other: object) -> Constraint:  # type: ignore[override]
        return self._equal(other)

    def __radd__(self, other: Any) -> Expression:
        return HANDLERS["add"](other, self)

    def __rsub__(self, other: Any) -> Expression:
        return HANDLERS["subtract"](other, self)

    def __rmul__(self, other: Any) -> Expression:
        return HANDLERS["multiply"](other, self)

    def __rtruediv__(self, other: Any) -> Expression:
        return HANDLERS["divide"](other, self)

    def __rpow__(self, other: Any) -> Expression:
        return HANDLERS["power"](other, self)

    def __rmatmul__(self, other: Any) -> Expression:
        return HANDLERS["matmul"](other, self)

    def __neg__(self) -> Expression:
        return Operation(self._shape, rules.scale, (self,), (-1.0, 0.0))

    def __pos__(self) -> Expression:
        return self

    def __abs__(self) -> Expression:
        return HANDLERS["absolute"](self)

    def __lt__(self, other: object) -> NoReturn:
        raise errors.strict_comparison(self)

    __gt__ = __ne__ = __lt__

    def __bool__(self) -> NoReturn:
        raise errors.truth_of_expression(self)

    def __float__(self) -> NoReturn:
        raise errors.conversion_to_number(self)

    __int__ = __float__

    def __mod__(self, other: object = None) -> NoReturn:
        raise errors.rounding(self)

    __rmod__ = __floordiv__ = __rfloordiv__ = __round__ = __mod__

    def __xor__(self, other: object) -> NoReturn:
        raise TypeError(f"^ is not a power in Python; write ** (in an expression of {self})")

    def __len__(self) -> int:
        if not self._shape:
            raise TypeError(f"{self} is a scalar, so it has no length and cannot be iterated")
        return self._shape[0]

    def __iter__(self) -> Iterator[Expression]:
        return map(self.__getitem__, range(len(self)))

    def __getitem__(self, key: Any) -> Expression:
        shape = self._shape
        if type(key) is int and shape and -shape[0] <= key < shape[0]:
            return Operation(shape[1:], rules.index, (self,), key)
        return HANDLERS["getitem"](self, key)

    def __setitem__(self, key: object, value: object) -> NoReturn:
        raise errors.assignment(self)

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> NDArray[np.object_]:
        if dtype is not None and np.dtype(dtype) != object:
            raise errors.conversion_to_number(self)
        caller, source = sys._getframe(1), self
        if name := callers.refusing_function(caller):
            raise errors.unsupported_call(name, self)
        if not self._shape or interop.called_by_sparse(caller):
            return np.fromiter([self], object, 1).reshape(())
        if (labels := interop.contracted_labels(caller)) is not None:
            source = Operation(self._shape[::-1], rules.label, (self.T,), labels).T
        entries = source.ravel()
        return np.fromiter(entries, object, len(entries)).reshape(self._shape)

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *inputs: Any, **options: Any) -> Any:
        name = dispatch.name_of(ufunc) + ("" if method == "__call__" else f".{method}")
        if "out" not in options:
            return dispatch.apply_among(map(type, inputs), "__array_ufunc__", name, inputs, options)
        target = options.pop("out")[0]
        if not isinstance(target, np.ndarray) or target.dtype != object:
            raise errors.output_array(self)
        target[...] = np.asarray(dispatch.apply(name, inputs, options))
        return target

    def __array_function__(self, function: Any, types: Any, arguments: Any, options: Any) -> Any:
        return dispatch.apply_among(
            types, "__array_function__", dispatch.name_of(function), arguments, options
        )

    def sum(self, axis: Axes = None, *, keepdims: bool = False) -> Expression:
        """The sum along the axes, or of all entries."""
        return HANDLERS["sum"](self, axis, keepdims=keepdims)

    def mean(self, axis: Axes = None, *, keepdims: bool = False) -> Expression:
        """The mean along the axes, or of all entries."""
        return HANDLERS["mean"](self, axis, keepdims=keepdims)

    def prod(self, axis: Axes = None, *, keepdims: bool = False) -> Expression:
        """The product along the axes, or of all entries."""
        return HANDLERS["prod"](self, axis, keepdims=keepdims)

    def max(self, axis: Axes = None, *, keepdims: bool = False) -> Expression:
        """The largest entry along the axes, or of all entries."""
        return HANDLERS["max"](self, axis, keepdims=keepdims)

    def min(self, axis: Axes = None, *, keepdims: bool = False) -> Expression:
        """The smallest entry along the axes, or of all entries."""
        return HANDLERS["min"](self, axis, keepdims=keepdims)

    def cumsum(self, axis: int | None = None) -> Expression:
        """The running sum along an axis, or of all entries."""
        return HANDLERS["cumsum"](self, axis)

    def dot(self, other: Any) -> Expression:
        """The product as `numpy.dot` defines it."""
        return HANDLERS["dot"](self, other)

    def reshape(self, *shape: Any, order: str = "C") -> Expression:
        """The same entries in another shape."""
        return HANDLERS["reshape"](self, shape[0] if len(shape) == 1 else shape, order=order)

    def ravel(self, order: str = "C") -> Expression:
        """The entries as a vector."""
        return self if len(self._shape) == 1 else self.reshape(-1, order=order)

    flatten = ravel

    def transpose(self, *axes: Any) -> Expression:
        """The expression with its axes reversed, or in the given order."""
        if len(self._shape) < 2:
            return self
        return HANDLERS["transpose"](self, axes[0] if len(axes) == 1 else axes or None)

    def squeeze(self, axis: Axes = None) -> Expression:
        """The expression without axes of length one."""
        return HANDLERS["squeeze"](self, axis)

    def copy(self) -> Expression:
        """The expression itself, since it is immutable."""
        return self


class Operation(Expression):
    """An expression that ``rule`` computes from others and from a ``detail`` whose meaning it states."""

    __slots__ = ("_detail", "_rule")
    _fields = ("_shape", "_rule", "_detail")

    def __init__(
        self, shape: Shape, rule: rules.Rule, arguments: tuple[Expression, ...], detail: Any = None
    ) -> None:
        self._shape = shape
        self._rule = rule
        self._arguments = arguments
        self._detail = detail
        if shape and math.prod(shape) > ENTRY_LIMIT:
            check_size(math.prod(shape), f"{self}, of shape {shape},")


class Constraint(Part):
    """An elementwise condition, made by ``<=``, ``>=`` or ``==`` on expressions, or by `complements`.

    Examples
    --------
    >>> import fbactr as fb
    >>> supply = fb.Variable(2, name="supply")
    >>> balance = supply.sum() == 100
    >>> balance
    sum(supply) == 100
    >>> revenue = balance.dual * supply[0]
    """

    __slots__ = ("__weakref__", "_dual", "_identity", "_relation", "_shape")
    _fields = ("_shape", "_relation")
    _dual: Dual

    def __init__(self, left: Expression, relation: str, right: Expression, *others: Part) -> None:
        self._arguments = (left, right, *others)
        self._relation = relation
        self._shape = common_shape(left, right)
        if len(self._shape) > 1:
            check_size(math.prod(self._shape), f"the constraint {self}")
        identify(self)

    @property
    def shape(self) -> Shape:
        """The shape of the two sides, broadcast together."""
        return self._shape

    @property
    def dual(self) -> Expression:
        """The multiplier of a follower's constraint, for use in the leader's level or in ``result[...]``.

        A leader's constraint has one, its shadow price, in ``result[...]`` alone. It is nonnegative for an
        inequality, whether its level minimises or maximises. For ``lhs == rhs`` it is the rate at which the
        level's optimal objective rises with ``rhs``. Plain numbers count as ``rhs`` on whichever side they
        stand, since Python does not tell ``1 == x`` from ``x == 1``.
        """
        if self._relation == COMPLEMENTS:
            raise ModelError(f"{self} has no dual: only equalities and inequalities do")
        with _dual_lock:
            if not hasattr(self, "_dual"):
                self._dual = Dual(self)
        return self._dual

    def _companions(self) -> tuple[Constraint, ...]:
        """The other constraints that a level must have with this one."""
        return ()

    def __repr__(self) -> str:
        left, right = map(text, self._arguments)
        if self._relation == COMPLEMENTS:
            return f"complements({left}, {right})"
        return f"{left} {self._relation} {right}"

    def __bool__(self) -> NoReturn:
        if self._relation == "==" and interop.called_by_pandas(sys._getframe(1)):
            raise ModelError(*errors.truth_of_constraint(self).args)  # it would take a TypeError for False
        raise errors.truth_of_constraint(self)

    def __and__(self, other: object) -> NoReturn:
        raise errors.truth_of_constraint(self)

    __le__ = __ge__ = __and__


class Dual(Expression):
    """The multipliers of a constraint. There is one such object for each constraint."""

    __slots__ = ()

    def __init__(self, constraint: Constraint) -> None:
        self._arguments = (constraint,)
        self._shape = constraint._shape

    @property
    def name(self) -> str:
        constraint = self._arguments[0]
        return f"({constraint}).dual"

    @classmethod
    def _restore(cls, arguments: tuple[Any, ...], state: tuple[Any, ...]) -> Part:
        constraint: Constraint = arguments[0]
        return constraint.dual


def common_shape(a: Array, b: Array) -> Shape:
    if a._shape == b._shape or not b._shape:
        return a._shape
    if not a._shape:
        return b._shape
    rank = max(len(a._shape), len(b._shape))
    pairs = list(zip(*((1,) * (rank - len(side._shape)) + side._shape for side in (a, b)), strict=True))
    if any(left != right and 1 not in (left, right) for left, right in pairs):
        raise mismatch(a, b, "do not broadcast together")
    return tuple(math.prod({left, right}) for left, right in pairs)


def mismatch(a: Any, b: Any, fault: str) -> ModelError:
    left, right = (text(side) if isinstance(side, Array) else "the data" for side in (a, b))
    return ModelError(f"{left}, of shape {a.shape}, and {right}, of shape {b.shape}, {fault}")
