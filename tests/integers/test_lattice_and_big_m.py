"""Lattice spacings of linear forms, and the tightening of big-M coefficients."""

import itertools

import numpy as np
import pytest
from scipy import sparse

from fbactr._lp.big_m import tighten_coefficients
from fbactr._lp.lattice import lattice_spacing, rounded_down


@pytest.mark.parametrize(
    ("weights", "spacing"),
    [
        ([6, -9, 0], 3),
        ([0.1 + 0.2, 1.05, 0], 0.15),
        ([1 / 3, 1 / 7, 0], 1 / 21),
        ([2e11, 0, 0], 2e11),
        ([1, np.sqrt(2), 0], 0),
        ([1, 1e9, 0], 0),
        ([1, 1, 1], 0),
        ([0, 0, 0], 0),
    ],
)
def test_the_spacing_of_two_integers_and_a_continuous_variable(weights, spacing):
    assert lattice_spacing(sparse.csr_array(np.array([weights], float)), np.array([1, 1, 0.0]))[
        0
    ] == pytest.approx(spacing)


@pytest.mark.parametrize(
    ("value", "spacing", "rounded"),
    [
        (0.3, 0.1, 0.3),
        (0.2999, 0.1, 0.2),
        (-1, 1e11, -1e11),
        (1e11 - 1, 1e11, 0),
        (0.7, 0, 0.7),
        (np.inf, 2, np.inf),
    ],
)
def test_only_rounding_is_forgiven_in_rounding_down(value, spacing, rounded):
    assert rounded_down(np.array([value]), np.array([spacing]))[0] == pytest.approx(rounded)


def test_tightening_keeps_every_integer_solution_and_every_row_that_it_meets():
    random, changed = np.random.default_rng(0), 0
    points = np.array(list(itertools.product(range(-1, 4), repeat=4)), float).T
    for _ in range(200):
        matrix = random.integers(-3, 4, (4, 4)) * np.where(random.random((4, 4)) < 0.2, 1e6, 1)
        limits = matrix @ random.integers(0, 2, 4) + random.integers(0, 3, 4)
        matrix, limits = np.r_[matrix, np.eye(4), -np.eye(4)], np.r_[limits, 1, 1, 2, 2, 0, 0, 0, 0]
        equal = (np.arange(12) == 0) & (random.random() < 0.3)
        new_matrix, new_limits = tighten_coefficients(
            sparse.csr_array(matrix), limits, equal, np.arange(4) < 3
        )
        old, new = (a @ points - b[:, None] for a, b in ((matrix, limits), (new_matrix, new_limits)))
        feasible = [(np.where(equal[:, None], abs(rows), rows) <= 0).all(axis=0) for rows in (old, new)]
        np.testing.assert_array_equal(*feasible)
        np.testing.assert_array_equal(old[:, feasible[0]] == 0, new[:, feasible[0]] == 0)
        changed += (new_matrix.toarray() != matrix).any()
    assert changed > 50
