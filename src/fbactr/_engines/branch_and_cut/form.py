"""The form that is branched on: equations, bounds, and the constraints that the relaxation drops."""

from typing import NamedTuple

import numpy as np

from fbactr._core.linear import CsrMatrix, Standardisation
from fbactr._lp.integer_follower import IntegerFollower
from fbactr._lp.lattice import lattice_spacing
from fbactr._lp.matrices import Flags, Floats, Indices, Matrix


class Operands(NamedTuple):
    """Operand k is ``signs[k] * (z[columns[k]] - thresholds[k])``. Operands 2p and 2p + 1 are pair p."""

    columns: Indices
    signs: Floats
    thresholds: Floats

    def at(self, numbers: Indices) -> "Operands":
        return Operands(*(each[numbers.ravel()] for each in self))  # type: ignore[arg-type]

    def moved(self, positions: Indices) -> "Operands":
        """In a program that has each column at its position."""
        return self._replace(columns=positions[self.columns])


class ProductColumns(NamedTuple):
    """In each row of ``columns``, the first is its entry of ``weights`` times the other two."""

    columns: Indices
    weights: Floats


NO_OPERANDS = Operands(np.zeros(0, np.intp), np.zeros(0), np.zeros(0))
NO_PRODUCTS = ProductColumns(np.zeros((0, 3), np.intp), np.zeros(0))


class FollowerColumns(NamedTuple):
    """A follower that is judged by its value, whose ``forms`` have the values ``factors * z[columns]``."""

    follower: IntegerFollower
    columns: Indices
    factors: Floats


class LinkedForm(NamedTuple):
    """An LP whose ``own_links`` are to be fixed at ``ratios`` times the values of a tree's ``links``."""

    form: "StandardForm"
    links: Indices
    own_links: Indices
    ratios: Floats


class LinkedFollower(NamedTuple):
    """An LP follower whose links are integers. Its costs are its form's, plus ``prices`` times the links."""

    linked: LinkedForm
    rows: Operands
    """The slacks of its inequalities."""
    operands: Operands
    """Their pairs in the tree."""
    prices: Matrix
    linking: Matrix
    """By link and inequality: the rate at which the one uses up the other's slack."""
    is_rigid: Flags
    """By link: it is in an equation."""
    cost_columns: Indices
    cost_weights: Floats
    """These two are its objective in the tree's columns, unless it has prices."""

    def columns(self) -> Indices:
        return np.concatenate((self.linked.links, self.operands.columns, self.cost_columns))

    def moved(self, positions: Indices) -> "LinkedFollower":
        return self._replace(
            linked=self.linked._replace(links=positions[self.linked.links]),
            operands=self.operands.moved(positions),
            cost_columns=positions[self.cost_columns],
        )


class DualityGap(NamedTuple):
    """The LP followers' duality gap, which is the sum of the pairs' products with these ``weights``.

    Where the rows hold, it is linear if the links are fixed, or else the columns that are their factors.
    """

    weights: Floats
    is_link: Flags
    is_factor: Flags


class StandardForm(NamedTuple):
    """Minimise ``cost @ z + curvature @ (z - centre) ** 2 / 2``, with ``matrix @ z == rhs`` and bounds.

    The bounds keep all ``operands`` from being negative, and one of each pair must be 0. Each column is a
    multiple of its entry of ``spacings``, unless that is 0. That follows from the ``integers`` being so.
    The certificate allows each row to miss by its entry of ``leeway``.
    """

    cost: Floats
    curvature: Floats
    centre: Floats
    matrix: CsrMatrix
    rhs: Floats
    lower: Floats
    upper: Floats
    spacings: Floats
    leeway: Floats
    integers: Indices
    operands: Operands = NO_OPERANDS
    followers: tuple[FollowerColumns, ...] = ()
    products: ProductColumns = NO_PRODUCTS
    indicators: Indices = np.zeros((0, 3), np.intp)
    """In each row, a binary, a column that is 0 unless that is 1, and one that is 0 if it is."""
    linked: tuple[LinkedFollower, ...] = ()
    is_implied: Flags = np.zeros(0, bool)
    """By row, if it has ``linked`` followers: the row only tightens the relaxation."""
    gap: DualityGap | None = None

    def value(self, z: Floats) -> float:
        return float(self.cost @ z + self.curvature @ (z - self.centre) ** 2 / 2)

    def terms(self, z: Floats) -> float:
        """The size of the objective's terms at a point, to which its rounding is proportional."""
        return float((abs(self.cost) + self.curvature * abs(z - self.centre)) @ abs(z))

    def is_milp(self) -> bool:
        """Whether it is one, apart from any ``indicators``."""
        nonlinear = len(self.operands.columns) or self.followers or len(self.products.weights)
        return len(self.integers) > 0 and not (nonlinear or self.curvature.any())

    def leader_integers(self) -> Indices:
        """The leader's integer columns, from which the followers' follow."""
        replies = [
            each.columns[-1:] if each.follower.profit else each.columns[: len(each.follower.own)]
            for each in self.followers
        ]
        return np.setdiff1d(self.integers, np.concatenate(replies)) if replies else self.integers

    def granularity(self) -> float:
        """The lattice spacing of the objective, or 0 if it has none."""
        if not len(self.integers) or self.curvature.any():
            return 0.0
        (used,) = self.cost.nonzero()
        row = CsrMatrix(self.cost[used], used, [0, len(used)], (1, len(self.cost)))
        return float(lattice_spacing(row, self.spacings)[0])


def form_of(made: Standardisation) -> StandardForm:
    """The relaxation alone."""
    objective, box = (made.cost, made.curvature, made.centre), (made.lower, made.upper)
    return StandardForm(
        *objective, made.matrix, made.rhs, *box, made.spacings, made.leeway, np.zeros(0, np.intp)
    )
