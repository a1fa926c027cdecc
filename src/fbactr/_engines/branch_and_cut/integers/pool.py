"""A store of rows that forgets the one it has not used for longest."""

import numpy as np

from fbactr._model.matrices import Floats

_ROOM, _FEWEST, _MOST = 200_000, 16, 1000  # numbers in all; rows


class Pool:
    def __init__(self, width: int) -> None:
        self.capacity = capacity = min(max(_ROOM // width, _FEWEST), _MOST)
        self._rows, self._last_use, self._clock = np.empty((capacity, width)), np.zeros(capacity), 0
        self.rows = self._rows[:0]

    def add(self, row: Floats) -> None:
        position = int(self._last_use.argmin())
        self._rows[position] = row
        self.rows = self._rows[: max(len(self.rows), position + 1)]
        self.use(position)

    def use(self, position: int) -> None:
        self._clock += 1
        self._last_use[position] = self._clock
