"""A model that the tests of warm starts, callbacks and results share."""

import numpy as np
import pytest

import fbactr as fb


@pytest.fixture
def taxed():
    """A consumer with logarithmic utility and a budget, and a state that must raise a revenue."""
    tax, goods, revenue = fb.Variable(4, bounds=(0, 5)), fb.Variable(4, bounds=(0.01, 9)), fb.Parameter(4.0)
    utility = np.array([1, 2, 3, 4]) @ np.log(goods)
    budget = (1 + tax) @ goods <= 20
    state = fb.Level(tax, maximize=utility, subject_to=[tax @ goods >= revenue, tax[0] <= 0.1])
    return fb.Problem(state, fb.Level(goods, maximize=utility, subject_to=budget)), tax, revenue, budget
