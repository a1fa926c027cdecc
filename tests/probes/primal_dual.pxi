"""Solves the barrier's condensed KKT system on SciPy matrices."""

import numpy as np

from fbactr._core.base cimport Rows, as_ints, doubles_of, ints_of
from fbactr._core.linalg cimport Inertia, PrimalDualSystem


def primal_dual_solve(jacobian, hessian, chosen, diagonal, double shift, top, bottom):
    """Whether the shifted system is definite, and its solution. ``bottom`` and the last result are by row."""
    cdef SparseProbe views = SparseProbe(jacobian, hessian)
    cdef object rows = as_ints(chosen), entries = np.array(diagonal, float)
    cdef object unknowns = np.array(top, float), multipliers = np.array(bottom, float)
    cdef Rows active = Rows(views.equations.matrix, len(rows), ints_of(rows))
    cdef PrimalDualSystem system = PrimalDualSystem(views.plan, views.space)
    system.load(&active, &views.curvature.hessian, doubles_of(entries))
    cdef bint definite = system.factor(shift) == Inertia.DEFINITE
    system.solve(doubles_of(unknowns), doubles_of(multipliers))
    return definite, unknowns, multipliers
