"""Makes the leader's objective convex, and its rows linear, by adding products that are zero when feasible.

A follower's constraint times its multiplier is such a product, and so is its stationarity times the variable.
Their sum is the duality gap, in which a price times a quantity is equal to linear terms, as in toll setting
(Labbé, Marcotte and Savard, 1998). With a weight for each product, which an LP finds, the same holds for a
firm's own share of a market. A product that is left with a binary in it is then linearised.
"""

from collections.abc import Iterator

import numpy as np
from scipy import sparse

from fbactr._core.base import Budget
from fbactr._core.linear import CsrMatrix, NotConvex, cholesky_factor, components, equilibrated
from fbactr._core.settings import preset
from fbactr._lp.indicators import BinaryProducts, binary_terms
from fbactr._lp.linear_bilevel import LinearBilevel, Reduced
from fbactr._lp.matrices import (
    ROUNDING,
    Flags,
    Floats,
    Indices,
    Matrix,
    grouped,
    matrix_of,
    rescaled,
    rows_of,
    stacked,
    unit_rows,
    widened,
)

_BATCH = 5000  # equations in one LP
_DEFINITE = 1e-4  # the least eigenvalue of a Hessian that has been shifted, beside the largest


class NotLinear(Exception):
    """The product of two ``columns`` is left in a ``row``."""

    def __init__(self, row: int, columns: tuple[int, int]) -> None:
        self.row, self.columns = row, columns


def convex_objective(
    system: LinearBilevel, failure: NotConvex, budget: Budget
) -> tuple[Reduced, tuple[CsrMatrix, Indices]]:
    """An equivalent system with a convex objective, and its Hessian's factor. Or raise such a ``failure``."""
    for rewritten, is_binary in _rewritings(system, budget):
        reduced = Reduced(rewritten) if is_binary is None else _with_binary_terms(rewritten, is_binary)
        try:
            return reduced, cholesky_factor(reduced.system.hessian)
        except NotConvex as error:
            failure = error if system.hessian[error.columns] else failure
    raise failure


def _with_binary_terms(system: LinearBilevel, is_binary: Flags) -> Reduced:
    """Linearise them. A dense form in binaries alone is made convex instead (Hammer and Rubin, 1970)."""
    hessian, settings = system.hessian, preset("auto").tree
    (used,) = np.diff(hessian.indptr).nonzero()
    is_dense = hessian.nnz > settings.max_linearised_terms * len(used)
    if is_dense and is_binary[used].all() and len(used) <= settings.max_tableau_squares:
        eigenvalues = np.linalg.eigvalsh(hessian[used][:, used].toarray())
        shifts = np.zeros(len(is_binary))
        shifts[used] = _DEFINITE * abs(eigenvalues).max() - eigenvalues[0]
        curvature = hessian + matrix_of(shifts[used], used, used, hessian.shape)
        return Reduced(system._replace(cost=system.cost - shifts / 2, curvature=curvature))
    products = BinaryProducts(system)
    linear, hessian = binary_terms(products, hessian, is_binary)
    reduced = products.reduced()
    longer = reduced.system._replace(cost=reduced.system.cost + linear, curvature=hessian)
    return reduced._replace(system=longer)


def linear_rows(system: LinearBilevel, hessians: dict[int, Matrix], budget: Budget) -> Reduced:
    """Add to some rows their quadratic terms, made linear. Raises ``NotLinear`` if that cannot be done."""
    size, offsets, terms = len(system.cost), system.offsets.copy(), []
    known = system.with_blank_rows(np.isin(np.arange(len(offsets)), list(hessians)))
    products, known = BinaryProducts(known), known._replace(constant=0.0, cost=np.zeros(size))
    for row, hessian in hessians.items():
        for rewritten, is_binary in _rewritings(known._replace(curvature=hessian), budget):
            left = rewritten.hessian.tocoo()
            if is_binary is not None and (is_binary[left.row] | is_binary[left.col]).all():
                linear = binary_terms(products, rewritten.hessian, is_binary)[0]
                linear[:size] += rewritten.cost
                break
            if not left.nnz:
                linear = rewritten.cost
                break
        else:
            given = hessian.tocoo()
            raise NotLinear(row, (int(given.row[0]), int(given.col[0])))
        offsets[row] += rewritten.constant
        terms.append(sparse.csr_array(linear[None]))
    reduced = products.reduced()
    longer, added = reduced.system, widened(stacked(*terms), products.width)
    rows = stacked(system.matrix, longer.matrix[len(offsets) :])
    matrix = sparse.csr_array(rows + unit_rows(np.array(list(hessians)), len(longer.offsets)).T @ added)
    offsets = np.append(offsets, longer.offsets[len(offsets) :])
    return reduced._replace(system=longer._replace(rows=matrix.sorted_indices(), offsets=offsets))


def _rewritings(system: LinearBilevel, budget: Budget) -> Iterator[tuple[LinearBilevel, Flags | None]]:
    """Systems whose objectives are the same when feasible. The later ones spare the terms with a binary."""
    for products in _product_sets(system):
        for cancelled in products.monomial_sets():
            yield products.added_to_objective(products.weights(cancelled, budget)), None
    # Beside an integer follower, every product gets a column anyway.
    if system.is_integer.any() and not system.followers and (is_binary := system.is_binary()).any():
        for products in _product_sets(system):
            for cancelled in products.monomial_sets(is_binary):
                yield products.added_to_objective(products.weights(cancelled, budget)), is_binary


class _ZeroProducts:
    """Row-by-row products of the affine forms ``left`` and ``right``, whose last column is the constant."""

    def __init__(self, system: LinearBilevel, left: Matrix, right: Matrix) -> None:
        self._system, self._width = system, left.shape[1]
        product, a, b = _row_entries(rows_of(left), right)
        hessian = system.hessian.tocoo()
        keys = np.concatenate((self._key(hessian.row, hessian.col), self._key(left.indices[product], a)))
        keys, monomial = np.unique(keys, return_inverse=True)
        self._one, self._other = np.divmod(keys, self._width)
        self._given = np.bincount(monomial[: hessian.nnz], hessian.data / 2, len(keys)).astype(float)
        entries = left.data[product] * b, monomial[hessian.nnz :], rows_of(left)[product]
        self._terms = matrix_of(*entries, (len(keys), left.shape[0]))

    def _key(self, one: Indices, other: Indices) -> Indices:
        return np.minimum(one, other).astype(np.intp) * self._width + np.maximum(one, other)

    def monomial_sets(self, spared: Flags | None = None) -> Iterator[Flags]:
        """The monomials to cancel: those in a variable that has no square, or else all between players."""
        system, one, other = self._system, self._one, self._other
        is_open = np.append(np.ones(self._width - 1, bool) if spared is None else ~spared, False)
        (quadratic,) = (is_open[one] & is_open[other]).nonzero()
        one, other = one[quadratic], other[quadratic]
        unsquared = np.ones(self._width, bool)
        unsquared[one[one == other]] = False
        needed = unsquared[one] | unsquared[other]
        mixed = needed | (system.owner[one] != system.owner[other])
        for chosen in (needed, mixed, np.ones_like(mixed)):
            if chosen is needed or (chosen != needed).any():
                cancelled = np.zeros(len(self._one), bool)
                cancelled[quadratic[chosen]] = True
                yield cancelled

    def weights(self, cancelled: Flags, budget: Budget) -> Floats:
        """The weights that leave least of these monomials in the objective, and bring in no other."""
        terms, given = self._terms[np.flatnonzero(cancelled)], self._given[cancelled]
        (height, count), weights = terms.shape, np.zeros(terms.shape[1])
        labels = components(count + height, count + rows_of(terms), terms.indices.astype(np.intp))[count:]
        # Equations that share no weight are solved in batches, between which the solve can be halted.
        batches = np.cumsum(np.bincount(labels))[labels] // _BATCH
        for rows in grouped(batches):
            if given[rows].any() and not budget.control.is_halted():
                used = np.unique(terms[rows].indices)
                weights[used] = _cancelling_weights(terms[rows][:, used], given[rows], budget)
        return weights

    def added_to_objective(self, weights: Floats) -> LinearBilevel:
        """The system with so much of each product in its objective."""
        system, size = self._system, self._width - 1
        values = self._given + self._terms @ weights
        values[abs(values) <= ROUNDING * (abs(self._given) + abs(self._terms) @ abs(weights))] = 0
        upper = matrix_of(values, self._one, self._other, (self._width, self._width))
        upper.eliminate_zeros()
        linear, quadratic = upper[:, size:].toarray()[:, 0], upper[:size, :size]
        constant, cost = system.constant + linear[size], system.cost + linear[:size]
        return system._replace(constant=constant, cost=cost, curvature=(quadratic + quadratic.T).tocsr())


def _cancelling_weights(terms: Matrix, given: Floats, budget: Budget) -> Floats:
    """The weights with the least sum of ``abs(given + terms @ weights)``, and 0 where nothing is given."""
    from fbactr._lp.highs import HighsLp, LpStatus  # which loads HiGHS

    count, (row_units, column_units) = terms.shape[1], equilibrated(terms, given)
    residuals = unit_rows(np.flatnonzero(given), len(given)).T
    scaled = rescaled(terms, row_units, column_units)
    matrix = sparse.csr_array(sparse.hstack((scaled, residuals, -residuals)))
    cost = (np.arange(matrix.shape[1]) >= count).astype(float)
    lower, upper = np.where(cost > 0, 0, -np.inf), np.full(len(cost), np.inf)
    simplex = HighsLp(cost, matrix, -given / row_units, lower, upper, budget)
    simplex.presolve()
    if simplex.solve() is not LpStatus.OPTIMAL:
        return np.zeros(count)
    weights = simplex.solution(count)[0]
    return np.where(abs(weights) > ROUNDING, weights, 0) * column_units


def _product_sets(system: LinearBilevel) -> Iterator[_ZeroProducts]:
    """Yield the rows times their partners, and the model's pairs. Then also equations times a variable."""
    forms = sparse.csr_array(sparse.hstack((system.matrix, sparse.csr_array(system.offsets[:, None]))))
    width, lengths = forms.shape[1], np.diff(forms.indptr)
    most = preset("auto").tree.max_product_terms * (forms.nnz + system.hessian.nnz)
    (partnered,) = (system.partner >= 0).nonzero()
    own = system.pairs[system.partner[system.pairs[:, 0]] < 0]
    if lengths[own[:, 0]].astype(float) @ lengths[own[:, 1]] > most:
        own = own[:0]
    left = stacked(forms[partnered], forms[own[:, 0]])
    right = stacked(unit_rows(system.partner[partnered], width), forms[own[:, 1]])
    if len(system.indicators):
        more = _indicator_products(system, forms, most)
        left, right = stacked(left, more[0]), stacked(right, more[1])
    yield _ZeroProducts(system, left, right)

    # An equation may define a total, which the objective then multiplies by a price.
    (equations,) = system.equal.nonzero()
    if (np.diff(system.hessian.indptr)[system.matrix[equations].indices]).sum() <= most:
        rows, columns = (abs(system.matrix[equations]) @ abs(system.hessian)).nonzero()
        if 0 < lengths[equations[rows]].sum() <= most:
            left, right = stacked(left, forms[equations[rows]]), stacked(right, unit_rows(columns, width))
            yield _ZeroProducts(system, left, right)


def _indicator_products(system: LinearBilevel, forms: Matrix, most: float) -> tuple[Matrix, Matrix]:
    """Factors that let a binary pass from a follower's variables to its multipliers, if they are few enough.

    Of two forms that one binary splits, the first one's rest or the second one's product is 0. So is the row
    that defines the first one.
    """
    binaries, products, rests, sides = system.indicators.T
    groups = np.unique(binaries * (1 + system.follower_count) + abs(sides), return_inverse=True)[1]
    primal, dual = (
        unit_rows(groups, len(groups)).multiply(each[:, None]).tocsr() for each in (sides > 0, sides < 0)
    )
    is_few = primal.sum(axis=0) @ dual.sum(axis=0) <= most
    pairs = (primal @ dual.T).nonzero() if is_few else np.zeros((2, 0), np.intp)
    one, other, width = np.append(*pairs), np.append(*pairs[::-1]), forms.shape[1]
    left = stacked(unit_rows(rests[one], width), forms[system.definitions()[one]])
    return left, unit_rows(np.tile(products[other], 2), width)


def _row_entries(rows: Indices, matrix: Matrix) -> tuple[Indices, Indices, Floats]:
    """List the entries of these rows: the row's position in the list, the column and the value."""
    chosen = matrix[rows]
    return rows_of(chosen), chosen.indices.astype(np.intp), chosen.data
