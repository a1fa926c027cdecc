"""The large families restated for CasADi, on matrix symbols, which build far faster than scalar ones."""

import casadi
import numpy as np
import scipy.sparse

from bench.peers import Model
from fbactr.problems import _obstacle, _ridge, _tolls


def _sparse(matrix: scipy.sparse.sparray) -> casadi.DM:
    return casadi.DM(scipy.sparse.csc_matrix(matrix))


def obstacle(n: int) -> Model:
    """Restate `fbactr.problems.obstacle`."""
    stiffness, load, shape = _obstacle.membrane(n)
    x, y = casadi.MX.sym("x", n), casadi.MX.sym("y", n)
    mismatch = casadi.sumsqr(y - shape) + _obstacle.EFFORT_WEIGHT * casadi.sumsqr(x - load)
    energy = casadi.dot(y, _sparse(stiffness) @ y) / 2 + casadi.sum1(y**4) / 4 - casadi.dot(x, y)
    return Model(x, y, (mismatch, [], []), (energy, [-y], []), np.ones(2 * n))


def ridge(d: int) -> Model:
    """Restate `fbactr.problems.ridge`."""
    x, y = casadi.MX.sym("x", d), casadi.MX.sym("y", d)
    training_error, validation_error = (
        casadi.sumsqr(casadi.DM(features) @ y - targets) for features, targets in _ridge.samples(d, seed=0)
    )
    low, high = _ridge.LOG_PENALTY_BOUNDS
    leader = validation_error / (4 * d), [low - x, x - high], []
    follower = training_error + casadi.dot(casadi.exp(x), y**2), [], []
    return Model(x, y, leader, follower, np.zeros(2 * d))


def tolls(network: _tolls.Network) -> Model:
    """Restate the toll problem on `network`."""
    links, origins = len(network.tails), len(network.origins)
    toll, entries = casadi.MX.sym("toll", links), casadi.MX.sym("flow", links * origins)
    flow = casadi.reshape(entries, origins, links).T
    volume = casadi.sum2(flow)
    time_spent, potential = network.link_costs(volume)
    conservation = casadi.vec(_sparse(network.incidence()) @ flow - network.supply())
    leader = casadi.sum1(time_spent), [-toll], []
    follower = casadi.sum1(potential) + casadi.dot(toll, volume), [-entries], [conservation]
    return Model(toll, entries, leader, follower, np.zeros(links * (1 + origins)))
