"""The kernels of branch and cut: safe dual bounds, HiGHS's interrupt callback, and conflict analysis."""

include "lp.pxi"
include "conflicts.pxi"
