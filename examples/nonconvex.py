"""A nonconvex follower, whose KKT conditions admit spurious points that are not best responses.

The follower of Mirrlees's problem picks the deeper of two wells, and the leader sets the depth of one.
"""

import numpy as np

import fbactr as fb

x, y = fb.Variable(name="x"), fb.Variable(name="y", bounds=(-2, 2))
left, right = x * np.exp(-((y + 1) ** 2)), np.exp(-((y - 1) ** 2))
cost = (x - 2) ** 2 + (y - 1) ** 2
problem = fb.Problem(fb.Level(x, minimize=cost), fb.Level(y, maximize=left + right))

# The KKT reformulation asks only that the follower's gradient be zero. It promises the leader almost no cost.
kkt_point = fb.solve(
    fb.Problem(fb.Level([x, y], minimize=cost, subject_to=(y + 1) * left + (y - 1) * right == 0))
)
certificate = fb.check(problem, kkt_point)
print(f"The KKT point costs {kkt_point.fun:.4f}, but {certificate.message}.")

result = fb.solve(problem)
print(result)

# Beyond x = 1 the left well is the deeper, so that is as far as the leader can go.
assert not certificate.holds
assert result.success
np.testing.assert_allclose([result[x], result[y]], [1, 0.957504], atol=1e-5)
