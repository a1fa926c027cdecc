"""Holds BLAS to one thread during a solve.

Its threads would contend with those of the starts, and their number would change the rounding, and
with it the result, from one choice of ``workers`` to another.
"""

import contextlib
import functools
import threading
from typing import Any

_SMALLEST_THREADED = 32  # unknowns; smaller programs are not worth the few microseconds


@functools.cache
def _controller() -> Any:
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController()


class _OneThread:
    """The setting is global, so the first solve in sets it and the last one out restores it."""

    def __init__(self) -> None:
        self._lock, self._users = threading.Lock(), 0

    def __enter__(self) -> None:
        with self._lock:
            if self._users == 0:
                self._limit = _controller().limit(limits=1, user_api="blas")
            self._users += 1

    def __exit__(self, *_: object) -> None:
        with self._lock:
            self._users -= 1
            if self._users == 0:
                self._limit.restore_original_limits()


_ONE_THREAD, _UNCHANGED = _OneThread(), contextlib.nullcontext()


def one_blas_thread(unknowns: int) -> contextlib.AbstractContextManager[None]:
    return _ONE_THREAD if unknowns >= _SMALLEST_THREADED else _UNCHANGED
