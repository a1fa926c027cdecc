"""Several followers, who play a Nash game below the leader."""

import pytest

import fbactr as fb


def oligopoly(count):
    first, others = fb.Variable(bounds=(0, None)), [fb.Variable(bounds=(0, None)) for _ in range(count)]
    margin = 12 - first - sum(others)
    firms = [fb.Level(output, maximize=margin * output) for output in others]
    return fb.Problem(fb.Level(first, maximize=margin * first), firms), first, others


@pytest.mark.parametrize("count", [1, 2, 7])
def test_followers_play_cournot_rather_than_collude(count):
    problem, first, others = oligopoly(count)
    result = fb.solve(problem)
    share = 6 / (count + 1)
    assert result.success
    assert [result[output] for output in (first, *others)] == pytest.approx([6] + [share] * count)
    assert result.follower_fun == pytest.approx(share**2)


def test_each_follower_is_checked_on_its_own():
    problem, first, others = oligopoly(2)
    certificate = fb.check(problem, {first: 6, others[0]: 1.5, others[1]: 3})
    assert certificate.follower_gap == pytest.approx(0.75**2)
    assert "follower 2" in certificate.message


def test_leader_picks_among_the_equilibria_of_a_shared_constraint():
    x, a, b = fb.Variable(bounds=(0, 1)), fb.Variable(bounds=(0, None)), fb.Variable(bounds=(0, None))
    room = a + b <= x
    followers = [fb.Level(own, minimize=(own - 0.75) ** 2, subject_to=room) for own in (a, b)]
    result = fb.solve(fb.Problem(fb.Level(x, maximize=2 * a + b), followers))
    assert result.success
    assert (result[x], result[a], result[b]) == pytest.approx((1, 0.75, 0.25))


def test_two_independent_followers():
    """Other bilevel tools have been reported to go wrong on this model."""
    x, z = fb.Variable(2, bounds=(2, [6, 8])), [fb.Variable(bounds=(0, 20)) for _ in range(2)]
    followers = [
        fb.Level(
            z[i], maximize=z[i], subject_to=[x[i] + z[i] <= 8, x[i] + 4 * z[i] >= 8, x[i] + 2 * z[i] <= 13]
        )
        for i in range(2)
    ]
    result = fb.solve(
        fb.Problem(fb.Level(x, minimize=x[0] + 3 * sum(z), subject_to=[x.sum() == 10]), followers)
    )
    assert result.success
    assert result.fun == pytest.approx(18.5)
    assert result[x] == pytest.approx([2, 8])
    assert result.follower_fun == pytest.approx([5.5, 0], abs=1e-7)
