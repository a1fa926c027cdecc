"""Strategic bidding: a generator sets its offers, knowing how the market price will respond.

The market (the lower level) buys the cheapest offers in each of three hours. Its price is the dual of the
balance of supply and demand.
"""

import numpy as np

import fbactr as fb

demand = np.array([30, 70, 110])
own_cost, own_capacity = 20, 50
rival_offers, rival_capacities = np.array([30, 50, 90]), np.array([40, 40, 100])

offer = fb.Variable(3, name="offer", bounds=(0, 100))
sold = fb.Variable(3, name="sold", bounds=(0, own_capacity))
rivals = fb.Variable((3, 3), name="rivals", bounds=(0, rival_capacities))  # by hour, then rival

balance = sold + rivals.sum(axis=1) == demand
price = balance.dual
market = fb.Level([sold, rivals], minimize=offer @ sold + np.sum(rivals @ rival_offers), subject_to=balance)
generator = fb.Level(offer, maximize=(price - own_cost) @ sold)

result = fb.solve(fb.Problem(generator, market))
print(result)
print("prices:", result[price])

# The best offer matches a rival's, and sells what the cheaper rivals leave: try each one.
cheaper = np.cumsum(rival_capacities) - rival_capacities
profits = (rival_offers - own_cost) * np.clip(demand[:, None] - cheaper, 0, own_capacity)
assert result.optimal
np.testing.assert_allclose(result.fun, profits.max(axis=1).sum(), rtol=1e-6)
np.testing.assert_allclose(result[price], rival_offers[profits.argmax(axis=1)], rtol=1e-6)
