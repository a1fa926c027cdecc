"""A peer's ten starts, and the two ways to choose among their answers."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy.stats import qmc

from bench.cases import Case
from bench.judge import Verdict, judge
from bench.measure import Answer
from bench.presolve import Box

# How far each further start may lie from the given one, in units of the larger of 1 and its entries.
RADII = (2, 2, 2, 5, 5, 5, 20, 20, 20)


def ten_starts(given: ArrayLike, box: Box, seed: int) -> NDArray[np.float64]:
    """Return `given`, and below it a Latin hypercube of nine points around it that lie in `box`."""
    centre = np.clip(given, box.lower, box.upper)
    radii = np.outer(RADII, np.maximum(1, np.abs(centre)))
    low, high = np.maximum(box.lower, centre - radii), np.minimum(box.upper, centre + radii)
    fractions = qmc.LatinHypercube(len(centre), seed=seed).random(len(RADII))
    return np.vstack([given, low + fractions * (high - low)])


def choose(case: Case, answers: Sequence[Answer]) -> tuple[Verdict | None, Verdict | None]:
    """Return the verdicts on the best claimed answer and on the lowest; None if none is claimed.

    Only the judge can pick the best. A user without it would take the lowest leader value.
    """
    verdicts = []
    for answer in sorted((answer for answer in answers if answer.success), key=lambda answer: answer.fun):
        verdicts.append(judge(case, answer.point))
        if not verdicts[-1].is_false:
            break  # The rest have higher values.
    if not verdicts:
        return None, None
    return min(verdicts, key=list(Verdict).index), verdicts[0]
