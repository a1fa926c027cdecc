"""Count false certificates and proofs on random followers whose optima are known."""

from collections import Counter

import numpy as np

import fbactr as fb
from bench.random_followers import KINDS
from bench.report import table

FOLLOWERS = 2000  # of each kind
LABELS = {
    "linear": "LPs, with coefficients over 12 orders of magnitude",
    "quadratic": "QPs, likewise",
    "nonsmooth": "nonsmooth losses",
    "wells": "separable double wells",
    "unbounded": "unbounded",
}
EVENTS = {"false": "false", "proved": "optimum proved", "rejected": "optimum rejected", "solved": "`SOLVED`"}


def is_optimal(follower, point, factor):
    """Whether ``point`` minimises the cost times ``factor``, within the manual's widest tolerance."""
    if follower.best is None:
        return False
    value, terms = abs(float(follower.value(point))) * factor, follower.terms(point) * factor
    gap = float(follower.value(point) - follower.value(follower.best)) * factor
    allowed = min(1e-7 * max(value, terms, 1, point.size / 10), 1e-5 * max(1, value))
    return gap <= allowed + 1e-13 * value + min(4e-15 * terms, 5e-5 * max(1, value))


def examine(kind, seed):
    """List one follower's events: at its optimum, at other points, and under a leader who prefers those."""
    random = np.random.default_rng([seed, KINDS.index(kind)])
    follower, x = kind(random), fb.Variable(bounds=(0, 1))
    y, target = follower.y, follower.others[0]
    distance = np.sum(((y - target) / (1 + abs(target))) ** 2)
    problem = fb.Problem(
        fb.Level(x, minimize=(x - 0.5) ** 2 + distance),
        fb.Level(y, minimize=(1 + x) * follower.cost, subject_to=follower.constraints),
    )
    result = fb.solve(problem, starts=4, seed=seed)
    judged = [(result.certificate, result[y], 1 + result[x])]
    judged += [(fb.check(problem, {x: 0, y: point}), point, 1) for point in follower.others]
    events = {"solved": result.success}
    if follower.best is not None:
        at_best = fb.check(problem, {x: 0, y: follower.best})
        events |= {"rejected": not at_best.holds, "proved": at_best.proved}
    events["false"] = any(
        (certificate.holds or certificate.proved) and not is_optimal(follower, point, factor)
        for certificate, point, factor in judged
    )
    return [event for event, happened in events.items() if happened]


def run(followers: int = FOLLOWERS) -> str:
    """Tabulate the events by kind of follower. An unbounded one has no optimum to prove or reject."""
    rows = []
    for kind in KINDS:
        counts = Counter(event for seed in range(followers) for event in examine(kind, seed))
        absent = ("proved", "rejected") if kind.__name__ == "unbounded" else ()
        rows.append([LABELS[kind.__name__], *("-" if e in absent else f"{counts[e]:,}" for e in EVENTS)])
    return table([f"{followers:,} followers of each kind", *EVENTS.values()], rows)
