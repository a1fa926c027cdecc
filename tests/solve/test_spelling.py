"""The same model, spelled in different ways, has the same optimum."""

import functools

import numpy as np
import pytest
import scipy.optimize
import scipy.sparse

import fbactr as fb
from fbactr.problems import _tolls

SEEDS = range(24)


class Spelling:
    """A seeded choice among equivalent ways to state a matrix variable that is not negative."""

    def __init__(self, seed):
        self.random = np.random.default_rng(seed)

    def flip(self):
        return self.random.uniform() < 0.5

    def matrix(self, values):
        return scipy.sparse.csr_array(values) if self.flip() else scipy.sparse.csr_array(values).toarray()

    def variable(self, shape, most, least=0):
        """The variable, a view of it in ``shape``, and its rows. ``most`` is a bound that never binds."""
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
    spelling, (network, best) = Spelling(seed), system_optimum(seed % 2)
    toll, price, limits = spelling.variable((len(network.tails),), 100, 1e-6 * spelling.flip())
    flow, by_link, signs = spelling.variable((len(network.tails), 3), 50)
    volume = by_link.sum(axis=1)
    time_spent, potential = network.link_costs(volume)
    conserved = spelling.matrix(network.incidence()) @ by_link == network.supply()
    problem = fb.Problem(
        fb.Level(toll, minimize=time_spent.sum(), subject_to=limits),
        fb.Level(flow, minimize=potential.sum() + price @ volume, subject_to=[conserved, signs]),
    )
    result = fb.solve(problem, starts=1)
    assert result.success
    assert result.fun == pytest.approx(best, rel=1e-6)


@pytest.mark.parametrize("seed", SEEDS)
@pytest.mark.parametrize("shape", [(2, 3), (10, 6)])
def test_lightest_frame_with_a_limit_on_its_sag(shape, seed):
    spelling = Spelling(seed)
    load = spelling.random.uniform(1, 60, shape)
    variable, width, rows = spelling.variable(shape, 1e3, spelling.random.choice([1e-6, 1e-3, 0.1]))
    weight = np.sum(spelling.matrix(np.ones((1, shape[0]))) @ width)
    sag = np.sum(load / width**3)
    result = fb.solve(fb.Problem(fb.Level(variable, minimize=weight, subject_to=[sag <= 1, rows])))
    assert result.success
    assert result.fun == pytest.approx(np.sum(load**0.25) ** (4 / 3), rel=1e-6)


@pytest.mark.parametrize("seed", SEEDS)
@pytest.mark.parametrize("shape", [(3, 2), (12, 5)])
def test_recovering_the_loads_behind_a_contact_problem(shape, seed):
    spelling = Spelling(seed)
    stiffness = 2.5 * np.eye(shape[0]) - np.eye(shape[0], k=1) - np.eye(shape[0], k=-1)
    seen = np.maximum(spelling.random.normal(size=shape), 0)
    planted = stiffness @ seen - (seen == 0) * spelling.random.uniform(0.2, 1, shape)
    load = fb.Variable(shape)
    variable, lift, rows = spelling.variable(shape, 1e3)
    energy = np.sum(lift * (spelling.matrix(stiffness) @ lift)) / 2 - np.sum(load * lift)
    problem = fb.Problem(
        fb.Level(load, minimize=np.sum((lift - seen) ** 2) + np.sum((load - planted) ** 2)),
        fb.Level(variable, minimize=energy, subject_to=rows),
    )
    result = fb.solve(problem, starts=1)
    assert result.success
    assert result[lift] == pytest.approx(seen, abs=1e-6)
