"""NaN, infinity and exceptions from the user's code, seeded by the point.

The outcome is a certified answer, an honest status or the user's own exception.
"""

import math
import traceback
import zlib

import numpy as np
import pytest

import fbactr as fb

PLACES = ["leader", "leader row", "follower", "follower row"]
ORDERS = ["function", "jacobian", "hessian"]

# The jacobian and hessian of each part of the model, whose solution is x = y = 10.
QUADRATICS = {
    "leader": (np.diag([2.0, 2.0]), np.array([0.0, -20.0]), 100.0),
    "leader row": (np.zeros((2, 2)), np.array([-1.0, 1.0]), 0.0),
    "follower": (np.array([[2.0, 4.0], [4.0, 8.0]]), np.array([-60.0, -120.0]), 900.0),
    "follower row": (np.zeros((2, 2)), np.array([1.0, 1.0]), -20.0),
}


class InjectedError(Exception):
    pass


def explode():
    raise InjectedError


def faulty_problem(place, order, fault, strikes):
    """One order of derivative of one part gives ``fault()`` at the points where ``strikes`` is true."""
    x, y = fb.Variable(bounds=(0, 15)), fb.Variable(bounds=(0, 20))
    z = np.stack([x, y])
    parts = {name: z @ h @ z / 2 + g @ z + c for name, (h, g, c) in QUADRATICS.items()}
    h, g, c = QUADRATICS[place]
    code = {
        "function": lambda v: v @ h @ v / 2 + g @ v + c,
        "jacobian": lambda v: h @ v + g,
        "hessian": lambda v: h,
    }
    sound = code[order]
    code[order] = lambda v: np.full_like(sound(v), fault()) if strikes(v) else sound(v)
    parts[place] = fb.external(**code)(z)
    leader = fb.Level(x, minimize=parts["leader"], subject_to=[parts["leader row"] <= 0])
    return fb.Problem(
        leader, fb.Level(y, minimize=parts["follower"], subject_to=[parts["follower row"] <= 0])
    ), z


def at_random(rate, seed=0):
    return lambda point: zlib.crc32(point.tobytes(), seed) < rate * 2**32


def assert_honest(result, z):
    assert result.message
    if result.success or result.certificate.holds:
        x, y = result[z]
        assert y == pytest.approx(min(15 - x / 2, 20 - x), abs=1e-3)
        assert y <= x + 1e-6
        assert result.fun == pytest.approx(x**2 + (y - 10) ** 2)
    if result.success:
        assert result[z] == pytest.approx([10, 10], abs=1e-3)
    assert result.status is not fb.Status.UNBOUNDED


@pytest.mark.parametrize("value", [math.nan, math.inf, -math.inf])
@pytest.mark.parametrize("order", ORDERS)
@pytest.mark.parametrize("place", PLACES)
def test_rare_faults_are_overcome_and_frequent_ones_admitted(place, order, value):
    for rate, starts in ((0.02, 3), (0.3, 3), (1, 1)):
        problem, z = faulty_problem(place, order, lambda: value, at_random(rate))
        result = fb.solve(problem, starts=starts)
        assert_honest(result, z)
        assert result.success or rate > 0.02, str(result)


@pytest.mark.parametrize("value", [math.nan, math.inf])
@pytest.mark.parametrize("place", PLACES)
def test_undefined_region_around_the_start_is_left(place, value):
    problem, z = faulty_problem(place, "function", lambda: value, lambda v: v[0] < 9)
    result = fb.solve(problem, start=dict.fromkeys(problem.variables, 1), starts=3)
    assert result.success
    assert_honest(result, z)


@pytest.mark.parametrize("workers", [None, 2])
@pytest.mark.parametrize("order", ORDERS)
@pytest.mark.parametrize("place", PLACES)
def test_exception_reaches_the_caller_and_leaves_the_problem_usable(place, order, workers):
    armed = True
    problem, z = faulty_problem(place, order, explode, lambda v: armed and at_random(0.02)(v))
    with pytest.raises(InjectedError) as caught:
        fb.solve(problem, starts=200, workers=workers)
    assert traceback.extract_tb(caught.tb)[-1].name == "explode"
    armed = False
    assert fb.solve(problem, starts=1)[z] == pytest.approx([10, 10])


def test_faults_are_met_alike_on_threads():
    problem, z = faulty_problem("follower", "function", lambda: math.nan, at_random(0.1))
    serial, shared = (fb.solve(problem, starts=6, workers=workers) for workers in (None, 3))
    assert (serial.status, serial.nfev, serial[z].tolist()) == (
        shared.status,
        shared.nfev,
        shared[z].tolist(),
    )
