"""The kernels of branch and bound: the bound that prices prove, and what dropped nodes teach."""

include "lagrangian.pxi"
include "conflicts.pxi"
include "watch.pxi"
