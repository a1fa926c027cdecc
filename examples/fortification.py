"""Defender, attacker and operator: which two pipes of a network should be hardened?

An attacker then destroys two of the others, and the operator sends as much as is still possible. The attacker
is a level with no objective, so the defender is judged by the worst attack.
"""

import itertools

import numpy as np
from scipy import optimize

import fbactr as fb

pipes = np.array(
    [[0, 1], [0, 2], [0, 3], [1, 2], [1, 4], [2, 4], [2, 5], [3, 2], [3, 5], [4, 6], [5, 4], [5, 6], [2, 6]]
)
capacity = np.array([9, 7, 8, 3, 6, 5, 4, 4, 7, 10, 3, 9, 4])
incidence = (np.eye(7)[pipes[:, 0]] - np.eye(7)[pipes[:, 1]]).T  # node 0 is the source, and 6 the sink

hardened = fb.Variable(13, name="hardened", bounds=(0, 1), integer=True)
destroyed = fb.Variable(13, name="destroyed", bounds=(0, 1), integer=True)
flow = fb.Variable(13, name="flow", bounds=(0, None))
delivered = incidence[0] @ flow

defender = fb.Level(hardened, maximize=delivered, subject_to=hardened.sum() <= 2)
attacker = fb.Level(destroyed, subject_to=[destroyed.sum() <= 2, destroyed <= 1 - hardened])
operator = fb.Level(
    flow, maximize=delivered, subject_to=[incidence[1:-1] @ flow == 0, flow <= capacity * (1 - destroyed)]
)

result = fb.solve(fb.Problem(defender, [attacker, operator], ties="pessimistic"))
print(result)
print("Harden", pipes[result[hardened] == 1].tolist())
print("The worst attack is then on", pipes[result[destroyed] == 1].tolist())


def greatest_flow(lost):
    """The operator's LP, by SciPy."""
    bounds = np.column_stack((np.zeros(13), np.where(np.isin(range(13), lost), 0, capacity)))
    return -optimize.linprog(-incidence[0], A_eq=incidence[1:-1], b_eq=np.zeros(5), bounds=bounds).fun


# Thirteen pipes are few enough to try every defence against every attack.
flows = {pair: greatest_flow(pair) for pair in itertools.combinations(range(13), 2)}
guaranteed = [min(flows[lost] for lost in flows if not {*lost} & {*safe}) for safe in flows]
assert result.optimal
assert np.isclose(result.fun, max(guaranteed))
