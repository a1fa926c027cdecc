"""Manages HiGHS's thread pool, without loading HiGHS."""

import contextlib
import threading
from collections.abc import Callable, Iterator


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
