"""Makes the standard form of a linear bilevel problem, and splits that into its connected components."""

import itertools

import numpy as np

from fbactr._core.base import Control
from fbactr._core.linear import Components, CsrMatrix, Standardisation, objective_unit
from fbactr._core.settings import preset
from fbactr._engines.branch_and_cut.form import (
    NO_PRODUCTS,
    DualityGap,
    FollowerColumns,
    Operands,
    ProductColumns,
    StandardForm,
    form_of,
)
from fbactr._lp.lattice import lattice_spacing
from fbactr._lp.linear_bilevel import IMPLIED, LinearBilevel
from fbactr._lp.matrices import MAX_VIOLATION, Indices, rows_of
from fbactr._model.halting import until_halted


def standard_form(
    system: LinearBilevel,
    root: tuple[CsrMatrix, Indices],
    tol: float,
    control: Control,
    has_lp_followers: bool,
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
    form = form_of(made)._replace(
        integers=integers,
        operands=Operands(made.paired, made.signs, made.thresholds),
        followers=tuple(mapped),
        products=products,
        indicators=system.indicators[:, :3],
    )
    if len(integers) and len(system.pairs) and preset("auto").tree.integer_links:
        from fbactr._engines.branch_and_cut.linked import linked_followers

        is_implied = np.zeros(len(made.cost), bool)
        is_implied[made.columns[: len(system.offsets)]] = True
        is_implied[made.columns[: len(system.offsets)][system.row_owner != IMPLIED]] = False
        linked = linked_followers(system, made, MAX_VIOLATION * tol, control)
        form = form._replace(linked=linked, is_implied=is_implied[len(system.cost) :])
    if has_lp_followers and len(system.pairs) and not (form.linked or len(system.indicators)):
        form = form._replace(gap=_duality_gap(system, made))
    return form, made


def _duality_gap(system: LinearBilevel, made: Standardisation) -> DualityGap:
    rows, columns = rows_of(system.rows), system.rows.indices
    is_linking = (system.partner[rows] >= 0) & (system.owner[columns] == 0)
    is_link, is_factor = np.zeros((2, len(made.cost)), bool)
    is_link[columns[is_linking]] = is_factor[system.partner[rows[is_linking]]] = True
    return DualityGap(abs(made.factors[system.pairs]).prod(axis=1), is_link, is_factor)


class ConnectedComponents:
    """The parts of a program that share nothing, in the order of their sizes."""

    def __init__(self, program: StandardForm) -> None:
        kinds = (
            [each.columns for each in program.followers],
            list(program.products.columns),
            list(program.indicators),
            [each.columns() for each in program.linked],
        )
        groups = list(itertools.chain(*kinds))
        self._ends = list(itertools.accumulate(map(len, kinds), initial=0))
        self._program, self._parts = program, Components(program, groups)
        self.count = self._parts.count

    def take(self, number: int) -> tuple[StandardForm, Indices, float]:
        """A component with its objective in a unit of its own, its columns in the program, and that unit."""
        program, position = self._program, self._parts.positions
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
            program.operands.at(operands).moved(position),
        )
        if (gap := program.gap) and gap.is_link[columns].any() and len(operands):
            weights = gap.weights[operands[::2] // 2] / unit
            form = form._replace(gap=DualityGap(weights, gap.is_link[columns], gap.is_factor[columns]))
        if len(groups):
            numbers, lifted, indicators, linked = (
                groups[(first <= groups) & (groups < last)] - first
                for first, last in itertools.pairwise(self._ends)
            )
            own = [program.followers[k] for k in numbers]
            form = form._replace(
                followers=tuple(each._replace(columns=position[each.columns]) for each in own),
                products=ProductColumns(
                    position[program.products.columns[lifted]], program.products.weights[lifted]
                ),
                indicators=position[program.indicators[indicators]],
                linked=tuple(program.linked[k].moved(position) for k in linked),
                is_implied=program.is_implied[rows if len(linked) else linked],
            )
        return form, columns, unit
