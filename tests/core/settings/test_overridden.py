"""``overridden`` changes settings for the length of a block."""

import pytest

import fbactr as fb
from fbactr._core.settings import overridden, preset


def solve_from_a_spurious_kkt_point():
    """The follower's y after one start at −1, which is its local maximum. Its best reply is 1."""
    x, y = fb.Variable(bounds=(-1, 1)), fb.Variable(bounds=(-1.5, 3))
    problem = fb.Problem(fb.Level(x, minimize=x**2 + (y + 1) ** 2), fb.Level(y, minimize=y**3 - 3 * y))
    result = fb.solve(problem, start={x: 0, y: -1}, starts=1)
    return result.success, result[y]


def test_a_solve_follows_an_override_until_its_block_ends():
    with overridden(repair={"enabled": False}):
        assert solve_from_a_spurious_kkt_point() == (False, pytest.approx(-1))
    assert solve_from_a_spurious_kkt_point() == (True, pytest.approx(1))


def test_only_the_named_settings_change_and_in_both_presets():
    before = {name: preset(name) for name in ("auto", "paper")}
    with overridden(compass={"grow": 3}, tree={"tangents": 5}):
        for name, old in before.items():
            new = preset(name)
            assert new.compass == old.compass | {"grow": 3} != old.compass
            assert vars(new.tree) == vars(old.tree) | {"tangents": 5} != vars(old.tree)
            assert (new.multistart, new.start, new.plan) == (old.multistart, old.start, old.plan)
    assert all(preset(name) is old for name, old in before.items())


def test_overrides_nest():
    with overridden(compass={"grow": 3}):
        outer = preset("auto")
        with overridden(compass={"shrink": 5}):
            assert (preset("auto").compass["grow"], preset("auto").compass["shrink"]) == (3, 5)
        assert preset("auto") is outer


def test_an_exception_restores_the_settings():
    before = preset("auto")
    with pytest.raises(ZeroDivisionError), overridden(compass={"enabled": False}):
        raise ZeroDivisionError
    assert preset("auto") is before


@pytest.mark.parametrize(
    ("groups", "message"),
    [
        ({"compass": {"nonsense": 1}}, "no setting compass.nonsense"),
        ({"tree": {"nonsense": 1}}, "no setting tree.nonsense"),
        ({"nonsense": {"enabled": False}}, "nonsense"),
    ],
)
def test_an_unknown_name_is_refused(groups, message):
    before = preset("auto")
    with pytest.raises(AttributeError, match=message), overridden(**groups):
        pass
    assert preset("auto") is before
