"""Carries multipliers back from the rows that presolve kept to the rows as written."""

import numpy as np
from numpy.typing import NDArray

from fbactr._reformulation.programs import Reformulation

Vector = NDArray[np.float64]


def as_written(reformulation: Reformulation, solved: Vector) -> Vector:
    """A dropped row's multiplier is 0, and a merged equality's goes to the half that its sign picks."""
    model, presolved, inputs = reformulation.model, reformulation.presolved, solved.copy()
    first_row = len(model.leader.rows)
    offset = model.variable_count - first_row
    inputs[model.variable_count + np.flatnonzero(presolved.owner[first_row:] <= 0)] = 0
    merged = np.flatnonzero((presolved.partner >= 0) & (presolved.owner > 0))
    inputs[offset + presolved.partner[merged]] = (
        np.maximum(-solved[offset + merged], 0) / presolved.ratio[merged]
    )
    inputs[offset + merged] = np.maximum(solved[offset + merged], 0)
    return inputs
