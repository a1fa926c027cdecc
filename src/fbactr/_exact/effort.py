"""What branch and bound may spend."""

import math

from fbactr._core.base import Control


class Effort:
    """Counts ``work``, which unlike the clock is the same on every run, against a ``limit``.

    A unit takes about a microsecond. ``longest_reply`` is the most seconds that a follower's MILP has taken.
    """

    def __init__(self, control: Control) -> None:
        self.control, self.limit, self.work = control, math.inf, 0.0
        self.longest_reply = 0.0

    def is_over(self) -> bool:
        return self.work >= self.limit or self.control.is_halted()
