"""Derivatives where the leader sits on a jump of the follower's reply, against formulas."""

import numpy as np
import pytest

import fbactr as fb


def mirrlees(x, y, depth):
    """The wells are equally deep where x is ``depth``, and the leader would like a larger x."""
    return np.sum((x - 2) ** 2 + (y - 1) ** 2), np.sum(
        -x * np.exp(-((y + 1) ** 2)) - depth * np.exp(-((y - 1) ** 2))
    )


@pytest.mark.parametrize(("unit", "kink"), [(1, 0), (1e-2, 0), (1e2, 0), (1, 0.01)])
def test_the_leader_follows_the_tie_of_two_wells(unit, kink):
    x, y, depth = (
        fb.Variable(bounds=(0, 4 / unit)),
        fb.Variable(bounds=(-2 * unit, 2 * unit)),
        fb.Parameter(1.1),
    )
    miss, cost = mirrlees(x * unit, y / unit, depth)
    result = fb.solve(fb.Problem(fb.Level(x, minimize=miss), fb.Level(y, minimize=cost + kink * abs(y))))
    assert result.derivative(x * unit, depth) == pytest.approx(1)
    if not kink:
        assert result.derivative([y / unit, miss], depth) == pytest.approx([0, -1.8], abs=1e-7)


def test_each_of_several_followers_has_a_rival():
    x, ys, depths = (
        fb.Variable(2, bounds=(0, 4)),
        [fb.Variable(bounds=(-2, 2)) for _ in range(2)],
        fb.Parameter([1, 1.2]),
    )
    misses, costs = zip(*map(mirrlees, x, ys, depths), strict=True)
    followers = [fb.Level(y, minimize=cost) for y, cost in zip(ys, costs, strict=True)]
    result = fb.solve(fb.Problem(fb.Level(x, minimize=sum(misses)), followers))
    assert result.derivative(x, depths) == pytest.approx(np.eye(2), abs=1e-7)


def test_the_rival_may_lie_on_a_moving_bound():
    """The local minimum y = a ties with the bound where that is -2 a."""
    x, y, a = fb.Variable(bounds=(0, 4)), fb.Variable(), fb.Parameter(1.0)
    follower = fb.Level(y, minimize=y**3 - 3 * a**2 * y, subject_to=y >= x - 3)
    result = fb.solve(fb.Problem(fb.Level(x, minimize=(x - 0.5) ** 2 + (y - 2) ** 2), follower))
    assert result.derivative([x, y], a) == pytest.approx([-2, 1])


def test_a_price_follows_the_tie_between_making_and_buying():
    price, opened = fb.Variable(bounds=(0, 10)), fb.Variable(bounds=(0, 1), integer=True)
    made, bought = fb.Variable(bounds=(0, None)), fb.Variable(bounds=(0, None))
    need, setup = fb.Parameter(4.0), fb.Parameter(6.0)
    rows = [made + bought == need, made <= 10 * opened]
    buyer = fb.Level([opened, made, bought], minimize=setup * opened + made + price * bought, subject_to=rows)
    result = fb.solve(fb.Problem(fb.Level(price, maximize=price * bought), buyer))
    assert result.derivative(price, [need, setup]) == pytest.approx([-6 / 16, 1 / 4])  # of 1 + setup / need


def test_a_reply_that_just_fits_is_followed_and_one_that_just_does_not_is_refused():
    room, packed, size = (
        fb.Variable(bounds=(0, 5)),
        fb.Variable(bounds=(0, 3), integer=True),
        fb.Parameter(1.2),
    )
    packer = fb.Level(packed, maximize=packed, subject_to=size * packed <= room)
    wanted = fb.solve(fb.Problem(fb.Level(room, minimize=room - 10 * packed), packer))
    assert wanted.derivative([room, packed], size) == pytest.approx([3, 0])
    unwanted = fb.solve(fb.Problem(fb.Level(room, minimize=10 * packed - room), packer))
    with pytest.raises(ValueError, match="just short of a jump"):
        unwanted.derivative(room, size)


def test_rivals_can_fix_prices_whose_sum_alone_the_leader_cares_for():
    prices, taken = fb.Variable(2, bounds=(0, 9)), fb.Variable(2, bounds=(0, 1), integer=True)
    worth = fb.Parameter(1.0)
    buyer = fb.Level(taken, maximize=(np.stack([3 + worth, 6 - worth]) - prices) @ taken)
    result = fb.solve(
        fb.Problem(fb.Level(prices, maximize=prices @ taken, subject_to=prices.sum() <= 9), buyer)
    )
    assert result.derivative(prices, worth) == pytest.approx([1, -1])
