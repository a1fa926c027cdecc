"""Huber's loss is recognised in its spellings, and nothing else is taken for it."""

import numpy as np
import pytest

import fbactr as fb
from fbactr._arrays.model import array_model
from fbactr._core.reduced import values_at
from fbactr._core.settings import preset

RESIDUALS = np.linspace(-3, 3, 25)


def clipped(r, low, high):
    inner = np.clip(r, low, high)
    return inner * (r - inner / 2)


def in_two_parts(r, t, slope):
    inner = np.minimum(abs(r), t)
    return 0.5 * inner**2 + slope * (abs(r) - inner)


SPELLINGS = {
    "clip": lambda r, t: clipped(r, -t, t),
    "two parts": lambda r, t: in_two_parts(r, t, t),
    "less its excess": lambda r, t: r**2 - np.maximum(abs(r) - t, 0) ** 2,
    "two excesses": lambda r, t: 3 * (r * r - np.maximum(r - t, 0) ** 2 - np.minimum(r + t, 0) ** 2),
}
NEAR_MISSES = {
    "uneven": lambda r, t: clipped(r, -t, 1.001 * t),
    "flatter": lambda r, t: in_two_parts(r, t, 0.999 * t),
    "right only at a threshold of 1": lambda r, t: in_two_parts(r, t, t * t),
    "capped far out": lambda r, t: clipped(r, -t, t) - np.maximum(r - 4 * t, 0) ** 2,
    "two residuals": lambda r, t: np.clip(r, -t, t) * (r[::-1] - np.clip(r, -t, t) / 2),
}


def lowered(loss, is_number):
    """Whether the array form of a follower with this loss is free of kinks, and its objective."""
    x, y = fb.Variable(), fb.Variable(25)
    follower = fb.Level(y, minimize=np.sum(loss(y - RESIDUALS, 0.7 if is_number else x)))
    problem = fb.Problem(fb.Level(x, minimize=x), follower)
    point = np.append(0.7, np.full(25, 0.1))
    with array_model(problem).lend(preset("auto")) as workspace:
        return workspace.audit.kink_count == 0, values_at(workspace.audit, point)[1]


@pytest.mark.parametrize("is_number", [False, True])
@pytest.mark.parametrize("name", SPELLINGS | NEAR_MISSES)
def test_only_hubers_loss_is_replaced(name, is_number):
    loss = (SPELLINGS | NEAR_MISSES)[name]
    value = pytest.approx(loss(0.1 - RESIDUALS, 0.7).sum(), rel=1e-13)
    assert lowered(loss, is_number) == (name in SPELLINGS, value)
