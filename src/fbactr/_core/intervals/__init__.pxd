include "arithmetic.pxd"
include "branch_and_bound.pxd"
