"""Linear bilevel problems as matrices, and the one wrapper of HiGHS, which most solves never need to load."""

import contextlib
import threading
from collections.abc import Callable, Iterator
from typing import Any


class _ThreadPools(threading.local):
    is_managed = False
    release: Callable[[], object] | None = None  # once HiGHS has run


THREAD_POOLS = _ThreadPools()


@contextlib.contextmanager
def highs_thread_pool() -> Iterator[None]:
    """Leave no thread pool behind, since HiGHS fixes its size at a thread's first run and refuses others."""
    if THREAD_POOLS.is_managed:
        yield
        return
    THREAD_POOLS.is_managed = True
    try:
        yield
    finally:
        release, THREAD_POOLS.is_managed, THREAD_POOLS.release = THREAD_POOLS.release, False, None
        if release:
            release()


def solve_lp(*program: Any) -> Any:
    """``highs.solve_lp``, imported when it is first called."""
    from fbactr._lp import highs

    return highs.solve_lp(*program)
