"""Small obstacle, ridge and toll problems, against answers computed without the solver."""

import numpy as np
import pytest
from scipy.optimize import LinearConstraint, minimize

import fbactr as fb
from fbactr.problems import _ridge, _tolls, obstacle, ridge, tolls


def solved(example):
    result = fb.solve(example.problem, start=example.start, starts=1)
    assert result.success
    return result


def test_the_obstacle_optimum_is_the_positive_part_of_the_wave():
    example = obstacle(30)
    result = solved(example)
    assert result.fun < 1e-6
    wave = np.sin(6 * np.pi * np.linspace(0, 1, 30))
    np.testing.assert_allclose(result[example.y], np.maximum(wave, 0), atol=1e-4)


def test_tuned_ridge_weights_solve_the_normal_equations_and_beat_the_start():
    example = ridge(4, seed=3)
    result = solved(example)
    (features, targets), validation = _ridge.samples(4, seed=3)

    def weights(log_penalties):
        return np.linalg.solve(features.T @ features + np.diag(np.exp(log_penalties)), features.T @ targets)

    def error(log_penalties):
        return np.mean((validation.features @ weights(log_penalties) - validation.targets) ** 2)

    np.testing.assert_allclose(result[example.y], weights(result[example.x]), atol=1e-6)
    assert result.fun == pytest.approx(error(result[example.x]), rel=1e-6)
    assert result.fun < error(np.zeros(4))


def system_optimum(network):
    """Route all traffic centrally. Tolls on every link can induce that routing, and no better."""
    origins = len(network.origins)

    def total_time(flow):
        volume = flow.reshape(-1, origins).sum(axis=1)
        return volume @ (network.free_flow_time * (1 + 0.15 * (volume / network.capacity) ** 4))

    rows, supply = np.kron(network.incidence().toarray()[1:], np.eye(origins)), network.supply()[1:].ravel()
    start, conservation = np.ones(rows.shape[1]), LinearConstraint(rows, supply, supply)
    bounds = [(0, None)] * len(start)
    return minimize(total_time, start, method="SLSQP", bounds=bounds, constraints=conservation, tol=1e-10).fun


def test_tolls_reach_the_system_optimum():
    result = solved(tolls(2, 3))
    assert result.fun == pytest.approx(system_optimum(_tolls.grid(2, 3, origins=2, seed=0)), rel=5e-4)


def test_a_grid_joins_neighbours_both_ways_and_balances_its_trips():
    network = _tolls.grid(3, 4, origins=5, seed=1)
    links = set(zip(network.tails.tolist(), network.heads.tolist(), strict=True))
    nodes = range(12)
    assert links == {(a, b) for a in nodes for b in nodes if abs(a // 4 - b // 4) + abs(a % 4 - b % 4) == 1}
    np.testing.assert_allclose(network.supply().sum(axis=0), 0, atol=1e-12)
    assert network.supply().argmax(axis=0).tolist() == network.origins.tolist()


@pytest.mark.parametrize(
    ("build", "error", "message"),
    [
        (lambda: obstacle(0), ValueError, "n must be at least 1"),
        (lambda: ridge(2.5), TypeError, "d must be an integer"),
        (lambda: tolls(3, 1), ValueError, "columns must be at least 2"),
        (lambda: tolls(2, 2, origins=5), ValueError, "4 crossings"),
    ],
)
def test_a_bad_size_is_named(build, error, message):
    with pytest.raises(error, match=message):
        build()
