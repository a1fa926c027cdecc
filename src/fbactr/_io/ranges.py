"""Rows between limits, as constraints."""

import operator
from collections.abc import Callable
from typing import Any

import numpy as np

from fbactr._model import Constraint
from fbactr._model.matrices import Flags, Floats, Indices


def ranged(
    bodies: Callable[[Indices], Any], floors: Floats, ceilings: Floats, rows: Flags
) -> dict[Constraint, Indices]:
    """One for each kind of limit among the ``rows``, with the rows that are its entries."""
    equal, constraints = floors == ceilings, {}
    for flags, compare, sides in (
        (equal, operator.eq, floors),
        (~equal & (floors > -np.inf), operator.ge, floors),
        (~equal & (ceilings < np.inf), operator.le, ceilings),
    ):
        if len(chosen := np.flatnonzero(rows & flags)):
            constraints[compare(bodies(chosen), sides[chosen])] = chosen
    return constraints
