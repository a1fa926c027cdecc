"""What the tree knows of each operation holds beside NumPy: its enclosure, its preimage and its planes."""

import math

import numpy as np
import pytest
from scipy import special

from fbactr._core.graph import Op
from fbactr_probes import enclosure, estimator, first_preimage

EXPONENTS = [3, 4, 5, 1.5, 0.3, -0.5, -2, -3]
BOXES = 150


def relative_entropy(a, b):
    """Older versions of SciPy lose digits where the two are close."""
    is_close = (b / 2 < a) & (a < 2 * b)
    return np.where(is_close, a * np.log1p((a - b) / b), special.rel_entr(a, b))


def function_of(op):
    name = op.name.lower()
    if op == Op.ERFC:  # SciPy's is off by some 1e-15 in the tail
        return np.vectorize(math.erfc)
    if op == Op.REL_ENTR:
        return relative_entropy
    return getattr(np, name, None) or getattr(special, name)


def operations():
    """Each operation with the range of its second argument if that is fixed. A sign has its own test."""
    for op in Op:
        if Op.MULTIPLY <= op != Op.SIGN:
            yield pytest.param(op, None, id=op.name)
    for exponent in EXPONENTS:
        yield pytest.param(Op.POWER, (exponent, exponent), id=f"POWER {exponent}")


def interval(random):
    """One of any width, which often ends at 0 or 1 and may have no end."""
    ends = random.normal() * 10 ** random.uniform(-1, 1) + np.array([0, 10 ** random.uniform(-6, 1)])
    if random.random() < 0.4:
        ends[random.integers(2)] = random.choice([0, 0, 1, -1, np.inf, -np.inf])
    return tuple(np.sort(ends).tolist())


def boxes(op, fixed):
    """Random boxes, each with a grid of its points at which the operation is defined, and its values."""
    random = np.random.default_rng(op)
    for _ in range(BOXES):
        a = interval(random)
        a = (
            (abs(random.normal()),) * 2
            if op in (Op.HUBER, Op.POWER) and not fixed and random.random() < 0.5
            else a
        )
        b = a if op >= Op.SQUARE else fixed or interval(random)
        u, v = (
            np.linspace(*np.clip(ends, -300, 300), 201 if op >= Op.SQUARE or fixed else 25) for ends in (a, b)
        )
        u, v = (u, u) if op >= Op.SQUARE else (each.ravel() for each in np.meshgrid(u, np.unique(v)))
        with np.errstate(all="ignore"):
            values = function_of(op)(*(u, v)[: 1 + (op < Op.SQUARE)])
        if (kept := np.isfinite(values)).any():
            yield a, b, u[kept], v[kept], values[kept], random


@pytest.mark.parametrize(("op", "fixed"), list(operations()))
def test_values_lie_in_the_enclosure_and_their_arguments_in_the_preimage(op, fixed):
    for a, b, u, _, values, random in boxes(op, fixed):
        low, high = enclosure(op, a, b)
        assert low <= values.min() <= values.max() <= high, (a, b)
        wanted = np.sort(random.choice(values, 2))
        slack = 1e-14 * abs(wanted) + 1e-30  # for the rounding of the values themselves
        low, high = first_preimage(op, a, b, wanted + [-1, 1] * slack)
        chosen = u[(wanted[0] <= values) & (values <= wanted[1])]
        assert low <= chosen.min() <= chosen.max() <= high, (a, b, wanted)


@pytest.mark.parametrize(("op", "fixed"), list(operations()))
def test_no_plane_cuts_off_a_value(op, fixed):
    found = 0
    for a, b, u, v, values, random in boxes(op, fixed):
        for side, k in zip((1, -1, 1, -1), random.integers(len(u), size=4), strict=True):
            if plane := estimator(op, a, b, u[k], v[k], side):
                offset, first, second = plane
                rounding = 1e-14 * (abs(first * u) + abs(second * v) + abs(values))
                assert (side * (values - offset - first * u - second * v) >= -rounding).all(), (
                    a,
                    b,
                    u[k],
                    v[k],
                    side,
                )
                found += 1
    assert found > BOXES / 10


@pytest.mark.parametrize(("op", "fixed"), list(operations()))
def test_the_error_of_the_planes_falls_with_the_square_of_the_width(op, fixed):
    u, v = 1.4 if op == Op.ARCCOSH else 0.4, fixed[0] if fixed else 0.7
    a, b = (u - 1e-3, u + 1e-3), fixed or (v - 1e-3, v + 1e-3)
    below, above = (np.dot(estimator(op, a, b, u, v, side), (1, u, v)) for side in (1, -1))
    assert 0 <= above - below <= (1e-3 if fixed and fixed[0] < 0 else 3e-5)


def test_an_odd_power_has_its_convex_envelope():
    offset, slope, _ = estimator(Op.POWER, (-1, 1), (3, 3), 0, 3, 1)
    assert (offset, slope) == pytest.approx((-0.25, 0.75), abs=1e-3)


def test_the_planes_of_a_sign_allow_every_value_at_zero():
    assert estimator(Op.SIGN, (-4, 2), (-4, 2), 1, 1, 1) == (-1, 1, 0)
    assert estimator(Op.SIGN, (-4, 2), (-4, 2), -1, -1, -1) == (1, 0.5, 0)
