"""Validates the user's options."""

import functools
import math
import numbers
from concurrent.futures import Executor
from typing import Any

from fbactr._engines.state import Options

_LARGEST_COUNT = 2**31 - 1


def _integer(name: str, value: Any, least: int) -> int:
    if type(value) is not int and (isinstance(value, bool) or not isinstance(value, numbers.Integral)):
        raise TypeError(f"{name} must be an integer, not {value!r}")
    if value < least:
        raise ValueError(f"{name} must be at least {least}, not {value}")
    return int(value)


def _count(name: str, value: Any) -> int:
    return min(_integer(name, value, 1), _LARGEST_COUNT)


def _real(name: str, value: Any) -> float:
    if type(value) is not float and (isinstance(value, bool) or not isinstance(value, numbers.Real)):
        raise TypeError(f"{name} must be a number, not {value!r}")
    try:
        return float(value)
    except OverflowError:
        return -math.inf if value < 0 else math.inf


def validate(*given: Any, **named: Any) -> Options:
    """Check the arguments of ``_validated``. Programs repeat their options, so the last few are cached."""
    try:
        return _validated(*given, **named)
    except TypeError:  # perhaps only because a wrong value cannot be hashed
        pass
    return _validated.__wrapped__(*given, **named)


@functools.lru_cache(maxsize=32, typed=True)
def _validated(
    starts: Any = None,
    seed: Any = 0,
    method: Any = "auto",
    tol: Any = 1e-8,
    max_iterations: Any = None,
    time_limit: Any = None,
    gap: Any = None,
) -> Options:
    if not isinstance(method, str) or method not in ("auto", "paper", "exact"):
        raise ValueError(f"method must be 'auto', 'paper' or 'exact', not {method!r}")
    starts = 0 if starts is None else _count("starts", starts)
    tol = tol if type(tol) is float else _real("tol", tol)
    if method == "paper" and starts > 1:
        raise ValueError(f"method='paper' runs from one start, so starts cannot be {starts}")
    if not 0 < tol < 1:
        raise ValueError(f"tol must lie between 0 and 1, not {tol}")
    time_limit = math.inf if time_limit is None else _real("time_limit", time_limit)
    if not time_limit > 0:
        raise ValueError(f"time_limit must be a positive number of seconds, not {time_limit}")
    if gap is not None and not (gap := _real("gap", gap)) >= 0:
        raise ValueError(f"gap must be a number of at least 0, not {gap}")
    seed = (seed if type(seed) is int and seed >= 0 else _integer("seed", seed, 0)) % 2**63
    iterations = 0 if max_iterations is None else _count("max_iterations", max_iterations)
    return Options(starts, seed, method, tol, iterations, time_limit, gap)


def validate_workers(workers: Any) -> int | Executor:
    if workers is None or isinstance(workers, Executor):
        return 1 if workers is None else workers
    if not isinstance(workers, numbers.Integral):
        raise TypeError(
            "workers must be a thread count or a concurrent.futures.Executor (for Dask, pass "
            f"client.get_executor()), not {workers!r}"
        )
    return _integer("workers", workers, 1)


def validate_callback(callback: Any) -> None:
    if callback is not None and not callable(callback):
        raise TypeError(f"callback must be callable, not {callback!r}")
