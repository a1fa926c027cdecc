include "nullspace.pxd"
include "planning.pxd"
include "primal_dual.pxd"
