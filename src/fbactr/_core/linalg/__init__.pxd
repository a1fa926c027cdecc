include "nullspace.pxd"
include "primal_dual.pxd"
include "planning.pxd"
