"""NaN, infinity and exceptions from black-box functions, mostly injected by a hash of the point.

The outcome is a certified answer, a status that reports the failure, or the user's own exception.
"""

import math
import traceback
import zlib

import numpy as np
import pytest

import fbactr as fb

COMPONENTS = ["leader", "leader row", "follower", "follower row"]
ORDERS = ["function", "jacobian", "hessian"]

# The jacobian and hessian of each component of the model, whose solution is x = y = 10.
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


def faulty_problem(component, order, fault, is_faulty):
    """One order of derivative of one component gives ``fault()`` wherever ``is_faulty`` is true."""
    x, y = fb.Variable(bounds=(0, 15)), fb.Variable(bounds=(0, 20))
    z = np.stack([x, y])
    components = {name: z @ h @ z / 2 + g @ z + c for name, (h, g, c) in QUADRATICS.items()}
    h, g, c = QUADRATICS[component]
    code = {
        "function": lambda v: v @ h @ v / 2 + g @ v + c,
        "jacobian": lambda v: h @ v + g,
        "hessian": lambda v: h,
    }
    correct = code[order]
    code[order] = lambda v: np.full_like(correct(v), fault()) if is_faulty(v) else correct(v)
    components[component] = fb.external(**code)(z)
    leader = fb.Level(x, minimize=components["leader"], subject_to=[components["leader row"] <= 0])
    return fb.Problem(
        leader, fb.Level(y, minimize=components["follower"], subject_to=[components["follower row"] <= 0])
    ), z


def at_random(rate, seed=0):
    return lambda point: zlib.crc32(point.tobytes(), seed) < rate * 2**32


def assert_no_false_claim(result, z):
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
@pytest.mark.parametrize("component", COMPONENTS)
def test_rare_faults_are_overcome_and_frequent_ones_reported(component, order, value):
    for rate, starts in ((0.02, 3), (0.3, 3), (1, 1)):
        problem, z = faulty_problem(component, order, lambda: value, at_random(rate))
        result = fb.solve(problem, starts=starts)
        assert_no_false_claim(result, z)
        assert result.success or rate > 0.02, str(result)


@pytest.mark.parametrize("value", [math.nan, math.inf])
@pytest.mark.parametrize("component", COMPONENTS)
def test_undefined_region_around_the_start_is_left(component, value):
    problem, z = faulty_problem(component, "function", lambda: value, lambda v: v[0] < 9)
    result = fb.solve(problem, start=dict.fromkeys(problem.variables, 1), starts=3)
    assert result.success
    assert_no_false_claim(result, z)


@pytest.mark.parametrize("workers", [None, 2])
@pytest.mark.parametrize("order", ORDERS)
@pytest.mark.parametrize("component", COMPONENTS)
def test_exception_reaches_the_caller_and_leaves_the_problem_usable(component, order, workers):
    armed = True
    problem, z = faulty_problem(component, order, explode, lambda v: armed and at_random(0.02)(v))
    with pytest.raises(InjectedError) as caught:
        fb.solve(problem, starts=200, workers=workers)
    assert traceback.extract_tb(caught.tb)[-1].name == "explode"
    armed = False
    assert fb.solve(problem, starts=1)[z] == pytest.approx([10, 10])


def test_faults_give_the_same_result_on_threads():
    problem, z = faulty_problem("follower", "function", lambda: math.nan, at_random(0.1))
    serial, shared = (fb.solve(problem, starts=6, workers=workers) for workers in (None, 3))
    assert (serial.status, serial.nfev, serial[z].tolist()) == (
        shared.status,
        shared.nfev,
        shared[z].tolist(),
    )


@pytest.mark.parametrize("workers", [None, 2])
@pytest.mark.parametrize("level", ["leader", "follower"])
@pytest.mark.parametrize("working_calls", [0, 30])
def test_exception_of_an_external_reaches_the_caller(level, workers, working_calls):
    remaining = [working_calls]

    def simulator(v):
        remaining[0] -= 1
        if remaining[0] < 0:
            raise OSError("no licence")
        return math.cosh(v[0])

    x, y, run = fb.Variable(bounds=(-3, 3)), fb.Variable(bounds=(-3, 3)), fb.external(simulator)
    leader = fb.Level(x, minimize=run([y - 1]) if level == "leader" else (y - 1) ** 2)
    problem = fb.Problem(leader, fb.Level(y, minimize=(y - x) ** 2 if level == "leader" else run([y - x])))
    with pytest.raises(OSError, match="no licence") as caught:
        fb.solve(problem, workers=workers)
    assert traceback.extract_tb(caught.tb)[-1].name == "simulator"
    remaining[0] = math.inf
    assert fb.solve(problem, starts=1)[x] == pytest.approx(1, rel=1e-5)
