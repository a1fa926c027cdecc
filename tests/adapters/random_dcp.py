"""Random followers that are DCP once the leader's parameters are fixed."""

import cvxpy as cp
import numpy as np

# Each takes a vector, and gives one of the same size or a scalar.
CONVEX = [
    cp.abs, cp.square, cp.exp, cp.logistic, cp.pos, cp.neg, cp.huber, cp.inv_pos, cp.norm1, cp.norm2,
    cp.norm_inf, cp.max, cp.sum_squares, cp.log_sum_exp, cp.tv, cp.cummax, cp.xexp, cp.std,
    lambda a: a**3, lambda a: a**4, lambda a: a**1.5, lambda a: a**-0.5, lambda a: cp.pnorm(a, 3),
    lambda a: cp.sum_largest(a, 2), lambda a: cp.maximum(a, 0.5), lambda a: cp.kl_div(a, 0.5),
    lambda a: cp.rel_entr(0.5, a), lambda a: cp.quad_over_lin(a[1:], 2),
    lambda a: cp.quad_over_lin(0.5, a[0]), lambda a: cp.quad_over_lin(a[1:], a[0]),
]  # fmt: skip
CONCAVE = [
    cp.log, cp.log1p, cp.sqrt, cp.entr, cp.min, cp.geo_mean, cp.harmonic_mean,
    lambda a: cp.minimum(a, 1.5), lambda a: cp.sum_smallest(a, 2), lambda a: a**0.3,
]  # fmt: skip


def convex_term(random, y, depth):
    """A convex function of ``y`` that is finite around y = 1."""
    size = y.size
    while True:
        term = y if random.random() < 0.4 else (np.eye(size) + 0.2 * random.normal(size=(size, size))) @ y
        for _ in range(depth):
            atom = random.choice(np.array(CONVEX + CONCAVE, object))
            term = atom(term if term.shape else cp.hstack([term, *y[1:]]))
            term = [term, term, term + 0.5, 4 - term, 0.5 * term][random.integers(5)]
        term = cp.sum(term) * (1 if term.is_convex() else -1)
        with np.errstate(all="ignore"):
            is_inside = term.is_convex() and all(np.all(each.expr.value < -0.1) for each in term.domain)
            if is_inside and abs(term.value) < 50:
                return term


def follower(seed):
    """A strictly convex problem, the parameters that the leader chooses, and a choice of them."""
    random = np.random.default_rng(seed)
    size = int(random.integers(3, 7))
    y = cp.Variable(size, nonneg=bool(random.random() < 0.3), value=np.ones(size))
    target, weight = cp.Parameter(size), cp.Parameter(nonneg=True)
    terms = [convex_term(random, y, int(random.integers(1, 4))) for _ in range(3)]
    rows = [terms[2] <= terms[2].value + 0.5, cp.sum(y) == size, y[0] <= 1.5]
    rows = [row for row in rows if random.random() < 0.6]
    problem = cp.Problem(cp.Minimize(cp.sum_squares(y - target) + weight * terms[0] + terms[1]), rows)
    return problem, {target: random.normal(1, 1.5, size), weight: random.uniform(0.1, 2)}
