"""Equivalent formulations of one model have the same optimum."""

import functools

import numpy as np
import pytest
import scipy.optimize
import scipy.sparse

import fbactr as fb
from fbactr.problems import _tolls

SEEDS = range(24)


class Formulation:
    """A seeded choice among equivalent ways to state a matrix variable that is nonnegative."""

    def __init__(self, seed):
        self.random = np.random.default_rng(seed)

    def flip(self):
        return self.random.uniform() < 0.5

    def matrix(self, values):
        return scipy.sparse.csr_array(values) if self.flip() else scipy.sparse.csr_array(values).toarray()

    def variable(self, shape, most, least=0):
        """The variable, a view of it in ``shape``, and its rows. ``most`` is a bound that is never active."""
        as_rows, transposed, capped, repeated = (self.flip() for _ in range(4))
        bounds = (None if as_rows else least, most if capped else None)
        variable = fb.Variable(shape[::-1] if transposed else shape, bounds=bounds)
        rows = [variable >= least] * as_rows + [2 * variable >= -1] * repeated
        return variable, variable.T if transposed else variable, rows


@functools.cache
def system_optimum(index):
    """A network, and its least total travel time, which marginal-cost tolls bring about."""
    network = _tolls.grid(3, 4, 3, index)
    rows, shape = np.kron(network.incidence().toarray()[1:], np.eye(3)), (len(network.tails), 3)
    found = scipy.optimize.minimize(
        lambda flow: network.link_costs(flow.reshape(shape).sum(axis=1))[0].sum(),
        np.ones(shape).ravel(),
        method="SLSQP",
        bounds=scipy.optimize.Bounds(0, np.inf),
        constraints=scipy.optimize.LinearConstraint(rows, *[network.supply()[1:].ravel()] * 2),
        options={"ftol": 1e-11, "maxiter": 500},
    )
    return network, found.fun


@pytest.mark.parametrize("seed", SEEDS)
def test_tolls(seed):
    formulation, (network, best) = Formulation(seed), system_optimum(seed % 2)
    toll, price, limits = formulation.variable((len(network.tails),), 100, 1e-6 * formulation.flip())
    flow, by_link, signs = formulation.variable((len(network.tails), 3), 50)
    volume = by_link.sum(axis=1)
    time_spent, potential = network.link_costs(volume)
    conserved = formulation.matrix(network.incidence()) @ by_link == network.supply()
    problem = fb.Problem(
        fb.Level(toll, minimize=time_spent.sum(), subject_to=limits),
        fb.Level(flow, minimize=potential.sum() + price @ volume, subject_to=[conserved, signs]),
    )
    result = fb.solve(problem, starts=1)
    assert result.success
    assert result.fun == pytest.approx(best, rel=1e-6)


@pytest.mark.parametrize("seed", SEEDS)
@pytest.mark.parametrize("shape", [(2, 3), (10, 6)])
def test_lightest_frame_with_a_limit_on_its_deflection(shape, seed):
    formulation = Formulation(seed)
    load = formulation.random.uniform(1, 60, shape)
    variable, width, rows = formulation.variable(shape, 1e3, formulation.random.choice([1e-6, 1e-3, 0.1]))
    weight = np.sum(formulation.matrix(np.ones((1, shape[0]))) @ width)
    deflection = np.sum(load / width**3)
    result = fb.solve(fb.Problem(fb.Level(variable, minimize=weight, subject_to=[deflection <= 1, rows])))
    assert result.success
    assert result.fun == pytest.approx(np.sum(load**0.25) ** (4 / 3), rel=1e-6)


@pytest.mark.parametrize("seed", SEEDS)
@pytest.mark.parametrize("shape", [(3, 2), (12, 5)])
def test_recovering_the_loads_behind_a_contact_problem(shape, seed):
    formulation = Formulation(seed)
    stiffness = 2.5 * np.eye(shape[0]) - np.eye(shape[0], k=1) - np.eye(shape[0], k=-1)
    seen = np.maximum(formulation.random.normal(size=shape), 0)
    planted = stiffness @ seen - (seen == 0) * formulation.random.uniform(0.2, 1, shape)
    load = fb.Variable(shape)
    variable, lift, rows = formulation.variable(shape, 1e3)
    energy = np.sum(lift * (formulation.matrix(stiffness) @ lift)) / 2 - np.sum(load * lift)
    problem = fb.Problem(
        fb.Level(load, minimize=np.sum((lift - seen) ** 2) + np.sum((load - planted) ** 2)),
        fb.Level(variable, minimize=energy, subject_to=rows),
    )
    result = fb.solve(problem, starts=1)
    assert result.success
    assert result[lift] == pytest.approx(seen, abs=1e-6)


def shimizu(x, y):
    return x**2 + (y - 10) ** 2, [y - x, -x, x - 15], (x + 2 * y - 30) ** 2, [x + y - 20, -y, y - 20]


def bard(x, y):
    rows = [-3 * x + y + 3, x - y / 2 - 4, x + y - 7, -y]
    return (x - 5) ** 2 + (2 * y + 1) ** 2, [-x], (y - 1) ** 2 - 1.5 * x * y, rows


def liu_hart(x, y):
    return -x - 3 * y, [-x], y, [y - x - 3, x + 2 * y - 12, 4 * x - y - 12, -y]


def vogel(x, y):
    return (y + 1) ** 2, [-x - 3, x - 2], y**3 - 3 * y, [x - y]


@pytest.mark.parametrize(("model", "value"), [(shimizu, 100), (bard, 17), (liu_hart, -16), (vogel, 1)])
@pytest.mark.parametrize("seed", range(8))
def test_rescaling_shifting_and_reordering_keep_the_answer(model, value, seed):
    rng = np.random.default_rng(seed)
    u, v = fb.Variable(), fb.Variable()

    def rescaled(expression):
        return 10 ** rng.uniform(-2, 2) * expression

    def level(variable, objective, rows):
        shuffled = [rescaled(rows[i]) <= 0 for i in rng.permutation(len(rows))]
        return fb.Level(variable, minimize=rescaled(objective), subject_to=shuffled)

    leader, leader_rows, follower, follower_rows = model(
        *(rescaled(z) + rng.uniform(-10, 10) for z in (u, v))
    )
    result = fb.solve(fb.Problem(level(u, leader, leader_rows), level(v, follower, follower_rows)))
    assert result.success
    assert result[leader] == pytest.approx(value, abs=1e-4)
