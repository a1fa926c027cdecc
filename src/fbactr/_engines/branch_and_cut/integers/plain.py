"""Hands HiGHS a program without its pairs, squares and followers.

Its cuts make it far faster than the tree where that is the whole program, and it soon finds whole points.
"""

import numpy as np

from fbactr._core.base import Budget
from fbactr._engines.branch_and_cut.program import Program
from fbactr._lp.milp import Answer, Milp
from fbactr._model.matrices import rescaled

_WIDEST = 1e7  # ratio of two weights, up to which HiGHS's bound is believed


def is_plain(program: Program) -> bool:
    return len(program.integers) > 0 and not (
        len(program.sides.columns) or program.followers or program.curvature.any()
    )


def solve_plain(program: Program, budget: Budget) -> Answer:
    """If the program is not plain, this is just any point that meets its rows."""
    units, whole = np.ones(len(program.cost)), np.zeros(len(program.cost), bool)
    units[program.integers], whole[program.integers] = program.steps[program.integers], True
    matrix = rescaled(program.matrix, np.ones(len(program.right)), units)
    milp = Milp(program.cost * units, matrix, whole, budget, small=False)
    if not is_plain(program):
        milp.stop_at_first_point()
    answer = milp.solve((program.right, program.right), (program.lower / units, program.upper / units))
    sizes = abs(matrix.data)
    trusted = is_plain(program) and sizes.max(initial=0) <= _WIDEST * sizes.min(initial=np.inf)
    return Answer(
        None if answer.point is None else answer.point * units, answer.bound if trusted else -np.inf
    )
