"""Local solvers for a mathematical program with complementarity constraints (MPCC)."""

include "rows.pxi"
include "branch.pxi"
include "homotopy.pxi"
include "solver.pxi"
