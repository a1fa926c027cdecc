"""Puts a linear bilevel problem into the form that is branched on, scales it and splits it into components.

That form has equations, bounds, and complementarity pairs of bounds. Each row of the problem becomes a bound
on a column, which parallel rows share. Scaling makes HiGHS's tolerances relative.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import sparse

from fbactr._core.base import Control
from fbactr._lp.big_m import inequalities, propagated_box
from fbactr._lp.integer_follower import IntegerFollower
from fbactr._lp.lattice import FINEST_SPACING, lattice_spacing, rounded_down, rounded_up
from fbactr._lp.linear_bilevel import LinearBilevel
from fbactr._lp.matrices import (
    TOLERANCE,
    LAST_DIGITS,
    MAX_VIOLATION,
    ROUNDING,
    Flags,
    Floats,
    Indices,
    Matrix,
    column_maxima,
    components,
    grouped,
    rescaled,
    rows_of,
    stacked,
    times,
    units,
    widened,
)
from fbactr._lp.squares import CholeskyFactor
from fbactr._model.halting import until_halted

_LARGEST_UNIT = 2.0**13  # of an integer, so that 1 stays far above HiGHS's tolerances
_LARGEST_ENTRY = 2.0**20  # that equilibration may leave
_SAME = 8 * LAST_DIGITS  # two numbers that differ by so little of their size count as equal
_NEGLIGIBLE = 1e-10  # and by so little too, if the certificate would not tell them apart
_COST_SPREAD = 1e4  # by which the objective's unit may exceed its least cost
_CG_ITERATIONS = 200  # at most
_CG_TOLERANCE = 1e-3  # the squared residual at which conjugate gradients stop
_OUTLYING, _REWEIGHTINGS = 6, 5  # doublings by which a number may miss, before the fit is weighted
_REGULARISATION = 1e-6  # towards a unit of 1, which decides what nothing else does


class Operands(NamedTuple):
    """Operand k is ``signs[k] * (z[columns[k]] - thresholds[k])``. Operands 2p and 2p + 1 are pair p."""

    columns: Indices
    signs: Floats
    thresholds: Floats


class ProductColumns(NamedTuple):
    """In each row of ``columns``, the first is its entry of ``weights`` times the product of the other two."""

    columns: Indices
    weights: Floats


NO_OPERANDS = Operands(np.zeros(0, np.intp), np.zeros(0), np.zeros(0))
NO_PRODUCTS = ProductColumns(np.zeros((0, 3), np.intp), np.zeros(0))


class FollowerColumns(NamedTuple):
    """A follower with integers, whose ``forms`` have the values ``factors * z[columns]``."""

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
    matrix: Matrix
    rhs: Floats
    lower: Floats
    upper: Floats
    operands: Operands
    spacings: Floats
    integers: Indices
    followers: tuple[FollowerColumns, ...]
    leeway: Floats
    products: ProductColumns

    def value(self, z: Floats) -> float:
        return float(self.cost @ z + self.curvature @ (z - self.centre) ** 2 / 2)

    def terms(self, z: Floats) -> float:
        """The size of the objective's terms at a point, to which its rounding is proportional."""
        return float((abs(self.cost) + self.curvature * abs(z - self.centre)) @ abs(z))

    def scaled(self) -> tuple["StandardForm", Floats]:
        """The equilibrated program, and the units of its columns. The last columns are the rows' slacks."""
        ends = abs(np.stack((self.lower, self.upper)))
        sizes = np.where(ends < np.inf, ends, 0).max(axis=0)
        sizes[self.integers] = 0  # a binary with a large coefficient needs a small unit
        rows, columns = equilibrated(self.matrix, self.rhs, sizes)
        columns[self.integers] = np.minimum(columns[self.integers], _LARGEST_UNIT)
        # An entry that is still huge would magnify its column's tolerance, so it becomes its row's unit.
        largest = column_maxima(rescaled(self.matrix, rows, columns).T.tocsr())
        growth = np.where(largest > _LARGEST_ENTRY, 2 ** np.round(np.log2(largest)), 1)
        rows *= growth
        columns[len(columns) - len(rows) :] *= growth
        matrix = rescaled(self.matrix, rows, columns)
        objective = self.cost * columns, self.curvature * columns**2, self.centre / columns
        paired, signs, thresholds = self.operands
        operands = Operands(paired, signs, thresholds / columns[paired])
        lower, upper = self.lower / columns, self.upper / columns
        spacings = self.spacings / columns
        spacings[spacings < FINEST_SPACING] = 0
        mapped = tuple(each._replace(factors=each.factors * columns[each.columns]) for each in self.followers)
        rhs, integers = self.rhs / rows, self.integers
        discrete, leeway = (spacings, integers, mapped), np.minimum(self.leeway / rows, TOLERANCE)
        result, left, right = columns[self.products.columns.T]
        products = self.products._replace(weights=self.products.weights * left * right / result)
        return StandardForm(*objective, matrix, rhs, lower, upper, operands, *discrete, leeway, products), columns

    def leader_integers(self) -> Indices:
        """The leader's integer columns, from which the followers' follow."""
        replies = [
            each.columns[-1:] if each.follower.profit else each.columns[: len(each.follower.own)]
            for each in self.followers
        ]
        return np.setdiff1d(self.integers, np.concatenate(replies)) if replies else self.integers

    def granularity(self) -> float:
        """The lattice spacing of the objective, or 0 if it has none."""
        if self.curvature.any() or not len(self.integers):
            return 0.0
        return float(lattice_spacing(sparse.csr_array(self.cost[None]), self.spacings)[0])

    def least_unit(self) -> float:
        """A small amount of the objective: a typical cost, but at most 1, and not far above the least."""
        sizes = np.maximum(abs(self.cost), self.curvature)[self.lower < self.upper]
        sizes = sizes[sizes > 0]
        return float(min(1, np.median(sizes), _COST_SPREAD * sizes.min())) if len(sizes) else 1.0

    def normalised(self) -> tuple["StandardForm", float]:
        """The program with its objective in a unit of its own, and that unit."""
        sizes = np.maximum(abs(self.cost), self.curvature)
        unit = float(2 ** np.round(np.median(np.log2(sizes[sizes > 0])))) if sizes.any() else 1.0
        return self._replace(cost=self.cost / unit, curvature=self.curvature / unit), unit


def standard_form(
    system: LinearBilevel, root: CholeskyFactor, tol: float, control: Control
) -> tuple[StandardForm, Matrix, float, float]:
    """Convert a system whose Hessian has the Cholesky factor ``root``.

    Returns the program, its columns as linear forms in the system's (which come first), the constant that its
    objective lacks, and the rounding error of that.
    """
    size, count = len(system.cost), len(system.offsets)
    followers = [each for each in system.followers if each.cost.any() or each.prices is not None]
    own_forms = [each.forms(size) for each in until_halted(followers, control)]
    rows = stacked(system.matrix, root.matrix, *own_forms)
    is_integer = system.is_integer
    row_spacings = (
        lattice_spacing(rows, is_integer.astype(float)) if is_integer.any() else np.zeros(rows.shape[0])
    )
    forms, columns, factors = _distinct_forms(rows)
    width = forms.shape[0]
    spacings = np.zeros(width)
    spacings[columns], spacings[:size] = row_spacings / abs(factors), is_integer
    leeway = np.full(width, np.inf)
    np.minimum.at(leeway, columns[:count], MAX_VIOLATION * tol / abs(factors[:count]))
    ends = np.cumsum([count, root.matrix.shape[0], *(each.shape[0] for each in own_forms)])[:-1]
    (bounded, squared, *mapped), (weights, roots, *scales) = np.split(columns, ends), np.split(factors, ends)
    lower, upper, operands = _bounds(system, bounded, weights, spacings, leeway)

    curvature = np.bincount(squared, roots**2, width).astype(float)
    shifts, rest = _split_cost(system, root)
    cost = np.pad(rest, (0, width - size)) + np.bincount(squared, roots * shifts, width)
    centre = np.zeros(width)
    if curvature.any():
        implied = propagated_box(
            *inequalities(system.matrix, -system.offsets, system.equal), lower[:size], upper[:size]
        )
        box = np.append(implied[0], lower[size:]), np.append(implied[1], upper[size:])
        cost, centre = _completed_squares(cost, curvature, box, system.constant)

    matrix = widened(forms[size:], width) - units(np.arange(size, width), width)
    fixed = np.where(lower == upper, lower, 0)
    rhs = -(matrix @ fixed)
    rhs[_is_negligible(rhs, abs(matrix) @ abs(fixed), leeway[size:])] = 0
    matrix.data[(lower == upper)[matrix.indices]] = 0
    matrix.eliminate_zeros()
    integer_data = spacings, is_integer.nonzero()[0], tuple(map(FollowerColumns, followers, mapped, scales))
    products = ProductColumns(system.products, np.ones(len(system.products)))
    program = StandardForm(
        cost, curvature, centre, matrix, rhs, lower, upper, operands, *integer_data, leeway[size:], products
    )
    completed = float(curvature @ centre**2) / 2
    rounding = LAST_DIGITS * (abs(system.constant) + completed)
    return program, forms, system.constant - completed, rounding


def _completed_squares(
    cost: Floats, curvature: Floats, box: tuple[Floats, Floats], constant: float
) -> tuple[Floats, Floats]:
    """The cost that is left, and the centres, once each square is taken about its minimiser in the box.

    Only as many are completed as the ``constant`` covers. Any other would bring in a constant that cancels.
    """
    minimiser = -np.divide(cost, curvature, out=np.zeros(len(cost)), where=curvature > 0)
    centre = np.where(curvature > 0, minimiser.clip(*box), 0)
    constants = curvature * centre**2 / 2
    order = constants.argsort(kind="stable")
    centre[order[constants[order].cumsum() > 2 * abs(constant)]] = 0
    return np.where((centre == minimiser) & (centre != 0), 0, cost + curvature * centre), centre


def _split_cost(system: LinearBilevel, root: CholeskyFactor) -> tuple[Floats, Floats]:
    """Split the cost between the squared forms and the variables, if the constant covers the squares."""
    shifts = root.shifts(system.cost)
    if not 0 < shifts @ shifts <= 4 * abs(system.constant):
        return np.zeros(len(shifts)), system.cost
    transposed = root.matrix.T.tocsr()
    rest = system.cost - times(transposed, shifts)
    return shifts, np.where(abs(rest) > ROUNDING * times(abs(transposed), abs(shifts)), rest, 0)


def _bounds(
    system: LinearBilevel, columns: Indices, factors: Floats, spacings: Floats, leeway: Floats
) -> tuple[Floats, Floats, Operands]:
    """The columns' bounds and the operands. Each row is its factor times its column, plus its offset."""
    rounding = (np.diff(system.matrix.indptr) == 0) & (abs(system.offsets) < _NEGLIGIBLE)
    thresholds, from_below = np.where(rounding, 0, -system.offsets / factors), factors < 0
    # A bound is rounded in its row's own units, where a large coefficient cannot make it look like noise.
    row_spacings, (discrete,) = spacings[columns] * abs(factors), spacings.nonzero()
    own, opposite = (each(-system.offsets, row_spacings) / factors for each in (rounded_down, rounded_up))
    lower, upper = np.full(len(spacings), -np.inf), np.full(len(spacings), np.inf)
    for ends, extreme, chosen in ((lower, np.maximum, from_below), (upper, np.minimum, ~from_below)):
        bounds, binding = np.where(rounding, 0, np.where(chosen, own, opposite)), chosen | system.equal
        extreme.at(ends, columns[binding], bounds[binding])
        ends[discrete] = (ends[discrete] / spacings[discrete]).round() * spacings[discrete]
    upper = np.where(_is_same(upper, lower, leeway), lower, upper)

    paired = system.pairs.ravel()
    columns, thresholds = columns[paired], thresholds[paired]
    for ends in (upper, lower):
        thresholds = np.where(_is_same(thresholds, ends[columns], leeway[columns]), ends[columns], thresholds)
    return lower, upper, Operands(columns, np.where(from_below[paired], 1.0, -1.0), thresholds)


def _is_same(numbers: Floats, others: Floats, leeway: Floats) -> Flags:
    return _is_negligible(numbers - others, np.minimum(abs(numbers), abs(others)), leeway)


def _is_negligible(errors: Floats, sizes: Floats, leeway: Floats) -> Flags:
    return abs(errors) < np.maximum(_SAME * sizes, np.minimum(_NEGLIGIBLE * sizes, leeway))


def _distinct_forms(rows: Matrix) -> tuple[Matrix, Indices, Floats]:
    """The variables themselves and then longer forms, and which multiple of which of them each row is."""
    rows.sort_indices()
    size, starts = rows.shape[1], rows.indptr
    lengths = np.diff(starts)
    factors = np.where(lengths > 0, np.append(rows.data, 1)[starts[:-1]], 1)
    columns = np.append(rows.indices, 0)[starts[:-1]].astype(np.intp)
    rows.data /= factors[rows_of(rows)]
    known: dict[bytes, int] = {}
    kept: list[int] = []
    for row in np.flatnonzero(lengths != 1).tolist():
        entries = slice(starts[row], starts[row + 1])
        key = rows.indices[entries].tobytes() + rows.data[entries].tobytes()
        columns[row] = known.setdefault(key, size + len(kept)) if key else size + len(kept)
        if columns[row] == size + len(kept):
            kept.append(row)
    return stacked(units(np.arange(size), size), rows[np.array(kept, np.intp)]), columns, factors


def connected_components(program: StandardForm) -> tuple[int, Callable[[int], tuple[StandardForm, Indices]]]:
    """Split a program into components that share nothing, such as the hours of a market.

    Returns their count, and a function that makes each, with its columns in the program. They come in the
    order of their numbers of free columns. All that needs no branching is one component.
    """
    (height, width), (paired, signs, thresholds) = program.matrix.shape, program.operands
    mapped, products = [each.columns for each in program.followers], program.products.columns
    one = (width + rows_of(program.matrix), paired[::2], products[:, 1:].ravel(), *(each[1:] for each in mapped))
    other = (program.matrix.indices, paired[1::2], products[:, :2].ravel(), *(each[:-1] for each in mapped))
    labels = components(width + height, np.concatenate(one), np.concatenate(other))
    # An integer that has only a cost and bounds ends at one of them, which is integral.
    involved = (np.bincount(labels)[labels[:width]] > 1) | (program.curvature > 0)
    integers = program.integers[involved[program.integers]]
    firsts = np.array([each[0] for each in mapped], np.intp)
    branched = np.isin(labels, labels[np.concatenate((paired, integers, products[:, 0], firsts))])
    found, labels = np.unique(np.where(branched, labels, -1), return_inverse=True)
    widths = np.bincount(labels[:width][program.lower != program.upper], minlength=len(found))
    labels = widths.argsort(kind="stable").argsort()[labels]
    members = slice(width), slice(width, None), paired, program.integers, firsts, products[:, 0]
    groups = [grouped(labels[each], len(found)) for each in members]
    position = np.empty(width, np.intp)

    def component(number: int) -> tuple[StandardForm, Indices]:
        columns, rows, operands, integers, followers, lifted = (each[number] for each in groups)
        position[columns], block = np.arange(len(columns)), program.matrix[rows]
        own = [program.followers[each] for each in followers.tolist()]
        return StandardForm(
            program.cost[columns],
            program.curvature[columns],
            program.centre[columns],
            sparse.csr_array((block.data, position[block.indices], block.indptr), (len(rows), len(columns))),
            program.rhs[rows],
            program.lower[columns],
            program.upper[columns],
            Operands(position[paired[operands]], signs[operands], thresholds[operands]),
            program.spacings[columns],
            position[program.integers[integers]],
            tuple(each._replace(columns=position[each.columns]) for each in own),
            program.leeway[rows],
            ProductColumns(position[products[lifted]], program.products.weights[lifted]),
        ), columns

    return len(widths), component


def equilibrated(matrix: Matrix, rhs: Floats, sizes: Floats | None = None) -> tuple[Floats, Floats]:
    """A power of two for each row and column, which brings the entries and the ``rhs`` nearest to 1.

    It fits their logarithms by least squares (Curtis and Reid, 1972), so the user's units do not matter.
    A column's unit is also drawn to its entry of ``sizes``, unless that is 0. Numbers that stay far from 1,
    such as a penalty or a bound that stands for none, get less weight.
    """
    height, width = matrix.shape
    sizes = np.zeros(width) if sizes is None else sizes
    (with_rhs,), (sized,) = rhs.nonzero(), sizes.nonzero()
    ground = height + width  # whose logarithm is 0
    # Each number asks that the logarithm at ``above``, less that at ``below``, be its own.
    above = np.concatenate((rows_of(matrix), with_rhs, height + sized))
    below = np.concatenate((height + matrix.indices, np.full(len(with_rhs) + len(sized), ground)))
    logarithms = np.log2(abs(np.concatenate((matrix.data, rhs[with_rhs], sizes[sized]))))
    weights = np.ones(len(logarithms))
    for _ in range(_REWEIGHTINGS):
        found = _fit_logs(above, below, logarithms, weights, ground)
        errors = abs(found[above] - found[below] - logarithms)
        if errors.max(initial=0) <= _OUTLYING:
            break
        weights = 1 / np.maximum(errors, 1)
    found = 2 ** np.round(found)
    return found[:height], found[height:ground]


def _fit_logs(above: Indices, below: Indices, differences: Floats, weights: Floats, ground: int) -> Floats:
    def gathered(values: Floats, sign: float) -> Floats:
        values = values * weights
        sums = np.bincount(above, values, ground + 1) + sign * np.bincount(below, values, ground + 1)
        sums[ground] = 0
        return sums

    degrees = gathered(np.ones(len(weights)), 1.0) + _REGULARISATION
    found, residual = np.zeros(ground + 1), gathered(differences, -1.0)
    direction = residual / degrees
    error = residual @ direction
    for _ in range(_CG_ITERATIONS):
        if error <= _CG_TOLERANCE:
            break
        product = gathered(direction[above] - direction[below], -1.0) + _REGULARISATION * direction
        step = error / (direction @ product)
        found, residual = found + step * direction, residual - step * product
        error, earlier = residual @ (residual / degrees), error
        direction = residual / degrees + error / earlier * direction
    return found
