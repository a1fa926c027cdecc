include "nullspace.pxd"
include "sparse.pxd"
include "primal_dual.pxd"
include "quasi_definite.pxd"
