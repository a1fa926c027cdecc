"""Builds the errors for what expressions cannot do, each saying what to write instead."""

from __future__ import annotations

from typing import Any

from fbactr._model.callers import library_function, with_aliases
from fbactr._model.parts import Part

_BRANCH = (
    "A model cannot branch on a value that is not known yet: for if, max() or min() write np.maximum or "
    "np.minimum, state the condition as a constraint, or wrap the code with fbactr.external"
)
_REWRITE = (
    "write it with arithmetic, @, indexing and smooth functions such as np.exp and np.sum, or wrap the code "
    "that calls it with fbactr.external"
)
_SOLVE = "make the solution a variable z, with the constraint A @ z == b"
_INSTEAD = {
    "linalg.solve": f"its matrix must be numbers; {_SOLVE}",
    "scipy.linalg.solve": "write np.linalg.solve",
    "scipy.linalg.norm": "write np.linalg.norm",
    "scipy.stats.norm.cdf": "write scipy.special.ndtr",
    "scipy.stats.entropy": "write scipy.special.entr(p).sum(), or rel_entr(p, q).sum()",
    "linalg.inv": _SOLVE,
    "linalg.lstsq": "make the solution a follower's variable that minimises np.sum((A @ z - b) ** 2)",
    "sign": "write np.tanh(k * x) for a smooth step",
    "heaviside": "write scipy.special.expit(k * x) for a smooth step",
    "cbrt": "write x ** (1 / 3), with x >= 0",
}
_ROUNDING = {"floor", "ceil", "rint", "round", "around", "trunc", "fix", "remainder", "fmod", "floor_divide"}
_NUMERIC_TESTS = {"isnan", "isinf", "isfinite", "isclose", "allclose", "array_equal", "any", "all"}


def _refusal(message: str) -> TypeError:
    """The error with this message, unless the user wrote only a call of the library function at fault."""
    name = library_function()
    if name is None:
        return TypeError(message)
    if name.startswith("numpy."):
        return TypeError(
            f"the function {name} is not supported on these expressions; if they are in a list or a NumPy "
            f"array, join them with np.stack first; otherwise {_REWRITE}"
        )
    return unsupported_call(name, "an expression")


def unsupported_call(name: str, subject: object) -> TypeError:
    instead = _INSTEAD.get(name, _REWRITE)
    return TypeError(f"the function {with_aliases(name)} is not supported on {subject}; {instead}")


def strict_comparison(expression: object) -> TypeError:
    return _refusal(
        f"{expression} cannot be compared with <, > or !=; constraints use <=, >= or ==. {_BRANCH}"
    )


def truth_of_expression(expression: object) -> TypeError:
    return _refusal(f"{expression} is neither true nor false. {_BRANCH}")


def truth_of_constraint(constraint: object) -> TypeError:
    return _refusal(
        f"the constraint {constraint} is neither true nor false. For 0 <= x <= 1, or constraints joined by "
        "`and`, list them apart: [0 <= x, x <= 1]. A NumPy or pandas array of expressions cannot be "
        f"compared: write np.stack([a, b]) for np.array([a, b]), A @ x for A.dot(x), and "
        f"x @ frame.T for frame @ x. {_BRANCH}"
    )


def conversion_to_number(expression: object) -> TypeError:
    return _refusal(
        f"{expression} is an expression, not a number. Use NumPy's functions instead of the math module's "
        "(np.exp(x) for math.exp(x)), np.stack([a, b]) instead of filling an array of floats, "
        "fbactr.external for code that needs numbers, and result[x] for the value at a solution"
    )


def rounding(expression: object) -> TypeError:
    return _refusal(
        f"{expression} cannot be rounded or divided with a remainder: functions must be continuous. Use / "
        "to divide, and a Variable with integer=True for a whole number"
    )


def assignment(expression: object) -> TypeError:
    return TypeError(
        f"{expression} is immutable. Build a new expression with np.stack or np.concatenate, or fix an "
        "entry with a constraint such as x[0] == 1"
    )


def output_array(expression: object) -> TypeError:
    return TypeError(
        f"an array of numbers cannot hold an expression of {expression}: write a = a + x instead of a += x, "
        "and leave out out="
    )


def unsupported_function(name: str, arguments: tuple[Any, ...]) -> TypeError:
    subject = next((argument for argument in arguments if isinstance(argument, Part)), "an expression")
    if caller := library_function():
        return unsupported_call(caller, subject)
    if name in ("less", "greater", "not_equal"):
        return strict_comparison(subject)
    if name in _ROUNDING:
        return TypeError(f"the function {with_aliases(name)} is not supported: {rounding(subject)}")
    if name in _NUMERIC_TESTS:
        return TypeError(f"{name} needs numbers, but got {subject}; apply it to result[x] after solving")
    return unsupported_call(name, subject)


def unsupported_options(name: str, error: TypeError) -> TypeError:
    return TypeError(f"{name} does not take these arguments when applied to an expression ({error})")
