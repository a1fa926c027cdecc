"""Holds BLAS to one thread during a solve.

Its threads would contend with those of the starts, and their number would change the rounding, and
with it the result, from one choice of ``workers`` to another.
"""

import contextlib
import functools
import os
import threading
from collections.abc import Iterator
from typing import Any

from fbactr._core.base import NullContext

_SMALLEST_THREADED = 32  # unknowns; smaller programs are not worth the few microseconds
_UNCHANGED = NullContext()

_Counts = list[tuple[Any, int]]  # of threads, by library


@functools.cache
def _controller() -> Any:
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController().select(user_api="blas")


def _limit(per_thread: bool) -> _Counts:
    """Limit the libraries whose setting is each thread's own, or the others. Gives the way back."""
    counts = [
        (library, library.num_threads)
        for library in _controller().lib_controllers
        if per_thread
        == (library.internal_api == "mkl" or getattr(library, "threading_layer", "") == "openmp")
    ]
    counts = [(library, count) for library, count in counts if count != 1]
    _set([(library, 1) for library, _ in counts])
    return counts


def _set(counts: _Counts) -> None:
    if counts:
        for library, count in counts:
            library.set_num_threads(count)
        # threadpoolctl now ignores every other thread, until this one leaves a context.
        with _controller().limit():
            pass


class _Process:
    """The limit for the whole process.

    The first solve in changes the settings that all threads share, and the last out restores them.
    """

    def __init__(self) -> None:
        self.lock, self.users = threading.Lock(), 0
        self.counts: _Counts = []

    @contextlib.contextmanager
    def limited(self) -> Iterator[None]:
        with self.lock:
            if self.users == 0:
                self.counts = _limit(per_thread=False)
            self.users += 1
            own = _limit(per_thread=True)
        try:
            yield
        finally:
            with self.lock:
                self.users -= 1
                _set(own)
                if self.users == 0:
                    self.restore()

    def restore(self) -> None:
        _set(self.counts)
        self.counts = []


_process = _Process()


def _leave_fork() -> None:
    """Restore the threads of BLAS in a process that a pool has forked during a solve."""
    global _process
    _process.lock.release()
    _process.restore()
    _process = _Process()


if hasattr(os, "register_at_fork"):
    os.register_at_fork(
        before=lambda: _process.lock.acquire(),
        after_in_parent=lambda: _process.lock.release(),
        after_in_child=_leave_fork,
    )


def one_blas_thread(unknowns: int) -> contextlib.AbstractContextManager[None]:
    return _process.limited() if unknowns >= _SMALLEST_THREADED else _UNCHANGED
