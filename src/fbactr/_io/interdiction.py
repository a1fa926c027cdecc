"""The game that an AUX file describes around an MPS file that holds only the follower."""

import numpy as np
from scipy import sparse

from fbactr._io.linear_model import LinearModel
from fbactr._io.source import shown
from fbactr._model.matrices import Floats, matrix_of, stacked, units


def interdiction_game(follower: LinearModel, costs: Floats, budget: float) -> LinearModel:
    """The leader's binaries come first, and so does its budget. A row for each column's limit comes last.

    Raises ``ValueError`` with the cause if there is no such game.
    """
    size, upper = len(follower.columns), follower.upper
    names, places = [f"interdict_{name}" for name in follower.columns], np.arange(size)
    if len(costs) != size:
        raise ValueError(f"an interdiction game has all {size} columns of the MPS file, not {len(costs)}")
    for column in np.flatnonzero(np.isinf(upper))[:1]:
        raise ValueError(
            f"the column {shown(follower.columns[column])} needs an upper bound to be interdicted"
        )
    for name in sorted(set(names).intersection(follower.columns))[:1]:
        raise ValueError(f"the column {shown(name)} has a name that the leader's variable needs")
    own = units(size + places, 2 * size)
    links = own + matrix_of(upper, places, places, own.shape)
    return LinearModel(
        names + follower.columns,
        ["budget", *follower.rows, *names],
        follower.maximizes,
        np.append(np.zeros(size), -follower.cost),
        follower.constant,
        stacked(sparse.csr_array(costs[None]), follower.matrix @ own, links),
        np.concatenate(([-np.inf], follower.floors, np.full(size, -np.inf))),
        np.concatenate(([budget], follower.ceilings, upper)),
        np.append(np.zeros(size), follower.lower),
        np.append(np.ones(size), upper),
        np.append(np.ones(size, bool), follower.integer),
    )
