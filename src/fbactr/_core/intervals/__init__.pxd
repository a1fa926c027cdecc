include "arithmetic.pxd"
include "shapes.pxd"
include "enclosures.pxd"
include "branch_and_bound.pxd"
