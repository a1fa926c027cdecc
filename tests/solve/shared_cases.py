"""Models for the tests of workers, in a module that a worker process can import."""

import os
from dataclasses import astuple

import numpy as np

import fbactr as fb

CLASSICS = fb.problems.CLASSIC_NAMES
DEADLY = 13.0


def fingerprint(problem, result):
    """Everything that a result says, to the last digit."""
    return repr(
        (
            result.status,
            result.fun,
            [np.asarray(result[variable]).tolist() for variable in problem.variables],
            astuple(result.certificate),
            (result.nit, result.nfev, result.starts, result.history),
            [other.fun for other in result.alternatives],
        )
    )


def small_problems():
    """Followers that are convex, and followers that need value-function cuts."""
    return [fb.problems.paper("TP7").problem, *(fb.problems.classic(name).problem for name in CLASSICS[:2])]


def tracking(guard=None):
    """The problem, x and a parameter, with x = parameter / 2 at the solution.

    ``guard`` is an external function of the parameter, worth 0 unless it fails.
    """
    x, y, target = fb.Variable(name="x"), fb.Variable(name="y"), fb.Parameter(0.0, name="target")
    extra = fb.external(guard)([target, x]) if guard else 0
    leader = fb.Level(x, minimize=(y - target) ** 2 + extra)
    return fb.Problem(leader, fb.Level(y, minimize=(y - 2 * x) ** 2)), x, target


class Handle:
    """It can be pickled but not unpickled."""

    def __reduce__(self):
        return int, ("no such handle",)


class SimulatorError(Exception):
    """An exception that cannot be unpickled, because of what it holds.

    A constructor with other arguments would not do: importing Dask mends that in every class defined so far.
    """

    def __init__(self, text):
        super().__init__(text)
        self.handle = Handle()


def raises(values):
    if values[0] == DEADLY:
        raise ZeroDivisionError("unlucky")
    return 0.0


def raises_unpicklable(values):
    if values[0] == DEADLY:
        raise SimulatorError("unlucky")
    return 0.0


def exits(values):
    if values[0] == DEADLY:
        os._exit(1)
    return 0.0


class Offset:
    """An external function with state, which counts how often it is pickled."""

    def __init__(self):
        self.offset, self.pickled = 0.0, 0

    def __call__(self, values):
        return self.offset

    def __getstate__(self):
        self.pickled += 1
        return vars(self)
