"""Starts at the followers' best responses, the grid on the leader's box, and the stopping rule."""

import numpy as np
import pytest

import fbactr as fb
from fbactr._core.settings import overridden


def restoration(size=8):
    """Smoothed total-variation denoising of a square, with its weight to choose."""
    clean = np.outer(*2 * [np.arange(size) > size // 2]) * 1.0
    noisy = clean + 0.2 * np.random.default_rng(0).normal(size=clean.shape)
    x, u = fb.Variable(bounds=(-6, 0)), fb.Variable(clean.shape)
    lengths = np.sqrt(np.diff(u, axis=0)[:, 1:] ** 2 + np.diff(u, axis=1)[1:] ** 2 + 1e-4)
    follower = fb.Level(u, minimize=np.sum((u - noisy) ** 2) / 2 + np.exp(x) * lengths.sum())
    return fb.Problem(fb.Level(x, minimize=np.sum((u - clean) ** 2)), follower), x, u


@pytest.mark.parametrize("weight", [-5, -3, -2, 0])
def test_a_convex_follower_starts_at_its_best_response_and_returns_to_it(weight):
    problem, x, _ = restoration()
    result = fb.solve(problem, start={x: weight}, starts=1)
    assert result.success
    assert result.nit < 60  # and over 1,000 without the replies
    for other in result[x] + np.array([-0.05, 0.05]):
        assert fb.reply(problem, {x: other}).fun > result.fun


def test_values_that_are_given_for_a_follower_are_kept():
    problem, x, u = restoration()
    starts = {x: -2}, {x: -2, u: np.full(u.shape, 30)}
    replied, given = (fb.solve(problem, start=start, starts=1, max_iterations=1) for start in starts)
    assert replied.history[0].fun < 1 < 100 < given.history[0].fun


@pytest.mark.parametrize("sense", [1, -1])
@pytest.mark.parametrize("geometric", [False, True])
@pytest.mark.parametrize(("dip", "width"), [([-4.6], 0.02), ([-4.4, 2.9], 0.3), ([2.7, -4.5, 2.5], 1)])
def test_a_narrow_minimum_far_from_the_wide_one_is_found(dip, width, geometric, sense):
    ends = np.array([-6.0, 4])
    x = fb.Variable(len(dip), bounds=tuple(np.exp(ends) if geometric else ends))
    y = fb.Variable(len(dip))  # whose reply is x, or its logarithm
    follower = fb.Level(y, minimize=np.sum(np.exp(y) - (x if geometric else np.exp(x)) * y))

    def loss(y):
        return 0.005 * np.sum((y + 1) ** 2) - np.exp(-np.sum((y - dip) ** 2) / width)

    leader = fb.Level(x, minimize=loss(y)) if sense > 0 else fb.Level(x, maximize=-loss(y))
    result = fb.solve(fb.Problem(leader, follower))
    assert result.success
    assert sense * result.fun <= loss(np.array(dip))


@pytest.mark.parametrize("seed", range(3))
def test_no_threshold_on_a_fine_grid_beats_the_solution(seed):
    random = np.random.default_rng(seed)
    data, weights = random.uniform(0, 4, 40), random.normal(size=40)
    x, y = fb.Variable(bounds=(-3, 1.4)), fb.Variable(40)
    follower = fb.Level(y, minimize=np.sum((y - data) ** 2) / 2 + np.exp(x) * abs(y).sum())
    weights -= weights.mean()  # so that the objective is a random walk
    result = fb.solve(fb.Problem(fb.Level(x, minimize=weights @ y), follower))
    replies = np.maximum(data - np.exp(np.linspace(-3, 1.4, 200))[:, None], 0)
    assert result.success
    assert result.fun <= (replies @ weights).min() + 1e-6


def test_costly_starts_end_sooner_when_they_agree():
    random = np.random.default_rng(0)
    rows, targets = random.normal(size=(60, 50)), random.normal(size=50)
    x, y = fb.Variable(50), fb.Variable(50)
    follower = fb.Level(y, minimize=np.sum((rows @ (y - x)) ** 2) + np.sum(np.exp(y)))
    problem = fb.Problem(fb.Level(x, minimize=np.sum((y - targets) ** 2) + x @ x), follower)
    result = fb.solve(problem)
    with overridden(multistart={"worth": np.inf}):
        patient = fb.solve(problem)
    assert result.fun == pytest.approx(patient.fun)
    assert 3 <= result.starts < patient.starts


def test_a_grid_spares_costly_starts():
    result = fb.solve(restoration(12)[0])
    assert result.success
    assert result.starts <= 4
