"""States the choice of congestion tolls on a road network whose drivers settle into a user equilibrium.

The equilibrium (Wardrop, 1952) minimises the potential of Beckmann, McGuire and Winsten (1956), with the link
times of the Bureau of Public Roads (1964).
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.sparse
from numpy.typing import NDArray

from fbactr._model import Level, Problem, Variable
from fbactr.problems._catalogue import Example, filled, require_size

CONGESTION = 0.15
TRIPS_PER_ORIGIN = 4.0


@dataclass(frozen=True, eq=False)
class RoadNetwork:
    """A road network: links from `tails` to `heads`, and `trips[k, node]` from the node `origins[k]`."""

    tails: NDArray[np.intp]
    heads: NDArray[np.intp]
    capacity: NDArray[np.float64]
    free_flow_time: NDArray[np.float64]
    origins: NDArray[np.intp]
    trips: NDArray[np.float64]

    def incidence(self) -> "scipy.sparse.csr_array[np.float64]":
        """Return the matrix that takes link flows to each node's outflow less its inflow."""
        count = len(self.tails)
        indices = np.concatenate([self.tails, self.heads]), np.tile(np.arange(count), 2)
        signs = np.repeat([1.0, -1.0], count)
        return scipy.sparse.coo_array((signs, indices), shape=(self.trips.shape[1], count)).tocsr()

    def supply(self) -> NDArray[np.float64]:
        """Return the net outflow that the trips need, by node and origin."""
        supply = -self.trips.T
        supply[self.origins, np.arange(len(self.origins))] += self.trips.sum(axis=1)
        return supply

    def link_costs(self, volume: Any) -> tuple[Any, Any]:
        """Return v t(v) and the integral of t up to v, where t(v) = t0 (1 + 0.15 (v / capacity)**4)."""
        free_flow = volume * self.free_flow_time
        delay = (volume / self.capacity) ** 5 * (CONGESTION * self.free_flow_time * self.capacity)
        return free_flow + delay, free_flow + delay / 5


def toll_example(name: str, network: RoadNetwork) -> Example:
    """State the toll problem on `network`, keeping each origin's one redundant conservation row."""
    links = len(network.tails)
    toll = Variable(links, name="toll", bounds=(0, None))
    flow = Variable((links, len(network.origins)), name="flow", bounds=(0, None))
    volume = flow.sum(axis=1)
    time_spent, potential = network.link_costs(volume)
    conservation = network.incidence() @ flow == network.supply()
    problem = Problem(
        leader=Level(toll, minimize=time_spent.sum()),
        follower=Level(flow, minimize=potential.sum() + toll @ volume, subject_to=[conservation]),
    )
    return Example(name, problem, toll, flow, filled(0, toll, flow))


def grid(rows: int, columns: int, origins: int, seed: int) -> RoadNetwork:
    """Draw a grid of two-way streets, with enough traffic to congest those near an origin."""
    random = np.random.default_rng(seed)
    nodes = np.arange(rows * columns).reshape(rows, columns)
    near = np.concatenate([nodes[:, :-1].ravel(), nodes[:-1].ravel()])
    far = np.concatenate([nodes[:, 1:].ravel(), nodes[1:].ravel()])
    capacity, free_flow_time = np.tile(random.uniform(1, 2, (2, len(near))), 2)
    chosen = np.sort(random.permutation(nodes.size)[:origins])
    trips = random.uniform(0.5, 1.5, (origins, nodes.size))
    trips[np.arange(origins), chosen] = 0
    trips *= TRIPS_PER_ORIGIN / trips.sum(axis=1, keepdims=True)
    return RoadNetwork(
        np.concatenate([near, far]), np.concatenate([far, near]), capacity, free_flow_time, chosen, trips
    )


def tolls(rows: int, columns: int, *, origins: int = 2, seed: int = 0) -> Example:
    """State the choice of link tolls x that least delays the drivers on a street grid.

    A link with volume v takes the time ``t(v) = t0 * (1 + 0.15 * (v / capacity)**4)``. The follower's
    flows y, by link and origin, are conserved at every node and minimise Beckmann's potential, so that no
    driver has a route that is cheaper in time plus tolls. The leader minimises ``sum(v * t(v))`` over
    ``x >= 0``. Neither the tolls nor the flows are unique.

    Parameters
    ----------
    rows, columns
        The crossings of the grid. Neighbours are joined by a link each way.
    origins
        How many crossings send traffic, each to all the others.
    seed
        Seeds the capacities, times, origins and trips.

    Examples
    --------
    >>> import fbactr as fb
    >>> fb.problems.tolls(3, 3).y.shape
    (24, 2)
    """
    require_size("rows", rows, least=2)
    require_size("columns", columns, least=2)
    require_size("origins", origins)
    if origins > rows * columns:
        raise ValueError(f"origins must be at most the grid's {rows * columns} crossings, not {origins}")
    return toll_example(f"tolls({rows}, {columns})", grid(rows, columns, origins, seed))
