include "arithmetic.pxd"
include "estimators.pxd"
include "branch_and_bound.pxd"
