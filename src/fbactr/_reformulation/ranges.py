"""Where the variables lie."""

from typing import NamedTuple

import numpy as np

from fbactr._core.base import joined
from fbactr._core.convexity import find_domains
from fbactr._core.presolve import Presolved, presolve
from fbactr._model.data import Floats
from fbactr._reformulation.model import Model, Nodes


class Ranges(NamedTuple):
    """By variable, in the order in which the core's ``Frame`` takes them."""

    lower: Floats
    upper: Floats
    """The bounds that the variable's own level states."""
    box_lower: Floats
    box_upper: Floats
    """Where starts belong: within the bounds that all the constraints and the functions' domains imply."""
    guarded: Nodes
    """Nonzero if the model may be undefined beyond the variable's bounds."""


def ranges_of(model: Model, presolved: Presolved) -> Ranges:
    """Narrow the box that presolve found for the model by the domains of its functions."""
    count, boxed = len(model.unknowns), presolved
    guarded, domain_rows = find_domains(model.graph, count)
    if len(domain_rows):
        rows = joined((domain_rows, model.rows))
        equalities = np.concatenate((np.zeros(len(domain_rows), bool), model.equalities))
        whole = model.leader._replace(last=count, rows=rows, equalities=equalities)
        boxed = presolve(model.graph, count, [whole])
    return Ranges(presolved.lower, presolved.upper, boxed.box_lower, boxed.box_upper, guarded)
