"""Linearises the product of a binary and a linear form exactly, with or without bounds on the form.

The form is split into two columns, the product and the rest, and an indicator constraint makes one of them 0.
Where the form has bounds, the inequalities of Glover (1975) say the same to the relaxation. The product of
two binaries is a binary, by the inequalities of Fortet (1960).
"""

import numpy as np
from scipy import sparse

from fbactr._core.settings import preset
from fbactr._lp.linear_bilevel import IMPLIED, LinearBilevel, Reduced
from fbactr._lp.matrices import (
    Flags,
    Floats,
    Indices,
    Matrix,
    any_in_rows,
    extremes,
    filtered,
    matrix_of,
    padded,
    rows_of,
    scaled_rows,
    stacked,
    sums,
    times,
    unit_rows,
)
from fbactr._reformulation.diagnosis import Unsupported


class BinaryProducts:
    """Gives columns to the products that it is asked for, each once, and then adds them to its system."""

    def __init__(self, system: LinearBilevel) -> None:
        self._system, self._known = system, dict[tuple[int, bytes, bytes], int]()
        self._sides, self._is_binary = system.sides().tolist(), system.is_binary().tolist()
        self._factors: list[tuple[int, Indices, Floats]] = []  # each product's binary and form
        self._columns: list[int] = []

    @property
    def width(self) -> int:
        return len(self._sides)

    def of(self, binaries: Indices, forms: Matrix) -> Matrix:
        """The product of each binary and its form, as a form in more columns.

        A form is split by the sides of its columns, so that a follower's LP and its dual stay apart.
        """
        if forms.nnz > preset("auto").tree.max_binary_products:
            raise Unsupported("its products with binaries have too many terms")
        forms = filtered(forms, forms.data != 0).sorted_indices()
        rows, columns = rows_of(forms), forms.indices.astype(np.intp)
        parts = np.where(
            np.array(self._is_binary)[columns], self.width + columns, np.array(self._sides)[columns]
        )
        order = np.lexsort((parts, rows))
        changes = (np.diff(rows[order]) != 0) | (np.diff(parts[order]) != 0)
        starts = np.flatnonzero(np.append(True, changes)[: len(order)])
        firsts, found = order[starts], []
        for first, entries in zip(firsts.tolist(), np.split(order, starts[1:]), strict=False):
            weights = forms.data[entries] / forms.data[first]
            found.append(self._column(int(binaries[rows[first]]), columns[entries], weights))
        return matrix_of(
            forms.data[firsts], rows[firsts], np.array(found, np.intp), (len(binaries), self.width)
        )

    def _column(self, binary: int, columns: Indices, weights: Floats) -> int:
        first = int(columns[0])
        if first == binary:
            return binary
        if self._is_binary[first] and first < binary:
            binary, first, columns = first, binary, np.array([binary], np.intp)
        column = self._known.setdefault((binary, columns.tobytes(), weights.tobytes()), self.width)
        if column == self.width:
            self._factors.append((binary, columns, weights))
            self._columns.append(column)
            self._sides += [0] if self._is_binary[first] else [self._sides[first]] * 2
            self._is_binary += [True] if self._is_binary[first] else [False] * 2
        return column

    def reduced(self) -> Reduced:
        """The system with the new columns and the rows that define them."""
        size, width, is_binary = len(self._system.cost), self.width, np.array(self._is_binary)
        if width == size:
            return Reduced(self._system)
        binaries, columns, weights = zip(*self._factors, strict=True)
        starts = np.cumsum([0, *map(len, columns)])
        forms = sparse.csr_array(
            (np.concatenate(weights), np.concatenate(columns), starts), (len(starts) - 1, width)
        )
        factors, products = np.array(binaries), np.array(self._columns)
        (pure,), (mixed,) = is_binary[products].nonzero(), (~is_binary[products]).nonzero()
        own = np.column_stack((factors, products, products + 1, np.array(self._sides)[products]))[mixed]
        system = self._system.with_columns(is_binary[size:])
        definitions = forms[mixed] - unit_rows(own[:, 1], width) - unit_rows(own[:, 2], width)
        system = system.with_rows(definitions, np.zeros(len(own)), equal=True)
        one, other, both = unit_rows(factors[pure], width), forms[pure], unit_rows(products[pure], width)
        rows = stacked(both - one, both - other, -both, both, one + other - both)
        system = system.with_rows(rows, np.repeat([0.0, 0, 0, -1, -1], len(pure)), equal=False)

        def forward(z: Floats) -> Floats:
            z, known = np.pad(z, (0, width - size)), np.arange(width) < size
            while not known.all():  # a factor may be a product itself
                known[products[known[factors] & ~any_in_rows(forms, ~known)]] = True
                known[own[:, 2]], values = known[own[:, 1]], times(forms, z)
                z[products] = z[factors] * values
                z[own[:, 2]] = values[mixed] - z[own[:, 1]]
            return z

        indicators = np.concatenate((system.indicators, own))
        return Reduced(system._replace(indicators=indicators), forward, lambda z, _: z[:size])


def binary_terms(products: BinaryProducts, hessian: Matrix, is_binary: Flags) -> tuple[Floats, Matrix]:
    """The terms of ``z @ hessian @ z / 2`` that have a binary, as a linear form, and the rest's Hessian."""
    rows, columns = rows_of(hessian), hessian.indices
    (binaries,) = (is_binary & (np.diff(hessian.indptr) > 0)).nonzero()
    halved = hessian.copy()
    halved.data[is_binary[columns]] /= 2
    forms = products.of(binaries, halved[binaries])
    rest = filtered(hessian, ~is_binary[rows] & ~is_binary[columns])
    return sums(forms.indices, forms.data, products.width), padded(rest, products.width, products.width)


def with_envelopes(system: LinearBilevel) -> LinearBilevel:
    """Add Glover's inequalities for each finite bound of a form, unless it is so far that they would blur."""
    binaries, products, rests, _ = system.indicators.T
    lower, upper = system.implied_bounds()
    size = len(system.cost)
    forms = system.matrix[system.definitions()] + unit_rows(products, size) + unit_rows(rests, size)
    most = preset("auto").tree.trusted_range
    for _ in range(2):  # the second round is for forms that have products themselves
        least, greatest = extremes(forms, lower, upper)
        for columns in (products, rests):
            lower[columns] = np.maximum(lower[columns], np.minimum(least, 0))
            upper[columns] = np.minimum(upper[columns], np.maximum(greatest, 0))
    for sign, ends in ((-1.0, least), (1.0, greatest)):
        (kept,) = (abs(ends) < most).nonzero()
        switched = scaled_rows(unit_rows(binaries[kept], size), ends[kept])
        rows = sign * stacked(
            unit_rows(products[kept], size) - switched, unit_rows(rests[kept], size) + switched
        )
        rows.eliminate_zeros()
        system = system.with_rows(rows, np.append(np.zeros(len(kept)), -sign * ends[kept]), False, IMPLIED)
    return system
