"""A discretised optimal-control problem, on which time should grow in proportion to the number of steps.

A fishery with logistic growth is harvested for profit, by Euler steps, with a bounded effort, a least stock
and a budget for the total effort. A fine grid is hard in two ways: the bounds are nearly degenerate wherever
the effort leaves one, and the budget is a dense row.
"""

from typing import Any

import numpy as np

import fbactr as fb
from fbactr.problems import Example

HORIZON, FIRST_STOCK, MIN_STOCK = 5, 0.7, 0.55
MAX_EFFORT, BUDGET, COST = 0.6, 2, 0.1


def defects(effort: Any, stock: Any) -> list[Any]:
    """Return what the initial state and the dynamics require to be zero, for any kind of symbol."""
    step, before = HORIZON / effort.shape[0], stock[:-1]
    return [stock[0] - FIRST_STOCK, stock[1:] - before - step * before * (1 - before - effort)]


def loss_rates(effort: Any, stock: Any) -> Any:
    """Return the cost less the catch, at each step."""
    return COST * effort**2 - effort * stock[:-1]


def fishery(steps: int) -> Example:
    """State the problem, which has one level. Its x is the effort, and y the stock."""
    effort = fb.Variable(steps, name="effort", bounds=(0, MAX_EFFORT))
    stock = fb.Variable(steps + 1, name="stock", bounds=(MIN_STOCK, None))
    step, dynamics = HORIZON / steps, [defect == 0 for defect in defects(effort, stock)]
    level = fb.Level(
        [effort, stock],
        minimize=step * loss_rates(effort, stock).sum(),
        subject_to=[*dynamics, step * effort.sum() <= BUDGET],
    )
    start = {effort: np.zeros(steps), stock: np.full(steps + 1, FIRST_STOCK)}
    return Example(f"fishery({steps})", fb.Problem(level), effort, stock, start)
