"""Linear bilevel problems as matrices, and the one wrapper of HiGHS, which most solves never need to load."""

from typing import Any


def solve_lp(*program: Any) -> Any:
    """``highs.solve_lp``, imported when it is first called."""
    from fbactr._lp import highs

    return highs.solve_lp(*program)
