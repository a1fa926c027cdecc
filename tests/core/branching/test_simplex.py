"""The tableau's simplex methods, with nothing to fall back on, beside HiGHS and the KKT conditions."""

import itertools

import numpy as np
import pytest
from programs import form_of, searched, with_slacks
from scipy import optimize

KINDS = ("plain", "degenerate", "free", "infeasible", "unbounded", "badly scaled")


def draw(kind, seed):
    """The cost, the matrix, and the bounds on its rows and on its columns."""
    random = np.random.default_rng([seed, KINDS.index(kind)])
    height, width = random.integers(1, 30), random.integers(2, 40)
    matrix = random.normal(size=(height, width)) * (random.random((height, width)) < random.uniform(0.15, 1))
    cost, inside = random.normal(size=width), random.uniform(-3, 3, width)
    row_room, room = random.exponential(size=(2, height)), random.exponential(size=(2, width))
    if kind == "degenerate":  # many rows meet in one point, some twice over, and many costs are the same
        matrix, cost, inside = matrix.round(), cost.round(), inside.round()
        matrix[height // 2 :] = matrix[: height - height // 2]
        row_room, room = (
            np.where(random.random(each.shape) < 0.7, 0, each.round()) for each in (row_room, room)
        )
        room[1] += 2
    row_room[random.random(row_room.shape) < 0.4] = np.inf
    room[random.random(room.shape) < {"free": 0.3, "unbounded": 0.85, "degenerate": 0.1}.get(kind, 0)] = (
        np.inf
    )
    activity = matrix @ inside + (kind == "infeasible") * 8 * random.normal(size=height)
    signs = np.array([[-1], [1]])
    rows, box = activity + signs * row_room, inside + signs * room
    if kind != "badly scaled":
        return cost, matrix, rows, box, 1, 1
    return cost, matrix, rows, box, 10 ** random.uniform(-3, 3, height), 10 ** random.uniform(-2, 2, width)


def by_highs(cost, matrix, rows, box, integers=0):
    options = {"presolve": False, "mip_rel_gap": 0}
    return optimize.milp(
        cost, constraints=(matrix, *rows), bounds=tuple(box), integrality=integers, options=options
    )


@pytest.mark.parametrize("kind", KINDS)
def test_an_lp_ends_as_in_highs(kind):
    statuses = []
    for seed in range(150):
        cost, matrix, rows, box, row_units, units = draw(kind, seed)
        expected = by_highs(cost, matrix, rows, box)
        scaled = (matrix * units).T * row_units
        search = searched(with_slacks(cost * units, scaled.T, rows * row_units, box / units))
        incumbent, statuses = search.incumbent, [*statuses, expected.status]
        if expected.status == 2:
            assert (search.bound, incumbent.point) == (np.inf, None), seed
            continue
        point = incumbent.point[: len(cost)] * units
        assert (abs(matrix @ point - np.clip(matrix @ point, *rows)) < 1e-7).all(), seed
        assert (abs(point - np.clip(point, *box)) < 1e-9).all(), seed
        if expected.status == 3:
            far = point + 1e3 * incumbent.ray[: len(cost)]
            assert (abs(matrix @ far - np.clip(matrix @ far, *rows)) < 1e-6).all(), seed
            assert cost @ far < cost @ point, seed
        else:
            assert [incumbent.value, search.bound] == pytest.approx([expected.fun] * 2, abs=1e-7), seed
    wanted = {"infeasible": 2, "unbounded": 3}.get(kind, 0)
    assert statuses.count(wanted) > 70


@pytest.mark.parametrize("kind", ["plain", "degenerate", "free"])
def test_a_qp_ends_at_a_point_that_no_lp_on_its_gradient_improves(kind):
    solved = 0
    for seed in range(100):
        cost, matrix, rows, box, _, _ = draw(kind, seed)
        random = np.random.default_rng(seed)
        curvature = random.uniform(0.1, 5, len(cost)) * (random.random(len(cost)) < random.uniform(0.2, 1.2))
        centre = random.normal(size=len(cost)).round()
        search = searched(with_slacks(cost, matrix, rows, box, curvature=curvature, centre=centre))
        if search.incumbent.ray is None:
            point, solved = search.incumbent.point[: len(cost)], solved + 1
            gradient = cost + curvature * (point - centre)
            near = np.clip([point - 1, point + 1], *box)
            assert by_highs(gradient, matrix, rows, near).fun == pytest.approx(gradient @ point, abs=1e-6), (
                seed
            )
            assert search.bound == pytest.approx(search.incumbent.value, abs=1e-7), seed
    assert solved > 70


@pytest.mark.parametrize(
    "settings",
    [{}, {"plunge_nodes": 1, "dive_nodes": 0}, {"max_saved_entries": 0}, {"penalties": False}],
    ids=str,
)
def test_a_milp_ends_as_in_highs_from_saved_tableaux_and_from_bases(settings):
    nodes = 0
    for kind, seed in itertools.product(("plain", "degenerate"), range(20)):
        cost, matrix, rows, box, _, _ = draw(kind, seed)
        is_integer = np.arange(len(cost)) < 12
        box = np.where(
            is_integer, [np.floor(box[0].clip(-9)), np.ceil(box[1].clip(None, 9))], box.clip(-50, 50)
        )
        expected = by_highs(cost, matrix, rows, box, is_integer)
        search = searched(
            with_slacks(cost, matrix, rows, box, integers=np.flatnonzero(is_integer)), **settings
        )
        best, nodes = expected.fun if expected.success else np.inf, nodes + search.solver.count
        assert [search.incumbent.value, search.bound] == pytest.approx([best] * 2, abs=1e-5), (kind, seed)
    assert nodes > 300


def test_the_example_on_which_dantzigs_rule_cycles_ends():
    """Beale's, whose optimum is -1/20."""
    matrix = np.array([[1 / 4, -60, -1 / 25, 9], [1 / 2, -90, -1 / 50, 3], [0, 0, 1, 0]])
    form = with_slacks(
        np.array([-3 / 4, 150, -1 / 50, 6]), matrix, (-np.inf, np.array([0, 0, 1])), (0, np.inf)
    )
    assert searched(form).incumbent.value == pytest.approx(-1 / 20)


def test_a_program_with_no_rows_or_no_columns_is_solved():
    assert searched(form_of([1, -2], np.zeros((0, 2)), [], -1, 3)).incumbent.value == -7
    assert searched(form_of([], np.zeros((1, 0)), [0], 0, 0)).incumbent.value == 0
    assert searched(form_of([], np.zeros((1, 0)), [1], 0, 0)).bound == np.inf
