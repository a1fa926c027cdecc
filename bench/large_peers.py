"""The large families restated for CasADi, on matrix symbols, which build far faster than scalar ones."""

import casadi
import numpy as np
import scipy.sparse

from bench import control as _control
from bench.peers import Model
from bench.presolve import Box
from fbactr.problems import _obstacle, _ridge, _tolls


def _sparse(matrix: scipy.sparse.sparray) -> casadi.DM:
    return casadi.DM(scipy.sparse.csc_matrix(matrix))


def _joined(x: Box, y: Box) -> Box:
    return Box(np.append(x.lower, y.lower), np.append(x.upper, y.upper))


def obstacle(n: int) -> Model:
    """Restate `fbactr.problems.obstacle`."""
    stiffness, load, shape = _obstacle.membrane(n)
    x, y = casadi.MX.sym("x", n), casadi.MX.sym("y", n)
    mismatch = casadi.sumsqr(y - shape) + _obstacle.EFFORT_WEIGHT * casadi.sumsqr(x - load)
    energy = casadi.dot(y, _sparse(stiffness) @ y) / 2 + casadi.sum1(y**4) / 4 - casadi.dot(x, y)
    above = Box.of(n, lower=0)
    return Model(x, y, (mismatch, [], []), (energy, [], []), _joined(Box.of(n), above), above, np.ones(2 * n))


def control(steps: int) -> Model:
    """Restate `bench.control.fishery`, with a follower that has no variables."""
    x, y = casadi.MX.sym("x", 2 * steps + 1), casadi.MX.sym("y", 0)
    effort, stock, step = x[:steps], x[steps:], _control.HORIZON / steps
    loss = step * casadi.sum1(_control.loss_rates(effort, stock))
    leader = loss, [step * casadi.sum1(effort) - _control.BUDGET], _control.defects(effort, stock)
    box = _joined(Box.of(steps, 0, _control.MAX_EFFORT), Box.of(steps + 1, _control.MIN_STOCK))
    start = np.repeat([0, _control.FIRST_STOCK], [steps, steps + 1])
    return Model(x, y, leader, (0, [], []), box, Box.of(0), start)


def ridge(d: int) -> Model:
    """Restate `fbactr.problems.ridge`."""
    x, y = casadi.MX.sym("x", d), casadi.MX.sym("y", d)
    training_error, validation_error = (
        casadi.sumsqr(casadi.DM(features) @ y - targets) for features, targets in _ridge.samples(d, seed=0)
    )
    leader = validation_error / (4 * d), [], []
    follower = training_error + casadi.dot(casadi.exp(x), y**2), [], []
    box = _joined(Box.of(d, *_ridge.LOG_PENALTY_BOUNDS), Box.of(d))
    return Model(x, y, leader, follower, box, Box.of(d), np.zeros(2 * d))


def tolls(network: _tolls.RoadNetwork) -> Model:
    """Restate the toll problem on `network`."""
    links, origins = len(network.tails), len(network.origins)
    toll, entries = casadi.MX.sym("toll", links), casadi.MX.sym("flow", links * origins)
    flow = casadi.reshape(entries, origins, links).T
    volume = casadi.sum2(flow)
    time_spent, potential = network.link_costs(volume)
    # One node's conservation follows from the others', and IPOPT is far slower with dependent rows.
    conservation = casadi.vec(_sparse(network.incidence()[1:]) @ flow - network.supply()[1:])
    leader = casadi.sum1(time_spent), [], []
    follower = casadi.sum1(potential) + casadi.dot(toll, volume), [], [conservation]
    size = links * (1 + origins)
    return Model(toll, entries, leader, follower, Box.of(size, 0), Box.of(size - links, 0), np.zeros(size))
