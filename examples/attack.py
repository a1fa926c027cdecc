"""An N−2 attack: which two lines of an eight-bus grid, if cut, force the operator to shed most load?

The operator solves a DC optimal power flow. A cut line carries nothing, which is stated as a product of a
binary and a flow. No dual is written by hand, and nothing needs a big-M: the angles do not even have bounds.
"""

import itertools

import numpy as np
from scipy import optimize

import fbactr as fb

ends = np.array(
    [[0, 1], [0, 2], [1, 2], [1, 3], [2, 4], [3, 4], [3, 5], [4, 6], [5, 6], [5, 7], [6, 7], [0, 7]]
)
susceptance = np.array([9, 6, 12, 8, 10, 5, 11, 7, 9, 6, 8, 4])
limit = np.array([120, 110, 60, 90, 80, 50, 70, 70, 60, 90, 80, 60])  # MW
capacity = np.array([250, 0, 0, 60, 0, 0, 0, 170])
load = np.array([0, 50, 60, 40, 70, 60, 80, 20])
incidence = (np.eye(8)[ends[:, 0]] - np.eye(8)[ends[:, 1]]).T

cut = fb.Variable(12, name="cut", bounds=(0, 1), integer=True)
output = fb.Variable(8, name="output", bounds=(0, capacity))
shed = fb.Variable(8, name="shed", bounds=(0, load))
flow = fb.Variable(12, name="flow", bounds=(-limit, limit))
angle = fb.Variable(8, name="angle")

operator = fb.Level(
    [output, shed, flow, angle],
    minimize=shed.sum(),
    subject_to=[
        output + shed - incidence @ flow == load,
        flow == (1 - cut) * susceptance * (angle @ incidence),
    ],
)
attacker = fb.Level(cut, maximize=shed.sum(), subject_to=cut.sum() <= 2)

result = fb.solve(fb.Problem(attacker, operator))
print(result)
print("Cut the lines between", ends[result[cut] == 1].tolist())


def least_shed(lines):
    """The operator's LP, by SciPy. Its columns are the outputs, the shed loads, the flows and the angles."""
    law = np.where(np.isin(range(12), lines), 0, susceptance)[:, None] * incidence.T
    rows = np.block(
        [[np.eye(8), np.eye(8), -incidence, np.zeros((8, 8))], [np.zeros((12, 16)), np.eye(12), -law]]
    )
    free = np.full(8, np.inf)
    bounds = np.column_stack((np.r_[np.zeros(16), -limit, -free], np.r_[capacity, load, limit, free]))
    cost = np.r_[np.zeros(8), np.ones(8), np.zeros(20)]
    return optimize.linprog(cost, A_eq=rows, b_eq=np.r_[load, np.zeros(12)], bounds=bounds).fun


# Twelve lines are few enough to try every attack.
attacks = [lines for count in range(3) for lines in itertools.combinations(range(12), count)]
assert result.optimal
assert np.isclose(result.fun, max(map(least_shed, attacks)))
