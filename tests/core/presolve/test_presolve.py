"""Presolve: which rows each level keeps, and the bounds that they imply."""

from types import SimpleNamespace

import numpy as np
import pytest

from fbactr._core.graph import Graph, Op
from fbactr._core.presolve import presolve

X, Y, Z, PARAMETER = range(4)
INF = np.inf


@pytest.fixture
def graph():
    graph = Graph()
    graph.inputs(4)
    return graph


def affine(graph, terms, offset=0.0):
    nodes = [*terms, graph.constant(offset)]
    return int(graph.sums([0, len(nodes)], nodes, [*terms.values(), 1.0])[0])


def level(first, last, rows=(), equalities=(), dual_used=()):
    numbers = np.arange(len(rows))
    return SimpleNamespace(
        first=first,
        last=last,
        rows=np.array(rows, dtype=np.int32),
        equalities=np.isin(numbers, equalities),
        dual_used=np.isin(numbers, dual_used),
    )


def run(graph, follower=(), leader=(), **flags):
    """The leader owns X; the follower owns Y and Z."""
    return presolve(graph, 3, [level(0, 1, leader), level(1, 3, follower, **flags)])


def test_no_rows_leave_the_variables_free(graph):
    result = run(graph)
    assert result.owner.size == 0
    assert result.box_lower.tolist() == [-INF] * 3
    assert result.box_upper.tolist() == [INF] * 3
    assert result.contradiction == -1


def test_satisfied_constant_rows_are_dropped(graph):
    cancelled = graph.add(affine(graph, {X: 1, Y: 1}), 1, affine(graph, {Y: 1, X: 1}, 2), -1)
    rows = [graph.constant(-1), graph.constant(0.1 + 0.2 - 0.3), cancelled, affine(graph, {Y: 1}, -INF)]
    result = run(graph, rows, equalities=[1])
    assert result.owner.tolist() == [-1] * 4
    assert result.contradiction == -1


@pytest.mark.parametrize(("value", "equalities"), [(1, []), (-1, [1]), (INF, []), (np.nan, [])])
def test_violated_constant_row_is_a_contradiction(graph, value, equalities):
    assert run(graph, [Y, graph.constant(value)], equalities=equalities).contradiction == 1


def test_tightest_of_parallel_inequalities_is_kept(graph):
    nested = graph.add(affine(graph, {Y: 0.3, X: 0.1}), 7, graph.constant(1), -0.7)
    rows = [affine(graph, {X: 1, Y: 3}, -2), nested, affine(graph, {X: 2, Y: 6}, -2)]
    assert run(graph, rows).owner.tolist() == [-1, 1, -1]


def test_nearly_parallel_rows_and_thin_slabs_are_kept(graph):
    rows = [affine(graph, {X: 1, Y: 1}), affine(graph, {X: 1, Y: 1 + 1e-11})]
    rows += [affine(graph, {Z: -1}), affine(graph, {Z: 1}, -1e-12)]
    result = run(graph, rows)
    assert result.owner.tolist() == [1] * 4
    assert not result.equality.any()


def test_equality_replaces_the_parallel_rows_it_implies(graph):
    limits = [(1, 1), (-2, -2), (3, 3), (-1, 0), (5, 5)]
    rows = [affine(graph, {X: factor, Y: factor}, -limit) for factor, limit in limits]
    result = run(graph, rows, equalities=[2, 4])
    assert result.owner.tolist() == [-1, -1, 1, -1, -1]
    assert result.equality.tolist() == [False, False, True, False, False]
    assert result.partner.tolist() == [-1] * 5


def test_opposite_inequalities_that_meet_become_an_equality(graph):
    square = graph.apply(Op.SQUARE, Y)
    rows = [
        affine(graph, {square: 1, PARAMETER: -1}, -0.1),
        affine(graph, {PARAMETER: 3, square: -3}, 0.3),
    ]
    result = run(graph, rows)
    assert result.owner.tolist() == [1, -1]
    assert result.equality.tolist() == [True, False]
    assert result.partner.tolist() == [1, -1]
    assert result.ratio[0] == pytest.approx(3)
    assert result.contradiction == -1


def test_crossed_rows_are_kept_and_reported(graph):
    result = run(graph, [affine(graph, {Y: 1}, -1), affine(graph, {Y: -1}, 2)])
    assert result.contradiction == 1
    assert result.owner.tolist() == [1, 1]
    assert (result.lower <= result.upper).all()
    assert (result.box_lower <= result.box_upper).all()


def test_rows_cross_between_levels(graph):
    follower, leader = affine(graph, {X: 1, Y: 1}, -1), affine(graph, {X: -1, Y: -1}, 2)
    assert run(graph, [follower], [leader]).contradiction == 1


def test_follower_row_without_its_variables_moves_to_the_leader(graph):
    rows = [affine(graph, {X: 1}, -1), graph.apply(Op.SIN, X), graph.apply(Op.MULTIPLY, X, Y)]
    result = run(graph, rows, [affine(graph, {X: 1}, -2)])
    assert result.owner.tolist() == [-1, 0, 0, 1]
    assert result.upper[X] == 1


def test_each_of_many_followers_keeps_only_rows_with_its_variable():
    graph, count = Graph(), 150
    graph.inputs(count + 1)
    followers = [
        level(i, i + 1, [graph.apply(Op.EXP, i), graph.apply(Op.SIN, (i + 63) % count + 1)])
        for i in range(1, count + 1)
    ]
    owner = presolve(graph, count + 1, [level(0, 1), *followers]).owner
    assert owner[::2].tolist() == list(range(1, count + 1))
    assert not owner[1::2].any()


def test_follower_rows_imply_leader_rows_but_not_the_reverse(graph):
    leader = [affine(graph, {Y: 1}, -2), affine(graph, {Z: 1}, -1)]
    follower = [affine(graph, {Y: 1}, -2), affine(graph, {Z: 1}, -5)]
    result = run(graph, follower, leader)
    assert result.owner.tolist() == [-1, 0, 1, 1]
    assert result.upper.tolist() == [INF, 2, 5]
    assert result.box_upper.tolist() == [INF, 2, 1]


def test_rows_whose_duals_are_used_are_kept(graph):
    rows = [Y, affine(graph, {Y: 1}, -1), affine(graph, {Y: -1}), X, graph.constant(-1)]
    result = run(graph, rows, dual_used=[0, 3, 4])
    assert result.owner.tolist() == [1] * 5
    assert not result.equality.any()


def test_linear_rows_close_the_box_but_not_the_bounds(graph):
    rows = [affine(graph, {Z: 1, Y: -2}), affine(graph, {X: 1, Y: 2}, -8), affine(graph, {Y: -1}, 1)]
    result = run(
        graph, [*rows, affine(graph, {Z: 1, PARAMETER: 1})], [affine(graph, {X: -1})], equalities=[0]
    )
    assert result.box_lower.tolist() == [0, 1, 2]
    assert result.box_upper.tolist() == [6, 4, 8]
    assert result.lower.tolist() == [0, 1, -INF]
    assert result.upper.tolist() == [INF] * 3


def test_the_box_does_not_depend_on_the_order_of_the_rows(graph):
    rows = [affine(graph, {Y: 2, Z: -1}), affine(graph, {Z: 2, Y: -1}, -1), affine(graph, {Y: 1}, -100)]
    assert run(graph, rows).box_upper.tolist() == run(graph, rows[::-1]).box_upper.tolist()


@pytest.mark.parametrize("seed", range(40))
def test_kept_rows_describe_the_same_sets(graph, seed):
    random = np.random.default_rng(seed)
    directions = random.integers(-1, 2, (3, 3))[random.integers(3, size=8)] * random.choice([-1, 1], (8, 1))
    offsets, equal = -random.choice([0, 0, 0, 1, 2, -1], 8), random.random(8) < 0.15
    factors = 10 ** random.uniform(-3, 3, 8)
    weights, constants = factors[:, None] * directions, factors * offsets
    rows = [affine(graph, dict(enumerate(weights[i])), constants[i]) for i in range(8)]
    levels = [level(0, 1, rows[:3], equal[:3].nonzero()), level(1, 3, rows[3:], equal[3:].nonzero())]
    size, result = graph.size, presolve(graph, 3, levels)

    points = np.mgrid[-3:4, -3:4, -3:4].reshape(3, -1).T
    values = points @ directions.T + offsets
    stated, kept = (np.where(flags, values == 0, values <= 0) for flags in (equal, result.equality))
    feasible = stated.all(axis=1)
    replies = stated[:, 3:][:, directions[3:, 1:].any(axis=1)].all(axis=1)
    assert (kept[:, result.owner >= 0].all(axis=1) == feasible).all()
    assert (kept[:, result.owner == 1].all(axis=1) == replies).all()
    assert result.contradiction == -1 or not feasible.any()
    assert (points[feasible] >= result.box_lower - 1e-9).all()
    assert (points[feasible] <= result.box_upper + 1e-9).all()
    assert graph.size == size


def test_scaled_copies_of_many_dense_rows_are_found(graph):
    random = np.random.default_rng(0)
    weights = random.normal(size=(50_000, 3))
    weights = np.vstack([weights, weights * 10 ** random.uniform(-6, 6, (50_000, 1))])
    rows = graph.sums(np.arange(0, 300_001, 3), np.tile([X, Y, Z], 100_000), weights.ravel())
    assert run(graph, rows).owner.tolist() == [1] * 50_000 + [-1] * 50_000


def test_every_prefix_of_a_long_sum_can_be_a_row():
    graph, count = Graph(), 100_000
    rows = [0]
    for node in graph.inputs(count)[1:].tolist():
        rows.append(graph.add(rows[-1], 1, node, 1))
    assert (presolve(graph, count, [level(0, 1), level(1, count, rows[1:])]).owner == 1).all()


def test_malformed_levels_are_refused(graph):
    with pytest.raises(IndexError, match="node 99"):
        run(graph, [99])
    with pytest.raises(ValueError, match="outside"):
        presolve(graph, 3, [level(0, 4)])
