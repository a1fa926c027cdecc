"""MILP followers with rows in continuous variables of both levels, or with costs that the leader sets."""

import itertools
import os
from collections import Counter
from typing import NamedTuple

import numpy as np
import pytest

import fbactr as fb

EXAMPLES = int(os.environ.get("FBACTR_EXAMPLES", "12"))
KINDS = ("mixed rows", "integer prices", "continuous prices", "prices and mixed rows")
TOPS = np.array([2, 3, 3]), np.array([2, 1, 4, 4])  # of x = (integer, two continuous), y = (two, two)


class Game(NamedTuple):
    """The leader minimises c (x, y) + y Q x, and the follower (d + P x) y with A y + L x <= b."""

    c: np.ndarray
    Q: np.ndarray
    d: np.ndarray
    P: np.ndarray
    A: np.ndarray
    L: np.ndarray
    b: np.ndarray

    def problem(self):
        n, t = fb.Variable(bounds=(0, TOPS[0][0]), integer=True), fb.Variable(2, bounds=(0, TOPS[0][1:]))
        k, s = fb.Variable(2, bounds=(0, TOPS[1][:2]), integer=True), fb.Variable(2, bounds=(0, TOPS[1][2:]))
        x, y = np.concatenate([n[None], t]), np.concatenate([k, s])
        leader = fb.Level([n, t], minimize=self.c @ np.concatenate([x, y]) + y @ (self.Q @ x))
        rows = self.A @ y + self.L @ x <= self.b
        return fb.Problem(leader, fb.Level([k, s], minimize=(self.d + self.P @ x) @ y, subject_to=rows)), x, y

    def replies(self, x, slack=1e-9):
        """For each row of x: the follower's vertices, and their costs, which are infinite if infeasible."""
        rows = np.r_[self.A[:, 2:], np.eye(2), -np.eye(2)]
        pairs = [list(each) for each in itertools.combinations(range(len(rows)), 2)]
        points, costs = [], []
        for k in itertools.product(*(range(top + 1) for top in TOPS[1][:2])):
            room = np.c_[
                self.b - self.A[:, :2] @ k - x @ self.L.T, np.tile([*TOPS[1][2:], 0, 0], (len(x), 1))
            ]
            for pair in (each for each in pairs if abs(np.linalg.det(rows[each])) > 1e-9):
                s = np.linalg.solve(rows[pair], room[:, pair].T).T
                points.append(np.c_[np.tile(k, (len(x), 1)), s])
                cost = ((self.d + x @ self.P.T) * points[-1]).sum(axis=1)
                costs.append(np.where((s @ rows.T <= room + slack).all(axis=1), cost, np.inf))
        return np.stack(points, axis=1), np.stack(costs, axis=1)

    def best_on_a_grid(self):
        x = np.array(list(itertools.product(range(TOPS[0][0] + 1), *(np.linspace(0, 3, 25),) * 2)))
        y, costs = self.replies(x)
        values = (x @ self.c[:3])[:, None] + np.einsum("ijk,ik->ij", y, self.c[3:] + x @ self.Q.T)
        return values[(costs < np.inf) & (costs <= costs.min(axis=1, keepdims=True) + 1e-9)].min(
            initial=np.inf
        )


def draw(kind, seed):
    random = np.random.default_rng([seed, KINDS.index(kind)])

    def data(*shape, share=1.0):
        return random.uniform(-5.5, 5.5, shape).round(seed % 3 * 4) * (random.random(shape) < share)

    A, L, P = data(3, 4, share=0.8), data(3, 3, share=0.7), data(4, 3, share=0.4) * ("prices" in kind)
    L[:, 1:] *= "mixed rows" in kind
    P[:, 1:] *= kind != "integer prices"
    b = A @ random.integers(0, TOPS[1] + 1) + L @ random.integers(0, TOPS[0] + 1) + abs(data(3))
    return Game(data(7), -P * (seed % 2), data(4), P, A, L, b)


def compare(kind, seed):
    """How the solve ended. Nothing that it claims may be false."""
    game, where = draw(kind, seed), (kind, seed)
    (problem, x, y), best = game.problem(), game.best_on_a_grid()
    result = fb.solve(problem, method="exact")
    assert result.bound <= best + 1e-6, where
    assert result.certificate.proved, where
    assert result.status in (fb.Status.SOLVED, fb.Status.APPROXIMATE), where
    assert result.fun <= best + (1e-6 * max(1, abs(best)) if result.optimal else 1e-2), where
    chosen, reply = result[x], result[y]
    assert (game.A @ reply + game.L @ chosen <= game.b + 1e-7).all(), where
    assert (game.d + game.P @ chosen) @ reply <= game.replies(chosen[None], 1e-7)[1].min() + 1e-5, where
    return "proved" if result.optimal else "near" if result.fun - result.bound < 1e-2 else "loose"


@pytest.mark.parametrize("kind", KINDS)
def test_no_point_of_a_grid_beats_the_result_or_its_bound(kind):
    endings = Counter(compare(kind, seed) for seed in range(EXAMPLES))
    print(kind, dict(endings))
    assert endings["proved"] >= 0.7 * EXAMPLES
    assert endings["loose"] <= EXAMPLES // 25


@pytest.mark.parametrize("seed", [2068, 2096])
def test_an_optimum_at_a_tie_that_the_lp_passes_by_its_tolerance_is_proved(seed):
    assert compare("prices and mixed rows", seed) == "proved"


@pytest.mark.parametrize(("kind", "seed"), [("integer prices", 2082), ("continuous prices", 2127)])
def test_an_exact_tie_goes_to_the_leader(kind, seed):
    assert compare(kind, seed) == "proved"


def test_a_reply_that_violates_a_row_by_rounding_is_compared_with_others_that_do():
    assert compare("prices and mixed rows", 2009) == "proved"


def test_an_infimum_at_a_jump_gets_a_near_point_and_the_infimum_as_its_bound():
    """The follower ships the load by a truck of 4 at a cost of 3, or else by post at 1 for each unit.

    Posting is impossible above 2.5, so the leader, who earns 5 from a truck, wants just a little more.
    """
    load, posted = fb.Variable(bounds=(0, 4)), fb.Variable(bounds=(0, 2.5))
    truck = fb.Variable(bounds=(0, 1), integer=True)
    carrier = fb.Level([truck, posted], minimize=3 * truck + posted, subject_to=4 * truck + posted >= load)
    result = fb.solve(fb.Problem(fb.Level(load, maximize=5 * truck - load), carrier))
    assert (result.success, result.optimal, result[truck]) == (True, False, 1)
    assert 2.5 + 1e-6 < result[load] < 2.501
    assert result.bound == pytest.approx(2.5, abs=1e-9)
    assert "optimum may not exist" in result.message


def test_a_binary_that_cancels_a_gain_is_proved():
    worth, weight = np.random.default_rng(0).integers(1, 30, (2, 8))
    seized, packed = (fb.Variable(8, bounds=(0, 1), integer=True) for _ in range(2))
    gain = worth @ ((1 - seized) * packed)
    smuggler = fb.Level(packed, maximize=gain, subject_to=weight @ packed <= 40)
    result = fb.solve(fb.Problem(fb.Level(seized, minimize=gain, subject_to=seized.sum() <= 2), smuggler))
    sets = np.array(list(itertools.product((0, 1), repeat=8)))
    gains = (worth * (1 - sets[sets.sum(axis=1) <= 2])) @ sets[sets @ weight <= 40].T
    assert (result.optimal, result.fun) == (True, gains.max(axis=1).min())


def test_a_firm_bids_into_unit_commitment():
    """The rivals meet a demand of 100 for 2,900: both start, and make 60 at 20 and 40 at 30.

    With the firm's 50 at its bid, the cheaper one makes the rest for 1,200. So the firm can bid up to 34.
    """
    bid, on = fb.Variable(bounds=(0, 60)), fb.Variable(3, bounds=(0, 1), integer=True)
    output = fb.Variable(3, bounds=(0, None))
    cost = bid * output[0] + [20, 30] @ output[1:] + [0, 200, 300] @ on
    rows = [output <= [50, 60, 80] * on, output >= 10 * on, output.sum() == 100]
    firm = fb.Level(bid, maximize=(bid - 15) * output[0])
    result = fb.solve(fb.Problem(firm, fb.Level([on, output], minimize=cost, subject_to=rows)))
    # Above 20 it is cheaper to take 40 from the firm and 60 from the rival, up to a bid of 37.5.
    assert result.optimal
    assert [result[bid], result[output][0], result.fun] == pytest.approx([37.5, 40, 900])


def test_a_price_with_no_bounds_is_named():
    price, bought = fb.Variable(name="price", bounds=(0, None)), fb.Variable(bounds=(0, 3), integer=True)
    problem = fb.Problem(
        fb.Level(price, minimize=price - bought), fb.Level(bought, minimize=(price - 2) * bought)
    )
    with pytest.raises(fb.ModelError, match="price has no finite bounds"):
        fb.solve(problem)
