"""The form that is branched on, which the core makes of a linear bilevel problem, and its components."""

from typing import NamedTuple

import numpy as np

from fbactr._core.base import Control
from fbactr._core.linear import Components, CsrMatrix, Standardisation, objective_unit
from fbactr._lp.integer_follower import IntegerFollower
from fbactr._lp.lattice import lattice_spacing
from fbactr._lp.linear_bilevel import LinearBilevel
from fbactr._lp.matrices import MAX_VIOLATION, Floats, Indices
from fbactr._model.halting import until_halted


class Operands(NamedTuple):
    """Operand k is ``signs[k] * (z[columns[k]] - thresholds[k])``. Operands 2p and 2p + 1 are pair p."""

    columns: Indices
    signs: Floats
    thresholds: Floats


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

    def value(self, z: Floats) -> float:
        return float(self.cost @ z + self.curvature @ (z - self.centre) ** 2 / 2)

    def terms(self, z: Floats) -> float:
        """The size of the objective's terms at a point, to which its rounding is proportional."""
        return float((abs(self.cost) + self.curvature * abs(z - self.centre)) @ abs(z))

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


def standard_form(
    system: LinearBilevel, root: tuple[CsrMatrix, Indices], tol: float, control: Control
) -> tuple[StandardForm, Standardisation]:
    """Convert and scale a system whose Hessian has the Cholesky factor ``root``."""
    followers = [each for each in system.followers if each.cost.any() or each.prices is not None]
    forms = [each.forms(len(system.cost)) for each in until_halted(followers, control)]
    (integers,), spacings = system.is_integer.nonzero(), None
    if len(integers):
        blocks = until_halted((system.rows, root[0], *forms), control)
        spacings = np.concatenate([lattice_spacing(each, system.is_integer.astype(float)) for each in blocks])
    made = Standardisation(system, *root, forms, spacings, MAX_VIOLATION * tol)
    mapped, first, products = [], len(system.offsets) + len(root[1]), NO_PRODUCTS
    for follower, own in zip(followers, forms, strict=True):
        rows, first = slice(first, first + own.shape[0]), first + own.shape[0]
        mapped.append(FollowerColumns(follower, made.columns[rows], made.factors[rows]))
    if len(system.products):
        result, left, right = made.units[system.products.T]
        products = ProductColumns(system.products, left * right / result)
    arrays = (
        made.cost,
        made.curvature,
        made.centre,
        made.matrix,
        made.rhs,
        made.lower,
        made.upper,
        made.spacings,
    )
    operands = Operands(made.paired, made.signs, made.thresholds)
    return StandardForm(*arrays, made.leeway, integers, operands, tuple(mapped), products), made


class ConnectedComponents:
    """The parts of a program that share nothing, in the order of their sizes."""

    def __init__(self, program: StandardForm) -> None:
        groups = [*(each.columns for each in program.followers), *program.products.columns]
        self._program, self._parts = program, Components(program, groups)
        self.count = self._parts.count

    def take(self, number: int) -> tuple[StandardForm, Indices, float]:
        """A component with its objective in a unit of its own, its columns in the program, and that unit."""
        program, position, (paired, signs, thresholds) = (
            self._program,
            self._parts.positions,
            self._program.operands,
        )
        matrix, columns, rows, operands, integers, groups = self._parts.take(number)
        cost, curvature = program.cost[columns], program.curvature[columns]
        unit = objective_unit(cost, curvature)
        form = StandardForm(
            cost / unit,
            curvature / unit,
            program.centre[columns],
            matrix,
            program.rhs[rows],
            program.lower[columns],
            program.upper[columns],
            program.spacings[columns],
            program.leeway[rows],
            position[integers],
            Operands(position[paired[operands]], signs[operands], thresholds[operands]),
        )
        if len(groups):
            count = len(program.followers)
            own, lifted = (
                [program.followers[k] for k in groups[groups < count]],
                groups[groups >= count] - count,
            )
            form = form._replace(
                followers=tuple(each._replace(columns=position[each.columns]) for each in own),
                products=ProductColumns(
                    position[program.products.columns[lifted]], program.products.weights[lifted]
                ),
            )
        return form, columns, unit
