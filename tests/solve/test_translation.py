"""A narrow range far from zero keeps its width, in everything that reads or writes a point."""

import numpy as np
import pytest

import fbactr as fb
from fbactr._compiled import compiled

NOW = 1.7e12


def schedule(now):
    """A dispatcher announces a time, a driver leaves a third of the way from it to 70, and 40 is wanted."""
    x, y = (fb.Variable(name=name, bounds=(now, now + 100)) for name in "xy")
    driver = fb.Level(y, minimize=2 * (y - x) ** 2 + (y - now - 70) ** 2)
    return fb.Problem(fb.Level(x, minimize=(y - now - 40) ** 2 + (x - now) / 7), driver), x, y


BEST_X = 25 - 9 / 56
BEST_Y = (2 * BEST_X + 70) / 3


@pytest.mark.parametrize("bounds", [(5, 10), (1000, 2000), (7, 7), (1, 1e13), (-1e13, 1e13), (-1e308, 1e308)])
def test_an_ordinary_range_is_not_translated(bounds):
    x = fb.Variable(2, bounds=bounds)
    assert compiled(fb.Problem(fb.Level(x, minimize=x.sum()))).model.slices[x].origin is None


@pytest.mark.parametrize("now", [1e6, NOW, -3e13])
def test_the_optimum_moves_with_the_range(now):
    problem, x, y = schedule(now)
    result, near = fb.solve(problem), np.spacing(abs(now)) + 1e-6
    assert result.optimal and result.fun == pytest.approx((BEST_Y - 40) ** 2 + BEST_X / 7, abs=1e-6)
    assert result[[x - now, y - now]] == pytest.approx([BEST_X, BEST_Y], abs=near)
    assert fb.reply(problem, result).success


def test_each_entry_has_an_origin_and_that_of_an_integer_is_an_integer():
    low = np.array([[0, 1e13 + 0.5], [-1e13, 4]])
    z = fb.Variable((2, 2), bounds=(low, low + 3), integer=True)
    result = fb.solve(fb.Problem(fb.Level(z, maximize=(z - low).sum(), subject_to=[z[1, 0] <= 1.5 - 1e13])))
    assert result.optimal and result[z].tolist() == [[3, 1e13 + 3], [1 - 1e13, 7]]
