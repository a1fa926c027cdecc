include "nullspace.pxd"
include "sparse.pxd"
include "primal_dual.pxd"
