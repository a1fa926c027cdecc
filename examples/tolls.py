"""Congestion tolls: price a bridge so that selfish drivers spend the least time in total.

In Braess's network, three units of traffic go from A to D by way of B, of C, or of both over the bridge.
"""

import numpy as np

import fbactr as fb

roads = ["AB", "AC", "BD", "CD", "BC"]
free_time = np.array([0, 50, 50, 0, 10])
congestion = np.array([10, 1, 1, 10, 1])
demand = {"A": 3, "B": 0, "C": 0, "D": -3}
incidence = np.array([[(road[0] == town) - (road[1] == town) for road in roads] for town in demand])

toll = fb.Variable(name="toll", bounds=(0, 50))
flow = fb.Variable(len(roads), name="flow", bounds=(0, None))
time = free_time + congestion * flow

# A Wardrop equilibrium minimises Beckmann's potential, the sum of the integrals of the roads' costs.
drivers = fb.Level(
    flow,
    minimize=free_time @ flow + congestion @ flow**2 / 2 + toll * flow[roads.index("BC")],
    subject_to=[incidence @ flow == list(demand.values())],
)
result = fb.solve(fb.Problem(fb.Level(toll, minimize=time @ flow), drivers))
print(result)

# With no toll everyone takes the bridge, for a total time of 219. The best split is one unit on each
# route; the outer routes then take 71 and the bridge 51, so the toll must be the difference.
assert result.success
np.testing.assert_allclose([result[toll], result.fun], [20, 193], rtol=1e-6)
