"""Single-level NLPs from the collection of Hock and Schittkowski (1981)."""

import numpy as np
import pytest

import fbactr as fb


def hs1(x):
    return 100 * (x[1] - x[0] ** 2) ** 2 + (1 - x[0]) ** 2, [x[1] >= -1.5]


def hs6(x):
    return (1 - x[0]) ** 2, [10 * (x[1] - x[0] ** 2) == 0]


def hs7(x):
    return np.log(1 + x[0] ** 2) - x[1], [(1 + x[0] ** 2) ** 2 + x[1] ** 2 == 4]


def hs10(x):
    return x[0] - x[1], [-3 * x[0] ** 2 + 2 * x[0] * x[1] - x[1] ** 2 + 1 >= 0]


def hs14(x):
    return (x[0] - 2) ** 2 + (x[1] - 1) ** 2, [x[0] ** 2 / 4 + x[1] ** 2 <= 1, x[0] - 2 * x[1] + 1 == 0]


def hs21(x):
    return x[0] ** 2 / 100 + x[1] ** 2 - 100, [10 * x[0] - x[1] >= 10, x >= [2, -50], x <= 50]


def hs35(x):
    quadratic = 2 * x[0] ** 2 + 2 * x[1] ** 2 + x[2] ** 2 + 2 * x[0] * (x[1] + x[2])
    return 9 - x @ [8, 6, 4] + quadratic, [x @ [1, 1, 2] <= 3, x >= 0]


def hs39(x):
    return -x[0], [x[1] - x[0] ** 3 - x[2] ** 2 == 0, x[0] ** 2 - x[1] - x[3] ** 2 == 0]


def hs40(x):
    return -np.prod(x), [x[0] ** 3 + x[1] ** 2 == 1, x[0] ** 2 * x[3] == x[2], x[3] ** 2 == x[1]]


def hs43(x):
    return x**2 @ [1, 1, 2, 1] + x @ [-5, -5, -21, 7], [
        x @ x + x @ [1, -1, 1, -1] <= 8,
        x**2 @ [1, 2, 1, 2] - x[0] - x[3] <= 10,
        x**2 @ [2, 1, 1, 0] + 2 * x[0] - x[1] - x[3] <= 5,
    ]


def hs71(x):
    return x[0] * x[3] * x[:3].sum() + x[2], [np.prod(x) >= 25, x @ x == 40, x >= 1, x <= 5]


@pytest.mark.parametrize(
    ("model", "start", "value"),
    [
        (hs1, [-2, 1], 0),
        (hs6, [-1.2, 1], 0),
        (hs7, [2, 2], -np.sqrt(3)),
        (hs10, [-10, 10], -1),
        (hs14, [2, 2], 9 - 2.875 * np.sqrt(7)),
        (hs21, [-1, -1], -99.96),
        (hs35, [0.5] * 3, 1 / 9),
        (hs39, [2] * 4, -1),
        (hs40, [0.8] * 4, -0.25),
        (hs43, [0] * 4, -44),
        (hs71, [1, 5, 5, 1], 17.0140173),
    ],
)
def test_hock_schittkowski_problems_from_their_standard_starts(model, start, value):
    x = fb.Variable(len(start))
    objective, constraints = model(x)
    result = fb.solve(
        fb.Problem(fb.Level(x, minimize=objective, subject_to=constraints)), start={x: start}, starts=1
    )
    assert result.success
    assert result.fun == pytest.approx(value, abs=1e-7)
    assert result.follower_fun is None
