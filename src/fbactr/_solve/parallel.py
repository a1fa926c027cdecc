"""Shares work among threads, or among the processes of an executor."""

import contextlib
import uuid
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Executor, Future, ThreadPoolExecutor, wait
from typing import Any, Generic, TypeVar

from fbactr._model import Problem
from fbactr._solve.compiled import Compiled, compiled

Item = TypeVar("Item")
Answer = TypeVar("Answer")

_MOST_THREADS = 256
_REMEMBERED = 2  # compiled problems that a worker process keeps
_problems: dict[str, Problem] = {}


class Batch(Generic[Answer]):
    """``function(compiled, *arguments)``, to be called anywhere.

    It carries the problem once, and a process that has already compiled that problem reuses it.
    """

    def __init__(self, problem: Problem, function: Callable[..., Answer], *arguments: Any) -> None:
        self.problem, self.function, self.arguments = problem, function, arguments
        self.token = problem._cache.setdefault("token", uuid.uuid4().hex)
        self.serial = uuid.uuid4().hex  # keeps Dask from taking two equal batches for one

    def __call__(self) -> Answer:
        return self.function(self._compiled(), *self.arguments)

    def _compiled(self) -> Compiled:
        if "token" in self.problem._cache:  # still the original
            return compiled(self.problem)
        problem = _problems.setdefault(self.token, self.problem)
        for token in list(_problems)[:-_REMEMBERED]:
            _problems.pop(token, None)
        return compiled(problem)


def split(items: Sequence[Item], parts: int) -> list[Sequence[Item]]:
    """At most ``parts`` consecutive runs of about the same length."""
    parts = min(parts, len(items))
    return [items[i * len(items) // parts : (i + 1) * len(items) // parts] for i in range(parts)]


@contextlib.contextmanager
def executor_for(workers: int | Executor) -> Iterator[Executor]:
    """The user's own executor, which is left running, or a pool of threads for the time being."""
    if isinstance(workers, Executor):
        yield workers
        return
    pool = ThreadPoolExecutor(min(workers, _MOST_THREADS), thread_name_prefix="fbactr")
    try:
        yield pool
    finally:
        pool.shutdown(cancel_futures=True)


def finished(future: Future[Any], seconds: float) -> bool:
    """Wait for a while. Short waits let Ctrl-C through on every platform."""
    return bool(wait([future], seconds).done)
