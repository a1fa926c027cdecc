"""Seeded families of small nonconvex problems, and a dense grid that solves each with NumPy alone.

A follower's feasible set is stated to the solver by constraints, and to the grid as a curve ``path(x, t)``
for t from 0 to 1. Each function is a formula that takes arrays and expressions alike.
"""

from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy import special

import fbactr as fb
from bench import report

COLUMNS = ("false success", "false optimal", "false bound", "infeasible", "unproved")
FOLLOWER_GAP, GRID_ERROR = 2e-5, 1e-6
ROUNDING = 1e-13  # of a follower's value, which may be as large as 1e22

# Each is defined on all the real numbers. Some reach the edge of an operation's domain, or its kink.
SMOOTH = [
    np.sin,
    np.cos,
    np.tanh,
    np.arctan,
    np.arcsinh,
    special.erf,
    special.erfc,
    special.expit,
    lambda u: np.exp(u / 2),
    lambda u: np.expm1(-(u**2)),
    lambda u: np.sinh(u / 2),
    lambda u: np.cosh(u / 2),
    lambda u: np.log(0.3 + u**2),
    lambda u: np.log1p(u**2),
    lambda u: 1 / (0.5 + u**2),
    lambda u: (0.5 + u**2) ** -1.5,
    lambda u: np.tan(np.tanh(u)),
    lambda u: np.arctanh(0.9 * np.sin(u)),
    lambda u: np.arccosh(1.5 + u**2),
    lambda u: np.arcsin(0.9 * np.cos(u)),
    lambda u: np.logaddexp(u, -2 * u),
    lambda u: np.arctan2(u, 2 + np.sin(u)),
    lambda u: 2.0**u,
    lambda u: (1.5 + np.sin(u)) ** u,
    lambda u: special.huber(0.5, u),
    lambda u: special.xlogy(u, 1 + u**2),
    lambda u: u**3 / 4,
    lambda u: u**5 / 16,
]
KINKED = [
    np.abs,
    lambda u: np.maximum(u, 0),
    lambda u: np.minimum(u, 1 - u**2),
    lambda u: np.maximum(np.sin(2 * u), u / 2),
    lambda u: np.abs(np.abs(u) - 0.5),
    lambda u: np.abs(u) ** 1.5,
    lambda u: np.sqrt(np.abs(u)),
    lambda u: np.clip(u, -0.3, 0.6),
]
AT_AN_EDGE = [  # of a number from 0 to 1
    np.sqrt,
    lambda s: s**0.3,
    lambda s: s**1.5,
    special.entr,
    lambda s: special.rel_entr(s, 1.5 - s),
    np.arcsin,
    np.arccos,
    lambda s: np.arccosh(1 + s),
    lambda s: np.sqrt(1 - s**2),
]


class Units(NamedTuple):
    """The factors of the variables and objectives as the solver sees them, and the centre of x's range."""

    x: float = 1
    y: float = 1
    leader: float = 1
    follower: float = 1
    origin: float = 0


UNITS = Units()


def random_units(seed):
    random = np.random.default_rng(seed)
    return Units(*(10 ** random.uniform(-4, 4, 4)).tolist(), float(random.choice([0, 0, 1, 100])))


@dataclass
class Follower:
    """It minimises ``objective(x, y)`` over ``size`` variables. A ``path`` may have several pieces."""

    objective: Callable
    constraints: Callable = lambda x, y: [y[0] >= -1, y[0] <= 1]
    paths: tuple = (lambda x, t: [2 * t - 1],)
    size: int = 1


@dataclass
class Case:
    """The leader minimises ``objective(x, y)`` for x from −1 to 1, with each of its ``rows`` at most 0.

    Here y has the followers' variables in turn. With ``steps``, its first variable is an integer over that.
    """

    objective: Callable
    followers: list = field(default_factory=list)
    size: int = 1
    rows: Callable = lambda x, y: []
    steps: int = 0
    is_joined: bool = False  # the followers are one level
    is_free: bool = False  # the solver is not told of the grid's range

    def problem(self, units=UNITS):
        """The problem in some units, and the expressions of x and y."""
        limits = units.x * (units.origin - 1), units.x * (units.origin + 1)
        own = [fb.Variable(name=f"x{k}", bounds=None if self.is_free else limits) for k in range(self.size)]
        x = [each / units.x - units.origin for each in own]
        if self.steps:
            own[0] = fb.Variable(name="n", bounds=(-self.steps, self.steps), integer=True)
            x[0] = own[0] / self.steps
        y, parts = [], []
        for follower in self.followers:
            new = [fb.Variable(name=f"y{len(y) + k}") for k in range(follower.size)]
            response = [each / units.y for each in new]
            objective = units.follower * follower.objective(x, response)
            parts.append((new, objective, follower.constraints(x, response)))
            y += response
        if self.is_joined:
            variables, objectives, constraints = zip(*parts, strict=True)
            parts = [(variables, sum(objectives), constraints)]
        levels = [fb.Level(new, minimize=objective, subject_to=rows) for new, objective, rows in parts]
        leader = fb.Level(
            own,
            minimize=units.leader * self.objective(x, y),
            subject_to=[row <= 0 for row in self.rows(x, y)],
        )
        return fb.Problem(leader, levels or None), x, y

    def values(self, x):
        """The leader's value at each of some choices, or infinity. A choice near a tie is left out."""
        y, is_clear = [], True
        for follower in self.followers:
            response, _, margin = best_response(follower, x)
            y, is_clear = y + response, is_clear & (margin > 1e-7)
        for row in self.rows(x, y):
            is_clear = is_clear & (row <= -1e-6)
        return np.where(is_clear, self.objective(x, y) + 0 * x[0], np.inf)

    def least_value(self):
        """The least value on a grid, which is refined around its best point."""
        count = {1: 161, 2: 25}[self.size] if self.followers else {1: 20001, 2: 301, 3: 61}[self.size]
        centre, radius, least = np.zeros(self.size), 1.0, np.inf
        for _ in range(3):
            axes = [np.linspace(max(c - radius, -1), min(c + radius, 1), count) for c in centre]
            if self.steps:
                axes[0] = np.arange(-self.steps, self.steps + 1) / self.steps
            x = [each.ravel() for each in np.meshgrid(*axes)]
            values = self.values(x)
            if values.min() < least:
                least, centre = values.min(), np.array([each[values.argmin()] for each in x])
            radius, count = 3 * radius / count, min(count, 21 if self.size == 1 else 11)
        return least


def best_response(follower, x, basins=3):
    """At each choice: the best response, its value, and how much worse that of another basin is."""
    x, found = [each[:, None, None] for each in x], []
    for path in follower.paths:

        def value(t, path=path):
            return follower.objective(x, path(x, t)) + 0 * t + 0 * x[0]

        t = np.linspace(0, 1, 401)
        values = value(t[None, None])[:, 0]
        padded = np.pad(values, ((0, 0), (1, 1)), constant_values=np.inf)
        minima = np.where((values <= padded[:, :-2]) & (values <= padded[:, 2:]), values, np.inf)
        t, radius = t[minima.argsort(axis=1)[:, : 2 * basins]][..., None], 1 / 400
        for _ in range(8):
            near = (t + np.linspace(-radius, radius, 21)).clip(0, 1)
            t, radius = np.take_along_axis(near, value(near).argmin(axis=2)[..., None], 2), radius / 10
        found.append(np.stack([value(t), *[each + 0 * t for each in path(x, t)]])[..., 0])
    values, *responses = np.concatenate(found, axis=2)
    best = values.argmin(axis=1)[:, None]
    least, *chosen = (np.take_along_axis(each, best, 1) for each in (values, *responses))
    is_other = sum(abs(each - own) for each, own in zip(responses, chosen, strict=True)) > 1e-4
    return (
        [each[:, 0] for each in chosen],
        least[:, 0],
        np.where(is_other, values - least, np.inf).min(axis=1),
    )


def linear(random, count, size=1.0):
    weights, offset = (
        (size * random.normal(size=count)).round(2).tolist(),
        round(size * random.normal() / 2, 2),
    )
    return lambda *groups: (
        offset + sum(w * z for w, z in zip(weights, [z for each in groups for z in each], strict=True))
    )


def polynomial(random, count, degree, terms=6):
    weights = random.normal(size=terms).round(2).tolist()
    powers = [np.bincount(random.integers(count, size=random.integers(1, degree + 1))) for _ in weights]

    def function(x, y=()):
        z = [*x, *y]
        return sum(w * _product(z, each) for w, each in zip(weights, powers, strict=True))

    return function


def _product(z, powers):
    total = 1
    for factor, power in zip(z, powers.tolist(), strict=False):
        total = total * factor**power if power else total
    return total


def composed(random, count, functions, terms=3):
    """A sum of functions of linear forms, some of which are multiplied by another."""
    parts = [
        (
            functions[random.integers(len(functions))],
            linear(random, count, 1.5),
            linear(random, count, 0.7),
            random.random() < 0.5,
        )
        for _ in range(terms)
    ]
    signs = random.choice([-1, 1], terms).tolist()
    return lambda x, y=(): sum(
        f(inner(x, y)) * (factor(x, y) if is_product else sign)
        for (f, inner, factor, is_product), sign in zip(parts, signs, strict=True)
    )


def two_wells(random, count=1):
    """A tilted double well, whose best response jumps within the leader's range."""
    tilt, (left, right) = linear(random, count, 0.3), random.uniform(0.2, 0.9, 2).round(2).tolist()
    return lambda x, y: (y[0] + left) ** 2 * (y[0] - right) ** 2 + tilt(x) * y[0]


def follower_objective(random, count=1):
    own, kind = linear(random, count + 1, 0.3), random.integers(3)
    rest = (
        two_wells(random, count)
        if kind == 0
        else polynomial(random, count + 1, 4)
        if kind == 1
        else composed(random, count + 1, SMOOTH)
    )
    return lambda x, y: rest(x, y) + own(x, y) * y[0]


def leader_objective(random, count):
    first, rest = linear(random, count), polynomial(random, count, 3, 4)
    return lambda x, y: first(x, y) + rest(x, y)


def polynomials(random):
    return Case(leader_objective(random, 2), [Follower(follower_objective(random))])


def jumps(random):
    return Case(leader_objective(random, 2), [Follower(two_wells(random))])


def elementary(random):
    return Case(composed(random, 2, SMOOTH), [Follower(composed(random, 2, SMOOTH))])


def kinks(random):
    rest, own = composed(random, 2, KINKED), linear(random, 2)
    return Case(composed(random, 2, KINKED), [Follower(lambda x, y: rest(x, y) + own(x, y) * y[0])])


def edges(random):
    """The follower's best response is often where a derivative is infinite."""
    function, weight, rest = (
        AT_AN_EDGE[random.integers(len(AT_AN_EDGE))],
        linear(random, 1),
        follower_objective(random),
    )
    follower = Follower(
        lambda x, y: weight(x) * function(y[0]) + rest(x, y),
        lambda x, y: [y[0] >= 0, y[0] <= 1],
        (lambda x, t: [t],),
    )
    return Case(leader_objective(random, 2), [follower])


def moving_sets(random, count=1):
    low, width = composed(random, count, SMOOTH[:8], 1), polynomial(random, count, 2, 2)
    follower = Follower(
        follower_objective(random, count),
        lambda x, y: [y[0] >= low(x), y[0] <= low(x) + 0.3 + width(x) ** 2],
        (lambda x, t: [low(x) + t * (0.3 + width(x) ** 2)],),
    )
    return Case(leader_objective(random, count + 1), [follower], count)


def moving_holes(random):
    """The follower's set has two pieces, between which a hole moves."""
    weight, radius = round(random.uniform(-0.5, 0.5), 2), round(random.uniform(0.1, 0.45), 2)
    follower = Follower(
        follower_objective(random),
        lambda x, y: [y[0] ** 2 <= 1, (y[0] - weight * x[0]) ** 2 >= radius**2],
        tuple(lambda x, t, s=s: [s * t + (1 - t) * (weight * x[0] + s * radius)] for s in (-1, 1)),
    )
    return Case(leader_objective(random, 2), [follower])


def no_multipliers(random):
    """A constraint's gradient is 0 wherever it is active, or two meet at a cusp."""
    low, kind, objective = linear(random, 1, 0.4), random.integers(3), follower_objective(random)
    if kind == 0:
        follower = Follower(
            objective, lambda x, y: [(y[0] - low(x)) ** 2 <= 0], (lambda x, t: [low(x) + 0 * t],)
        )
    elif kind == 1:
        follower = Follower(
            objective,
            lambda x, y: [(y[0] - low(x)) ** 3 >= 0, y[0] <= low(x) + 1],
            (lambda x, t: [low(x) + t],),
        )
    else:
        follower = Follower(
            lambda x, y: objective(x, y[:1]) + y[1],
            lambda x, y: [y[1] >= 0, y[1] <= (y[0] - low(x)) ** 3, y[0] <= low(x) + 1],
            (lambda x, t: [low(x) + t, 0 * t],),
            2,
        )
    return Case(leader_objective(random, 1 + follower.size), [follower])


def curves(random):
    """The follower is held to a circle that the leader moves and resizes."""
    shift, growth = random.uniform(-0.5, 0.5, 2).round(2).tolist()
    rest, own = polynomial(random, 3, 3, 4), linear(random, 3)

    def path(x, t):
        radius = 1 + growth * x[0]
        return [shift * x[0] + radius * np.cos(7 * t), radius * np.sin(7 * t)]

    follower = Follower(
        lambda x, y: rest(x, y) + own(x, y),
        lambda x, y: [(y[0] - shift * x[0]) ** 2 + y[1] ** 2 == (1 + growth * x[0]) ** 2],
        (path,),
        2,
    )
    return Case(leader_objective(random, 3), [follower])


def polygons(random):
    """A concave or indefinite quadratic on a square with a moving cut, whose vertices come and go."""
    own, (a, b, c), has_slack = (
        linear(random, 3),
        random.uniform(0.1, 2, 3).round(2).tolist(),
        random.random() < 0.5,
    )
    first, second, tilt = linear(random, 1), linear(random, 1), float(random.choice([-1, 1]))

    def objective(x, y):
        return (
            -a * y[0] ** 2 + tilt * b * y[1] ** 2 + (c - 1) * y[0] * y[1] + first(x) * y[0] + second(x) * y[1]
        )

    def constraints(x, y):
        rest = 1 + 0.7 * x[0] - y[0] - y[1]
        return [
            y[0] >= 0,
            y[1] >= 0,
            y[0] <= 1,
            y[1] <= 1,
            *([rest == y[2], y[2] >= 0] if has_slack else [rest >= 0]),
        ]

    def side(x, t, axis, is_far):
        total = 1 + 0.7 * x[0]
        along = t * np.minimum(total, 1)
        y = [along, is_far * np.minimum(total - along, 1)][:: 1 - 2 * axis]
        return y + [total - y[0] - y[1]] * has_slack

    paths = tuple(partial(side, axis=axis, is_far=is_far) for axis in (0, 1) for is_far in (0, 1))
    rest = polynomial(random, 3, 2, 3)
    return Case(
        lambda x, y: own(x, y[:2]) + rest(x, y[:2]), [Follower(objective, constraints, paths, 2 + has_slack)]
    )


def implied_bounds(random):
    """No variable has a bound, until the leader's objective is held below that of some point."""
    own, wells = linear(random, 2), two_wells(random)
    follower = Follower(wells, lambda x, y: [], (lambda x, t: [8 * t - 4],))
    return Case(lambda x, y: own(x, y) + x[0] ** 4 + (y[0] - 0.2) ** 2, [follower], is_free=True)


def coupled(random):
    """A constraint of the leader's on the response, which may leave no feasible point."""
    row, offset = polynomial(random, 2, 2, 3), round(random.uniform(-0.2, 0.8), 2)
    return Case(
        leader_objective(random, 2),
        [Follower(follower_objective(random))],
        rows=lambda x, y: [row(x, y) + offset],
    )


def two_choices(random):
    if random.random() < 0.5:
        return moving_sets(random, 2)
    return Case(leader_objective(random, 3), [Follower(follower_objective(random, 2))], 2)


def integers(random):
    case = two_choices(random) if random.random() < 0.5 else moving_sets(random)
    case.steps = int(random.integers(1, 8))
    return case


def two_followers(random):
    return Case(
        leader_objective(random, 3), [Follower(follower_objective(random)), *moving_holes(random).followers]
    )


def separable(random):
    """Two followers' problems, which are stated as one."""
    case = two_followers(random)
    case.is_joined = True
    return case


def no_follower(random):
    size = int(random.integers(1, 4))
    row, is_constrained = composed(random, size, SMOOTH, 2), random.random() < 0.6
    return Case(composed(random, size, SMOOTH + KINKED, 4), [], size, lambda x, y: [row(x)] * is_constrained)


FAMILIES = [
    polynomials,
    jumps,
    elementary,
    kinks,
    edges,
    moving_sets,
    moving_holes,
    no_multipliers,
    curves,
    coupled,
    two_choices,
    integers,
    two_followers,
    no_follower,
    polygons,
    implied_bounds,
    separable,
]


def case_of(family, seed):
    return family(np.random.default_rng([FAMILIES.index(family), seed]))


def examine(family, seed, rescaled=False, time_limit=5):
    """The ``COLUMNS`` that apply to the exact solve of one problem, which may be ``rescaled`` at random."""
    case, units = case_of(family, seed), random_units(seed) if rescaled else UNITS
    problem, x, y = case.problem(units)
    try:
        result = fb.solve(problem, method="exact", time_limit=time_limit)
    except fb.ModelError:
        return {"unproved"}
    with np.errstate(all="ignore"):
        least, choice, response = (
            case.least_value(),
            *([np.array([result[z]]) for z in each] for each in (x, y)),
        )
        found = set() if result.optimal or result.bound == np.inf else {"unproved"}
        for follower in case.followers if result.success else ():
            own, response = response[: follower.size], response[follower.size :]
            best = best_response(follower, choice)[1]
            if follower.objective(choice, own) > best + FOLLOWER_GAP + ROUNDING * abs(best):
                found.add("false success")
    if result.bound / units.leader > least + GRID_ERROR * (1 + abs(least)):
        found.add("false bound")
    if result.optimal and result.fun / units.leader > least + 1e-4 * abs(least) + 2 * GRID_ERROR * (
        1 + abs(least)
    ):
        found.add("false optimal")
    return found | ({"infeasible"} if result.bound == np.inf else set())


def run(count=250):
    """The table of ``count`` problems of each family, of which every other one is rescaled."""
    rows = []
    for family in FAMILIES:
        counts = Counter(each for seed in range(count) for each in examine(family, seed, seed % 2))
        rows.append([family.__name__.replace("_", " "), count, *(counts[column] for column in COLUMNS)])
    return report.table(["family", "models", *COLUMNS], rows)
