include "nullspace.pxd"
include "planning.pxd"
