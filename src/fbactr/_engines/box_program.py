"""A program for the core's tree that has only bounds, for a relaxation that brings its own constraints."""

from types import SimpleNamespace

import numpy as np

from fbactr._core.branching import Program
from fbactr._model.data import Floats
from fbactr._reformulation.model import Nodes


def box_program(
    lower: Floats, upper: Floats, objective: int, integers: Nodes, pairs: Nodes, slot_count: int = 0
) -> Program:
    """Minimise one column. Of each two in ``pairs``, which are at most 0, one is 0."""
    width, nothing = len(lower), np.empty(0)
    cost, spacings, zeros = np.zeros((3, width))
    cost[objective] = spacings[integers] = 1
    form = SimpleNamespace(
        matrix=SimpleNamespace(shape=(0, width), indptr=[0], indices=integers[:0], data=nothing),
        rhs=nothing,
        leeway=nothing,
        cost=cost,
        curvature=zeros,
        centre=zeros,
        spacings=spacings,
        lower=lower,
        upper=upper,
        integers=integers,
        operands=SimpleNamespace(columns=pairs, signs=-np.ones(len(pairs)), thresholds=np.zeros(len(pairs))),
    )
    return Program(form, slot_count)
