"""Builds the core's searches from dense arrays, with no fallback unless one is given."""

import numpy as np
from scipy import sparse

from fbactr._core.base import Budget, Control
from fbactr._core.branching import Incumbent, Node, NodeSolver, Program, Search
from fbactr._core.settings import preset
from fbactr._engines.branch_and_cut.form import NO_OPERANDS, StandardForm

PRUNING = 1e-11, 1e-6, 1e-11, 0


def form_of(cost, matrix, rhs, lower, upper, curvature=0, centre=0, integers=(), operands=NO_OPERANDS):
    """Minimise ``cost @ z + curvature @ (z - centre) ** 2 / 2`` with ``matrix @ z == rhs`` and bounds."""
    zeros, integers = np.zeros(len(cost)), np.array(integers, int)
    spacings, rows = np.isin(np.arange(len(cost)), integers) * 1.0, sparse.csr_array(np.array(matrix, float))
    box = lower + zeros, upper + zeros
    objective = cost + zeros, curvature + zeros, centre + zeros
    return StandardForm(
        *objective, rows, np.array(rhs, float), *box, spacings, 0 * np.array(rhs), integers, operands
    )


def with_slacks(cost, matrix, rows, box, **more):
    """The form of ``rows[0] <= matrix @ z <= rows[1]``. Arrays in ``more`` are padded for the slacks."""
    count = len(matrix)
    more = {name: np.pad(each, (0, count)) if name != "integers" else each for name, each in more.items()}
    bounds = (np.append(box[k] + 0 * cost, rows[k] + np.zeros(count)) for k in (0, 1))
    return form_of(np.pad(cost, (0, count)), np.c_[matrix, -np.eye(count)], np.zeros(count), *bounds, **more)


def node_of(form, slots=0, **settings):
    incumbent = Incumbent(Program(form, slots), PRUNING, form.granularity())
    return Node(incumbent, Budget(Control()), vars(preset("auto").tree) | settings)


def searched(form, handlers=(), heuristics=(), fallback=None, slots=0, **settings):
    search = Search(NodeSolver(node_of(form, slots, **settings), handlers, fallback), heuristics)
    search.run(np.inf)
    return search
