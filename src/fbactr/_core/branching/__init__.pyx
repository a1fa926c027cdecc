"""The kernels of branch and bound: the bound that prices prove, the conflicts, and HiGHS's callback."""

include "lagrangian.pxi"
include "conflicts.pxi"
include "watch.pxi"
