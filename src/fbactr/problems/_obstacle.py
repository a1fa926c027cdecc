"""States the optimal control of an obstacle problem: large and sparse, with a known optimum."""

from typing import NamedTuple

import numpy as np
import scipy.sparse
from numpy.typing import NDArray

from fbactr._model import Level, Problem, Variable
from fbactr.problems._catalogue import Example, filled, require_size

EFFORT_WEIGHT = 0.1


class Membrane(NamedTuple):
    """The stiffness K, and a load x* with the shape y* that it produces."""

    stiffness: "scipy.sparse.csr_array[np.float64]"
    load: NDArray[np.float64]
    shape: NDArray[np.float64]


def membrane(n: int) -> Membrane:
    """Choose the shape and the obstacle's force first, so that the optimum is known."""
    neighbours = scipy.sparse.eye(n, k=1)
    stiffness = scipy.sparse.csr_array(3 * scipy.sparse.eye(n) - neighbours - neighbours.T)
    wave = np.sin(6 * np.pi * np.linspace(0, 1, n))
    shape, contact_force = np.maximum(wave, 0), np.maximum(-wave, 0)
    return Membrane(stiffness, stiffness @ shape + shape**3 - contact_force, shape)


def obstacle(n: int) -> Example:
    """State the choice of a load x that bends a membrane y, resting on an obstacle, into a given shape.

    The follower minimises the energy ``y @ K @ y / 2 + sum(y**4) / 4 - x @ y`` over ``y >= 0``, with
    ``K = tridiag(-1, 3, -1)``. The leader minimises ``|y - y*|**2 + 0.1 |x - x*|**2``. The optimum is 0,
    where half of the membrane touches the obstacle.

    Parameters
    ----------
    n
        The number of entries in each of x and y.

    Examples
    --------
    >>> import fbactr as fb
    >>> example = fb.problems.obstacle(50)
    >>> fb.solve(example.problem, start=example.start, starts=1).fun < 1e-6
    True
    """
    require_size("n", n)
    stiffness, load, shape = membrane(n)
    x, y = Variable(n, name="x"), Variable(n, name="y", bounds=(0, None))
    problem = Problem(
        leader=Level(x, minimize=((y - shape) ** 2).sum() + EFFORT_WEIGHT * ((x - load) ** 2).sum()),
        follower=Level(y, minimize=y @ (stiffness @ y) / 2 + (y**4).sum() / 4 - x @ y),
    )
    return Example(f"obstacle({n})", problem, x, y, filled(1, x, y), best=0.0)
