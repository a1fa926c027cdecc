"""The matrices that an MPS file holds."""

from typing import NamedTuple

from fbactr._model.matrices import Flags, Floats, Matrix


class LinearModel(NamedTuple):
    """Optimises ``cost @ z + constant`` with ``floors <= matrix @ z <= ceilings``, within bounds."""

    columns: list[str]
    rows: list[str]
    maximizes: bool
    cost: Floats
    constant: float
    matrix: Matrix
    floors: Floats
    ceilings: Floats
    lower: Floats
    upper: Floats
    integer: Flags


class Roles(NamedTuple):
    """Which ``columns`` and ``rows`` of a model are the follower's, and its ``cost`` on every column."""

    columns: Flags
    rows: Flags
    maximizes: bool
    cost: Floats
