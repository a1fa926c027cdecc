"""Complementarity: its rows, its branches, and the stages of smoothing."""

include "rows.pxi"
include "branch.pxi"
include "stages.pxi"
include "solver.pxi"
include "preparation.pxi"
