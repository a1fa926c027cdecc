"""Shares work among threads, or among the processes of an executor."""

import contextlib
import math
import pickle
import time
import traceback
import uuid
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import BrokenExecutor, Executor, Future, ThreadPoolExecutor, wait
from typing import Any, Generic, TypeVar

import numpy as np

from fbactr._core.base import Control, Halt
from fbactr._model import Problem

Item = TypeVar("Item")
Value = TypeVar("Value")

REMOTE_GRACE = 0.5  # seconds past the deadline for which a remote call is awaited
_MAX_THREADS = 256
_REMEMBERED = 2  # compiled problems that a worker process keeps
_problems: dict[str, Problem] = {}


class Failure:
    """An exception on its way back from a worker."""

    def __init__(self, error: Exception) -> None:
        self.error = error

    def __reduce__(self) -> tuple[Any, ...]:
        """Pickle the error with its traceback as a note.

        One that cannot be unpickled would break a process pool, so it becomes a ``RuntimeError``.
        """
        try:
            portable = pickle.loads(pickle.dumps(self.error))
        except Exception:
            portable = RuntimeError(repr(self.error))
        portable.add_note("In the worker process:\n" + "".join(traceback.format_exception(self.error)))
        return Failure, (portable,)


class _Call(Generic[Value]):
    """``function(*arguments)``, to be called anywhere."""

    def __init__(self, function: Callable[..., Value], *arguments: Any) -> None:
        self.function, self.arguments, self.serial = function, arguments, uuid.uuid4().hex

    def __dask_tokenize__(self) -> str:
        """A unique name, or Dask would pickle the call to name it, and take two equal calls for one."""
        return self.serial

    def __call__(self) -> Value | Failure:
        try:
            return self._answer()
        except Exception as error:
            return Failure(error)

    def _answer(self) -> Value:
        return self.function(*self.arguments)


class _ProblemCall(_Call[Value]):
    """``function(problem, *arguments)``, to be called anywhere.

    It carries the problem once, and a process that has already compiled that ``edition`` reuses it.
    """

    def __init__(
        self, problem: Problem, edition: str, function: Callable[..., Value], *arguments: Any
    ) -> None:
        super().__init__(function, *arguments)
        self.problem, self.edition = problem, edition
        self.errors: dict[str, Any] = {**np.geterr(), "call": np.geterrcall()}  # NumPy's are by thread

    def __getstate__(self) -> dict[str, Any]:
        """A handler of floating-point errors stays behind, so another process warns instead."""
        modes = {kind: "warn" if mode in ("call", "log") else mode for kind, mode in self.errors.items()}
        return self.__dict__ | {"errors": modes | {"call": None}}

    def _answer(self) -> Value:
        with np.errstate(**self.errors):
            return self.function(self._remembered(), *self.arguments)

    def _remembered(self) -> Problem:
        if "edition" in self.problem._cache:  # still the original
            return self.problem
        problem = _problems.setdefault(self.edition, self.problem)
        for edition in list(_problems)[:-_REMEMBERED]:
            _problems.pop(edition, None)
        return problem


class Dispatcher:
    """Sends batches of work on one problem to an executor, for the length of one solve or sweep."""

    def __init__(self, executor: Executor, problem: Problem, black_box: bool) -> None:
        self._executor, self._problem = executor, problem
        self._futures: list[Future[Any]] = []
        self._edition = problem._cache.setdefault("edition", uuid.uuid4().hex)
        if black_box:  # its code may have changed since it was last sent
            self._edition = uuid.uuid4().hex

    def submit(self, function: Callable[..., Value], *arguments: Any) -> Future[Value | Failure]:
        """Start ``function(problem, *arguments)``. A broken executor's error comes through the future."""
        try:
            future = self._executor.submit(_ProblemCall(self._problem, self._edition, function, *arguments))
        except BrokenExecutor as error:
            future = Future()
            future.set_exception(error)
        self._futures.append(future)
        return future

    def withdraw(self) -> None:
        """Cancel the batches that have not begun."""
        while self._futures:
            self._futures.pop().cancel()


def split(items: Sequence[Item], parts: int) -> list[Sequence[Item]]:
    """At most ``parts`` consecutive runs of about the same length."""
    parts = min(parts, len(items))
    return [items[i * len(items) // parts : (i + 1) * len(items) // parts] for i in range(parts)]


@contextlib.contextmanager
def executor_for(workers: int | Executor) -> Iterator[Executor]:
    """The user's own executor, which is left running, or a pool of threads for one ``with`` block."""
    if isinstance(workers, Executor):
        yield workers
        return
    pool = ThreadPoolExecutor(min(workers, _MAX_THREADS), thread_name_prefix="fbactr")
    try:
        yield pool
    finally:
        pool.shutdown(cancel_futures=True)


def distributed(
    executor: Executor, function: Callable[[Item, Control], Value], items: Sequence[Item], control: Control
) -> list[Value | None]:
    """``function(item, control)`` for each item in order, or None where the deadline has passed long since.

    A process gets only the deadline of the control.
    """
    own, futures = Control(control.deadline, None, control), list[Future[Value | Failure]]()
    try:
        futures += (
            executor.submit(_Call(function, each, Control(own.deadline, None, own))) for each in items
        )
        return [answer_of(each) if finished(each, own.deadline + REMOTE_GRACE) else None for each in futures]
    finally:
        own.halt = Halt.REQUESTED
        for each in futures:
            each.cancel()


def answer_of(future: Future[Value | Failure]) -> Value:
    """The value of a finished call. Raises what the call raised."""
    answer = future.result()
    if isinstance(answer, Failure):
        raise answer.error
    return answer


def finished(future: Future[Any], deadline: float = math.inf) -> bool:
    """Wait for the future, or until the deadline. Short waits let Ctrl-C through on every platform."""
    while not future.done() and time.time() < deadline:
        wait([future], 0.1)
    return future.done()
