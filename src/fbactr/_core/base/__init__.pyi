from collections.abc import Callable, Iterable
from enum import IntEnum
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

_Observer = Callable[[NDArray[np.float64], NDArray[np.float64]], bool]

class Halt(IntEnum):
    RUNNING = ...
    OUT_OF_TIME = ...
    ASKED = ...

class Control:
    deadline: float
    halt: Halt
    observer: _Observer | None
    @property
    def running(self) -> bool: ...
    def __init__(
        self, deadline: float = ..., observer: _Observer | None = None, parent: Control | None = None
    ) -> None: ...
    def is_halted(self) -> bool: ...

def joined(parts: Iterable[ArrayLike]) -> NDArray[np.int32]: ...
def walk(root: Any, seen: set[Any], stop: type | None = None) -> list[Any]: ...
