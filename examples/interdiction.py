"""Knapsack interdiction: customs chooses the goods to screen, and a smuggler packs the best of the rest.

Screening a good costs staff, and takes it out of the smuggler's reach. Both levels are binary.
"""

import itertools

import numpy as np

import fbactr as fb

profit = np.array([48, 41, 37, 33, 29, 24, 20, 17, 11, 8])
weight = np.array([19, 12, 16, 9, 13, 7, 10, 5, 6, 3])
staff = np.array([7, 6, 3, 5, 2, 4, 2, 3, 1, 1])
payload, crew = 38, 12

screened = fb.Variable(10, name="screened", bounds=(0, 1), integer=True)
packed = fb.Variable(10, name="packed", bounds=(0, 1), integer=True)

smuggler = fb.Level(
    packed, maximize=profit @ packed, subject_to=[weight @ packed <= payload, packed <= 1 - screened]
)
customs = fb.Level(screened, minimize=profit @ packed, subject_to=staff @ screened <= crew)

result = fb.solve(fb.Problem(customs, smuggler))
print(result)

# Ten goods are few enough to try every plan against every load.
subsets = np.array(list(itertools.product((0, 1), repeat=10)))
plans, loads = subsets[subsets @ staff <= crew], subsets[subsets @ weight <= payload]
smuggled = np.where(plans @ loads.T == 0, loads @ profit, 0).max(axis=1)
assert result.optimal
assert result.fun == smuggled.min()
