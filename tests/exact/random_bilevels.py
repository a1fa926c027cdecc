"""Small random bilevel problems with integer data, and their optima by enumeration of the branches.

    leader      min  c z + q (z - t)² / 2 - r (P x) y     G z <= h, where z = (x, y)
    follower    min  (e + P x) y + y H y / 2              A z <= b

Bounds are rows. The leader takes the follower's payments, with r = 1, only if x is in none of A's rows.
"""

import itertools
from dataclasses import dataclass, replace

import numpy as np
from scipy import linalg, optimize

import fbactr as fb

KINDS = ("linear", "degenerate", "open", "quadratic", "pricing", "paired", "two followers")


@dataclass
class Bilevel:
    c: np.ndarray
    q: np.ndarray
    t: np.ndarray
    r: int
    G: np.ndarray
    h: np.ndarray
    e: np.ndarray
    P: np.ndarray
    H: np.ndarray
    A: np.ndarray
    b: np.ndarray
    pairs: int  # the first rows of G are so many of the leader's own
    shares: list  # each follower's variables and rows
    has_integer: bool = False  # the first of x is 0, 1 or 2

    def problem(self, random=None, decades=0):
        """Returns the unit of its objective too. Each variable, row and objective gets a random one."""
        nx, size = self.P.shape[1], len(self.c)

        def units(count):
            return 10 ** random.uniform(-decades, decades, count) if decades else np.ones(count)

        parts = [fb.Variable(count) for count in (nx, *(len(own) for own, _ in self.shares))]
        scales, chosen = units(size), parts[:1]
        if self.has_integer:
            scales[0], chosen = 1, [fb.Variable(1, bounds=(0, 2), integer=True), fb.Variable(nx - 1)]
        z = np.concatenate(chosen + parts[1:]) * scales
        x, y, (unit,) = z[:nx], z[nx:], units(1)
        rows, slacks = (self.h - self.G @ z) * units(len(self.h)), (self.b - self.A @ z) * units(len(self.b))
        terms = (self.e + self.P @ x + self.H @ y / 2) * y
        followers = [
            fb.Level(part, minimize=terms[own].sum() * units(1)[0], subject_to=slacks[kept] >= 0)
            for part, (own, kept) in zip(parts[1:], self.shares, strict=True)
        ]
        loss = self.c @ z + self.q @ (z - self.t) ** 2 / 2 - self.r * (self.P @ x) @ y
        constraints = [rows >= 0, *[fb.complements(rows[2 * k], rows[2 * k + 1]) for k in range(self.pairs)]]
        return fb.Problem(fb.Level(chosen, minimize=loss * unit, subject_to=constraints), followers), unit

    def optimum(self):
        """Infinite if there is no feasible point, and minus infinity if there is no least."""
        if self.has_integer:
            G = np.r_[self.G, np.outer([1, -1], np.eye(len(self.c))[0])]
            return min(
                replace(self, G=G, h=np.r_[self.h, k, -k], has_integer=False).optimum() for k in range(3)
            )
        (m, size), nx = self.A.shape, self.P.shape[1]
        stationarity = np.c_[self.P, self.H, self.A[:, nx:].T]
        rows = np.r_[
            np.c_[self.A, np.zeros((m, m))],
            np.c_[np.zeros((m, size)), -np.eye(m)],
            np.c_[self.G, np.zeros((len(self.G), m))],
        ]
        rhs = np.r_[self.b, np.zeros(m), self.h]
        # At a reply, the payment (P x) y is -(e y + y H y + b λ).
        cost = np.r_[self.c + self.r * np.r_[np.zeros(nx), self.e], self.r * self.b]
        hessian = np.diag(np.r_[self.q, np.zeros(m)])
        hessian[nx:size, nx:size] += 2 * self.r * self.H
        cost[:size] -= self.q * self.t
        choices = [(i, m + i) for i in range(m)] + [(2 * (m + k), 2 * (m + k) + 1) for k in range(self.pairs)]
        values = [
            _least(cost, hessian, rows, rhs, np.r_[stationarity, rows[active]], np.r_[-self.e, rhs[active]])
            for active in map(list, itertools.product(*choices))
        ]
        return min(values) + self.q @ self.t**2 / 2


def _least(cost, hessian, rows, rhs, equations, equation_rhs):
    feasible = optimize.linprog(0 * cost, rows, rhs, equations, equation_rhs, bounds=(None, None))
    if not feasible.success:
        return np.inf
    if not hessian.any():
        found = optimize.linprog(cost, rows, rhs, equations, equation_rhs, bounds=(None, None))
        return found.fun if found.success else -np.inf
    # The minimum is that of one face's plane. Every kind with squares is bounded.
    basis, values = linalg.null_space(equations), []
    reduced_rows, slack = rows @ basis, rhs - rows @ feasible.x
    curvature, gradient = basis.T @ hessian @ basis, basis.T @ (cost + hessian @ feasible.x)
    moving = np.flatnonzero(abs(reduced_rows).sum(axis=1) > 1e-9)
    for count in range(basis.shape[1] + 1):
        for face in map(list, itertools.combinations(moving, count)):
            matrix = np.block(
                [[curvature, reduced_rows[face].T], [reduced_rows[face], np.zeros((count, count))]]
            )
            step = (
                (np.linalg.pinv(matrix, 1e-11) @ np.r_[-gradient, slack[face]])[: len(gradient)]
                if len(gradient)
                else gradient
            )
            if (reduced_rows @ step <= slack + 1e-9).all():
                point = feasible.x + basis @ step
                values.append(cost @ point + point @ hessian @ point / 2)
    return min(values)


def draw(kind, random):
    nx, ny = 2, 2
    size, largest = nx + ny, 1 if kind == "degenerate" else 5

    def integers(*shape):
        return random.integers(-largest, largest + 1, shape).astype(float)

    def box(columns):
        eye = np.eye(size)[columns]
        return np.r_[-eye, eye], np.r_[np.zeros(len(eye)), random.integers(1, 2 * largest + 1, len(eye))]

    (A, b), (G, h) = box(slice(nx, size)), box(slice(nx))
    A, b = np.r_[integers(2, size), A[:3]], np.r_[integers(2) + largest // 2, b[:3]]
    c, q, t, e, P, H, r, pairs = (
        integers(size),
        np.zeros(size),
        integers(size),
        integers(ny),
        0 * integers(ny, nx),
        0,
        0,
        0,
    )
    shares = [(np.arange(ny), np.arange(len(b)))]
    if random.random() < 0.4:
        G, h = np.r_[G, integers(1, size)], np.r_[h, integers(1) + 2]
    if kind == "degenerate" and random.random() < 0.5:
        A[1], b[1] = (sign := random.choice([-2, 2])) * A[0], sign * b[0]
    if kind == "open":
        kept = random.random(len(h)) < 0.5
        G, h, P = (
            np.r_[G[kept], np.zeros((1, size))],
            np.r_[h[kept], 0],
            integers(ny, nx) * random.integers(2),
        )
        A[2:] *= (random.random(3) < 0.7)[:, None]
    if kind in ("quadratic", "pricing"):
        root = integers(random.integers(0, 3), ny)
        P, H = integers(ny, nx), root.T @ root
        A[1], b[1] = np.eye(size)[-1], 5
    if kind == "quadratic":
        q = random.integers(0, 3, size).astype(float)
    if kind == "pricing":
        r, A[:, :nx] = 1, 0
    if kind == "paired":
        G, h, pairs = np.r_[integers(2, size), G], np.r_[integers(2) + 3, h], 1
    if kind == "two followers":
        shares, P = [([0], [0, 2, 4]), ([1], [1, 3])], integers(ny, nx)
        A[0, -1] = A[1, -2] = 0
    return Bilevel(c, q, t, r, G, h, e, P, H + np.zeros((ny, ny)), A, b, pairs, shares)
