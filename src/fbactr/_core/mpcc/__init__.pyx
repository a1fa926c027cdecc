"""Complementarity: its rows, its branches, and the ways to a local solution."""

include "rows.pxi"
include "doubts.pxi"
include "branch.pxi"
include "stages.pxi"
include "inside.pxi"
include "solver.pxi"
include "preparation.pxi"
