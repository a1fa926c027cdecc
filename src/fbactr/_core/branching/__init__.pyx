"""The kernels of branch and cut: safe bounds, HiGHS's interrupt, conflicts, and implicit enumeration."""

include "lp.pxi"
include "conflicts.pxi"
include "enumeration.pxi"
